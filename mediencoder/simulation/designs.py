"""From a `simulate:` section to a Cohort with its true effects and its oracle."""

import functools
import pkgutil
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.missing import Missing
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.io.limits import check_memory
from mediencoder.simulation.event_times import Study
from mediencoder.simulation.law import Link, Mechanism, WithShareTreated
from mediencoder.simulation.linear import SEX
from mediencoder.simulation.outcomes import with_outcome
from mediencoder.simulation.paths import Change, Scenario
from mediencoder.simulation.recruitment import recruited
from mediencoder.simulation.sampling import draw_subjects, with_gaps
from mediencoder.simulation.simulated import Simulated, active_names, blocks_of, fit_arguments
from mediencoder.simulation.source import Source, read_source
from mediencoder.simulation.truth import POPULATION, oracle_scores, population_points

_SEXES = {"female": -1, "male": 1}
_HORIZON = 5.0


def maker_of(spec: Simulate) -> Callable[..., Any]:
    """What the catalogue names for the design, with `spec` and its constants bound."""
    maker = pkgutil.resolve_name(f"mediencoder.simulation.{spec.entry.maker}")
    return functools.partial(maker, spec, **spec.entry.constants)


def mechanism_of(spec: Simulate, rng: np.random.Generator) -> Mechanism:
    """One draw of the coefficients and loadings of a design that has a `Law`."""
    mechanism = maker_of(spec)(rng)
    if spec.treated is None:
        return mechanism
    return WithShareTreated(mechanism, spec.treated, population_points(mechanism.dimension))


def check_size(spec: Simulate) -> None:
    """Refuse a design that this machine's memory can't hold."""
    n, p, q = spec.shape
    # Two float32 copies of the blocks and the hidden values. Where covariates are confounders, also the population and
    # their pull on each mediator.
    confounding = 8 * p * (3 * POPULATION + 2 * q) if spec.entry.all_confound else 0
    try:
        check_memory(8 * (n + 30) * (p + q + 100) + confounding, spec.design)
    except InputError:
        raise InputError(f"simulate: n = {n}, p = {p} and q = {q} need more memory than is free. Lower them.") from None


def simulate(spec: Simulate, seed: int, missing: Missing | None = None, source: Source | None = None) -> Simulated:
    """Draw one data set.

    Parameters
    ----------
    spec
        The design and its size.
    seed
        Seed of the subjects and, unless `spec.mechanism` is given, of the mechanism.
    missing
        What to do about the values that `spec.missing` removes.
    source
        The real data that `spec.config` names, if they have been read already.
    """
    mechanism_rng = np.random.default_rng([0, seed if spec.mechanism is None else spec.mechanism])
    rng = np.random.default_rng([1, seed])
    check_size(spec)
    if spec.entry.form == "real":
        simulated = maker_of(spec)(source or read_source(spec), mechanism_rng, rng)
    elif spec.entry.form == "whole":
        simulated = maker_of(spec)(mechanism_rng).draw(rng)
    elif spec.entry.form == "paths":
        simulated = _from_scenario(spec, maker_of(spec)(mechanism_rng), rng)
    else:
        simulated = _from_law(spec, mechanism_of(spec, mechanism_rng), rng)
    return _as_read(simulated, spec, missing or Missing(), rng) if spec.missing or spec.entry.recruitment else simulated


def _from_law(spec: Simulate, mechanism: Mechanism, rng: np.random.Generator) -> Simulated:
    everyone = mechanism.confounders(population_points(mechanism.dimension))
    population = mechanism.law(everyone)
    link = Link.of(spec.outcome_kind, population, spec.event_rate)
    subjects = draw_subjects(spec, mechanism, link, rng)
    measured = mechanism.measure(subjects.confounders, subjects.mediators, rng)
    nested, scores = link.nested(population), oracle_scores(mechanism.law(subjects.confounders), link, subjects)
    cohort = Cohort(
        treatment=subjects.treatment,
        outcome=subjects.outcome,
        levels=tuple(map(str, range(population.arms))),
        clusters=subjects.clusters,
        weights=subjects.weights,
        **blocks_of(measured),
    )
    subgroups = {}
    if spec.design == "subgroups":
        sex = subjects.confounders[:, SEX]
        cohort = replace(cohort, subgroups={"sex": np.where(sex == _SEXES["male"], "male", "female")})
        for label, value in _SEXES.items():
            subgroups[label] = nested[everyone[:, SEX] == value].mean(0), scores[sex == value].mean(0)
    active = active_names(measured, cohort)
    return Simulated(cohort, nested.mean(0), np.average(scores, 0, subjects.weights), active, subgroups)


def _from_scenario(spec: Simulate, scenario: Scenario, rng: np.random.Generator) -> Simulated:
    paths, population = scenario.paths, scenario.people(population_points(scenario.dimension))
    sample, measured = scenario.draw(spec.shape[0], rng)
    ending: Link | Study
    if spec.entry.follow_up:
        ending = Study(
            _HORIZON,
            spec.event_rate,
            spec.entry.censored,
            spec.competing or 0.0,
            spec.entry.recruitment == "delayed_entry",
        )
    else:
        ending = Link.for_signal(spec.outcome_kind, paths.signal(population), spec.event_rate)
    change = Change(spec.entry.dose, spec.shift)
    simulated = with_outcome(paths, population, sample, blocks_of(measured), change, ending, rng)
    return replace(simulated, active=active_names(measured, simulated.cohort))


def _with_gaps(cohort: Cohort, share: float, rng: np.random.Generator) -> Cohort:
    def gapped(block: Block) -> Block:
        return Block(with_gaps(block.columns(), share, cohort.treatment, cohort.outcome, rng), block.names)

    cohort = replace(cohort, covariates=gapped(cohort.covariates)) if cohort.covariates.names else cohort
    if cohort.layers:
        return replace(cohort, layers={name: gapped(block) for name, block in cohort.layers.items()})
    return replace(cohort, mediators=gapped(cohort.mediators))


def _as_read(simulated: Simulated, spec: Simulate, missing: Missing, rng: np.random.Generator) -> Simulated:
    """Remove values and subjects, and let the same code deal with that as deals with a user's data."""
    from mediencoder.cohort.arrays import cohort_from_arrays

    cohort = _with_gaps(simulated.cohort, spec.missing, rng) if spec.missing else simulated.cohort
    design = spec.entry.recruitment
    given = recruited(cohort, design, rng) if design else fit_arguments(cohort)

    def frame(values: np.ndarray, block: Block) -> pd.DataFrame:
        return pd.DataFrame(values, columns=block.names)

    named: dict[str, Any] = {
        "covariates": frame(given["covariates"], cohort.covariates) if cohort.covariates.names else None
    }
    if cohort.layers:
        named["layers"] = {name: frame(given["layers"][name], block) for name, block in cohort.layers.items()}
    else:
        named["mediators"] = frame(given["mediators"], cohort.mediators)
    missing = missing if cohort.observed.all() else missing.model_copy(update={"outcome": "weight"})
    read = cohort_from_arrays(**given | named, missing=missing)
    return replace(simulated, cohort=read, given=given if design else None)
