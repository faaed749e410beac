"""Forest plots with many rows, in panels that each have their own axis."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from mediencoder.report.style import BLUE, GREY, INK, WIDTH, label, room_for

_LINE, _PADDING, _ABOVE, _BELOW, _GAP = 0.15, 0.08, 0.45, 0.4, 0.25
"""Inches: for a line of text, between rows, above and below a panel, and between its columns."""


class Row(NamedTuple):
    """One line of a plot."""

    name: str
    values: Sequence[pd.Series]
    """For each column of the plot, an `estimate` with its `ci_low` and `ci_high`."""
    filled: Sequence[bool] = ()
    """Whether each marker is solid; by default all are."""
    pooled: bool = False
    link: str | None = None
    in_full: bool = True
    """Whether the axis stretches to hold a pooled row. One that it needn't hold is drawn hollow."""


def forest(panels: Mapping[str, Sequence[Row]], columns: Sequence[str]) -> Figure:
    """Each titled panel has its rows once for each of `columns`, which are on one scale."""
    names = {title: [label(row.name, 36) for row in rows] for title, rows in panels.items()}
    left = min(room_for(line for own in names.values() for name in own for line in name.split("\n")), 3.0) + 0.2
    steps = {
        title: np.array([_LINE * (name.count("\n") + 1) + _PADDING for name in own]) for title, own in names.items()
    }
    titles = {title: label(title, 80) for title in panels}
    above = {title: _ABOVE + _LINE * text.count("\n") for title, text in titles.items()}
    whole = top = sum(own.sum() + above[title] + _BELOW for title, own in steps.items())
    figure, across = Figure((WIDTH, whole)), (WIDTH - left) / len(columns)
    for title, rows in panels.items():
        figure.text(0.01, (top - 0.03) / whole, titles[title], va="top", weight="bold")
        height, places = steps[title].sum(), steps[title].cumsum() - steps[title] / 2
        top -= above[title] + height
        grid: list[Axes] = []
        for k, column in enumerate(columns):
            box = (left + k * across) / WIDTH, top / whole, (across - _GAP) / WIDTH, height / whole
            grid.append(axes := figure.add_axes(box, sharex=grid[0] if grid else None))
            axes.set(yticks=[], ylim=(height, 0), title=column)
            axes.spines["left"].set_visible(False)
            axes.tick_params(labelsize=8)
            axes.axvline(0, color=GREY, linewidth=0.7)
            for row, y in zip(rows, places, strict=True):
                _mark(axes, row, k, y)
        grid[0].set_xticks(_ticks(*grid[0].get_xlim(), across - _GAP))
        for row, name, y in zip(rows, names[title], places, strict=True):
            place, colour = grid[0].get_yaxis_transform(), BLUE if row.link else INK
            grid[0].text(-0.04, y, name, transform=place, ha="right", va="center", url=row.link, color=colour)
        top -= _BELOW
    return figure


def _ticks(low: float, high: float, inches: float) -> list[float]:
    """As many round values as there is room to print."""
    for bins in range(6, 0, -1):
        every = MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high)
        if (every[1] - every[0]) / (high - low) * inches > room_for(f"{tick:g}" for tick in every) + 0.08:
            break
    return [float(tick) for tick in every if low <= tick <= high]


def _mark(axes: Axes, row: Row, column: int, y: float) -> None:
    low, middle, high = row.values[column][["ci_low", "estimate", "ci_high"]].to_numpy(float)
    if row.pooled:
        corners = [(low, y), (middle, y - 0.06), (high, y), (middle, y + 0.06)]
        diamond = Polygon(corners, edgecolor=INK, facecolor=INK if row.in_full else "none", linewidth=0.8)
        (axes.add_patch if row.in_full else axes.add_artist)(diamond)
        return
    face = BLUE if not row.filled or row.filled[column] else "white"
    axes.plot([low, high], [y, y], color=BLUE, linewidth=1.2)
    axes.plot([middle], [y], "o", color=BLUE, markerfacecolor=face, markersize=4.5, url=row.link)
