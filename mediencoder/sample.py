"""Simulated data for trying the package, or a new encoder, where the answer is known."""

from dataclasses import dataclass
from typing import Any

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
    """The true value of each effect, by its row in `Result.effects`. A layer's share is `indirect:NAME`, and an effect
    on the restricted mean is `EFFECT:restricted_mean`."""
    oracle: dict[str, float]
    """The estimates of an analyst who knows what acts: scores under the true nuisances, or least squares."""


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
    return Sample(simulated.arguments, simulated.truth, simulated.oracle)
