"""Signs that a piece is on a scale that misleads: shares, raw counts, zeros that mean missing, and skew.

Each is judged on a sample of the cells, so that its cost doesn't grow with the piece.
"""

from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned, column_means
from mediencoder.cohort.matrix.panel import SLAB_CELLS, Panel, spaced
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.errors import Notice

ROWS, COLUMNS = 1000, 200
MOST_SKEW = 2
_CLR = "Set `transform: clr`. In Python, pass `(logs.T - logs.T.mean(axis=0)).T`, where `logs = np.log({})`."


@dataclass(frozen=True)
class _Look:
    """A sample of a piece's numeric columns."""

    what: str
    transform: str | None
    panel: Panel
    """All of those columns."""
    values: np.ndarray
    """Before the transform."""
    exposure: np.ndarray


def _row_totals(panel: Panel) -> tuple[np.ndarray, float]:
    """The totals of some rows over all columns, and the variance that they would have with independent columns.

    That variance is of the four rows in five with the most typical totals, so that a few spikes don't make it.
    """
    panel = panel.sampled(int(np.clip(SLAB_CELLS // panel.shape[1], 16, 200)), panel.shape[1])
    totals = np.sum([np.nansum(panel.raw(slab), axis=1, dtype=float) for slab in panel.slabs()], axis=0)
    off = np.abs(totals - np.median(totals))
    typical = (np.nan_to_num(panel.raw(slab)[off <= np.quantile(off, 0.8)]) for slab in panel.slabs())
    return totals[totals > 0], sum(float(values.var(axis=0).sum()) for values in typical)


def _shares(look: _Look) -> Notice | None:
    values, width = look.values, look.panel.shape[1]
    if look.transform not in (None, "log1p") or width < 3 or len(np.unique(values[values > 0])) < 5:
        return None
    totals, independent = _row_totals(look.panel)
    if len(totals) < 10:
        return None
    total = float(np.median(totals))
    steadiness = np.quantile((totals - total) ** 2, 0.8) / max(independent, 1e-300)
    # Shares fall a little short of the whole once rare or unassigned parts are removed.
    nearly_whole = any(0.8 * whole < total and totals.max() < 1.01 * whole for whole in (1, 100))
    # Normalised logs have equal totals too, but their values are all of one size.
    parts = np.nanstd(values) > np.nanmean(values) or (width <= NARROW and steadiness < 1e-3)
    if not (steadiness < 0.01 and parts) and not (nearly_whole and steadiness < 0.2):
        return None
    if look.transform == "log1p" and total > 1000:  # on counts per million it acts as a logarithm
        return None
    return Notice(
        "shares",
        f"{look.what} are shares: each subject's add up to about {total:,.{2 * (total < 10)}f}. One can rise only if "
        "others fall, and the largest drown the rest, which `log1p` doesn't change. "
        + _CLR.format("np.maximum(M, np.nanmin(np.where(M > 0, M, np.nan)) / 2)"),
    )


def _as_counts(values: np.ndarray) -> np.ndarray | None:
    """The values if they are counts of reads, or the counts of which they are log(1 + count)."""
    if (largest := np.nanmax(values)) < 1:
        return None
    forms = [values] if largest > 30 else [np.expm1(values), np.exp2(values) - 1]
    for counts in forms:
        positive = counts[counts > 0]
        lowest = positive[positive <= np.quantile(positive, 0.5)]
        whole = (np.abs(lowest - np.rint(lowest)) < 0.05).mean() > 0.8 and lowest.min() > 0.5
        # Ratings are whole numbers too, but small or of one size, and intensities are never small.
        uneven = np.nanstd(counts) > 0.7 * np.nanmean(counts) and len(np.unique(positive)) > 50
        if whole and uneven and positive.max() > 100 and positive.min() < 500:
            return counts
    return None


def _filled(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan_to_num(column_means(values)), values)


def _depth(look: _Look) -> Notice | None:
    if look.panel.shape[1] < 10 or (counts := _as_counts(look.values)) is None:
        return None
    counts = _filled(counts[:, (counts > 0).any(axis=0)])
    totals = counts.sum(axis=1)
    exposure, depth = look.exposure[totals > 0], np.log(totals[totals > 0])
    # Totals also vary when a few abundant columns do, but only depth takes the typical column along.
    present = (counts > 0).mean(axis=0)
    common = np.log1p(counts[totals > 0][:, present >= np.median(present)])
    if look.transform != "clr" and np.median((depth - depth.mean()) @ common) <= 0.35 * len(depth) * depth.var():
        return None
    fold = float(np.exp(np.ptp(np.quantile(depth, [0.1, 0.9]))))
    exposure, depth = exposure - exposure.mean(axis=0), depth - depth.mean()
    tied = (np.abs(depth @ exposure) > 3 * depth.std() * np.linalg.norm(exposure, axis=0)).any() and fold > 1.2
    finding = (
        f"{look.what} look like counts of unequal sequencing depth: a deep sample has {fold:.1f} times the total of a "
        f"shallow one{', and depth differs with the treatment' if tied else ''}."
    )
    if look.transform != "clr" and (tied or fold > 2):
        cure = _CLR.format("np.maximum(counts, 0.5)")
        return Notice("unequal_depth", f"{finding} Depth moves every column, and can pass for mediation. {cure}")
    if look.transform == "clr" and tied and (zeros := (counts == 0).mean()) > 0.1:
        return Notice(
            "unequal_depth",
            f"{finding} `clr` can't take it out of the zeros ({zeros:.0%} of the values), so it can still pass for "
            "mediation. Subsample every sample to one depth, or add the log of the depth to the covariates.",
        )
    return None


def _zeros(look: _Look) -> Notice | None:
    """Zeros that lie far below every measured value can't be the low end of the same scale."""
    values = look.values[:, (look.values == 0).any(axis=0)]
    raw = values.max(initial=0) > 50
    logs = [np.log1p(column[column > 0]) if raw else column[column > 0] for column in values.T]
    apart = [column.min() > 6 * column.std() for column in logs if len(np.unique(column)) > 10]
    if sum(apart) < 3 or np.mean(apart) < 0.5:
        return None
    blanked = "np.where(M > 0, M, np.nan)"
    cure = f" and `transform: log`. In Python, pass `np.log({blanked})`" if raw else f". In Python, pass `{blanked}`"
    return Notice(
        "zeros_look_missing",
        f"{look.what} are 0 in {(look.values == 0).mean():.1%} of cells, and otherwise far above it. If 0 means not "
        f"measured, those cells would decide the result: give this block `missing_values: [0]`{cure}.",
    )


def _skew(look: _Look) -> Notice | None:
    values = look.values[:, [len(np.unique(column)) > 10 for column in look.values.T]]
    if look.transform not in (None, "log1p") or not values.size:
        return None
    least, small = np.nanmin(values), np.median(column_means(values)) < 0.5
    if look.transform and not (least >= 0 and np.nanmax(values) <= 1):  # log1p leaves those nearly as they are
        return None
    values = np.log1p(values) if look.transform else values / np.nanmax(np.abs(values), axis=0)
    values = values - column_means(values)
    skews = column_means(values * values * values) / column_means(values**2) ** 1.5
    skew = float(np.quantile(skews, 0.5, method="lower"))
    if not skew > MOST_SKEW:
        return None
    advice, python = "rank_normal", "the normal scores of each column's ranks"
    if least > 0 or (least == 0 and not small):
        advice = "log" if least > 0 else "log1p"
        python = f"`np.{advice}(M)`"
    return Notice(
        "skewed_block",
        f"{look.what} are strongly skewed{' even after `log1p`' if look.transform else ''} (median skewness "
        f"{skew:.1f}), so a few extreme values would decide the result. Consider `transform: {advice}`; in Python, "
        f"pass {python}.",
    )


SIGNS = (_shares, _zeros, _depth)
"""Of pieces without a negative value. Only the first that is found is reported, as each names the transform to use."""


def scale_notice(part: Cleaned, role: str, exposure: np.ndarray) -> Notice | None:
    """What is doubtful about the scale of a piece of mediators, or of a wide piece of covariates."""
    panel = part.kept.panel.narrowed(part.kept.level == 0)
    if panel.shape[1] <= (0 if role == "mediators" else NARROW):
        return None
    values = panel.sampled(ROWS, COLUMNS).raw(slice(None)).astype(float)
    what = f"The {role}" if part.kept.source == role else f"The {role} in {part.kept.source}"
    look = _Look(what, part.piece.transform, panel, values, exposure[spaced(len(exposure), ROWS)])
    signs = SIGNS if (values > 0).any() and not (values < 0).any() else ()
    return next(filter(None, (sign(look) for sign in (*signs, _skew))), None)
