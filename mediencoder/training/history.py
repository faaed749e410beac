"""What the pipeline watches in a stack: each member's losses, when it stops, and its best state."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from mediencoder.errors import FitError
from mediencoder.training.batch import Batch
from mediencoder.training.fold_data import FoldData
from mediencoder.training.isolation import evaluating, seeded
from mediencoder.training.module import LossModule

POINTS = 20
"""A drawn curve gets about this many points at the least, however few the epochs."""
Terms = dict[str, np.ndarray]
"""Each named term's value for every member."""
Judge = Callable[[Any, int], bool]
"""Given the module and the epochs that it has trained for, whether to give it up."""


class History(Callback):
    """Validates, draws and stops each member on its own. Lightning's callbacks could only treat the stack as one."""

    def __init__(self, module: LossModule, data: FoldData, judge: Judge | None) -> None:
        self.module, self.data, self.plan = module, data, data.training
        self.judge = judge
        self.drawn = any(member.board for member in data.members)
        self._between = max(self.plan.epochs * data.steps // POINTS, 1)
        self._steps = 0
        self._recent: list[tuple[tuple[str, ...], Tensor]] = []
        self._best = np.full(len(data.members), np.inf)
        self._waited = np.zeros(len(data.members), int)
        self._kept: dict[str, Tensor] = {}
        self._live: dict[str, Tensor] = {}

    @property
    def running(self) -> np.ndarray:
        """Whether each member has yet to stop. One that has stopped is put back to its best state at the end."""
        return self._waited < (self.plan.patience or np.inf)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        module.on_step = self._step
        self._validation = Batch(*(None if x is None else x.to(module.dtype) for x in self.data.validation()))  # type: ignore[arg-type]

    def _step(self, terms: Mapping[str, Tensor]) -> None:
        within = self._steps % self.data.steps
        if self.drawn and within and within % self._between == 0:
            self._draw({"train": self._trained(self._between), "val": self._validated()})
        self._recent.append((tuple(terms), torch.stack(list(terms.values())).detach()))
        self._steps += 1

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        measured = self._measure()
        self._recent.clear()
        self._stop_or_keep(measured)
        if not self.running.any() or (self.judge and self.judge(module, trainer.current_epoch + 1)):
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        module.on_step, module.stopped = None, None
        if self._kept:
            module.load_state_dict(self._kept)

    def _measure(self) -> dict[str, Terms]:
        measured = {"train": self._trained(len(self._recent))} if self._recent else {}
        if self.plan.patience or self.drawn:
            measured["val"] = self._validated()
        for stage, terms in measured.items():
            self._refuse_non_finite(stage, terms)
        if self.drawn:
            self._draw(measured | ({"train": self._trained(self._between)} if self._recent else {}))
        return measured

    def _trained(self, steps: int) -> Terms:
        """The mean of each term over the epoch's last steps. A subclass may give a term in some steps alone."""
        totals: dict[str, Any] = {}
        recent = self._recent[-steps:]
        for names, group in itertools.groupby(recent, key=lambda step: step[0]):
            sums = torch.stack([values for _, values in group]).float().sum(0).view(len(names), -1).cpu().numpy()
            totals |= {name: totals.get(name, 0) + values for name, values in zip(names, sums, strict=True)}
        return {name: total / len(recent) for name, total in totals.items()}

    def _validated(self) -> Terms:
        module = self.module
        # A loss may be random. Under a seed of its own, measuring it changes nothing that training draws.
        with (
            evaluating(module),
            seeded(np.random.default_rng(0), module.device.type),
            module.trainer.precision_plugin.forward_context(),
        ):
            return {name: term.float().cpu().numpy() for name, term in module.terms(self._validation).items()}

    def _refuse_non_finite(self, stage: str, terms: Terms) -> None:
        for name, values in terms.items():
            if (broken := self.running & ~np.isfinite(values)).any():
                withheld = " batch.outcome is NaN where the outcome is missing or withheld."
                raise FitError(
                    f"The {stage} loss of {self.data.members[int(broken.argmax())].name} turned non-finite in epoch "
                    f"{self.module.current_epoch + 1}, in its term {name!r}. Lower training.learning_rate, transform "
                    "skewed columns, or check your own encoder or loss."
                    + withheld
                    * bool(self._validation.outcome.isnan().any())
                )

    def _draw(self, measured: Mapping[str, Terms]) -> None:
        curves = {f"{stage}_loss": np.sum(list(terms.values()), axis=0) for stage, terms in measured.items()}
        for stage, terms in measured.items():
            curves |= {f"{stage}/{name}": values for name, values in terms.items() if len(terms) > 1}
        for k in np.flatnonzero(self.running).tolist():
            if board := self.data.members[k].board:
                board.scalars(self._steps, {tag: float(values[k]) for tag, values in curves.items()})

    def _stop_or_keep(self, measured: Mapping[str, Terms]) -> None:
        if self.plan.patience is None:
            return
        module, loss = self.module, np.sum(list(measured["val"].values()), axis=0)
        improved = self.running & (loss < self._best * (1 - self.plan.min_gain * np.sign(self._best)))
        self._best[improved] = loss[improved]
        self._waited = np.where(improved, 0, self._waited + 1)
        self._keep(improved)
        if len(improved) == 1:
            return
        for stage, terms in measured.items():
            values = torch.tensor(np.stack(list(terms.values())), device=module.device)
            better = torch.from_numpy(improved).to(module.device)
            module.held[stage] = torch.where(better, values, module.held.get(stage, values))
        if not self.running.all():
            module.stopped = torch.from_numpy(~self.running).to(module.device)

    def _keep(self, improved: np.ndarray) -> None:
        if not improved.any():
            return
        if not self._kept:
            self._live = self.module.state_dict()
            self._kept = {name: value.clone() for name, value in self._live.items()}
            return
        chosen = ... if improved.all() else torch.from_numpy(np.flatnonzero(improved))
        # A user's module may replace its buffers as it trains; the built-in ones change theirs in place.
        for name, value in (self.module.state_dict() if len(improved) == 1 else self._live).items():
            self._kept[name][chosen] = value[chosen]
