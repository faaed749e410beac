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
from mediencoder.features.terms import standardised
from mediencoder.nuisance.networks import NuisanceNetwork, OutcomeNetwork, PropensityNetwork, network_of
from mediencoder.representation.datamodule import FoldDataModule
from mediencoder.representation.first_stage import Split
from mediencoder.training.board import Board
from mediencoder.training.fold_data import Member, padded_stack, seed_of
from mediencoder.training.trainer import STACK_SIZE, stacks, train

ByFold = Sequence[np.ndarray]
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
        exposure = standardised(self.split.cohort.exposure)
        fields |= {"outcome": outcomes, "treatment": [exposure] * len(outcomes)}
        return self._fit(name, OutcomeNetwork, fields, exposures=exposure.shape[1], **arguments)

    def _fit(
        self, name: str, kind: type[NuisanceNetwork], fields: Mapping[str, ByFold], **arguments: Any
    ) -> list[np.ndarray]:
        nuisance, cohort, count = self.settings.nuisance, self.split.cohort, len(self.split.folds)
        members = [self._member(name, k, copy) for copy in range(nuisance.ensemble) for k in range(count)]
        rows, plan = self._effective_rows, self._training(name)
        arguments |= {"training": plan, "penalties": (LASSO / rows**0.5, WEIGHT_DECAY / rows)}
        outputs: list[Any] = [0.0] * count
        for stack in stacks(members, plan, 1 if nuisance.own_networks else STACK_SIZE):
            folds, together = [position % count for position in stack], [members[position] for position in stack]
            own = {key: [values[k] for k in folds] for key, values in fields.items()}
            sizes, inputs = _stacked(own["covariates"], own.get("mediators"))
            table = {key: np.array([each[: cohort.n] for each in values]) for key, values in (own | inputs).items()}
            data = FoldDataModule.of_rotation(table, cohort.row_weights, together, plan)
            build = functools.partial(network_of, nuisance, kind, *sizes, seeds=[m.seed for m in together], **arguments)
            module = train(build, data, self.settings.trainer)
            with torch.no_grad():
                found = module.added(*(torch.from_numpy(each).squeeze(0) for each in inputs.values()))
            if not found.isfinite().all():
                raise FitError(f"The nuisance network {name!r} gave non-finite predictions. Check your own module.")
            for k, values in zip(folds, found if len(stack) > 1 else found[None], strict=True):
                outputs[k] += values.numpy() / nuisance.ensemble
        return outputs

    @functools.cached_property
    def _effective_rows(self) -> float:
        cohort, codes = self.split.cohort, standardised(np.hstack(self.split.codes_of(0)).astype(float))
        treatment = standardised(cohort.exposure)[:, 0]
        return float(self.known.sum() / design_effect(codes, treatment, cohort.row_weights, cohort.clusters))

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


def _stacked(covariates: ByFold, mediators: ByFold | None) -> tuple[tuple[Any, int], dict[str, np.ndarray]]:
    """A module's sizes, and its inputs as fields of a Batch. Members differ in both widths, so in a stack of several
    all their inputs count as covariates, and are padded with zeros."""
    mediators = mediators or [each[:, :0] for each in covariates]
    if len(covariates) == 1:
        pair = {"covariates": np.array(covariates, np.float32), "mediators": np.array(mediators, np.float32)}
        return (covariates[0].shape[1], mediators[0].shape[1]), pair
    padded = padded_stack([np.hstack(each) for each in zip(covariates, mediators, strict=True)])
    widths = [one.shape[1] + other.shape[1] for one, other in zip(covariates, mediators, strict=True)]
    return (widths, 0), {"covariates": padded, "mediators": padded[..., :0]}
