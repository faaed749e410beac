"""Fitting without leaving a trace on the caller's process."""

import contextlib
import logging
import random
import signal
import sys
import threading
import warnings
from collections.abc import Iterator

import numpy as np
import torch

_CHATTY = ("lightning.pytorch", "lightning.fabric", "optuna")


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """No banners, tips or advice from Lightning and Optuna."""
    levels = {name: logging.getLogger(name).level for name in _CHATTY}
    try:
        for name in _CHATTY:
            logging.getLogger(name).setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning|optuna|torchmetrics")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


@contextlib.contextmanager
def seeded(rng: np.random.Generator, device: str = "cpu") -> Iterator[None]:
    """Seed the global generators, which users' modules and dropout draw from, and put them back afterwards.

    `device` is the kind that will be used: `cuda` and `mps` have generators of their own.
    """
    seed, gpu = int(rng.integers(2**32)), None if device == "cpu" else getattr(torch, device)
    python, numpy, cpu = random.getstate(), np.random.get_state(), torch.get_rng_state()
    before = gpu.get_rng_state() if gpu else None
    try:
        random.seed(seed)
        np.random.seed(seed)
        torch.default_generator.manual_seed(seed)
        if gpu:
            gpu.manual_seed(seed)
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
        torch.set_rng_state(cpu)
        if gpu:
            gpu.set_rng_state(before)


@contextlib.contextmanager
def evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Evaluation mode without gradients, after which each part is in the mode that it had."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for part, mode in modes:
            part.training = mode


@contextlib.contextmanager
def without_denormals() -> Iterator[None]:
    """Weight decay drives idle weights toward denormal numbers, on which a processor is many times slower."""
    already = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(already)


@contextlib.contextmanager
def signal_handlers_restored() -> Iterator[None]:
    """Lightning replaces the handlers while it trains, and leaves Ctrl-C ignored after an interruption."""
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
