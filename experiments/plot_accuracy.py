"""The README's picture: coverage and gross misses by n, from the journal of `benchmark_random.py`.

python experiments/plot_accuracy.py experiments/results/random_all/journal.csv docs/images/accuracy.png
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from random_tables import GROSS, POOLED, figures, in_common, read_journal

STYLES = {
    "default": {"label": "MediEncoder", "color": "#0072B2", "marker": "o"},
    "conventional": {"label": "Conventional regressions", "color": "#E69F00", "marker": "s"},
}


def picture(journal: pd.DataFrame) -> Figure:
    methods = [method for method in STYLES if (journal["method"] == method).any()]
    rows = in_common(journal[journal["effect"].isin(POOLED)], methods)
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    coverage, gross = figure.subplots(1, 2, sharex=True)
    for number, method in enumerate(methods):
        table = pd.DataFrame({n: figures(own) for n, own in rows[rows["method"] == method].groupby("n")}).T
        n = table.index * 1.04**number  # so that the bars don't overlap
        coverage.errorbar(n, table["coverage"], table["coverage_mcse"], capsize=2, clip_on=False, **STYLES[method])
        gross.plot(n, table["gross"], clip_on=False, **STYLES[method] | {"label": None})
    coverage.axhline(0.95, color="grey", linewidth=1, linestyle="--", zorder=0)
    coverage.set_title("95% intervals that cover (± Monte Carlo error)", size=10, pad=10)
    gross.set_title(f"Estimates over {GROSS} standard errors off", size=10, pad=10)
    coverage.set_ylim(0, 1)
    gross.set_ylim(bottom=0)
    sizes = sorted(rows["n"].unique())
    for axes in (coverage, gross):
        axes.set(xscale="log", xlabel="Subjects")
        axes.set_xticks(sizes, [f"{n:,}" for n in sizes])
        axes.minorticks_off()
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    figure.suptitle(f"Indirect and direct effects in {rows['seed'].nunique()} random studies")
    return figure


if __name__ == "__main__":
    picture(read_journal(Path(sys.argv[1]))).savefig(sys.argv[2], dpi=110)
