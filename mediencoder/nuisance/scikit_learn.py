"""A user's scikit-learn estimator as a nuisance learner. The library is imported only if there is one."""

from typing import Any

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.estimator import Nuisance
from mediencoder.config.parts import instance
from mediencoder.errors import InputError
from mediencoder.nuisance.task import Task
from mediencoder.training.isolation import seeded


def _classifies(task: Task) -> bool:
    return task.kind != "mean" and bool((task.target[task.rows] % 1 == 0).all())


def estimator_for(task: Task, settings: Nuisance) -> Any:
    """The user's estimator for the task, or None. Fitted probabilities as a target need the regressor."""
    if task.inputs.shape[1] == 0:
        return None
    return settings.classifier if _classifies(task) else settings.regressor


def check_estimators(cohort: Cohort, settings: Nuisance) -> None:
    """Refuse an estimator that can't do its job on this study."""
    for key, method in (("regressor", "predict"), ("classifier", "predict_proba")):
        if (part := getattr(settings, key)) is None:
            continue
        model = instance(part)
        if not all(hasattr(model, name) for name in ("fit", "get_params", method)):
            raise InputError(f"nuisance.{key} must be a scikit-learn estimator with fit and {method}; got {model!r}.")
        if cohort.weights is not None and _weight_argument(model) is None:
            raise InputError(
                f"Sampling weights can't be combined with nuisance.{key} {model!r}, whose fit takes no sample_weight. "
                "Choose an estimator that does."
            )


def _weight_argument(model: Any) -> str | None:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(model, Pipeline):
        name, last = model.steps[-1]
        return (inner := _weight_argument(last)) and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(model, "sample_weight") else None


def estimator_fit(cohort: Cohort, task: Task, part: Any) -> np.ndarray:
    """Every subject's prediction from a fresh copy of the estimator."""
    from sklearn.base import clone

    inputs, target = task.inputs, task.target[task.rows]
    if np.ptp(target) == 0:
        return np.full(len(inputs), float(target[0]))
    with seeded(np.random.default_rng(task.seed)):
        model = clone(instance(part))
        extra = {} if cohort.weights is None else {str(_weight_argument(model)): cohort.weights[task.rows]}
        if not _classifies(task):
            fitted = np.ravel(model.fit(inputs[task.rows], target, **extra).predict(inputs)).astype(float)
            return fitted.clip(0, 1) if task.kind == "probability" else fitted
        chances = model.fit(inputs[task.rows], target.astype(int), **extra).predict_proba(inputs).astype(float)
    return chances if task.kind == "arm" else chances[:, 1]
