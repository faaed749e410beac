"""Stata, SPSS and SAS."""

from functools import partial
from typing import Any

from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.extras import library
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table, from_frame


def _stored(kind: str, request: Request, encoding: str | None) -> tuple[Any, Any]:
    read = getattr(library("pyreadstat", request.path), f"read_{kind}")
    read = partial(read, str(request.path), **({"encoding": encoding} if encoding else {}))
    about = read(metadataonly=True)[1]
    limits.check_shape(about.number_rows or 0, about.number_columns, request.source)
    cells = (about.number_rows or 0) * about.number_columns or request.path.stat().st_size // 8
    limits.check_memory(24 * cells, request.source)
    return read()


def _read(kind: str, request: Request) -> Table:
    source, encoding = request.source, request.options.encoding
    try:
        # The portable format has a character table of its own, and pyreadstat takes no encoding for it.
        frame, about = _stored(kind, request, None if kind == "por" else encoding)
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source} can't be read as {encoding} text ({error}). Set its `encoding`.") from error
        request.decode(error.object)  # refuses another script, and otherwise notes the guess
        frame, about = _stored(kind, request, "cp1252")
    table = from_frame(frame, source, request.notation)
    for name, labels in about.variable_value_labels.items():
        table.label(frame.columns.get_loc(name), labels)
    if kind == "por":
        # Two ids or levels that differ only in a lost letter would be taken for one.
        lost = [name for j, name in enumerate(table.names) if any("\ufffd" in cell for cell in table.text.get(j, ()))]
        if lost or encoding:
            loss = f", and letters outside it are lost in column {lost[0]!r}. Save it as .sav" if lost else ""
            message = f"{source} is an SPSS portable file: `encoding` can't change its character set{loss}."
            table.notices.append(Notice("encoding_ignored", message))
    return table


STATISTICAL = (
    Format("Stata", partial(_read, "dta"), (".dta",), rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"),
    Format("SPSS", partial(_read, "sav"), (".sav", ".zsav"), rb"\$FL[23]@"),
    Format("SPSS portable", partial(_read, "por"), (".por",), rb".{40,42}ASCII SPSS PORT FILE|.{440,490}SPSSPORT"),
    Format("SAS", partial(_read, "sas7bdat"), (".sas7bdat",), rb"\0{12}\xc2\xea\x81\x60"),
    Format("SAS transport", partial(_read, "xport"), (".xpt",), rb"HEADER RECORD\*{7}LIB"),
)
