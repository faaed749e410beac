"""The report: one HTML file that needs no network and no script."""

import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from mediencoder.execution.files import write_text
from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.report import confounding, headline, screening, wording
from mediencoder.report.captions import captions
from mediencoder.report.cells import Table
from mediencoder.report.checklist import checklist
from mediencoder.report.estimate_tables import main_tables, theta_table
from mediencoder.report.figures import figure_names, svg
from mediencoder.report.methods import CITATION, methods_paragraph
from mediencoder.report.summary import html_table
from mediencoder.report.tables import diagnostic_tables
from mediencoder.wording.text import printable


def _inline(document: str) -> Markup:
    """An SVG document as part of a page: no prologue, no namespaces, and none of the ids that every figure repeats."""
    opening, _, rest = document[document.index("<svg") :].partition(">")
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening) + ">" + re.sub(r'<g id="[^"]*"', "<g", rest))


def _table(table: Table | None) -> Markup:
    return Markup(f'<div class="table">{html_table(table)}</div>' if table and table.rows else "")


def _shown(value: Any) -> Any:
    return value if isinstance(value, Markup) else printable(value)


def _with_keys(message: str) -> Markup:
    """A warning, with the config keys that it puts in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(message)))))


def write_report(result: Findings, path: Path, figures: Path | None = None) -> None:
    """Draw the report to `path`, and each figure as an SVG file into the folder `figures` if one is given."""
    drawings = {name: svg(result, name) for name in figure_names(result)}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mediencoder.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["table"] = _table
    environment.filters["with_keys"] = _with_keys
    page = environment.get_template("report.html.j2").render(
        result=result,
        about=result.about,
        words=wording,
        headline=headline,
        screening=screening,
        confounding=confounding,
        grave=[notice for notice in result.warnings if notice.code == GRAVE],
        warnings=[notice for notice in result.warnings if notice.code not in (GRAVE, wording.IN_SCOPE)],
        figures={name: _inline(drawing) for name, drawing in drawings.items()},
        captions=captions(result),
        estimates=[*main_tables(result), theta_table(result)],
        tables=diagnostic_tables(result),
        checklist=checklist(result),
        methods=methods_paragraph(result),
        citation=CITATION,
    )
    if figures is not None:
        for name, drawing in drawings.items():
            write_text(figures / f"{name}.svg", drawing)
    write_text(path, page)
