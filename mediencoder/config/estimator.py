"""The keys of the splits, the spectral step, and stages 2 and 3."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from mediencoder.config.base import Section, Share
from mediencoder.config.parts import Part
from mediencoder.config.training import Activation, Training


class Folds(Section):
    """How subjects are split for cross-fitting. Splits are stratified by treatment and keep clusters whole."""

    count: Annotated[int, Field(ge=2, le=20)] = 4
    """Number of folds."""
    scheme: Literal["leave_one_out", "pooled", "rotation"] = "leave_one_out"
    """`leave_one_out` shares one stage 1 among the folds; `pooled` fits everything on all other folds; `rotation` is
    the published rotation of four quarters."""
    validation: Share = 0.2
    """Share of a network's own rows that is held back to stop it and, outside the rotation, to choose λ."""

    @model_validator(mode="after")
    def _rotation_has_four(self) -> "Folds":
        if self.scheme == "rotation" and self.count != 4:
            raise ValueError("the published rotation has 4 folds; use scheme: pooled for another count")
        return self


class Repeats(Section):
    """Fresh splits whose results are averaged. A plain number fixes how many."""

    least: PositiveInt = 2
    """Splits that are always fitted."""
    most: PositiveInt = 12
    """Splits fitted at the most."""
    tolerance: PositiveFloat = 0.25
    """Stop once the seed would move each effect by less than this many standard errors."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"least": value, "most": value} if isinstance(value, int) else value

    @model_validator(mode="after")
    def _ordered(self) -> "Repeats":
        if self.least > self.most:
            raise ValueError(f"least ({self.least}) is above most ({self.most}); raise most, or give one number")
        return self


class Spectral(Section):
    """The principal component step, which sees neither treatment nor outcome."""

    enabled: bool = True
    """Whether wide blocks are reduced to principal scores."""
    components: PositiveInt | None = None
    """Components kept of each wide block; by default those above the noise edge."""
    narrow: NonNegativeInt = 50
    """A block with at most this many columns passes through whole."""


class Columns(Section):
    """The search for what compression leaves behind."""

    enabled: bool = True
    """Look for single columns that act alone, and append them to the code."""
    limit: PositiveInt = 15
    """Single columns kept of each block, at the most."""
    diffuse: bool = True
    """Correct for many weak columns when their joint link with the outcome is clear."""


class Nuisance(Section):
    """Stage 2, the propensities and outcome regressions."""

    linear: bool = True
    """Whiten the codes and start each function from a penalised linear or logistic fit."""
    scores: bool = True
    """Let that fit read the principal scores beside the codes. Turn it off to judge an encoder on its own."""
    curves: bool = True
    """Give that fit and the calibration smooth curves in the covariates' independent directions."""
    products: bool = True
    """Give them products and kernel components of the leading features, where a test finds that they matter."""
    hidden: tuple[PositiveInt, ...] = (32,)
    """Hidden widths of each network."""
    activation: Activation = "silu"
    """Activation of each network."""
    ensemble: NonNegativeInt = 1
    """Networks averaged for each function; 0 leaves the linear fit alone."""
    clip: Annotated[float, Field(gt=0, lt=0.5)] = 0.01
    """Probabilities are kept between this and 1 minus this."""
    regressor: Part = None
    """A scikit-learn regressor, in place of the built-in regressions."""
    classifier: Part = None
    """A scikit-learn classifier, in place of the built-in propensities and binary outcome models."""
    training: Training = Training(weight_decay=0.1, schedule="constant", epochs=30, steps_per_epoch=10, patience=2)
    """How the networks are optimised."""

    @model_validator(mode="after")
    def _fits_something(self) -> "Nuisance":
        if not (self.linear or self.ensemble or (self.regressor is not None and self.classifier is not None)):
            raise ValueError("ensemble: 0 with linear: false leaves nothing to fit; turn one of them on")
        return self


class Calibration(Section):
    """The balancing of weights and correction of regressions, on all rows."""

    enabled: bool = True
    """Whether to calibrate."""
    penalty: PositiveFloat = 20.0
    """Ridge penalty, in subjects; larger balances less exactly."""
    tempering: NonNegativeFloat = 1500.0
    """The tilt starts from the fitted weights to the power n/(n + this); 0 takes them as they are."""
    max_leverage: Share = 0.8
    """Cap on the leverage by which residuals are inflated in the standard error."""
