"""The `simulate:` section, which stands in place of `data`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, FiniteFloat, NonNegativeFloat, NonNegativeInt, PositiveInt, field_validator, model_validator

from mediencoder.config.base import Section
from mediencoder.config.catalogue import CATALOGUE, Entry

if TYPE_CHECKING:
    Design = str
else:
    Design = Literal[tuple(CATALOGUE)]
_MOST_CONFOUNDERS = 5000


class Simulate(Section):
    """Simulated data whose true effects are known."""

    design: Design = "cubic"
    """The design."""
    n: Annotated[int, Field(ge=20)] | None = None
    """Subjects; each design has its own default, and one on real data uses all their rows."""
    p: Annotated[int, Field(ge=3)] | None = None
    """Covariate columns; each design has its own default."""
    q: PositiveInt | None = None
    """Mediator columns; each design has its own default."""
    noise_x: NonNegativeFloat = 2.0
    """Standard deviation of the noise on covariates that measure hidden factors."""
    strength: NonNegativeFloat = 1.0
    """Multiplies the treatment's effect on the mediators."""
    outcome: Literal["continuous", "binary", "count"] | None = None
    """Kind of outcome; by default binary in `ratio`, `case_control` and with survival, and else continuous."""
    event_rate: Annotated[float, Field(ge=0.005, le=0.995)] = 0.3
    """Share of the population with the event, for a binary outcome; with follow-up, by the horizon. In `case_cohort`
    and `nested_case_control` it is 0.07 by default."""
    missing: Annotated[float, Field(ge=0, le=0.4)] = 0.0
    """Share of covariate and mediator values that go missing at random."""
    mechanism: NonNegativeInt | None = None
    """Seed of the coefficients and loadings; by default they are drawn afresh with the data."""
    config: str | None = None
    """For `planted` and `qmdiab`: the config whose data are used, relative to this file."""
    treated: Annotated[float, Field(ge=0.01, le=0.99)] | None = None
    """Share of the population that is treated. In `clusters`, exactly that share of the clusters is."""
    shift: FiniteFloat | None = None
    """For a dose: the change in everyone's dose whose effect is asked for, in place of the effect per unit."""
    competing: Annotated[float, Field(ge=0, le=0.9)] | None = None
    """For survival: the chance of a competing event by the horizon."""
    ingredients: Literal["usual", "reserved", "all"] | None = None
    """For `random`: what its studies are drawn from; by default `usual`. No default was tuned on `reserved`."""

    @field_validator("design", mode="before")
    @classmethod
    def _null_is_a_name(cls, value: Any) -> Any:
        return "null" if value is None else value

    @model_validator(mode="before")
    @classmethod
    def _own_event_rate(cls, values: Any) -> Any:
        entry = CATALOGUE.get(str(values.get("design"))) if isinstance(values, dict) else None
        return {"event_rate": entry.event_rate} | values if entry and entry.event_rate else values

    @model_validator(mode="after")
    def _fits_the_design(self) -> "Simulate":
        entry, name = self.entry, f"design: {self.design}"
        real = entry.form == "real"
        if real and self.config is None:
            raise ValueError(f"{name} needs config (the file that names your data)")
        if real and (self.p or self.q):
            raise ValueError(f"{name} takes p and q from your data; remove them")
        if entry.form == "whole" and (self.p or self.q or self.outcome):
            raise ValueError(f"{name} draws p, q and the kind of outcome itself; remove them")
        if entry.fixed_outcome and self.outcome_kind != entry.outcome:
            raise ValueError(f"{name} needs a {entry.outcome} outcome; remove outcome")
        if "event_rate" in self.model_dump(exclude_defaults=True) and self.outcome_kind != "binary":
            raise ValueError("event_rate is for a binary outcome; add outcome: binary")
        if self.shape[2] < entry.acting:
            raise ValueError(f"{name} needs at least {entry.acting} mediators; raise q")
        if entry.all_confound and self.shape[1] > _MOST_CONFOUNDERS:
            raise ValueError(
                f"every covariate of {self.design} is a confounder, and p may be {_MOST_CONFOUNDERS} at the most"
            )
        return self

    @model_validator(mode="after")
    def _has_no_idle_key(self) -> "Simulate":
        entry = self.entry
        for key, applies, owners in (
            ("config", entry.form == "real", "planted and qmdiab"),
            ("treated", entry.form == "law" and self.design != "arms", "two-arm designs such as clusters"),
            ("shift", entry.dose, "the designs whose exposure is always a simulated dose"),
            ("ingredients", entry.form == "whole", "random"),
            ("competing", entry.follow_up, "survival, dose_survival and the other designs with follow-up"),
        ):
            if getattr(self, key) is not None and not applies:
                raise ValueError(f"design: {self.design} takes no {key}, which is for {owners}; remove it")
        if self.shift == 0:
            raise ValueError("a shift of 0 has no effect; remove it to ask for the effect per unit")
        return self

    @property
    def entry(self) -> Entry:
        return CATALOGUE[self.design]

    @property
    def shape(self) -> tuple[int, int, int]:
        """n, p and q with the design's defaults. A design on real data takes its own from them."""
        n, p, q = self.entry.shape
        return self.n or n, self.p or p, self.q or q

    @property
    def outcome_kind(self) -> str:
        return self.outcome or self.entry.outcome

    def absolute(self, base: Path) -> "Simulate":
        """The same, with `config` resolved against the folder `base`."""
        return self if self.config is None else self.model_copy(update={"config": str((base / self.config).resolve())})
