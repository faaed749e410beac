"""The conventional estimate: its coverage where it is right, the causes given for a gap, and its time on many rows.

python experiments/benchmark_conventional.py experiments/results/conventional.csv [REPLICATIONS]
"""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from mediencoder import MediEncoder
from mediencoder.cohort.cohort import Cohort, FollowUp
from mediencoder.cohort.matrix.block import Block
from mediencoder.inference import conventional
from mediencoder.inference.gaps import STEPS

N, MANY = 1000, 500_000
RIDGES_ALONE = {"workers": 1, "representation": {"method": "none"}, "nuisance": {"ensemble": 0, "trees": False}}
CAUSES = ("none", "dose_bend", "bend", "interaction", "noise")
TRUTH = np.array([0.5, 0.5, 1.0])
"""The indirect, direct and total effects of the study without a cause."""


def study(cause: str, seed: int) -> dict[str, Any]:
    """A linear study, with one thing added that least squares misses."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, 3))
    pull = 0.5 * x[:, 0] + (cause == "bend") * 0.7 * (x[:, 1] ** 2 - 1)
    a = np.exp(0.6 * (pull + rng.normal(size=N))) if cause == "dose_bend" else 1.0 * (rng.random(N) < expit(pull))
    m = a + 0.3 * x[:, 1] + rng.normal(size=N)
    added = {"dose_bend": np.log(a.clip(1e-9)), "bend": 0.5 * x[:, 1] ** 2, "interaction": 0.6 * a * m, "noise": m}
    y = 0.5 * (a + m + x.sum(1)) + added.get(cause, 0) + rng.normal(size=N)
    columns = 0.2 * m[:, None] + rng.normal(size=(N, 60)) if cause == "noise" else np.c_[m, rng.normal(size=(N, 2))]
    return {"covariates": x, "treatment": a, "mediators": columns, "outcome": y}


def causes(replications: int) -> Iterator[tuple[str, str, float]]:
    for cause in CAUSES:
        results = [MediEncoder(**RIDGES_ALONE).fit(**study(cause, seed)) for seed in range(replications)]
        gaps = [result.diagnostics["conventional_gap"].query("beyond_chance") for result in results]
        yield cause, "share with a gap beyond chance", float(np.mean([len(each) > 0 for each in gaps]))
        if cause == "none":
            held = [(each.conventional["ci_low"] < TRUTH) & (each.conventional["ci_high"] > TRUTH) for each in results]
            yield cause, "coverage of the conventional intervals", float(np.mean(held))
        elif found := [each.loc[each["p_value"].idxmin()] for each in gaps if len(each)]:
            largest = [(row[list(STEPS)] / row["gap"]).astype(float).idxmax() for row in found]
            yield cause, "of those, share whose largest step is the cause", largest.count(cause) / len(largest)


def seconds() -> Iterator[tuple[str, str, float]]:
    rng = np.random.default_rng(0)
    a, x, m = rng.integers(0, 2, MANY), rng.normal(size=(MANY, 50)), rng.normal(size=(MANY, 40))
    y = a + x[:, 0] + m[:, 0] + rng.normal(size=MANY)
    follow_up = FollowUp(rng.exponential(np.exp(-0.3 * y)), 1 * (rng.random(MANY) < 0.3), 1.0)
    for name, outcome, times in (("least squares", y, None), ("logistic", 1.0 * (y > 2), None), ("Cox", y, follow_up)):
        cohort = Cohort(np.arange(MANY), a, outcome, Block.of(x), Block.of(m), follow_up=times)
        start = time.process_time()
        design = conventional.Design.of(cohort, x, m, cohort.row_weights)
        conventional.linear(cohort, design, outcome)
        if conventional.ratio_scale(cohort):
            conventional.log_ratios(cohort, design)
        yield name, f"seconds for {MANY:,} rows and 90 columns", time.process_time() - start


def main() -> None:
    rows = [*causes(int(sys.argv[2]) if len(sys.argv) > 2 else 50), *seconds()]
    pd.DataFrame(rows, columns=["study", "measure", "value"]).round(3).to_csv(sys.argv[1], index=False)
    print("| study | measure | value |\n| --- | --- | --- |")
    print("\n".join(f"| {name} | {measure} | {value:.2f} |" for name, measure, value in rows))


if __name__ == "__main__":
    main()
