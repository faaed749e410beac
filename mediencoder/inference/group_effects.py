"""A group's interventional indirect effect (Vansteelandt and Daniel 2017), against all the other mediators.

The outcome is regressed on the group's features, unshrunk, beside those of the other columns. The effect is the sum of
each feature's slope times its shift by the treatment. Both are estimated, with errors that are all but independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mediencoder.config.constants import CLIP, MOST_NOISE
from mediencoder.inference.adjustment import Adjustment
from mediencoder.inference.group_features import GroupFeatures, allowance
from mediencoder.inference.least_squares import EXHAUSTED, basis_of, squares, without

FEW_COLUMNS, ROWS_PER_COLUMN = 8, 2
"""A group of so few columns always enters whole. A larger one may, if there are so many subjects for each column."""
FAINT_LINKS, FAINT_EFFECT, BENDS = 0.05, 0.005, 0.01
"""The p-values at which a group's remaining columns enter, for their links or their effect, and its bends do."""
BENT_FEATURES = 8
LEAKED = 0.25
"""The share of the allowance for a group's faint columns that its test makes for those of other groups."""
UNIDENTIFIED = 1e-5
"""A direction of a group is determined by the other columns if they leave less of its variance than this."""


class GroupEffect(NamedTuple):
    """Each field has an entry for every arm, in the outcome's units."""

    estimate: np.ndarray
    variance: np.ndarray
    test_variance: np.ndarray
    """For the test that the effect is 0, which is so if either link is."""
    skewness: np.ndarray
    gap: np.ndarray
    """What the effect through the factors that the scores measure would add to it."""
    dof: np.ndarray
    influence: np.ndarray
    """Each subject's or cluster's part in the error."""
    unseen: np.ndarray
    """The part of the variance that the influence doesn't show."""


class Directions(NamedTuple):
    """Features of a group, in three forms that share their columns."""

    alone: np.ndarray
    """What the other mediators, the treatment and the covariates leave of them: (n, k)."""
    shift: np.ndarray
    """(arms, k)"""
    spread: np.ndarray
    """The residuals whose products with each arm's weights are the error of `shift`: (arms, n, k)."""

    def combined(self, weights: np.ndarray) -> "Directions":
        return Directions(*(each @ weights for each in self))

    def beside(self, other: "Directions") -> "Directions":
        return Directions(*(np.concatenate(both, -1) for both in zip(self, other, strict=True)))

    def free_of(self, basis: np.ndarray) -> "Directions":
        """The same features, in a regression that is adjusted for that orthonormal basis too."""
        return self._replace(alone=without(self.alone, basis))

    def beyond(self, known: "Directions") -> "Directions":
        """What the `known` directions, which are orthonormal, leave of these."""
        explained = known.combined(known.alone.T @ self.alone)
        return Directions(*(own - part for own, part in zip(self, explained, strict=True)))

    def orthonormal(self) -> tuple["Directions", np.ndarray]:
        """The directions that have a slope, and for each arm the squared shifts of those that can have none."""
        energy, axes = np.linalg.eigh(self.alone.T @ self.alone)
        real = energy > UNIDENTIFIED * len(self.alone)
        return self.combined(axes[:, real] / np.sqrt(energy[real])), squares((self.shift @ axes[:, ~real]).T)


