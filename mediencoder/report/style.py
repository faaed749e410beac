"""The look that all figures share."""

import math
import textwrap
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mediencoder.wording.text import printable

INK, GREY, PALE = "#1f2933", "#7b8794", "#d9dee3"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9")
WIDTH, FONT_SIZE = 6.4, 9.0

STYLE = {
    "font.size": FONT_SIZE,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # left to itself, Matplotlib measures every tick to place a title
    "axes.formatter.limits": (-4, 6),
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


def room_for(texts: Iterable[str]) -> float:
    """About how many inches the longest of these lines takes."""
    ems = (sum(1.0 if c in "mwMW@%…" or ord(c) > 0x2E7F else 0.72 if c.isupper() else 0.6 for c in t) for t in texts)
    return max(ems, default=0) * FONT_SIZE / 72


def canvas(
    height: float,
    rows: int = 1,
    columns: int = 1,
    left: float = 0.75,
    right: float = 0.2,
    top: float = 0.3,
    gap: float = 0.75,
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its panels, row by row. Sizes are in inches, and `height` is that of one panel.

    The margins are given, because a layout engine would draw every figure twice to find them.
    """
    below, between = 0.5, 0.8
    whole, across = top + rows * height + (rows - 1) * between + below, WIDTH - left - right - (columns - 1) * gap
    figure = Figure((WIDTH, whole))
    margins = {"left": left / WIDTH, "right": 1 - right / WIDTH, "bottom": below / whole, "top": 1 - top / whole}
    spaces = {"wspace": gap * columns / across, "hspace": between / height}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces)
    for axes in grid.flat:
        axes.locator_params(nbins=4)
    return figure, list(grid.flat)


def key_above(figure: Figure, axes: Axes, title: str = "") -> None:
    """A panel's legend across the top of the figure, which has `key_height` to spare."""
    handles, names = axes.get_legend_handles_labels()
    names = [f"{title}: {names[0]}", *names[1:]] if title else names
    figure.legend(handles, names, loc="upper center", ncols=min(len(names), 3), borderaxespad=0, columnspacing=1.2)


def key_height(entries: int) -> float:
    """The top margin of a figure with such a legend above its panels' titles."""
    return 0.35 + 0.19 * math.ceil(entries / 3)


def notice(text: str) -> Figure:
    """What stands for a figure that has nothing to show."""
    figure = Figure((WIDTH, 0.5))
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def name_rows(axes: Axes, names: list[str]) -> None:
    """Label rows 0, 1, ... from the top down, with plain text, which costs a fraction of what ticks do."""
    axes.set(yticks=[], ylim=(len(names) - 0.4, -0.6))
    axes.spines["left"].set_visible(False)
    for y, name in enumerate(names):
        if name:
            axes.text(-0.02, y, name, transform=axes.get_yaxis_transform(), ha="right", va="center")
