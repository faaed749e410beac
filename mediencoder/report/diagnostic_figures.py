"""Figures for judging whether like is compared with like."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.report import wording
from mediencoder.report.style import (
    BLUE,
    GREY,
    PALE,
    RED,
    arm_colour,
    canvas,
    key_above,
    key_height,
    label,
    more,
    name_rows,
    room_for,
    row_places,
)

MOST_GAPS = 6
"""For each of covariates and mediators."""


def overlap(result: Findings) -> Figure:
    """Both propensities, by arm or by half of the doses."""
    levels, arms, edges = result.about["levels"], wording.arms(result), np.linspace(0, 1, 26)
    keys, heading = [label(name, 70) for name in wording.group_names(result)], label(wording.treatment(result), 76)
    events = ["a higher dose" if wording.has_dose(result) else f"arm {levels[arm]}" for arm in arms]
    scales = [label(f"Chance of {event}", 32) for event in events]
    figure, panels = canvas(1.4, len(arms), 2, top=key_height(keys, heading), gap=0.55, below=0.5 + more(*scales))
    views = (("propensity", "Given covariates"), ("mediator_propensity", "Given mediators too"))
    members = [(result.scores["arm"] == level).to_numpy() for level in levels]
    for axes, (arm, (column, title)) in zip(panels, ((a, view) for a in arms for view in views), strict=True):
        chances = result.scores[row_name(column, levels, arm)].to_numpy()
        for among, name in enumerate(keys):
            counts, colour = np.histogram(chances[members[among]], edges)[0], arm_colour(among)
            paint: dict[str, Any] = {"facecolor": (colour, 0.25), "edgecolor": colour, "linewidth": 1.2}
            axes.stairs(counts / counts.sum(), edges, fill=True, label=name, **paint)
        axes.set(title=title, xlabel=scales[arm - 1], xlim=(0, 1), xticks=[0, 0.5, 1])
    for axes in panels[::2]:
        axes.set_ylabel("Share of the group")
    key_above(figure, panels[0], heading)
    return figure


def checked_gaps(result: Findings) -> pd.DataFrame | None:
    """The gaps that could fail, with whether each did; None for a run that has none."""
    table = result.diagnostics.get("spot_checks")
    if table is None or table.empty:
        return None
    excess = table["after"].abs() / table["chance"].clip(lower=1e-12)
    return table.assign(excess=excess, failed=excess > 1)


def _feature(result: Findings, name: str) -> str:
    """A checked feature, with the user's labels for the columns that it is made of."""
    parts = re.fullmatch(r"(.*)(: (?:top|bottom) fifth)|(.*) and (.*) both high", name, re.DOTALL)
    if not parts or wording.name(result, name) != name:
        return wording.name(result, name)
    if parts[2]:
        return wording.name(result, parts[1]) + parts[2]
    return f"{wording.name(result, parts[3])} and {wording.name(result, parts[4])} both high"


def balance(result: Findings) -> Figure:
    """The largest gaps after weighting, against what chance allows where the run has that."""
    table = checked_gaps(result)
    if table is None:
        table = result.diagnostics["balance"]
        table = table.assign(chance=0.1, excess=table["after"].abs(), failed=False)
    worst = table.iloc[np.argsort(-table["excess"].to_numpy(), kind="stable")]
    shown = worst.groupby(level="block").head(MOST_GAPS).sort_index(level="block", sort_remaining=False, kind="stable")
    several, blocks = len(result.about["levels"]) > 2, shown.index.get_level_values("block")
    names = [label(_feature(result, name) + f" [{arm}]" * several) for _, arm, name in shown.index]
    # Each block has a row to itself for its heading.
    at = np.arange(len(shown)) + pd.factorize(blocks)[0] + 1
    named, headings = (
        dict(zip(at, names, strict=True)),
        (label(wording.name(result, block), 34) for block in blocks.unique()),
    )
    rows = [named[k] if k in named else next(headings) for k in range(at[-1] + 1)]
    places, height = row_places(rows)
    figure, (axes,) = canvas(height, left=max(1.1 * room_for(rows), 0.9) + 0.2)
    name_rows(axes, rows, fitted=True)
    for k, written in enumerate(axes.texts):
        written.set_fontweight("normal" if k in named else "bold")
    y = places[at]
    axes.hlines(y, -shown["chance"], shown["chance"], color=PALE, linewidth=9)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.plot(shown["before"], y, "o", color=GREY, markerfacecolor="white", markersize=5, label="before weighting")
    failed = shown["failed"].to_numpy(bool)
    for among, marker, colour, text in ((~failed, "o", BLUE, "after"), (failed, "D", RED, "after, beyond chance")):
        if among.any():
            axes.plot(shown["after"][among], y[among], marker, color=colour, markersize=5, label=text)
    axes.set_xlabel("SDs per SD of the dose" if wording.has_dose(result) else "Difference from the reference, in SDs")
    key_above(figure, axes)
    return figure
