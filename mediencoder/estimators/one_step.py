"""The paper's estimator: cross-fitted nuisance functions in the efficient influence function.

For the pair (a, b), with μ the outcome regression, ν its mean in arm b given covariates, π the propensity and ρ the
propensity given the mediators too (Tchetgen Tchetgen and Shpitser 2012; Farbmacher et al. 2022):

    ψ = ν + 1{A = a} · ρ_b / (ρ_a · π_b) · (Y − μ) + 1{A = b} / π_b · (μ − ν)

For a = b with every outcome observed the two weights agree, μ cancels, and this is the usual doubly robust score.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import Fold, fold_numbers
from mediencoder.estimators.balancing import Balancing
from mediencoder.estimators.interface import Estimator, Problem, Solution
from mediencoder.estimators.post_selection import with_selection_variance
from mediencoder.features.terms import standardised
from mediencoder.inference.records import Predictions, Scored, Weights, pairs_of
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.task import Kind, Task
from mediencoder.questions.dropout import completed
from mediencoder.questions.question import Outcomes
from mediencoder.training.fold_data import seed_of


class OneStep(Estimator):
    """The nuisance functions are networks or a user's learners or, with `nuisance.linear`, the default's ridges."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        nuisance, cohort = problem.settings.nuisance, problem.cohort
        self._predict: Callable[[np.ndarray, int], Predictions] = functools.partial(cross_fitted, problem)
        if nuisance.linear:
            ridges = Balancing(problem).uncorrected()
            self.outcomes, self._predict = ridges.outcomes, lambda outcome, depth: ridges.score(outcome, depth)[1]
        else:  # dropout is then cross-fitted with the other functions
            self.outcomes = problem.outcomes() if cohort.observed.all() else Outcomes(cohort.outcome)

    def solve(self, outcome: np.ndarray) -> Solution:
        cohort = replace(self.problem.cohort, outcome=outcome)
        fits = (self._predict(outcome, depth) for depth in range(1, len(self.problem.features.terms)))
        return with_selection_variance(self.problem, [(influence_scores(cohort, each), each) for each in fits])


def influence_scores(cohort: Cohort, predictions: Predictions) -> Scored:
    """ψ of every pair. The mediators' density ratio comes from the two propensities, by Bayes' rule."""
    a, b = np.transpose(pairs_of(len(cohort.levels)))
    member, response = np.eye(len(cohort.levels))[cohort.treatment], predictions.response[:, None]
    pi, rho, mu, nu = (
        predictions.propensity,
        predictions.mediator_propensity,
        predictions.outcome[:, a],
        predictions.nested,
    )
    arm, cross = member / pi, member[:, a] * rho[:, b] / rho[:, a] / pi[:, b]
    scores = nu + cross * (completed(cohort.outcome[:, None], mu, response) - mu) + arm[:, b] * (mu - nu)
    return Scored(scores, scores, Weights(arm, cross * cohort.observed[:, None] / response))


def cross_fitted(problem: Problem, outcome: np.ndarray, depth: int) -> Predictions:
    """The networks' or the user's learners' predictions, with the first `depth` blocks of mediators."""
    split, settings, columns = problem.split, problem.settings, [each.values for each in problem.features.selected]
    inputs = []
    for k, fold in enumerate(split.folds):
        first, *rest = (standardised(code, fold.fit) for code in split.codes_of(k))
        covariates = np.hstack([first, split.exact, columns[0]])
        inputs.append((covariates, np.hstack([covariates, *rest[:depth], *columns[1 : depth + 1]])))
    learner = Learner(replace(split.cohort, outcome=outcome), settings, problem.board)
    return cross_fit(learner, split.folds, inputs, lambda name, k: seed_of(settings.seed, name, split.number, k))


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

    for k, (covariates, with_mediators) in enumerate(inputs):
        add(k, "propensity", "arm", covariates, cohort.treatment, None)
        add(k, "mediator_propensity", "arm", with_mediators, cohort.treatment, None)
        for a in arms:
            add(k, f"outcome_{a}", kind, with_mediators, cohort.outcome, (cohort.treatment == a) & cohort.observed)
        for a in arms if complete else ():
            add(k, f"nested_{a}_{a}", kind, covariates, cohort.outcome, cohort.treatment == a)
        if not complete:
            add(k, "response", "probability", np.hstack([with_mediators, cohort.exposure]), 1.0 * cohort.observed, None)
    fit_added()
    # With outcomes missing, response may depend on the mediators, so an arm regression too must go through them.
    for k, (covariates, _) in enumerate(inputs):
        for a, b in pairs:
            if a != b or not complete:
                add(k, f"nested_{a}_{b}", kind, covariates, fits[k, f"outcome_{a}"], cohort.treatment == b)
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
