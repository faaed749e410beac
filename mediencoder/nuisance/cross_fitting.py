"""The default's nuisance networks, with those of every fold side by side in one module."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from mediencoder.cohort.dependence import design_effect
from mediencoder.cohort.folds import hold_out
from mediencoder.config.constants import EFFORT, LASSO, STEPS_AT, WEIGHT_DECAY
from mediencoder.config.settings import Settings
from mediencoder.config.training import Training
from mediencoder.errors import FitError
from mediencoder.nuisance.networks import NuisanceNetwork, OutcomeNetwork, PropensityNetwork, network_of
from mediencoder.representation.datamodule import FoldDataModule
from mediencoder.representation.first_stage import Split
from mediencoder.training.board import Board
from mediencoder.training.fold_data import Member, seed_of
from mediencoder.training.trainer import stacks, train

ByFold = Sequence[np.ndarray]
STACK_SIZE = 48
WATCHED_ROWS = 2000


@dataclass(frozen=True)
class CrossFitting:
    """Each fold learns from its own rows that are `known`, and gives its outputs for every row of its inputs."""

    split: Split
    known: np.ndarray
    """Whether each subject can be learned from."""
    settings: Settings
    board: Board | None = None

    def nested(self, covariates: ByFold, outcomes: ByFold, others: ByFold) -> list[np.ndarray]:
        """The outcome's level and its slopes in the treatment, and then the `others`, given the covariates."""
        fields = {"covariates": covariates, "covariate_target": others}
        return self._outcome("nested", fields, outcomes, auxiliary=others[0].shape[1])

    def outcome(self, covariates: ByFold, mediators: ByFold, outcomes: ByFold, layer: int = 1) -> list[np.ndarray]:
        """The outcome's level and its slopes in the treatment, given the mediators too."""
        name = f"outcome_{layer}" if layer > 1 else "outcome"
        return self._outcome(name, {"covariates": covariates, "mediators": mediators}, outcomes)

    def propensity(self, covariates: ByFold) -> list[np.ndarray]:
        """Each arm's log odds against the reference, or the mean dose."""
        cohort = self.split.cohort
        treatment = [cohort.exposure] * len(covariates)
        fields = {"covariates": covariates, "treatment": treatment, "outcome": [each[:, 0] for each in treatment]}
        return self._fit("propensity", PropensityNetwork, fields, arms=len(cohort.levels), dose=bool(cohort.dose))

    def _outcome(self, name: str, fields: dict[str, ByFold], outcomes: ByFold, **arguments: Any) -> list[np.ndarray]:
        exposure = self.split.cohort.exposure
        exposure = (exposure - exposure.mean(0)) / exposure.std(0)
        fields |= {"outcome": outcomes, "treatment": [exposure] * len(outcomes)}
        return self._fit(name, OutcomeNetwork, fields, exposures=exposure.shape[1], **arguments)

    def _fit(
        self, name: str, kind: type[NuisanceNetwork], fields: Mapping[str, ByFold], **arguments: Any
    ) -> list[np.ndarray]:
        nuisance, cohort, count = self.settings.nuisance, self.split.cohort, len(self.split.folds)
        fields = {"mediators": [each[:, :0] for each in fields["covariates"]], **fields}
        inputs = [_padded(fields[key]) for key in ("covariates", "mediators")]
        fields = {**fields, "covariates": inputs[0], "mediators": inputs[1]}
        members = [self._member(name, k, copy) for copy in range(nuisance.ensemble) for k in range(count)]
        rows, plan = self._effective_rows(fields["outcome"][0], inputs[0][0]), self._training(name)
        arguments |= {"training": plan, "penalties": (LASSO / rows**0.5, WEIGHT_DECAY / rows)}
        outputs: list[Any] = [0.0] * count
        for stack in stacks(members, plan, 1 if nuisance.own_networks else STACK_SIZE):
            folds, together = [position % count for position in stack], [members[position] for position in stack]
            table = {
                key: np.array([values[k][: cohort.n] for k in folds], np.float32) for key, values in fields.items()
            }
            data = FoldDataModule.of_rotation(table, cohort.row_weights, together, plan)
            sizes, seeds = (each[0].shape[1] for each in inputs), [member.seed for member in together]
            build = functools.partial(network_of, nuisance, kind, *sizes, seeds=seeds, **arguments)
            module = train(build, data, self.settings.trainer)
            with torch.no_grad():
                found = module.added(
                    *(torch.from_numpy(np.array([each[k] for k in folds])).squeeze(0) for each in inputs)
                )
            if not found.isfinite().all():
                raise FitError(f"The nuisance network {name!r} gave non-finite predictions. Check your own module.")
            for k, values in zip(folds, found if len(stack) > 1 else found[None], strict=True):
                outputs[k] += values.numpy() / nuisance.ensemble
        return outputs

    def _effective_rows(self, target: np.ndarray, inputs: np.ndarray) -> float:
        cohort = self.split.cohort
        inflation = design_effect(inputs[: cohort.n], target - target.mean(), cohort.row_weights, cohort.clusters)
        return float(self.known.sum() / inflation)

    def _training(self, name: str) -> Training:
        plan = self.settings.nuisance.training
        if plan.steps_per_epoch is None:
            return plan
        size = np.interp(np.log(self.known.sum()), np.log(list(STEPS_AT)), list(STEPS_AT.values()))
        steps = plan.steps_per_epoch * size * EFFORT[name.partition("_")[0]]
        rows = min(plan.batch_size, max(int(self.known.sum()) // 4, 2))
        return plan.model_copy(update={"steps_per_epoch": max(round(steps), 1), "batch_size": rows})

    def _member(self, name: str, k: int, copy: int) -> Member:
        fold, seed = self.split.folds[k], seed_of(self.settings.seed, name, self.split.number, k, copy)
        own, watched = fold.fit[self.known[fold.fit]], fold.score[self.known[fold.score]][:WATCHED_ROWS]
        # The scored rows may draw a curve, but may not stop the training.
        if self.settings.nuisance.training.patience or not len(watched):
            rng = np.random.default_rng([*seed, 9])
            own, watched = hold_out(self.split.cohort, own, self.settings.folds.validation, rng)
        board = self.board.at(f"nuisance_fold_{k + 1}", f"nuisance_{name}/") if self.board and not copy else None
        return Member(f"the {name} network of fold {k + 1}", own, watched, seed, board)


def _padded(inputs: ByFold) -> list[np.ndarray]:
    width = max(each.shape[1] for each in inputs)
    return [np.pad(each, ((0, 0), (0, width - each.shape[1]))).astype(np.float32, copy=False) for each in inputs]
