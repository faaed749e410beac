"""Stage 1 for several splits: train what each search asks for in units of work, and keep its best."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mediencoder.cohort.folds import Fold
from mediencoder.config.search import Search
from mediencoder.execution.units import Runner, Tree
from mediencoder.execution.workers import one_thread
from mediencoder.fitted.codes import FoldCodes, chosen_architectures
from mediencoder.representation.alternatives import encode_without_lambda
from mediencoder.representation.arrangement import Arrangement
from mediencoder.representation.lambda_search import PARAMETERS, LambdaSearch, Pruning
from mediencoder.representation.quality import shares_kept
from mediencoder.representation.tuning import Point, encode_coupled, has_lambda, pretrains
from mediencoder.representation.unsupervised.blocks import BlockPair
from mediencoder.representation.unsupervised.starts import ArchitectureSearch, Starts
from mediencoder.training.board import Board
from mediencoder.training.fold_data import Member, seed_of

UNIT_SIZE = 12
Criterion = Callable[[Sequence[Member], Sequence[np.ndarray]], list[float]]
"""Rates each member's joined codes, (n, widths); smaller is better. It is all that the search sees of the outcome."""
Key = tuple[int, int]
"""A split, and the fold in it that owns a stage 1."""


@dataclass(frozen=True)
class _Candidate:
    key: Key
    fold: Fold
    number: int = 0
    point: Point | None = None
    pruning: Pruning | None = None

    def board(self, arrangement: Arrangement) -> Board | None:
        """A run for each trial, in which the folds after the first have a group of tags each."""
        split, owner = self.key
        if split or arrangement.board is None:
            return None
        run = f"fold_{owner + 1}" if self.point is None else f"trial_{self.number:02}"
        return arrangement.board.at(
            arrangement.name + run, f"{arrangement.name}fold_{owner + 1}/" if owner and self.point else ""
        )

    def member(self, arrangement: Arrangement) -> Member:
        (split, owner), point = self.key, "" if self.point is None else f" at λ = {self.point}"
        name = f"the autoencoder of fold {owner + 1}{point} (split {split + 1})"
        # Every λ of a fold starts from the same weights and sees the same batches, so only λ tells them apart.
        seed = seed_of(arrangement.seed, "codes", split, owner)
        return Member(name, self.fold.train, self.fold.validate, seed, self.board(arrangement))


def learn_codes(
    pair: BlockPair,
    splits: Mapping[int, Sequence[Fold]],
    criterion: Criterion,
    arrangement: Arrangement,
    runner: Runner,
) -> dict[int, tuple[FoldCodes, ...]]:
    """Each fold's codes, for each numbered split. Folds with one owner share a search and its codes."""
    owners = {(split, fold.owner): folds[fold.owner] for split, folds in splits.items() for fold in folds}
    if any(np.isin(fold.score, owners[k, fold.owner].train).any() for k, folds in splits.items() for fold in folds):
        pair = replace(pair, outcome=None)
    portable = replace(arrangement, storage=None, search=Search())
    board = portable.board and portable.board.at(portable.name)
    search = ArchitectureSearch(portable.stage, portable.trainer, portable.seed, pretrains(pair, portable.stage))
    starts = search.starts(pair.blocks, splits, runner, board, portable.name)
    work = functools.partial(_train_unit, pair, criterion, portable, starts)

    def train(label: str, candidates: Sequence[_Candidate], size: int) -> list[Tree]:
        units = _units(candidates, size, arrangement.name)
        return [found for result in runner.map(label, work, units).values() for found in result["candidates"]]

    if has_lambda(pair, arrangement.stage):
        best = _search(owners, arrangement, starts, train)
    else:
        found = train("Learning codes", [_Candidate(key, fold) for key, fold in owners.items()], UNIT_SIZE)
        best = {key: FoldCodes(**result["codes"]) for key, result in zip(owners, found, strict=True)}
    return {split: tuple(best[split, fold.owner] for fold in folds) for split, folds in splits.items()}


def _units(candidates: Sequence[_Candidate], size: int, name: str) -> dict[str, Sequence[_Candidate]]:
    """A unit holds one split's candidates, and is named by them, so that a stored one is never taken for another."""
    units: dict[str, Sequence[_Candidate]] = {}
    for split in dict.fromkeys(candidate.key[0] for candidate in candidates):
        own = [candidate for candidate in candidates if candidate.key[0] == split]
        for unit in (own[start : start + size] for start in range(0, len(own), size)):
            content = repr([name, *((candidate.key, candidate.number, candidate.point) for candidate in unit)])
            units[f"split{split + 1}-codes-{hashlib.sha256(content.encode()).hexdigest()[:12]}"] = unit
    return units


