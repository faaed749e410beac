"""From people and the paths between their variables to a data set with an outcome, its truth and its oracle."""

from dataclasses import replace
from typing import Any

import numpy as np

from mediencoder.cohort.cohort import EVENT, Cohort, Dose
from mediencoder.simulation.event_times import EventTimes, Study
from mediencoder.simulation.factors import standardised
from mediencoder.simulation.law import Link
from mediencoder.simulation.paths import Change, Paths, People, least_squares_theta, true_theta
from mediencoder.simulation.recruitment import entry_times
from mediencoder.simulation.simulated import Answers, Simulated


def with_outcome(
    paths: Paths,
    population: People,
    sample: People,
    fields: dict[str, Any],
    change: Change,
    ending: Link | Study,
    rng: np.random.Generator,
) -> Simulated:
    """Draw the outcomes of `sample`, through a link or by following it over time.

    `fields` are those of its Cohort that `sample` doesn't give: the ids, the blocks and any clusters.
    """

    def answers(mean: Any, outcome: np.ndarray) -> list[Answers]:
        found = least_squares_theta(paths, sample, change, outcome)
        return list(zip(true_theta(paths, population, change, mean), found, strict=True))

    signal, follow_up, restricted_mean = paths.signal(sample), None, None
    if isinstance(ending, Link):
        outcome = ending.draw(signal, rng.standard_normal(len(signal)), rng)
        overall, *layers = answers(ending.mean, outcome)
    else:
        times = EventTimes(ending, paths.signal(population))
        entry = entry_times(sample, rng) if ending.delayed_entry else None
        follow_up, uncensored = times.draw(signal, _leaving(paths, sample), rng, entry)
        outcome = ((follow_up.status == EVENT) & (follow_up.time <= ending.horizon)).astype(float)
        overall, *layers = answers(times.risk, (uncensored <= ending.horizon).astype(float))
        restricted_mean = answers(times.restricted_mean, np.minimum(uncensored, ending.horizon))[0]
    cohort = Cohort(
        treatment=_upper_half(sample.exposure) if change.dose else sample.exposure.astype(int),
        outcome=outcome,
        dose=Dose(sample.exposure, change.shift) if change.dose else None,
        follow_up=follow_up,
        matched=sample.sets,
        weights=sample.weights,
        **fields,
    )
    if cohort.clusters is None:
        cohort = replace(cohort, clusters=sample.sets)
    by_name = dict(zip(cohort.layers, layers, strict=False))
    return Simulated(cohort, *overall, layers=by_name, restricted_mean=restricted_mean)


def _leaving(paths: Paths, people: People) -> np.ndarray:
    """The exposed, and those whom covariates or mediators put at risk, leave sooner. The bound keeps some of each."""
    causes = np.column_stack([people.exposure, people.rest, paths.mediators(people) @ paths.slope])
    return np.tanh(standardised(causes)) @ [0.45, 0.35, 0.45]


def _upper_half(dose: np.ndarray) -> np.ndarray:
    above = dose > np.median(dose)
    return (above if above.any() else dose == dose.max()).astype(int)
