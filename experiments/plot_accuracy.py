"""The README's picture of the accuracy study.

python experiments/plot_accuracy.py experiments/results/accuracy/table.csv docs/images/accuracy.png
"""

import sys

import pandas as pd
from matplotlib.figure import Figure

STYLES = {"default": {"color": "#0072B2", "marker": "o"}, "pca_ridge": {"color": "#E69F00", "marker": "s"}}


def main() -> None:
    table = pd.read_csv(sys.argv[1], keep_default_na=False, na_values=[""]).query("effect == 'indirect'")
    table["cell"] = table["design"] + ", n = " + table["n"].astype(str)
    figure = Figure(figsize=(8.5, 6), layout="constrained")
    error, coverage = figure.subplots(1, 2, sharey=True)
    for method, style in STYLES.items():
        rows = table[table["method"] == method]
        error.scatter(rows["rmse_ratio"], rows["cell"], label=method, zorder=3, alpha=0.85, **style)
        coverage.scatter(rows["coverage"], rows["cell"], zorder=3, alpha=0.85, **style)
    error.set(xscale="log", xlabel="RMSE over the oracle's")
    error.set_xticks([1, 2, 4, 8], ["1", "2", "4", "8"])
    error.minorticks_off()
    error.invert_yaxis()
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    coverage.set(xlabel="Coverage of the 95% interval", xlim=(-0.03, 1.03))
    for axes, goal in ((error, 1), (coverage, 0.95)):
        axes.axvline(goal, color="grey", linewidth=1)
        axes.grid(axis="y", color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("The indirect effect in simulation")
    figure.savefig(sys.argv[2], dpi=110)


if __name__ == "__main__":
    main()
