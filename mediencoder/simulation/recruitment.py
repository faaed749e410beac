"""Cohorts as they are recruited and assayed: delayed entry, case–cohort and nested case–control samples."""

from typing import Any

import numpy as np

from mediencoder.cohort.cohort import EVENT, Cohort
from mediencoder.simulation.factors import standardised
from mediencoder.simulation.paths import People
from mediencoder.simulation.simulated import fit_arguments

SUBCOHORT, CONTROLS = 0.12, 2


def entry_times(people: People, rng: np.random.Generator) -> np.ndarray:
    """In horizons. About a fifth enter at 0; the exposed, and those whom covariates put at risk, enter later."""
    pull = np.tanh(standardised(np.column_stack([people.exposure, people.rest]))) @ [0.6, 0.3]
    return (0.95 * rng.random(len(pull)) ** np.exp(-pull) - 0.15).clip(0)


def risk_set_controls(time: np.ndarray, cases: np.ndarray, strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of those drawn as a control: for each case, from the others of its stratum who were then at risk."""
    drawn = np.zeros(len(time), bool)
    for case in np.flatnonzero(cases):
        others = np.flatnonzero((time > time[case]) & (strata == strata[case]))
        drawn[rng.choice(others, min(CONTROLS, len(others)), replace=False)] = True
    return drawn


def recruited(cohort: Cohort, design: str, rng: np.random.Generator) -> dict[str, Any]:
    """The arguments of `MediEncoder.fit` for what a study of that design sees of a population's follow-up."""
    follow_up = cohort.follow_up
    assert follow_up
    if design == "delayed_entry":
        return fit_arguments(cohort.take(np.flatnonzero(follow_up.time > follow_up.starts)))
    arguments, cases = fit_arguments(cohort), follow_up.status == EVENT
    arguments["subsample"] = design
    if design == "case_cohort":
        drawn = rng.random(cohort.n) < SUBCOHORT
    else:
        arguments["strata"] = 1 * (arguments["covariates"][:, 0] > 0)
        drawn = risk_set_controls(follow_up.time, cases, arguments["strata"], rng)
    for block in arguments["layers"].values() if cohort.layers else [arguments["mediators"]]:
        block[~(cases | drawn)] = np.nan
    return arguments
