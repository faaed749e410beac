"""The `data` section: which files to read, and the role of each column."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from mediencoder.config.annotations import AnnotationFile, ColumnLabels, Groups
from mediencoder.config.base import Section
from mediencoder.config.files import Name, Names, Reading, Shorthand, Source, TableFile, as_listed
from mediencoder.config.missing import Missing

_File = TypeVar("_File", bound=Reading)

QUANTILES = {"median": 2, "tertiles": 3, "quartiles": 4, "quintiles": 5}
"""The number of groups that each word under `cuts` makes."""


class Role(Shorthand):
    """One column of the table. A plain name sets `column`."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least")

    column: Name
    """The column's name."""
    above: float | None = None
    """Make it 1 where the value is above this, and 0 elsewhere."""
    at_least: float | None = None
    """Make it 1 where the value is this or more, and 0 elsewhere."""

    @property
    def thresholds(self) -> list[float]:
        """The values at which the column is cut, in order."""
        cuts = () if isinstance(listed := getattr(self, "cuts", ()), str) else listed
        return sorted({*cuts, *(cut for cut in (self.above, self.at_least) if cut is not None)})

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        given = [key for key in self.rules if getattr(self, key) not in (None, ())]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} can't be combined; keep one")
        return self


class Grouping(Role):
    """A column that sorts subjects into groups."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "cuts")

    cuts: (
        Annotated[tuple[float, ...], BeforeValidator(as_listed)]
        | Literal["median", "tertiles", "quartiles", "quintiles"]
    ) = ()
    """Cut a number into groups at these values, or at its `median`, `tertiles`, `quartiles` or `quintiles` among the
    subjects analysed. Each cut belongs to the group below it."""


class Transformed(Role):
    """A role whose numbers may be put on another scale."""

    transform: Literal["log", "log2", "log10", "log1p"] | None = None
    """Analyse the logarithm: `log` is the natural one, `log2` counts doublings, `log10` powers of ten, and `log1p`
    adds 1 first."""

    @model_validator(mode="after")
    def _transforms_a_number(self) -> Self:
        given = [key for key in (*self.rules, "control", "time") if getattr(self, key, None) not in (None, ())]
        if self.transform and given:
            raise ValueError(f"transform is for a number that is analysed as one; remove it, or {given[0]}")
        return self


class Condition(Shorthand):
    """What a row must have in one column. A plain value or list sets `one_of`."""

    main: ClassVar[str] = "one_of"

    one_of: Names = ()
    """The values to keep."""
    none_of: Names = ()
    """The values to leave out."""
    at_least: float | None = None
    """Keep this value and those above it."""
    above: float | None = None
    """Keep the values above this."""
    at_most: float | None = None
    """Keep this value and those below it."""
    below: float | None = None
    """Keep the values below this."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if all(getattr(self, key) in (None, ()) for key in type(self).model_fields):
            raise ValueError("list the values to keep, or give a bound such as {at_least: 18}")
        return self


class Located(Reading):
    """A role whose column may be in a file of its own."""

    file: Name | None = None
    """The file that holds the column, if the table doesn't. It is joined by id."""
    id: Name | None = None
    """The id column of `file`, where it is neither `data.id` nor the first."""
    missing_values: Names = ()
    """Further spellings of missing, such as 9 or -999: in `file`, or without it in this column alone."""

    @model_validator(mode="after")
    def _reading_needs_a_file(self) -> Self:
        for key, field in Located.model_fields.items():
            if self.file is None and key != "missing_values" and getattr(self, key) != field.default:
                raise ValueError(f"{key} describes a file: give `file` too, or set it under `table`")
        return self

    @property
    def source(self) -> Source | None:
        """The file of its own, as a block would name it."""
        return Source(**{key: getattr(self, key) for key in Located.model_fields}) if self.file else None


class Treatment(Located, Grouping, Transformed):
    """The treatment. A column of 0/1 or yes/no, or a dose with many values, needs only its name."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "cuts", "treated", "reference")

    treated: Names = ()
    """The levels that count as treated."""
    control: Names = ()
    """The levels that count as control; by default all others. Rows in neither list are dropped."""
    reference: Name | None = None
    """Keep every level as an arm, and compare each with this one."""
    dose: bool | None = None
    """Read the column as a dose. By default a number with more than 12 values is one."""
    shift: float | Literal["IQR", "SD"] | None = None
    """Ask for the effect of adding this to everyone's dose, in place of the average slope per unit. `IQR` and `SD` are
    those of the doses analysed, after any `transform`."""

    @property
    def makes_arms(self) -> bool:
        """Whether a key sorts the subjects into arms."""
        return any(getattr(self, key) not in (None, ()) for key in (*self.rules, "control"))

    @model_validator(mode="after")
    def _shift_is_of_a_dose(self) -> Self:
        if self.shift is not None and self.dose is False:
            raise ValueError("shift needs a dose; remove shift, or dose: false")
        if self.transform and self.dose is False:
            raise ValueError("transform needs a dose; remove transform, or dose: false")
        if self.shift == 0:
            raise ValueError("a shift of 0 has no effect; leave it out to get the average slope")
        return self

    @model_validator(mode="after")
    def _control_stands_with_treated(self) -> Self:
        if self.control and (self.cuts or (self.above, self.at_least, self.reference) != (None, None, None)):
            raise ValueError("control can only be combined with treated")
        return self


class Outcome(Located, Transformed):
    """The outcome. A number, or yes/no, needs only its name."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "event")

    event: Names = ()
    """The levels that count as 1."""
    no_event: Names = ()
    """The levels that count as 0; by default all others. Rows in neither list are dropped."""

    time: Name | None = None
    """For survival: the column of times to the event or to the end of follow-up. `column` then says which it was."""
    horizon: PositiveFloat | None = None
    """The time by which risks are compared, in the units of `time`."""
    entry: Name | None = None
    """For delayed entry or age as the time scale: the column of times at which follow-up began, on the scale of
    `time`. For start–stop rows, the column of starts."""
    origin: NonNegativeFloat | None = None
    """The time or age from which risks are counted, among those who are free of any event then; by default 0."""
    competing: Names = ()
    """The levels that mark a competing event, such as death from another cause; or a 0/1 column that does."""

    @model_validator(mode="after")
    def _survival_has_times(self) -> Self:
        for key in ("horizon", "competing", "entry", "origin") if self.time is None else ():
            if getattr(self, key) not in (None, ()):
                raise ValueError(f"{key} needs time, each subject's follow-up")
        if self.origin and self.horizon and self.horizon <= self.origin:
            raise ValueError("horizon must come after origin; both are points on the scale of time, such as ages")
        return self

    @model_validator(mode="after")
    def _no_event_stands_with_event(self) -> Self:
        if self.no_event and not self.event:
            raise ValueError("no_event needs event")
        return self


