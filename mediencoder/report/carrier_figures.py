"""Figures of what carries the indirect effect: a forest of groups, the mediators' two links, and a path diagram."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.report import carriers, screening, wording
from mediencoder.report.effect_figures import flagged
from mediencoder.report.style import (
    BLUE,
    GREY,
    INK,
    LINE,
    PALE,
    RED,
    WIDTH,
    canvas,
    label,
    letters_in,
    lines,
    more,
    name_rows,
    room_for,
    row_places,
)

MOST_POINTS, MOST_LABELS, MOST_ROUTES = 600, 10, 5


def group_forest(result: Findings) -> Figure:
    """Each group's effect with its interval, above the joint indirect effect."""
    rows = []
    for arm in wording.arms(result):
        for name, row in carriers.shown_groups(result, arm).iterrows():
            colour = BLUE if row["q_value"] <= screening.DISCOVERY_RATE else GREY
            rows.append((f"{name} {carriers.in_arm(result, arm)}", row, colour, "o"))
        joint = wording.effect(result, "indirect", arm)
        rows.append((f"All mediators {carriers.in_arm(result, arm)}", joint, INK, "D"))
    names = [label(row[0], 34) for row in rows]
    left, (places, tall) = room_for(names) + 0.25, row_places(names)
    scale = label(f"Change in {wording.measure(result)}, {wording.comparison(result)}", letters_in(WIDTH - left))
    figure, (axes,) = canvas(tall, left=left, below=0.5 + more(scale))
    axes.axvline(0, color=GREY, linewidth=0.8)
    for y, (_, row, colour, marker) in zip(places, rows, strict=True):
        axes.plot([row["ci_low"], row["ci_high"]], [y, y], color=colour, linewidth=1.8)
        axes.plot(row["estimate"], y, marker, color=colour, markersize=6, markeredgecolor="white")
    name_rows(axes, names, fitted=True)
    axes.set_title(f"{wording.level(result)} intervals; blue: q ≤ {screening.DISCOVERY_RATE:g}", color=GREY)
    axes.set_xlabel(scale)
    return flagged(figure, result)


def _name_points(axes: Axes, points: np.ndarray, names: list[str], tall: float) -> None:
    """Names down the right margin, each as near its point's height as the others allow, and with a line to it."""
    order, (low, high) = np.argsort(-points[:, 1], kind="stable"), axes.get_ylim()
    packed, needed = row_places([names[k] for k in order])
    slack = np.maximum.accumulate((high - points[order, 1]) / (high - low) * tall - packed).clip(0, tall - needed)
    line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 3}
    for k, place in zip(order, packed + slack, strict=True):
        at = (1.03, 1 - place / tall)
        axes.annotate(names[k], points[k], at, textcoords="axes fraction", va="center", arrowprops=line)


