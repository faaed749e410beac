"""The table of the groups' effects, and of what they leave of the indirect effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from mediencoder.execution.progress import ticker
from mediencoder.inference.effects import row_name
from mediencoder.inference.group_effects import group_effect
from mediencoder.inference.group_features import GroupFeatures
from mediencoder.inference.products import Slopes, pooled

MOST_SKEWNESS = 1.5


class Carried(NamedTuple):
    """What each group carries in one completed copy of the data: (groups, arms)."""

    effects: Slopes
    tests: Slopes
    """The same with the variances for their tests."""
    skewness: np.ndarray
    gap: np.ndarray


class Joint(NamedTuple):
    """The indirect effect of each arm, in one completed copy of the data."""

    effect: Slopes
    influence: np.ndarray
    """(arms, units), for the units of the groups' sample."""


def carried(features: GroupFeatures, whole: bool, noisy: bool, joint: Joint | None) -> Carried:
    """Every group's effect, as `group_effect` gives it, and then what they leave of the `joint` effect, if given."""
    tick = ticker("Estimating the groups", len(features.groups))
    rows, influence, unseen = [], np.zeros(1), np.zeros(1)
    for k in range(len(features.groups)):
        each = group_effect(features, k, whole, noisy)
        rows.append([each.estimate, each.variance, each.test_variance, each.skewness, each.gap, each.dof])
        influence, unseen = influence + each.influence, unseen + each.unseen
        tick()
    if joint is not None:
        estimate, *_, gap, dof = np.swapaxes(rows, 0, 1)
        variance = np.square(joint.influence - influence).sum(1) + unseen
        variance += (joint.effect.variance - np.square(joint.influence).sum(1)).clip(0)
        rows.append(
            [joint.effect.estimate - estimate.sum(0), variance, variance, 0 * variance, -gap.sum(0), dof.min(0)]
        )
    estimate, variance, for_test, skewness, gap, dof = np.swapaxes(rows, 0, 1)
    return Carried(Slopes(estimate, variance, dof), Slopes(estimate, for_test, dof), skewness, gap)


def group_table(
    copies: Sequence[Carried], sizes: dict[str, int], named: int, levels: Sequence[str], confidence: float
) -> pd.DataFrame:
    """A row for each arm and name of `sizes`, pooled over the copies. The first `named` are the user's, with q-values.

    The effect through the columns and that through the factors which they measure differ by a `gap`, and the data
    can't tell which acts. So the interval holds both, and the test must reject both.
    """
    effects, tests = pooled([each.effects for each in copies]), pooled([each.tests for each in copies])
    skewness = np.mean([each.skewness for each in copies], axis=0).clip(-MOST_SKEWNESS, MOST_SKEWNESS)
    gap, arms = np.mean([each.gap for each in copies], axis=0), len(levels) - 1

    def limits(level: float) -> list[np.ndarray]:
        """Pearson's type III curve has the first three moments of the products' distribution."""
        low, high = (stats.pearson3.ppf((1 + side * level) / 2, skewness) * effects.reach(level) for side in (-1, 1))
        return [effects.estimate + low + gap.clip(max=0), effects.estimate + high + gap.clip(0)]

    nearest = np.median([0 * gap, tests.estimate, tests.estimate + gap], axis=0)
    columns = {"estimate": effects.estimate, "std_error": np.sqrt(effects.variance)}
    columns |= dict(zip(("ci_low", "ci_high"), limits(confidence), strict=True))
    columns["p_value"] = p_values = tests._replace(estimate=nearest).p_value
    if arms > 1:
        columns |= dict(
            zip(("simultaneous_low", "simultaneous_high"), limits(1 - (1 - confidence) / arms), strict=True)
        )
    columns["q_value"] = np.full(gap.shape, np.nan)
    columns["q_value"][:named] = stats.false_discovery_control(p_values[:named].ravel()).reshape(named, arms)
    columns["columns"] = np.repeat([[size] for size in sizes.values()], arms, 1)
    index = pd.Index([row_name(name, levels, arm) for arm in range(1, arms + 1) for name in sizes], name="group")
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
