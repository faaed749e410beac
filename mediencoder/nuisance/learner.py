"""Fits tasks by networks, or by a user's scikit-learn estimator."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import torch
from scipy.special import expit, logit, softmax

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import hold_out
from mediencoder.config.settings import Settings
from mediencoder.errors import FitError
from mediencoder.nuisance.networks import NuisanceNetwork, OutcomeNetwork, PropensityNetwork, network_of
from mediencoder.nuisance.scikit_learn import estimator_fit, estimator_for
from mediencoder.nuisance.task import Kind, Task
from mediencoder.training.board import Board
from mediencoder.training.fold_data import FoldData, Member, padded_stack
from mediencoder.training.isolation import quiet
from mediencoder.training.trainer import STACK_SIZE, stacks, train


@dataclass
class Learner:
    """Fits the tasks of one study."""

    cohort: Cohort
    settings: Settings
    board: Board | None = None
    """Receives each function's curves and validation metrics, if given."""

    def fit(self, tasks: Sequence[Task]) -> list[np.ndarray]:
        """Each task's predictions for every subject: (n,), or (n, arms) for the kind `arm`."""
        nuisance = self.settings.nuisance
        own = {i: part for i, task in enumerate(tasks) if (part := estimator_for(task, nuisance)) is not None}
        links = {i: self._start(task) for i, task in enumerate(tasks) if i not in own}
        for kind in get_args(Kind) if nuisance.ensemble else ():
            chosen = [i for i in links if tasks[i].kind == kind and tasks[i].inputs.shape[1]]
            improved = self._improve([tasks[i] for i in chosen], [links[i] for i in chosen])
            links.update(zip(chosen, improved, strict=True))
        fits = [estimator_fit(self.cohort, t, own[i]) if i in own else _mean(t, links[i]) for i, t in enumerate(tasks)]
        for task, values in zip(tasks, fits, strict=True):
            if not np.isfinite(values).all():
                raise FitError(f"The nuisance function {task.name} gave non-finite predictions.")
        return fits

    def _start(self, task: Task) -> np.ndarray:
        """The constant that fits best, on the link scale: (n, outputs)."""
        weights, target = self.cohort.row_weights[task.rows], task.target[task.rows]

        def level(values: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
            mean, count = np.average(values[among], weights=weights[among]), len(values[among])
            return mean if task.kind == "mean" else logit((mean * count + 0.5) / (count + 1))

        arms = range(1, len(self.cohort.levels))
        levels = [level(target == a, np.isin(target, (0, a))) for a in arms] if task.kind == "arm" else [level(target)]
        return np.tile(levels, (self.cohort.n, 1))

    def _improve(self, tasks: Sequence[Task], offsets: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The offsets plus the mean of each task's ensemble."""
        nuisance, size = self.settings.nuisance, self.settings.nuisance.ensemble
        members = [self._member(task, copy) for task in tasks for copy in range(size)]
        problems = [_scaled(task, offset) for task, offset in zip(tasks, offsets, strict=True)]
        links = [offset.copy() for offset in offsets]
        for stack in stacks(members, nuisance.training, 1 if nuisance.own_networks else STACK_SIZE):
            owners = [position // size for position in stack]
            targets, starts, scales = zip(*(problems[owner] for owner in owners), strict=True)
            inputs, together = [tasks[owner].inputs for owner in owners], [members[i] for i in stack]
            table = _table(inputs, targets, starts)
            data = FoldData(table, self.cohort.row_weights, together, nuisance.training, apart=True)
            build = functools.partial(self._network, tasks[0].kind, [each.shape[1] for each in inputs], together)
            module = train(build, data, self.settings.trainer)
            with torch.no_grad():
                added = module.added(torch.from_numpy(table["covariates"]).squeeze(0), None)
            added = added if len(stack) > 1 else added[None]
            for k, owner in enumerate(owners):
                links[owner] += scales[k] * added[k].numpy() / size
                _draw_metrics(module, together[k], torch.from_numpy(table["offset"][k]) + added[k], table["outcome"][k])
        return links

    def _network(self, kind: Kind, widths: list[int], members: Sequence[Member]) -> NuisanceNetwork:
        build = functools.partial(network_of, self.settings.nuisance, seeds=[member.seed for member in members])
        if kind == "arm":
            return build(PropensityNetwork, widths, arms=len(self.cohort.levels))
        return build(OutcomeNetwork, widths, binary=kind == "probability")

    def _member(self, task: Task, copy: int) -> Member:
        seed = (*task.seed, copy)
        rows = hold_out(self.cohort, task.rows, self.settings.folds.validation, np.random.default_rng([*seed, 9]))
        board = self.board.at("nuisance", f"nuisance_{task.name}/") if self.board and copy == 0 else None
        return Member(task.name, *rows, seed, board)


def _table(
    inputs: Sequence[np.ndarray], targets: Sequence[np.ndarray], offsets: Sequence[np.ndarray]
) -> dict[str, np.ndarray]:
    """Each member's own values as fields of a Batch."""
    padded = padded_stack(inputs)
    target, offset = np.array(targets, np.float32), np.array(offsets, np.float32)
    return {
        "covariates": padded,
        "mediators": padded[..., :0],
        "treatment": target,
        "outcome": target,
        "offset": offset,
    }


def _draw_metrics(module: NuisanceNetwork, member: Member, link: torch.Tensor, target: np.ndarray) -> None:
    if member.board:
        with quiet():
            summary = module.summary(link[member.validate], torch.from_numpy(target[member.validate]))
        member.board.scalars(0, {f"val_{name}": float(value) for name, value in summary.items()})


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