class Expand(Section):
    """Terms to add to the covariates, after imputation."""

    powers: Annotated[int, Field(ge=1, le=5)] = 1
    """Highest power of each covariate with enough distinct values."""
    interactions: bool = False
    """Add the product of every two covariates."""


def _alone(value: Any) -> Any:
    """A list of one name as that name, and an empty one as none."""
    return next(iter(value), None) if isinstance(value, list | tuple) and len(value) < 2 else value


Labels = Annotated[Name | tuple[Name, ...] | None, BeforeValidator(_alone)]
Sources = Annotated[tuple[Source, ...], BeforeValidator(as_listed)]


class Data(Section):
    """Where the data are, and the role of each column."""

    table: TableFile
    """The table with one row a subject."""
    id: Name | None = None
    """The column that joins the files; optional with one file."""
    where: dict[Name, Condition] | None = None
    """Keep only the rows with these values, or within these bounds, in columns of the table."""
    treatment: Treatment
    outcome: Outcome
    covariates: Sources = ()
    """Names or patterns in the table, `{file: ...}`, or a list of both."""
    mediators: Sources = ()
    """The same forms. Several files are set side by side. Required, unless there are `layers`."""
    layers: dict[Name, Annotated[Sources, Field(min_length=1)]] | None = None
    """In place of `mediators`: named blocks of them, in causal order."""
    exact: Names = ()
    """Covariates in the table that bypass compression. Those named beside a wide block do so anyway."""
    categorical: Names = ()
    """Columns whose numbers are codes of categories, such as a batch."""
    expand: Expand = Expand()
    clusters: Labels = None
    """The column that names each subject's family or site. For units numbered within strata, list both columns."""
    matched: Labels = None
    """The column that names each row's matched set: twins, siblings, or one subject's periods in a crossover."""
    imputations: Name | None = None
    """In a stack of imputed copies of the data, the column that numbers the copies."""
    weights: Name | None = None
    """The column of sampling weights."""
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For a case–control sample, the outcome's prevalence in the population."""
    subsample: Literal["case_cohort", "nested_case_control"] | None = None
    """Only some of the table's cohort have mediators: in a `case_cohort` study the cases and a random subcohort, and in
    a `nested_case_control` study the cases and controls drawn from those at risk at each case's time."""
    strata: Labels = None
    """With `subsample`: the columns that controls were matched on, or within which the subcohort was drawn."""
    subgroups: Annotated[tuple[Grouping, ...], BeforeValidator(as_listed)] = ()
    """Baseline columns by which effects are also reported."""
    groups: Groups | None = None
    """Groups of mediators that each get an effect: a GMT file, a column of an annotation table, or each group's names
    and patterns."""
    labels: ColumnLabels | None = None
    """Readable names for columns in any role, with their units: a codebook, or each column's text."""
    missing: Missing | None = None
    """The top-level key `missing` may stand here instead."""

    @model_validator(mode="after")
    def _has_mediators(self) -> Self:
        if self.mediators and self.layers:
            raise ValueError("give mediators or layers, and not both; make the mediators one of the layers")
        if not (self.mediators or self.layers):
            raise ValueError("mediators is required. Add it, or layers")
        return self

    @property
    def label_columns(self) -> list[str]:
        """The columns whose cells must be kept as they were written."""
        single = self.id, self.treatment.column, self.outcome.column, self.outcome.time, self.weights, self.imputations
        several = *as_listed(self.clusters), *as_listed(self.matched), *self.categorical, *(self.where or ())
        return [*filter(None, (*single, self.outcome.entry)), *several, *as_listed(self.strata)]

    def absolute(self, base: Path) -> "Data":
        """The same section with every path made absolute, relative ones being taken from `base`."""

        def moved(entry: _File) -> _File:
            paths = {key: path for key in ("file", "ids", "names") if (path := getattr(entry, key, None))}
            return entry.model_copy(
                update={key: os.path.abspath(base / os.path.expanduser(path)) for key, path in paths.items()}
            )

        blocks = {key: tuple(map(moved, getattr(self, key))) for key in ("covariates", "mediators")}
        layers = self.layers and {name: tuple(map(moved, layer)) for name, layer in self.layers.items()}
        single = {key: moved(getattr(self, key)) for key in ("table", "treatment", "outcome")}
        single |= {
            key: moved(on) for key in ("groups", "labels") if isinstance(on := getattr(self, key), AnnotationFile)
        }
        return self.model_copy(update={**single, **blocks, "layers": layers})
