"""From a fold's codes to what its nuisance functions read."""

import numpy as np

from mediencoder.nuisance.columns import Extras
from mediencoder.nuisance.leftover import leftover_columns
from mediencoder.nuisance.products import find_products
from mediencoder.nuisance.task import Features
from mediencoder.representation.curves import Curves
from mediencoder.representation.inputs import Inputs, Side

CLIP = 5.0
BANDS = ((1, 2), (3, 5), (6, np.inf))
"""Curves of about the same number of half waves share a penalty."""
MOST_INTERACTIONS = 40


def features_of(
    inputs: Inputs, covariate_code: np.ndarray, mediator_code: np.ndarray, rows: np.ndarray, extras: Extras
) -> tuple[Features, Features]:
    """The features of the covariates, and of covariates and mediators together. Scaling is fitted on `rows`."""
    covariates, mediators, curves = inputs.covariates, inputs.mediators, inputs.curves
    confounders, acting = leftover_columns(covariates, extras.covariates), leftover_columns(mediators, extras.mediators)
    single = np.hstack([inputs.exact, confounders])
    if not inputs.settings.nuisance.linear:
        first = np.hstack([standardised(covariate_code, rows), single])
        second = np.hstack([standardised(mediator_code, rows), acting])
        return (before := Features.of(first, first)), before.beside(Features.of(second, second))

    of_covariates, of_mediators = find_products(inputs, rows, confounders, acting)
    code = _whitened(covariates, covariate_code, rows)
    own = np.hstack([code, single])
    before = Features.of(
        own.clip(-CLIP, CLIP), code, single, _scores(inputs, covariates), *of_covariates, *curve_bands(curves)
    )

    code = _whitened(mediators, mediator_code, rows)
    # A mediator's effect may vary with the covariates: linearly, or in a U shape.
    varying = np.hstack([code, acting]).clip(-CLIP, CLIP)[:, :, None]
    products = [(varying * curves.values[:, None, curves.waves == wave]).reshape(len(own), -1) for wave in (1, 2)]
    code, acting, scores = (_beyond(values, own, rows) for values in (code, acting, _scores(inputs, mediators)))
    blocks = code, acting, scores, *of_mediators, *(block[:, :MOST_INTERACTIONS] for block in products)
    return before, before.beside(Features.of(np.hstack([code, acting]).clip(-CLIP, CLIP), *blocks))


def curve_bands(curves: Curves) -> list[np.ndarray]:
    """The curves, from the smoothest band to the roughest."""
    return [curves.values[:, (low <= curves.waves) & (curves.waves <= high)] for low, high in BANDS]


def _scores(inputs: Inputs, side: Side) -> np.ndarray:
    """The scores that the code was made from, so that a code too narrow for them loses nothing linear."""
    used = inputs.settings.nuisance.scores and side.width is not None
    return side.summary / side.summary.std(0).clip(1e-9) if used else side.summary[:, :0]


def standardised(code: np.ndarray, rows: np.ndarray) -> np.ndarray:
    code = code - code[rows].mean(0, dtype=float)
    spread = code[rows].std(0)
    return code / np.where(spread > 1e-6 * spread.max(initial=0), spread, np.inf)


def _whitened(side: Side, code: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Columns that are their own code stay as they are: rotating and clipping would blur a rare category."""
    if side.width is None and not side.compressed:
        return standardised(code, rows)
    code = code - code[rows].mean(0, dtype=float)
    energy, axes = np.linalg.eigh(code[rows].T @ code[rows] / len(rows))
    return (code @ axes / np.sqrt(energy.clip(0) + 1e-3 * energy.max(initial=0) + 1e-12))[:, ::-1].clip(-CLIP, CLIP)


def _beyond(values: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What `known` doesn't predict of `values`."""
    known = known - known[rows].mean(0)
    slopes = np.linalg.solve(known[rows].T @ known[rows] + np.eye(known.shape[1]), known[rows].T @ values[rows])
    return standardised(values - known @ slopes, rows)
