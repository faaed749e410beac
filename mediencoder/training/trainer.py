"""The one place where a Lightning Trainer is built and run."""

import copy
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer, callbacks
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from mediencoder.config import training as config
from mediencoder.config.parts import instance
from mediencoder.errors import InputError
from mediencoder.training.fold_data import FoldData, Member, steps_per_epoch
from mediencoder.training.history import History, Judge
from mediencoder.training.isolation import quiet, seeded, signal_handlers_restored, without_denormals
from mediencoder.training.module import LossModule

Module = TypeVar("Module", bound=LossModule)
STACK_SIZE = 48
"""Nuisance networks in one module, at the most."""
_NEED_A_LOGGER = (callbacks.LearningRateMonitor, callbacks.DeviceStatsMonitor, callbacks.ThroughputMonitor)


def device_kind(options: config.Trainer) -> str:
    """`cpu`, `cuda` or `mps`. An accelerator that this machine lacks is refused."""
    for kind, accelerator in (("mps", MPSAccelerator), ("cuda", CUDAAccelerator)):
        if options.accelerator in (kind, "gpu", "auto") and accelerator.is_available():
            if (kind, options.precision) == ("mps", "64-true"):
                raise InputError("trainer.precision is 64-true, and Apple's GPUs have no float64. Use 32-true, or cpu.")
            return kind
    if options.accelerator not in ("cpu", "auto"):
        raise InputError(
            f"trainer.accelerator is {options.accelerator!r}, but PyTorch finds no such device. "
            "Install a GPU build of PyTorch, or set it to cpu."
        )
    return "cpu"


def default_workers(options: config.Trainer) -> int | None:
    """One on a GPU, where each process would take memory of its own; otherwise None, for every core."""
    return None if device_kind(options) == "cpu" else 1


def stacks(members: Sequence[Member], training: config.Training, most: int) -> Iterator[list[int]]:
    """Positions of members that can be trained together, at most `most` at a time."""
    steps = np.array([steps_per_epoch(member, training) for member in members])
    for count in np.unique(steps):
        alike = np.flatnonzero(steps == count).tolist()
        yield from (alike[start : start + most] for start in range(0, len(alike), most))


def train(
    build: Callable[[], Module],
    data: FoldData,
    options: config.Trainer,
    judge: Judge | None = None,
) -> Module:
    """Build a module under its first member's seed and fit it. It comes back on the CPU, in evaluation mode."""
    device = device_kind(options)
    with seeded(data.members[0].generator(1), device), quiet(), without_denormals(), torch.enable_grad():
        module, own = build(), [_fresh(part) for part in options.callbacks]
        # A subclass may use any of Lightning's hooks, so only the package's own classes take the fast path.
        watched = bool(own) or options.logger is not None or not type(module).__module__.startswith("mediencoder.")
        if not watched and options.precision == "32-true":
            data.whole_epochs, module.automatic_optimization = True, False

        def has(kind: Any) -> bool:
            return any(isinstance(callback, kind) for callback in own)

        logger = instance(options.logger)
        trainer = Trainer(
            accelerator=device,
            devices=1,
            precision=options.precision,
            max_epochs=data.training.epochs,
            callbacks=[History(module, data, judge), *own],
            logger=logger if logger is not None else has(_NEED_A_LOGGER) and DummyLogger(),
            log_every_n_steps=min(data.steps, 50),
            limit_val_batches=1.0 if watched else 0,
            num_sanity_val_steps=0,
            enable_checkpointing=has(callbacks.Checkpoint),
            enable_progress_bar=has(callbacks.ProgressBar),
            enable_model_summary=False,
            plugins=[LightningEnvironment()],  # or it takes a SLURM job's tasks for its own ranks
        )
        _fit(trainer, module, data)
    data.to("cpu")
    return module.float().eval()


def _fresh(part: Any) -> Callback:
    """A callback for one Trainer. One with state, as Lightning's own have, is copied, so that none reaches the next.

    Any other object is used as it is, so that its owner can read what it gathered.
    """
    callback = instance(part)
    if not isinstance(callback, Callback):
        raise InputError(f"trainer.callbacks takes subclasses of lightning.pytorch.Callback, and got {callback!r}.")
    shipped = any(kind.__module__.startswith("lightning.") and kind is not Callback for kind in type(callback).__mro__)
    return copy.deepcopy(callback) if shipped or type(callback).state_dict is not Callback.state_dict else callback


def _fit(trainer: Trainer, module: LossModule, data: FoldData) -> None:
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
