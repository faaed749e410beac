"""Arms of a treatment: every nuisance function of every fold."""

from collections.abc import Sequence

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import Fold
from mediencoder.inference.records import Predictions, pairs_of
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.penalised import penalised_fit
from mediencoder.nuisance.task import Features, Kind, Task
from mediencoder.representation.inputs import Inputs


def _outcome_kind(cohort: Cohort) -> Kind:
    return "probability" if cohort.binary_outcome else "mean"


def fit_nuisances(
    inputs: Inputs, folds: Sequence[Fold], features: Sequence[tuple[Features, Features]], split: int, learner: Learner
) -> list[Predictions]:
    """Each fold's predictions for every subject.

    `features` holds, per fold, those of the covariates and those of covariates and mediators.
    """
    cohort, clip = inputs.cohort, inputs.settings.nuisance.clip
    arms, pairs, kind = range(len(cohort.levels)), pairs_of(len(cohort.levels)), _outcome_kind(cohort)
    complete, indicators = bool(cohort.observed.all()), inputs.cohort.exposure
    tasks: dict[tuple[int, str], Task] = {}
    fits: dict[tuple[int, str], np.ndarray] = {}

    def add(
        k: int,
        name: str,
        kind: Kind,
        given: Features,
        target: np.ndarray,
        among: np.ndarray | None = None,
        offset: np.ndarray | None = None,
    ) -> None:
        rows = folds[k].fit if among is None else folds[k].fit[among[folds[k].fit]]
        tasks[k, name] = Task(f"fold_{k + 1}/{name}", kind, given, target, rows, inputs.seed(name, split, k), offset)

    def fit_added() -> None:
        for (key, task), values in zip(tasks.items(), learner.fit([*tasks.values()]), strict=True):
            bounded = inputs.settings.nuisance.linear and task.kind == "mean"
            fits[key] = _within_range(values, task.target[task.rows]) if bounded else values
        tasks.clear()

    for k, (before, both) in enumerate(features):
        add(k, "propensity", "arm", before, cohort.treatment)
        add(k, "mediator_propensity", "arm", both, cohort.treatment)
        common = _common_fit(inputs, both, folds[k].fit)
        for a in arms:
            add(k, f"outcome_{a}", kind, both, cohort.outcome, (cohort.treatment == a) & cohort.observed, common)
        if complete:
            common = _common_fit(inputs, before, folds[k].fit)
            for a in arms:
                add(k, f"nested_{a}_{a}", kind, before, cohort.outcome, cohort.treatment == a, common)
        if not complete:
            add(k, "response", "probability", both.beside(Features.of(indicators, indicators)), 1.0 * cohort.observed)
    fit_added()
    # With outcomes missing, response may depend on the mediators, so an arm regression too must go through them.
    for k, (before, _) in enumerate(features):
        for a, b in pairs:
            if a != b or not complete:
                add(k, f"nested_{a}_{b}", kind, before, fits[k, f"outcome_{a}"], cohort.treatment == b)
    fit_added()

    return [
        Predictions(
            propensity=fits[k, "propensity"].clip(clip, 1 - clip),
            mediator_propensity=fits[k, "mediator_propensity"].clip(clip, 1 - clip),
            outcome=np.column_stack([fits[k, f"outcome_{a}"] for a in arms]),
            nested=np.column_stack([fits[k, f"nested_{a}_{b}"] for a, b in pairs]),
            response=np.ones(cohort.n) if complete else fits[k, "response"].clip(clip, 1),
        )
        for k in range(len(folds))
    ]


def _common_fit(inputs: Inputs, features: Features, rows: np.ndarray) -> np.ndarray | None:
    """The penalised fit of the outcome on all arms at once. Each arm's own fit then needs only its differences."""
    if not inputs.settings.nuisance.linear:
        return None
    cohort, arms = inputs.cohort, inputs.cohort.exposure
    features, rows = features.beside(Features.of(arms, arms)), rows[cohort.observed[rows]]
    fit = penalised_fit(cohort, features, cohort.outcome, rows, cohort.binary_outcome)
    # An arm's fit predicts for the other arms' subjects too, so their own arm must not be in what it adds to.
    return fit.link - arms @ fit.slopes[-arms.shape[1] :]


def _within_range(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A linear fit runs far off for a subject with an extreme code."""
    return values.clip(seen.min(), seen.max())
