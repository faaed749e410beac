"""Stage 1 for several splits: train every fold's candidates in units of work, and keep each fold's best."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mediencoder.cohort.folds import Fold
from mediencoder.execution.units import Runner, Tree
from mediencoder.execution.workers import one_thread
from mediencoder.fit import FoldCodes, Trial
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.methods import Coded, encode, searches_lambda
from mediencoder.representation.search import PARAMETERS, LambdaSearch
from mediencoder.training.data import Member

UNIT_SIZE = 12
Criterion = Callable[[Inputs, Sequence[Member], Sequence[np.ndarray]], list[float]]
"""Rates each member's joined codes; smaller is better."""


@dataclass(frozen=True)
class _Candidate:
    split: int
    fold: Fold
    point: Any
    """Its λ, or None."""

    @property
    def run(self) -> str:
        point = "" if self.point is None else "/lambda_" + "_".join(f"{value:g}" for value in self.point)
        return f"fold_{self.fold.owner + 1}{point}"

    def member(self, inputs: Inputs) -> Member:
        point = "" if self.point is None else f" at λ = {self.point}"
        # Every λ of a fold starts from the same weights and sees the same batches, so only λ tells them apart.
        seed = inputs.seed("codes", self.split, self.fold.owner)
        name = f"the autoencoder of fold {self.fold.owner + 1}{point} (split {self.split + 1})"
        return Member(name, self.fold.train, self.fold.validate, seed)


def learn_codes(
    inputs: Inputs, splits: Mapping[int, Sequence[Fold]], criterion: Criterion, runner: Runner
) -> dict[int, tuple[FoldCodes, ...]]:
    """Each fold's codes, for each numbered split."""
    searches: dict[tuple[int, int], LambdaSearch | None] = {}
    units: dict[str, list[_Candidate]] = {}
    for split, folds in splits.items():
        candidates = []
        for owner in sorted({fold.owner for fold in folds}):
            search = LambdaSearch(inputs.settings.representation.lambdas) if searches_lambda(inputs) else None
            searches[split, owner] = search
            candidates += [_Candidate(split, folds[owner], point) for point in (search.points if search else [None])]
        for start in range(0, len(candidates), UNIT_SIZE):
            units[f"split{split + 1}-codes{start // UNIT_SIZE + 1}"] = candidates[start : start + UNIT_SIZE]

    results = runner.map("Learning codes", functools.partial(_train_unit, inputs, criterion), units)

    found: dict[tuple[int, int], list[Tree]] = {key: [] for key in searches}
    for name, unit in units.items():
        for candidate, result in zip(unit, results[name]["candidates"], strict=True):
            found[candidate.split, candidate.fold.owner].append(result)
    best = {key: _choose(search, found[key]) for key, search in searches.items()}
    return {split: tuple(best[split, fold.owner] for fold in folds) for split, folds in splits.items()}


def _train_unit(inputs: Inputs, criterion: Criterion, unit: Sequence[_Candidate]) -> Tree:
    with one_thread():
        members = [candidate.member(inputs) for candidate in unit]
        by_position = dict(encode(inputs, members, [candidate.point for candidate in unit]))
        coded = [by_position[position] for position in range(len(unit))]
        criteria = [0.0] * len(unit)
        if unit[0].point is not None:
            criteria = criterion(inputs, members, [np.hstack(list(one.codes.values())) for one in coded])
        results: list[Tree] = [{"criterion": value} for value in criteria]
        # Wide encoders are large, so only a fold's best of this unit leaves it.
        for owner in {candidate.fold.owner for candidate in unit}:
            best = min((i for i, one in enumerate(unit) if one.fold.owner == owner), key=criteria.__getitem__)
            sides = (inputs.covariates, inputs.mediators)
            kept = {side.name: _variance_kept(side, coded[best].codes[side.name], unit[best].fold) for side in sides}
            results[best] |= {"codes": coded[best].codes, "encoders": coded[best].encoders, "variance_kept": kept}
    logs = [_log(*each) for each in zip(unit, coded, criteria, strict=True) if each[0].split == 0 and each[1].curves]
    return {"candidates": results, "logs": logs}


def _log(candidate: _Candidate, coded: Coded, criterion: float) -> Tree:
    log: Tree = {"run": f"representation/{candidate.run}", "curves": coded.curves, "hparams": {}, "summary": {}}
    if candidate.point is not None:
        weights = {f"lambda_{name}": value for name, value in zip(PARAMETERS, candidate.point, strict=True)}
        log |= {"hparams": {"fold": candidate.fold.owner + 1, **weights}, "summary": {"criterion": criterion}}
    return log


def _choose(search: LambdaSearch | None, results: Sequence[Tree]) -> FoldCodes:
    criteria = [float(result["criterion"]) for result in results]
    position = search.tell(criteria) if search else 0
    best, points = results[position], search.points if search else []
    return FoldCodes(
        covariate_code=best["codes"]["covariates"],
        mediator_code=best["codes"]["mediators"],
        trials=tuple(map(Trial, points, criteria)),
        lambdas=points[position] if points else None,
        encoders=best["encoders"],
        variance_kept=best["variance_kept"],
    )


def _variance_kept(side: Side, code: np.ndarray, fold: Fold) -> float:
    values = side.reduction.scores
    if values.shape[1] == 0:
        return 1.0
    design = np.column_stack([np.ones(len(code)), code])
    held = values[fold.score]
    left = held - design[fold.score] @ (np.linalg.pinv(design[fold.train], 1e-6) @ values[fold.train])
    return float(np.clip(1 - np.square(left).sum() / np.square(held - values[fold.train].mean(0)).sum(), 0, 1))
