"""The curves that a dose and follow-up have."""

import numpy as np
from matplotlib.figure import Figure

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.report import wording
from mediencoder.report.effect_figures import EFFECT_COLOURS, flagged
from mediencoder.report.style import (
    BLUE,
    GREY,
    INK,
    LINE,
    ORANGE,
    PALE,
    canvas,
    key_above,
    key_height,
    label,
    lines,
    more,
)


def dose_response(result: Findings) -> Figure:
    """The mean outcome if everyone had each dose, above the doses that were seen."""
    table, about = result.diagnostics["dose_response"], result.about
    title = label(f"Fitted {wording.measure(result).removeprefix('the ')}", 64)
    scale = label(wording.as_analysed(result, "treatment"), 68)
    figure, (axes,) = canvas(2.2, left=0.85, below=0.5 + more(scale), title=more(title))
    doses, seen = table.index.to_numpy(), result.scores["dose"].to_numpy()
    axes.fill_between(doses, table["ci_low"], table["ci_high"], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(doses, table["estimate"], color=BLUE, linewidth=2)
    if about["outcome_kind"] == "binary":
        axes.set_ylim(max(axes.get_ylim()[0], 0), min(axes.get_ylim()[1], 1))
    counts, edges = np.histogram(seen, 30, (doses[0], doses[-1]))
    axes.stairs(
        0.12 * counts / counts.max(), edges, fill=True, color=PALE, transform=axes.get_xaxis_transform(), zorder=0
    )
    axes.set(xlabel=scale, title=title)
    return flagged(figure, result)


def _slopes_over_time(result: Findings) -> Figure:
    """A risk plus a slope is no risk, so the slopes are drawn apart from the risk as it is."""
    table = result.diagnostics["risk_curves"]
    scale, origin = label(wording.time_label(result) or "Time", 30), wording.origin(result)
    titles = [
        label(f"Risk of {wording.outcome(result)} at the doses seen", 30),
        label(f"Change in risk {wording.change(result)}", 28),
    ]
    above = key_height(list(EFFECT_COLOURS))
    figure, (left, right) = canvas(2.1, 1, 2, top=above, gap=0.85, below=0.5 + more(scale), title=more(*titles))
    times, (seen, direct, whole) = (
        np.r_[origin, table.index],
        (np.r_[0, table[f"theta_{k}"]] for k in ("00", "10", "11")),
    )
    left.plot(times, seen, color=GREY, linewidth=2)
    right.axhline(0, color=PALE, linewidth=0.8)
    for name, values in (("indirect", whole - direct), ("direct", direct - seen), ("total", whole - seen)):
        right.plot(times, values, color=EFFECT_COLOURS[name], linewidth=1.8, label=name)
    left.set(title=titles[0], xlabel=scale, xlim=(origin, times[-1]))
    right.set(title=titles[1], xlabel=scale, xlim=(origin, times[-1]))
    key_above(figure, right)
    return figure


def _worlds(result: Findings, arm: int) -> list[str]:
    """What the three curves are called."""
    if wording.has_dose(result):
        return ["dose shifted", "dose shifted, mediators as seen", "doses as seen"]
    new, old = (result.about["levels"][k] for k in (arm, 0))
    return [label(text, 68) for text in (new, f"{new}, mediators as under {old}", old)]


def risk_curves(result: Findings) -> Figure:
    """The three counterfactual risks up to the horizon, for each arm that is compared."""
    if wording.is_slope(result):
        return flagged(_slopes_over_time(result), result)
    table, levels, arms = result.diagnostics["risk_curves"], result.about["levels"], wording.arms(result)
    scale, origin = label(wording.time_label(result) or "Time", 68), wording.origin(result)
    title = label(f"Risk of {wording.outcome(result)}, by {wording.treatment(result)}", 66)
    times, keys = np.r_[origin, table.index], [_worlds(result, arm) for arm in arms]
    room = max(LINE * sum(map(lines, own)) for own in keys)
    figure, panels = canvas(1.85 + room, len(arms), below=0.5 + more(scale), title=more(title))
    for axes, arm, own in zip(panels, arms, keys, strict=True):
        names = row_name("theta_11", levels, arm), row_name("theta_10", levels, arm), "theta_00"
        for name, text, colour, dashes in zip(names, own, (INK, ORANGE, GREY), ("-", "--", "-"), strict=True):
            axes.plot(times, np.r_[0, table[name]], color=colour, linestyle=dashes, linewidth=1.8, label=text)
        axes.legend(loc="upper left", fontsize=8)
        axes.set(title=title, xlabel=scale, xlim=(origin, times[-1]), ylim=(0, (1 + room / 1.85) * axes.get_ylim()[1]))
    return flagged(figure, result)
