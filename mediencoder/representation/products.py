"""Functions of several features at once, where the outcome is seen to follow them.

Curves in single directions miss an interaction, and also a bend along a direction that was not found. A full quadratic,
and kernel components of the covariates, hold both however the features are rotated. They are large, so each is used
only when a test asks for it.
"""

import numpy as np
from scipy import stats

from mediencoder.data.dependence import cluster_sums
from mediencoder.representation.coupled import arm_indicators
from mediencoder.representation.inputs import Inputs
from mediencoder.representation.leftover import Residualiser, standard_outcome

MOST_FEATURES = 12
SUBJECTS_PER_PRODUCT = 6
LEVEL = 0.005
CLIP = 4.0


def find_products(
    inputs: Inputs, rows: np.ndarray, confounders: np.ndarray, acting: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The groups of features of the covariates, and of the mediators, that the outcome follows on `rows`.

    `confounders` and `acting` are the single columns found in each block.
    """
    study, rows = inputs.study, rows[inputs.study.observed[rows]]
    if not inputs.settings.nuisance.products:
        return [], []
    covariates = np.hstack([inputs.exact, confounders, inputs.covariates.summary])
    mediators = np.hstack([acting, inputs.mediators.summary])
    before = Residualiser.of(study, rows, covariates, inputs.curves.values, arm_indicators(inputs))
    both, first = before.adding(mediators), []
    for group in (_quadratic(inputs, rows, covariates, ordered=inputs.covariates.compressed), inputs.bumps):
        wider = before.adding(group), both.adding(group)
        if _followed(inputs, before, wider[0]) or _followed(inputs, both, wider[1]):
            first.append(group)
            before, both = wider
    second = _quadratic(inputs, rows, mediators, ordered=inputs.mediators.compressed)
    return first, [second] if _followed(inputs, both, both.adding(second), least=0.06) else []


def _quadratic(inputs: Inputs, rows: np.ndarray, features: np.ndarray, ordered: bool) -> np.ndarray:
    """Of too many features, it takes the first if they are `ordered`, or else those most tied to the outcome."""
    count = min(MOST_FEATURES, int((2 * len(rows) / inputs.redundancy / SUBJECTS_PER_PRODUCT + 0.25) ** 0.5 - 0.5))
    features = (features - features.mean(0)) / features.std(0).clip(1e-9)
    if not ordered and features.shape[1] > count:
        links = standard_outcome(inputs.study, rows)[rows, 0] @ features[rows]
        features = features[:, np.argsort(-np.abs(links), kind="stable")]
    features = features[:, :count].clip(-CLIP, CLIP)
    one, other = np.triu_indices(features.shape[1])
    products = features[:, one] * features[:, other]
    return products - products.mean(0)


def _followed(inputs: Inputs, known: Residualiser, wider: Residualiser, least: float = 0.03) -> bool:
    """A score test of what `wider` adds to the known features, which must be a share `least` of the variance left."""
    study = inputs.study
    outcome = known(standard_outcome(study, known.rows))[:, 0]
    added = wider.basis[:, known.basis.shape[1] :]
    count, total = added.shape[1], outcome @ outcome
    if not 0 < count < known.freedom or total < 1e-9:
        return False
    # Products are largest in the tails, where the outcome often varies most too, so each has its own noise.
    parts = cluster_sums(added * outcome[:, None], None if study.clusters is None else study.clusters[known.rows])
    noise = np.square(parts).sum(0) / max(1 - inputs.redundancy * known.basis.shape[1] / len(outcome), 0.1)
    signal = np.square(parts.sum(0))
    statistic = min((signal / noise.clip(1e-12)).sum(), signal.sum() * known.freedom / total)
    return bool(stats.chi2.sf(statistic, count) < LEVEL and signal.sum() - noise.sum() > least * total)
