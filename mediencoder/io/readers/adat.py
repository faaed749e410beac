"""SomaScan's .adat: a row for each well, below rows that describe the reagents."""

import fnmatch
import itertools
from collections.abc import Sequence

from mediencoder.errors import InputError, Notice
from mediencoder.io.delimited import read_rows
from mediencoder.io.layout import fields, lead
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table
from mediencoder.wording.phrases import counted, some


def _key(name: str) -> str:
    return name.casefold().replace(" ", "")


def _of_other_species(proteins: list[int], reagents: dict[str, list[str]], keep: Sequence[str]) -> list[int]:
    """The proteins that SomaDataIO's usual cleaning removes as not human, but for those that `keep` lists."""
    organisms = {j: name.casefold() for j, name in enumerate(reagents.get("organism", ()))}
    if not any(organisms.get(j) == "human" for j in proteins):
        return []
    foreign = [j for j in proteins if organisms.get(j, "") not in ("human", "")]
    return [j for j in foreign if not any(fnmatch.fnmatchcase(reagents["seqid"][j], entry) for entry in keep)]


def _read(request: Request) -> Table:
    source = request.source
    below = itertools.dropwhile(lambda line: lead(line[1]) != b"^table_begin", request.lines())
    lines = [line for line in below if line[1].strip(b' \t,;"`')][1:]
    separator = request.separator(lines) if lines else "\t"
    reagents: dict[str, list[str]] = {}
    names: list[str] = []
    start = at = 0
    for at, (_, line) in enumerate(lines):  # noqa: B007
        names = request.cells(line, separator)
        if "sampleid" in map(_key, names):
            break
        first = next((j for j, cell in enumerate(names) if cell), 0)
        reagents[_key(names[first])] = names
        start = first + 1 if _key(names[first]) == "seqid" else start
    about = [_key(name) for name in names[:start]]
    if "sampleid" not in about or not any(reagents["seqid"][start:]):
        raise InputError(
            f"{source} is a SomaScan file without a SeqId row and a SampleId column below ^TABLE_BEGIN. "
            "Use the file as it was delivered."
        )
    sequences, id_column = reagents["seqid"], about.index("sampleid")
    kinds = dict(enumerate(reagents.get("type", ())))
    columns = [j for j in range(start, len(sequences)) if sequences[j]]
    proteins = [j for j in columns if "protein" in kinds.get(j, "").casefold()] or columns
    foreign = _of_other_species(proteins, reagents, getattr(request.options, "keep", ()))
    controlling = sorted(set(columns) - set(proteins))
    proteins = sorted(set(proteins) - set(foreign))
    described, measured, controls = [(0, names[: start - 1])], [(0, ["", *(sequences[j] for j in proteins)])], []
    for number, line in lines[at + 1 :]:
        cells = fields(request.decode(line), separator)
        if len(cells) <= columns[-1]:
            raise InputError(f"{source}, line {number} has too few fields. If the file is cut short, copy it again.")
        if "sampletype" in about and cells[about.index("sampletype")].strip().casefold() not in ("sample", ""):
            controls.append(f"{cells[id_column].strip()} ({cells[about.index('sampletype')].strip()})")
        else:
            described.append((number, cells[: start - 1]))
            measured.append((number, ["well", *(cells[j] for j in proteins)]))
    table = wells = read_rows(request, described, also_text=names[: start - 1])
    if request.annotations:
        table.labels, table.partial = wells.ids(id_column), True
    else:
        id_column = request.id_column(wells, id_column)
        measured[0][1][0] = wells.names[id_column]
        table = read_rows(request, measured)
        table.text[0] = wells.cells(id_column)
        table.leave_out("control reagent", [sequences[j] for j in controlling])
        cure = " To keep them, set `keep: '*'` beside the file, or list some there."
        table.leave_out("non-human reagent", [sequences[j] for j in foreign], cure)
        checks = dict(enumerate(reagents.get("colcheck", ())))
        if flagged := [sequences[j] for j in proteins if checks.get(j, "").upper() == "FLAG"]:
            message = (
                f"ColCheck in {source} flags {counted(len(flagged), 'reagent')}: {some(flagged)}. They are kept, as "
                "SomaDataIO keeps them. To leave them out, list them under `exclude`."
            )
            table.notices.append(Notice("samples_flagged", message))
    table.leave_out("control sample", controls)
    if "rowcheck" in about:
        verdicts = zip(wells.cells(id_column), wells.cells(about.index("rowcheck")), strict=True)
        table.flag("RowCheck", [name for name, verdict in verdicts if verdict.upper() == "FLAG"])
    return table


ADAT = Format("SomaScan", _read, first_lines=rb"^\^(HEADER|COL_DATA|TABLE_BEGIN)\b")
