"""The LightningModule beneath every network: a stack of members that are optimised and stopped independently."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torchmetrics import Metric

from mediencoder.config.training import Training
from mediencoder.errors import FitError
from mediencoder.training.data import Batch, Member, steps_per_epoch


class MemberMean(Metric):
    """The running mean of each loss term of each member. `torchmetrics.MeanMetric` would pool them."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, terms: int, members: int) -> None:
        super().__init__(sync_on_compute=False, compute_with_cache=False)
        self.add_state("total", torch.zeros(terms, members), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros(()), dist_reduce_fx="sum")

    def update(self, values: Tensor) -> None:
        self.total.add_(values)
        self.count.add_(1)

    def compute(self) -> Tensor:
        return self.total / self.count


class StackedModule(LightningModule):
    """Subclasses give `terms`; a member's loss is their sum, weighted by its column of `term_weights`.

    Attributes
    ----------
    curves
        For each member, a value per epoch under `train/<term>` and `validation/<term>`.
    """

    term_weights: Tensor
    starts_fitted = False
    """Whether the untrained networks are already a fit, which training has to beat."""

    def __init__(
        self, members: Sequence[Member], training: Training, names: Sequence[str], weights: Tensor | None = None
    ) -> None:
        super().__init__()
        self.members, self.plan, self.names = members, training, names
        self.constant("term_weights", torch.ones(len(names), len(members)) if weights is None else weights)
        self.train_metric = MemberMean(len(names), len(members))
        self.validation_metric = MemberMean(len(names), len(members))
        self.curves: list[dict[str, list[float]]] = [{} for _ in members]
        self._best = np.full(len(members), np.inf)
        self._waited = np.zeros(len(members), int)
        self._kept: dict[str, Tensor] = {}
        self._live: dict[str, Tensor] = {}

    def constant(self, name: str, values: np.ndarray | Tensor) -> None:
        """Keep data on the module's device and out of its state, so that batches need only be row numbers."""
        self.register_buffer(name, torch.as_tensor(values, dtype=torch.float32), persistent=False)

    @property
    def running(self) -> np.ndarray:
        """Whether each member has yet to stop. One that has stopped is put back to its best state at the end."""
        return self._waited < (self.plan.patience or np.inf)

    def terms(self, batch: Batch) -> Tensor:
        """Each loss term of each member on the batch: (terms, members)."""
        raise NotImplementedError

    def training_step(self, batch: Batch) -> Tensor:
        terms = self.terms(batch)
        self.train_metric.update(terms.detach())
        return (terms * self.term_weights).sum()

    def validation_step(self, batch: Batch) -> None:
        self.validation_metric.update(self.terms(batch))

    def on_validation_epoch_end(self) -> None:
        running = self.running
        if self.train_metric.update_called:
            self._record("train", self.train_metric, running)
        loss = self._record("validation", self.validation_metric, running)
        if self.plan.patience is None:
            return
        improved = running & (loss < self._best * (1 - self.plan.min_gain))
        self._best[improved] = loss[improved]
        self._waited = np.where(improved, 0, self._waited + 1)
        self._keep(improved)
        if not self.running.any():
            self.trainer.should_stop = True

    def on_train_start(self) -> None:
        if self.starts_fitted:
            self._validate_unobserved()

    def on_train_epoch_end(self) -> None:
        self._validate_unobserved()

    def _validate_unobserved(self) -> None:
        """Lightning's validation loop costs more than an epoch here, so it runs only for a callback or a logger."""
        if self.trainer.limit_val_batches:
            return
        batch = self.trainer.datamodule.validation  # type: ignore[attr-defined]
        self.eval()
        with torch.no_grad(), self.trainer.precision_plugin.forward_context():
            self.validation_step(Batch(batch.rows.to(self.device), batch.share.to(self.term_weights)))
        self.train()
        self.on_validation_epoch_end()

    def on_train_end(self) -> None:
        if self._kept:
            self.load_state_dict(self._kept)

    def _record(self, stage: str, metric: MemberMean, running: np.ndarray) -> np.ndarray:
        terms = metric.compute().reshape(self.term_weights.shape)  # torchmetrics squeezes a single value
        metric.reset()
        loss = (terms * self.term_weights).sum(0).cpu().numpy()
        if (broken := running & ~np.isfinite(loss)).any():
            name = self.members[int(broken.argmax())].name
            raise FitError(
                f"The {stage} loss of {name} turned non-finite in epoch {self.current_epoch + 1}. "
                "Lower training.learning_rate, transform skewed columns, or check your own encoder's output."
            )
        for member, values in zip(
            np.flatnonzero(running).tolist(), terms.T.cpu().numpy()[running].tolist(), strict=True
        ):
            for name, value in zip(self.names, values, strict=True):
                self.curves[member].setdefault(f"{stage}/{name}", []).append(value)
        if self.trainer.limit_val_batches:
            means = {f"{stage}/{name}": term for name, term in zip(self.names, terms.mean(1), strict=True)}
            self.log_dict({**means, "train_loss" if stage == "train" else "val_loss": float(loss.mean())})
        return loss

    def _keep(self, improved: np.ndarray) -> None:
        if not improved.any():
            return
        if not self._kept:
            self._live = self.state_dict()
            self._kept = {name: value.clone() for name, value in self._live.items()}
            return
        chosen = ... if improved.all() else torch.from_numpy(np.flatnonzero(improved))
        # A user's module may replace its buffers as it trains; the built-in ones change theirs in place.
        for name, value in (self.state_dict() if len(improved) == 1 else self._live).items():
            self._kept[name][chosen] = value[chosen]

    def configure_optimizers(self) -> Any:
        plan, schedulers = self.plan, torch.optim.lr_scheduler
        kind = torch.optim.AdamW if plan.optimizer == "adamw" else torch.optim.Adam
        optimizer = kind(self.parameters(), plan.learning_rate, weight_decay=plan.weight_decay, fused=True)
        if plan.schedule == "halving":
            return [optimizer], [schedulers.StepLR(optimizer, plan.halve_every, 0.5)]
        if plan.schedule == "one_cycle":
            steps = max(plan.epochs * steps_per_epoch(self.members[0], plan), 4)
            cycle = schedulers.OneCycleLR(optimizer, plan.learning_rate, total_steps=steps)
            return [optimizer], [{"scheduler": cycle, "interval": "step"}]
        return optimizer
