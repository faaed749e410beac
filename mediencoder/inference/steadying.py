"""Held-out predictions without the part of their noise that calibration would only have to undo.

Calibration refits, on all rows, whatever is linear in its features. In that span the folds' models differ by chance,
and each subject would carry its own fold's luck. So there the folds are averaged, and only the rest stays held out.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit, softmax

from mediencoder.inference.records import Predictions, held_out

EDGE = 1e-4


def steadied(
    by_fold: Sequence[Predictions], fold: np.ndarray, before: np.ndarray, both: np.ndarray, binary: bool
) -> Predictions:
    """`before` and `both` are the features of the covariates, and of covariates and mediators, with an intercept."""

    def steady(name: str, features: np.ndarray, link: np.ufunc | None) -> np.ndarray:
        values = np.array([getattr(each, name) for each in by_fold])
        values = values if link is None else link(values.clip(EDGE, 1 - EDGE))
        gram = features.T @ features + np.eye(features.shape[1])
        values = values - features @ np.linalg.solve(gram, features.T @ (values - values.mean(0)))
        return values[fold, np.arange(len(fold))]

    def chances(name: str, features: np.ndarray) -> np.ndarray:
        least = min(getattr(each, name).min() for each in by_fold)
        return softmax(steady(name, features, np.log), axis=1).clip(least)

    def means(name: str, features: np.ndarray) -> np.ndarray:
        return expit(steady(name, features, logit)) if binary else steady(name, features, None)

    return Predictions(
        propensity=chances("propensity", before),
        mediator_propensity=chances("mediator_propensity", both),
        outcome=means("outcome", both),
        nested=means("nested", before),
        response=held_out(by_fold, fold).response,
    )
