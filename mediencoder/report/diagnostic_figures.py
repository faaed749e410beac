"""Figures for judging the fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mediencoder.inference.effects import row_name
from mediencoder.report import wording
from mediencoder.report.style import BLUE, GREY, INK, PALE, SERIES, arm_colour, canvas, label, name_rows
from mediencoder.results.findings import Findings

MOST_POINTS = 800


def _arm_legend(figure: Figure, result: Findings, panel: int = 0) -> None:
    handles, levels = figure.axes[panel].get_legend_handles_labels()
    figure.legend(handles, levels, loc="outside right upper", title=label(result.about["treatment"], 18))


def overlap(result: Findings) -> Figure:
    """Both propensities, by arm."""
    levels, arms, edges = result.about["levels"], wording.arms(result), np.linspace(0, 1, 26)
    figure, panels = canvas(2.3 * len(arms), len(arms), 2)
    views = (("propensity", "Given covariates"), ("mediator_propensity", "Given covariates and mediators"))
    for axes, (arm, (column, title)) in zip(panels, ((a, view) for a in arms for view in views), strict=True):
        chances = result.scores[row_name(column, levels, arm)]
        for among, level in enumerate(levels):
            counts = np.histogram(chances[result.scores["arm"] == level], edges)[0]
            colour = arm_colour(among)
            paint: dict[str, Any] = {"facecolor": (colour, 0.25), "edgecolor": colour, "linewidth": 1.2}
            axes.stairs(counts / counts.sum(), edges, fill=True, label=label(level, 18), **paint)
        axes.set(title=title, xlabel=f"Chance of being in arm {label(levels[arm], 20)}", xlim=(0, 1))
    for axes in panels[::2]:
        axes.set_ylabel("Share of the arm")
    _arm_legend(figure, result)
    return figure


def balance(result: Findings) -> Figure:
    """The largest gaps between arms, before and after weighting."""
    table = result.diagnostics["balance"]
    worst = table.iloc[np.argsort(-table.abs().max(axis=1).to_numpy(), kind="stable")]
    shown = worst.groupby(level="block").head(8).sort_index(level="block", sort_remaining=False, kind="stable")
    figure, (axes,) = canvas(1.0 + 0.2 * len(shown))
    y, several = np.arange(len(shown)), len(result.about["levels"]) > 2
    axes.axvspan(-0.1, 0.1, color=PALE, alpha=0.5, linewidth=0)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(y, shown["before"], shown["after"], color=PALE)
    axes.plot(shown["before"], y, "o", color=GREY, markerfacecolor="white", markersize=5, label="before weighting")
    axes.plot(shown["after"], y, "o", color=BLUE, markersize=5, label="after weighting")
    covariates = np.sum(shown.index.get_level_values("block") == "covariates")
    if covariates:
        axes.axhline(covariates - 0.5, color=GREY, linewidth=0.6, linestyle=":")
    name_rows(axes, [label(name) + f" [{label(arm, 14)}]" * several for _, arm, name in shown.index])
    axes.set_xlabel("Difference from the reference arm, in SDs")
    figure.legend(loc="outside right upper")
    return figure


def lambda_search(result: Findings) -> Figure:
    """Each λ's validation error, relative to the best of its fold."""
    table = result.diagnostics["lambda_search"]
    figure, (axes,) = canvas(2.5 if len(table) else 0.6)
    if table.empty:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "This fit had no λ to choose.", ha="center", va="center")
        return figure
    columns = ["lambda_3", "lambda_1", "lambda_2"]
    grid = sorted(set(table[columns].itertuples(index=False, name=None)))
    for k, (fold, trials) in enumerate(table.groupby(level="fold")):
        trials = trials.sort_values(columns)
        x = np.array([grid.index(point) for point in trials[columns].itertuples(index=False, name=None)])
        x = x + 0.08 * (fold - (len(result.codes) + 1) / 2) * 4 / len(result.codes)  # side by side, not on top
        excess = 100 * (trials["criterion"] / trials["criterion"].min() - 1).to_numpy()
        axes.plot(x, excess, ".-", color=SERIES[k % len(SERIES)], linewidth=1, label=f"fold {fold}")
        chosen = trials["chosen"].to_numpy()
        axes.plot(x[chosen], excess[chosen], "o", color=SERIES[k % len(SERIES)], markeredgecolor=INK, markersize=8)
    names, crowded = [f"{b:.3g}, {c:.3g}, {a:.3g}" for a, b, c in grid], len(grid) > 4
    axes.set_xticks(range(len(grid)), names, rotation=90 * crowded, size=7 if crowded else 9)
    axes.set(xlabel="λ: covariates, mediators, alignment", ylabel="Error above best, %", xlim=(-0.5, len(grid) - 0.5))
    figure.legend(loc="outside right upper")
    return figure


def codes(result: Findings) -> Figure:
    """The first fold's codes by arm, on the two coordinates that differ most between arms."""
    table, arm, levels = result.codes[0], result.scores["arm"].to_numpy(), result.about["levels"]
    blocks = {name: table.filter(like=name) for name in ("covariate", "mediator")}
    blocks = {name: code for name, code in blocks.items() if code.shape[1]}
    figure, panels = canvas(2.8, 1, len(blocks))
    # A fixed sample of the subjects keeps the file small and the same on every drawing.
    generator = np.random.default_rng(0)
    shown = generator.permutation(len(arm)) < MOST_POINTS
    for axes, (name, code) in zip(panels, blocks.items(), strict=True):
        # Indicator columns would pile their points up, so they are shown only for want of others.
        apart = ((code.groupby(arm).mean().std() / code.std()).fillna(0) + 10 * (code.nunique() > 5)).nlargest(2).index
        x = code[apart[0]].to_numpy()
        y = code[apart[1]].to_numpy() if len(apart) > 1 else generator.random(len(arm))
        for k, level in enumerate(levels):
            rows = shown & (arm == level)
            paint: dict[str, Any] = {"color": arm_colour(k), "alpha": 0.55, "markeredgewidth": 0, "markersize": 4}
            axes.plot(x[rows], y[rows], "o", label=label(level, 18), **paint)
        axes.set(title=f"{name.capitalize()} code", xlabel=f"coordinate {apart[0].rpartition('_')[2]}")
        if len(apart) > 1:
            axes.set_ylabel(f"coordinate {apart[1].rpartition('_')[2]}")
        else:
            axes.set(yticks=[], ylabel="spread out at random")
    _arm_legend(figure, result)
    return figure
