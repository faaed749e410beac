"""Which single mediators are tied to both treatment and outcome.

Every link is a weighted least squares slope with a sandwich variance. Rows are multiplied by the root of their
weight throughout, so that plain projections are weighted ones.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import effective_clusters
from mediencoder.inference.effects import row_name, two_sided_p

CANDIDATES = 200
"""Columns whose outcome link is estimated again, given the columns that clearly act."""
MOST_ACTING = 25
OWN_SHARE = 0.8
"""The part of the treatment test's error rate spent on the link given the shared factors, which is the sharper one."""
_EXHAUSTED = 1e-7
"""A standardised column with less variance left than this holds only rounding error."""


def _basis(values: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span `values`, whose columns have about unit variance or none."""
    axes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    return axes[:, sizes**2 > _EXHAUSTED * len(values)]


def _without(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", values, values)


@dataclass(frozen=True)
class _Sample:
    """The subjects with an outcome."""

    rows: np.ndarray | slice
    root: np.ndarray
    clusters: np.ndarray | None

    @classmethod
    def of(cls, cohort: Cohort) -> "_Sample":
        rows = slice(None) if cohort.observed.all() else cohort.observed
        weights = cohort.row_weights[rows]
        clusters = None if cohort.clusters is None else np.unique(cohort.clusters[rows], return_inverse=True)[1]
        return cls(rows, np.sqrt(weights / weights.mean()), clusters)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The columns on these rows, with weighted mean 0 and variance 1, times the root of the weights."""
        values, root = values[self.rows], self.root.astype(values.dtype)
        values = values - root**2 @ values / len(root)
        values *= root[:, None]
        spread = np.sqrt(_squares(values) / len(root))
        values /= np.where(spread > 0, spread, np.inf)
        return values

    def p_values(self, direction: np.ndarray, product: np.ndarray, residuals: np.ndarray, fitted: int) -> np.ndarray:
        """Test that each `product` of `direction` with a column has mean 0, given the columns' `residuals`."""
        n, left = len(direction), _squares(residuals)
        if self.clusters is None:
            units, variance = n, np.einsum("i,ij,ij->j", direction**2, residuals, residuals)
        else:
            units = self.clusters.max() + 1
            variance = _squares(sparse.csr_array((direction, (self.clusters, np.arange(n)))) @ residuals)
        variance = (variance - (direction @ residuals) ** 2 / units) * units / max(units - 1, 1)
        # The sandwich alone is far too small for a column that is 0 in nearly everyone.
        variance = np.maximum(variance, np.sum((direction * self.root) ** 2) * left / n) * n / max(n - fitted, 1)
        usable = (left > _EXHAUSTED * n) & (variance > 0)
        statistic = np.where(usable, product / np.sqrt(np.where(usable, variance, 1)), 0)
        effective = n if self.clusters is None else effective_clusters(self.root**2, self.clusters)
        return two_sided_p(statistic, max(min(n - fitted, effective - 1), 1))

    def outcome_links(self, outcome: np.ndarray, residuals: np.ndarray, fitted: int) -> np.ndarray:
        """Slopes and p-values, (2, columns), of an outcome and columns that are both free of `fitted` regressors."""
        product, left = outcome @ residuals, _squares(residuals)
        slope = product / np.where(left > _EXHAUSTED * len(outcome), left, np.inf)
        return np.array([slope, self.p_values(outcome, product, residuals, fitted)])


def _arm_directions(arms: np.ndarray, others: np.ndarray) -> list[np.ndarray]:
    """Per arm, the vector whose product with a column is that arm's coefficient in the column's regression."""
    left = [
        _without(arms[:, a], _basis(np.column_stack([others, np.delete(arms, a, 1)]))) for a in range(arms.shape[1])
    ]
    return [(v / (v @ v) if v @ v > _EXHAUSTED * len(v) else 0 * v).astype(np.float32) for v in left]


def _clearly_acting(sample: _Sample, outcome: np.ndarray, columns: np.ndarray, fitted: int, width: int) -> list[int]:
    """Forward selection of the columns whose outcome link passes a Bonferroni bar for `width` tests."""
    chosen: list[int] = []
    while len(chosen) < min(MOST_ACTING, len(outcome) // 10):
        slopes, p_values = sample.outcome_links(outcome, columns, fitted + len(chosen))
        gains = np.where(p_values < 0.05 / width, slopes**2 * _squares(columns), 0)
        if not gains.any():
            break
        chosen.append(int(gains.argmax()))
        unit = _basis(columns[:, chosen[-1:]])
        outcome, columns = _without(outcome, unit), _without(columns, unit)
    return chosen


def _given(sample: _Sample, outcome: np.ndarray, columns: np.ndarray, acting: list[int], fitted: int) -> np.ndarray:
    """Each column's outcome link given the `acting` columns other than itself."""

    def links(targets: slice | list[int], given: list[int]) -> np.ndarray:
        basis = _basis(columns[:, given])
        return sample.outcome_links(_without(outcome, basis), _without(columns[:, targets], basis), fitted + len(given))

    result = links(slice(None), acting)
    for j in acting:
        result[:, [j]] = links([j], [k for k in acting if k != j])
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
        The data. Subjects without an outcome are left out.
    covariates
        What every link is adjusted for: (n, k).
    factors
        The mediators' shared factors, (n, r); None for a block so narrow that all its columns enter one regression.
    component
        What the mediators add to the predicted outcome, for the loadings: (n,).
    """
    sample, block, arms = _Sample.of(cohort), cohort.mediators, range(1, len(cohort.levels))
    treated = np.eye(len(cohort.levels))[cohort.treatment, 1:][sample.rows] * sample.root[:, None]
    baseline = np.column_stack([sample.root, sample.standardised(covariates)])
    shared = sample.standardised(np.empty((cohort.n, 0)) if factors is None else factors)
    first = _basis(np.column_stack([baseline, treated]))
    second = _basis(_without(shared, first))
    fitted = first.shape[1] + second.shape[1]
    whole, own = _arm_directions(treated, baseline), _arm_directions(treated, np.column_stack([baseline, shared]))
    outcome = _without(_without(sample.standardised(cohort.outcome[:, None])[:, 0], first), second)
    mediating = _basis(_without(sample.standardised(component[:, None]), first)).sum(1)
    first32, second32, outcome32, mediating32 = (v.astype(np.float32) for v in (first, second, outcome, mediating))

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
            if second.size:
                own_chance = sample.p_values(own_direction, own_link, alone, fitted)
                chance = np.minimum(own_chance / OWN_SHARE, chance / (1 - OWN_SHARE))
            chances.append(chance)
        row["treatment_p"] = np.minimum(np.min(chances, axis=0) * len(arms), 1)
        row["outcome_link"], row["outcome_p"] = sample.outcome_links(outcome32, alone, fitted)
        row["loading"] = mediating32 @ adjusted / np.sqrt(np.maximum(_squares(adjusted), _EXHAUSTED * cohort.n))
        return row

    table = pd.concat([pd.DataFrame(one_slab(index)) for index in block.slabs()], ignore_index=True)
    best = np.sort(np.argsort(table["outcome_p"].to_numpy(), kind="stable")[:CANDIDATES])
    columns = _without(_without(sample.standardised(block.columns(best).astype(float)), first), second)
    everyone = list(range(len(best)))
    acting = everyone if factors is None else _clearly_acting(sample, outcome, columns, fitted, len(table))
    table.loc[best, ["outcome_link", "outcome_p"]] = _given(sample, outcome, columns, acting, fitted).T
    table["outcome_link"] *= np.sqrt(np.cov(cohort.outcome[sample.rows], aweights=sample.root**2, ddof=0))
    table["p_value"] = np.maximum(table["treatment_p"], table["outcome_p"])
    table["q_value"] = q_values(table["treatment_p"].to_numpy(), table["outcome_p"].to_numpy())
    table["loading"] = table.pop("loading")
    return table
