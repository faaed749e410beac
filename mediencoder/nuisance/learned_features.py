"""Cross-fitted networks and trees, whose held-out predictions are features for the weights to balance.

Everything that a fold learns, from its inputs to its targets' units, comes from its training rows. Treatment, mediators
and outcome are each a noisy view of the same confounding, so the covariates' learners predict all three.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.folds import hold_out
from mediencoder.config.settings import Settings
from mediencoder.features.learned import Learned
from mediencoder.features.measurement import Remeasurement
from mediencoder.features.screening import inputs_of
from mediencoder.features.terms import standardised
from mediencoder.nuisance.cross_fitting import ByFold, CrossFitting
from mediencoder.nuisance.scikit_learn import estimator_fit, estimator_for
from mediencoder.nuisance.task import Kind, Task
from mediencoder.nuisance.trees import boosted
from mediencoder.questions.rows import Rows
from mediencoder.representation.first_stage import Split
from mediencoder.training.board import Board
from mediencoder.training.fold_data import seed_of


def learned_features(
    split: Split,
    outcome: np.ndarray,
    rows: Rows,
    settings: Settings,
    board: Board | None,
    measured: Sequence[Remeasurement],
) -> list[Learned]:
    """For the covariates, and each block of mediators given those before it. `outcome` is NaN where it is missing."""
    nuisance, cohort, arms = settings.nuisance, split.cohort, split.cohort.exposure.shape[1]
    if not (nuisance.ensemble or nuisance.trees) and nuisance.regressor is nuisance.classifier is None:
        return [Learned()] * len(measured)
    rows = replace(rows, weights=rows.weights * ~np.isnan(outcome))
    training = [fold.fit[rows.weights[fold.fit] > 0] for fold in split.folds]
    networks, others = CrossFitting(split, rows.weights > 0, settings, board), _Others(split, training, settings)

    def within(values: np.ndarray) -> np.ndarray:
        return values if rows.sets is None else values - rows.means(values)

    # A mediator tells of the outcome, or of how it differs between the arms.
    seen = [_whitened(within(np.column_stack([cohort.exposure, np.nan_to_num(outcome)])), own) for own in training]
    by_arm = (np.hstack([each, each[:, :arms] * each[:, arms:]]) for each in seen)
    told = [values[:, arms:] for values in map(_whitened, by_arm, training)]
    search = settings.columns.enabled
    layers = [inputs_of(split, depth, measured[depth], told, training, search) for depth in range(1, len(measured))]
    every = [within(np.hstack([layer.by_fold[k][: cohort.n] for layer in layers])) for k in range(len(training))]
    targets = list(map(_with_mediators, seen, every, training))
    outcomes = [each[:, arms] for each in targets]

    first = inputs_of(split, 0, measured[0], targets, training, search)
    covariates = first.by_fold
    mediators = [_beside(*(each.by_fold for each in layers[:depth])) for depth in range(1, len(measured))]
    heads: ByFold = [each[:, :0] for each in covariates]
    found: list[list[ByFold]] = [[] for _ in measured]
    if _any(covariates) and nuisance.ensemble:
        heads = networks.nested(covariates, outcomes, [np.delete(each, arms, 1) for each in targets])
    # Trees hold no lock while they grow, so with a second core they grow beside the other networks.
    with ThreadPoolExecutor(1) as pool:
        trees = pool.submit(others.trees, covariates, targets, heads) if _any(covariates) and nuisance.trees else None
        if trees and split.blocks[0].columns.threads == 1:
            trees.result()
        if _any(heads):
            found[0] += [heads, networks.propensity(_beside(covariates, heads))]
        for depth, inputs in enumerate(mediators, 1):
            if _any(inputs) and nuisance.ensemble:
                found[depth].append(networks.outcome(_beside(covariates, heads), inputs, outcomes, depth))
        found[0] += [trees.result()] if trees else []
    found[0] += others.of_covariates(covariates, targets) if _any(covariates) else []
    for depth, inputs in enumerate(mediators, 1):
        found[depth] += others.of_mediators(_beside(covariates, inputs), outcome) if _any(inputs) else []
    blocks = zip(found, (first, *layers), strict=True)
    return [Learned(_beside(*own), read.columns, read.by_fold) for own, read in blocks]


def _any(values: ByFold) -> bool:
    return any(each.size for each in values)


def _beside(*parts: ByFold) -> list[np.ndarray]:
    return [np.hstack(own) for own in zip(*parts, strict=True)]


def _whitened(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each column less what those before it predict, standardised, all as judged on `rows`."""
    values = standardised(values, rows)
    root = np.linalg.cholesky(values[rows].T @ values[rows] / len(rows) + 1e-6 * np.eye(values.shape[1]))
    return values @ np.linalg.inv(root).T


