"""The file that `mediencoder study` reads."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from mediencoder.config.base import Section, Share

Name = Annotated[str, Field(min_length=1, max_length=80)]
Feature = Literal[
    "clusters", "weights", "dropout", "exact", "subgroups", "arms", "log_scale", "dose", "censoring", "matched"
]
Effect = Literal[
    "indirect",
    "direct",
    "total",
    "indirect_control",
    "direct_treated",
    "proportion_mediated",
    "theta_11",
    "theta_10",
    "theta_01",
    "theta_00",
]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | str) else value


class StudyDesign(Section):
    """A design in a study: these keys and any of `simulate`. A bare name is short for `{design: name}`."""

    model_config = ConfigDict(extra="allow")

    name: Name | None = None
    """What the tables call it; by default the design's name."""
    n: tuple[PositiveInt, ...] = ()
    """Its sample sizes, in place of the study's `sizes`."""
    methods: tuple[str, ...] = ()
    """The names of the methods to run on it; by default all of the study's."""

    _lists = field_validator("n", "methods", mode="before")(_listed)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"design": value} if value is None or isinstance(value, str) else value


class StudyMethod(Section):
    """A method in a study: these keys and any settings of a run. A bare name is a built-in method."""

    model_config = ConfigDict(extra="allow")

    name: Name
    """What the tables call it."""
    base: str | None = None
    """The built-in method to start from; by default the one of this name, or else `default`."""
    ignore: tuple[Feature, ...] = ()
    """Features of the study design that it overlooks, as a naive analysis would."""

    _lists = field_validator("ignore", mode="before")(_listed)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class StudyConfig(Section):
    """A Monte Carlo study: designs × sizes × methods × replications."""

    designs: Annotated[tuple[StudyDesign, ...], Field(min_length=1)]
    """The designs."""
    sizes: tuple[PositiveInt, ...] = ()
    """Sample sizes of every design that gives no `n`."""
    methods: Annotated[tuple[StudyMethod, ...], Field(min_length=1)] = (StudyMethod(name="default"),)
    """The methods. All of them see the same data sets."""
    replications: Annotated[int, Field(ge=1, le=100_000)] = 100
    """Data sets in each cell."""
    mechanism: Literal["per_replication", "once"] = "per_replication"
    """Whether coefficients and loadings are drawn afresh for each data set, or once for all sizes and replications."""
    seed: NonNegativeInt = 0
    """Seed of the whole study."""
    confidence: Share = 0.95
    """Level of the intervals."""
    effects: Annotated[tuple[Effect, ...], Field(min_length=1)] = ("theta_10", "indirect", "direct", "total")
    """The effects that are scored. The histograms show the first."""
    screen: Share | None = None
    """Also score the mediator screen, at this false discovery rate."""
    note: str = ""
    """A remark to print with the tables."""
    output: str | None = None
    """The study's folder, relative to the working directory; by default `runs/` and the file's name."""
    workers: PositiveInt | None = None
    """Local processes; by default the cores available."""
    scheduler: str | None = None
    """Address of a Dask scheduler, to run on its workers instead."""
    redraw: bool = False
    """Fit nothing, and draw the tables from what the journal holds. This works while the study runs."""
    retry: bool = False
    """Run the failed fits again."""

    _lists = field_validator("designs", "sizes", "methods", "effects", mode="before")(_listed)
