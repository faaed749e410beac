"""Transforms of a block's columns, applied a slab at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mediencoder.errors import InputError

_DOMAINS = {
    "log": (
        "positive values",
        "Use clr for shares or counts of reads, and log1p for other amounts with true zeros. If 0 means undetected, "
        "list it under `missing_values`.",
    ),
    "log1p": ("values above -1", "If the values are already on a log scale, remove the transform."),
    "logit": ("proportions between 0 and 1", "If the values are already M-values, remove the transform."),
    "clr": ("values of 0 or more", "If the values are already on a log scale, remove the transform."),
}


def code_cure(value: float) -> str:
    """What to do about an impossible value that is whole, and so more likely a code than a logarithm; or nothing."""
    if value % 1 or 0 <= value < 9:
        return ""
    return (
        f"If it is a code for missing, give this block `missing_values: [{value:.0f}]`; in Python, make it NaN. If the "
        "values are already on a log scale, give them as they were measured."
    )


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks as normal quantiles (Blom's), ties sharing their mean rank."""
    from scipy import special, stats

    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    return special.ndtri((ranks - 0.375) / ((~np.isnan(values)).sum(axis=0) + 0.25))


def log_centres(slabs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Each row's mean over slabs of (logs, their columns' means). A missing cell doesn't tilt it."""
    deviations, seen, means = 0.0, 0, []
    for logs, mean in slabs:
        deviations, seen = deviations + np.nansum(logs - mean, axis=1), seen + (~np.isnan(logs - mean)).sum(axis=1)
        means.append(mean)
    return deviations / np.maximum(seen, 1) + np.nanmean(np.concatenate(means))


@dataclass(frozen=True)
class Transform:
    """A named transform. `floor` is how far from the edge of its domain a value on the edge is put."""

    name: str | None = None
    floor: float = 0.0

    def room(self, values: np.ndarray, where: Callable[[int], str], row_name: Callable[[int], str]) -> np.ndarray:
        """Each value's distance from the edge of the domain. A value outside it is an error.

        `where` names a column for its message, and `row_name` a row.
        """
        room = {"log1p": lambda: values + 1, "logit": lambda: np.minimum(values, 1 - values)}.get(
            str(self.name), lambda: values
        )()
        outside = room <= 0 if self.name in ("log", "log1p") else room < 0
        if self.name in _DOMAINS and outside.any():
            row, column = np.argwhere(outside)[0]
            needs, cure = _DOMAINS[self.name]
            raise InputError(
                f"{where(column)} has the value {values[row, column]:g} in {row_name(row)}, and "
                f"`transform: {self.name}` needs {needs}. {code_cure(values[row, column]) or cure}"
            )
        return room

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The transformed columns. For `clr`, the rows' centres remain to be subtracted."""
        match self.name:
            case "log":
                return np.log(values)
            case "log1p":
                return np.log1p(values)
            case "logit":
                return np.log2(np.maximum(values, self.floor)) - np.log2(np.maximum(1 - values, self.floor))
            case "clr":
                return np.log(np.maximum(values, self.floor))
            case "rank_normal":
                return normal_scores(values)
        return values
