"""The curves that a dose and follow-up have."""

import numpy as np
from matplotlib.figure import Figure

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.report import wording
from mediencoder.report.effect_figures import EFFECT_COLOURS, flagged
from mediencoder.report.style import BLUE, GREY, INK, ORANGE, PALE, canvas, key_above, key_height, label


def dose_response(result: Findings) -> Figure:
    """The mean outcome if everyone had each dose, above the doses that were seen."""
    table, about = result.diagnostics["dose_response"], result.about
    figure, (axes,) = canvas(2.2, left=0.85)
    doses, seen = table.index.to_numpy(), result.scores["dose"].to_numpy()
    axes.fill_between(doses, table["ci_low"], table["ci_high"], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(doses, table["estimate"], color=BLUE, linewidth=2)
    if about["outcome_kind"] == "binary":
        axes.set_ylim(max(axes.get_ylim()[0], 0), min(axes.get_ylim()[1], 1))
    counts, edges = np.histogram(seen, 30, (doses[0], doses[-1]))
    axes.stairs(
        0.12 * counts / counts.max(), edges, fill=True, color=PALE, transform=axes.get_xaxis_transform(), zorder=0
    )
    what = wording.measure(result, label(about["outcome"], 30)).removeprefix("the ")
    axes.set(xlabel=label(about["treatment"], 60), title=f"Fitted {what}")
    return flagged(figure, result)


def _slopes_over_time(result: Findings) -> Figure:
    """A risk plus a slope is no risk, so the slopes are drawn apart from the risk as it is."""
    table = result.diagnostics["risk_curves"]
    figure, (left, right) = canvas(2.1, 1, 2, top=key_height(3), gap=0.85)
    times, (seen, direct, whole) = np.r_[0, table.index], (np.r_[0, table[f"theta_{k}"]] for k in ("00", "10", "11"))
    left.plot(times, seen, color=GREY, linewidth=2)
    right.axhline(0, color=PALE, linewidth=0.8)
    for name, values in (("indirect", whole - direct), ("direct", direct - seen), ("total", whole - seen)):
        right.plot(times, values, color=EFFECT_COLOURS[name], linewidth=1.8, label=name)
    left.set(title="Risk at the doses seen", xlabel="Time", xlim=(0, times[-1]))
    right.set(title="Change in risk per unit", xlabel="Time", xlim=(0, times[-1]))
    key_above(figure, right)
    return figure


def risk_curves(result: Findings) -> Figure:
    """The three counterfactual risks up to the horizon, for each arm that is compared."""
    if wording.is_slope(result):
        return flagged(_slopes_over_time(result), result)
    table, levels, arms = result.diagnostics["risk_curves"], result.about["levels"], wording.arms(result)
    figure, panels = canvas(2.3, len(arms))
    times = np.r_[0, table.index]
    for axes, arm in zip(panels, arms, strict=True):
        new, old = (
            ("dose shifted", "doses as seen") if wording.has_dose(result) else (label(levels[k], 14) for k in (arm, 0))
        )
        kept = "as seen" if wording.has_dose(result) else f"as under {old}"
        for name, text, colour, dashes in (
            (row_name("theta_11", levels, arm), new, INK, "solid"),
            (row_name("theta_10", levels, arm), f"{new}, mediators {kept}", ORANGE, "dashed"),
            ("theta_00", old, GREY, "solid"),
        ):
            axes.plot(times, np.r_[0, table[name]], color=colour, linestyle=dashes, linewidth=1.8, label=text)
        axes.legend(loc="upper left", fontsize=8)
        title = f"Risk of {label(result.about['outcome'], 24)}, by {label(result.about['treatment'], 24)}"
        axes.set(title=title, xlabel="Time", xlim=(0, times[-1]), ylim=(0, 1.25 * axes.get_ylim()[1]))
    return flagged(figure, result)
