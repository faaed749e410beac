"""From the θ of refitted resamples to the bootstrap mean and quantile interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mediencoder.inference.effects import contrasts, row_name


def bootstrap_table(thetas: np.ndarray, levels: Sequence[str], confidence: float) -> pd.DataFrame:
    """Each effect over the resamples in `thetas`, of shape (resamples, pairs). A failed resample is a row of NaN."""
    finished = thetas[np.isfinite(thetas).all(1)]
    draws = pd.DataFrame({name: finished @ coefficients for name, coefficients in contrasts(levels).items()})
    for arm in range(1, len(levels)):
        proportion = draws[row_name("indirect", levels, arm)] / draws[row_name("total", levels, arm)]
        draws[row_name("proportion_mediated", levels, arm)] = proportion.where(np.isfinite(proportion))
    table = {
        "mean": draws.mean(),
        "std_error": draws.std(),
        "ci_low": draws.quantile((1 - confidence) / 2),
        "ci_high": draws.quantile((1 + confidence) / 2),
        "resamples": len(finished),
        "failures": len(thetas) - len(finished),
    }
    return pd.DataFrame(table).rename_axis("effect")
