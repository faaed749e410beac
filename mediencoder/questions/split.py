"""One split from its codes to its scores, as a unit of work whose result can be stored."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import Fold, fold_numbers
from mediencoder.config.settings import Settings
from mediencoder.execution.progress import ticker
from mediencoder.execution.units import Tree
from mediencoder.execution.workers import one_thread
from mediencoder.fit import FoldCodes, SplitFit
from mediencoder.inference.records import Predictions, Scored
from mediencoder.nuisance import basis
from mediencoder.nuisance.closed_form import solver
from mediencoder.nuisance.cross_fitting import cross_fit
from mediencoder.nuisance.features import Singles, blocks_of, find_singles
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.prognosis import with_indexes
from mediencoder.questions import layers, traces
from mediencoder.questions.answer import Answer
from mediencoder.questions.asking import question_of
from mediencoder.representation.reduced import Side
from mediencoder.representation.slabs import Standardised
from mediencoder.training.board import Board
from mediencoder.training.fold_data import seed_of


@dataclass(frozen=True)
class Split:
    """What stage 2 starts from."""

    name: str
    number: int
    cohort: Cohort
    sides: Sequence[Side]
    """The covariates, and then each block of mediators."""
    folds: Sequence[Fold]
    codes: Sequence[Sequence[FoldCodes]]
    """Per block of mediators and fold. The covariate code is the one that was learned beside the first block."""

    def codes_of(self, fold: int) -> list[np.ndarray]:
        """A fold's code of each side."""
        return [self.codes[0][fold].covariate_code, *(layer[fold].mediator_code for layer in self.codes)]

    def held_out_codes(self) -> list[np.ndarray]:
        """One code of each side for the ridges, which read all rows at once.

        Where each fold has a stage 1 of its own, it may have seen the outcomes of the others. So each subject takes
        the code of the fold that scores it, turned by least squares onto the first fold's axes.
        """
        first = self.codes_of(0)
        codes = [basis.standardised(code) for code in first]
        for k, fold in enumerate(self.folds):
            for code, target, own in zip(codes, first, self.codes_of(k), strict=True) if fold.owner else ():
                own = basis.standardised(own)
                code[fold.score] = own[fold.score] @ np.linalg.lstsq(own, basis.standardised(target), rcond=1e-6)[0]
        return codes

    @property
    def warped(self) -> list[float]:
        """`FoldCodes.warped` of each side."""
        return [layer[0].warped(s.name) for s, layer in zip(self.sides, (self.codes[0], *self.codes), strict=True)]

    @functools.cached_property
    def exact(self) -> np.ndarray:
        block = self.cohort.exact
        return np.empty((self.cohort.n, 0)) if block is None else Standardised(block).columns(slice(None))


def score_split(settings: Settings, unit: tuple[Split, Board | None]) -> Tree:
    """Find single columns, fit the nuisance functions, and score every subject."""
    split, board = unit
    cohort, board = split.cohort, board if split.number == 0 else None
    with one_thread():
        question, tick = question_of(cohort, settings), ticker(f"Fitting the nuisances of split {split.number + 1}", 5)
        codes = split.held_out_codes()
        codes[0] = np.hstack([codes[0], split.exact])
        rough = question.outcomes([]).main
        known = replace(question.rows, weights=question.rows.weights * ~np.isnan(rough))
        singles = find_singles(split.sides, codes[0], cohort.exposure, rough, known, settings.columns)
        tick()
        targets = np.column_stack([cohort.exposure, np.nan_to_num(rough, nan=np.nanmean(rough))])
        blocks = blocks_of(split.sides, codes, singles, split.warped, targets, settings.nuisance)
        blocks[0] += basis.terms_of(*_subgroups(cohort), linear=True, varies=True)
        tick()
        outcomes = question.outcomes([term for block in blocks for term in block])
        if cohort.binary_outcome and settings.ridges and settings.nuisance.products:
            blocks = with_indexes(blocks, question.treatments.seen, question.rows, outcomes.main)
        tick()

        learn = functools.partial(_learned, split, singles, settings, board) if settings.nuisance.learners else None
        variances = [each.selection.variance for each in singles]
        answer = Answer(cohort, question, blocks, outcomes.main, settings, solver(settings, board), learn, variances)
        by_depth, predictions = answer.scores(outcomes.main)
        tick()
        others = {name: answer.scores(values)[0][-1] for name, values in outcomes.others.items()}
        shares = layers.shares(by_depth, len(cohort.levels))
        return {
            "columns": [each.selection.columns for each in singles],
            "borderline": np.array([each.selection.borderline for each in singles]) * [question.treatments.step, 1],
            "outcome": outcomes.main,
            "uncensored": outcomes.uncensored,
            "predictions": asdict(predictions),
            "scored": asdict(by_depth[-1]),
            "scales": {name: asdict(scored) for name, scored in others.items()},
            "layers": [asdict(scored) for scored in shares] if cohort.layers else [],
            "traces": traces.of(answer, outcomes, by_depth[-1]),
        }


def split_fit(split: Split, result: Tree) -> SplitFit:
    """The record of a split, from what `score_split` returned."""
    return SplitFit(
        fold=fold_numbers(split.folds),
        layer_codes=split.codes,
        columns=result["columns"],
        borderline=result["borderline"],
        outcome=result["outcome"],
        uncensored=result["uncensored"],
        predictions=Predictions(**result["predictions"]),
        scored=Scored.of(result["scored"]),
        scales={name: Scored.of(tree) for name, tree in result["scales"].items()},
        layers=dict(zip(split.cohort.layers, map(Scored.of, result["layers"]), strict=True)),
        traces=result["traces"],
    )


def _subgroups(cohort: Cohort) -> list[tuple[str, np.ndarray]]:
    return [(name, 1.0 * (labels[:, None] == np.unique(labels))) for name, labels in cohort.subgroups.items()]


def _learned(
    split: Split, singles: Sequence[Singles], settings: Settings, board: Board | None, outcome: np.ndarray, depth: int
) -> Predictions:
    """The networks' or the user's learners' predictions, with the first `depth` blocks of mediators."""
    inputs = []
    for k, fold in enumerate(split.folds):
        first, *rest = (basis.standardised(code, fold.fit) for code in split.codes_of(k))
        before = np.hstack([first, split.exact, singles[0].values])
        inputs.append((before, np.hstack([before, *rest[:depth], *(each.values for each in singles[1 : depth + 1])])))
    learner = Learner(replace(split.cohort, outcome=outcome), settings, board)
    return cross_fit(learner, split.folds, inputs, lambda name, k: seed_of(settings.seed, name, split.number, k))
