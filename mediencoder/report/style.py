"""The look that all figures share."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mediencoder.text import printable

INK, GREY, PALE = "#1f2933", "#7b8794", "#d9dee3"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9")
WIDTH = 7.6

STYLE = {
    "font.size": 9.0,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "svg.fonttype": "none",
}


def label(name: object, most: int = 34, wrap: int | None = None) -> str:
    """A user's name as plot text: shortened, and never read as mathematics or hidden from a legend."""
    text = printable(name)
    text = text if len(text) <= most else f"{text[: most - 9]}…{text[-8:]}"
    text = (textwrap.fill(text, wrap) if wrap else text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def arm_colour(arm: int) -> str:
    """Grey for the reference, and a colour for each other arm."""
    return SERIES[(arm - 1) % len(SERIES)] if arm else GREY


def canvas(height: float, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its panels, row by row."""
    figure = Figure((WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.locator_params(nbins=5)
    return figure, list(grid.flat)


def name_rows(axes: Axes, names: list[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
