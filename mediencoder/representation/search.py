"""The Optuna study that chooses a fold's λ from its grid."""

from collections.abc import Sequence
from typing import Any

import optuna

from mediencoder.fit import Trial
from mediencoder.training.isolation import quiet

PARAMETERS = ("covariates", "mediators", "alignment")


class LambdaSearch:
    """Asks for the whole grid at once, so that its points can be trained side by side."""

    def __init__(self, grid: Sequence[Sequence[float]], name: str = "lambda", storage: Any = None) -> None:
        span = optuna.distributions.FloatDistribution(0, max(1.0, *map(max, grid)))
        with quiet():
            self.study = optuna.create_study(
                study_name=name, storage=storage, direction="minimize", sampler=optuna.samplers.RandomSampler(0)
            )
            for point in grid:
                self.study.enqueue_trial(dict(zip(PARAMETERS, point, strict=True)))
            self._trials = [self.study.ask(dict.fromkeys(PARAMETERS, span)) for _ in grid]

    @property
    def points(self) -> list[tuple[float, ...]]:
        return [tuple(trial.params[name] for name in PARAMETERS) for trial in self._trials]

    def tell(self, criteria: Sequence[float]) -> int:
        """Record each point's criterion, and return the position of the best."""
        with quiet():
            for trial, criterion in zip(self._trials, criteria, strict=True):
                self.study.tell(trial, criterion)
        return self.study.best_trial.number


def study_of(trials: Sequence[Trial], name: str, storage: Any = None) -> optuna.Study:
    """A finished search, written to an Optuna storage."""
    search = LambdaSearch([trial.lambdas for trial in trials], name, storage)
    search.tell([trial.criterion for trial in trials])
    return search.study