def two_links(result: Findings) -> Figure:
    """Each mediator's link with treatment against its link with the outcome, with names on those that pass."""
    table, arms, levels = result.mediators, wording.arms(result), result.about["levels"]
    named = screening.shown(result, screening.DISCOVERY_RATE).head(MOST_LABELS)
    names = [label(wording.name(result, name), 26) for name in named.index]
    # Of a wide block, the strongest and an even sample of the others are drawn.
    strongest = np.argsort(table["p_value"].to_numpy(), kind="stable")[: MOST_POINTS // 2]
    drawn = table.iloc[np.union1d(strongest, np.linspace(0, len(table) - 1, MOST_POINTS // 2).astype(int))]
    passes, tall = drawn["q_value"] <= screening.DISCOVERY_RATE, max(2.6, row_places(names)[1])
    figure, panels = canvas(tall, len(arms), right=room_for(names) + 0.35)
    for arm, axes in zip(arms, panels, strict=True):
        links = [row_name("treatment_link", levels, arm), "outcome_link"]
        axes.axhline(0, color=PALE, linewidth=0.8, zorder=0)
        axes.axvline(0, color=PALE, linewidth=0.8, zorder=0)
        axes.plot(*drawn.loc[~passes, links].to_numpy().T, "o", color=GREY, alpha=0.45, markersize=3, markeredgewidth=0)
        axes.plot(*drawn.loc[passes, links].to_numpy().T, "o", color=BLUE, markersize=6, markeredgecolor="white")
        _name_points(axes, named[links].to_numpy(), names, tall)
        shift = "SDs per SD of the dose" if wording.has_dose(result) else "shift, in SDs"
        axes.set(xlabel=f"Link with treatment: {shift}", ylabel="Link with the outcome, per SD")
        axes.set_title(label(wording.condition(result, arm), 60) * (len(arms) > 1))
    return flagged(figure, result)


def routes_of(result: Findings, arm: int) -> pd.DataFrame:
    """The largest effects that pass: of groups, or if none does, of single mediators and shared factors."""
    if result.groups is not None and len(groups := carriers.passing(carriers.groups_of(result, arm))):
        return groups.head(MOST_ROUTES)
    own = {row_name(name, result.about["levels"], arm): name for name in ("estimate", "ci_low", "ci_high")}
    named = screening.ranked(result, screening.DISCOVERY_RATE).rename(columns=own)
    if "estimate" not in named:
        return named[:0]
    named = named.set_axis([wording.name(result, name) for name in named.index])
    factors = carriers.factors_of(result, arm)
    factors = factors.set_axis(
        [f"Factor {k}, led by {next(iter(carriers.loading_on(result, k)))}" for k in factors.index]
    )
    return carriers.passing(pd.concat([named, factors]) if len(factors) else named).head(MOST_ROUTES)


def _draw_routes(axes: Axes, result: Findings, arm: int, texts: list[str], top: float) -> None:
    """One arm's diagram, downward from `top`, in inches. The last of the `texts` is the direct effect's."""
    heights = np.array([LINE * lines(text) + 0.3 for text in texts])
    places, middle = top + heights.cumsum() - heights / 2, top + heights.sum() / 2
    effects = [*routes_of(result, arm)["estimate"], wording.effect(result, "direct", arm)["estimate"]]
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#f5f7fa", "edgecolor": GREY}
    ends = (f"{wording.treatment(result)} {carriers.in_arm(result, arm)}", wording.outcome(result))
    start, end = (
        axes.text(x, middle, label(text, 14), ha=side, va="center", bbox=box)
        for x, text, side in zip((0.02, 0.98), ends, ("left", "right"), strict=True)
    )
    for k, (y, text, effect) in enumerate(zip(places, texts, effects, strict=True)):
        colour = GREY if k == len(texts) - 1 else BLUE if effect > 0 else RED
        node = axes.text(0.5, y, text, ha="center", va="center", bbox=box | {"edgecolor": colour})
        width = 0.7 + 2.3 * abs(effect) / max(np.abs(effects).max(), 1e-300)
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": 7, "shrinkB": 7}
        for source, target in ((start, node), (node, end)):
            # Drawn last, because a box learns its size only when its text is drawn.
            level = 0.5 if target is node else 1 - (k + 0.5) / len(texts)
            axes.annotate("", (0, level), (1, 0.5), target, source, arrowprops=arrow, zorder=4)


def routes(result: Findings) -> Figure:
    """A path diagram: from treatment to outcome through whatever carries most, and directly."""
    texts = {}
    for arm in wording.arms(result):
        rows = [*routes_of(result, arm).iterrows(), ("Direct", wording.effect(result, "direct", arm))]
        texts[arm] = [f"{label(name, 30)}\n{wording.amount(row)}" for name, row in rows]
    side = LINE * lines(
        label(f"{wording.treatment(result)} [{max(result.about['levels'], key=len)}]", 14),
        label(wording.outcome(result), 14),
    )
    needed = [sum(LINE * lines(text) + 0.3 for text in own) for own in texts.values()]
    heights = np.maximum(needed, side + 0.2) + 0.1
    figure = Figure((WIDTH, heights.sum()))
    axes = figure.add_axes((0, 0, 1, 1), ylim=(heights.sum(), 0))
    axes.set_axis_off()
    for (arm, own), top in zip(texts.items(), heights.cumsum() - (heights + needed) / 2, strict=True):
        _draw_routes(axes, result, arm, own, top)
    return flagged(figure, result)


FIGURES: dict[str, Callable[[Findings], Figure]] = {"groups": group_forest, "links": two_links, "routes": routes}


def captions(result: Findings) -> dict[str, str]:
    """The caption of each of the `FIGURES` that this result has."""
    rate, texts = f"q up to {screening.DISCOVERY_RATE:g}", {}
    if result.groups is not None:
        texts["groups"] = "The indirect effect through each group, given all the other mediators."
    if len(result.mediators) > 1:
        sampled = " The strongest and an even sample of the others are drawn." * (
            len(result.mediators) > MOST_POINTS / 2
        )
        texts["links"] = (
            f"A mediator needs both links, and so lies away from both axes. Those with {rate} are blue.{sampled}"
        )
    if any(len(routes_of(result, arm)) for arm in wording.arms(result)):
        texts["routes"] = (
            f"The largest effects with {rate}, and the direct effect, with {wording.level(result)} intervals. Blue "
            "routes raise the outcome and red ones lower it. Routes that aren't drawn carry the rest."
        )
    return texts
