"""Where the studies of a power calculation come from: a pilot, a built-in design, or neither."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.analyses import estimands
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.loading import allow_imports_from, settings_from
from mediencoder.config.power import PowerOptions
from mediencoder.config.run import config_from, parts_in, with_files_from
from mediencoder.config.settings import Settings
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.execution.workers import one_thread
from mediencoder.inference.effects import row_name
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.pilot import Pilot, fit_pilot, standard_pilot, with_indirect
from mediencoder.simulation.population import Population
from mediencoder.simulation.simulated import Simulated
from mediencoder.wording.text import number, percent

USUAL_SIZE = 250
_AS_A_PILOT = 2000
"""Subjects drawn from a design whose links are to be replaced."""


@dataclass(frozen=True)
class Studies:
    """A source of studies with a known indirect effect."""

    draw: Callable[[int, int], tuple[Cohort, float]]
    """From a size and a seed to a study, and its true indirect effect."""
    settings: Settings
    size: int
    """The pilot's."""
    width: int
    """Columns of a study."""
    assumptions: dict[str, str]
    inputs: Any
    """Plain values that change if the studies do."""


def studies_of(values: Mapping[str, Any], path: Path, options: PowerOptions) -> Studies:
    """The studies for the config at `path`, which has these `values` beside the options."""
    if "analyses" in values:
        raise InputError(
            f"{path} has many analyses, and power is for one. Give the config.yaml in one of their run folders, or a "
            "config without `analyses`."
        )
    if not (values.get("data") or values.get("simulate")):
        settings = settings_from(with_files_from(path.absolute().parent, dict(values)), str(path))
        if any(parts_in(settings)):
            allow_imports_from(path.absolute().parent)
        about = {"Subjects": "no pilot: 5 confounders, 200 mediators with 5 factors, and an outcome with an SD of 1"}
        return _from_population(standard_pilot(), options, settings, USUAL_SIZE, about, "standard")
    config = config_from(values, path)
    if config.simulate and config.simulate.entry.form == "real":
        raise InputError(f"{path}: this design can't grow past its data. Give the config that has the `data` section.")
    if config.simulate and config.simulate.entry.form == "whole":
        raise InputError(f"{path}: this design draws another kind of study each time. Choose one that is like yours.")
    if config.simulate and options.split is None and options.carriers is None:
        return _from_design(config.simulate, options, config)
    if config.simulate:
        cohort = simulate(config.simulate.model_copy(update={"n": _AS_A_PILOT}), config.seed, config.missing).cohort
        size, inputs, source = (
            config.simulate.shape[0],
            config.simulate.model_dump(),
            f"design {config.simulate.design}",
        )
    else:
        assert config.data
        cohort = load_cohort(config.data, config.missing, path.absolute().parent)
        size, inputs, source = cohort.n, cohort.fingerprints | cohort.raw_fingerprints, f"pilot of {cohort.n:,}"
    with one_thread():
        pilot = fit_pilot(cohort, config.spectral)
    about = {"Subjects": f"new ones, from a factor model of the {source}, with {cohort.mediators.shape[1]:,} mediators"}
    return _from_population(pilot, options, config, size, about | dict(_particulars(cohort)), inputs)


def _particulars(cohort: Cohort) -> Iterator[tuple[str, str]]:
    about = {
        "levels": [cohort.levels[0], " or ".join(cohort.levels[1:])],
        "dose": cohort.dose and {"shift": cohort.dose.shift},
        "follow_up": cohort.follow_up and {"horizon": cohort.follow_up.horizon},
        "outcome_kind": "binary" if cohort.binary_outcome else "continuous",
        "counts": cohort.counts,
    }
    treatment, outcome = (cohort.labels.get(name, name) for name in (cohort.treatment_name, cohort.outcome_name))
    yield "Treatment", f"{treatment}, {estimands.contrast(about)}"
    spread = "" if cohort.binary_outcome else f", whose SD is {number(float(np.nanstd(cohort.outcome)))}"
    yield "Outcome", f"the {estimands.scale(about)} of {outcome}{spread}"
    if cohort.layers:
        yield "Layers", "taken together, as one block"
    if cohort.imputations:
        yield "Missing values", "none, so a study with as many as the pilot has less power"


