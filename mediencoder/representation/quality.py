"""How much of a block its code holds."""

import numpy as np

from mediencoder.cohort.folds import Fold
from mediencoder.config.constants import WIDEST
from mediencoder.nn.smooth import smooth_steps, solve_decoder
from mediencoder.representation.unsupervised.architecture_search import sampled_rows, units_for
from mediencoder.representation.unsupervised.blocks import EncodedBlock


def shares_kept(block: EncodedBlock, code: np.ndarray, fold: Fold, reference: np.ndarray | None) -> dict[str, float]:
    """Shares of the variance of the block's scores, by their keys in `FoldCodes.variance_kept`.

    The code is set against `reference`, a code that needed no training: by default the leading principal scores.
    """
    values = block.reduction.scores
    if values.shape[1] == 0:
        return {block.name: 1.0}
    shares = {block.name: _linear(values, code, fold)}
    if block.width:
        rows = sampled_rows(len(values), np.random.default_rng(0))
        sample = values[rows].astype(np.float32)
        leading = _leading(sample, block.width) if reference is None else reference[rows]
        shares[f"{block.name}_recovered"] = _smooth(sample, code[rows])
        shares[f"{block.name}_recoverable"] = _smooth(sample, leading)
    return shares


def _leading(values: np.ndarray, count: int) -> np.ndarray:
    from sklearn.utils.extmath import randomized_svd  # the default recipe starts sooner without it

    return randomized_svd(values, count, random_state=0)[0]


def _linear(values: np.ndarray, code: np.ndarray, fold: Fold) -> float:
    design = np.column_stack([np.ones(len(code)), code])
    held = values[fold.score]
    left = held - design[fold.score] @ (np.linalg.pinv(design[fold.train], 1e-6) @ values[fold.train])
    return float(np.clip(1 - np.square(left).sum() / np.square(held - values[fold.train].mean(0)).sum(), 0, 1))


def _smooth(values: np.ndarray, code: np.ndarray) -> float:
    """What the better closed-form decoder recovers, less what its degrees of freedom would by chance."""
    n, code = len(code), code[:, np.ptp(code, axis=0) > 0].astype(float)
    if code.shape[1] == 0:
        return 0.0
    code, errors = ((code - code.mean(0)) / code.std(0)).astype(np.float32), []
    for additive in (True, False):
        steps = smooth_steps(code.shape[1], units_for(min(code.shape[1], WIDEST)), additive, np.random.default_rng(0))
        _, error, used = solve_decoder(code, values, steps)
        errors.append(error * n / max(n - used - 1, 1))
    return float(np.clip(1 - min(errors) / values.var(0).sum(), 0, 1))
