"""Boosted trees, which follow the thresholds that a smooth network blurs."""

from collections.abc import Sequence

import lightgbm
import numpy as np

from mediencoder.config.constants import BOOSTING, LEAVES

MOST_ROUNDS, PATIENCE = 500, 10
MOST_ROWS = 100_000


def boosted(
    inputs: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    train: np.ndarray,
    validate: np.ndarray,
    leaves: Sequence[int] = LEAVES,
) -> np.ndarray:
    """Every row's prediction by LightGBM, from the rows `train`. Those in `validate` stop it and choose its size."""
    if not inputs.size:
        return np.zeros(len(inputs))
    train, validate = (rows[:: len(rows) // MOST_ROWS + 1] for rows in (train, validate))
    options = {**BOOSTING, "objective": "l2", "verbose": -1, "num_threads": 1, "force_col_wise": True}
    data = lightgbm.Dataset(inputs[train], target[train], weight=weights[train], params=options)
    held = data.create_valid(inputs[validate], target[validate], weight=weights[validate])
    models = []
    for count in leaves:
        stop = lightgbm.early_stopping(PATIENCE, verbose=False)
        models.append(lightgbm.train(options | {"num_leaves": count}, data, MOST_ROUNDS, [held], callbacks=[stop]))
    best = min(models, key=lambda model: model.best_score["valid_0"]["l2"])
    return np.asarray(best.predict(inputs, num_threads=1))
