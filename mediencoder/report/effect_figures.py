"""Figures of the findings."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import MAIN, row_name
from mediencoder.inference.sensitivity import bounds, strength
from mediencoder.inference.yardsticks import MOST
from mediencoder.report import confounding, screening, wording
from mediencoder.report.estimate_tables import layer_rows
from mediencoder.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    WIDTH,
    arm_colour,
    canvas,
    key_above,
    key_height,
    label,
    name_rows,
    notice,
    room_for,
)
from mediencoder.wording.phrases import counted

EFFECT_COLOURS = dict(zip(MAIN, (BLUE, ORANGE, INK), strict=True))
_FLAG = 0.25


def flagged(figure: Figure, result: Findings) -> Figure:
    """Keep the overlap warning with a figure that is used apart from the report."""
    if wording.is_grave(result):
        # The figure grows at the bottom, and its panels keep their size and their distance from the top.
        height = figure.get_figheight() + _FLAG
        figure.set_figheight(height)
        kept = 1 - _FLAG / height
        for axes in figure.axes:
            left, bottom, across, up = axes.get_position().bounds
            axes.set_position((left, 1 - kept + kept * bottom, across, kept * up))
        words = "Poor overlap: these numbers rest on extrapolation"
        figure.text(0.5, 0.05 / height, words, color=RED, weight="bold", ha="center", va="bottom")
    return figure


def forest(result: Findings) -> Figure:
    """The main effects with their intervals, and below each indirect effect its layers' shares."""
    rows, truth = [], result.truth or {}
    for arm, name in ((arm, name) for arm in wording.arms(result) for name in MAIN):
        key = row_name(name, result.about["levels"], arm)
        rows.append((label(key), result.effects.loc[key], EFFECT_COLOURS[name], truth.get(key), 1.0))
        for layer, row in layer_rows(result, arm).items() if name == "indirect" else ():
            rows.append((f"via {label(layer, 20)}", row, BLUE, truth.get(f"indirect:{row.name}"), 0.6))
    names = [row[0] for row in rows]
    figure, (axes,) = canvas(0.32 * len(rows), left=room_for(names) + 0.25)
    axes.axvline(0, color=GREY, linewidth=0.8)
    for y, (_, row, colour, true, size) in enumerate(rows):
        if "simultaneous_low" in row and size == 1:
            axes.plot([row["simultaneous_low"], row["simultaneous_high"]], [y, y], color=colour, linewidth=0.8)
        axes.plot([row["ci_low"], row["ci_high"]], [y, y], color=colour, linewidth=2.4 * size)
        axes.plot(row["estimate"], y, "o", color=colour, markersize=4 + 4 * size, markeredgecolor="white")
        if true is not None:
            axes.plot(true, y - 0.28, "v", color=RED, markersize=5)
    name_rows(axes, names)
    key = f"{wording.level(result)} intervals" + ", thin: simultaneous" * (len(wording.arms(result)) > 1)
    axes.set_title(key + ", ▼ truth" * any(row[3] is not None for row in rows), color=GREY)
    unit = ", per unit" * wording.is_slope(result)
    axes.set_xlabel(f"Change in {wording.measure(result, label(result.about['outcome'], 26))}{unit}")
    return flagged(figure, result)


