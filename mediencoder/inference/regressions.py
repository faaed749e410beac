"""The textbook regressions, unpenalised: least squares, logistic, conditional logistic and Cox.

Each gives the leading coefficients of its design, and every row's influence on them, from which a sandwich variance is
made. Rows have sampling weights, of which 0 leaves a row out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import LinearOperator, cg

ROWS_AT_ONCE = 8192
MOST_STEPS = 40
"""Newton's method needs under ten. Where outcomes are separated, the coefficients grow without end instead."""
MOST_CELLS = 2e7
"""The largest table of partial sums that the conditional likelihood may take."""


@dataclass(frozen=True)
class Coefficients:
    """Some coefficients of a regression."""

    values: np.ndarray
    """(k,)"""
    influence: np.ndarray
    """Each row's part in their error: (n, k)."""


def gram(blocks: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """The weighted cross-products of the blocks' columns, without a copy of all their rows."""
    width = sum(block.shape[1] for block in blocks)
    total, roots = np.zeros((width, width)), np.sqrt(weights)[:, None]
    for start in range(0, len(weights), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        part = np.hstack([block[rows] for block in blocks], dtype=float)
        part *= roots[rows]
        total += part.T @ part
    return total


def independent(products: np.ndarray) -> np.ndarray:
    """Whether each column adds to those before it, from their cross-products."""
    left, kept = products.copy(), np.zeros(len(products), bool)
    for j in range(len(left)):
        if left[j, j] > 1e-9 * products[j, j]:
            kept[j] = True
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j + 1 :, j] / left[j, j])
    return kept


def least_squares(
    design: np.ndarray, outcome: np.ndarray, weights: np.ndarray, products: np.ndarray, k: int
) -> Coefficients:
    """The first `k` slopes. The design and the outcome are centred, and `products` is the design's `gram`."""
    solved = np.linalg.solve(products, np.column_stack([(weights * outcome) @ design, np.eye(len(products), k)]))
    fitted = design @ solved
    return Coefficients(solved[:k, 0], (weights * (outcome - fitted[:, 0]))[:, None] * fitted[:, 1:])


@dataclass(frozen=True)
class Point:
    """A log-likelihood at some coefficients."""

    value: float
    residual: np.ndarray
    """Its derivative by each row's linear predictor."""
    information: Callable[[], np.ndarray]
    """Minus its second derivative by the coefficients, or a near copy if `exact` is given."""
    scores: Callable[[np.ndarray], np.ndarray]
    """Each row's part in the derivative along a combination of the columns: (n,) to (n,)."""
    exact: Callable[[np.ndarray], np.ndarray] | None = None
    """The information times a vector."""


class Likelihood(Protocol):
    def __call__(self, design: np.ndarray, link: np.ndarray, /) -> Point: ...


def logistic(outcome: np.ndarray, weights: np.ndarray) -> Likelihood:
    """Logistic regression, with the intercept profiled out."""
    cases = weights @ outcome

    def at(design: np.ndarray, link: np.ndarray) -> Point:
        level = special.logit(cases / weights.sum())
        for _ in range(MOST_STEPS):
            chance = special.expit(link + level)
            spread = weights * chance * (1 - chance)
            if abs(step := (cases - weights @ chance) / max(spread.sum(), 1e-300)) < 1e-11:
                break
            level += np.clip(step, -2, 2)
        residual, centre = weights * (outcome - chance), spread / max(spread.sum(), 1e-300)

        def information() -> np.ndarray:
            return gram([design], spread) - np.outer(spread @ design, centre @ design)

        value = weights @ special.log_expit((2 * outcome - 1) * (link + level))
        return Point(value, residual, information, lambda along: residual * (along - centre @ along))

    return at


def _inclusion(odds: np.ndarray, cases: int) -> tuple[np.ndarray, np.ndarray]:
    """For sets with so many cases: each member's chance of being one, and the sum of the odds of every choice.

    `odds` is (members, sets). The sums over choices are built up one member at a time, from either end.
    """

    def sums(order: np.ndarray) -> np.ndarray:
        table = np.zeros((len(order) + 1, cases + 1, order.shape[1]), order.dtype)
        table[:, 0] = 1
        for j, own in enumerate(order):
            table[j + 1, 1:] = table[j, 1:] + own * table[j, :-1]
        return table

    before, after = sums(odds), sums(odds[::-1])[::-1]
    whole = before[-1, cases]
    return odds * (before[:-1, :cases] * after[1:, cases - 1 :: -1]).sum(1) / whole, whole


