"""What to do about missing values."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, model_validator

from mediencoder.config.base import Section


class Missing(Section):
    """What to do about missing values. A plain word sets `method`."""

    method: Literal["impute", "drop", "error"] = "impute"
    """Impute covariates and mediators, `drop` every row with a missing value, or stop with an `error`."""
    max_share: Annotated[float, Field(ge=0, le=1)] = 0.3
    """When imputing, mediator columns with a larger share missing are dropped; 0 drops every incomplete one."""
    mediators: Literal["impute", "below_detection"] = "impute"
    """`below_detection` takes a missing mediator to be half the smallest positive value of its column."""
    imputations: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Completed copies to draw, fit and pool. By default 5 where enough is missing to matter, and else 1."""
    indicators: bool = False
    """Also adjust for where each imputed covariate was missing. This biases the effects if the outcome caused gaps."""
    outcome: Literal["drop", "weight"] = "drop"
    """Drop rows without an outcome, or keep them and `weight` the others by a model of response."""
    seed: NonNegativeInt = 0
    """Seed of the imputed values. Change it to see how much they matter."""

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, value: Any) -> Any:
        return {"method": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _consistent(self) -> "Missing":
        if self.mediators == "below_detection" and self.method != "impute":
            raise ValueError(f"mediators: below_detection can't be combined with method: {self.method}; use impute")
        if (self.imputations or 1) > 1 and self.method != "impute":
            raise ValueError(f"imputations can't be combined with method: {self.method}; use impute")
        return self
