"""The Optuna study that chooses λ. It lives in the main process; workers only train the points that it asks for."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from mediencoder.config.parts import instance
from mediencoder.config.search import Search
from mediencoder.errors import FitError, InputError
from mediencoder.fitted.codes import Trial
from mediencoder.training.isolation import quiet

PARAMETERS = ("covariates", "mediators", "alignment")
SPACE: dict[str, BaseDistribution] = {
    "alignment": FloatDistribution(0.005, 0.8, log=True),
    "covariate_share": FloatDistribution(0.1, 0.9),
}
"""What a sampler draws: the weight of alignment, and the covariates' share of the rest. The three λ sum to 1."""
DEFAULT_TRIALS = 20


def _point(values: dict[str, Any]) -> tuple[float, ...]:
    if "covariate_share" not in values:
        return tuple(values[name] for name in PARAMETERS)
    rest, share = 1 - values["alignment"], values["covariate_share"]
    return rest * share, rest * (1 - share), values["alignment"]


def _own(key: str, part: Any, kind: type) -> Any:
    """A copy of the user's sampler or pruner, so that no search inherits another's state."""
    try:
        made = instance(part)
    except TypeError as error:
        raise InputError(f"search.{key} can't be built: {error}. Check its init_args.") from error
    if not isinstance(made, kind):
        raise InputError(f"search.{key} must be an Optuna {key}, and this is a {type(made).__name__}.")
    return copy.deepcopy(made)


@dataclass(frozen=True)
class Pruning:
    """All that a worker needs to ask the pruner about a trial."""

    name: str
    pruner: optuna.pruners.BasePruner
    before: list[FrozenTrial]

    def trial(self) -> optuna.Trial:
        """The trial, in a copy of its study."""
        with quiet():
            study = optuna.create_study(study_name=self.name, pruner=self.pruner)
            study.add_trials(self.before)
            return study.ask()


class LambdaSearch:
    """One search, which goes on from whatever its storage holds under its name.

    A grid is asked for whole, so that its points can be trained side by side. A sampler or pruner learns from each
    trial, so those run one after another. `notes` are recorded on every trial.
    """

    def __init__(
        self,
        grid: Sequence[Sequence[float]],
        settings: Search,
        seed: int,
        name: str = "lambda",
        storage: Any = None,
        notes: Mapping[str, Any] | None = None,
    ) -> None:
        sampled = settings.trials is not None or settings.sampler is not None
        self.grid = None if sampled else grid
        self.count = settings.trials or (DEFAULT_TRIALS if sampled else len(grid))
        self.in_turn, self._prunes = sampled or settings.pruner is not None, settings.pruner is not None
        self.space = SPACE if sampled else dict.fromkeys(PARAMETERS, FloatDistribution(0, max(1.0, *map(max, grid))))
        self.notes = notes or {}
        self.finished: dict[int, Trial] = {}
        self._open: dict[int, optuna.Trial] = {}
        default = optuna.samplers.TPESampler if sampled else optuna.samplers.RandomSampler
        with quiet():
            sampler = default(seed=seed) if settings.sampler is None else settings.sampler
            pruner = optuna.pruners.NopPruner() if settings.pruner is None else settings.pruner
            self._storage = optuna.storages.get_storage(storage)
            self.study = optuna.create_study(
                study_name=name,
                storage=self._storage,
                direction="minimize",
                sampler=_own("sampler", sampler, optuna.samplers.BaseSampler),
                pruner=_own("pruner", pruner, optuna.pruners.BasePruner),
                load_if_exists=True,
            )
            self._resume()

    def _resume(self) -> None:
        stored = [trial for trial in self.study.trials[: self.count] if trial.state != TrialState.WAITING]
        if stored and self.grid is None:
            # A storage doesn't hold the sampler's random state. Drawing the stored trials again brings it up to date.
            replay = optuna.create_study(
                study_name=self.study.study_name, sampler=self.study.sampler, pruner=self.study.pruner
            )
            for trial in stored:
                if trial.params:
                    again = replay.ask({name: self.space[name] for name in self.space if name in trial.params})
                if trial.state.is_finished():
                    self._conclude(replay, again, trial.value, list(trial.intermediate_values.items()), trial.state)
        study_id = self._storage.get_study_id_from_name(self.study.study_name)
        for trial in stored:
            if trial.state == TrialState.RUNNING:
                trial_id = self._storage.get_trial_id_from_study_id_trial_number(study_id, trial.number)
                self._open[trial.number] = optuna.Trial(self.study, trial_id)
            elif trial.value is not None:
                self.finished[trial.number] = Trial(_point(trial.params), trial.value, trial.state == TrialState.PRUNED)
        self._started = len(stored)

    def ask(self) -> dict[int, tuple[float, ...]]:
        """The λ to train next, by trial number. Empty when the search is over."""
        with quiet():
            while self._started < self.count and not (self.in_turn and self._open):
                if self.grid is not None and not self.study.get_trials(False, (TrialState.WAITING,)):
                    self.study.enqueue_trial(dict(zip(PARAMETERS, self.grid[self._started], strict=True)))
                self._open[self._started] = self.study.ask()
                self._started += 1
            return {number: self._suggest(trial) for number, trial in self._open.items()}

    def _suggest(self, trial: optuna.Trial) -> tuple[float, ...]:
        spans: dict[str, Any] = self.space
        try:
            point = _point({name: trial.suggest_float(name, s.low, s.high, log=s.log) for name, s in spans.items()})
        except ValueError as error:
            raise InputError(f"search.sampler can't draw {' and '.join(self.space)}: {error}") from error
        for key, value in {"lambdas": point, **self.notes}.items():
            trial.set_user_attr(key, value)
        return point

    def pruning(self, number: int) -> Pruning | None:
        """What decides whether to give up that trial, if anything does."""
        return Pruning(self.study.study_name, self.study.pruner, self.study.trials[:number]) if self._prunes else None

    def tell(
        self, number: int, criterion: float, reports: Sequence[tuple[int, float]] = (), pruned: bool = False
    ) -> None:
        """Record a trial's criterion, and those that were reported on the way, by epoch."""
        trial = self._open.pop(number)
        self.finished[number] = Trial(_point(trial.params), criterion, pruned)
        with quiet():
            self._conclude(self.study, trial, criterion, reports, TrialState.PRUNED if pruned else TrialState.COMPLETE)

    def _conclude(
        self,
        study: optuna.Study,
        trial: optuna.Trial,
        value: float | None,
        reports: Sequence[tuple[int, float]],
        state: TrialState,
    ) -> None:
        for epochs, reported in reports:
            trial.report(reported, epochs)
            trial.should_prune()  # some pruners keep their notes on the trial
        try:
            study.tell(trial, value if state == TrialState.COMPLETE else None, state)
        except RuntimeError as error:
            if "Study.stop" not in str(error):
                raise
            self.count = trial.number + 1  # the sampler has tried all that it has

    @property
    def best(self) -> int:
        """The number of the best trial that ran to its end."""
        whole = {number: trial.criterion for number, trial in sorted(self.finished.items()) if not trial.pruned}
        if not whole:
            raise FitError("search.pruner gave up every trial, so there is no λ to choose. Loosen it, or leave it out.")
        return min(whole, key=whole.__getitem__)
