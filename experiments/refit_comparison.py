"""Refit replications of comparison.yaml: are the journal's numbers this code's, and what do the raw weights cost?

    python experiments/refit_comparison.py --replications 2
    python experiments/refit_comparison.py --replications 50 --methods mediencoder

Each fit adds a row to results/refits.csv, which beside_published.py sums up. Fits that the file holds are skipped, so
delete it to check other code.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from mediencoder import pipeline
from mediencoder.config.loading import read_yaml
from mediencoder.fitted.fit import SplitFit
from mediencoder.inference.effects import effects_table
from mediencoder.inference.records import pairs_of
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.study.journal import JOURNAL, Journal
from mediencoder.simulation.study.plan import Plan, make_plan
from mediencoder.version import code_version

HERE = Path(__file__).parent
REFITS = HERE / "results/refits.csv"
UNIT = ["cell", "method", "replication"]
THETA_10 = pairs_of(2).index((1, 0))


def with_scaled_weights(split: SplitFit, outcome: np.ndarray) -> float:
    """θ(1,0) from the same predictions, with each of its two weights scaled to mean 1."""
    mean, nested = split.predictions.outcome[:, 1], split.predictions.nested[:, THETA_10]
    cross, arm = split.scored.weights.cross[:, THETA_10], split.scored.weights.arm[:, 0]
    return float(nested.mean() + np.average(outcome - mean, weights=cross) + np.average(mean - nested, weights=arm))


def refit(plan: Plan, journal: Journal, cell: str, method: str, replication: int) -> dict[str, float]:
    """`gap` is the largest difference from the journal in any effect's estimate or standard error."""
    seed = plan.seed(cell, replication)
    simulated = simulate(plan.cells[cell].spec, seed)
    cohort = simulated.cohort
    fit = pipeline.run(cohort, plan.methods[method].settings.model_copy(update={"seed": seed}))
    table = effects_table(fit.estimates, cohort.levels, plan.config.confidence)[["estimate", "std_error"]]
    journaled = journal.fits[cell, method, replication]["effects"]
    (split,) = fit.splits
    return {
        "gap": max(np.abs(table.loc[effect] - values[:2]).max() for effect, values in journaled.items()),
        "truth": simulated.truth["theta_10"],
        "estimate": table.loc["theta_10", "estimate"],
        "scaled": with_scaled_weights(split, cohort.outcome),
        "mean_cross_weight": split.scored.weights.cross[:, THETA_10].mean(),
    }


def main() -> None:
    plan = make_plan(read_yaml(HERE / "comparison.yaml"), HERE / "comparison.yaml")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cell", choices=plan.cells, default=next(iter(plan.cells)))
    parser.add_argument("--methods", nargs="+", choices=plan.methods, default=list(plan.methods))
    parser.add_argument("--replications", type=int, default=2)
    asked = parser.parse_args()
    journal = Journal.read(HERE / "results/comparison" / JOURNAL)
    done = set(pd.read_csv(REFITS, index_col=UNIT).index) if REFITS.exists() else set()
    for replication, method in itertools.product(range(asked.replications), asked.methods):
        unit = asked.cell, method, replication
        if unit in journal.fits and unit not in done:
            row = dict(zip(UNIT, unit, strict=True)) | {"code": code_version()} | refit(plan, journal, *unit)
            pd.DataFrame([row]).to_csv(REFITS, mode="a", header=not REFITS.exists(), index=False, float_format="%.5g")
            print(f"{method}, replication {replication}: within {row['gap']:.1g} of the journal", flush=True)


if __name__ == "__main__":
    main()
