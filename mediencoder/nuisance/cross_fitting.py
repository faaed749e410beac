"""The nuisance functions by networks or a user's learners, each subject's from the fold that leaves it out."""

from collections.abc import Callable, Sequence

import numpy as np

from mediencoder.cohort.folds import Fold, fold_numbers
from mediencoder.inference.records import Predictions, pairs_of
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.task import Kind, Task


def cross_fit(
    learner: Learner,
    folds: Sequence[Fold],
    inputs: Sequence[tuple[np.ndarray, np.ndarray]],
    seed: Callable[[str, int], tuple[int, ...]],
) -> Predictions:
    """`inputs` holds, per fold, the features of the covariates and those of covariates and mediators."""
    cohort, clip = learner.cohort, learner.settings.nuisance.clip
    arms, pairs, complete = range(len(cohort.levels)), pairs_of(len(cohort.levels)), bool(cohort.observed.all())
    kind: Kind = "probability" if cohort.binary_outcome else "mean"
    tasks: dict[tuple[int, str], Task] = {}
    fits: dict[tuple[int, str], np.ndarray] = {}

    def add(k: int, name: str, kind: Kind, given: np.ndarray, target: np.ndarray, among: np.ndarray | None) -> None:
        rows = folds[k].fit if among is None else folds[k].fit[among[folds[k].fit]]
        tasks[k, name] = Task(f"fold_{k + 1}/{name}", kind, given, target, rows, seed(name, k))

    def fit_added() -> None:
        fits.update(zip(tasks, learner.fit([*tasks.values()]), strict=True))
        tasks.clear()

    for k, (before, both) in enumerate(inputs):
        add(k, "propensity", "arm", before, cohort.treatment, None)
        add(k, "mediator_propensity", "arm", both, cohort.treatment, None)
        for a in arms:
            add(k, f"outcome_{a}", kind, both, cohort.outcome, (cohort.treatment == a) & cohort.observed)
        for a in arms if complete else ():
            add(k, f"nested_{a}_{a}", kind, before, cohort.outcome, cohort.treatment == a)
        if not complete:
            add(k, "response", "probability", np.hstack([both, cohort.exposure]), 1.0 * cohort.observed, None)
    fit_added()
    # With outcomes missing, response may depend on the mediators, so an arm regression too must go through them.
    for k, (before, _) in enumerate(inputs):
        for a, b in pairs:
            if a != b or not complete:
                add(k, f"nested_{a}_{b}", kind, before, fits[k, f"outcome_{a}"], cohort.treatment == b)
    fit_added()

    fold, everyone = fold_numbers(folds), np.arange(cohort.n)

    def held_out(name: str) -> np.ndarray:
        return np.array([fits[k, name] for k in range(len(folds))])[fold, everyone]

    outcome = np.column_stack([held_out(f"outcome_{a}") for a in arms])
    own = np.stack([np.column_stack([held_out(f"nested_{a}_{a}") for a in arms]), outcome], 2)
    return Predictions(
        propensity=held_out("propensity").clip(clip, 1 - clip),
        mediator_propensity=held_out("mediator_propensity").clip(clip, 1 - clip),
        outcome=outcome,
        nested=np.column_stack([held_out(f"nested_{a}_{b}") for a, b in pairs]),
        response=np.ones(cohort.n) if complete else held_out("response").clip(clip, 1),
        residuals=np.nan_to_num(cohort.outcome[:, None] - own[everyone, cohort.treatment]),
    )
