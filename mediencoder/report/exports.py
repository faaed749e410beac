"""Tables for a manuscript: LaTeX, CSV, and a page from which they paste into Word. A user's text stays text in each."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mediencoder.execution.files import write_text
from mediencoder.report.cells import Table
from mediencoder.report.summary import html_table
from mediencoder.wording.text import printable

LINE, PAGE = 70, 36
"""About how many letters fit across a LaTeX page in small type, and how many rows down it."""

_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_MATH = (
    {letter: rf"\{name}" for letter, name in _GREEK.items()}
    | {letter: rf"\{_GREEK[letter.lower()].title()}" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
    | {"−": "-", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "′": "'"}
    | {letter: f"_{digit}" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {letter: f"^{sign}" for sign, letter in zip("0456789+-", "⁰⁴⁵⁶⁷⁸⁹⁺⁻", strict=True)}
)
_NAMED = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
    "`": "asciigrave",
}
_LATEX = str.maketrans(
    {letter: f"${math}$" for letter, math in _MATH.items()}
    | {letter: rf"\text{name}{{}}" for letter, name in _NAMED.items()}
    | {letter: rf"\{letter}" for letter in "&%$#_{}"}
    # After the end of a row, LaTeX would read these as that command's options.
    | {letter: f"{{{letter}}}" for letter in "[]*"}
    | {'"': r"\texttt{\char34}"}
)
_WORD_STYLE = (
    "body { font: 10pt 'Times New Roman', serif; } table { border-collapse: collapse; margin-top: 18pt; "
    "border-bottom: 1pt solid; } caption { font-weight: bold; text-align: left; } th { border-top: 1pt solid; "
    "border-bottom: 0.5pt solid; } th, td { padding: 2pt 6pt; vertical-align: top; } .note { font-size: 9pt; } "
    "table { width: 100%; } td[style*=right] { white-space: nowrap; }"
)


def latex_text(text: str) -> str:
    """The text as LaTeX that prints it, and does nothing else."""
    return re.sub(r"([-',])(?=\1)", r"\1{}", printable(text).translate(_LATEX))


def _columns(table: Table) -> list[tuple[str, ...]]:
    return list(zip(table.header, *(row for k, row in enumerate(table.rows) if k not in table.headings), strict=True))


def _wraps(table: Table) -> bool:
    """Whether the table is too wide for its cells to keep to one line."""
    spans = [len(table.rows[k][0]) for k in table.headings]
    return max([sum(max(map(len, column)) + 2 for column in _columns(table)), *spans]) > LINE


def _latex_columns(table: Table) -> str:
    """Columns at their own widths if those fit the page, and otherwise shares of it in which the cells wrap."""
    columns, left = _columns(table), table.labels
    if not _wraps(table):
        return "l" * left + "r" * (len(columns) - left)
    needs = [min(max(3, min(len(head), 14), *map(len, cells)), 30) + 4 for head, *cells in columns]
    return "".join(
        rf">{{\ragged{'right' if k < left else 'left'}\arraybackslash}}"
        rf"p{{\dimexpr{need / sum(needs) - 0.0005:.3f}\linewidth-2\tabcolsep\relax}}"
        for k, need in enumerate(needs)
    )


def _latex_row(table: Table, k: int) -> str:
    cells = [latex_text(cell) for cell in table.rows[k]]
    if k not in table.headings:
        return r"\quad " * table.is_indented(k) + " & ".join(cells)
    column = r"p{0.9\linewidth}" if _wraps(table) else "l"
    return rf"\multicolumn{{{len(cells)}}}{{{column}}}{{{cells[0]}}}"


def latex(table: Table) -> str:
    """The table as a float, or over several pages if it is long."""
    head = " & ".join(map(latex_text, table.header)) + r" \\"
    rows = [_latex_row(table, k) + r" \\" for k in range(len(table.rows))]
    caption, columns = rf"\caption{{{latex_text(table.title)}}}", _latex_columns(table)
    note = [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {latex_text(table.note)}}}"] * bool(
        table.note
    )
    top, body = [r"\toprule", head, r"\midrule"], [*rows, r"\bottomrule"]
    if len(rows) > PAGE:
        start = [r"{\small", rf"\begin{{longtable}}{{{columns}}}", caption + r" \\", *top, r"\endfirsthead"]
        lines = [*start, *top, r"\endhead", *body, r"\end{longtable}", *note, "}"]
    else:
        start = [
            r"\begin{table}[htbp]",
            r"\centering\small",
            caption + r"\smallskip",
            rf"\begin{{tabular}}{{{columns}}}",
        ]
        lines = [*start, *top, *body, r"\end{tabular}", *note, r"\end{table}"]
    return "\n".join([r"% Needs \usepackage{array,booktabs,longtable}", *lines, ""])


def as_csv(table: Table) -> str:
    """The header and the cells. An apostrophe keeps a spreadsheet from reading a cell as a formula."""
    text = io.StringIO()
    cells = ([printable(cell) for cell in row] for row in (table.header, *table.rows))
    guarded = (["'" * cell.lstrip().startswith(tuple("=+-@＝＋－＠'")) + cell for cell in row] for row in cells)
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(guarded)
    return text.getvalue()


def _typeset(table: Table) -> Table:
    """The table with true minus signs in its numbers."""
    first = table.labels
    rows = [[*row[:first], *(re.sub(r"-(?=\d|inf)", "−", cell) for cell in row[first:])] for row in table.rows]
    return replace(table, rows=rows)


def write_tables(tables: Mapping[str, Table], folder: Path) -> None:
    """Write each table as `name.tex` and `name.csv`, and all of them as `tables.html`."""
    tables = {name: _typeset(table) for name, table in tables.items()}
    for name, table in tables.items():
        write_text(folder / f"{name}.tex", latex(table))
        # Excel reads a file as UTF-8 only if it starts with the byte order mark.
        write_text(folder / f"{name}.csv", "\ufeff" + as_csv(table))
    head = f'<meta charset="utf-8"><title>Tables</title><style>{_WORD_STYLE}</style>'
    body = "\n".join(map(html_table, tables.values()))
    write_text(
        folder / "tables.html", f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    )
