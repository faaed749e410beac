"""A study's figures: error and coverage against n, and how normal the errors are."""

import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter
from scipy.stats import norm

from mediencoder.execution.files import atomic_path
from mediencoder.simulation.study.performance import Summary
from mediencoder.wording.text import printable

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "mediencoder",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_MOST_EFFECTS = 4


def write_plots(summary: Summary, confidence: float, folder: Path) -> None:
    """Draw one figure against n for each design, and one of normality for each cell."""
    colours = {method: f"C{number % 10}" for number, method in enumerate(summary.table["method"].unique())}
    figures = {}
    with matplotlib.rc_context(_STYLE):
        for (design, p, q), rows in summary.table.dropna(subset="rmse").groupby(["design", "p", "q"], sort=False):
            title, stem = printable(f"{design}, p = {p}, q = {q}"), re.sub(r"[^\w-]+", "_", f"{design}-p{p}-q{q}")
            figures[stem] = _against_n(rows, title, confidence, colours)
            own = summary.estimates[(summary.estimates[["design", "p", "q"]] == (design, p, q)).all(axis=1)]
            for n, errors in own[own["effect"] == rows["effect"].iloc[0]].groupby("n"):
                figures[f"{stem}-n{n}-normality"] = _normality(errors, f"{title}, n = {n}", colours)
        for stem, figure in figures.items():
            with atomic_path(folder / f"{stem}.svg") as partial:
                figure.savefig(partial, metadata={"Date": None, "Creator": None})


def _against_n(rows: pd.DataFrame, title: str, confidence: float, colours: dict[str, str]) -> Figure:
    effects = rows["effect"].unique()[:_MOST_EFFECTS]
    figure = Figure((2.6 * len(effects) + 2, 5), layout="constrained")
    grid = figure.subplots(2, len(effects), sharex=True, sharey="row", squeeze=False)
    for effect, (top, bottom) in zip(effects, grid.T, strict=True):
        own = rows[rows["effect"] == effect].sort_values("n", kind="stable")
        for number, (method, line) in enumerate(own.groupby("method", sort=False)):
            n = line["n"] * 1.015 ** (number - (own["method"].nunique() - 1) / 2)  # so that error bars don't overlap
            for axes, column in ((top, "rmse"), (bottom, "coverage")):
                style = {"color": colours[method], "label": printable(method), "marker": "o", "markersize": 3}
                axes.errorbar(n, line[column], line[f"{column}_mcse"].fillna(0), linewidth=1, **style)
        oracle = own.groupby("n")["oracle_rmse"].first()
        top.plot(oracle.index, oracle, "k_--", linewidth=1, markersize=12, label="oracle")
        top.set(title=effect, xscale="log", yscale="log")
        bottom.axhline(confidence, color="grey", linewidth=0.8, linestyle=":")
        bottom.set_xticks(oracle.index, map(str, oracle.index), rotation=45 if len(oracle) > 4 else 0)
        bottom.set(xlabel="n", xlim=(oracle.index.min() / 1.25, oracle.index.max() * 1.25))
        bottom.xaxis.set_minor_locator(NullLocator())
    low, high = grid[0, 0].get_ylim()
    ticks = np.outer(10.0 ** np.arange(-4, 5), [1, 2, 5] if high > 20 * low else [1, 1.5, 2, 3, 4, 5, 7]).ravel()
    grid[0, 0].set(ylabel="RMSE", yticks=ticks[(ticks >= low) & (ticks <= high)])
    grid[0, 0].yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_locator=NullLocator())
    grid[1, 0].set_ylabel("coverage")
    figure.suptitle(f"{title} (bars: one Monte Carlo error)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _normality(estimates: pd.DataFrame, title: str, colours: dict[str, str]) -> Figure:
    methods = estimates.groupby("method", sort=False)
    figure = Figure((max(2.3 * len(methods), 4.5), 5), layout="constrained")
    grid = figure.subplots(2, len(methods), squeeze=False)
    for (method, rows), (top, bottom) in zip(methods, grid.T, strict=True):
        errors = np.sort((np.sqrt(rows["n"].astype(float)) * rows["error"]).dropna())
        top.hist(errors, int(np.clip(np.sqrt(len(errors)) + 2, 3, 30)), density=True, color=colours[method], alpha=0.6)
        quantiles = norm.ppf((np.arange(len(errors)) + 0.5) / len(errors))
        bottom.plot(quantiles, errors, ".", color=colours[method], markersize=4)
        if (spread := errors.std()) > 0:
            span = errors.mean() + spread * np.linspace(-3.5, 3.5, 50)
            top.plot(span, norm.pdf(span, errors.mean(), spread), "k", linewidth=1)
            bottom.axline((0, errors.mean()), slope=spread, color="k", linewidth=1)
        top.axvline(0, color="grey", linewidth=0.8, linestyle=":")
        top.set(title=printable(method), xlabel="√n · (estimate − truth)", yticks=[])
        bottom.set_xlabel("normal quantile")
    grid[0, 0].set_ylabel("density")
    grid[1, 0].set_ylabel("√n · (estimate − truth)")
    figure.suptitle(f"{title}: {estimates['effect'].iloc[0]}")
    return figure
