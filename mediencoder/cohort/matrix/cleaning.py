"""One pass over a piece: refuse what can't be used, drop what carries nothing, and settle its scale."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import Coded, Piece, coded
from mediencoder.cohort.matrix.transforms import Transform, code_cure, log_centres
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_FARTHEST_FILL = 6
"""How many standard deviations, on the log scale, a value filled in below detection may lie under the measured ones."""


@dataclass(frozen=True)
class Cleaned:
    """A piece whose columns are finite and vary. Values may still be missing."""

    piece: Piece
    whole: Coded
    """With every column, dropped ones included."""
    keep: np.ndarray
    kept: Coded
    absent: np.ndarray
    """Missing values in each kept column."""
    dropped_gaps: np.ndarray
    """Missing values in each of `whole`'s columns that was dropped for them, and 0 in the others."""
    means: np.ndarray
    """Mean of each of `whole`'s columns after the transform, before any centring of rows or rescaling."""
    digest: str
    raw_digest: str | None
    """Of the values before their transform, if they have one."""
    range: np.ndarray
    """The least and the greatest value of each kept column after the transform: (2, columns)."""
    raw_range: np.ndarray
    """The same before it."""


def column_means(values: np.ndarray) -> np.ndarray:
    """The mean of each column's known values; NaN if it has none."""
    known = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0, dtype=np.float64) / np.where(known, known, np.nan)


def _digest_of_names(whole: Coded) -> "hashlib._Hash":
    return hashlib.sha256("\0".join(whole.names).encode(errors="replace"))


def _refuse_infinite(piece: Piece, whole: Coded, start: int, infinite: np.ndarray) -> None:
    if infinite.any():
        column = start + int(infinite.argmax())
        row = piece.rows[np.isinf(whole.panel.raw(np.array([column]))[:, 0]).argmax()]
        raise InputError(
            f"{whole.where(column)} has an infinite value, or one too large to store, in {piece.table.row_name(row)}. "
            "Correct it or leave it empty. If it is the log of 0, give the raw values with `transform: log1p`."
        )


def _below_detection(piece: Piece, whole: Coded, ledger: Ledger, missing: Missing) -> Panel:
    panel, limits, filled = whole.panel, [np.empty(0)], 0
    steady: list[str] = []
    for slab in panel.slabs():
        values = panel.raw(slab)
        absent = np.isnan(values)
        usable = (absent.mean(axis=0) <= missing.max_share) & (whole.level[slab] == 0)
        if (negative := (values < 0).any(axis=0) & absent.any(axis=0) & usable).any():
            column = int(negative.argmax())
            subject = int(np.nanargmin(values[:, column]))
            cure = code_cure(values[subject, column]) or (
                "If these are logarithms, give the concentrations with `transform: log`. Or else use "
                "`missing: {mediators: impute}`."
            )
            raise InputError(
                f"{whole.where(slab.start + column)} has negative values, such as {values[subject, column]:g} in "
                f"{piece.row_name(subject)}, and `below_detection` needs raw concentrations. {cure}"
            )
        least = np.where(values > 0, values, np.inf).min(axis=0)
        limits.append(np.where(usable & np.isfinite(least), least / 2, np.nan))
        far = np.flatnonzero(absent.any(axis=0) & ~np.isnan(limits[-1]))
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.nanstd(np.log(np.where(values[:, far] > 0, values[:, far], np.nan)), axis=0)
        steady += [whole.names[slab.start + j] for j in far[(spread > 0) & (spread < np.log(2) / _FARTHEST_FILL)]]
        filled += int(absent[:, ~np.isnan(limits[-1])].sum())
    if filled:
        ledger.count("values_missing", "mediators", filled)
        ledger.count("values_imputed", "mediators", filled)
        ledger.warn(
            "values_imputed",
            f"Took {counted(filled, 'missing value')} of {whole.source} to be below detection, "
            "and set each to half the smallest positive value of its column.",
        )
    if steady:
        ledger.warn(
            "missing_codes",
            f"{whole.source}: in {some(steady)}, half the smallest value lies far below all the measured ones, and so "
            "outweighs them. If these are logarithms, give the concentrations with `transform: log`. If the gaps "
            "aren't below detection, use `missing: {mediators: impute}`.",
        )
    return replace(panel, undetected=np.concatenate(limits))


