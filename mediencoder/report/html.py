"""The report: one HTML file that needs no network and no script."""

import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from mediencoder.execution.files import write_text
from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.report import carriers, confounding, conventional, headline, reliability, screening, subjects, wording
from mediencoder.report.captions import captions
from mediencoder.report.cells import Table
from mediencoder.report.checklist import checklist
from mediencoder.report.estimate_tables import main_tables, theta_table
from mediencoder.report.exports import write_tables
from mediencoder.report.figures import write_figures
from mediencoder.report.methods import CITATION, methods_paragraph
from mediencoder.report.summary import html_table
from mediencoder.report.tables import diagnostic_tables
from mediencoder.wording.text import printable


def inline(document: str) -> Markup:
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


def environment(package: str = "mediencoder.report") -> jinja2.Environment:
    """Reads the templates of a package, and ours. Whatever they are given is shown as text."""
    found = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(each, ".") for each in (package, "mediencoder.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters |= {"table": _table, "with_keys": _with_keys}
    return found


def manuscript_tables(result: Findings) -> dict[str, Table]:
    """The tables that a paper might print, by the names of their files."""
    tables = {
        "baseline": subjects.baseline_table(result),
        "flow": subjects.flow_table(result),
        **main_tables(result),
        **conventional.tables(result),
        "conventional_gap": conventional.gap_table(result),
        "reliability": reliability.table(result),
        "groups": carriers.group_table(result),
        "factors": carriers.factor_table(result),
        "mediators": screening.mediator_table(result),
        "yardsticks": confounding.yardstick_table(result).relabelled(result.about.get("labels") or {}),
    }
    words = wording.effect_names(result)
    return {
        name: table.relabelled(words) if table.header[0] == "effect" else table
        for name, table in tables.items()
        if table and table.rows
    }


def write_report(result: Findings, path: Path, figures: Path | None = None) -> None:
    """Draw the report to `path`. Given a folder for `figures`, write those there, and the tables to `tables` beside."""
    drawings = write_figures(result, figures)
    tables = manuscript_tables(result)
    template = environment().get_template("report.html.j2")
    page = template.render(
        result=result,
        about=result.about,
        words=wording,
        headline=headline,
        conventional=conventional,
        reliability=reliability,
        screening=screening,
        confounding=confounding,
        grave=[notice for notice in result.warnings if notice.code == GRAVE],
        figures={name: inline(drawing) for name, drawing in drawings.items()},
        captions=captions(result),
        views=list(main_tables(result))[1:],
        paper=tables,
        thetas=theta_table(result),
        tables=diagnostic_tables(result),
        checklist=checklist(result),
        methods=methods_paragraph(result),
        citation=CITATION,
    )
    if figures is not None:
        write_tables(tables, figures.parent / "tables")
    write_text(path, page)
