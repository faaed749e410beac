"""Held-out predictions without the part of their noise that calibration would only have to undo.

Calibration refits, on all rows, whatever is linear in its features. In that span the folds' models differ by chance,
and each subject would carry its own fold's luck. So there the folds are averaged, and only the rest stays held out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from mediencoder.inference.records import Predictions, held_out


def steadied(by_fold: Sequence[Predictions], fold: np.ndarray, before: np.ndarray, both: np.ndarray) -> Predictions:
    """`before` and `both` are the features of the covariates, and of covariates and mediators, with an intercept."""

    def steady(values: np.ndarray, features: np.ndarray) -> np.ndarray:
        gram = features.T @ features + np.eye(features.shape[1])
        values = values - features @ np.linalg.solve(gram, features.T @ (values - values.mean(0)))
        return values[fold, np.arange(len(fold))]

    def chances(values: np.ndarray, features: np.ndarray) -> np.ndarray:
        return softmax(steady(np.log(values), features), axis=1).clip(values.min())

    return Predictions(
        propensity=chances(np.array([each.propensity for each in by_fold]), before),
        mediator_propensity=chances(np.array([each.mediator_propensity for each in by_fold]), both),
        outcome=steady(np.array([each.outcome for each in by_fold]), both),
        nested=steady(np.array([each.nested for each in by_fold]), before),
        response=held_out(by_fold, fold).response,
    )