def _with_mediators(seen: np.ndarray, mediators: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Treatment and outcome, and the mix of the mediators that follows the outcome."""
    slopes = np.linalg.lstsq(
        np.hstack([mediators[rows] - mediators[rows].mean(0), seen[rows, :-1]]), seen[rows, -1], 1e-6
    )[0]
    return _whitened(np.column_stack([seen, mediators @ slopes[: mediators.shape[1]]]), rows)


@dataclass(frozen=True)
class _Others:
    """The learners that are not networks."""

    split: Split
    training: ByFold
    settings: Settings

    def trees(self, inputs: ByFold, targets: ByFold, heads: ByFold) -> ByFold:
        """The targets' predictions, through the mixes of them that the networks predict best, next best and so on.

        Where one confounder moves all the targets, the first mix holds it with the least noise.
        """
        cohort, found = self.split.cohort, []
        for k, (values, target, own) in enumerate(zip(inputs, targets, self.training, strict=True)):
            basis = standardised((heads[k] if heads[k].size else values)[own].astype(float))
            fitted = basis @ np.linalg.lstsq(basis, target[own], 1e-6)[0]
            mixes = np.linalg.eigh(fitted.T @ fitted)[1]
            rng = np.random.default_rng(self._seed("trees", k))
            parts = hold_out(cohort, own, self.settings.folds.validation, rng)
            found.append(
                np.column_stack([boosted(values, mix, cohort.row_weights, *parts) for mix in (target @ mixes).T])
                @ mixes.T
            )
        return found

    def of_covariates(self, inputs: ByFold, targets: ByFold) -> Iterator[ByFold]:
        """A user's regressor for each target, and classifier for the arms."""
        cohort = self.split.cohort
        for j in range(targets[0].shape[1]):
            yield from self._own(f"nested_{j}", "mean", inputs, [each[:, j] for each in targets], self.training)
        yield from self._own("propensity", "arm", inputs, [cohort.treatment] * len(inputs), self.training)

    def of_mediators(self, inputs: ByFold, outcome: np.ndarray) -> Iterator[ByFold]:
        """A user's learner for the outcome in each arm, or each half of a dose."""
        cohort, binary = self.split.cohort, np.isin(outcome[~np.isnan(outcome)], (0, 1)).all()
        for arm in range(len(cohort.levels)):
            rows = [own[cohort.treatment[own] == arm] for own in self.training]
            kind: Kind = "probability" if binary else "mean"
            for fits in self._own(f"outcome_{arm}", kind, inputs, [outcome] * len(inputs), rows):
                yield [fit / (outcome[own].std() or 1) for fit, own in zip(fits, self.training, strict=True)]

    def _own(self, name: str, kind: Kind, inputs: ByFold, targets: ByFold, rows: ByFold) -> Iterator[ByFold]:
        padded = (each if each.size else np.zeros((len(each), 1)) for each in inputs)
        problems = enumerate(zip(padded, targets, rows, strict=True))
        tasks = [Task(f"fold_{k + 1}/{name}", kind, *problem, self._seed(name, k)) for k, problem in problems]
        if (part := estimator_for(tasks[0], self.settings.nuisance)) is not None:
            yield [estimator_fit(self.split.cohort, task, part).reshape(len(task.inputs), -1) for task in tasks]

    def _seed(self, name: str, fold: int) -> tuple[int, ...]:
        return seed_of(self.settings.seed, name, self.split.number, fold)
