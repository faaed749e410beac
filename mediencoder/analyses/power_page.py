"""A power calculation as text and as a report."""

import functools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from mediencoder.analyses import power_curve
from mediencoder.analyses.page import Page
from mediencoder.report.cells import Table
from mediencoder.report.style import BLUE, GREY, ORANGE, canvas
from mediencoder.report.summary import WIDTH, text_table
from mediencoder.wording.text import number, printable

if TYPE_CHECKING:
    from mediencoder.analyses.power_runs import Power

_ADVICE = (
    "Power depends on these assumptions far more than on the Monte Carlo error. It is highest where a shared factor "
    "carries the effect and the two links are equal. A small pilot can't tell how the effect splits, or see single "
    "columns: try `split` at 0.25 and 4, and `carriers` at 5, and plan for the case that you believe."
)


def _effect(result: "Power") -> str:
    truth = result.studies["truth"].abs()
    return f"an indirect effect of size {number(truth.mean())}" + " on average" * bool(
        truth.std() > 0.01 * truth.mean()
    )


def _answer(result: "Power") -> str:
    row, largest = result.sample_size.iloc[0], max(result._margins)
    if not result.studies["truth"].abs().max() > 1e-12:
        return "There is no true effect, so each power below is a rate of false alarms."
    goal = f"{row['power']:.0%} power to detect {_effect(result)}"
    if row["extrapolated"] and row["n"] < largest:
        return f"Fewer than {min(result._margins):,} subjects give {goal}."
    if row["extrapolated"]:
        guess = (
            f" A rough extrapolation gives {float(format(row['n'], '.2g')):,.0f}." if np.isfinite(row["n_high"]) else ""
        )
        return f"More than {largest:,} subjects are needed for {goal}.{guess} Simulate larger sizes."
    upper = f"to {row['n_high']:,.0f}" if np.isfinite(row["n_high"]) else "or more"
    return f"About {row['n']:,.0f} subjects give {goal}. The Monte Carlo error allows {row['n_low']:,.0f} {upper}."


def _cautions(result: "Power") -> Iterator[str]:
    studies = result.studies
    if len(errors := studies["error"][studies["error"] != ""]):
        yield f"{len(errors):,} studies could not be fitted, and count as finding nothing. The first: {errors.iloc[0]}"
    for n, own in studies.dropna(subset="estimate").groupby("n"):
        held = ((own["ci_low"] <= own["truth"]) & (own["truth"] <= own["ci_high"])).mean()
        if held < result._confidence - 0.05 - 3 * np.sqrt(result._confidence * (1 - result._confidence) / len(own)):
            yield f"With {n:,} subjects, only {held:.0%} of the intervals held the true effect: expect some bias."


def _table(result: "Power") -> Table:
    asked, rows = set(result.table["n"]), []
    for row in power_curve.power_table(result._margins).to_dict("records"):
        size, limits = (
            f"{row['n']:,}" + " *" * (row["n"] not in asked),
            f"{row['power_low']:.2f} to {row['power_high']:.2f}",
        )
        rows.append([size, f"{row['power']:.2f}", f"{row['power_mcse']:.3f}", limits, f"{row['replications']:,}"])
    note = (
        f"Power is the share of simulated studies whose {100 * result._confidence:g}% interval for the indirect effect "
        "excludes 0 on the side of the truth." + " * Added to find the number of subjects." * (len(rows) > len(asked))
    )
    return Table("Power", ["Subjects", "Power", "Monte Carlo error", "95% interval", "Studies"], rows, note=note)


def _assumptions(result: "Power") -> Table:
    return Table("Assumptions", ["Of", "Assumed"], [list(item) for item in result.assumptions.items()], 2)


def _figure(result: "Power") -> Figure:
    figure, (axes,) = canvas(2.8, top=0.15)
    table, needed = power_curve.power_table(result._margins), result.sample_size.iloc[0]
    if len(table) > 1 and result.studies["truth"].abs().max() > 1e-12:
        axes.plot(power_curve.curve(result._margins, result._confidence), color=BLUE, linewidth=1.2)
    sizes, shares = table[["n", "power"]].to_numpy().T
    reach = [table["power"] - table["power_low"], table["power_high"] - table["power"]]
    axes.errorbar(sizes, shares, np.array(reach), fmt="o", color=BLUE, markersize=4.5, linewidth=1, clip_on=False)
    axes.axhline(needed["power"], color=GREY, linewidth=0.7, linestyle="--")
    if not needed["extrapolated"]:
        axes.axvline(needed["n"], color=ORANGE, linewidth=1)
        axes.axvspan(
            needed["n_low"], min(needed["n_high"], 2 * table["n"].max()), color=ORANGE, alpha=0.15, linewidth=0
        )
    axes.set(xscale="log", ylim=(0, 1.02), xlabel="Subjects", ylabel="Power", yticks=np.linspace(0, 1, 6))
    ticks = [int(table["n"].iloc[0])]
    for n in table["n"]:
        ticks += [n] * bool(np.log(n / ticks[-1]) > 0.09 * np.ptp(np.log(axes.get_xlim())))
    axes.set_xticks(ticks, [f"{n:,}" for n in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


def summary(result: "Power") -> str:
    """Plain text with no control characters but line ends."""

    def wrapped(text: str) -> str:
        return textwrap.fill(printable(text), WIDTH, subsequent_indent="    " * text.startswith(" "))

    assumed = "\n".join(["Assumptions", *(wrapped(f"  {key}: {text}") for key, text in result.assumptions.items())])
    warnings = [wrapped(f"Warning: {text}") for text in _cautions(result)]
    return "\n\n".join([wrapped(_answer(result)), *warnings, text_table(_table(result)), assumed, wrapped(_ADVICE)])


def write_power_page(result: "Power", folder: Path) -> None:
    page = Page(folder, f"Power to detect {_effect(result)}", "power")
    page.text(_answer(result), "answer")
    for caution in _cautions(result):
        page.text(caution, "warning")
    caption = "Power by the number of subjects, with 95% Monte Carlo intervals. The dashed line is the power aimed at."
    caption += " The orange band is where it is reached." * (not result.sample_size["extrapolated"].iloc[0])
    page.figure("power", functools.partial(_figure, result), caption)
    page.table("power", _table(result))
    page.heading("What was assumed")
    page.table("assumptions", _assumptions(result))
    page.text(_ADVICE.replace("`", ""))
    page.heading("Methods")
    page.text(
        f"We found power by simulating {len(result.studies):,} studies under the assumptions above, with no unmeasured "
        "confounding, and analysing each with MediEncoder as planned. A study counted as a success if its two-sided "
        f"{100 * result._confidence:g}% interval for the indirect effect excluded 0 in the true direction. The number "
        "of subjects was interpolated between the simulated sizes, and its Monte Carlo error found by resampling them."
    )
    page.write()
