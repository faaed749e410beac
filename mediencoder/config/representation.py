"""The keys of stage 1."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from mediencoder.config.base import Section, Share
from mediencoder.config.parts import Part
from mediencoder.config.training import Activation, Training

Lambda = tuple[PositiveFloat, PositiveFloat, NonNegativeFloat]


class Representation(Section):
    """Stage 1, which turns each block into a code."""

    method: Literal["coupled", "projection", "autoencoder", "vae", "imavae", "none"] = "coupled"
    """The coupled autoencoder, a published baseline, or `none` to use the inputs as the codes."""
    custom: Part = None
    """Your own stage 1, in place of `method`."""
    module: Part = None
    """Your subclass of `mediencoder.modules.CoupledAutoencoder`, to train in its place."""
    input: Literal["scores", "columns"] = "scores"
    """What encoders read: the principal scores or the columns themselves."""
    covariate_width: PositiveInt | Share = 7
    """Width of the covariate code; below 1, as many principal components as explain that share of variance."""
    mediator_width: PositiveInt | Share = 7
    """Width of the mediator code, likewise."""
    hidden: tuple[PositiveInt, ...] = (32,)
    """Hidden widths of the built-in encoders; decoders take the reverse."""
    activation: Activation = "silu"
    """Activation of the built-in networks."""
    skip: bool = True
    """Add a linear path that starts as the identity, so that training starts at PCA."""
    cross_hidden: tuple[PositiveInt, ...] = (16,)
    """Hidden widths of the cross-factor network. Keep it smaller than the encoders."""
    lambdas: Annotated[tuple[Lambda, ...], Field(min_length=1)] = (
        (0.48, 0.48, 0.04),
        (0.495, 0.495, 0.01),
        (0.42, 0.42, 0.16),
    )
    """The grid of loss weights: covariate reconstruction, mediator reconstruction, alignment."""
    normalise: bool = True
    """Average each loss term over its columns and divide the alignment term by the code's variance."""
    kl_weight: NonNegativeFloat = 0.5
    """Weight of the KL term in `vae`, and in the covariate VAE of `imavae`."""
    imavae_alpha: NonNegativeFloat = 1.0
    """Weight of the reconstruction term in `imavae`."""
    imavae_beta: NonNegativeFloat = 1.0
    """Weight of the evidence lower bound in `imavae`."""
    training: Training = Training()
    """How the autoencoders are optimised."""

    @model_validator(mode="after")
    def _module_is_used(self) -> "Representation":
        if self.module is not None and (self.method != "coupled" or self.custom is not None):
            raise ValueError("module takes the coupled autoencoder's place; leave out method and custom, or module")
        return self
