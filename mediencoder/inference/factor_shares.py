"""What the mediators' shared factors carry, beside the columns that act alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from mediencoder.inference.adjustment import Adjustment
from mediencoder.inference.least_squares import without
from mediencoder.inference.products import Slopes, pooled, product
from mediencoder.inference.screen import slopes_given


def factor_links(adjustment: Adjustment, factors: np.ndarray, acting: np.ndarray) -> tuple[Slopes, Slopes]:
    """Each factor's shifts, (arms, r), and its slope given the other factors and the `acting` columns."""
    sample, values, count = adjustment.sample, adjustment.sample.standardised(factors), factors.shape[1]
    columns = without(np.hstack([values, adjustment.read(acting)]) if len(acting) else values, adjustment.whole)
    every = list(range(columns.shape[1]))
    slope, _, variance = slopes_given(sample, adjustment.outcome, columns, every, adjustment.fitted)[:, :count]
    of_shifts = np.array([sample.variances(arm, columns[:, :count], adjustment.fitted) for arm in adjustment.shifts])
    dof, scale = sample.dof(adjustment.fitted + len(every)), adjustment.scale
    shifts = Slopes(adjustment.shifts @ values, np.nan_to_num(of_shifts, posinf=0), dof)
    return shifts, Slopes(slope * scale, np.nan_to_num(variance, posinf=1) * scale**2, dof)


def factor_table(
    copies: Sequence[tuple[Slopes, Slopes]], indirect: np.ndarray, levels: Sequence[str], confidence: float
) -> pd.DataFrame:
    """A row for each arm and factor, with its effect and its `share` of that arm's `indirect` effect."""
    shift, slope = (pooled(each) for each in zip(*copies, strict=True))
    columns = product(shift, slope, confidence)
    columns["p_value"] = np.maximum(shift.p_value, slope.p_value)
    columns["q_value"] = stats.false_discovery_control(columns["p_value"].ravel())
    columns["share"] = columns["estimate"] / np.where(indirect == 0, np.inf, indirect)[:, None]
    names = [[str(level) for level in levels[1:]], range(1, len(slope.estimate) + 1)]
    index = pd.MultiIndex.from_product(names, names=["arm", "factor"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