class _Regression:
    """Of the outcome on a group's directions, beside the features `outside` it."""

    def __init__(self, adjustment: Adjustment, outside: np.ndarray) -> None:
        self.adjustment, self.sample, self.outside = adjustment, adjustment.sample, outside
        ridge = EXHAUSTED * self.sample.n * np.eye(outside.shape[1])
        self._inverse = linalg.inv(outside.T @ outside + ridge) if outside.size else ridge
        self.fitted = adjustment.fitted + round(outside.shape[1] - np.sum(self._inverse * ridge))
        self.outcome = self.alone(adjustment.outcome)

    def alone(self, adjusted: np.ndarray) -> np.ndarray:
        return adjusted - self.outside @ (self._inverse @ (self.outside.T @ adjusted))

    def directions(self, values: np.ndarray) -> Directions:
        adjusted, shifts = without(values, self.adjustment.whole), self.adjustment.shifts
        return Directions(self.alone(adjusted), shifts @ values, np.array([adjusted] * len(shifts)))

    def errors(self, own: Directions, outcome: np.ndarray, fitted: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each unit's part in the errors of the slopes of orthonormal directions, and of each arm's shifts."""
        sample, fitted = self.sample, self.fitted + fitted + own.alone.shape[1]
        residual = without(outcome, own.alone)
        of_slopes = sample.summed(residual, own.alone) * sample.inflation(fitted) ** 0.5
        # The sandwich alone is far too small for a column that is 0 in nearly everyone.
        plain = sample.root**2 @ np.square(own.alone) * (residual @ residual) / max(sample.free - fitted, 1)
        of_slopes *= np.sqrt(np.maximum(1, plain / squares(of_slopes).clip(1e-300) / 2))
        inflation = sample.inflation(self.adjustment.fitted) ** 0.5
        pairs = zip(self.adjustment.shifts * inflation, own.spread, strict=True)
        return of_slopes, [sample.summed(weights, spread) for weights, spread in pairs]

    def weigh(self, new: Directions, known: Directions, outcome: np.ndarray) -> tuple[float, float, float, np.ndarray]:
        """What `new` orthonormal directions add to the `known`: the p-values of their links with the outcome, of both
        links and of their effect, and the variance by which each arm's interval allows for leaving them out."""
        outcome, (arms, count) = without(outcome, known.alone), new.shift.shape
        slopes, (of_slopes, of_shifts) = outcome @ new.alone, self.errors(new, outcome, known.alone.shape[1])
        variances = squares(of_slopes).clip(1e-300)
        with_outcome, with_treatment = np.sum(slopes**2 / variances), 0.0
        # As in Hotelling's test, a covariance that is estimated flatters the shifts.
        kept = max(1 - count / (self.sample.free - self.adjustment.fitted), 0)
        for shift, spread, errors in zip(new.shift, new.spread, of_shifts, strict=True):
            shape, own = spread.T @ spread + 1e-9 * np.eye(count), squares(errors).clip(1e-300)
            with_treatment += shift @ np.linalg.solve(shape, shift) * shape.trace() / own.sum() * kept
        effect, dof = new.shift @ slopes, self.sample.dof(self.fitted + count + known.alone.shape[1])
        errors = np.maximum(new.shift**2 @ variances, squares((np.array(of_shifts) @ slopes).T))
        z = np.abs(effect) / np.sqrt(errors.clip(1e-300))
        return (
            float(special.fdtrc(count, dof, with_outcome / count)),
            float(special.fdtrc(count * (arms + 1), dof, (with_outcome + with_treatment) / count / (arms + 1))),
            float(2 * special.stdtr(dof, -z.max()) * arms),
            allowance(effect, errors),
        )

    def bends(self, leading: np.ndarray) -> tuple[Directions, np.ndarray]:
        """The squares of some features and their products with the treatment, and a basis of the same for what the
        other mediators predict of them. Without those, a group that follows a bent one would seem to bend."""
        sample, cohort = self.sample, self.adjustment.cohort
        mean = np.average(cohort.exposure[sample.rows], 0, sample.root**2)
        treated, dose = cohort.exposure[sample.rows] - mean, cohort.dose
        # The indirect effect holds the treatment at the arm that is compared, or at the shifted dose.
        held = np.eye(len(mean)) - mean if dose is None else np.array([[(dose.shift or 0) / dose.values.std()]])

        def bent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = values / sample.root[:, None]
            crossed = (values[:, :, None] * treated[:, None]).reshape(sample.n, -1)
            return sample.centred(values.clip(-CLIP, CLIP) ** 2), sample.centred(crossed)

        (squared, crossed), straight = bent(leading), self.directions(leading)
        shift = (straight.shift[:, :, None] * held[:, None]).reshape(len(held), -1)
        spread = (straight.spread[..., None] * held[:, None, None]).reshape(len(held), sample.n, -1)
        own = self.directions(squared).beside(Directions(self.directions(crossed).alone, shift, spread))
        predicted = np.hstack(bent(straight.spread[0] - straight.alone))
        return own, basis_of(self.directions(predicted).alone, least=1e-3)

    def effect(self, own: Directions, outcome: np.ndarray, fitted: int) -> Sequence[np.ndarray]:
        """For each arm, the estimate, its two variances, its third cumulant and its influence."""
        slopes, (of_slopes, of_shifts) = outcome @ own.alone, self.errors(own, outcome, fitted)
        rows = []
        for shift, errors in zip(own.shift, of_shifts, strict=True):
            first, second, both = errors @ slopes, of_slopes @ shift, (of_slopes.T @ of_slopes) @ (errors.T @ errors)
            parts, shared = (first @ first, second @ second), both.trace()
            # Each part holds the product of the two errors, so that their sum counts it twice.
            for_test = max(*parts, (sum(parts) - shared) * (len(slopes) > 1))
            # With one direction the variance is that of the product's distribution, and with many the unbiased one.
            variance = max(for_test, sum(parts) - shared + 2 * np.sum(both * both.T) / max(shared, 1e-300))
            rows.append((shift @ slopes, variance, for_test, 6 * shift @ both @ slopes, first + second))
        return [np.array(each) for each in zip(*rows, strict=True)]


def _measurement_gap(features: GroupFeatures, k: int, columns: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """By how much regression calibration for the noise in the groups' scores would change the effect of group `k`."""
    (values, noise, outcome), shifts = features.noisy_scores(k, apart), features.score_shifts(k, columns)
    energy, axes = np.linalg.eigh(values.T @ values)
    root = axes[:, energy > EXHAUSTED * len(values)] / np.sqrt(energy[energy > EXHAUSTED * len(values)])
    shares, turn = np.linalg.eigh(root.T * (noise * len(values)) @ root)
    taken, root = np.interp(shares, [0, MOST_NOISE, 1], [0, MOST_NOISE, 0]), root @ turn
    return shifts @ (root @ (outcome @ values @ root * taken / (1 - taken)))[: shifts.shape[1]]


def _too_many(rest: Directions, outcome: np.ndarray, free: int) -> tuple[np.ndarray, np.ndarray]:
    """For columns that are too many for least squares, their `allowance` by a ridge that is scaled back up, and
    whether their effect is within chance."""
    values, (n, width) = rest.alone, rest.alone.shape
    gram = values.T @ values if width <= n else values @ values.T
    penalty = max(gram.trace() / width, UNIDENTIFIED * n)
    inverse = linalg.inv(gram + penalty * np.eye(len(gram)))
    weights = values @ (inverse @ rest.shift.T) if width <= n else inverse @ (values @ rest.shift.T)
    weights *= width / max(len(gram) - penalty * inverse.trace(), 1)
    effect, chance = outcome @ weights, squares(weights) * (outcome @ outcome) / max(free, 1)
    return allowance(effect, chance), effect**2 < special.chdtri(1, FAINT_LINKS) * chance


def group_effect(features: GroupFeatures, k: int, whole: bool, noisy: bool) -> GroupEffect:
    """The effect of group `k`.

    Its scores and selected columns always enter. The rest of its columns, and its bends, would mostly add noise: they
    enter if the data show them, by tests that are blind to the effect's sign, and else widen the interval.

    Parameters
    ----------
    whole
        Whether all its columns enter, however many.
    noisy
        Whether the columns are taken to measure factors with error.
    """
    adjustment, (inside, outside, columns, apart) = features.adjustment, features.sides(k)
    regression = _Regression(adjustment, outside)
    outcome, fitted, room = regression.outcome, 0, (adjustment.sample.free - regression.fitted) // ROWS_PER_COLUMN
    whole = columns is not None and columns.shape[1] <= room and (whole or columns.shape[1] <= FEW_COLUMNS)
    if columns is not None and whole:
        inside = columns if columns.shape[1] <= BENT_FEATURES else np.hstack([inside, columns])
    own, unidentified = regression.directions(inside).orthonormal()
    (left_out, straightened), by_chance = np.zeros((2, len(own.shift))), np.zeros(len(own.shift), bool)

    if (idle := features.idle[k]) is not None and not whole:
        left_out += idle
    elif columns is not None and not whole and columns.shape[1] <= room:
        rest, lost = regression.directions(columns).beyond(own).orthonormal()
        if rest.alone.size:
            _, p_links, p_effect, variance = regression.weigh(rest, own, outcome)
            if p_links < FAINT_LINKS or p_effect < FAINT_EFFECT:
                own, unidentified = own.beside(rest), unidentified + lost
            else:
                left_out += variance
    elif columns is not None and not whole:
        left_out, by_chance = _too_many(
            regression.directions(columns).beyond(own), without(outcome, own.alone), room * ROWS_PER_COLUMN
        )

    bends, predicted = regression.bends(inside[:, :BENT_FEATURES])
    given, _ = own.combined(np.eye(own.alone.shape[1]) * len(inside) ** 0.5).free_of(predicted).orthonormal()
    bends, _ = bends.free_of(predicted).beyond(given).orthonormal()
    if 0 < bends.alone.shape[1] <= room - own.alone.shape[1]:
        p_outcome, _, p_effect, variance = regression.weigh(bends, given, without(outcome, predicted))
        if p_outcome < BENDS or p_effect < FAINT_EFFECT:
            own, outcome, fitted = given.beside(bends), without(outcome, predicted), predicted.shape[1]
        else:
            straightened += variance / 2

    estimate, variance, for_test, third, influence = regression.effect(own, outcome, fitted)
    # Chance among more columns than subjects would swamp any effect. As in the joint estimate, few are taken to act.
    left_out = np.where(by_chance, np.minimum(left_out, variance / 2), left_out)
    # A direction that the other columns determine may have any slope. It is given an error of one SD per SD.
    # Where one column was seen to act, fainter ones are likelier.
    has_selected, scale = np.isin(features.selected, features.groups[k]).any(), adjustment.scale
    unseen = left_out * (1 + has_selected) + straightened + unidentified
    gap = (
        _measurement_gap(features, k, columns, apart)
        if noisy and columns is not None and features.has_factor(k)
        else 0 * estimate
    )
    return GroupEffect(
        estimate * scale,
        (variance + unseen) * scale**2,
        (for_test + left_out * LEAKED + unidentified) * scale**2,
        third / (variance + unseen).clip(1e-100) ** 1.5,
        gap * scale,
        np.full(len(estimate), adjustment.sample.dof(regression.fitted + fitted + own.alone.shape[1])),
        influence * scale,
        unseen * scale**2,
    )
