"""A result for the terminal and for a notebook."""

import textwrap
from html import escape

from mediencoder.errors import Notice
from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.report import carriers, confounding, conventional, headline, reliability, screening, wording
from mediencoder.report.cells import Table
from mediencoder.report.estimate_tables import main_tables
from mediencoder.wording.text import printable

WIDTH = 100


def _notices(notices: list[Notice]) -> list[str]:
    return [f"{'Note' if each.is_note else 'Warning'} ({each.code}): {each.message}" for each in notices]


def _blocks(result: Findings) -> list[list[str] | Table]:
    """The summary in order: tables, and groups of paragraphs."""
    arms, grave = wording.arms(result), [notice for notice in result.warnings if notice.code == GRAVE]
    usual = list(conventional.tables(result).values())
    blocks: list[list[str] | Table] = [
        _notices(grave),
        [
            f"Mediation of the effect of {wording.treatment(result)} on {wording.outcome(result)}",
            wording.sample(result),
            *wording.adjusted_for(result),
        ],
        [headline.answer(result, arm) for arm in arms],
        wording.scope(result),
        *main_tables(result).values(),
        [f"{name.capitalize()}: {meaning}" for name, meaning in wording.meanings(result).items()],
        [] if wording.is_grave(result) else [headline.proportion(result, arm) for arm in arms],
        *usual[:1],
        conventional.agreement(result),
        *usual[1:],
        reliability.sentences(result),
        carriers.group_table(result) or [],
        [screening.discoveries(result)],
        [f"Assumptions. {wording.assumptions(result)}"],
        [] if wording.is_grave(result) else [confounding.robustness(result, arm) for arm in arms],
        _notices(wording.warnings(result)),
        _notices(wording.notes(result)),
    ]
    return [block for block in blocks if block]


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def text_table(table: Table) -> str:
    """The table in columns of plain text."""
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  " + "  ".join((cell.ljust if k < table.labels else cell.rjust)(widths[k]) for k, cell in enumerate(row))
        for row in rows
    ]
    return "\n".join([_paragraph(table.title), *lines, *([_paragraph(table.note)] if table.note else [])])


def summary(result: Findings) -> str:
    """Plain text with no control characters but line ends."""
    return "\n\n".join(
        text_table(block) if isinstance(block, Table) else "\n".join(_paragraph(text, "  ") for text in block)
        for block in _blocks(result)
    )


def _html(text: str) -> str:
    # A notebook typesets what lies between dollar signs, unless each stands in an element of its own.
    return escape(printable(text)).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    """The table as escaped HTML, which scrolls sideways on a narrow screen while its note stays."""

    def line(tag: str, cells: list[str], indented: bool = False) -> str:
        styles = [f"text-align:{'left' if k < table.labels else 'right'}" for k in range(len(cells))]
        if indented:
            styles = [f"{styles[0]};padding-left:1.5em", *(f"{style};white-space:normal" for style in styles[1:])]
        inner = (f'<{tag} style="{style}">{_html(cell)}</{tag}>' for style, cell in zip(styles, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    rows = (
        f'<tr><td colspan="{len(row)}" style="text-align:left">{_html(row[0])}</td></tr>'
        if k in table.headings
        else line("td", row, table.is_indented(k))
        for k, row in enumerate(table.rows)
    )
    caption = f"<caption>{_html(table.title)}</caption>" * bool(table.title)
    return (
        f"<div style='overflow-x:auto'><table>{caption}<thead>{line('th', table.header)}</thead>"
        f"<tbody>{''.join(rows)}</tbody></table></div>"
        + (f'<p class="note">{_html(table.note)}</p>' if table.note else "")
    )


def notebook_html(result: Findings) -> str:
    """The summary with real tables."""
    parts = [
        html_table(block) if isinstance(block, Table) else f"<p>{'<br>'.join(map(_html, block))}</p>"
        for block in _blocks(result)
    ]
    if wording.is_grave(result):
        parts[0] = f'<div style="border-left:4px solid #b3261e;padding-left:1em;font-weight:bold">{parts[0]}</div>'
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
