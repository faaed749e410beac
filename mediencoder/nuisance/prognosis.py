"""A risk's own linear index as a feature, in place of a link function.

A risk bends along its index, and a treatment scales it. That is one direction among many, so the likelihood of the
blocks as a whole would miss it, and the arms would share slopes that they don't have.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.config.constants import CLIP
from mediencoder.config.estimator import Calibration
from mediencoder.features.design_matrix import DesignMatrix
from mediencoder.features.terms import Term, standardised, terms_of
from mediencoder.nuisance.ridge import Ridge
from mediencoder.questions.question import World
from mediencoder.questions.rows import Rows


def with_indexes(blocks: Sequence[Sequence[Term]], seen: World, rows: Rows, outcome: np.ndarray) -> list[list[Term]]:
    """The blocks, with each of the mediators' given the index of the linear terms up to it and that index's square."""
    linear = [[replace(term, varies=False) for term in block if term.linear] for block in blocks]
    design, extended = DesignMatrix(linear, seen, rows), [list(blocks[0])]
    values = np.hstack([seen.main[:, :0], *(term.values for terms in linear for term in terms)])
    for depth, block in enumerate(blocks[1:], 1):
        slopes = Ridge(design, design.depth <= depth, outcome, Calibration()).fit(outcome).coefficients
        index = standardised(values @ slopes[~design.reads_treatment[design.groups], None])
        # Shared, the index would take the likelihood from the cosines at no cost, as it was fitted already.
        scaling = [replace(term, shared=False) for term in terms_of(("index", index), varies=True)]
        extended.append(
            [
                *block,
                *scaling,
                *terms_of(
                    ("squared index", index.clip(-CLIP, CLIP) ** 2),
                ),
            ]
        )
    return extended
