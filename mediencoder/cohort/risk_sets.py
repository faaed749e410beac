"""Who is at risk when: from just after entry, up to and including exit."""

import numpy as np


def at_risk(entry: np.ndarray, time: np.ndarray, at: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
    """How many subjects are at risk at each of the times `at`, or the total of their `amounts`."""
    amounts = np.ones(len(time)) if amounts is None else amounts

    def before(times: np.ndarray) -> np.ndarray:
        order = np.argsort(times, kind="stable")
        return np.append(0, amounts[order].cumsum())[np.searchsorted(times[order], at)]

    return before(entry) - before(time)


def accrued(at: np.ndarray, steps: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The sum of the `steps` at the rising times `at`, up to and including each of `until`."""
    return np.append(0, steps.cumsum())[np.searchsorted(at, until, side="right")]


def nelson_aalen(entry: np.ndarray, time: np.ndarray, ended: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times at which a follow-up `ended`, and the cumulative hazard's step at each."""
    at, events = np.unique(time[ended], return_counts=True)
    return at, events / at_risk(entry, time, at).clip(1)


def restarts(entry: np.ndarray, time: np.ndarray) -> float:
    """The share of rows that enter just when the row beside them leaves, as the pieces of one follow-up do."""
    return max(float(((entry == np.roll(time, step)) & (entry > 0)).mean()) for step in (1, -1))
