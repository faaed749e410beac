"""Causal mediation analysis with thousands of noisy mediators and covariates."""

import importlib
from typing import TYPE_CHECKING, Any

from mediencoder.errors import FitError, InputError
from mediencoder.execution.caller import caller_undisturbed, collector_paused
from mediencoder.version import __version__ as __version__

if TYPE_CHECKING:
    from mediencoder.analyses.commands import run_analyses
    from mediencoder.analyses.pooling import pool
    from mediencoder.analyses.power_runs import power
    from mediencoder.model import MediEncoder
    from mediencoder.result import Result, load_result
    from mediencoder.sample import simulate

__all__ = [
    "FitError",
    "InputError",
    "MediEncoder",
    "Result",
    "load_result",
    "pool",
    "power",
    "run_analyses",
    "simulate",
]

# Imported on first use, so that the command line answers at once.
_HOMES = {
    "MediEncoder": "model",
    "Result": "result",
    "load_result": "result",
    "pool": "analyses.pooling",
    "power": "analyses.power_runs",
    "run_analyses": "analyses.commands",
    "simulate": "sample",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with caller_undisturbed(), collector_paused():
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
