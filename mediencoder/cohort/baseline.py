"""The covariates as the user gave them, before coding and imputation: the adjustment set, and a Table 1."""

from typing import Any

import numpy as np

from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.roles.column import ABSENT, Column


def _summary(values: np.ndarray) -> dict[str, float] | None:
    if not len(known := values[~np.isnan(values)]):
        return None
    figures = known.mean(), known.std(ddof=min(1, len(known) - 1)), *np.quantile(known, [0.25, 0.5, 0.75])
    return dict(zip(("mean", "sd", "q1", "median", "q3"), map(float, figures), strict=True))


def _described(column: Column, is_category: bool, arms: list[np.ndarray]) -> dict[str, Any]:
    values = np.asarray(column.table.values[column.rows, column.index], float)
    if is_category or np.isin(values[~np.isnan(values)], (0, 1)).all():
        codes, levels = column.levels()
        counts = {level: [int((codes[rows] == i).sum()) for rows in arms] for i, level in enumerate(levels)}
        return {"levels": counts, "missing": [int((codes[rows] == ABSENT).sum()) for rows in arms]}
    missing = [int(np.isnan(values[rows]).sum()) for rows in arms]
    return {"numbers": [_summary(values[rows]) for rows in arms], "missing": missing}


def baseline_table(parts: list[Cleaned], treatment: np.ndarray) -> dict[str, Any]:
    """Each covariate of a narrow piece in everyone and then in each arm, and the size of each wide piece."""
    everyone = np.arange(len(treatment))
    arms = [everyone, *(everyone[treatment == arm] for arm in range(treatment.max() + 1))]
    named, blocks = [], []
    for part in parts:
        piece, kept = part.piece, np.unique(part.kept.origin).tolist()
        if len(piece.columns) > NARROW:
            blocks.append({"source": piece.table.source, "columns": len(kept), "transform": piece.transform})
            continue
        for i in kept:
            column = Column(piece.table, int(piece.columns[i]), piece.rows[everyone])
            entry = {"name": column.name, "transform": piece.transform}
            named.append(entry | _described(column, i in part.kept.levels, arms))
    return {"named": named, "blocks": blocks}
