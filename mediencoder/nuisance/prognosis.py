"""The outcome's own linear index as a feature.

Risks and counts bend along it, and a treatment often scales it. That is one direction among many, so the evidence for
the blocks as a whole would miss it, and the arms would share slopes that they don't have.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.config.estimator import Calibration
from mediencoder.nuisance.basis import CLIP, Term, standardised, terms_of
from mediencoder.nuisance.design_matrix import DesignMatrix, World
from mediencoder.nuisance.ridge import Ridge
from mediencoder.nuisance.rows import Rows


def with_indexes(blocks: Sequence[Sequence[Term]], seen: World, rows: Rows, outcome: np.ndarray) -> list[list[Term]]:
    """Each block, with the index of the linear terms up to it and that index's square."""
    linear = [[replace(term, varies=False) for term in block if term.linear] for block in blocks]
    design, extended = DesignMatrix(linear, seen, rows), []
    values = np.hstack([seen.main[:, :0], *(term.values for terms in linear for term in terms)])
    for depth, block in enumerate(blocks):
        slopes = Ridge(design, design.depth <= depth, outcome, Calibration()).fit(outcome).coefficients
        index = standardised(values @ slopes[~design.reads_treatment[design.groups], None])
        bends = ("index", index), ("squared index", index.clip(-CLIP, CLIP) ** 2)
        extended.append([*block, *terms_of(*bends, varies=True)])
    return extended
