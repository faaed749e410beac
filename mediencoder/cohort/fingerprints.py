"""Digests of a cohort's single columns, by which a run folder knows its data again."""

import hashlib

import numpy as np

from mediencoder.cohort.cohort import Cohort


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def column_fingerprints(cohort: Cohort, layers: list[tuple[str, int]], copies: int) -> dict[str, str]:
    """A digest of each role. A question that isn't asked has none, so stored runs keep theirs.

    Parameters
    ----------
    layers
        The layer and the width of each piece of mediators that is in one.
    copies
        How many of the user's imputations are stacked in `cohort`.
    """
    subgroups = [(name, labels.tolist()) for name, labels in cohort.subgroups.items()]
    dose, follow_up = cohort.dose, cohort.follow_up
    parts: dict[str, tuple[object, ...] | None] = {
        "ids": (cohort.ids.tolist(),),
        "treatment": (cohort.treatment, list(cohort.levels)),
        "outcome": (cohort.outcome,),
        "design": (cohort.clusters, cohort.weights, subgroups),
        "dose": (dose.values, dose.shift) if dose else None,
        "follow_up": (follow_up.time, follow_up.status, follow_up.horizon) if follow_up else None,
        "layers": (layers,) if layers else None,
        "matched": None if cohort.matched is None else (cohort.matched,),
        "imputations": (copies,) if copies > 1 else None,
    }
    return {name: _digest(*values) for name, values in parts.items() if values}
