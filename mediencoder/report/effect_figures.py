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
    LINE,
    ORANGE,
    PALE,
    RED,
    WIDTH,
    arm_colour,
    canvas,
    key_above,
    key_height,
    label,
    letters_in,
    lines,
    more,
    name_rows,
    notice,
    room_for,
    row_places,
)
from mediencoder.wording.phrases import counted

EFFECT_COLOURS = dict(zip(MAIN, (BLUE, ORANGE, INK), strict=True))
MOST_NAMED = 12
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
    rows, truth, words = [], result.truth or {}, wording.effect_names(result)
    for arm, name in ((arm, name) for arm in wording.arms(result) for name in MAIN):
        key = row_name(name, result.about["levels"], arm)
        rows.append((label(words[key], 30), result.effects.loc[key], EFFECT_COLOURS[name], truth.get(key), 1.0))
        for layer, row in layer_rows(result, arm).items() if name == "indirect" else ():
            rows.append(
                (label(f"via {wording.name(result, layer)}", 30), row, BLUE, truth.get(f"indirect:{row.name}"), 0.6)
            )
    names = [row[0] for row in rows]
    left = room_for(names) + 0.25
    scale = label(f"Change in {wording.measure(result)}, {wording.comparison(result)}", letters_in(WIDTH - left))
    figure, (axes,) = canvas(max(0.32, 0.2 + more(*names)) * len(rows), left=left, below=0.5 + more(scale))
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
    axes.set_xlabel(scale)
    return flagged(figure, result)


def paths(result: Findings) -> Figure:
    """The causal model that is assumed."""
    about = result.about
    layers = label(", then ".join(wording.layers(result)), 30)
    adjusted = wording.adjustment_set(result, MOST_NAMED) or "no covariates"
    texts = (
        label(wording.treatment(result), 20),
        "\n".join(filter(None, [counted(about["n_mediators"], "mediator"), layers])),
        label(wording.outcome(result), 20),
        label(adjusted + ", and the matched sets" * bool(about.get("n_sets")), 72),
    )
    # Heights are in inches, and grow with the boxes.
    low, side, high = (LINE * count + 0.2 for count in (lines(texts[3]), lines(*texts[::2]), lines(texts[1])))
    middle = 0.1 + low + 0.35 + side / 2
    top = middle + max(side / 2 + 0.1, 0.55) + high / 2
    figure = Figure((WIDTH, top + high / 2 + 0.1))
    axes = figure.add_axes((0, 0, 1, 1), ylim=(0, figure.get_figheight()))
    axes.set_axis_off()
    box = {"boxstyle": "round,pad=0.6", "facecolor": "#f5f7fa", "edgecolor": GREY}
    places = ((0.15, middle), (0.5, top), (0.85, middle), (0.5, 0.1 + low / 2))
    nodes = [axes.text(*at, text, ha="center", va="center", bbox=box) for at, text in zip(places, texts, strict=True)]
    for start, end, colour in ((3, 0, GREY), (3, 1, GREY), (3, 2, GREY), (0, 1, BLUE), (1, 2, BLUE), (0, 2, ORANGE)):
        ends = {"patchA": nodes[start].get_bbox_patch(), "patchB": nodes[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0.8 if start == 3 else 1.8, **ends}
        # Drawn last, because a box learns its size only when its text is drawn.
        axes.annotate("", nodes[end].get_position(), nodes[start].get_position(), arrowprops=arrow, zorder=4)
    axes.text(0.36, middle + 0.6 * (top - middle) - 0.2, "indirect", color=BLUE, va="center")
    axes.text(0.6, middle + 0.06, "direct", color="#9a6a00", ha="center")
    return figure


def sensitivity(result: Findings) -> Figure:
    """The worst-case indirect effect over a hidden confounder's two partial R²."""
    sticks = confounding.strongest_yardsticks(result, 3)
    sticks = sticks[sticks.max(axis=1) < MOST]
    marks = [f"at most, if as strong as\n{label(wording.name(result, name), 23)}" for name in sticks.index]
    titles = [label(f"Worst-case {name} effect", 60) for name in result.sensitivity.index]
    height = max(2.4, 0.5 + LINE * sum(map(lines, marks)))
    figure, panels = canvas(height, len(titles), right=2.3, title=more(*titles))
    for axes, title, (_, row) in zip(panels, titles, result.sensitivity.iterrows(), strict=True):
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
        for stick, text, marker in zip(sticks.to_numpy(), marks, "D^s", strict=False):
            axes.plot(*stick, marker, color=BLUE, markersize=5, label=text, clip_on=False, zorder=3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8)
        axes.set(xlabel="Confounder's partial R² with the mediators", ylabel="Partial R² with the outcome")
        axes.set_title(title)
    return flagged(figure, result)


def mediators(result: Findings) -> Figure:
    """The two links of the mediators that the screen names."""
    top, arms, levels = screening.shown(result, screening.DISCOVERY_RATE), wording.arms(result), result.about["levels"]
    if top.empty:
        return notice("The screen names no single mediator.")
    names = [wording.name(result, name) for name in top.index]
    if "layer" in top:
        names = [f"{wording.name(result, layer)}: {name}" for name, layer in zip(names, top["layer"], strict=True)]
    names, keys = [label(name, 32) for name in names], [label(level, 60) for level in levels]
    above, (y, tall) = key_height(keys[1:] * (len(arms) > 1)), row_places(names)
    figure, (left, right) = canvas(tall, 1, 2, left=room_for(names) + 0.2, top=above, gap=0.3)
    for arm in arms:
        links, height = top[row_name("treatment_link", levels, arm)].to_numpy(), 0.15 / len(arms)
        left.barh(y + (arm - 0.5) * height - 0.075, links, height, color=arm_colour(arm), label=keys[arm])
    right.barh(y, top["outcome_link"].to_numpy(), 0.15, color=BLUE)
    if len(arms) > 1:
        key_above(figure, left)
    name_rows(left, names, fitted=True)
    right.set(yticks=[], ylim=left.get_ylim())
    right.spines["left"].set_visible(False)
    for axes in (left, right):
        axes.axvline(0, color=GREY, linewidth=0.8)
    shift = "SDs per SD of the dose" if wording.has_dose(result) else "Shift, in SDs"
    left.set(title="Link with treatment", xlabel=shift)
    right.set(title="Link with the outcome", xlabel="Change per SD")
    return figure
