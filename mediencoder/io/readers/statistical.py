"""Stata, SPSS and SAS."""

import re
from functools import partial
from typing import Any

from mediencoder.errors import InputError, Notice
from mediencoder.io import limits
from mediencoder.io.extras import library
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table, from_frame
from mediencoder.wording.phrases import some


def _stored(kind: str, request: Request, encoding: str | None) -> tuple[Any, Any]:
    read = getattr(library("pyreadstat", request.path), f"read_{kind}")
    read = partial(read, str(request.path), **({"encoding": encoding} if encoding else {}))
    about = read(metadataonly=True)[1]
    limits.check_shape(about.number_rows or 0, about.number_columns, request.source)
    cells = (about.number_rows or 0) * about.number_columns or request.path.stat().st_size // 8
    limits.check_memory(24 * cells, request.source)
    return read()


def _catalogue_labels(formats: dict[str, str], request: Request, table: Table) -> dict[str, dict[Any, str]]:
    """The value labels of a SAS file's columns. It holds only their `formats`, which a catalogue beside it defines."""

    def key(name: str) -> str:
        return re.sub(r"[\d.]*$", "", name).upper()  # without the width, as in YESNO3.

    beside = {p.stem.casefold(): p for p in sorted(request.path.parent.iterdir()) if p.suffix.lower() == ".sas7bcat"}
    usual = beside.get(request.path.stem.casefold()) or beside.get("formats")
    path = usual or (next(iter(beside.values())) if len(beside) == 1 else None)
    if not formats or not beside:
        return {}
    if path is None:
        raise InputError(
            f"{request.source} has several catalogues of value labels beside it: {some(beside)}. Rename its own to "
            f"{request.path.stem}.sas7bcat, or move them away to read the bare codes."
        )
    pyreadstat, encoding = library("pyreadstat", path), request.options.encoding
    try:
        defined = pyreadstat.read_sas7bcat(str(path), encoding=encoding)[1].value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeDecodeError) as error:
        message = f"{path.name} can't be read ({error}), so {request.source} was read as bare codes, without labels."
        table.notices.append(Notice("left_out", message))
        return {}
    defined = {key(name): labels for name, labels in defined.items()}
    found = {column: defined[key(name)] for column, name in formats.items() if name and key(name) in defined}
    if found:
        message = f"The value labels of {some(found)} in {request.source} were taken from {path.name}."
        table.notices.append(Notice("object_chosen", message))
    return found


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
    labelled = about.variable_value_labels
    if kind in ("sas7bdat", "xport"):
        labelled = _catalogue_labels({k: v for k, v in about.original_variable_types.items() if v}, request, table)
    for name, labels in labelled.items():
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
