"""The options of `mediencoder power`."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from mediencoder.config.base import Section
from mediencoder.config.files import as_listed


class PowerOptions(Section):
    """The effect to detect, and the studies to simulate. Any key of the config may stand beside these."""

    indirect: float | None = None
    """The true indirect effect, in the units of a run's effects. A `simulate` design has its own by default."""
    sizes: Annotated[tuple[Annotated[int, Field(ge=30, le=10_000_000)], ...], BeforeValidator(as_listed)] = ()
    """The numbers of subjects; by default 1, 2, 4 and 8 times the pilot's."""
    target: Annotated[float, Field(ge=0.5, le=0.95)] = 0.8
    """The power for which the number of subjects is found."""
    split: Annotated[PositiveFloat, Field(ge=0.01, le=100)] | None = None
    """The treatment's link with the mediators over their link with the outcome, both standardised."""
    carriers: PositiveInt | None = None
    """The number of single mediators that carry the effect, in place of the pilot's factors."""
    replications: Annotated[int, Field(ge=2, le=100_000)] | None = None
    """Studies at each size; by default as many as bring the Monte Carlo error of its power to about 0.035."""
    scheduler: str | None = None
    """Address of a Dask scheduler, to run on its workers."""
