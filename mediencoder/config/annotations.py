"""The keys that say something about columns: the groups of the mediators, and readable labels."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Discriminator, Tag, model_validator

from mediencoder.config.files import Name, Names, Reading


class AnnotationFile(Reading):
    """A file with a row for each column of the data, or a GMT file. A plain path sets `file`."""

    main: ClassVar[str] = "file"

    file: Name
    """Path, relative to the config."""
    id: Name | None = None
    """The column of `file` that holds the names of the data's columns; by default the first."""
    column: Name | None = None
    """The column of `file` that holds each one's group or label. Without it, `file` is read as GMT."""

    @model_validator(mode="after")
    def _id_stands_with_column(self) -> Self:
        if self.id is not None and self.column is None:
            raise ValueError("id needs column, which names the file's column of groups or labels")
        return self


def _form(value: Any) -> str:
    return "written out" if isinstance(value, dict) and not isinstance(value.get("file"), str) else "in a file"


_InFile = Annotated[AnnotationFile, Tag("in a file")]
Groups = Annotated[_InFile | Annotated[dict[Name, Names], Tag("written out")], Discriminator(_form)]
ColumnLabels = Annotated[_InFile | Annotated[dict[Name, Name], Tag("written out")], Discriminator(_form)]
