"""The one place where a Lightning Trainer is built and run."""

import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import Accelerator, CUDAAccelerator, MPSAccelerator
from lightning.pytorch.plugins.environments import LightningEnvironment

from mediencoder.config import training as config
from mediencoder.config.parts import instance
from mediencoder.errors import InputError
from mediencoder.training.data import FoldData, Member, steps_per_epoch
from mediencoder.training.isolation import quiet, seeded, signal_handlers_restored, without_denormals
from mediencoder.training.module import StackedModule

Module = TypeVar("Module", bound=StackedModule)


def check_device(options: config.Trainer) -> None:
    """Refuse an accelerator that this machine lacks."""
    kinds: dict[str, list[type[Accelerator]]] = {
        "cuda": [CUDAAccelerator],
        "mps": [MPSAccelerator],
        "gpu": [CUDAAccelerator, MPSAccelerator],
    }
    if options.accelerator in kinds and not any(kind.is_available() for kind in kinds[options.accelerator]):
        raise InputError(
            f"trainer.accelerator is {options.accelerator!r}, but PyTorch finds no such device. "
            "Install a GPU build of PyTorch, or set it to cpu."
        )


def stacks(members: Sequence[Member], training: config.Training, most: int) -> Iterator[list[int]]:
    """Positions of members that can be trained together, at most `most` at a time."""
    steps = np.array([steps_per_epoch(member, training) for member in members])
    for count in np.unique(steps):
        alike = np.flatnonzero(steps == count).tolist()
        yield from (alike[start : start + most] for start in range(0, len(alike), most))


def train(build: Callable[[], Module], first: Member, weights: np.ndarray, options: config.Trainer) -> Module:
    """Build a module under its first member's seed and fit it. It comes back on the CPU, in evaluation mode."""
    with seeded(first.generator(1)), quiet(), without_denormals(), torch.enable_grad():
        module = build()
        trainer = Trainer(
            accelerator=options.accelerator,
            devices=1,
            precision=options.precision,
            max_epochs=module.plan.epochs,
            callbacks=[instance(callback) for callback in options.callbacks],
            logger=instance(options.logger) or False,
            limit_val_batches=1.0 if options.callbacks or options.logger is not None else 0,
            num_sanity_val_steps=int(module.starts_fitted),
            enable_checkpointing=any("Checkpoint" in repr(callback) for callback in options.callbacks),
            enable_progress_bar=False,
            enable_model_summary=False,
            plugins=[LightningEnvironment()],  # or it takes a SLURM job's tasks for its own ranks
        )
        _fit(trainer, module, FoldData(module.members, weights, module.plan))
    return module.float().eval()


def _fit(trainer: Trainer, module: StackedModule, data: FoldData) -> None:
    """Lightning turns Ctrl-C into an exit and SIGTERM into an exit with status 0; give both their usual meaning."""
    try:
        with signal_handlers_restored():
            trainer.fit(module, datamodule=data)
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        if not trainer.received_sigterm:
            raise
    if trainer.received_sigterm:
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM)
