"""A result for the terminal and for a notebook."""

import textwrap
from html import escape

from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.report import confounding, headline, screening, wording
from mediencoder.report.cells import Table
from mediencoder.report.estimate_tables import main_tables
from mediencoder.wording.text import printable

WIDTH = 100


def _blocks(result: Findings) -> list[list[str] | Table]:
    """The summary in order: tables, and groups of paragraphs."""
    about, arms = result.about, wording.arms(result)
    warnings = [(notice.code, f"Warning ({notice.code}): {notice.message}") for notice in result.warnings]
    blocks: list[list[str] | Table] = [
        [text for code, text in warnings if code == GRAVE],
        [f"Mediation of the effect of {about['treatment']} on {about['outcome']}", wording.sample(result)],
        [headline.answer(result, arm) for arm in arms],
        wording.scope(result),
        *main_tables(result),
        [f"{name.capitalize()}: {meaning}" for name, meaning in wording.meanings(result).items()],
        [] if wording.is_grave(result) else [headline.proportion(result, arm) for arm in arms],
        [screening.discoveries(result)],
        [f"Assumptions. {wording.assumptions(result)}"],
        [] if wording.is_grave(result) else [confounding.robustness(result, arm) for arm in arms],
        [text for code, text in warnings if code not in (GRAVE, wording.IN_SCOPE)],
    ]
    return [block for block in blocks if block]


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _text_table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  " + "  ".join((cell.ljust if k < table.labels else cell.rjust)(widths[k]) for k, cell in enumerate(row))
        for row in rows
    ]
    return "\n".join([printable(table.title), *lines, *([_paragraph(table.note)] if table.note else [])])


def summary(result: Findings) -> str:
    """Plain text with no control characters but line ends."""
    return "\n\n".join(
        _text_table(block) if isinstance(block, Table) else "\n".join(_paragraph(text, "  ") for text in block)
        for block in _blocks(result)
    )


def _html(text: str) -> str:
    # A notebook typesets what lies between dollar signs, unless each stands in an element of its own.
    return escape(printable(text)).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    """The table as escaped HTML, which scrolls sideways on a narrow screen while its note stays."""

    def line(tag: str, cells: list[str]) -> str:
        sides = ["left" if k < table.labels else "right" for k in range(len(cells))]
        inner = (f'<{tag} style="text-align:{s}">{_html(c)}</{tag}>' for s, c in zip(sides, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>"

    caption = f"<caption>{_html(table.title)}</caption>" * bool(table.title)
    return (
        f"<div style='overflow-x:auto'><table>{caption}<thead>{line('th', table.header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in table.rows)}</tbody></table></div>"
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