def _design(population: Population) -> Iterator[tuple[str, str]]:
    if population.doses is None:
        yield "Treated", percent(population.treated)
    if population.risk:
        yield (
            "Risk",
            percent(population.risk)
            + f"; cases are {percent(population.cases or 0)} of the sample" * bool(population.cases),
        )
    if population.horizon:
        lost = percent(-np.expm1(-population.censoring * population.horizon))
        yield "Censoring", f"at random, for {lost} by the horizon; competing events count as censoring"
    if population.observed < 1:
        yield "Outcomes known", f"{percent(population.observed)}, at random"
    if clustering := population.clustering:
        whole = ", treated as wholes" * (clustering.treatment == 1)
        yield (
            "Clusters",
            f"of {clustering.sizes.mean():.1f} on average{whole}; the outcome's ICC is {clustering.outcome:.2f}",
        )
    if population.weights is not None and not population.cases:
        yield "Weights", "as uneven as the pilot's, and unrelated to the data"


def _drawn(population: Population, indirect: float, n: int, seed: int) -> tuple[Cohort, float]:
    return population.draw(n, np.random.default_rng(seed)), indirect


def _from_population(
    pilot: Pilot, options: PowerOptions, settings: Settings, size: int, about: dict[str, str], inputs: Any
) -> Studies:
    if options.indirect is None:
        raise InputError("Say which effect to detect, in the units of a run's effects, as in --indirect 0.04.")
    with one_thread():
        population, carriers = with_indirect(pilot, options.indirect, options.split, options.carriers)
    first, second = (float(np.linalg.norm(each)) for each in (population.treatment_links, population.outcome_links))
    assumptions = about | dict(_design(population))
    assumptions |= {
        "Indirect effect": f"{options.indirect:g}",
        "Carried by": carriers,
        "Treatment's link": f"{number(first)} SD of the mediators for an SD of the treatment",
        "Outcome's link": f"{number(second)} SD of the outcome's noise for an SD of the mediators",
    } | ({"Split": f"{first / second:.2g}, the first link over the second"} if min(first, second) > 1e-3 else {})
    width = len(population.covariates.noise) + len(population.mediators.noise)
    return Studies(functools.partial(_drawn, population, options.indirect), settings, size, width, assumptions, inputs)


def _truth(simulated: Simulated) -> float:
    return simulated.truth[row_name("indirect", simulated.cohort.levels, 1)]


def _strength(spec: Simulate, indirect: float, seed: int) -> float:
    """The `strength` at which this seed's mechanism has an indirect effect of that size, by the secant method."""
    size, small = abs(indirect), spec.model_copy(update={"n": min(spec.shape[0], 200), "missing": 0.0})
    (before, was), strength = (0.0, 0.0), float(size > 0)
    for _ in range(20):
        found = abs(_truth(simulate(small.model_copy(update={"strength": strength}), seed)))
        if abs(found - size) <= 0.002 * size + 1e-12:
            return strength
        if found == was or not 0 < (after := strength + (size - found) * (strength - before) / (found - was)) < 100:
            break
        before, was, strength = strength, found, after
    raise InputError(
        f"No strength gives the design {spec.design} an indirect effect of {indirect:g}. Check its units, leave it out "
        "to use the design's own, or add `--split 1` to replace the design's links."
    )


def _simulated(spec: Simulate, indirect: float | None, settings: Settings, n: int, seed: int) -> tuple[Cohort, float]:
    scaled = {} if indirect is None else {"strength": _strength(spec, indirect, seed)}
    simulated = simulate(spec.model_copy(update={"n": n, **scaled}), seed, settings.missing)
    return simulated.cohort, _truth(simulated)


def _from_design(spec: Simulate, options: PowerOptions, settings: Settings) -> Studies:
    draw, (n, p, q) = functools.partial(_simulated, spec, options.indirect, settings), spec.shape
    cohort, _ = draw(n, settings.seed)
    assumptions = {
        "Subjects": f"from the design {spec.design}, with {p:,} covariates and {q:,} mediators",
        "Outcome": dict(_particulars(cohort))["Outcome"],
        "Indirect effect": "the design's own" if options.indirect is None else f"{options.indirect:g}",
        "Carried by": "the design's mediators" + ", with the treatment's link scaled" * (options.indirect is not None),
    }
    return Studies(draw, settings, n, p + q, assumptions, spec.model_dump(exclude={"n"}))
