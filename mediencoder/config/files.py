"""The keys that say which file to read, and how."""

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


def _text(value: Any) -> Any:
    """YAML reads a name such as 2020 as a number, and a level such as `yes` as a boolean."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value) if isinstance(value, int | float | Path) else value


def as_listed(value: Any) -> Any:
    return () if value is None else value if isinstance(value, list | tuple) else (value,)


Name = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_listed)]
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


class Long(Section):
    """The columns of a long table, which has one row for each subject and feature."""

    id: Name
    """The column of the subjects' ids."""
    feature: Name
    """The column of the features' names."""
    value: Name
    """The column of the measurements."""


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
    object: Name | None = None
    """The object of an R workspace, or a part of one: `pheno`, `study$expr`, or an assay such as `se$counts`."""
    long: Long | None = None
    """The columns of a long table. Olink's are recognised without it."""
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
    keep: Names = ()
    """Names or patterns to keep though they look like counters, labels, decoys or controls; 0 keeps zeros as values."""
    transform: Transform | None = None
    """`logit` gives M-values (base 2), and `clr` the centred log-ratio over these columns."""
    id: Name | None = None
    """The id column of `file`, where it is neither `data.id` nor the first."""
    id_pattern: Name | None = None
    """What surrounds the ids in `file`, such as `LFQ intensity {id}` or `*/{id}-01*`, where * is any text."""
    name_column: Name | None = None
    """Where features are in rows, the column of their names."""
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
        if self.id_pattern is not None and self.id_pattern.count("{id}") != 1:
            raise ValueError("id_pattern must hold {id} once, and stand in quotes, as in 'plasma_{id}.raw'")
        if self.file is None:
            if not self.columns:
                raise ValueError("give columns of the table, or a file")
            for key in sorted(
                type(self).model_fields.keys() - {"columns", "exclude", "keep", "transform", "missing_values"}
            ):
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"{key} describes a file: give `file` too, or set it under `table`")
        return self
