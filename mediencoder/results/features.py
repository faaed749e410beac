"""A few named columns that stand for each block in the diagnostics and the mediator screen."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mediencoder.data.block import Block
from mediencoder.data.study import Study
from mediencoder.fit import Fit, Reduction

NARROW = 50
MOST_COMPONENTS = 40


def _is_narrow(block: Block) -> bool:
    n, width = block.shape
    return width <= min(NARROW, max(n // 4, 3))


def _components(reduction: Reduction) -> np.ndarray:
    """A block's leading principal scores, on the scale where its columns have a mean variance of 1."""
    values = reduction.scores
    if reduction.axes is not None:
        return values / np.sqrt(np.einsum("ij,ij->j", reduction.axes, reduction.axes, dtype=float))
    # The recipe skipped the spectral step, so find the components here, by subspace iteration from a fixed start.
    count = max(min(MOST_COMPONENTS, len(values) // 10, values.shape[1] // 2), 1)
    basis = np.random.default_rng(0).standard_normal((len(values), count + 10), np.float32)
    for _ in range(4):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    axes, sizes, _ = np.linalg.svd(basis.T @ values, full_matrices=False)
    return (basis @ axes * sizes)[:, :count].astype(float)


def shared_factors(block: Block, reduction: Reduction) -> np.ndarray | None:
    """The principal scores that stand above the Marchenko–Pastur edge; None for a narrow block.

    Noise components are left out because adjusting for them would tie unrelated columns together.
    """
    if _is_narrow(block):
        return None
    (n, width), scores = block.shape, _components(reduction)
    variances, real = scores.var(0), np.ones(scores.shape[1], bool)
    for _ in range(3):
        noise = (width - variances[real].sum()) / max(width - real.sum(), 1)
        real = variances > 1.04 * noise * (1 + np.sqrt(width / n)) ** 2
    return scores[:, real]


def _usual(choices: Iterable[tuple[int, ...]]) -> np.ndarray:
    """The columns that at least half of the folds chose."""
    folds = list(choices)
    votes = Counter(int(column) for fold in folds for column in fold)
    return np.array(sorted(column for column, count in votes.items() if 2 * count >= len(folds)), int)


def single_columns(fit: Fit) -> dict[str, np.ndarray]:
    """Per block, the positions of the columns that were usually kept beside the code."""
    return {
        "covariates": _usual(fold for split in fit.splits for fold in split.covariate_columns),
        "mediators": _usual(fold for split in fit.splits for fold in split.mediator_columns),
    }


def _named(block: Block, index: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(block.columns(index).astype(float), columns=[str(block.names[j]) for j in index])


def _stand_ins(block: Block, reduction: Reduction, singles: np.ndarray, noun: str) -> pd.DataFrame:
    if _is_narrow(block):
        return _named(block, np.arange(block.shape[1]))
    scores = _components(reduction)
    components = pd.DataFrame(scores, columns=[f"{noun} component {k + 1}" for k in range(scores.shape[1])])
    return pd.concat([components, _named(block, singles)], axis=1)


def features(study: Study, fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate and mediator features: a narrow block's columns, or a wide one's components and single columns."""
    singles = single_columns(fit)
    covariates = _stand_ins(study.covariates, fit.covariates, singles["covariates"], "covariate")
    if study.exact is not None:
        covariates = pd.concat([_named(study.exact, np.arange(study.exact.shape[1])), covariates], axis=1)
    return covariates, _stand_ins(study.mediators, fit.mediators, singles["mediators"], "mediator")
