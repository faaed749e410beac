"""A known effect planted in real data that have a dose, follow-up, layers or matched sets, or several of them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, Cohort, FollowUp
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.simulation.event_times import Study
from mediencoder.simulation.factors import standardised
from mediencoder.simulation.law import Link
from mediencoder.simulation.outcomes import with_outcome
from mediencoder.simulation.paths import Change, Paths, People
from mediencoder.simulation.simulated import Simulated, in_layers
from mediencoder.simulation.source import Source


def plant_question(
    spec: Simulate, source: Source, mechanism_rng: np.random.Generator, rng: np.random.Generator
) -> Simulated:
    """Deal the real exposures out afresh, and let them move one component and three columns of each layer."""
    real, confounders = source.cohort, source.confounders
    if real.follow_up and spec.outcome not in (None, "binary"):
        raise InputError(f"{spec.config} has follow-up, so the outcome can't be {spec.outcome}. Remove `outcome`.")
    acting, movements, felt = zip(*(matrix.pick(mechanism_rng) for matrix in source.matrices), strict=True)
    layer = np.repeat(np.arange(len(acting)), [len(movement) for movement in movements])
    pushes = _paths(spec, source, layer, mechanism_rng)
    paths = replace(pushes, step=pushes.step @ block_diag(*felt), onward=pushes.onward @ block_diag(*felt))
    to_exposure, to_outcome = standardised(confounders @ mechanism_rng.standard_normal((confounders.shape[1], 2))).T

    exposure = _dealt(source, 0.4 * to_exposure, rng)
    rest = 0.5 * to_exposure + 0.5 * to_outcome
    if (sets := real.matched) is not None:
        usual = np.bincount(sets, exposure) / np.bincount(sets)
        rest += ((usual - usual.mean()) / exposure.std() + 0.7 * rng.standard_normal(len(usual)))[sets]
    # What real layers share has unknown causes, so their shares would have no known truth. Shuffling removes it.
    orders = [np.arange(real.n), *(rng.permutation(real.n) for _ in acting[1:])]
    untreated = np.hstack([values[order] for values, order in zip(acting, orders, strict=True)])
    everyone = People(confounders, exposure, untreated, rest, sets, real.weights)

    rows = source.rows(spec.n, rng)
    kept = real.take(rows)
    sample = People(confounders[rows], exposure[rows], untreated[rows], rest[rows], kept.matched, kept.weights)
    pushed = np.outer(sample.exposure, pushes.step) + paths.mediators(sample) @ np.asarray(pushes.onward)
    blocks = [
        matrix.values[order[rows]] + (pushed[:, layer == number] @ movement).astype(np.float32)
        for number, (matrix, order, movement) in enumerate(zip(source.matrices, orders, movements, strict=True))
    ]
    ending: Link | Study
    if real.follow_up:
        ending = _study_like(real.follow_up, spec.event_rate if "event_rate" in spec.model_fields_set else None)
    else:
        ending = Link.for_signal(spec.outcome_kind, paths.signal(everyone), spec.event_rate)
    return with_outcome(paths, everyone, sample, real_fields(kept, np.hstack(blocks)), change_in(real), ending, rng)


def real_fields(real: Cohort, mediators: np.ndarray) -> dict[str, Any]:
    """The fields of a Cohort that are kept from `real`, with those values in place of its mediators'."""
    block = Block.of(mediators, real.mediators.names)
    layers = in_layers(block, {name: layer.shape[1] for name, layer in real.layers.items()})
    kept = {name: getattr(real, name) for name in ("ids", "covariates", "exact", "clusters")}
    return kept | {"mediators": block, "layers": layers}


def change_in(real: Cohort) -> Change:
    """The change of exposure that the real study asks about."""
    return Change(True, real.dose.shift) if real.dose else Change()


def units_of_assignment(real: Cohort) -> np.ndarray:
    """Each subject's cluster if the real exposure is given to whole clusters, and else its own number."""
    given = real.dose.values if real.dose else real.treatment
    if real.clusters is not None and len(set(zip(real.clusters, given, strict=True))) == real.clusters.max() + 1:
        return real.clusters
    return np.arange(real.n)


def _paths(spec: Simulate, source: Source, layer: np.ndarray, rng: np.random.Generator) -> Paths:
    # Two even arms lie two standard deviations apart, and so does the dose that has the same effect. Several layers
    # share the step that one would have, so that the mediators give no more of the exposure away.
    unit, k = 2 * source.exposure.std() if source.cohort.dose else 1, len(layer)
    step = spec.strength * rng.uniform(0.3, 0.6, (1, k)) / unit / np.sqrt(layer.max() + 1)
    slope = rng.uniform(0.4, 0.8, k)
    onward = rng.uniform(0.05, 0.15, (k, k)) * (layer[:, None] + 1 == layer)
    return Paths(np.array([0.7 / unit]), step, slope, layer=layer, onward=onward)


def _dealt(source: Source, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The real exposures in a new order, the larger more often where `index` is. Each stays in its matched set."""
    real, unit = source.cohort, units_of_assignment(source.cohort)
    first = np.unique(unit, return_index=True)[1]
    values, sets = source.exposure[first], np.zeros(len(first)) if real.matched is None else real.matched[first]
    luck = np.bincount(unit, index) / np.bincount(unit) + rng.standard_normal(len(first))
    dealt = np.empty(len(first))
    dealt[np.lexsort((luck, sets))] = values[np.lexsort((values, sets))]
    return dealt[unit]


def _study_like(real: FollowUp, event_rate: float | None) -> Study:
    """The real horizon, and the Kaplan–Meier chance of each ending by then."""

    def chance(status: int, lowest: float) -> float:
        by_then = real.time < real.horizon if status == CENSORED else real.time <= real.horizon
        times, ended = np.unique(real.time[(real.status == status) & by_then], return_counts=True)
        at_risk = len(real.time) - np.searchsorted(np.sort(real.time), times)
        return float(np.clip(1 - np.prod(1 - ended / at_risk), lowest, 0.95))

    return Study(real.horizon, event_rate or chance(EVENT, 0.01), chance(CENSORED, 0), chance(COMPETING, 0))