def conditional_logistic(outcome: np.ndarray, weights: np.ndarray, sets: np.ndarray) -> Likelihood | None:
    """Logistic regression given each set's number of cases; None if sets are too large. A set has its mean weight."""
    sizes, cases = np.bincount(sets), np.bincount(sets, outcome).astype(int)
    varies = (cases > 0) & (cases < sizes)
    if (sizes * cases)[varies].sum() > MOST_CELLS:
        return None
    order, first = np.argsort(sets, kind="stable"), sizes.cumsum() - sizes
    kinds = [
        (order[first[(sizes == size) & (cases == count)] + np.arange(size)[:, None]], count)
        for size, count in np.unique(np.column_stack([sizes, cases])[varies], axis=0)
    ]
    weights = (varies * np.bincount(sets, weights) / sizes)[sets]

    def chances(link: np.ndarray) -> tuple[np.ndarray, float]:
        chance, value = np.zeros_like(link), 0.0
        for rows, count in kinds:
            centred = link[rows] - link[rows].real.mean(0)
            chance[rows], whole = _inclusion(np.exp(centred), count)
            value += weights[rows[0]] @ ((outcome[rows] * centred).sum(0) - np.log(whole)).real
        return chance, value

    def at(design: np.ndarray, link: np.ndarray) -> Point:
        chance, value = chances(link)
        residual = weights * (outcome - chance)

        def information() -> np.ndarray:
            """Hájek's approximation, which is exact for pairs."""
            spread = weights * (chance * (1 - chance)).clip(0) * (sizes / (sizes - 1).clip(1))[sets]
            sums = sparse.csr_array((spread, (sets, np.arange(len(sets))))) @ design
            return gram([design], spread) - gram([sums], 1 / np.bincount(sets, spread).clip(1e-300))

        def exact(vector: np.ndarray) -> np.ndarray:
            """By the complex-step derivative."""
            return (weights * chances(link + 1e-20j * (design @ vector))[0].imag * 1e20) @ design

        return Point(value, residual, information, lambda along: residual * along, exact)

    return at


def cox(
    starts: np.ndarray, time: np.ndarray, event: np.ndarray, weights: np.ndarray, strata: np.ndarray | None
) -> Likelihood:
    """Cox's partial likelihood with Breslow's rule for ties. A row is at risk at t if `starts` < t ≤ `time`."""
    times, n = np.unique(time[event]), len(time)
    # Each stratum has its own stretch of one axis, on which a row is at risk from step `first` to before `last`.
    offset = 0 if strata is None else strata.astype(np.int64) * (len(times) + 1)
    entered, left = (offset + np.searchsorted(times, each, side="right") for each in (starts, time))
    steps = np.unique(left[event])
    first, last = (np.searchsorted(steps, each, side="right") for each in (entered, left))
    events = np.bincount(last[event] - 1, weights[event], len(steps))
    rows, own = np.tile(np.arange(n), 2), (last - 1).clip(0)
    changes = sparse.csr_array((np.repeat([1.0, -1.0], n), (np.r_[last, first], rows)), (len(steps) + 1, n))

    def among_at_risk(amounts: np.ndarray, values: np.ndarray) -> np.ndarray:
        # Summed from the last step back, so that the small risk sets at the end are no difference of large sums.
        sums = (changes * amounts).tocsr()[:0:-1] @ values
        return np.cumsum(sums, axis=0, out=sums)[::-1]

    def while_at_risk(amounts: np.ndarray) -> np.ndarray:
        totals = np.append(0, amounts.cumsum())
        return totals[last] - totals[first]

    def at(design: np.ndarray, link: np.ndarray) -> Point:
        risk = weights * np.exp(link)
        totals = among_at_risk(risk, np.ones(n))
        hazard = events / totals
        expected = (risk * while_at_risk(hazard)).clip(0)

        def information() -> np.ndarray:
            return gram([design], expected) - gram([among_at_risk(risk, design)], hazard / totals)

        def scores(along: np.ndarray) -> np.ndarray:
            """Lin and Wei's score residuals."""
            mean = among_at_risk(risk, along) / totals
            return weights * event * (along - mean[own]) - expected * along + risk * while_at_risk(hazard * mean)

        return Point(
            (weights * event) @ link - events @ np.log(totals), weights * event - expected, information, scores
        )

    return at


def _solved(point: Point, near: tuple[np.ndarray, bool], target: np.ndarray) -> np.ndarray:
    """The inverse of the information times `target`, from the Cholesky factor of a matrix `near` it."""
    if point.exact is None:
        return linalg.cho_solve(near, target)
    shape = (len(target),) * 2
    guess = LinearOperator(shape, lambda vector: linalg.cho_solve(near, vector), dtype=float)
    return cg(LinearOperator(shape, point.exact, dtype=float), target, M=guess, rtol=1e-8, maxiter=50)[0]


def maximum_likelihood(likelihood: Likelihood, design: np.ndarray, k: int) -> Coefficients | None:
    """The first `k` coefficients by Newton's method; None if the data don't bound them.

    Another coefficient may be unbounded, as that of a level without events is. It drifts off, and moves nothing.
    """
    link, slopes = np.zeros(len(design)), np.zeros(design.shape[1])
    with np.errstate(all="ignore"):
        point = likelihood(design, link)
        for _ in range(MOST_STEPS):
            information, gradient = point.information(), point.residual @ design
            if not (np.isfinite(point.value) and np.isfinite(information).all() and information.trace() > 0):
                return None
            try:
                near = linalg.cho_factor(information + 1e-12 * information.trace() * np.eye(len(slopes)))
            except linalg.LinAlgError:
                return None
            step = _solved(point, near, gradient)
            if gradient @ step < 1e-7 and np.abs(step[:k]).max() < 1e-5:
                columns = np.column_stack([_solved(point, near, unit) for unit in np.eye(k, len(slopes))])
                if np.diag(columns).max() > 1e4:
                    return None
                return Coefficients((slopes + step)[:k], np.column_stack([point.scores(design @ v) for v in columns.T]))
            change, size = design @ step, 1.0
            while not (tried := likelihood(design, link + size * change)).value >= point.value - 1e-6 and size > 1e-4:
                size /= 2
            point, link, slopes = tried, link + size * change, slopes + size * step
    return None
