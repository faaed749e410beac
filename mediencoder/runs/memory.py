"""How much memory a fit will take, so that one that can't finish is refused before it starts."""

from joblib import cpu_count

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.io import limits

PER_TERM, PER_CANDIDATE = 16, 8
"""Bytes a subject: for a column of the regressions, which is held twice, and for a candidate to act alone."""
PER_COLUMN = 400
"""Bytes for a column's loadings and its row of the screen."""
PER_CELL = 8
"""Bytes for a cell of a block that the encoders read whole."""


def _terms(covariates: int, layers: list[int]) -> int:
    """About how many columns the regressions read: slopes, curves, products and bumps of each block's leading few."""
    leading = min(covariates, 12)
    own = 2 * leading + 13 * min(leading, 8) + leading * (leading + 1) // 2 + min(12 * leading, 50)
    return own + sum(2 * min(width, 12) + min(12 * width, 50) + 4 * min(width, 6) * min(leading, 6) for width in layers)


def memory_needed(cohort: Cohort, settings: Settings, workers: int = 1) -> int:
    """Bytes beyond the data, at the peak. It leans low, as a refusal must not stop a fit that would have finished."""
    covariates = cohort.covariates.shape[1] + (0 if cohort.exact is None else cohort.exact.shape[1])
    layers = [block.shape[1] for block in cohort.layers.values() or [cohort.mediators]]
    columns = covariates + sum(layers)
    whole = not settings.spectral.enabled or settings.representation.input == "columns"
    at_once = min(workers, settings.repeats.least * (len(cohort.imputations) or 1))
    split = PER_TERM * _terms(covariates, layers) + PER_CANDIDATE * min(max(layers), 250)
    return cohort.n * (at_once * split + whole * PER_CELL * columns) + PER_COLUMN * columns


def check_room(cohort: Cohort, settings: Settings) -> None:
    """Raise InputError, which says what the fit would need, if this machine can't hold it."""
    needed = memory_needed(cohort, settings, settings.workers or cpu_count())
    if needed <= limits.FREE_BYTES or needed <= (available := limits.available_memory()):
        return
    plain = {"spectral": type(settings.spectral)(), "representation": type(settings.representation)()}
    if memory_needed(cohort, settings) <= available:
        cure = "set `workers: 1`"
    elif memory_needed(cohort, settings.model_copy(update=plain)) <= available:
        cure = "let the encoders read principal scores, as the default recipe does"
    else:
        cure = "analyse a random sample of the subjects"
    raise InputError(
        f"A fit of {cohort.n:,} subjects and {cohort.mediators.shape[1]:,} mediators needs about {needed / 1e9:,.1f} "
        f"GB of memory beyond the data, and {available / 1e9:,.1f} GB is available. Ask for more memory, or {cure}."
    )