def _search(
    owners: Mapping[Key, Fold],
    arrangement: Arrangement,
    starts: Starts,
    train: Callable[[str, Sequence[_Candidate], int], list[Tree]],
) -> dict[Key, FoldCodes]:
    searches, architectures = (
        {},
        {split: chosen_architectures({b: s["errors"] for b, s in starts[split].items()}) for split in starts},
    )
    for split, owner in owners:
        seed = int(np.random.default_rng(seed_of(arrangement.seed, "search", split, owner)).integers(2**31))
        name, storage = f"{arrangement.name}fold_{owner + 1}", None if split else arrangement.storage
        searches[split, owner] = LambdaSearch(
            arrangement.stage.lambdas,
            arrangement.search,
            seed,
            name + arrangement.suffix,
            storage,
            architectures[split],
        )
    first = next(iter(searches.values()))
    size = 1 if first.in_turn else UNIT_SIZE
    kept: dict[Key, tuple[int, Tree]] = {}
    while candidates := [
        _Candidate(key, owners[key], number, point, search.pruning(number))
        for key, search in searches.items()
        for number, point in search.ask().items()
    ]:
        label = f"Trial {min(c.number for c in candidates) + 1} of {first.count}" if first.in_turn else "Learning codes"
        for candidate, found in zip(candidates, train(label, candidates, size), strict=True):
            search = searches[candidate.key]
            search.tell(candidate.number, found["criterion"], found["reports"], found["pruned"])
            if "codes" in found and search.best == candidate.number:
                kept[candidate.key] = candidate.number, found["codes"]
            if board := candidate.board(arrangement):
                _draw_trial(board, candidate, found, architectures[candidate.key[0]])
    # A storage holds no weights, so a best trial from before a restart is read from its unit or trained again.
    lost = [
        _Candidate(key, owners[key], search.best, search.finished[search.best].lambdas)
        for key, search in searches.items()
        if key not in kept or kept[key][0] != search.best
    ]
    for candidate, found in zip(lost, train("Learning the best codes", lost, 1) if lost else [], strict=True):
        kept[candidate.key] = candidate.number, found["codes"]
    return {
        key: FoldCodes(
            **kept[key][1],
            trials=tuple(trial for _, trial in sorted(search.finished.items())),
            lambdas=search.finished[search.best].lambdas,
        )
        for key, search in searches.items()
    }


def _draw_trial(board: Board, candidate: _Candidate, found: Tree, architectures: Tree) -> None:
    if board.prefix:
        board.scalars(0, {"val_criterion": found["criterion"]})
    else:
        weights = {f"lambda_{name}": value for name, value in zip(PARAMETERS, candidate.point or (), strict=True)}
        board.trial(weights | architectures | {"pruned": found["pruned"]}, {"val_criterion": found["criterion"]})


def _train_unit(
    pair: BlockPair, criterion: Criterion, arrangement: Arrangement, starts: Starts, unit: Sequence[_Candidate]
) -> Tree:
    start = starts[unit[0].key[0]]
    members, points = [candidate.member(arrangement) for candidate in unit], [c.point for c in unit if c.point]
    results: list[Tree] = [{"criterion": 0.0, "reports": [], "pruned": False} for _ in unit]
    with one_thread():
        if points:
            pruning = unit[0].pruning
            give_up = (
                functools.partial(_give_up, pruning.trial(), criterion, members[0], results[0]) if pruning else None
            )
            coded = encode_coupled(pair, members, points, arrangement.stage, arrangement.trainer, start, give_up)
            if results[0]["pruned"]:
                return {"candidates": results}
            criteria = criterion(members, [np.hstack(list(one.codes.values())) for one in coded])
            results = [result | {"criterion": value} for result, value in zip(results, criteria, strict=True)]
        else:
            coded = [encode_without_lambda(pair, member, arrangement.stage, arrangement.trainer) for member in members]
        # Wide encoders are large, so only a fold's best of this unit leaves it.
        for key in {candidate.key for candidate in unit}:
            best = min((i for i, one in enumerate(unit) if one.key == key), key=lambda i: results[i]["criterion"])
            codes, fold = coded[best].codes, unit[best].fold
            kept: dict[str, float] = {}
            for block in pair.blocks if key[0] == 0 else ():  # only the first split's are reported
                kept |= shares_kept(block, codes[block.name], fold, start.get(block.name, {}).get("reference"))
            results[best]["codes"] = {
                "covariate_code": codes["covariates"],
                "mediator_code": codes["mediators"],
                "encoders": coded[best].encoders,
                "checkpoint": _storable(coded[best].checkpoint) if key[0] == 0 and arrangement.board else None,
                "variance_kept": kept,
                "architectures": {block: found["errors"] for block, found in start.items()},
            }
    return {"candidates": results}


def _storable(value: Any) -> Any:
    """A checkpoint without the arguments that are not plain values. Whoever loads it gives those again."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items() if isinstance(item, dict) or _is_plain(item)}
    return value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | np.ndarray | None)


def _give_up(trial: Any, criterion: Criterion, member: Member, result: Tree, codes: np.ndarray, epochs: int) -> bool:
    result["criterion"] = criterion([member], [codes])[0]
    result["reports"].append((epochs, result["criterion"]))
    trial.report(result["criterion"], epochs)
    result["pruned"] = bool(trial.should_prune())
    return result["pruned"]
