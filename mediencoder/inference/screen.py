"""Which single mediators are tied to both treatment and outcome.

Every link is a weighted least squares slope with a sandwich variance. Rows are multiplied by the root of their
weight throughout, so that plain projections are weighted ones. In matched sets, every link is within sets.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_clusters
from mediencoder.cohort.matrix.within import within_sets
from mediencoder.execution.progress import ticker
from mediencoder.inference.effects import row_name, two_sided_p

CANDIDATES = 200
"""Columns whose outcome link is estimated again, given the columns that clearly act."""
MOST_ACTING = 25
OWN_SHARE = 0.8
"""The part of the treatment test's error rate spent on the link given the shared factors, which is the sharper one."""
_EXHAUSTED = 1e-7
"""A standardised column with less variance left than this holds only rounding error."""


def _basis(values: np.ndarray, n: int | None = None) -> np.ndarray:
    """Orthonormal columns that span `values`, which are, or stand for, `n` rows of about unit variance or none."""
    axes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    return axes[:, sizes**2 > _EXHAUSTED * (n or len(values))]


def _without(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    explained = basis @ (basis.T @ values)
    return np.subtract(values, explained, out=explained)


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", values, values)


def _step(n: int) -> int:
    """How many candidates are worked on at once, so that no temporary is as large as they all are."""
    return max(2**20 // n, 16)


def _spans(n: int, width: int) -> list[slice]:
    return [slice(start, start + _step(n)) for start in range(0, width, _step(n))]


@dataclass(frozen=True)
class _Sample:
    """The subjects with an outcome."""

    rows: np.ndarray | slice
    root: np.ndarray
    clusters: np.ndarray | None
    sets: np.ndarray | None
    free: int
    """Rows, less the means of matched sets."""
    most_dof: float

    @classmethod
    def of(cls, cohort: Cohort) -> "_Sample":
        rows = slice(None) if cohort.observed.all() else cohort.observed
        weights = cohort.row_weights[rows] / cohort.row_weights[rows].mean()
        sets, clusters = (
            None if labels is None else np.unique(labels[rows], return_inverse=True)[1]
            for labels in (cohort.matched, cohort.matched if cohort.clusters is None else cohort.clusters)
        )
        free = len(weights) - (0 if sets is None else sets.max() + 1)
        units = len(weights) if clusters is None else effective_clusters(weights, clusters)
        return cls(rows, np.sqrt(weights), clusters, sets, free, units - 1)

    def rooted(self, values: np.ndarray) -> np.ndarray:
        """The columns on these rows, less the means of any sets, times the root of the weights."""
        return within_sets(values[self.rows], self.sets, self.root**2) * self.root[:, None]

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The same for the columns brought to weighted mean 0 and variance 1 over all these rows."""
        values, root = values[self.rows], self.root.astype(values.dtype)
        values = values - root**2 @ values / len(root)
        spread = np.sqrt(root**2 @ np.square(values) / len(root))
        values = within_sets(values, self.sets, root**2)
        values /= np.where(spread > 0, spread, np.inf)
        values *= root[:, None]
        return values

    def p_values(self, direction: np.ndarray, product: np.ndarray, residuals: np.ndarray, fitted: int) -> np.ndarray:
        """Test that each `product` of `direction` with a column has mean 0, given the columns' `residuals`."""
        n = len(direction)
        left, variance = np.array([np.ones_like(direction), direction**2]) @ np.square(residuals)
        units = n if self.clusters is None else self.clusters.max() + 1
        if self.clusters is not None:
            variance = _squares(sparse.csr_array((direction, (self.clusters, np.arange(n)))) @ residuals)
        variance = (variance - (direction @ residuals) ** 2 / units) * units / max(units - 1, 1)
        # The sandwich alone is far too small for a column that is 0 in nearly everyone.
        plain = np.sum((direction * self.root) ** 2) * left
        variance = np.maximum(variance.astype(float) * self.free, plain) / max(self.free - fitted, 1)
        usable = (left > _EXHAUSTED * n) & (variance > 0)
        statistic = np.where(usable, product / np.sqrt(np.where(usable, variance, 1)), 0)
        return two_sided_p(statistic, max(min(self.free - fitted, self.most_dof), 1))

    def outcome_links(self, outcome: np.ndarray, residuals: np.ndarray, fitted: int) -> np.ndarray:
        """Slopes and p-values, (2, columns), of an outcome and columns that are both free of `fitted` regressors."""
        product, left = outcome @ residuals, _squares(residuals)
        slope = product / np.where(left > _EXHAUSTED * len(outcome), left, np.inf)
        return np.array([slope, self.p_values(outcome, product, residuals, fitted)], float)


def _bends(cohort: Cohort) -> np.ndarray:
    """Curves of a dose. Without them, a column that follows the dose as the outcome does would seem to act."""
    if cohort.dose is None:
        return np.empty((cohort.n, 0))
    dose = cohort.exposure
    knots = np.unique(np.quantile(dose, [0, 0.25, 0.5, 0.75]))
    heap = dose == dose.min()
    return np.hstack([np.maximum(dose - knots, 0) ** 2, heap & (heap.mean() >= 0.05)])


def _arm_directions(arms: np.ndarray, others: np.ndarray) -> list[np.ndarray]:
    """Per arm, the vector whose product with a column is that arm's coefficient in the column's regression."""
    left = [
        _without(arms[:, a], _basis(np.column_stack([others, np.delete(arms, a, 1)]))) for a in range(arms.shape[1])
    ]
    return [(v / (v @ v) if v @ v > _EXHAUSTED * len(v) else 0 * v).astype(np.float32) for v in left]


def _clearly_acting(sample: _Sample, outcome: np.ndarray, columns: np.ndarray, fitted: int, width: int) -> list[int]:
    """Forward selection of the columns whose outcome link passes a Bonferroni bar for `width` tests.

    It works on cross-products, and goes back to the rows only to test the few columns that would gain most.
    """
    n = len(outcome)
    links = outcome @ columns
    gram = np.block([[columns.T @ columns, links[:, None]], [links, outcome @ outcome]])
    weights = np.eye(len(gram))
    chosen: list[int] = []
    while len(chosen) < min(MOST_ACTING, sample.free // 10):
        left = np.diag(gram)[:-1]
        order = np.argsort(-(gram[-1, :-1] ** 2) / np.where(left > _EXHAUSTED * n, left, np.inf), kind="stable")
        order = order[~np.isin(order, chosen)]
        for tried in np.split(order, range(1, len(order), _step(n))):
            # What is left of a column is itself less a combination of the chosen.
            rest = weights[np.ix_([-1, *tried], chosen)] @ columns.T[chosen]
            rest[0] += outcome
            rest[1:] += columns.T[tried]
            if (passes := sample.outcome_links(rest[0], rest[1:].T, fitted + len(chosen))[1] < 0.05 / width).any():
                break
        else:
            break
        chosen.append(best := int(tried[passes.argmax()]))
        slopes = gram[best] / gram[best, best]
        gram, weights = gram - np.outer(slopes, gram[best]), weights - np.outer(slopes, weights[best])
    return chosen


def _given(sample: _Sample, outcome: np.ndarray, columns: np.ndarray, acting: list[int], fitted: int) -> np.ndarray:
    """Each column's outcome link given the `acting` columns other than itself."""
    # Projections are found among the few coordinates of the acting columns and the outcome, and not among the rows.
    axes, places = np.linalg.qr(np.column_stack([columns[:, acting], outcome]))
    basis = axes @ _basis(places[:, :-1], len(outcome))
    left, parts = _without(outcome, basis), (columns[:, span] for span in _spans(*columns.shape))
    result = np.hstack([sample.outcome_links(left, _without(part, basis), fitted + len(acting)) for part in parts])
    for k, j in enumerate(acting):
        rest = axes @ _without(places[:, [-1, k]], _basis(np.delete(places, [k, -1], 1), len(outcome)))
        result[:, [j]] = sample.outcome_links(rest[:, 0], rest[:, 1:], fitted + len(acting) - 1)
    return result


def q_values(treatment_p: np.ndarray, outcome_p: np.ndarray) -> np.ndarray:
    """False discovery rates for "both links exist", by adaptive filtering (AdaFilter).

    A column can pass a threshold falsely only if one of its links passes it, so those columns alone are counted as
    tests. This is far more powerful than Benjamini–Hochberg when most columns have neither link.
    """
    larger = np.maximum(treatment_p, outcome_p)
    order = np.argsort(larger)
    tested = np.searchsorted(np.sort(np.minimum(treatment_p, outcome_p)), larger[order], side="right")
    rates = larger[order] * tested / np.arange(1, len(order) + 1)
    result = np.empty(len(order))
    result[order] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return result


def screen(cohort: Cohort, covariates: np.ndarray, factors: np.ndarray | None, component: np.ndarray) -> pd.DataFrame:
    """One row per mediator, in the block's order, from one pass over it.

    Parameters
    ----------
    cohort
        The data. Subjects without an outcome are left out. The link with a dose is per SD of the dose.
    covariates
        What every link is adjusted for: (n, k).
    factors
        The mediators' shared factors, (n, r); None for a block so narrow that all its columns enter one regression.
    component
        What the mediators add to the predicted outcome, for the loadings: (n,).
    """
    sample, block, treated = _Sample.of(cohort), cohort.mediators, cohort.exposure
    arms, treated = range(1, treated.shape[1] + 1), sample.rooted(treated)
    baseline = np.hstack([sample.rooted(np.ones((cohort.n, 1))), sample.standardised(covariates)])
    shared = sample.standardised(np.empty((cohort.n, 0)) if factors is None else factors)
    first = _basis(np.column_stack([baseline, treated]))
    second = _basis(_without(np.hstack([shared, sample.standardised(_bends(cohort))]), first))
    fitted = first.shape[1] + second.shape[1]
    whole, own = _arm_directions(treated, baseline), _arm_directions(treated, np.column_stack([baseline, shared]))
    outcome = _without(_without(sample.standardised(cohort.outcome[:, None])[:, 0], first), second)
    mediating = _basis(_without(sample.standardised(component[:, None]), first)).sum(1)
    first32, second32, outcome32, mediating32 = (v.astype(np.float32) for v in (first, second, outcome, mediating))

    tick = ticker("Screening the mediators", len(list(block.slabs())))

    def one_slab(index: slice) -> dict[str, np.ndarray]:
        columns = sample.standardised(block.columns(index))
        adjusted = _without(columns, first32)
        alone = _without(adjusted, second32) if second.size else adjusted
        row, chances = {}, []
        for arm, whole_direction, own_direction in zip(arms, whole, own, strict=True):
            link, own_link = whole_direction @ columns, own_direction @ columns
            row[row_name("treatment_link", cohort.levels, arm)] = link
            row[row_name("own_treatment_link", cohort.levels, arm)] = own_link
            chance = sample.p_values(whole_direction, link, adjusted, first.shape[1])
            if shared.size:
                own_chance = sample.p_values(own_direction, own_link, alone, fitted)
                chance = np.minimum(own_chance / OWN_SHARE, chance / (1 - OWN_SHARE))
            chances.append(chance)
        row["treatment_p"] = np.minimum(np.min(chances, axis=0) * len(arms), 1)
        row["outcome_link"], row["outcome_p"] = sample.outcome_links(outcome32, alone, fitted)
        row["loading"] = mediating32 @ adjusted / np.sqrt(np.maximum(_squares(adjusted), _EXHAUSTED * cohort.n))
        tick()
        return row

    table = pd.concat([pd.DataFrame(one_slab(index)) for index in block.slabs()], ignore_index=True)
    table = table.astype(float)  # pandas refuses to write float64 into a float32 column
    best = np.sort(np.argsort(table["outcome_p"].to_numpy(), kind="stable")[:CANDIDATES])
    columns, both = np.empty((len(outcome), len(best)), order="F"), np.hstack([first, second])
    for span in _spans(*columns.shape):
        columns[:, span] = _without(sample.standardised(block.columns(best[span]).astype(float)), both)
    everyone = list(range(len(best)))
    acting = everyone if factors is None else _clearly_acting(sample, outcome, columns, fitted, len(table))
    table.loc[best, ["outcome_link", "outcome_p"]] = _given(sample, outcome, columns, acting, fitted).T
    table["outcome_link"] *= np.sqrt(np.cov(cohort.outcome[sample.rows], aweights=sample.root**2, ddof=0))
    table["p_value"] = np.maximum(table["treatment_p"], table["outcome_p"])
    table["q_value"] = q_values(table["treatment_p"].to_numpy(), table["outcome_p"].to_numpy())
    table["loading"] = table.pop("loading")
    if cohort.layers:
        widths = [layer.shape[1] for layer in cohort.layers.values()]
        table.insert(0, "layer", np.repeat(list(cohort.layers), widths))
    return table
