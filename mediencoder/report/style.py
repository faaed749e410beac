"""The look that all figures share."""

import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from mediencoder.wording.text import printable

INK, GREY, PALE = "#1f2933", "#7b8794", "#d9dee3"
# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9")
WIDTH, FONT_SIZE = 6.4, 9.0
LINE = 0.155
"""The height of a line of text, in inches."""
_EM = 0.62
"""The mean width of a letter, as a share of the font's size."""
_FALLBACKS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")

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


@functools.cache
def fonts() -> list[str]:
    """Our font, and those on this machine that have the scripts that it lacks. A PDF must hold its own letters."""
    installed = {font.name for font in fontManager.ttflist}
    return ["sans-serif", *(name for name in _FALLBACKS if name in installed)]


def _ems(text: str) -> float:
    return sum(1.0 if c in "mwMW@%…" or ord(c) > 0x2E7F else 0.72 if c.isupper() else 0.6 for c in text)


def _pieces(word: str, room: float) -> list[str]:
    """A word that is too long for a line in the pieces that a hyphen or the like ends, or failing that, in letters."""
    parts = [word] if _ems(word) <= room else re.findall(r"[^-_/:.,]*[-_/:.,]+|.+", word)
    return [piece for part in parts for piece in ([part] if _ems(part) <= room else part)]


def label(name: object, width: int = 40) -> str:
    """A user's text for a plot, whole, in lines of about `width` letters, and never read as mathematics or hidden."""
    room, wrapped = _EM * width, [""]
    for word in printable(name).split():
        for k, piece in enumerate(_pieces(word, room)):
            longer = wrapped[-1] + " " * (k == 0 and bool(wrapped[-1])) + piece
            # A word that must be broken gets a line to start on.
            fits = _ems(longer) <= room and not (k == 0 and wrapped[-1] and len(piece) == 1 < len(word))
            wrapped[-1:] = [longer] if fits else [wrapped[-1], piece]
    text = "\n".join(wrapped).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def lines(*texts: str) -> int:
    """The most lines that one of these labels has."""
    return 1 + max((text.count("\n") for text in texts), default=0)


def more(*texts: str) -> float:
    """The inches by which the tallest of these labels exceeds one line."""
    return LINE * (lines(*texts) - 1)


def arm_colour(arm: int) -> str:
    """Grey for the reference, and a colour for each other arm."""
    return SERIES[(arm - 1) % len(SERIES)] if arm else GREY


def room_for(texts: Iterable[str]) -> float:
    """About how many inches the longest line of these labels takes."""
    return max((_ems(line) for text in texts for line in text.split("\n")), default=0) * FONT_SIZE / 72


def canvas(
    height: float,
    rows: int = 1,
    columns: int = 1,
    left: float = 0.75,
    right: float = 0.2,
    top: float = 0.3,
    gap: float = 0.75,
    below: float = 0.5,
    title: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its panels, row by row. Sizes are in inches, and `height` is that of one panel.

    The margins are given, because a layout engine would draw every figure twice to find them. `title` is the room for
    the further lines of each panel's.
    """
    top, between = top + title, below + 0.3 + title
    whole, across = top + rows * height + (rows - 1) * between + below, WIDTH - left - right - (columns - 1) * gap
    figure = Figure((WIDTH, whole))
    margins = {"left": left / WIDTH, "right": 1 - right / WIDTH, "bottom": below / whole, "top": 1 - top / whole}
    spaces = {"wspace": gap * columns / across, "hspace": between / height}
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces)
    for axes in grid.flat:
        axes.locator_params(nbins=4)
    return figure, list(grid.flat)


def letters_in(inches: float) -> int:
    """The `width` of a label that fits so many inches."""
    return int(inches * 72 / FONT_SIZE / _EM)


def _key_columns(names: Sequence[str]) -> int:
    return max(min(len(names), 3, int(WIDTH / (room_for(names) + 0.5))), 1)


def key_above(figure: Figure, axes: Axes, title: str = "") -> None:
    """A panel's legend across the top of the figure, which has `key_height` to spare."""
    handles, names = axes.get_legend_handles_labels()
    columns = _key_columns(names)
    figure.legend(handles, names, title=title, loc="upper center", ncols=columns, borderaxespad=0, columnspacing=1.2)


def key_height(names: Sequence[str], title: str = "") -> float:
    """The top margin of a figure with such a legend above its panels' titles."""
    rows = math.ceil(len(names) / _key_columns(names))
    return 0.35 + rows * (0.19 + more(*names)) + (0.19 + more(title)) * bool(title)


def notice(text: str) -> Figure:
    """What stands for a figure that has nothing to show."""
    figure = Figure((WIDTH, 0.5))
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def row_places(names: Sequence[str]) -> tuple[np.ndarray, float]:
    """The middle of each row, in inches from the top, when each is as tall as its label; and their whole height."""
    heights = np.array([0.2 + more(name) for name in names])
    return 0.04 + heights.cumsum() - heights / 2, 0.1 + heights.sum()


def name_rows(axes: Axes, names: list[str], fitted: bool = False) -> None:
    """Label rows from the top down, with plain text, which costs a fraction of what ticks do.

    The rows are at 0, 1, ... or, if `fitted`, at their `row_places`.
    """
    places, end = row_places(names) if fitted else (np.arange(len(names)), len(names) - 0.4)
    axes.set(yticks=[], ylim=(end, 0 if fitted else -0.6))
    axes.spines["left"].set_visible(False)
    for y, name in zip(places, names, strict=True):
        if name:
            axes.text(-0.02, float(y), name, transform=axes.get_yaxis_transform(), ha="right", va="center")
