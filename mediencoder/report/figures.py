"""The figures by name, as Matplotlib objects and as SVG and PDF."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from mediencoder.errors import InputError
from mediencoder.execution.files import atomic_path, write_text
from mediencoder.findings.findings import Findings
from mediencoder.report import carrier_figures, code_figures, curve_figures, diagnostic_figures, effect_figures
from mediencoder.report.style import STYLE, fonts

FIGURES: dict[str, Callable[[Findings], Figure]] = {
    "effects": effect_figures.forest,
    "paths": effect_figures.paths,
    "overlap": diagnostic_figures.overlap,
    "balance": diagnostic_figures.balance,
    "lambda_search": code_figures.lambda_search,
    "codes": code_figures.codes,
    "widths": code_figures.widths,
    "sensitivity": effect_figures.sensitivity,
    "mediators": effect_figures.mediators,
    "dose_response": curve_figures.dose_response,
    "risk_curves": curve_figures.risk_curves,
    **carrier_figures.FIGURES,
}
_OF_A_TABLE = ("widths", "dose_response", "risk_curves")
"""These exist only for a run that has rows in the diagnostic table of the same name."""


def figure_names(result: Findings) -> list[str]:
    """The figures that this result has."""
    absent = {name for name in _OF_A_TABLE if not len(result.diagnostics.get(name, ()))}
    absent |= carrier_figures.FIGURES.keys() - carrier_figures.captions(result).keys()
    return [name for name in FIGURES if name not in absent]


@contextmanager
def styled(name: str) -> Iterator[None]:
    """Our style in place of the caller's, with ids that repeat from run to run but not from figure to figure."""
    style = STYLE | {"svg.hashsalt": name, "font.family": fonts()}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # SVG text is set by the viewer, whose fonts cover more scripts than Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(result: Findings, name: str) -> Figure:
    """The named figure."""
    if name not in (names := figure_names(result)):
        raise InputError(f"This result has no figure {name!r}. Choose from {', '.join(names)}.")
    with styled(name):
        return FIGURES[name](result)


def _saved(figure: Figure, name: str, folder: Path | None) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    if folder is not None:
        write_text(folder / f"{name}.svg", text.getvalue())
        with atomic_path(folder / f"{name}.pdf") as path:
            figure.savefig(path, format="pdf", metadata=dict.fromkeys(("Creator", "Producer", "CreationDate")))
    return text.getvalue()


def write_figure(figure: Figure, name: str, folder: Path | None) -> str:
    """The figure as an SVG document. A `folder` receives that as `name.svg`, and also `name.pdf`."""
    with styled(name):
        return _saved(figure, name, folder)


def write_figures(result: Findings, folder: Path | None) -> dict[str, str]:
    """`write_figure` for each of the result's, by name. Our style is set once, since that takes time."""
    documents = {}
    with styled(""):
        for name in figure_names(result):
            matplotlib.rcParams["svg.hashsalt"] = name
            documents[name] = _saved(FIGURES[name](result), name, folder)
    return documents