def paths(result: Findings) -> Figure:
    """The causal model that is assumed."""
    about, figure = result.about, Figure((WIDTH, 2.3))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    layers = "\nthen ".join(label(name, 20) for name in list(about.get("layers") or ())[:3])
    layers += ", …" * (len(about.get("layers") or ()) > 3)
    adjusted = counted(about["n_covariates"], "covariate column") + "\nand the matched sets" * bool(about.get("n_sets"))
    box = {"boxstyle": "round,pad=0.6", "facecolor": "#f5f7fa", "edgecolor": GREY}
    nodes = [
        axes.text(x, y, text, ha="center", va="center", bbox=box)
        for x, y, text in (
            (0.13, 0.42, label(about["treatment"], 36, 18)),
            (0.5, 0.8, "\n".join(filter(None, [counted(about["n_mediators"], "mediator"), layers]))),
            (0.87, 0.42, label(about["outcome"], 36, 18)),
            (0.5, 0.12, adjusted),
        )
    ]
    for start, end, colour in ((3, 0, GREY), (3, 1, GREY), (3, 2, GREY), (0, 1, BLUE), (1, 2, BLUE), (0, 2, ORANGE)):
        ends = {"patchA": nodes[start].get_bbox_patch(), "patchB": nodes[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0.8 if start == 3 else 1.8, **ends}
        # Drawn last, because a box learns its size only when its text is drawn.
        axes.annotate("", nodes[end].get_position(), nodes[start].get_position(), arrowprops=arrow, zorder=4)
    axes.text(0.29, 0.66, "indirect", color=BLUE, ha="right")
    axes.text(0.38, 0.45, "direct", color="#9a6a00", ha="center")
    return figure


def sensitivity(result: Findings) -> Figure:
    """The worst-case indirect effect over a hidden confounder's two partial R²."""
    figure, panels = canvas(2.4, len(result.sensitivity), right=2.3)
    sticks = confounding.strongest_yardsticks(result, 3)
    sticks = sticks[sticks.max(axis=1) < MOST]
    for axes, (name, row) in zip(panels, result.sensitivity.iterrows(), strict=True):
        least = min(max(2.5 * row["robustness_value"], 0.05), 0.75)
        reach = [min(max([least, 1.2 * row["robustness_value"], *(1.15 * sticks[side])]), MOST) for side in sticks]
        # Closer together near 0, where the contours bend most.
        x, y = np.meshgrid(*(most * np.linspace(0, 1, 40) ** 2 for most in reach))
        side, limits = "low" if row["estimate"] >= 0 else "high", bounds(row, strength(x, y))
        # The bound grows without limit in the far corner, so the levels are spaced for the rest of the plot.
        levels = MaxNLocator(5).tick_values(*sorted((row["estimate"], limits[side][-5, -5])))
        contours = axes.contour(x, y, limits[side], levels[levels != 0], colors=PALE, linestyles="solid")
        axes.clabel(contours, fontsize=8, colors=GREY, fmt="%g")
        for key, dashes, text in ((side, "solid", "estimate"), (f"ci_{side}", "dashed", "interval")):
            if limits[key].min() < 0 < limits[key].max():
                axes.contour(x, y, limits[key], [0], colors=RED, linewidths=1.8, linestyles=dashes)
                axes.plot([], [], color=RED, linestyle=dashes, label=f"{text} reaches 0")
        for (covariate, stick), marker in zip(sticks.iterrows(), "D^s", strict=False):
            text = f"at most, if as strong as\n{label(covariate, 24)}"
            axes.plot(*stick, marker, color=BLUE, markersize=5, label=text, clip_on=False, zorder=3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8)
        axes.set(xlabel="Confounder's partial R² with the mediators", ylabel="Partial R² with the outcome")
        axes.set_title(f"Worst-case {label(name)} effect")
    return flagged(figure, result)


def mediators(result: Findings) -> Figure:
    """The two links of the mediators that the screen names."""
    top, arms, levels = screening.shown(result, screening.DISCOVERY_RATE), wording.arms(result), result.about["levels"]
    if top.empty:
        return notice("The screen names no single mediator.")
    names, y = [label(name, 26) for name in top.index], np.arange(len(top))
    if "layer" in top:
        names = [f"{label(layer, 12)}: {label(name, 20)}" for name, layer in top["layer"].items()]
    above = key_height(len(arms) * (len(arms) > 1))
    figure, (left, right) = canvas(0.1 + 0.2 * len(top), 1, 2, left=room_for(names) + 0.2, top=above, gap=0.3)
    for arm in arms:
        links, height = top[row_name("treatment_link", levels, arm)].to_numpy(), 0.7 / len(arms)
        left.barh(y + (arm - 0.5) * height - 0.35, links, height, color=arm_colour(arm), label=label(levels[arm], 18))
    right.barh(y, top["outcome_link"].to_numpy(), 0.7, color=BLUE)
    if len(arms) > 1:
        key_above(figure, left)
    for axes, own in ((left, names), (right, [""] * len(top))):
        axes.axvline(0, color=GREY, linewidth=0.8)
        name_rows(axes, own)
    shift = "SDs per SD of the dose" if wording.has_dose(result) else "Shift, in SDs"
    left.set(title="Link with treatment", xlabel=shift)
    right.set(title="Link with the outcome", xlabel="Change per SD")
    return figure
