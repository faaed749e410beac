"""Which single mediators are tied to both treatment and outcome, and the effect that each carries.

Every link is a weighted least squares slope with a sandwich variance, and an effect is the product of two links.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.cohort.cohort import Cohort
from mediencoder.execution.progress import ticker
from mediencoder.inference.adjustment import Adjustment, arm_directions
from mediencoder.inference.effects import row_name
from mediencoder.inference.least_squares import EXHAUSTED, Sample, basis_of, partial, squares, without
from mediencoder.inference.products import Slopes, pooled, product
from mediencoder.inference.stability import resampled_z

DISCOVERY_RATE = 0.05
CANDIDATES, RESAMPLED = 200, 50
"""Columns whose outcome link is estimated again given the columns that clearly act, and of those, in resamples."""
MOST_ACTING = 25
OWN_SHARE = 0.8
"""The part of the treatment test's error rate spent on the link given the shared factors, which is the sharper one."""
PROMISING = 0.1
"""So many idle columns at the most are expected among those that seem promising."""
DECISIVE = 3.0
"""The z that a column must keep beside its closest rival, for its interval to leave that rival aside."""
IDLE_FACTORS = 0.1
"""The p-value above which the shared factors seem idle, and would only add noise to the acting columns' slopes."""


@dataclass(frozen=True)
class Links:
    """What one completed copy of the data says of every mediator, in SDs of the mediator and the outcome's units."""

    treatment: Slopes
    """(arms, columns), as are the next two."""
    own_treatment: Slopes | None
    """Given the shared factors too; None without any."""
    shift: Slopes
    """The change in the column's mean that the question asks about."""
    outcome: Slopes
    """With the variance for a test."""
    slope: Slopes
    """The same for an estimate, with the variance for its interval."""
    loading: np.ndarray
    acting: np.ndarray
    """The columns that clearly act."""
    resampled: tuple[np.ndarray, np.ndarray]
    """The strongest columns, and their `resampled_z`."""

    @property
    def promising(self) -> np.ndarray:
        """The columns that clearly act, and then those whose two links are large together, whatever their signs."""
        treatment = self.own_treatment or self.treatment
        outcome = self.slope.estimate**2 / np.minimum(self.slope.variance, self.outcome.variance).clip(1e-300)
        strength = outcome + np.minimum(outcome, np.max(treatment.estimate**2 / treatment.variance, 0))
        passed = np.flatnonzero(strength > special.chdtri(2, PROMISING / len(strength)))
        return np.append(self.acting, passed[np.argsort(-strength[passed], kind="stable")])


