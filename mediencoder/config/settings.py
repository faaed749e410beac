"""Every config key outside `data`. The defaults here are the `default` recipe."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, NonNegativeInt, PositiveInt, model_validator

from mediencoder.config.base import Section, Share
from mediencoder.config.estimator import Calibration, Columns, Folds, Nuisance, Repeats, Spectral
from mediencoder.config.missing import Missing
from mediencoder.config.parts import Part
from mediencoder.config.representation import Representation
from mediencoder.config.search import Search, as_text
from mediencoder.config.training import Trainer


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
    estimator: Literal["balancing", "one_step"] = "balancing"
    """Stage 2: ridge regressions with balancing weights, or the paper's cross-fitted networks and propensities."""
    measurement_error: Literal["correct", "ignore"] = "correct"
    """`correct` gives the effects through the factors that a wide block measures, and `ignore` those through its
    columns as measured. `one_step` never corrects."""
    seed: NonNegativeInt = 0
    """Seed of every random choice."""
    workers: PositiveInt | None = None
    """Processes to use; by default the cores available. The result doesn't depend on it."""
    output: str | None = None
    """The run folder, relative to the working directory."""
    until: Literal["codes"] | None = None
    """`codes` stops after stage 1, with the codes and checkpoints in the run folder."""
    codes: Annotated[str | None, BeforeValidator(as_text)] = None
    """A run folder whose codes are used, so that no encoder is trained. Relative to the working directory."""
    confidence: Share = 0.95
    """Level of the intervals."""
    missing: Missing = Missing()
    folds: Folds = Folds()
    repeats: Repeats = Repeats()
    spectral: Spectral = Spectral()
    representation: Representation = Representation()
    search: Search = Search()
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

    @model_validator(mode="after")
    def _agree(self) -> "Settings":
        if self.until and self.codes:
            raise ValueError("until: codes stops where codes starts, which leaves nothing to do; give one of them")
        stage = self.representation
        if self.folds.scheme == "leave_one_out" and (stage.custom is not None or stage.method == "imavae"):
            raise ValueError("imavae and representation.custom read the outcome, so they need folds.scheme: pooled")
        if self.codes and self.bootstrap.resamples:
            raise ValueError("the bootstrap trains stage 1 again on each resample; leave out codes, or the bootstrap")
        return self
