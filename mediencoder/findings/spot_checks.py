"""Balance in features that the weights were not solved for, which therefore can fail.

The weights see a wide block through its code and components, so its own columns are checked. They see a narrow block
through smooth functions, so its tails and the corners of its pairs are.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import cluster_sums
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.panel import spaced
from mediencoder.findings.stand_ins import NARROW, mediator_blocks
from mediencoder.fitted.fit import Fit
from mediencoder.inference.diagnostics import averaged
from mediencoder.inference.records import Weights, pairs_of

FEWEST_FEATURES, MOST_FEATURES, MOST_CELLS = 20, 500, 10_000_000
FEWEST_IN_GROUP = 10
FALSE_ALARMS = 0.05
"""The chance that any of a block's features passes its limit, where the arms are alike."""
_KINDS = {"block": str, "arm": str, "feature": str, "before": float, "after": float, "chance": float}
Feature = tuple[str, np.ndarray]


def _groups(names: list[str], values: np.ndarray) -> Iterator[Feature]:
    """Each column's outer fifths, and then the subjects who are high in both columns of a pair."""
    sample = values[spaced(len(values), 5000)]
    for name, column, seen in zip(names, values.T, sample.T, strict=True):
        if len(np.unique(seen)) > 2:
            low, high = np.quantile(seen, [0.2, 0.8])
            yield f"{name}: top fifth", column > high
            yield f"{name}: bottom fifth", column < low
    high = values > sample.mean(0)
    for i, j in itertools.combinations(range(len(names)), 2):
        yield f"{names[i]} and {names[j]} both high", high[:, i] & high[:, j]


def _features(block: Block, admitted: np.ndarray, solved: bool, most: int) -> list[Feature]:
    """Up to `most` features of a block. `solved` says that the weights were solved for its columns or components."""
    n, width = block.shape
    index = np.arange(width) if width <= NARROW else np.setdiff1d(np.arange(width), admitted)
    index = index[spaced(len(index), most)]
    if not len(index):
        return []
    names, values = [str(block.names[j]) for j in index], block.columns(index)
    own = list(zip(names, values.T, strict=True))
    if width > NARROW:
        return own
    groups = (group for group in _groups(names, values) if FEWEST_IN_GROUP <= group[1].sum() <= n - FEWEST_IN_GROUP)
    return list(itertools.islice(itertools.chain([] if solved else own, groups), most))


def _contrasts(cohort: Cohort, weights: Weights, arm: int, mediators: bool) -> tuple[np.ndarray, np.ndarray]:
    """The masses that make a feature's gap, before and after weighting. A dose's gap is per SD of the dose."""
    share = cohort.row_weights / cohort.row_weights.sum()

    def mass(values: np.ndarray) -> np.ndarray:
        return values * share / (values @ share)

    used = weights.cross[:, pairs_of(len(cohort.levels)).index((arm, 0))] if mediators else weights.arm[:, arm]
    after = mass(used) - mass(weights.arm[:, 0])
    if cohort.dose is None:
        return mass(1.0 * (cohort.treatment == arm)) - mass(1.0 * (cohort.treatment == 0)), after
    dose = cohort.exposure[:, 0] - share @ cohort.exposure[:, 0]
    step = 1.0 if cohort.dose.shift is None else cohort.dose.shift / cohort.dose.values.std()
    return share * dose / (share @ dose**2), after / step


def gaps(values: np.ndarray, before: np.ndarray, after: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Each column's gap in SDs under both masses, and the largest that chance allows under the second: (k, 3).

    Chance is what a randomised study with these weights would leave, with Bonferroni's allowance for k columns.
    """
    values = values - values.mean(0)
    values /= np.where((spread := values.std(0)) > 0, spread, np.inf)
    errors = np.linalg.norm(cluster_sums(after[:, None] * values, clusters), axis=0)
    return np.column_stack([before @ values, after @ values, -special.ndtri(FALSE_ALARMS / 2 / len(errors)) * errors])


def spot_checks(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    """The `gaps` of the covariates under the arm weights, and of the mediators under the cross-world weights."""
    splits, rows = fit.imputations[0], []
    weights, solved = averaged([split.scored.weights for split in splits]), splits[0].scored.balanced
    first, *later = zip([cohort.covariates, *mediator_blocks(cohort).values()], splits[0].columns, strict=True)
    exact = [] if cohort.exact is None else [(cohort.exact, np.empty(0, int))]
    most = int(np.clip(MOST_CELLS // cohort.n, FEWEST_FEATURES, MOST_FEATURES))
    for role, blocks in (("covariates", [*exact, first]), ("mediators", later)):
        found = [feature for block in blocks for feature in _features(*block, solved, max(most // len(blocks), 1))]
        for arm in range(1, len(cohort.levels)) if found else ():
            values = np.array([column for _, column in found], float).T
            table = gaps(values, *_contrasts(cohort, weights, arm, role == "mediators"), cohort.clusters)
            level = "per SD of the dose" if cohort.dose else cohort.levels[arm]
            rows += [(role, level, name, *row) for (name, _), row in zip(found, table, strict=True)]
    return pd.DataFrame(rows, columns=list(_KINDS)).astype(_KINDS).set_index(["block", "arm", "feature"])
