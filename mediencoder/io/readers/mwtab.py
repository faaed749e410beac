"""Metabolomics Workbench's mwTab: the samples' factors and the matrix, among blocks of other text."""

import re

from mediencoder.errors import InputError
from mediencoder.io.delimited import read_rows
from mediencoder.io.layout import lead
from mediencoder.io.request import Format, Request
from mediencoder.io.table import Table

_BLOCK = re.compile(rb"(?:ms|nmr)_(?:metabolite|binned)_data_(start|end)")


def _samples(request: Request) -> Table | None:
    """The annotations, with a column for each factor and for each item of further data."""
    lines = [line for line in request.lines() if lead(line[1]) == b"subject_sample_factors"]
    if not lines:
        return None
    separator = request.options.separator or ("\t" if b"\t" in lines[0][1] else request.separator(lines))
    columns: dict[str, dict[int, str]] = {"Sample": {}, "Subject": {}}
    for i, (_, line) in enumerate(lines):
        _, subject, sample, factors, further = [*request.cells(line, separator), "", "", "", ""][:5]
        columns["Sample"][i], columns["Subject"][i] = sample, "" if subject == "-" else subject
        pairs = [item.partition(":") for item in factors.split("|")] + [x.partition("=") for x in further.split(";")]
        for name, mark, value in pairs:
            if mark:
                columns.setdefault(name.strip(), {}).setdefault(i, value)
    return request.described(list(columns["Sample"].values()), columns)


def _read(request: Request) -> Table:
    if request.annotations and (samples := _samples(request)) is not None:
        return samples
    source, lines = request.source, list(request.lines())
    marks = [(i, mark[1]) for i, (_, line) in enumerate(lines) if (mark := _BLOCK.fullmatch(lead(line)))]
    if [mark for _, mark in marks] != [b"start", b"end"]:
        raise InputError(
            f"{source} is an mwTab file, and must hold one block from MS_METABOLITE_DATA_START to _END, or NMR's. "
            "If it is cut short, copy it again; if it joins several analyses, split it. An untargeted study keeps "
            "its matrix in a separate results file: name that one."
        )
    block = [line for line in lines[marks[0][0] + 1 : marks[1][0]] if line[1].strip(b' \t,;"')]
    if not block:
        raise InputError(f"{source} has an empty block of measurements. Name the study's results file.")
    separator = request.separator(block)
    header = next((i for i, (_, line) in enumerate(block) if lead(line) == b"samples"), 0)
    rows = [(number, request.cells(line, separator)) for number, line in block[header:] if lead(line) != b"factors"]
    # The Workbench trims the empty fields at the end of a line.
    table = read_rows(request, [(number, cells + [""] * (len(rows[0][1]) - len(cells))) for number, cells in rows])
    table.leave_out("annotation row", ["Factors"] * (len(block) - header - len(rows)))
    return table


MWTAB = Format("mwTab", _read, first_lines=rb"^#METABOLOMICS WORKBENCH|^#?SUBJECT_SAMPLE_FACTORS\b|^\w+_DATA_START\b")
