"""Mediators whose gaps matter: those dropped though they may mediate, and those imputed though below detection."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned, column_means
from mediencoder.cohort.matrix.links import doubly_linked, link_scores
from mediencoder.cohort.matrix.panel import Panel, slabs
from mediencoder.cohort.missing.known import Known
from mediencoder.config.missing import Missing
from mediencoder.errors import Notice
from mediencoder.wording.phrases import some

FEWEST_GAPS = 0.05
"""Below this share of a column, how its gaps are filled matters little."""
_LEVEL = 0.05


def _scores(panel: Panel, columns: np.ndarray, known: Known) -> np.ndarray:
    """The link scores, (3, 2, columns), of the measured values, of being measured, and of the two together.

    Under a detection limit, being measured means being high, so the first two agree and the third is the strongest.
    """
    found = []
    for slab in slabs(4 * panel.shape[0], len(columns)):
        values = panel.transformed(columns[slab]).astype(float)
        values -= column_means(values)
        spread = np.sqrt(column_means(values**2))
        measured, seen = (
            link_scores(values.clip(-3 * spread, 3 * spread), known),
            link_scores(1.0 - np.isnan(values), known),
        )
        found.append(np.array([measured, seen, (measured + seen) / np.sqrt(2)]))
    return np.concatenate(found, axis=2)


def _cut_off(values: np.ndarray) -> bool:
    """Whether a column's measured values end abruptly at the bottom, where a whole distribution would thin out."""
    values = values[~np.isnan(values)]
    least, tenth, median = np.quantile(np.log(values) if values.min() > 0 else values, [0, 0.1, 0.5])
    return len(np.unique(values)) > 12 and bool(tenth - least < 0.55 * (median - tenth))


def _undetected(panel: Panel, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A mask of the columns that are cut off, and missing in the subjects who would be expected to be low."""
    measured, seen, _ = scores
    agree = ((measured * seen).sum(axis=0) > 0) & (np.abs(seen).max(axis=0) > 2)
    return np.array(
        [yes and _cut_off(panel.raw(np.array([j]))[:, 0]) for j, yes in zip(columns, agree, strict=True)], bool
    )


def _in_raw_units(panel: Panel) -> str:
    return (
        ""
        if panel.transform.name
        else " It needs concentrations, not their logarithms: add `transform: log` for those."
    )


def _dropped(part: Cleaned, known: Known, missing: Missing) -> Iterator[Notice]:
    panel, n = part.whole.panel, len(known.arms)
    if not len(columns := np.flatnonzero((part.dropped_gaps > 0) & (part.dropped_gaps <= n - 5))):
        return
    scores = _scores(panel, columns, known)
    linked = np.any([doubly_linked(view, _LEVEL / 2) for view in scores], axis=0)
    if not linked.any():
        return
    order = np.flatnonzero(linked)[np.argsort(-np.abs(scores[..., linked]).min(axis=1).max(axis=0), kind="stable")]
    share = part.dropped_gaps[columns[order]].max() / n
    keys = f"max_share: {min(np.floor(20 * share + 1) / 20, 1):g}"
    below = f"`missing: {{mediators: below_detection, {keys}}}`"
    if missing.mediators == "below_detection":
        cure = f"To keep them, set {below}."
    elif _undetected(panel, columns[order[:20]], scores[..., order[:20]]).any():
        cure = f"Their gaps look like values under a detection limit. To keep them, set {below}.{_in_raw_units(panel)}"
    else:
        cure = (
            f"To impute them, set `missing: {{{keys}}}`; or, if the gaps are values under a detection limit, {below}."
        )
    yield Notice(
        "mostly_missing",
        f"Of the columns of {part.whole.source} that were dropped for their gaps (up to {share:.0%}), these go with "
        f"both the treatment and the outcome: {some([part.whole.names[j] for j in columns[order]], 10)}. What passes "
        f"through them counts as direct effect. {cure}",
    )


def _imputed(part: Cleaned, known: Known) -> Iterator[Notice]:
    panel = part.kept.panel
    if not len(columns := np.flatnonzero(part.absent >= FEWEST_GAPS * len(known.arms))):
        return
    scores = _scores(panel, columns, known)
    linked = np.flatnonzero(doubly_linked(scores[2], _LEVEL))
    linked = linked[np.argsort(-np.abs(scores[2][:, linked]).min(axis=0), kind="stable")[:200]]
    if len(found := columns[linked][_undetected(panel, columns[linked], scores[..., linked])]):
        yield Notice(
            "missingness_predicts_outcome",
            f"In {part.kept.source}, the gaps of {some([part.kept.names[j] for j in found])} look like values under a "
            "detection limit: the measured values stop abruptly, and the gaps go with the treatment and the outcome as "
            "low values do. They were imputed as if they were like the measured ones, which weakens the indirect "
            f"effect. Set `missing: {{mediators: below_detection}}`.{_in_raw_units(panel)}",
        )


def telling_gaps(part: Cleaned, known: Known, missing: Missing) -> Iterator[Notice]:
    """The warnings about a piece's incomplete mediators that go with both the exposure and the outcome."""
    yield from _dropped(part, known, missing)
    yield from _imputed(part, known)
