"""Functions of several features at once, where the outcome is seen to follow them.

Curves in single directions miss an interaction, and also a bend along a direction that was not found. A full quadratic,
and kernel components of the covariates, hold both however the features are rotated. They are large, so each is used
only when a test asks for it.
"""

import numpy as np
from scipy import stats

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.nuisance.leftover import Residualiser, standard_outcome
from mediencoder.representation.inputs import Inputs

MOST_FEATURES = 12
SUBJECTS_PER_PRODUCT = 6
LEVEL = 0.005
GAP = 3.0
"""The z at which the fitted bend counts as differing between arms."""
LARGE = 0.25
"""The share of the outcome's leftover variance at which a bend is worth fitting in any case."""
CLIP = 4.0


def find_products(
    inputs: Inputs, rows: np.ndarray, confounders: np.ndarray, acting: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The groups of features of the covariates, and of the mediators, that the outcome follows on `rows`.

    `confounders` and `acting` are the single columns found in each block.
    """
    cohort, rows = inputs.cohort, rows[inputs.cohort.observed[rows]]
    if not inputs.settings.nuisance.products:
        return [], []
    covariates = np.hstack([inputs.exact, confounders, inputs.covariates.summary])
    mediators = np.hstack([acting, inputs.mediators.summary])
    before = Residualiser.of(cohort, rows, covariates, inputs.curves.values)
    both, first = before.adding(mediators), []
    for group in (_quadratic(inputs, rows, covariates, ordered=inputs.covariates.compressed), inputs.bumps):
        if _matters(inputs, before, group) or _matters(inputs, both, group):
            first.append(group)
            before, both = before.adding(group), both.adding(group)
    second = _quadratic(inputs, rows, mediators, ordered=inputs.mediators.compressed)
    return first, [second] if _matters(inputs, both, second) else []


def _quadratic(inputs: Inputs, rows: np.ndarray, features: np.ndarray, ordered: bool) -> np.ndarray:
    """Of too many features, it takes the first if they are `ordered`, or else those most tied to the outcome."""
    count = min(MOST_FEATURES, int((2 * len(rows) / inputs.redundancy / SUBJECTS_PER_PRODUCT + 0.25) ** 0.5 - 0.5))
    features = (features - features.mean(0)) / features.std(0).clip(1e-9)
    if not ordered and features.shape[1] > count:
        links = standard_outcome(inputs.cohort, rows)[rows, 0] @ features[rows]
        features = features[:, np.argsort(-np.abs(links), kind="stable")]
    features = features[:, :count].clip(-CLIP, CLIP)
    one, other = np.triu_indices(features.shape[1])
    products = features[:, one] * features[:, other]
    return products - products.mean(0)


def _matters(inputs: Inputs, known: Residualiser, group: np.ndarray) -> bool:
    """Whether the outcome follows the group beyond the known features, and in a way that differs between arms.

    A bend that is the same in each arm biases nothing, and fitting a small one adds more noise than it removes.
    """
    cohort, arms = inputs.cohort, inputs.cohort.exposure
    within = known.adding(arms)
    outcome = within(standard_outcome(cohort, known.rows))[:, 0]
    added = within.adding(group).basis[:, within.basis.shape[1] :]
    count, total = added.shape[1], outcome @ outcome
    if not 0 < count < within.freedom or total < 1e-9:
        return False
    clusters = None if cohort.clusters is None else cohort.clusters[known.rows]
    # Products are largest in the tails, where the outcome often varies most too, so each has its own noise.
    parts = cluster_sums(added * outcome[:, None], clusters)
    noise = np.square(parts).sum(0) / max(1 - inputs.redundancy * within.basis.shape[1] / len(outcome), 0.1)
    signal = np.square(parts.sum(0))
    statistic = min((signal / noise.clip(1e-12)).sum(), signal.sum() * within.freedom / total)
    if stats.chi2.sf(statistic, count) > LEVEL:
        return False
    bend = known(group @ np.linalg.lstsq(within(group), outcome[:, None], rcond=1e-4)[0])
    gaps = cluster_sums(bend * known(arms), clusters)
    differs = np.square(gaps.sum(0)) > GAP**2 * np.square(gaps).sum(0)
    return bool(differs.any() or signal.sum() - noise.sum() > LARGE * total)
