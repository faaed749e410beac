"""The nuisance LightningModules. Each member adds to an offset, which is the penalised fit where there is one."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torchmetrics import functional as metrics

from mediencoder.config.estimator import Nuisance
from mediencoder.nn.stacked import StackedMLP
from mediencoder.training.data import Batch, Member
from mediencoder.training.module import StackedModule


class NuisanceNetwork(StackedModule):
    """Members may differ in inputs and target, so one stack serves several functions and folds.

    Parameters
    ----------
    inputs, targets, offsets
        For each member (n, any width), (n,) and (n, outputs).
    """

    loss_name: str
    table: Tensor

    def __init__(
        self,
        members: Sequence[Member],
        inputs: Sequence[np.ndarray],
        targets: Sequence[np.ndarray],
        offsets: Sequence[np.ndarray],
        settings: Nuisance,
    ) -> None:
        super().__init__(members, settings.training, [self.loss_name])
        widths, (n, outputs) = [each.shape[1] for each in inputs], offsets[0].shape
        self.sizes = [1, outputs, max(*widths, 1)]
        table = np.zeros((len(members), n, sum(self.sizes)), np.float32)
        for row, *parts in zip(table, targets, offsets, inputs, strict=True):
            values = np.column_stack(parts)
            row[:, : values.shape[1]] = values
        self.constant("table", table)
        self.starts_fitted = settings.linear
        generators = [member.generator(2) for member in members]
        gain = 0.0 if settings.linear else 1.0
        self.network = StackedMLP(generators, widths, [*settings.hidden, outputs], settings.activation, last_gain=gain)

    def forward(self, table: Tensor, members: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Predictions on the link scale, (members, rows, outputs), and targets, (members, rows)."""
        target, offset, inputs = table.split_with_sizes(self.sizes, 2)
        return offset + self.network(inputs, members), target[..., 0]

    def added(self) -> Tensor:
        """What each member adds to its offset, for every subject: (members, n, outputs)."""
        return self.network(self.table.split_with_sizes(self.sizes, 2)[2])

    def terms(self, batch: Batch) -> Tensor:
        # Most members stop long before the last, and are left out from then on.
        members = torch.from_numpy(np.flatnonzero(self.running)).to(self.device)
        rows = batch.rows[members] + self.table.shape[1] * members[:, None]
        table = functional.embedding(rows, self.table.flatten(0, 1))
        losses = (self.losses(*self(table, members)) * batch.share[members]).sum(1)
        return losses.new_zeros(len(batch.rows)).index_add(0, members, losses)[None]

    def losses(self, prediction: Tensor, target: Tensor) -> Tensor:
        """Each row's loss: (members, rows)."""
        raise NotImplementedError

    def summary(self, prediction: Tensor, target: Tensor) -> dict[str, Tensor]:
        """Metrics of one member's predictions."""
        raise NotImplementedError


class MeanNetwork(NuisanceNetwork):
    """The outcome regressions μ1 and μ0, the nested ones μ10 and μ01, and the arm regressions."""

    loss_name = "squared_error"

    def losses(self, prediction: Tensor, target: Tensor) -> Tensor:
        return (prediction[..., 0] - target).square()

    def summary(self, prediction: Tensor, target: Tensor) -> dict[str, Tensor]:
        return {"r2": metrics.r2_score(prediction[:, 0], target)} if len(target) > 1 else {}


class ProbabilityNetwork(NuisanceNetwork):
    """The same functions for a binary outcome, and the chance that the outcome is observed."""

    loss_name = "cross_entropy"

    def losses(self, prediction: Tensor, target: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(prediction[..., 0], target, reduction="none")

    def summary(self, prediction: Tensor, target: Tensor) -> dict[str, Tensor]:
        return {"brier": metrics.mean_squared_error(prediction[:, 0].sigmoid(), target)}


class PropensityNetwork(NuisanceNetwork):
    """The propensities π and ρ, as each arm's log odds against the reference."""

    loss_name = "cross_entropy"

    def losses(self, prediction: Tensor, target: Tensor) -> Tensor:
        return functional.cross_entropy(functional.pad(prediction.mT, (0, 0, 1, 0)), target.long(), reduction="none")

    def summary(self, prediction: Tensor, target: Tensor) -> dict[str, Tensor]:
        treated, truth = torch.logsumexp(prediction, 1).sigmoid(), (target > 0).long()
        return {
            "auroc": metrics.classification.binary_auroc(treated, truth, validate_args=False),
            "calibration_error": metrics.classification.binary_calibration_error(
                treated, truth, 5, validate_args=False
            ),
        }
