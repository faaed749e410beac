"""What stage 1 hands to stage 2, as arrays that a run folder can hold and another run can start from."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field

import numpy as np

from mediencoder.cohort.folds import Fold
from mediencoder.errors import InputError
from mediencoder.execution.units import Tree
from mediencoder.fitted.codes import FoldCodes, Reduction, Trial

TENSORBOARD = "tensorboard"
SEARCHES = "optuna.log"
_ARCHITECTURES = "shapes"
"""The stored name of `FoldCodes.architectures`."""
_ROLES = ("train", "validate", "score")


@dataclass
class Export:
    """Every split's codes, with what they were made from."""

    stages: Tree = field(default_factory=dict)
    """By the name of each stage 1: `sketches` of its blocks, and its `splits`."""
    source: str | None = None
    """The run folder that it was read from, if it was."""
    checkpoints: dict[str, Tree] = field(default_factory=dict)
    """The first split's modules, by the name of their file."""

    def put(
        self,
        name: str,
        reductions: Mapping[str, Reduction],
        rotations: Mapping[int, Sequence[Fold]],
        codes: Mapping[int, Sequence[FoldCodes]],
    ) -> None:
        """Add the next splits of one stage 1."""
        sketches = {block: _sketch(reduction) for block, reduction in reductions.items()}
        stage = self.stages.setdefault(name, {"sketches": sketches, "splits": []})
        for split, folds in rotations.items():
            owned = {}
            for owner in sorted({fold.owner for fold in folds}):
                one = codes[split][owner]
                owned[str(owner)] = vars(one) | {"trials": list(map(astuple, one.trials)), "checkpoint": None}
                owned[str(owner)][_ARCHITECTURES] = owned[str(owner)].pop("architectures")
                if one.checkpoint:
                    self.checkpoints[f"{name}_fold_{owner + 1}".lstrip("_")] = one.checkpoint
            stage["splits"].append({"rows": _rows(folds), "owners": [fold.owner for fold in folds], "codes": owned})

    def get(
        self, name: str, reductions: Mapping[str, Reduction], rotations: Mapping[int, Sequence[Fold]]
    ) -> dict[int, tuple[FoldCodes, ...]]:
        """The stored codes of those splits, if they were made from these values and these folds."""
        if name not in self.stages:
            raise self.refusal(f"other columns: it has none for {name or 'a single block of mediators'}")
        stage = self.stages[name]
        for block, reduction in reductions.items():
            pairs = zip(stage["sketches"][block], _sketch(reduction), strict=True)
            if not all(a.shape == b.shape and np.allclose(a, b, 1e-3, 1e-3) for a, b in pairs):
                raise self.refusal(f"other values in the columns of the {block}")
        for split, folds in rotations.items():
            stored = stage["splits"][split]
            if stored["owners"] != [fold.owner for fold in folds] or not np.array_equal(stored["rows"], _rows(folds)):
                raise self.refusal("other folds; these follow from seed, recipe, folds, the treatment and the clusters")
        return {split: self.codes(name, split) for split in rotations}

    def codes(self, name: str, split: int) -> tuple[FoldCodes, ...]:
        """Each fold's codes."""
        stored = self.stages[name]["splits"][split]
        owned = {int(owner): _fold_codes(dict(one)) for owner, one in stored["codes"].items()}
        return tuple(owned[owner] for owner in stored["owners"])

    @property
    def splits(self) -> int:
        return min(len(stage["splits"]) for stage in self.stages.values())

    def refusal(self, what: str) -> InputError:
        """The error for codes that were made from something else."""
        return InputError(
            f"The codes in {self.source} were made from {what}. Give the data and settings of that run, or leave "
            "out codes to learn them again."
        )


def _fold_codes(stored: Tree) -> FoldCodes:
    architectures, trials = stored.pop(_ARCHITECTURES), tuple(Trial(*trial) for trial in stored.pop("trials"))
    return FoldCodes(**stored, architectures=architectures, trials=trials)


def _rows(folds: Sequence[Fold]) -> np.ndarray:
    """Whether each subject has each role in each fold."""
    roles = np.zeros((len(folds), len(_ROLES), sum(len(fold.score) for fold in folds)), bool)
    for fold, marks in zip(folds, roles, strict=True):
        for role, mark in zip(_ROLES, marks, strict=True):
            mark[getattr(fold, role)] = True
    return roles


def _sketch(reduction: Reduction) -> list[np.ndarray]:
    """A few numbers for each row and column. Unlike a digest, they survive another processor's rounding."""
    mixing = np.random.default_rng(0).standard_normal((reduction.scores.shape[1], 2), np.float32)
    rows = reduction.scores @ mixing / max(len(mixing), 1) ** 0.5
    return [values.astype(np.float32) for values in (rows, reduction.centre / reduction.scale, np.log(reduction.scale))]