def _with_transform(piece: Piece, whole: Coded, ledger: Ledger) -> tuple[Panel, str, np.ndarray]:
    """The transformed panel, and a digest and each column's range of the values that went in."""
    name, digest = piece.transform, _digest_of_names(whole)
    panel, transform, least, on_edge = whole.panel, Transform(name), 1.0 if name == "logit" else np.inf, 0
    ends = np.empty((2, panel.shape[1]))
    for slab in panel.slabs():
        values = panel.detected(slab)
        digest.update(np.ascontiguousarray(values).data)
        ends[:, slab] = np.fmin.reduce(values), np.fmax.reduce(values)
        _refuse_infinite(piece, whole, slab.start, np.isinf(ends[0, slab]) | np.isinf(ends[1, slab]))
        room = transform.room(values, lambda j, start=slab.start: whole.where(start + j), piece.row_name)  # type: ignore[misc]
        if name in ("logit", "clr"):
            least, on_edge = float(room.min(initial=least, where=room > 0)), on_edge + int((room == 0).sum())
    if name in ("logit", "clr"):
        transform = Transform(name, max(least / 2, 1e-37) if np.isfinite(least) else 1.0)
    if on_edge:
        edge = "0 or 1" if name == "logit" else "0"
        ledger.count("values_moved", whole.source, on_edge)
        ledger.warn(
            "values_moved",
            f"{whole.source}: {name} is undefined for {counted(on_edge, 'value')} of exactly {edge}. "
            f"They were moved in by {transform.floor:.3g}, half the smallest distance of any other value from {edge}.",
        )
    return replace(panel, transform=transform), digest.hexdigest(), ends


def clean(piece: Piece, role: str, missing: Missing, ledger: Ledger) -> Cleaned:
    """Code, transform and check a piece of the block `role`."""
    whole = coded(piece, role, ledger)
    if role == "mediators" and missing.mediators == "below_detection":
        whole = replace(whole, panel=_below_detection(piece, whole, ledger, missing))
    panel, raw_digest, raw_ends = (
        _with_transform(piece, whole, ledger) if piece.transform else (whole.panel, None, None)
    )
    whole = replace(whole, panel=panel)
    n, width = panel.shape
    means = np.empty(width)
    if piece.transform == "clr":
        logs = map(panel.transformed, panel.slabs())
        centre = log_centres((values, column_means(values)) for values in logs)
        whole = replace(whole, panel=(panel := replace(panel, row_centre=centre)))
    low, high, absent = np.empty(width), np.empty(width), np.zeros(width, np.int64)
    digest = _digest_of_names(whole)
    for slab in panel.slabs():
        values = np.ascontiguousarray(panel.transformed(slab))
        low[slab], high[slab] = np.fmin.reduce(values), np.fmax.reduce(values)
        _refuse_infinite(piece, whole, slab.start, np.isinf(low[slab]) | np.isinf(high[slab]))
        with np.errstate(over="ignore", invalid="ignore"):
            means[slab] = values.mean(axis=0)
            if not np.isfinite(means[slab]).all():
                means[slab], absent[slab] = column_means(values), np.isnan(values).sum(axis=0)
        digest.update(values.data)

    sparse = absent > (missing.max_share * n if role == "mediators" else n - 1)
    constant = ~(low < high) & ~sparse
    reason = (
        f"with over {missing.max_share:.0%} missing (`missing.max_share`)" if role == "mediators" else "with no value"
    )
    for mask, why in ((sparse, reason), (constant, "with one value")):
        ledger.drop_columns([whole.names[j] for j in np.flatnonzero(mask)], role, whole.source, why)
    keep = ~(sparse | constant)
    ledger.count("values_missing", role, absent[whole.level <= 1].sum())

    # float32 can't hold a small spread on a large offset, nor square a huge or a tiny number.
    middle, spread = low / 2 + high / 2, high / 2 - low / 2
    awkward = keep & ((np.abs(middle) / 1e3 > spread) | (spread > 1e9) | (spread < 1e-9))
    if awkward.any():
        shift = np.where(awkward & (np.abs(middle) / 1e3 > spread), middle, 0.0)
        scale = np.where(awkward & ((spread > 1e9) | (spread < 1e-9)), spread, 1.0)
        whole = replace(whole, panel=replace(panel, shift=shift, scale=scale))
        ledger.count("columns_rescaled", role, awkward.sum())
        ledger.warn(
            "columns_rescaled",
            f"{whole.source}: {some([whole.names[j] for j in np.flatnonzero(awkward)])} had values too extreme for "
            f"single precision (up to {np.fmax(-low, high)[awkward].max():.3g}), and were shifted or rescaled. That "
            "changes no effect of an amount.",
        )
        precision = np.finfo(panel.raw(slice(0, 1)).dtype).eps
        if len(coarse := np.flatnonzero(awkward & (spread < 50 * precision * np.abs(middle)))):
            ledger.warn(
                "low_precision",
                f"{whole.source}: {some([whole.names[j] for j in coarse])} vary so little around so large a value that "
                "rounding has taken most of their detail. Subtract the offset before saving them.",
            )
    kept = whole.narrowed(keep)
    ends = np.array([low[keep], high[keep]])
    raw_ends = ends if raw_ends is None else raw_ends[:, keep]
    return Cleaned(
        piece, whole, keep, kept, absent[keep], absent * sparse, means, digest.hexdigest(), raw_digest, ends, raw_ends
    )
