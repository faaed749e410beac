"""Fits tasks: a penalised fit plus networks on what it leaves, or a user's scikit-learn estimator."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import expit, softmax

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import hold_out
from mediencoder.config.settings import Settings
from mediencoder.errors import FitError
from mediencoder.execution.units import Tree
from mediencoder.nuisance.estimators import estimator_fit, estimator_for
from mediencoder.nuisance.networks import MeanNetwork, NuisanceNetwork, ProbabilityNetwork, PropensityNetwork
from mediencoder.nuisance.penalised import penalised_fit
from mediencoder.nuisance.task import Task
from mediencoder.training.data import Member
from mediencoder.training.isolation import quiet
from mediencoder.training.trainer import stacks, train

NETWORKS: dict[str, type[NuisanceNetwork]] = {
    "mean": MeanNetwork,
    "probability": ProbabilityNetwork,
    "arm": PropensityNetwork,
}
STACK_SIZE = 48


@dataclass
class Learner:
    """Fits the tasks of one study."""

    cohort: Cohort
    settings: Settings
    logs: list[Tree] | None = None
    """Receives each function's curves and validation metrics, if given."""

    def fit(self, tasks: Sequence[Task], networks: bool = True) -> list[np.ndarray]:
        """Each task's predictions for every subject: (n,), or (n, arms) for the kind `arm`."""
        nuisance = self.settings.nuisance
        own = {i: part for i, task in enumerate(tasks) if (part := estimator_for(task, nuisance)) is not None}
        links = {i: self._start(task) for i, task in enumerate(tasks) if i not in own}
        for kind in NETWORKS if networks and nuisance.ensemble else ():
            chosen = [i for i in links if tasks[i].kind == kind and tasks[i].features.inputs.shape[1]]
            improved = self._improve([tasks[i] for i in chosen], [links[i] for i in chosen])
            links.update(zip(chosen, improved, strict=True))
        fits = [estimator_fit(self.cohort, t, own[i]) if i in own else _mean(t, links[i]) for i, t in enumerate(tasks)]
        for task, values in zip(tasks, fits, strict=True):
            if not np.isfinite(values).all():
                raise FitError(f"The nuisance function {task.name} gave non-finite predictions.")
        return fits

    def _start(self, task: Task) -> np.ndarray:
        """The offset, (n, outputs): the penalised fit, or a constant."""
        cohort, features = self.cohort, task.features
        if not self.settings.nuisance.linear:
            features = features.of(features.inputs, features.design[:, :0])
        if task.kind != "arm":
            logistic = task.kind == "probability"
            return penalised_fit(cohort, features, task.target, task.rows, logistic, task.offset).link[:, None]
        against = [(arm, task.rows[np.isin(task.target[task.rows], (0, arm))]) for arm in range(1, len(cohort.levels))]
        return np.column_stack(
            [penalised_fit(cohort, features, 1.0 * (task.target == a), r, True).link for a, r in against]
        )

    def _improve(self, tasks: Sequence[Task], offsets: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The offsets plus the mean of each task's ensemble."""
        nuisance, size = self.settings.nuisance, self.settings.nuisance.ensemble
        members = [self._member(task, copy) for task in tasks for copy in range(size)]
        problems = [_scaled(task, offset) for task, offset in zip(tasks, offsets, strict=True)]
        links = [offset.copy() for offset in offsets]
        for stack in stacks(members, nuisance.training, STACK_SIZE):
            owners = [position // size for position in stack]
            targets, starts, scales = zip(*(problems[owner] for owner in owners), strict=True)
            inputs = [tasks[owner].features.inputs for owner in owners]
            kind = NETWORKS[tasks[0].kind]
            build = functools.partial(kind, [members[i] for i in stack], inputs, targets, starts, nuisance)
            module = train(build, members[stack[0]], self.cohort.row_weights, self.settings.trainer)
            with torch.no_grad():
                added = module.added()
            for k, owner in enumerate(owners):
                links[owner] += scales[k] * added[k].numpy() / size
                if stack[k] % size == 0:
                    self._log(module, k, added[k])
        return links

    def _member(self, task: Task, copy: int) -> Member:
        seed = (*task.seed, copy)
        rows = hold_out(self.cohort, task.rows, self.settings.folds.validation, np.random.default_rng([*seed, 9]))
        return Member(task.name, *rows, seed)

    def _log(self, module: NuisanceNetwork, k: int, added: torch.Tensor) -> None:
        if self.logs is None:
            return
        member = module.members[k]
        target, offset, _ = module.table[k, member.validate].split_with_sizes(module.sizes, 1)
        with quiet():
            summary = module.summary(offset + added[member.validate], target[:, 0])
        curves = module.curves[k] | {f"validation/{name}": [float(value)] for name, value in summary.items()}
        self.logs.append({"run": f"nuisance/{member.name}", "curves": curves, "hparams": {}, "summary": {}})


def _scaled(task: Task, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A network's target, its offset and the unit of its output. A regression's units must not matter to it."""
    target = np.zeros(len(offset))
    if task.kind != "mean":
        target[task.rows] = task.target[task.rows]
        return target, offset, 1.0
    target[task.rows] = task.target[task.rows] - offset[task.rows, 0]
    scale = float(target[task.rows].std())
    return target / (scale or 1), np.zeros_like(offset), scale


def _mean(task: Task, link: np.ndarray) -> np.ndarray:
    if task.kind == "arm":
        return softmax(np.column_stack([np.zeros(len(link)), link]), axis=1)
    return expit(link[:, 0]) if task.kind == "probability" else link[:, 0]
