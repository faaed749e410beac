"""The keys of the search for λ."""

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PositiveInt

from mediencoder.config.base import Section
from mediencoder.config.parts import Part, describe, read_part


def as_text(value: Any) -> Any:
    """A path object as text."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


Storage = Annotated[
    Any,
    BeforeValidator(lambda value: as_text(value) if isinstance(value, str | os.PathLike) else read_part(value)),
    PlainSerializer(lambda value: value if isinstance(value, str) else describe(value), when_used="json"),
]


class Search(Section):
    """How Optuna searches λ. Without `trials` or a `sampler`, it tries each point of `representation.lambdas`."""

    trials: PositiveInt | None = None
    """Trials in each search; 20 if only a sampler is given."""
    sampler: Part = None
    """An Optuna sampler; by default TPE, seeded from `seed`. It draws `alignment` and `covariate_share`."""
    pruner: Part = None
    """An Optuna pruner, which is told the criterion after epochs 1, 2, 4 and so on; by default none."""
    storage: Storage = None
    """A database URL, a journal file's path or an Optuna storage; by default `optuna.log` in the run folder."""
