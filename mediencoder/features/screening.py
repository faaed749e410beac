"""Which inputs a fold's learners read, from its training rows alone.

This is nonparametric independence screening (Fan, Feng and Song 2011), run forward, and then a search of pairs for
inputs that act only together.
"""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from mediencoder.cohort.dependence import design_effect
from mediencoder.config.constants import CLIP, MOST_INPUTS, SHORTLIST, WIDEST
from mediencoder.features.measurement import Remeasurement
from mediencoder.features.terms import residualised, standardised
from mediencoder.representation.first_stage import Split
from mediencoder.representation.unsupervised.slabs import Standardised

SCREENED_ROWS = 20_000


class Inputs(NamedTuple):
    """What the learners read of one block."""

    by_fold: list[np.ndarray]
    """Normal scores, with the remeasured subjects below the others: (rows, count)."""
    columns: np.ndarray
    """The block's columns that most folds read."""


def inputs_of(
    split: Split,
    depth: int,
    measured: Remeasurement,
    targets: Sequence[np.ndarray],
    training: Sequence[np.ndarray],
    search: bool,
) -> Inputs:
    """A block's code, screened if it is wide, and with `search` the columns that tell of each fold's `targets`."""
    block, cohort = split.blocks[depth], split.cohort
    lists, raw = [np.empty(0, int)] * len(training), np.empty((cohort.n, 0))
    if search and block.compressed:
        probes = [
            target * np.isin(np.arange(cohort.n), own)[:, None] for target, own in zip(targets, training, strict=True)
        ]
        lists = shortlists(block.columns, measured.scores, probes)
    if len(every := np.unique(np.concatenate(lists))):
        raw = block.columns.columns(every)
    some = np.arange(0, cohort.n, cohort.n // SCREENED_ROWS + 1)
    of_columns = expansions(residualised(raw[some], standardised(measured.scores[some])))

    @functools.cache
    def of_code(owner: int) -> tuple[np.ndarray, np.ndarray, int]:
        code, exact = split.codes_of(owner)[depth].astype(float), split.exact[:, : 0 if depth else None]
        values = _normal_scores(np.hstack([measured.below(code), measured.below(exact, False)]), cohort.n)
        return values, expansions(values[some]), code.shape[1] * (code.shape[1] <= WIDEST)

    @functools.cache
    def column(j: int) -> np.ndarray:
        return _normal_scores(measured.below(raw[:, [np.searchsorted(every, j)]], False), cohort.n)

    inputs, votes = [], Counter[int]()
    for fold, own, target, short in zip(split.folds, training, targets, lists, strict=True):
        (values, functions, always), used = of_code(fold.owner), np.isin(some, own)
        parts = functions[..., always:], of_columns.take(np.searchsorted(every, short), 2)
        candidates, rows = np.concatenate([part[:, used] for part in parts], 2), some[used]
        clusters = None if cohort.clusters is None else cohort.clusters[rows]
        inflation = design_effect(candidates[0], target[rows, 0], np.ones(len(rows)), clusters)
        coded = values.shape[1] - always
        width = coded + block.columns.shape[1] * bool(len(short))
        chosen = screened(candidates, functions[:, used, :always], target[rows], width, inflation)
        votes.update(singles := [int(short[j - coded]) for j in chosen if j >= coded])
        dimensions = [*range(always), *(always + j for j in chosen if j < coded)]
        inputs.append(np.hstack([values[:, dimensions], *map(column, singles)]))
    return Inputs(inputs, np.array([j for j, count in votes.items() if 2 * count > len(training)], int))


def _normal_scores(values: np.ndarray, n: int) -> np.ndarray:
    """Each value's, among those of the first `n` rows. A network learns poorly from a skewed input."""
    scores = np.empty(values.shape, np.float32)
    for j, column in enumerate(values.T):
        distinct, counts = np.unique(column[:n], return_counts=True)
        scores[:, j] = np.interp(column, distinct, ndtri((counts.cumsum() - counts / 2) / n))
    return standardised(scores, slice(n)).clip(-CLIP, CLIP).astype(np.float32)


def shortlists(block: Standardised, scores: np.ndarray, targets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Per fold, the columns whose own part beside the scores, or its size, follows the fold's targets most.

    Each fold's targets are (n, k), and 0 outside its training rows. One pass over the block serves every fold.
    """
    if block.shape[1] <= SHORTLIST:
        return [np.arange(block.shape[1])] * len(targets)
    basis, probes = np.linalg.qr(scores)[0].astype(np.float32), np.hstack(targets, dtype=np.float32)

    def measure(slab: np.ndarray, _: slice) -> np.ndarray:
        own = slab - basis @ (basis.T @ slab)
        energy, links = np.einsum("ij,ij->j", own, own).clip(1e-6), np.square(probes.T @ own)
        sizes = np.abs(own, out=own)
        spread = (energy - np.square(sizes.sum(0)) / len(sizes)).clip(0.05 * energy)
        return (links / energy + np.square(probes.T @ sizes) / spread).reshape(len(targets), -1, len(energy)).sum(1)

    return [np.sort(np.argsort(-own, kind="stable")[:SHORTLIST]) for own in np.hstack([*block.map(measure)])]


def expansions(candidates: np.ndarray) -> np.ndarray:
    """Four orthogonal functions of each candidate, the first a line: (4, n, candidates). A 0/1 column has one."""
    x = standardised(candidates).astype(np.float32).clip(-3, 3)
    waves, functions = 2.5 * x.clip(-2, 2), list[np.ndarray]()
    for function in (x, np.abs(waves), np.cos(waves), np.sin(waves)):
        function = function - function.mean(0)
        for earlier in functions:
            function -= earlier * (np.einsum("ij,ij->j", earlier, function) / len(x))
        size = np.sqrt(np.einsum("ij,ij->j", function, function) / len(x))
        functions.append(function / np.where(size > 1e-2, size, np.inf))
    return np.array(functions)


def screened(functions: np.ndarray, known: np.ndarray, targets: np.ndarray, width: int, inflation: float) -> list[int]:
    """The candidates that tell more of `targets` than the best of `width` idle ones would, given those `known`.

    `functions` and `known` are `expansions`, and `inflation` is the design effect.
    """
    (n, count), chosen = targets.shape, list[int]()
    left, basis = targets.astype(np.float32), np.full((n, 1), n**-0.5, np.float32)

    def take_out(values: np.ndarray) -> None:
        nonlocal left, basis
        values = values - basis @ (basis.T @ values)
        energy, axes = np.linalg.eigh(values.T @ values)
        values = values @ (axes[:, energy > 1e-3 * n] / np.sqrt(energy[energy > 1e-3 * n]))
        left, basis = left - values @ (values.T @ left), np.hstack([basis, values])
        left = standardised(left).astype(np.float32)

    take_out(np.hstack([*known]))
    limits = inflation * n * chdtri(count * functions.any(1).sum(0).clip(1), 0.5 / max(width, 1))
    while len(chosen) < min(MOST_INPUTS, len(limits)):
        strength = np.square(left.T @ functions).sum((0, 1)) / limits
        strength[chosen] = 0
        if strength[best := int(strength.argmax())] < 1:
            break
        chosen.append(best)
        take_out(functions[:, :, best].T)

    lines = np.hstack([functions[0], known[0]])
    squares = np.square(lines)
    noise = squares.T @ (squares * np.square(left).mean(1, keepdims=True))
    pairs = np.triu(sum(np.square(lines.T @ (lines * target[:, None])) for target in left.T) / noise.clip(1e-6), 1)
    limit = inflation * chdtri(count, 1 / max(len(pairs), 1) ** 2)
    for pair in np.argsort(-pairs, axis=None, kind="stable")[: min((pairs > limit).sum(), MOST_INPUTS // 2)]:
        chosen += [j for j in divmod(int(pair), len(pairs)) if j < len(limits) and j not in chosen]
    return chosen
