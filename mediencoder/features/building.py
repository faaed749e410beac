"""From the codes of a split to what its regressions read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mediencoder.config.constants import BANDS, LEADING
from mediencoder.config.estimator import Columns
from mediencoder.config.settings import Settings
from mediencoder.features import bases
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

    @property
    def every_term(self) -> list[Term]:
        return [term for terms in self.terms for term in terms]


def features_of(split: Split, outcome: np.ndarray, rows: Rows, settings: Settings) -> Features:
    """`outcome` only ranks columns and features, so a rough one will do. It is NaN where it is missing."""
    cohort, nuisance, codes = split.cohort, settings.nuisance, held_out_codes(split)
    codes[0] = np.hstack([codes[0], split.exact])
    known = replace(rows, weights=rows.weights * ~np.isnan(outcome))
    selected = select_columns(split.blocks, codes[0], cohort.exposure, outcome, known, settings.columns)
    targets = np.column_stack([cohort.exposure, np.nan_to_num(outcome, nan=np.nanmean(outcome))])
    # Beside a code, the scores that it was made from keep whatever is linear in more factors than it can hold.
    scores = [standardised(b.summary[:, : None if nuisance.scores and b.width else 0]) for b in split.blocks]
    first, *rest = zip(codes, scores, selected, strict=True)
    of_covariates, angles = bases.covariate_terms(*first, targets, nuisance)
    terms = [of_covariates, *(bases.mediator_terms(*each, targets, angles, nuisance) for each in rest)]
    for own, block, share, read in zip(terms, split.blocks, split.warped, scores, strict=True):
        if nuisance.products and read.size:
            own += bases.score_kernel(block.summary, share)
    subgroups = [(name, 1.0 * (labels[:, None] == np.unique(labels))) for name, labels in cohort.subgroups.items()]
    terms[0] += terms_of(*subgroups, linear=True, varies=True)
    return Features(terms, selected)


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
        values = block.columns.columns(selection.columns).astype(float) if len(selection.columns) else scores[:, :0]
        found.append(SelectedColumns(selection, standardised(residualised(values, scores))))
        known.append(found[-1].values)
    return found
