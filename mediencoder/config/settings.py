"""Every config key outside `data`. The defaults here are the `default` recipe."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from mediencoder.config.base import Section
from mediencoder.config.missing import Missing
from mediencoder.config.parts import Part

Share = Annotated[float, Field(gt=0, lt=1)]
Activation = Literal["relu", "silu"]
Lambda = tuple[PositiveFloat, PositiveFloat, NonNegativeFloat]


class Folds(Section):
    """How subjects are split for cross-fitting. Splits are stratified by treatment and keep clusters whole."""

    count: Annotated[int, Field(ge=2, le=20)] = 4
    """Number of folds."""
    scheme: Literal["pooled", "rotation"] = "pooled"
    """`pooled` fits everything on all other folds; `rotation` is the published rotation of four quarters."""
    validation: Share = 0.2
    """Share of a network's own rows that is held back to stop it and, when pooled, to choose λ."""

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


class Training(Section):
    """How a network is optimised."""

    optimizer: Literal["adam", "adamw"] = "adamw"
    """`adam` adds the weight decay to the gradient; `adamw` decouples it."""
    learning_rate: PositiveFloat = 1e-2
    """The starting rate, or the peak of a one-cycle schedule."""
    weight_decay: NonNegativeFloat = 1e-2
    """Weight decay."""
    schedule: Literal["one_cycle", "halving", "constant"] = "one_cycle"
    """How the rate changes."""
    halve_every: PositiveInt = 30
    """Epochs between halvings, for the `halving` schedule."""
    epochs: PositiveInt = 3
    """Epochs at the most. Validation follows each."""
    steps_per_epoch: PositiveInt | None = 20
    """Steps in an epoch, whatever the sample size; null makes an epoch one pass over the rows."""
    batch_size: Annotated[int, Field(ge=2)] = 64
    """Rows in a step."""
    patience: PositiveInt | None = None
    """Stop after this many epochs without a better validation loss and keep the best; null keeps the last."""
    min_gain: Annotated[float, Field(ge=0, lt=1)] = 0.005
    """The share by which a validation loss must fall to count as better."""


class Representation(Section):
    """Stage 1, which turns each block into a code."""

    method: Literal["coupled", "projection", "autoencoder", "vae", "imavae", "none"] = "coupled"
    """The coupled autoencoder, a published baseline, or `none` to use the inputs as the codes."""
    custom: Part = None
    """Your own stage 1, in place of `method`."""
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


class Trainer(Section):
    """What is passed through to every Lightning Trainer."""

    accelerator: Literal["cpu", "gpu", "cuda", "mps", "auto"] = "cpu"
    """Where networks are trained. One device is used."""
    precision: Literal["32-true", "64-true", "bf16-mixed", "16-mixed"] = "32-true"
    """Lightning's precision setting."""
    callbacks: tuple[Part, ...] = ()
    """Lightning callbacks."""
    logger: Part = None
    """A Lightning logger, beside the run folder's TensorBoard events."""


class Bootstrap(Section):
    """Refitting on resamples, as in the paper's application."""

    resamples: NonNegativeInt = 0
    """Number of resamples; 0 for no bootstrap."""
    scheduler: str | None = None
    """Address of a Dask scheduler to run them on."""


class Settings(Section):
    """How an analysis is run."""

    recipe: Literal["default", "paper"] = "default"
    """The set of values to start from; any other key overrides it."""
    seed: NonNegativeInt = 0
    """Seed of every random choice."""
    workers: PositiveInt | None = None
    """Processes to use; by default the cores available. The result doesn't depend on it."""
    output: str | None = None
    """The run folder, relative to the working directory."""
    confidence: Share = 0.95
    """Level of the intervals."""
    missing: Missing = Missing()
    folds: Folds = Folds()
    repeats: Repeats = Repeats()
    spectral: Spectral = Spectral()
    representation: Representation = Representation()
    encoder: Part = None
    """Encoder of both blocks: any callable `(in_features, out_features) -> nn.Module`."""
    decoder: Part = None
    """Decoder of both blocks, likewise."""
    covariate_encoder: Part = None
    """Encoder of the covariates alone."""
    mediator_encoder: Part = None
    """Encoder of the mediators alone."""
    covariate_decoder: Part = None
    """Decoder of the covariates alone."""
    mediator_decoder: Part = None
    """Decoder of the mediators alone."""
    columns: Columns = Columns()
    nuisance: Nuisance = Nuisance()
    calibration: Calibration = Calibration()
    trainer: Trainer = Trainer()
    bootstrap: Bootstrap = Bootstrap()
