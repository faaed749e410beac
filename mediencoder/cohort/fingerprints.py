"""Digests of a cohort's single columns, by which a run folder knows its data again."""

import hashlib

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.roles.assigned import Roles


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
        "design": (cohort.clusters, None if cohort.subsample else cohort.weights, subgroups),
        "dose": (dose.values, dose.shift) if dose else None,
        "follow_up": (follow_up.time, follow_up.status, follow_up.horizon) if follow_up else None,
        "entry": (follow_up.entry,) if follow_up and follow_up.entry is not None else None,
        "origin": (follow_up.origin,) if follow_up and follow_up.origin else None,
        # Calibrated weights come from an optimiser, whose last digits differ between processors.
        "subsample": (cohort.subsample.inverse_chances.round(2),) if cohort.subsample else None,
        "layers": (layers,) if layers else None,
        "matched": None if cohort.matched is None else (cohort.matched,),
        "imputations": (copies,) if copies > 1 else None,
    }
    return {name: _digest(*values) for name, values in parts.items() if values}


def annotation_fingerprints(cohort: Cohort) -> dict[str, str]:
    """A digest of the groups and of the labels, where there are any."""
    parts = {
        "groups": [(name, own.tolist()) for name, own in cohort.groups.items()],
        "labels": [*cohort.labels.items()],
    }
    return {name: _digest(entries) for name, entries in parts.items() if entries}


def untransformed_fingerprints(inputs: Roles, rows: np.ndarray) -> dict[str, str]:
    """A digest of a transformed dose or outcome as it was read."""
    return {
        name: _digest(column.numbers()[rows], rule.transform, getattr(rule, "shift", None))
        for name, (column, rule) in (("dose", inputs.treatment), ("outcome", inputs.outcome))
        if rule.transform
    } | ({"treatment": _digest(inputs.treatment[0].numbers()[rows])} if inputs.treatment[1].transform else {})
