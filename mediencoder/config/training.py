"""The keys that say how networks are trained."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from mediencoder.config.base import Section
from mediencoder.config.parts import Part

Activation = Literal["relu", "silu"]


class Training(Section):
    """How a network is optimised."""

    optimizer: Literal["adam", "adamw"] = "adamw"
    """`adam` adds the weight decay to the gradient; `adamw` decouples it."""
    learning_rate: PositiveFloat = 1e-2
    """The starting rate, or the peak of a `one_cycle` or `triangle`."""
    weight_decay: NonNegativeFloat = 1e-2
    """Weight decay."""
    beta2: Annotated[float, Field(ge=0, lt=1)] = 0.999
    """Decay of Adam's mean of squared gradients."""
    schedule: Literal["one_cycle", "triangle", "halving", "constant"] = "one_cycle"
    """How the rate changes. `triangle` rises in a line for the first 15% of steps, and falls in one."""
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
