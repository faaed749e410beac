"""The default recipe on three designs that played no part in building it. Keep it so: don't tune on them.

python experiments/benchmark_unseen.py experiments/results/unseen.csv
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

from mediencoder import MediEncoder
from mediencoder.execution.executors import execute

REPLICATIONS = 50
POPULATION = 100_000
Study = tuple[dict[str, np.ndarray], dict[str, float]]


def _truth(outcome: Callable[[int, int], np.ndarray]) -> dict[str, float]:
    """From the mean outcome of a large population under treatment a, with the mediators of treatment b."""
    treated, crossed, untreated = (float(outcome(a, b).mean()) for a, b in ((1, 1), (1, 0), (0, 0)))
    return {"indirect": treated - crossed, "direct": crossed - untreated}


def regions(rng: np.random.Generator, n: int = 500, count: int = 300, sites: int = 10) -> Study:
    """Methylation as beta values, in correlated regions over a mix of cell types. Three regions act. Heavy tails."""
    age, smokes = rng.uniform(-1.7, 1.7, n), rng.random(n) < 0.3
    treatment = (rng.random(n) < expit(0.6 * age + 0.8 * smokes - 0.9)) * 1.0
    cells = np.array([rng.dirichlet(np.exp([2 + 0.3 * each, 1.5, 1, 1 - 0.3 * each])) for each in age])
    level = rng.standard_normal((n, count))
    level[:, :3] += 0.5 * treatment[:, None] + 0.3 * smokes[:, None]
    logits = 0.5 * np.repeat(level, sites, 1) + cells @ rng.normal(0, 1, (4, count * sites))
    betas = expit(logits + rng.normal(0, 1, count * sites) + 0.2 * rng.standard_normal(logits.shape))
    outcome = 0.4 * treatment + 0.35 * level[:, :3].sum(1) + 0.5 * age**2 + smokes + 0.7 * rng.standard_t(4, n)
    data = {"covariates": np.c_[age, smokes], "treatment": treatment, "mediators": betas, "outcome": outcome}
    return data, {"indirect": 3 * 0.5 * 0.35, "direct": 0.4}


def guilds(rng: np.random.Generator, n: int = 700, taxa: int = 250) -> Study:
    """Overdispersed counts of taxa in six guilds, half of them 0. One guild raises the risk of a binary outcome."""
    diet, own = rng.standard_normal((POPULATION, 3)), rng.standard_normal((POPULATION, 6))

    def guild(arm: np.ndarray | int) -> np.ndarray:
        return own[:, 0] + 0.4 * diet[:, 0] + 0.7 * arm

    def risk(arm: np.ndarray | int, mediated: np.ndarray | int) -> np.ndarray:
        return expit(-1.2 + 0.4 * arm + 0.9 * guild(mediated) + 0.5 * diet[:, 0] - 0.4 * np.abs(diet[:, 1]))

    treatment = (rng.random(POPULATION) < expit(0.7 * diet[:, 0] - 0.5 * np.abs(diet[:, 1]))) * 1.0
    levels = np.c_[guild(treatment), own[:, 1:]][:n, np.arange(taxa) % 6]
    counts = rng.poisson(np.exp(levels + rng.normal(0.3, 1.5, taxa)) * rng.gamma(1.5, 1 / 1.5, (n, taxa)))
    outcome = (rng.random(POPULATION) < risk(treatment, treatment)) * 1.0
    data = {"covariates": diet[:n], "treatment": treatment[:n], "mediators": np.log1p(counts), "outcome": outcome[:n]}
    return data, _truth(risk)


def registry(rng: np.random.Generator, n: int = 1500) -> Study:
    """Thirty skewed or binary covariates and 25 correlated assays, with a threshold, an interaction, uneven noise."""
    covariates = np.c_[rng.lognormal(0, 0.6, (POPULATION, 10)), rng.random((POPULATION, 20)) < 0.25]
    frail = (covariates[:, 0] > 1.5) + covariates[:, 10] * covariates[:, 1] / 2
    own = 0.6 * rng.standard_normal((POPULATION, 1)) + 0.8 * rng.standard_normal((POPULATION, 25))

    def assays(arm: np.ndarray | int) -> np.ndarray:
        return own + 0.3 * frail[:, None] + np.reshape(arm, (-1, 1)) * np.r_[0.5, 0.4, 0.3, np.zeros(22)]

    def mean(arm: np.ndarray | int, mediated: np.ndarray | int) -> np.ndarray:
        m = assays(mediated)
        return frail + 0.3 * arm + (0.3 + 0.3 * arm) * m[:, 0] + np.maximum(m[:, 1], 0) + 0.3 * covariates[:, 11]

    treatment = (rng.random(POPULATION) < expit(frail + 0.5 * covariates[:, 11] - 1.5)) * 1.0
    outcome = mean(treatment, treatment) + (0.6 + 0.5 * treatment) * rng.standard_normal(POPULATION)
    data = {"covariates": covariates, "treatment": treatment, "mediators": assays(treatment), "outcome": outcome}
    return {name: values[:n] for name, values in data.items()}, _truth(mean)


DESIGNS = {design.__name__: design for design in (regions, guilds, registry)}


def _fit(unit: tuple[str, int]) -> list[tuple]:
    name, seed = unit
    data, truth = DESIGNS[name](np.random.default_rng([7, seed]))
    effects = MediEncoder(seed=seed, workers=1).fit(**data).effects
    rows = ((effect, effects.loc[effect], true) for effect, true in truth.items())
    return [(name, e, true, r.estimate - true, r.std_error, r.ci_low < true < r.ci_high) for e, r, true in rows]


def main() -> None:
    units = {(name, seed): (name, seed) for name in DESIGNS for seed in range(REPLICATIONS)}
    rows = [row for _, found in sorted(execute(_fit, units, None)) for row in found]
    fits = pd.DataFrame(rows, columns=["design", "effect", "truth", "bias", "mean_std_error", "coverage"])
    table = fits.assign(rmse=fits["bias"] ** 2).groupby(["design", "effect"], sort=False).mean()
    table = table.assign(rmse=np.sqrt(table["rmse"]), replications=REPLICATIONS).round(4)
    print(table.to_string())
    table.to_csv(sys.argv[1])


if __name__ == "__main__":
    main()
