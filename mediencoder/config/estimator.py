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

    least: PositiveInt = 1
    """Splits that are always fitted. With two or more, others are added while the seed still matters."""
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
    """Look for single columns that act alone, and set them beside the code."""
    limit: PositiveInt | None = None
    """Single columns kept of each block, at the most; by default 300, or a third of the subjects."""
    diffuse: bool = True
    """Admit weak columns too. Without it, only those whose link with the outcome is clear are kept."""


class Nuisance(Section):
    """Stage 2, the propensities and outcome regressions."""

    linear: bool = True
    """Under `one_step`, take the nuisance functions from the ridge regressions and not from the learners alone."""
    scores: bool = True
    """Let the ridges read the principal scores beside the codes. Turn it off to judge an encoder on its own."""
    curves: bool = True
    """Give them curves in each dimension of the covariate code, and let mediators' slopes vary along those."""
    products: bool = True
    """Give them products and Nyström features of the leading features."""
    hidden: tuple[PositiveInt, ...] = (16, 16)
    """Hidden widths of each network."""
    activation: Activation = "silu"
    """Activation of each network."""
    ensemble: NonNegativeInt = 1
    """Cross-fitted networks averaged for each function; 0 for none."""
    architecture: Part = None
    """In place of the perceptron of each network: any callable `(in_features, out_features) -> nn.Module`."""
    outcome_module: Part = None
    """Your subclass of `mediencoder.modules.OutcomeNetwork`, to train in its place."""
    propensity_module: Part = None
    """Your subclass of `mediencoder.modules.PropensityNetwork`, likewise."""
    trees: bool = True
    """Give the ridges the predictions of cross-fitted boosted trees, which follow thresholds."""
    clip: Annotated[float, Field(gt=0, lt=0.5)] = 0.01
    """Probabilities are kept between this and 1 minus this."""
    regressor: Part = None
    """A scikit-learn regressor, cross-fitted. Its predictions join the features, or under `one_step` replace the
    networks'."""
    classifier: Part = None
    """A scikit-learn classifier for the propensities and binary outcomes, likewise."""
    training: Training = Training(
        learning_rate=0.07,
        weight_decay=0,
        beta2=0.99,
        schedule="triangle",
        epochs=10,
        steps_per_epoch=50,
        batch_size=384,
    )
    """How the networks are optimised. Under `balancing`, the steps of an epoch are those for 10,000 subjects.
    Smaller studies take fewer, and larger ones more."""

    @property
    def own_networks(self) -> bool:
        """Whether the user's code is in the networks, which then can't be stacked."""
        return any(part is not None for part in (self.architecture, self.outcome_module, self.propensity_module))

    @model_validator(mode="before")
    @classmethod
    def _networks_without_ridges(cls, value: Any) -> Any:
        """`linear: false` alone asks for one network a function."""
        if isinstance(value, dict) and value.get("linear") is False and not value.get("ensemble"):
            both = value.get("regressor") is not None and value.get("classifier") is not None
            return value if both else value | {"ensemble": 1}
        return value


class Calibration(Section):
    """The weights in the scores."""

    enabled: bool = True
    """Another way to set `estimator`: false is `one_step`, with the ridge regressions as its nuisance functions."""
    penalty: PositiveFloat = 3.0
    """The largest ridge penalty on a linear feature, in subjects; larger balances less exactly."""
    tempering: NonNegativeFloat | None = None
    """Retired, and without effect: the weights don't start from the propensities."""
    max_leverage: Share = 0.8
    """Cap on the leverage by which residuals are inflated in the standard error."""
