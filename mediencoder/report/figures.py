"""The figures by name, as Matplotlib objects and as SVG."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure

from mediencoder.errors import InputError
from mediencoder.report import diagnostic_figures, effect_figures
from mediencoder.report.style import STYLE
from mediencoder.results.findings import Findings

FIGURES: dict[str, Callable[[Findings], Figure]] = {
    "effects": effect_figures.forest,
    "paths": effect_figures.paths,
    "overlap": diagnostic_figures.overlap,
    "balance": diagnostic_figures.balance,
    "lambda_search": diagnostic_figures.lambda_search,
    "codes": diagnostic_figures.codes,
    "sensitivity": effect_figures.sensitivity,
    "mediators": effect_figures.mediators,
}


@contextmanager
def _styled(name: str) -> Iterator[None]:
    """Our style in place of the caller's, with ids that repeat from run to run but not from figure to figure."""
    with matplotlib.style.context(["default", STYLE | {"svg.hashsalt": name}]), warnings.catch_warnings():
        # SVG text is set by the viewer, whose fonts cover more scripts than Matplotlib's.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def draw(result: Findings, name: str) -> Figure:
    """The named figure."""
    if name not in FIGURES:
        raise InputError(f"There is no figure {name!r}. Choose from {', '.join(FIGURES)}.")
    with _styled(name):
        return FIGURES[name](result)


def svg(result: Findings, name: str) -> str:
    """The named figure as an SVG document."""
    figure, text = draw(result, name), io.StringIO()
    with _styled(name):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()
