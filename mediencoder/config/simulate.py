"""The `simulate:` section, which stands in place of `data`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator, model_validator

from mediencoder.config.base import Section

Design = Literal[
    "linear",
    "cubic",
    "smooth",
    "null",
    "wavelet",
    "sparse",
    "diffuse",
    "sparse_confounding",
    "planted",
    "ratio",
    "arms",
    "clusters",
    "weights",
    "case_control",
    "dropout",
    "subgroups",
    "exact",
]
_SHAPES = {
    **dict.fromkeys(("linear", "cubic", "smooth", "null", "wavelet"), (800, 200)),
    **dict.fromkeys(("sparse", "diffuse"), (8, 1000)),
    "sparse_confounding": (1000, 200),
    "exact": (200, 100),
}
_MOST_CONFOUNDERS = 5000
_FEWEST_MEDIATORS = {"sparse": 5, "diffuse": 50}


class Simulate(Section):
    """Simulated data whose true effects are known."""

    design: Design = "cubic"
    """The design."""
    n: Annotated[int, Field(ge=20)] | None = None
    """Subjects; by default 800, or all the rows of a `planted` matrix."""
    p: Annotated[int, Field(ge=3)] | None = None
    """Covariate columns; each design has its own default."""
    q: PositiveInt | None = None
    """Mediator columns; each design has its own default."""
    noise_x: NonNegativeFloat = 2.0
    """Standard deviation of the noise on covariates that measure hidden factors."""
    strength: NonNegativeFloat = 1.0
    """Multiplies the treatment's effect on the mediators."""
    outcome: Literal["continuous", "binary", "count"] | None = None
    """Kind of outcome; by default binary in `ratio` and `case_control`, and otherwise continuous."""
    event_rate: Annotated[float, Field(ge=0.005, le=0.995)] = 0.3
    """Share of the population with the event, for a binary outcome."""
    missing: Annotated[float, Field(ge=0, le=0.4)] = 0.0
    """Share of covariate and mediator values that go missing at random."""
    mechanism: NonNegativeInt | None = None
    """Seed of the coefficients and loadings; by default they are drawn afresh with the data."""
    config: str | None = None
    """For `planted`: the config whose data are used, relative to this file."""

    @field_validator("design", mode="before")
    @classmethod
    def _null_is_a_name(cls, value: Any) -> Any:
        return "null" if value is None else value

    @model_validator(mode="after")
    def _fits_the_design(self) -> "Simulate":
        if (self.design == "planted") != (self.config is not None):
            raise ValueError(
                "design: planted needs config (the file that names your data), and no other design takes it"
            )
        if self.design == "planted" and (self.p or self.q):
            raise ValueError("design: planted takes p and q from your data; remove them")
        if self.design == "case_control" and self.outcome_kind != "binary":
            raise ValueError("design: case_control needs a binary outcome; remove outcome")
        if "event_rate" in self.model_dump(exclude_defaults=True) and self.outcome_kind != "binary":
            raise ValueError("event_rate is for a binary outcome; add outcome: binary")
        if self.shape[2] < (fewest := _FEWEST_MEDIATORS.get(self.design, 1)):
            raise ValueError(f"design: {self.design} has {fewest} active mediators; raise q")
        if self.design in _FEWEST_MEDIATORS and self.shape[1] > _MOST_CONFOUNDERS:
            raise ValueError(
                f"every covariate of {self.design} is a confounder, and p may be {_MOST_CONFOUNDERS} at the most"
            )
        return self

    @property
    def shape(self) -> tuple[int, int, int]:
        """n, p and q with the design's defaults. A `planted` design takes its own from the data."""
        p, q = _SHAPES.get(self.design, (4, 100))
        return self.n or 800, self.p or p, self.q or q

    @property
    def outcome_kind(self) -> str:
        return self.outcome or ("binary" if self.design in ("ratio", "case_control") else "continuous")

    def absolute(self, base: Path) -> "Simulate":
        """The same, with `config` resolved against the folder `base`."""
        return self if self.config is None else self.model_copy(update={"config": str((base / self.config).resolve())})