def _step(n: int) -> int:
    """How many candidates are worked on at once, so that no temporary is as large as they all are."""
    return max(2**20 // n, 16)


def _spans(n: int, width: int) -> list[slice]:
    return [slice(start, start + _step(n)) for start in range(0, width, _step(n))]


def _most_acting(sample: Sample) -> int:
    return min(MOST_ACTING, sample.free // 10)


def _clearly_acting(
    sample: Sample, outcome: np.ndarray, columns: np.ndarray, gram: np.ndarray, fitted: int, width: int
) -> list[int]:
    """Forward selection of the columns whose outcome link passes a Bonferroni bar for `width` tests.

    It works on cross-products, and goes back to the rows only to test the few columns that would gain most.
    """
    n = len(outcome)
    weights = np.eye(len(gram))
    chosen: list[int] = []
    while len(chosen) < _most_acting(sample):
        left = np.diag(gram)[:-1]
        order = np.argsort(-(gram[-1, :-1] ** 2) / np.where(left > EXHAUSTED * n, left, np.inf), kind="stable")
        order = order[~np.isin(order, chosen)]
        for tried in np.split(order, range(1, len(order), _step(n))):
            # What is left of a column is itself less a combination of the chosen.
            rest = weights[np.ix_([-1, *tried], chosen)] @ columns.T[chosen]
            rest[0] += outcome
            rest[1:] += columns.T[tried]
            slopes, variances = sample.slopes(rest[0], rest[1:].T, fitted + len(chosen))
            if (passes := Slopes(slopes, variances, sample.dof(fitted + len(chosen))).p_value < 0.05 / width).any():
                break
        else:
            break
        chosen.append(best := int(tried[passes.argmax()]))
        slopes = gram[best] / gram[best, best]
        gram, weights = gram - np.outer(slopes, gram[best]), weights - np.outer(slopes, weights[best])
    return chosen


def slopes_given(
    sample: Sample, outcome: np.ndarray, columns: np.ndarray, acting: list[int], fitted: int
) -> np.ndarray:
    """Each column's slope given the `acting` columns but itself, with its variances for a test and an interval."""

    def links(rest: np.ndarray, part: np.ndarray, given: int) -> np.ndarray:
        return np.vstack(
            [sample.slopes(rest, part, fitted + given), sample.slope_variances(rest, part, fitted + given)]
        )

    # Projections are found among the few coordinates of the acting columns and the outcome, and not among the rows.
    axes, places = np.linalg.qr(np.column_stack([columns[:, acting], outcome]))
    basis = axes @ basis_of(places[:, :-1], len(outcome))
    left, parts = without(outcome, basis), (columns[:, span] for span in _spans(*columns.shape))
    result = np.hstack([links(left, without(part, basis), len(acting)) for part in parts])
    for k, j in enumerate(acting):
        rest = axes @ without(places[:, [-1, k]], basis_of(np.delete(places, [k, -1], 1), len(outcome)))
        result[:, [j]] = links(rest[:, 0], rest[:, 1:], len(acting) - 1)
    return result


def _beside_rivals(gram: np.ndarray, acting: list[int], variances: np.ndarray, n: int) -> np.ndarray:
    """The slopes' variances, widened where a column that wasn't selected might be the one that acts.

    A column's rival is the one that would change its slope most. Unless the column stays `DECISIVE` beside it, its
    variance becomes that beside the rival, plus the squared change.
    """
    widened, others = variances.copy(), np.setdiff1d(np.arange(len(variances)), acting)
    for own in [others, *(np.array([j]) for j in acting)] if len(others) else []:
        left = partial(gram, [j for j in acting if j not in own], n)
        size = np.sqrt(np.where(left.diagonal() > EXHAUSTED * n, left.diagonal(), np.inf))
        near = (left / np.outer(size, size))[np.ix_(own, others)] * np.not_equal.outer(own, others)
        links = left[-1] / size
        rival = np.abs(near * links[others]).argmax(1)
        near = near[np.arange(len(own)), rival]
        apart = (1 - near**2).clip(EXHAUSTED)
        beside = (links[own] - near * links[others[rival]]) / apart / size[own]
        doubtful = beside**2 < DECISIVE**2 * variances[own] / apart
        widened[own] = np.where(
            doubtful, variances[own] / apart + (beside - links[own] / size[own]) ** 2, variances[own]
        )
    return widened


def _without_idle_factors(adjustment: Adjustment, acting: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
    """The acting columns' slopes without the orthonormal `factors`, if those add nothing to them."""
    columns, outcome = without(adjustment.read(acting), adjustment.whole), adjustment.outcome
    both = np.column_stack([columns, factors * len(outcome) ** 0.5, outcome])
    gram, count = both.T @ both, both.shape[1] - 1
    short, long = (partial(gram, list(range(k)), len(outcome))[-1, -1] for k in (len(acting), count))
    free = max(adjustment.sample.free - adjustment.fitted - count, 1)
    if (
        special.fdtrc(factors.shape[1], free, (short - long) / factors.shape[1] / max(long / free, 1e-12))
        > IDLE_FACTORS
    ):
        return np.linalg.lstsq(columns, outcome, rcond=None)[0]
    return None


def links_of(adjustment: Adjustment, factors: np.ndarray | None, component: np.ndarray) -> Links:
    """Every mediator's links, from one pass over the block. The link with a dose is per SD of the dose.

    Parameters
    ----------
    factors
        The mediators' shared factors, (n, r); None for a block so narrow that all its columns enter one regression.
    component
        What the mediators add to the predicted outcome, for the loadings: (n,).
    """
    sample, block, first = adjustment.sample, adjustment.cohort.mediators, adjustment.linear
    shared = sample.standardised(np.empty((len(component), 0)) if factors is None else factors)
    beyond = basis_of(without(shared, adjustment.whole))
    both = np.hstack([adjustment.whole, beyond])
    outcome, fitted, width = without(adjustment.outcome, beyond), both.shape[1], block.shape[1]
    mediating = basis_of(without(sample.standardised(component[:, None]), first)).sum(1)
    directions = [arm_directions(adjustment.treated, adjustment.baseline), adjustment.shifts]
    directions += [arm_directions(adjustment.treated, np.hstack([adjustment.baseline, shared]))] * bool(shared.size)
    given = [first.shape[1], first.shape[1], fitted]
    first32, second32, outcome32, mediating32, directions32 = (
        np.asarray(v, np.float32) for v in (first, both[:, first.shape[1] :], outcome, mediating, directions)
    )
    treated, links, loading = (
        np.empty((len(directions), 2, len(directions[0]), width)),
        np.empty((3, width)),
        np.empty(width),
    )
    tick = ticker("Screening the mediators", len(list(block.slabs())))
    for index in block.slabs():
        columns = sample.standardised(block.columns(index))
        adjusted = without(columns, first32)
        alone = without(adjusted, second32) if second32.size else adjusted
        for found, arms, left, count in zip(treated, directions32, (adjusted, adjusted, alone), given, strict=False):
            found[:, :, index] = arms @ columns, [sample.variances(arm, left, count) for arm in arms]
        links[:, index] = sample.slopes(outcome32, alone, fitted)[[0, 1, 1]]
        loading[index] = mediating32 @ adjusted / np.sqrt(np.maximum(squares(adjusted), EXHAUSTED * sample.n))
        tick()

    best = np.sort(np.argsort(-(links[0] ** 2) / links[1], kind="stable")[:CANDIDATES])
    columns = np.empty((sample.n, len(best)), order="F")
    for span in _spans(*columns.shape):
        columns[:, span] = without(adjustment.read(best[span]), both)
    products = outcome @ columns
    gram = np.block([[columns.T @ columns, products[:, None]], [products, outcome @ outcome]])
    narrow, marginal = factors is None, links[0, best] ** 2 / links[1, best]
    acting = list(range(len(best))) if narrow else _clearly_acting(sample, outcome, columns, gram, fitted, width)
    links[:, best] = slopes_given(sample, outcome, columns, acting, fitted)
    links[2, best] = _beside_rivals(gram, acting, links[2, best], sample.n)
    slope = links[0].copy()
    if acting and beyond.size and (sharper := _without_idle_factors(adjustment, best[acting], beyond)) is not None:
        slope[best[acting]] = sharper

    strength = np.maximum(marginal, links[0, best] ** 2 / links[1, best])
    strength[acting] = np.inf
    top = np.argsort(-strength, kind="stable")[:RESAMPLED]
    bar, most = (0.0, len(top)) if narrow else (-special.ndtri(0.025 / width), _most_acting(sample))
    with_treatment = [
        Slopes(found[0], found[1], sample.dof(count)) for found, count in zip(treated, given, strict=False)
    ]
    scale, dof = adjustment.scale, sample.dof(fitted + len(acting) - 1)
    return Links(
        treatment=with_treatment[0],
        own_treatment=with_treatment[2] if shared.size else None,
        shift=with_treatment[1]._replace(variance=np.nan_to_num(with_treatment[1].variance, posinf=0)),
        outcome=Slopes(links[0] * scale, links[1] * scale**2, dof),
        # A column that the others determine may have any slope. It is given an error of one SD per SD.
        slope=Slopes(slope * scale, np.nan_to_num(links[2], posinf=1) * scale**2, dof),
        loading=loading,
        acting=best[acting],
        resampled=(best[top], resampled_z(sample, outcome, columns[:, top], fitted, bar, most)),
    )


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


def _stability(table: pd.DataFrame, copies: Sequence[Links]) -> np.ndarray:
    """The chance that both links would pass, in a resample, the threshold that names a column in this sample.

    The strongest outcome links were resampled. The others, and the treatment links, are taken to be normal.
    """
    named = table["q_value"] <= DISCOVERY_RATE
    smaller = np.sort(table[["treatment_p", "outcome_p"]].min(axis=1))
    allowed = DISCOVERY_RATE * max(named.sum(), 1) / np.arange(1, len(smaller) + 1)
    threshold = np.minimum(allowed, np.append(smaller[1:], 1))[smaller <= allowed].max(initial=allowed[-1])
    bar = -special.ndtri(min(threshold, DISCOVERY_RATE) / 2)
    z = -special.ndtri(table[["treatment_p", "outcome_p"]].to_numpy().T / 2)
    treatment, outcome = special.ndtr(z - bar) + special.ndtr(-z - bar)
    shares = np.zeros(len(table))
    for index, resampled in (copy.resampled for copy in copies):
        own = outcome.copy()
        own[index] = (resampled > bar).mean(0)
        shares += own / len(copies)
    return treatment * shares


def mediator_table(cohort: Cohort, copies: Sequence[Links], confidence: float) -> pd.DataFrame:
    """One row per mediator, in the block's order, pooled over the completed copies of the data."""
    treatment, shift, outcome, slope = (
        pooled([getattr(copy, name) for copy in copies]) for name in ("treatment", "shift", "outcome", "slope")
    )
    own, chances = treatment, treatment.p_value
    if copies[0].own_treatment is not None:
        own = pooled([copy.own_treatment for copy in copies if copy.own_treatment is not None])
        chances = np.minimum(own.p_value / OWN_SHARE, chances / (1 - OWN_SHARE))
    effects = product(shift, slope, confidence)
    columns: dict[str, np.ndarray] = {}
    for arm in range(1, len(cohort.levels)):
        columns |= {row_name(name, cohort.levels, arm): values[arm - 1] for name, values in effects.items()}
    for arm in range(1, len(cohort.levels)):
        columns[row_name("treatment_link", cohort.levels, arm)] = treatment.estimate[arm - 1]
        columns[row_name("own_treatment_link", cohort.levels, arm)] = own.estimate[arm - 1]
    columns["treatment_p"] = np.minimum(chances.min(0) * len(chances), 1)
    table = pd.DataFrame(columns | {"outcome_link": outcome.estimate, "outcome_p": outcome.p_value})
    table["p_value"] = np.maximum(table["treatment_p"], table["outcome_p"])
    table["q_value"] = q_values(table["treatment_p"].to_numpy(), table["outcome_p"].to_numpy())
    table["stability"] = _stability(table, copies)
    table["loading"] = np.mean([copy.loading for copy in copies], axis=0)
    if cohort.layers:
        widths = [layer.shape[1] for layer in cohort.layers.values()]
        table.insert(0, "layer", np.repeat(list(cohort.layers), widths))
    return table


def screen(cohort: Cohort, covariates: np.ndarray, factors: np.ndarray | None, component: np.ndarray) -> pd.DataFrame:
    """The `mediator_table` of complete data without a fit, adjusted for the slopes of `covariates`, (n, k)."""
    return mediator_table(cohort, [links_of(Adjustment.of(cohort, covariates), factors, component)], 0.95)
