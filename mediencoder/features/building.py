"""From the codes of a split to what its regressions read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.folds import fold_numbers
from mediencoder.config.constants import BANDS, LEADING
from mediencoder.config.estimator import Columns
from mediencoder.config.settings import Settings
from mediencoder.features import bases
from mediencoder.features.learned import Learned, learned_terms
from mediencoder.features.measurement import Remeasurement, remeasure, remeasured, with_noise
from mediencoder.features.selection import SelectedColumns, Selection, select
from mediencoder.features.terms import Term, residualised, standardised, terms_of
from mediencoder.questions.rows import Rows
from mediencoder.representation.first_stage import Split
from mediencoder.representation.unsupervised.blocks import EncodedBlock


@dataclass(frozen=True)
class Features:
    """Each list has an entry for the covariates, and then one for each block of mediators."""

    terms: Sequence[Sequence[Term]]
    selected: Sequence[SelectedColumns]
    reliability: Sequence[float] = ()
    """Each block's `Remeasurement.reliability`."""
    learned_from: Sequence[np.ndarray] = ()
    """What each fold's learners read of the covariates, if there are any."""

    @property
    def every_term(self) -> list[Term]:
        return [term for terms in self.terms for term in terms]


Learn = Callable[[Sequence[Remeasurement]], Sequence[Learned]]


def features_of(split: Split, outcome: np.ndarray, rows: Rows, settings: Settings, learn: Learn | None) -> Features:
    """`outcome` only ranks columns and features, so a rough one will do. It is NaN where it is missing."""
    cohort, nuisance, codes = split.cohort, settings.nuisance, held_out_codes(split)
    known = replace(rows, weights=rows.weights * ~np.isnan(outcome))
    beside = np.hstack([codes[0], split.exact])
    selected = select_columns(split.blocks, beside, cohort.exposure, outcome, known, settings.columns)
    again = remeasured(cohort.n)[: None if any(block.compressed for block in split.blocks) else 0]
    pairs = enumerate(zip(split.blocks, selected, strict=True))
    measured = [remeasure(block, own.selection.columns, again, depth) for depth, (block, own) in pairs]
    learned = learn(measured) if learn else [Learned()] * len(measured)
    selected = list(map(_with_columns, split.blocks, selected, (each.columns for each in learned)))

    codes = [remeasurement.below(code) for remeasurement, code in zip(measured, codes, strict=True)]
    codes[0] = np.hstack([codes[0], measured[0].below(split.exact, False)])
    # Beside a code, the scores that it was made from keep whatever is linear in more factors than it can hold.
    widths = (None if nuisance.scores and block.width else 0 for block in split.blocks)
    scores = [each.below(each.scores[:, :width]) for each, width in zip(measured, widths, strict=True)]
    columns = [
        replace(own, values=each.own_parts(_values(block, own.selection)))
        for block, each, own in zip(split.blocks, measured, selected, strict=True)
    ]
    first, *rest = zip(codes, scores, columns, strict=True)
    targets = np.column_stack([cohort.exposure, np.nan_to_num(outcome, nan=np.nanmean(outcome))])
    of_covariates, angles = bases.covariate_terms(*first, targets, nuisance)
    terms = [of_covariates, *(bases.mediator_terms(*each, targets, angles, nuisance) for each in rest)]
    beyond = learned_terms(terms, learned, fold_numbers(split.folds), again)
    terms = [[with_noise(term, again) for term in (*own, *more)] for own, more in zip(terms, beyond, strict=True)]
    subgroups = [(name, 1.0 * (labels[:, None] == np.unique(labels))) for name, labels in cohort.subgroups.items()]
    terms[0] += terms_of(*subgroups, linear=True, varies=True)
    return Features(terms, selected, [each.reliability for each in measured], learned[0].inputs)


def _with_columns(block: EncodedBlock, selected: SelectedColumns, columns: np.ndarray) -> SelectedColumns:
    """The learners' columns come first. Without them in the ridges, the errors of their slopes would go uncounted."""
    every = np.array([*dict.fromkeys([*columns, *selected.selection.columns])], int)
    return _as_features(block, replace(selected.selection, columns=every))


def _values(block: EncodedBlock, selection: Selection) -> np.ndarray:
    columns = selection.columns
    return block.columns.columns(columns).astype(float) if len(columns) else np.empty((len(block.summary), 0))


def _as_features(block: EncodedBlock, selection: Selection) -> SelectedColumns:
    return SelectedColumns(
        selection, standardised(residualised(_values(block, selection), standardised(block.summary)))
    )


def held_out_codes(split: Split) -> list[np.ndarray]:
    """One code of each block for the ridges, which read all rows at once.

    Where each fold has a stage 1 of its own, it may have seen the outcomes of the others. So each subject takes
    the code of the fold that scores it, turned by least squares onto the first fold's axes.
    """
    first = split.codes_of(0)
    codes = [standardised(code) for code in first]
    for k, fold in enumerate(split.folds):
        for code, target, own in zip(codes, first, split.codes_of(k), strict=True) if fold.owner else ():
            own = standardised(own)
            code[fold.score] = own[fold.score] @ np.linalg.lstsq(own, standardised(target), rcond=1e-6)[0]
    return codes


def select_columns(
    blocks: Sequence[EncodedBlock],
    covariate_code: np.ndarray,
    exposure: np.ndarray,
    outcome: np.ndarray,
    rows: Rows,
    settings: Columns,
) -> list[SelectedColumns]:
    """Search the covariates, and then each block of mediators given all before it."""
    waves = BANDS[0] + (BANDS[1] if len(outcome) > 400 else ())
    known = [covariate_code, bases.cosines(bases.angles(covariate_code)[:, :LEADING], waves)]
    found = []
    for block in blocks:
        scores = standardised(block.summary)
        known.append(scores)
        selection = Selection()
        if settings.enabled and block.compressed:
            selection = select(block.columns, np.hstack(known), exposure, outcome, rows, settings)
        found.append(_as_features(block, selection))
        known.append(found[-1].values)
    return found
