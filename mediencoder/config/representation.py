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
    covariate_width: PositiveInt | Share | None = None
    """Width of the covariate code; below 1, as many principal components as explain that share of variance. By
    default it is searched, up to 8, and is 7 where there is no search: without scores, or for a baseline."""
    mediator_width: PositiveInt | Share | None = None
    """Width of the mediator code, likewise."""
    decoding: Literal["additive", "free", "perceptron"] | None = None
    """The built-in decoder of principal scores: a sum of curves in single dimensions, or any smooth function; by
    default the better. `perceptron` mirrors the encoder, and trains from the start with no search of architectures."""
    hidden: tuple[PositiveInt, ...] = (32,)
    """Hidden widths of the built-in encoders; `perceptron` decoders take the reverse."""
    activation: Activation = "silu"
    """Activation of the built-in networks."""
    skip: bool = True
    """Add a linear path, so that training starts from the principal scores."""
    cross_hidden: tuple[PositiveInt, ...] = (16,)
    """Hidden widths of the cross-factor network. Keep it smaller than the encoders."""
    lambdas: Annotated[tuple[Lambda, ...], Field(min_length=1)] = (
        (0.48, 0.48, 0.04),
        (0.495, 0.495, 0.01),
        (0.42, 0.42, 0.16),
    )
    """The grid of loss weights: covariate reconstruction, mediator reconstruction, alignment."""
    normalise: bool | Literal["columns"] = True
    """Average each loss term over its columns and divide the alignment term by the code's variance. `columns` does
    only the first."""
    stop_gradient: bool = False
    """Hold the mediator code fixed in the alignment term, which then trains the covariate encoder and the cross-factor
    network alone."""
    kl_weight: NonNegativeFloat = 0.5
    """Weight of the KL term in `vae`, and in the covariate VAE of `imavae`."""
    imavae_alpha: NonNegativeFloat = 1.0
    """Weight of the reconstruction term in `imavae`."""
    imavae_beta: NonNegativeFloat = 1.0
    """Weight of the evidence lower bound in `imavae`."""
    training: Training = Training(
        learning_rate=0.08,
        weight_decay=0,
        beta2=0.99,
        schedule="triangle",
        epochs=8,
        steps_per_epoch=25,
        batch_size=256,
    )
    """How the autoencoders are optimised. After a search of architectures each λ gets 12% of the epochs, at a
    tenth of the rate. Your own networks and modules get twice the epochs at each λ, at an eighth of the rate."""

    @model_validator(mode="after")
    def _module_is_used(self) -> "Representation":
        if self.module is not None and (self.method != "coupled" or self.custom is not None):
            raise ValueError("module takes the coupled autoencoder's place; leave out method and custom, or module")
        return self
