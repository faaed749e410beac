"""A report that spans several runs: one HTML file, with its figures and tables as files beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from markupsafe import Markup, escape
from matplotlib.figure import Figure

from mediencoder.execution.files import write_text
from mediencoder.report.cells import Table
from mediencoder.report.exports import write_tables
from mediencoder.report.figures import styled, write_figure
from mediencoder.report.html import environment, inline
from mediencoder.report.summary import html_table
from mediencoder.wording.text import printable

_FIRST_CELL = re.compile(r"(<tr><td[^>]*>)(.*?)</td>")


@dataclass
class Page:
    """Collects a page from top to bottom. All text is escaped."""

    folder: Path
    title: str
    kicker: str
    _blocks: list[Markup] = field(default_factory=list)
    _figures: list[str] = field(default_factory=list)
    _tables: dict[str, Table] = field(default_factory=dict)

    def heading(self, text: str) -> None:
        self._blocks.append(Markup("<h2>{}</h2>").format(printable(text)))

    def text(self, text: str, kind: str = "", link: str = "") -> None:
        """A paragraph. `kind` is a class of the report's style, such as `answer`, `warning` or `note`."""
        anchor = Markup(' <a href="{}">Open its report.</a>').format(link) if link else ""
        self._blocks.append(Markup('<p class="{}">{}{}</p>').format(kind, printable(text), anchor))

    def table(self, name: str, table: Table, links: Sequence[str] = ()) -> None:
        """`links` has an address for each row, to which its first cell then leads."""
        self._tables[name] = table
        html, addresses = html_table(table), map(escape, links)
        if links:
            html = _FIRST_CELL.sub(lambda cell: f'{cell[1]}<a href="{next(addresses)}">{cell[2]}</a></td>', html)
        self._blocks.append(Markup(f'<div class="table">{html}</div>'))

    def figure(self, name: str, draw: Callable[[], Figure], caption: str) -> None:
        with styled(name):
            svg = write_figure(draw(), name, self.folder / "figures")
        if 'href="runs/' in svg:  # the file is one folder further from the runs than the page is
            write_text(self.folder / "figures" / f"{name}.svg", svg.replace('href="runs/', 'href="../runs/'))
        shell = Markup('<figure id="figure-{}">{}<figcaption>{}</figcaption></figure>')
        self._blocks.append(shell.format(name, inline(svg), printable(caption)))
        self._figures.append(name)

    def write(self, optional: Sequence[str] = ()) -> None:
        """`optional` names the figures and tables that an earlier page in this folder may have had."""
        stale = [f"figures/{name}.{kind}" for name in optional if name not in self._figures for kind in ("svg", "pdf")]
        for path in stale + [f"tables/{name}.{kind}" for name in optional for kind in ("tex", "csv")]:
            (self.folder / path).unlink(missing_ok=True)
        write_tables(self._tables, self.folder / "tables")
        template = environment("mediencoder.analyses").get_template("page.html.j2")
        page = template.render(title=self.title, kicker=self.kicker, blocks=self._blocks)
        write_text(self.folder / "report.html", page)
