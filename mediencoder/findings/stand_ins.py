"""A few named columns that stand for each block in the diagnostics and the mediator screen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.panel import slabs
from mediencoder.fitted.codes import Reduction
from mediencoder.fitted.fit import Fit

NARROW = 50
MOST_COMPONENTS = 40
SAMPLED_COLUMNS = 5000
VARIMAX_STEPS, MOST_OBLIQUE = 30, 30


def _is_narrow(block: Block) -> bool:
    n, width = block.shape
    return width <= min(NARROW, max(n // 4, 3))


def _components(reduction: Reduction) -> np.ndarray:
    """A block's leading principal scores."""
    values = reduction.scores
    if reduction.axes is not None:
        return values.astype(float)
    # The recipe skipped the spectral step, so find the components here, by subspace iteration from a fixed start.
    count = max(min(MOST_COMPONENTS, len(values) // 10, values.shape[1] // 2), 1)
    basis = np.random.default_rng(0).standard_normal((len(values), count + 10), np.float32)
    for _ in range(4):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    axes, sizes, _ = np.linalg.svd(basis.T @ values, full_matrices=False)
    return (basis @ axes * sizes)[:, :count].astype(float)


def _promax(loadings: np.ndarray) -> np.ndarray:
    """What turns orthonormal factors with these `loadings`, (columns, r), into ones that have columns of their own.

    Varimax comes first. The factors are then let correlate, or a class of columns that follows another would take part
    of its effect. The largest factor is first, and loadings are mostly positive.
    """
    turn = np.eye(loadings.shape[1])
    if not len(turn):
        return turn
    for _ in range(VARIMAX_STEPS):
        turned = loadings @ turn
        squared = turned * turned
        left, _, right = np.linalg.svd(loadings.T @ (turned * (squared - squared.mean(0))))
        turn = left @ right
    turned = loadings @ turn
    oblique = np.linalg.lstsq(turned, turned * np.abs(turned * turned * turned), rcond=None)[0]
    oblique /= np.linalg.norm(oblique, axis=0).clip(1e-300)
    if np.linalg.cond(oblique) < MOST_OBLIQUE:
        turn = turn @ np.linalg.inv(oblique).T
    signs = np.where(np.sum(turned * np.abs(turned), 0) < 0, -1, 1)
    return (turn * signs / np.linalg.norm(turn, axis=0))[:, np.argsort(-np.square(turned).sum(0), kind="stable")]


def shared_factors(block: Block, reduction: Reduction) -> np.ndarray | None:
    """The directions among the principal scores that many columns share; None for a narrow block.

    A direction must explain more than any could among independent columns: the Marchenko–Pastur edge at unit
    variance. The spectral step keeps weaker ones too, but such a one may be a single noisy column, and adjusting
    for it would hide that column from the screen. They are turned so that each has columns of its own.
    """
    if _is_narrow(block):
        return None
    n, width = block.shape
    sampled = np.linspace(0, width - 1, min(width, SAMPLED_COLUMNS)).astype(int)
    basis = np.linalg.qr(_components(reduction))[0]
    probes, correlations = basis.T.astype(np.float32), []
    for span in slabs(n, len(sampled)):
        columns = block.columns(sampled[span])
        columns = columns - columns.mean(0)
        lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        correlations.append(probes @ columns / np.where(lengths > 0, lengths, np.inf))
    directions, sizes, axes = np.linalg.svd(np.hstack(correlations, dtype=float), full_matrices=False)
    kept = sizes > 1.02 * (1 + np.sqrt(len(sampled) / n))
    return basis @ directions[:, kept] @ _promax(axes[kept].T * sizes[kept])


def _named(block: Block, index: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(block.columns(index).astype(float), columns=[str(block.names[j]) for j in index])


def _stand_ins(block: Block, reduction: Reduction, singles: np.ndarray, noun: str) -> pd.DataFrame:
    if _is_narrow(block):
        return _named(block, np.arange(block.shape[1]))
    scores = _components(reduction)
    components = pd.DataFrame(scores, columns=[f"{noun} component {k + 1}" for k in range(scores.shape[1])])
    return pd.concat([components, _named(block, singles)], axis=1)


def mediator_blocks(cohort: Cohort) -> dict[str, Block]:
    """The layers by name, or the one block."""
    return cohort.layers or {"mediators": cohort.mediators}


def features(cohort: Cohort, fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Covariate and mediator features: a narrow block's columns, or a wide one's components and single columns."""
    blocks = [cohort.covariates, *mediator_blocks(cohort).values()]
    nouns = ["covariate", *(cohort.layers or ["mediator"])]
    covariates, *mediators = map(_stand_ins, blocks, fit.reductions, fit.splits[0].columns, nouns)
    if cohort.exact is not None:
        covariates = pd.concat([_named(cohort.exact, np.arange(cohort.exact.shape[1])), covariates], axis=1)
    return covariates, pd.concat(mediators, axis=1)


def all_shared_factors(cohort: Cohort, fit: Fit) -> np.ndarray | None:
    """The `shared_factors` of every block of mediators; None if they are narrow even together."""
    found = map(shared_factors, mediator_blocks(cohort).values(), fit.reductions[1:])
    factors = [np.empty((cohort.n, 0)), *(each for each in found if each is not None)]
    return None if _is_narrow(cohort.mediators) else np.hstack(factors)


def _rescored(block: Block, reduction: Reduction) -> Reduction:
    """The reduction with the scores of another completed copy of its block."""
    spans = block.slabs() if block.shape[1] else ()
    parts = ((span, (block.columns(span) - reduction.centre[span]) / reduction.scale[span]) for span in spans)
    if (axes := reduction.axes) is None:
        return replace(reduction, scores=np.hstack([reduction.scores[:, :0], *(values for _, values in parts)]))
    return replace(reduction, scores=sum((values @ axes[span] for span, values in parts), 0 * reduction.scores))


def as_in_copy(copy: Cohort, fit: Fit, factors: np.ndarray | None) -> tuple[Fit, np.ndarray | None]:
    """The fit with the principal scores of another completed copy of the data, and that copy's shared `factors`."""
    reductions = list(map(_rescored, [copy.covariates, *mediator_blocks(copy).values()], fit.reductions))
    if factors is not None and factors.size:
        scores = np.hstack([_components(each) for each in reductions[1:]])
        factors = scores @ np.linalg.lstsq(scores, factors, rcond=1e-6)[0]
    return replace(fit, reductions=reductions), factors
