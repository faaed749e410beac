"""Simulated data for trying the package, or a new encoder, where the answer is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.config.loading import parse
from mediencoder.config.simulate import Simulate
from mediencoder.execution.caller import caller_undisturbed
from mediencoder.simulation import designs


@dataclass(frozen=True)
class Sample:
    """One simulated data set."""

    data: dict[str, Any]
    """The arguments of `MediEncoder.fit`: `covariates`, `treatment`, `mediators`, `outcome` and any the design adds."""
    truth: dict[str, float]
    """The true value of each effect, by its row in `Result.effects`."""
    oracle: dict[str, float]
    """The estimates of an analyst who knows the hidden factors and the true nuisance functions."""


def simulate(design: str, *, seed: int = 0, **options: Any) -> Sample:
    """Draw a data set from a design with a known answer.

    Parameters
    ----------
    design
        The design's name, such as `"cubic"` or `"sparse"`.
    seed
        The same seed gives the same data as a config with that seed.
    **options
        The other keys of a config's `simulate` section, such as `n`, `p` and `q`.

    Examples
    --------
    >>> sample = simulate("cubic", n=300, p=100, q=60)
    >>> result = MediEncoder().fit(**sample.data)
    """
    with caller_undisturbed():
        simulated = designs.simulate(parse(Simulate, {"design": design, **options}, "simulate"), seed)
    cohort = simulated.cohort
    optional = {
        "clusters": cohort.clusters,
        "weights": cohort.weights,
        "exact": cohort.exact and np.array(cohort.exact.columns()),
        "subgroups": pd.DataFrame(cohort.subgroups) if cohort.subgroups else None,
        "reference": 0 if len(cohort.levels) > 2 else None,
    }
    data = {
        "covariates": np.array(cohort.covariates.columns()),
        "treatment": cohort.treatment,
        "mediators": np.array(cohort.mediators.columns()),
        "outcome": cohort.outcome,
        **{name: value for name, value in optional.items() if value is not None},
    }
    return Sample(data, dict(simulated.truth), dict(simulated.oracle))
