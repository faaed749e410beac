"""Figures of the learned code."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mediencoder.findings.findings import Findings
from mediencoder.report import wording
from mediencoder.report.methods_of_fit import encoded_blocks
from mediencoder.report.style import (
    BLUE,
    INK,
    ORANGE,
    SERIES,
    arm_colour,
    canvas,
    key_above,
    key_height,
    label,
    more,
    notice,
)

MOST_POINTS, MOST_ROWS, MOST_DIMENSIONS, MOST_PANELS = 400, 5000, 50, 4
_WEIGHTS = ["lambda_1", "lambda_2", "lambda_3"]


def _codes_by_block(result: Findings, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Those rows of the first fold's codes, which are stored side by side."""
    table, sizes = result.codes[0], result.diagnostics["variance_kept"]["code_width"]
    spans = zip(sizes.index, sizes.cumsum() - sizes, sizes.clip(upper=MOST_DIMENSIONS), strict=True)
    wanted = encoded_blocks(result) or list(sizes.index)
    return {name: table.iloc[:, at : at + size].to_numpy()[rows] for name, at, size in spans if name in wanted}


def codes(result: Findings) -> Figure:
    """The first fold's codes by arm, on the two dimensions that differ most between arms."""
    # A fixed sample of the subjects keeps the file small and the same on every drawing.
    generator, levels = np.random.default_rng(0), result.about["levels"]
    rows = generator.permutation(len(result.scores))[:MOST_ROWS]
    arm, blocks = result.scores["arm"].to_numpy()[rows], list(_codes_by_block(result, rows).items())[:MOST_PANELS]
    sides = {"left": 1.6, "right": 1.6} if len(blocks) == 1 else {"left": 0.35, "gap": 0.45}
    keys, heading = [label(name, 70) for name in wording.group_names(result)], label(wording.treatment(result), 76)
    titles, above = [label(wording.name(result, name), 30) for name, _ in blocks], key_height(keys, heading)
    figure, panels = canvas(2.0, (len(blocks) + 1) // 2, min(len(blocks), 2), top=above, title=more(*titles), **sides)
    for axes, title, (_, values) in zip(panels, titles, blocks, strict=False):
        code = pd.DataFrame(values)
        # Indicator columns would pile their points up, so they are shown only for want of others.
        apart = ((code.groupby(arm).mean().std() / code.std()).fillna(0) + 10 * (code.nunique() > 5)).nlargest(2).index
        # Far outliers would squeeze everyone else into a corner, so they are drawn at the edge.
        low, high = np.quantile(values, [0.02, 0.98], axis=0)
        values = values.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        x, y = values[:, apart[0]], values[:, apart[1]] if len(apart) > 1 else generator.random(len(arm))
        for k, (level, text) in enumerate(zip(levels, keys, strict=True)):
            own = np.flatnonzero(arm == level)[: MOST_POINTS // len(levels)]
            paint: dict[str, Any] = {"color": arm_colour(k), "alpha": 0.6, "markeredgewidth": 0, "markersize": 4}
            axes.plot(x[own], y[own], "o", label=text, **paint)
        # A code has no units.
        upright = f"dimension {apart[1] + 1}" if len(apart) > 1 else "spread out at random"
        axes.set(title=title, xlabel=f"dimension {apart[0] + 1}", ylabel=upright, xticks=[], yticks=[])
    for axes in panels[len(blocks) :]:
        axes.set_axis_off()
    key_above(figure, panels[0], heading)
    return figure


def widths(result: Findings) -> Figure:
    """The share of the components' variance that each shape leaves."""
    blocks = list(result.diagnostics["widths"].groupby(level="block", sort=False))
    # Only the first layer's search is recorded.
    first = next(iter(wording.layers(result)), "mediators")
    titles = [label(first if block == "mediators" else block, 30) for block, _ in blocks]
    figure, panels = canvas(1.5, 1, len(blocks), top=key_height(["chosen"]), title=more(*titles))
    for axes, title, (_, table) in zip(panels, titles, blocks, strict=True):
        for decoder, colour in (("additive", BLUE), ("free", ORANGE)):
            own = table[table["decoder"] == decoder]
            axes.plot(own["width"], 100 * own["error"], ".-", color=colour, linewidth=1.2, label=f"{decoder} decoder")
        chosen = table[table["chosen"]]
        axes.plot(
            chosen["width"],
            100 * chosen["error"],
            "o",
            color=INK,
            fillstyle="none",
            markersize=10,
            label="chosen",
            clip_on=False,
        )
        axes.set(title=title, xlabel="Width of the code", ylim=(0, None), xticks=table["width"].unique())
    panels[0].set_ylabel("Variance left, %")
    key_above(figure, panels[0])
    return figure


def lambda_search(result: Findings) -> Figure:
    """Each λ's validation error, relative to the best of its search."""
    # Folds that share a search have the same rows.
    table = result.trials[result.trials["state"] == "complete"].drop_duplicates()
    if not has_lambda_search(result):
        return notice("This fit had no λ to choose.")
    searches = list(table.groupby(level="fold"))
    figure, (axes,) = canvas(1.4, top=key_height(["fold"] * len(searches)) - 0.25 if len(searches) > 1 else 0.15)
    for k, (fold, trials) in enumerate(searches):
        excess, colour = 100 * (trials["criterion"] / trials["criterion"].min() - 1), SERIES[k % len(SERIES)]
        chosen, alignment = trials["chosen"].to_numpy(), trials["lambda_3"].to_numpy()
        axes.plot(alignment, excess, "o", color=colour, markersize=4, label=f"fold {fold}")
        axes.plot(alignment[chosen], excess[chosen], "o", color=colour, fillstyle="none", markersize=10, clip_on=False)
    axes.set(xlabel="Weight of the alignment loss", ylabel="Error above best, %")
    if len(searches) > 1:
        key_above(figure, axes)
    return figure


def has_lambda_search(result: Findings) -> bool:
    """Whether more than one λ was tried to its end."""
    return len(result.diagnostics["lambda_search"][_WEIGHTS].drop_duplicates()) > 1
