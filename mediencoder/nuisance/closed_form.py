"""The default's nuisance LightningModule: a last layer on fixed features, solved in closed form in one step."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mediencoder.config.settings import Settings
from mediencoder.config.training import Trainer, Training
from mediencoder.nuisance import evidence
from mediencoder.nuisance.design_matrix import DesignMatrix
from mediencoder.nuisance.regressions import Solver
from mediencoder.nuisance.ridge import Ridge
from mediencoder.training.batch import Batch
from mediencoder.training.board import Board
from mediencoder.training.fold_data import FoldData, Member
from mediencoder.training.module import LossModule
from mediencoder.training.trainer import train


class RidgeLayer(LossModule):
    """A ridge regression of a batch's outcome on its covariates, which hold the centred features.

    `groups`, `rows` and `inflation` are as in `evidence.penalties`.
    """

    penalties: Tensor

    def __init__(self, groups: Sequence[int], rows: float, inflation: float) -> None:
        super().__init__(None, [(0,)])
        self.save_hyperparameters()
        self.groups, self.rows, self.inflation = np.array(groups, int), rows, inflation
        self.weight = nn.Parameter(torch.zeros(len(groups)), requires_grad=False)
        self.register_buffer("penalties", torch.zeros(len(groups)))
        self.automatic_optimization = False

    def forward(self, covariates: Tensor, mediators: Tensor | None = None) -> Tensor:
        return covariates @ self.weight

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        return {"squared_error": batch.mean((self(batch.covariates) - batch.outcome).square())}

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor | None:
        features, target, share = (x.cpu().double().numpy() for x in (batch.covariates, batch.outcome, batch.shares))
        weighted = features.T * share * self.rows
        gram, moments = weighted @ features, weighted @ target
        total = self.rows * share @ target**2
        penalties = evidence.penalties(gram, moments, self.groups, total, self.rows, self.inflation)
        root = evidence.inverse_root(gram, penalties)
        self.penalties.copy_(torch.from_numpy(penalties))
        self.weight.copy_(torch.from_numpy(root @ (root.T @ moments)))
        return super().training_step(batch, batch_idx)

    def configure_optimizers(self) -> None:
        return None


def solver(settings: Settings, board: Board | None) -> Solver:
    """Fits each function through a Trainer if a callback or logger watches, and else from the shared Gram matrix."""
    watched = bool(settings.trainer.callbacks) or settings.trainer.logger is not None

    def solve(name: str, design: DesignMatrix, reads: np.ndarray, target: np.ndarray) -> Ridge:
        trained = functools.partial(_trained, name, settings.trainer) if watched else None
        ridge = Ridge(design, reads, target, settings.calibration, trained)
        if board:
            fit, weights = ridge.fit(target), design.rows.weights
            errors = {"train_loss": fit.residual, "val_loss": fit.held_out}
            scalars = {key: float(np.average(error**2, weights=weights)) for key, error in errors.items()}
            board.at("nuisance", f"nuisance_{name}/").scalars(0, scalars)
        return ridge

    return solve


def _trained(name: str, options: Trainer, ridge: Ridge, target: np.ndarray, inflation: float) -> np.ndarray:
    weights = ridge.rows.weights
    if not len(ridge.columns):
        return np.empty(0)
    features, target = ridge.design.values[:, ridge.columns], target / (target.std() or 1)
    table = {"covariates": features, "mediators": features[:, :0], "treatment": target, "outcome": target}
    rows = np.flatnonzero(weights)
    plan = Training(epochs=1, steps_per_epoch=None, batch_size=len(rows), schedule="constant")
    data = FoldData(table, weights, [Member(name, rows, rows, (0,))], plan)
    build = functools.partial(RidgeLayer, ridge.groups.tolist(), float(weights.sum()), inflation)
    return train(build, data, options).penalties.double().numpy()
