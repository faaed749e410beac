"""The `data` section: which files to read, and the role of each column."""

import os
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from mediencoder.config.base import Section
from mediencoder.config.files import Name, Names, Reading, Shorthand, Source, TableFile, as_listed
from mediencoder.config.missing import Missing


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

    cuts: Annotated[tuple[float, ...], BeforeValidator(as_listed)] = ()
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


Sources = Annotated[tuple[Source, ...], BeforeValidator(as_listed)]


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
    subgroups: Annotated[tuple[Grouping, ...], BeforeValidator(as_listed)] = ()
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
