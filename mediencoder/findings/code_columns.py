"""What a learned code or a shared factor stands for: the columns that go most closely with each of its dimensions."""

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.panel import spaced
from mediencoder.findings.stand_ins import mediator_blocks
from mediencoder.fitted.codes import Reduction
from mediencoder.fitted.fit import Fit

LEADING, MOST_DIMENSIONS = 5, 8
MOST_ROWS, SHORTLIST = 4000, 100
_KINDS = {"block": str, "dimension": int, "column": str, "correlation": float}


def _unit(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(0, dtype=float)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, np.inf)


def leading_columns(block: Block, reduction: Reduction, code: np.ndarray) -> list[tuple[int, str, float]]:
    """The dimension (from 1), name and correlation of each dimension's `LEADING` columns; `code` is (n, width)."""
    rows = spaced(len(code), MOST_ROWS)
    code = _unit(code[rows])
    # The principal axes tell which columns can lead, so only those are read.
    scores = reduction.scores if len(rows) == block.shape[0] else reduction.scores[rows]
    rough = scores.T @ code.astype(scores.dtype)
    rough = np.abs(rough if reduction.axes is None else reduction.axes @ rough.astype(reduction.axes.dtype))
    count = min(SHORTLIST, len(rough))
    listed = np.unique(np.argpartition(-rough, count - 1, axis=0)[:count])
    sample = block if len(rows) == block.shape[0] else block.take(rows)
    correlations = code.T @ _unit(sample.columns(listed))
    return [
        (dimension, str(block.names[listed[j]]), float(own[j]))
        for dimension, own in enumerate(correlations, 1)
        for j in np.argsort(-np.abs(own), kind="stable")[:LEADING]
    ]


def code_columns(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    """The `leading_columns` of the first fold's codes. A block that is its own code has none."""
    layers = fit.splits[0].layer_codes
    blocks = [("covariates", cohort.covariates), *mediator_blocks(cohort).items()]
    codes = [layers[0][0].covariate_code, *(folds[0].mediator_code for folds in layers)]
    rows = [
        (name, *row)
        for (name, block), reduction, code in zip(blocks, fit.reductions, codes, strict=True)
        if code.size and block.shape[1] and code.shape[1] != block.shape[1]
        for row in leading_columns(block, reduction, code[:, :MOST_DIMENSIONS])
    ]
    return pd.DataFrame(rows, columns=list(_KINDS)).astype(_KINDS).set_index(["block", "dimension"])


def factor_columns(cohort: Cohort, fit: Fit, factors: np.ndarray) -> pd.DataFrame:
    """The `leading_columns` of each of the mediators' shared factors, from whichever layer."""
    blocks = zip(mediator_blocks(cohort).values(), fit.reductions[1:], strict=True)
    rows = [row for block, reduction in blocks for row in leading_columns(block, reduction, factors)]
    table = pd.DataFrame(
        sorted(rows, key=lambda row: (row[0], -abs(row[2]))), columns=["factor", "column", "correlation"]
    )
    return table.groupby("factor").head(LEADING).set_index("factor")
