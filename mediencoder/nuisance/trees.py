"""Boosted trees, which follow the thresholds that a smooth network blurs."""

import lightgbm
import numpy as np

from mediencoder.config.constants import BOOSTING

MOST_ROUNDS, PATIENCE = 500, 10
MOST_ROWS = 100_000


def boosted(
    inputs: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    train: np.ndarray,
    validate: np.ndarray,
    **changes: float,
) -> np.ndarray:
    """Every row's prediction by LightGBM, from the rows `train`, stopped once it gains nothing on `validate`."""
    if not inputs.size:
        return np.zeros(len(inputs))
    train, validate = (rows[:: len(rows) // MOST_ROWS + 1] for rows in (train, validate))
    options = {**BOOSTING, **changes, "objective": "l2", "verbose": -1, "num_threads": 1, "force_col_wise": True}
    data = lightgbm.Dataset(inputs[train], target[train], weight=weights[train], params=options)
    held = data.create_valid(inputs[validate], target[validate], weight=weights[validate])
    stop = lightgbm.early_stopping(PATIENCE, verbose=False)
    model = lightgbm.train(options, data, MOST_ROUNDS, [held], callbacks=[stop])
    return np.asarray(model.predict(inputs, num_threads=1))
