"""How strongly single columns go with the exposure, and with the outcome at a given exposure."""

import numpy as np
from scipy.special import ndtr

from mediencoder.cohort.missing.known import Known


def _unit(values: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and length 1, and 0 in place of NaN."""
    seen = ~np.isnan(values)
    filled = np.where(seen, values, 0.0)
    centred = (filled - filled.sum(axis=0, dtype=float) / np.maximum(seen.sum(axis=0), 1)) * seen
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)


def link_scores(values: np.ndarray, known: Known) -> np.ndarray:
    """For columns (n, k) that may hold NaN, the z scores (2, k) of their links with exposure and outcome.

    With several arms, the first is that of the arm which differs most.
    """
    exposure, outcome = _unit(known.exposure), _unit(known.outcomes[:, :1])
    outcome = _unit(outcome - exposure @ np.linalg.lstsq(exposure, outcome, rcond=None)[0])
    scores = np.hstack([exposure, outcome]).T @ _unit(values) * np.sqrt(len(values))
    strongest = np.abs(scores[:-1]).argmax(axis=0)
    return np.array([scores[strongest, np.arange(scores.shape[1])], scores[-1]])


def doubly_linked(scores: np.ndarray, level: float) -> np.ndarray:
    """A mask of the columns with both links, among which a false one has a chance of about `level`.

    The stronger link pays for all the columns, and the weaker only for those that pass on the stronger.
    """
    weaker, stronger = 2 * ndtr(-np.sort(np.abs(scores), axis=0))
    passed = stronger < level / max(len(stronger), 1)
    return passed & (weaker < level / max(passed.sum(), 1))
