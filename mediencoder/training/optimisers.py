"""The optimiser and schedule that a `training` section describes."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch.optim import lr_scheduler

from mediencoder.config.training import Training


class OneCycle(lr_scheduler.OneCycleLR):
    """A cycle that a checkpoint can be resumed into for more epochs than it was begun with."""

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.last_epoch = state_dict["last_epoch"]

    def step(self, epoch: int | None = None) -> None:
        if self.last_epoch < self.total_steps:
            super().step(epoch)


def optimisation(parameters: Iterable[torch.Tensor], plan: Training, rate: float, steps: float) -> Any:
    """What `configure_optimizers` returns, for a fit of `steps` steps. One without an end gets no cycle."""
    kind = torch.optim.AdamW if plan.optimizer == "adamw" else torch.optim.Adam
    optimizer = kind(parameters, rate, (0.9, plan.beta2), weight_decay=plan.weight_decay, fused=True)
    if plan.schedule == "halving":
        return [optimizer], [lr_scheduler.StepLR(optimizer, plan.halve_every, 0.5)]
    if plan.schedule == "one_cycle" and 0 < steps < math.inf:
        return [optimizer], [{"scheduler": OneCycle(optimizer, rate, max(int(steps), 4)), "interval": "step"}]
    if plan.schedule == "triangle" and 0 < steps < math.inf:
        triangle = lr_scheduler.LambdaLR(optimizer, lambda step: _triangle(min((step + 1) / steps, 1)))
        return [optimizer], [{"scheduler": triangle, "interval": "step"}]
    return optimizer


def _triangle(done: float) -> float:
    return min(done / 0.15, (1.02 - done) / 0.87)
