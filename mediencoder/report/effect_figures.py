"""Figures of the findings."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mediencoder.inference.effects import MAIN, row_name
from mediencoder.inference.sensitivity import bounds, strength
from mediencoder.report import wording
from mediencoder.report.style import BLUE, GREY, INK, ORANGE, PALE, RED, WIDTH, arm_colour, canvas, label, name_rows
from mediencoder.results.findings import Findings
from mediencoder.text import interval, number

_EFFECT_COLOURS = dict(zip(MAIN, (BLUE, ORANGE, INK), strict=True))


def _flag(figure: Figure, result: Findings) -> Figure:
    """Keep the overlap warning with a figure that is used apart from the report."""
    if wording.is_grave(result):
        figure.suptitle("Poor overlap: these numbers rest on extrapolation", color=RED, weight="bold", size=9.5)
    return figure


def forest(result: Findings) -> Figure:
    """The main effects with their intervals."""
    rows = [(name, arm) for arm in wording.arms(result) for name in MAIN]
    figure, (axes,) = canvas(0.85 + 0.36 * len(rows))
    names = [row_name(name, result.about["levels"], arm) for name, arm in rows]
    axes.axvline(0, color=GREY, linewidth=0.8)
    for y, (name, arm) in enumerate(rows):
        row, colour = wording.effect(result, name, arm), _EFFECT_COLOURS[name]
        if "simultaneous_low" in row:
            axes.plot([row["simultaneous_low"], row["simultaneous_high"]], [y, y], color=colour, linewidth=0.8)
        axes.plot([row["ci_low"], row["ci_high"]], [y, y], color=colour, linewidth=2.4)
        axes.plot(row["estimate"], y, "o", color=colour, markersize=8, markeredgecolor="white")
        text = f"{number(row['estimate'])} ({interval(row['ci_low'], row['ci_high'])})"
        axes.text(1.02, y, text, transform=axes.get_yaxis_transform(), va="center")
    truth = result.truth or {}
    known = [(truth[name], y - 0.22) for y, name in enumerate(names) if name in truth]
    if known:
        axes.plot(*zip(*known, strict=True), "v", color=RED, markersize=5)
    name_rows(axes, [label(name) for name in names])
    measure = "risk of" if result.about["outcome_kind"] == "binary" else "mean"
    key = f"{wording.level(result)} intervals" + ", thin: simultaneous" * (len(rows) > 3) + ", ▼ truth" * bool(known)
    axes.set_xlabel(f"Change in {measure} {label(result.about['outcome'])} ({key})")
    return _flag(figure, result)


def paths(result: Findings) -> Figure:
    """Treatment, mediators and outcome, with the effect along each route."""
    about, arms = result.about, wording.arms(result)
    figure = Figure((WIDTH, 2.1 * len(arms)))
    panels = figure.subplots(len(arms), squeeze=False)[:, 0]
    figure.subplots_adjust(0, 0, 1, 1 - 0.12 * wording.is_grave(result) / len(arms), hspace=0.1)
    box = {"boxstyle": "round,pad=0.7", "facecolor": "#f5f7fa", "edgecolor": GREY}
    for axes, arm in zip(panels, arms, strict=True):
        axes.set_axis_off()
        contrast = f"{label(about['levels'][arm], 18)} vs {label(about['levels'][0], 18)}"
        contrast = contrast if len(contrast) < 22 else contrast.replace(" vs ", "\nvs ", 1)
        nodes = [
            axes.text(x, y, text, ha="center", va="center", bbox=box)
            for x, y, text in (
                (0.13, 0.25, f"{label(about['treatment'], 40, 20)}\n{contrast}"),
                (0.5, 0.87, f"{about['n_mediators']:,} mediator{'s' * (about['n_mediators'] > 1)}"),
                (0.87, 0.25, label(about["outcome"], 40, 20)),
            )
        ]
        for start, end, colour in ((0, 1, BLUE), (1, 2, BLUE), (0, 2, ORANGE)):
            ends = {"patchA": nodes[start].get_bbox_patch(), "patchB": nodes[end].get_bbox_patch()}
            arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.8, "mutation_scale": 14, **ends}
            # Drawn last, because a box learns its size only when its text is drawn.
            axes.annotate("", nodes[end].get_position(), nodes[start].get_position(), arrowprops=arrow, zorder=4)
        for name, y in zip(MAIN, (0.45, 0.29, 0.07), strict=True):
            row = wording.effect(result, name, arm)
            text = f"{name} {number(row['estimate'])} ({interval(row['ci_low'], row['ci_high'])})"
            axes.text(0.5, y, text, ha="center", color={"direct": "#9a6a00"}.get(name, _EFFECT_COLOURS[name]))
    return _flag(figure, result)


def sensitivity(result: Findings) -> Figure:
    """The worst-case indirect effect over a hidden confounder's two partial R²."""
    figure, panels = canvas(3.7 * len(result.sensitivity), len(result.sensitivity))
    sticks = wording.strongest_yardsticks(result, 3)
    for axes, (name, row) in zip(panels, result.sensitivity.iterrows(), strict=True):
        least = min(max(2.5 * row["robustness_value"], 0.05), 0.75)
        reach = [min(max([least, 1.2 * row["robustness_value"], *(1.15 * sticks[side])]), 0.999) for side in sticks]
        # Closer together near 0, where the contours bend most.
        x, y = np.meshgrid(*(most * np.linspace(0, 1, 50) ** 2 for most in reach))
        side, limits = "low" if row["estimate"] >= 0 else "high", bounds(row, strength(x, y))
        # The bound grows without limit in the far corner, so the levels are spaced for the rest of the plot.
        levels = MaxNLocator(7).tick_values(*sorted((row["estimate"], limits[side][-5, -5])))
        contours = axes.contour(x, y, limits[side], levels[levels != 0], colors=PALE, linestyles="solid")
        axes.clabel(contours, fontsize=8, colors=GREY, fmt="%g")
        for key, dashes, text in ((side, "solid", "estimate"), (f"ci_{side}", "dashed", "interval")):
            if limits[key].min() < 0 < limits[key].max():
                axes.contour(x, y, limits[key], [0], colors=RED, linewidths=1.8, linestyles=dashes)
                axes.plot([], [], color=RED, linestyle=dashes, label=f"{text} reaches 0")
        for (covariate, stick), marker in zip(sticks.iterrows(), "D^s", strict=False):
            text = f"as strong as {label(covariate, 26)}"
            axes.plot(*stick, marker, color=BLUE, markersize=5, label=text, clip_on=False, zorder=3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8)
        axes.set(xlabel="Confounder's partial R² with the mediators", ylabel="Partial R² with the outcome")
        axes.set_title(f"Worst-case {label(name)} effect")
    return _flag(figure, result)


