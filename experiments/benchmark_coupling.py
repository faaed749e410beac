"""Does a cross-factor network correct for noise better than the default's linear map?

    python experiments/benchmark_coupling.py experiments/results/coupling.csv

The default shrinks each mediator code toward a linear map of treatment and the covariates' features. Here a
cross-fitted network g(A, u) also predicts each dimension of the code. Its level and slope join those features, so that
the code is shrunk toward what the network predicts. The studies are those where that should matter most: a small noisy
panel, confounding that is not linear, and an exposure whose step varies between subjects.
"""

import sys
from unittest import mock

import numpy as np
import pandas as pd

from mediencoder import MediEncoder
from mediencoder.estimators import second_stage
from mediencoder.features.terms import standardised
from mediencoder.nuisance.cross_fitting import CrossFitting
from mediencoder.nuisance.learned_features import learned_features

STUDIES, N = 20, 3000


def study(seed: int) -> tuple[dict, dict]:
    rng = np.random.default_rng([5, seed])
    x = rng.normal(size=(N, 5))
    index = np.sin(2 * x[:, 0]) + np.tanh(x[:, 1] * x[:, 2])
    a = 1 * (rng.logistic(size=N) < 0.7 * index)
    factors = 0.8 * (a * (x[:, 3] > 0))[:, None] + 0.4 * index[:, None] + rng.normal(size=(N, 3))
    mediators = factors @ rng.normal(0, 3**-0.5, (3, 90)) + 2 * rng.normal(size=(N, 90))
    outcome = 0.3 * a + 0.5 * factors.sum(1) + index + rng.normal(size=N)
    return {"covariates": x, "treatment": a, "mediators": mediators, "outcome": outcome}, {
        "indirect": 0.6,
        "direct": 0.3,
    }


def with_cross_factor_network(split, outcome, rows, settings, board, measured):
    first, *rest = learned_features(split, outcome, rows, settings, board, measured)
    networks, predictions = CrossFitting(split, rows.weights > 0, settings), first.predictions
    for dimension in standardised(split.codes_of(0)[1].astype(float)).T:
        none = [each[:, :0] for each in first.inputs]
        outputs = networks.outcome(first.inputs, none, [dimension] * len(none))
        predictions = [np.hstack(pair) for pair in zip(predictions, outputs, strict=True)]
    return [first._replace(predictions=predictions), *rest]


def main() -> None:
    rows = []
    for seed in range(STUDIES):
        data, truth = study(seed)
        for method, learn in {"linear map": learned_features, "network": with_cross_factor_network}.items():
            with mock.patch.object(second_stage, "learned_features", learn):
                effects = MediEncoder(seed=seed, workers=1).fit(**data).effects.loc[list(truth)]
            error = effects["estimate"] - list(truth.values())
            covers = error.abs() < effects["ci_high"] - effects["estimate"]
            rows.append(pd.DataFrame({"seed": seed, "method": method, "error": error, "covers": covers}))
    table = pd.concat(rows).reset_index()
    table.to_csv(sys.argv[1], index=False, float_format="%.5g")
    figures = {
        "bias": ("error", "mean"),
        "rmse": ("error", lambda e: np.sqrt(np.mean(e**2))),
        "coverage": ("covers", "mean"),
    }
    print(table.groupby(["method", "effect"]).agg(**figures).round(3).to_string())


if __name__ == "__main__":
    main()
