"""The `data` section: which files to read, and the role of each column."""

import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from mediencoder.config.base import Section
from mediencoder.config.missing import Missing


def _text(value: Any) -> Any:
    """YAML reads a name such as 2020 as a number, and a level such as `yes` as a boolean."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, int | float | Path) else value


def _listed(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Name = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
Transform = Literal["log", "log1p", "logit", "clr", "rank_normal"]


class Shorthand(Section):
    """A section that may be written as the value of its main key."""

    main: ClassVar[str] = "column"

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Section) else {cls.main: value}

    @model_serializer(mode="wrap")
    def _briefly(self, dump: SerializerFunctionWrapHandler) -> Any:
        """As a user would write it: without the keys left at their defaults."""
        fields = type(self).model_fields
        given = {key: value for key, value in dump(self).items() if getattr(self, key) != fields[key].default}
        if given.keys() != {self.main}:
            return given
        value = given[self.main]
        return value if isinstance(value, str) else value[0] if len(value) == 1 else given


class Reading(Shorthand):
    """How a file is read. Every key but `file` is needed only where a file is ambiguous."""

    file: Name | None = None
    """Path, relative to the config."""
    separator: Annotated[str, Field(pattern=r"^[\t -~]$")] | None = None
    """The character between fields."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one may then group thousands."""
    encoding: str | None = None
    """Text encoding, such as `cp1251`."""
    skip: NonNegativeInt | None = None
    """Lines above the column names."""
    sheet: Name | None = None
    """The sheet of a workbook, or the layer of an `.h5ad` file."""
    missing_values: Names = ()
    """Further spellings of missing, such as -999 or `<LOD`."""


class TableFile(Reading):
    """The table with one row a subject. A plain path sets `file`."""

    main: ClassVar[str] = "file"

    file: Name
    """Path, relative to the config."""


class Source(Reading):
    """Columns of the table, or of another file. A plain name or pattern sets `columns`."""

    main: ClassVar[str] = "columns"

    columns: Names = ()
    """Names or patterns (`cg*`) in `file`, or in the table without it. By default all of `file`."""
    exclude: Names = ()
    """Names or patterns to leave out."""
    transform: Transform | None = None
    """`logit` gives M-values (base 2), and `clr` the centred log-ratio over these columns."""
    id: Name | None = None
    """The id column of `file`, where it is neither `data.id` nor the first."""
    features_in: Literal["columns", "rows"] | None = None
    """The orientation of `file`; by default it is recognised by where the ids are."""
    by_position: bool = False
    """Pair the rows of a `file` without ids with the table's, in order."""
    ids: Name | None = None
    """For a `.npy` file: a text file of its subjects' ids, one a line. Without it, rows pair with the table's."""
    names: Name | None = None
    """For a `.npy` file: a text file of its features' names, one a line."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.file is None:
            if not self.columns:
                raise ValueError("give columns of the table, or a file")
            for key in sorted(type(self).model_fields.keys() - {"columns", "exclude", "transform"}):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} describes a file: give `file` too, or set it under `table`")
        return self


class Role(Shorthand):
    """One column of the table. A plain name sets `column`."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least")

    column: Name
    """The column's name."""
    above: float | None = None
    """Make it 1 where the value is above this, and 0 elsewhere."""
    at_least: float | None = None
    """Make it 1 where the value is this or more, and 0 elsewhere."""

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        given = [key for key in self.rules if getattr(self, key) not in (None, ())]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} can't be combined; keep one")
        return self


class Grouping(Role):
    """A column that sorts subjects into groups."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "cuts")

    cuts: Annotated[tuple[float, ...], BeforeValidator(_listed)] = ()
    """Cut a number into several groups at these values. Each belongs to the group below it."""


class Treatment(Grouping):
    """The treatment. A column of 0/1 or yes/no needs only its name."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "cuts", "treated", "reference")

    treated: Names = ()
    """The levels that count as treated."""
    control: Names = ()
    """The levels that count as control; by default all others. Rows in neither list are dropped."""
    reference: Name | None = None
    """Keep every level as an arm, and compare each with this one."""

    @model_validator(mode="after")
    def _control_stands_with_treated(self) -> Self:
        if self.control and (self.cuts or (self.above, self.at_least, self.reference) != (None, None, None)):
            raise ValueError("control can only be combined with treated")
        return self


class Outcome(Role):
    """The outcome. A number, or yes/no, needs only its name."""

    rules: ClassVar[tuple[str, ...]] = ("above", "at_least", "event")

    event: Names = ()
    """The levels that count as 1."""
    no_event: Names = ()
    """The levels that count as 0; by default all others. Rows in neither list are dropped."""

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


Sources = Annotated[tuple[Source, ...], BeforeValidator(_listed)]


class Data(Section):
    """Where the data are, and the role of each column."""

    table: TableFile
    """The table with one row a subject."""
    id: Name | None = None
    """The column that joins the files; optional with one file."""
    treatment: Treatment
    outcome: Outcome
    covariates: Sources = ()
    """Names or patterns in the table, `{file: ...}`, or a list of both."""
    mediators: Annotated[Sources, Field(min_length=1)]
    """The same forms. Several files are set side by side."""
    exact: Names = ()
    """Covariates in the table that bypass compression. Those named beside a wide block do so anyway."""
    categorical: Names = ()
    """Columns whose numbers are codes of categories, such as a batch."""
    expand: Expand = Expand()
    clusters: Name | None = None
    """The column that names each subject's family or site."""
    weights: Name | None = None
    """The column of sampling weights."""
    prevalence: Annotated[float, Field(gt=0, lt=1)] | None = None
    """For a case–control sample, the outcome's prevalence in the population."""
    subgroups: Annotated[tuple[Grouping, ...], BeforeValidator(_listed)] = ()
    """Baseline columns by which effects are also reported."""
    missing: Missing | None = None
    """The top-level key `missing` may stand here instead."""

    def absolute(self, base: Path) -> "Data":
        """The same section with every path made absolute, relative ones being taken from `base`."""

        def moved(entry: Reading) -> Reading:
            paths = {key: path for key in ("file", "ids", "names") if (path := getattr(entry, key, None))}
            return entry.model_copy(
                update={key: os.path.abspath(base / os.path.expanduser(path)) for key, path in paths.items()}
            )

        blocks = {key: tuple(map(moved, getattr(self, key))) for key in ("covariates", "mediators")}
        return self.model_copy(update={"table": moved(self.table), **blocks})