def mediators(result: Findings) -> Figure:
    """The two links of the mediators with the strongest evidence."""
    top = wording.ranked_mediators(result, 12)
    figure, (left, right) = canvas(1.1 + 0.22 * len(top), 1, 2)
    named, arms, y = (top["q_value"] <= wording.DISCOVERY_RATE).to_numpy(), wording.arms(result), np.arange(len(top))

    def bars(panel: int, values: np.ndarray, offset: float, height: float, colour: str, text: str = "") -> None:
        axes = (left, right)[panel]
        axes.barh(y + offset, values, height, color=[(colour, 1 if found else 0.3) for found in named])
        axes.plot([], [], "s", color=colour, label=text)

    for arm in arms:
        links, height = top[row_name("treatment_link", result.about["levels"], arm)].to_numpy(), 0.7 / len(arms)
        bars(0, links, (arm - 0.5) * height - 0.35, height, arm_colour(arm), label(result.about["levels"][arm], 18))
    bars(1, top["outcome_link"].to_numpy(), 0, 0.7, BLUE)
    if len(arms) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(arms), 4))
    for axes, names in ((left, [label(name) for name in top.index]), (right, [""] * len(top))):
        axes.axvline(0, color=GREY, linewidth=0.8)
        name_rows(axes, names)
    left.set(title="Link with treatment", xlabel="Shift in the mediator, in SDs")
    right.set(title="Link with the outcome", xlabel="Change in outcome per SD")
    return figure
