"""Sentinel values: numbers such as -999, 99 or -3 that a file holds in place of a missing value."""

import numpy as np

from mediencoder.cohort.roles.answers import missing_codes

_LONG = {int(digit * length) for digit in "6789" for length in range(2, 10)}
_LONG |= {10**length - less for length in range(2, 10) for less in (2, 3)}
SENTINELS = np.array(sorted([*_LONG, *(-code for code in _LONG), 7, 8, 9, -7, -8, -9, 99.9, 999.9, -99.9, -999.9]))
"""The usual ones, whatever a column's sign."""
_MOST_NEGATIVE_CODES = 9


def is_usual(values: np.ndarray) -> np.ndarray:
    """A mask of the values that are among `SENTINELS`, in single precision."""
    with np.errstate(over="ignore"):
        single, usual = values.astype(np.float32), SENTINELS.astype(np.float32)
    return usual[np.searchsorted(usual, single).clip(max=len(usual) - 1)] == single


def _mostly_fractions(distinct: np.ndarray) -> bool:
    return len(distinct) > 12 and bool((distinct % 1 != 0).mean() > 0.6)


def _at_the_ends(distinct: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Usual sentinels that lie twice as far from the middle as the other values, and that chance wouldn't hit."""
    usual = is_usual(distinct)
    others = distinct[~usual]
    if len(others) < 2:
        return np.zeros(len(distinct), bool)
    # One-digit numbers may well belong to the column itself.
    others = distinct[~usual | ((np.abs(distinct) < 10) & (distinct > 0) & (not _mostly_fractions(others)))]
    low, middle, high = others[0], np.median(others), others[-1]
    apart = usual & ((low - distinct >= max(middle - low, 5)) | (distinct - high >= max(high - middle, 5)))
    exact = (distinct < -9) | ((np.abs(distinct) > 900) & (distinct > 3 * high)) | (times >= 3)
    return apart & (exact | ((times >= 2) & _mostly_fractions(others)))


def _negative(distinct: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A few whole negative values below an amount, where they don't continue its scale."""
    negative = distinct < 0
    codes, rest, count = distinct[negative], distinct[~negative], times[negative].sum()
    if not 0 < len(codes) <= _MOST_NEGATIVE_CODES or (codes % 1).any() or len(rest) < 2 or count > 0.4 * times.sum():
        return np.zeros(len(distinct), bool)
    if (rest % 1).any():
        # A measurement that can be negative has fractions below 0 too.
        return negative & (count >= 3 or (len(rest) > 50 and _mostly_fractions(rest) and rest[0] >= 0.1 * -codes[-1]))
    if codes[0] == -rest[-1] and (len(rest) > 2 or count > times.sum() / 4):  # a rating from -3 to 3
        return np.zeros(len(distinct), bool)
    # Going down from the mode, a scale's counts fall. Codes rise again, often after a step that nobody has.
    step = float(np.gcd.reduce(np.diff(rest[:50]).clip(max=2**31).astype(np.int64)))
    seen = dict(zip(distinct[:50].tolist(), times[:50].tolist(), strict=True))
    for code in codes.tolist():
        between = min(seen.get(code + step * j, 0) for j in range(1, min(int(-code // step), 20) + 2))
        around = min(seen[code], times[~negative].max())
        if around - between > (2.3 + len(codes) / 3) * np.sqrt(around + between) + between / 4:
            return negative
    # A long scale that can be negative doesn't stop dead at -1.
    return negative & (codes[0] == -step == -1 and count >= max(5, times.sum() / 100) and rest[-1] >= 10)


def _heaped(distinct: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Runs of nines that are far commoner than the values around them, as 999 is among real values of that size."""
    found = np.zeros(len(distinct), bool)
    for j in np.flatnonzero(is_usual(distinct) & ((np.abs(distinct) + 1) % 100 == 0) & (times >= 5)):
        around = np.r_[times[max(j - 5, 0) : j], times[j + 1 : j + 6]]
        found[j] = len(around) >= 5 and times[j] > 5 * around.max() + 2
    return found


def _zero(distinct: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A rare 0 below an amount that never comes near it, such as a body mass index."""
    if distinct[0] != 0 or len(distinct) < 20 or times[0] > times.sum() / 5:
        return np.zeros(len(distinct), bool)
    mean = np.average(distinct[1:], weights=times[1:])
    spread = np.sqrt(np.average((distinct[1:] - mean) ** 2, weights=times[1:]))
    return (distinct == 0) & (distinct[1] > 2 * spread) & (mean > 4 * spread)


def sentinels(values: np.ndarray, fewest: int = 1, zero: bool = True) -> np.ndarray:
    """The values of a column that seem to stand for missing, in order.

    Parameters
    ----------
    fewest
        How often a value must occur, where a count's thin tail could hit it by chance. Raise it for many columns.
    zero
        Whether 0 can be one.
    """
    if not ((values == np.rint(values)).any() or is_usual(np.array([np.nanmin(values), np.nanmax(values)])).any()):
        return values[:0]
    distinct, times = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < 3:
        return distinct[:0]
    exact = distinct.astype(float)
    doubtful = np.isin(exact, missing_codes(values)) | _negative(exact, times) | (zero & _zero(exact, times))
    doubtful &= times[doubtful].sum() >= fewest
    return distinct[doubtful | _at_the_ends(exact, times) | _heaped(exact, times)]
