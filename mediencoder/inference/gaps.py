"""Whether our estimate and the conventional one differ by more than chance, and which step makes the gap.

The steps add terms to the conventional least squares, one kind after another, and each is credited with how far it
moves the effects. They describe the gap, and have no intervals.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.conventional import Design, Regressed, as_thetas, centred
from mediencoder.inference.effects import main_contrasts
from mediencoder.inference.estimates import Estimates, combine, mean_influence
from mediencoder.inference.records import Scored
from mediencoder.inference.regressions import gram, independent

STEPS = ("dropout", "dose_bend", "bend", "interaction", "covariate_products", "noise", "rest")
LEVEL = 0.01
"""The p-value under which a gap is more than chance. Every result tests three or more."""
LEAST_GAP = 0.5
"""The least gap that is worth explaining, in our standard errors. Two estimates from the same subjects can differ
surely and yet trivially."""
LEADING = 8
"""How many covariates, and how many mediators, may bend and interact."""
ROWS_PER_TERM = 8


def gap(cohort: Cohort, splits: Sequence[Scored], conventional: Regressed) -> Estimates:
    """Our θ less the conventional ones. Both come from the same subjects, so their errors largely cancel."""
    ours = combine(splits, cohort.row_weights, cohort.clusters)
    own = mean_influence(np.mean([split.inflated for split in splits], axis=0), cohort.row_weights, cohort.clusters)
    apart = own - conventional.influence
    # What our variance holds beyond the subjects' scores, such as that of selecting columns, does not cancel.
    sizes, axes = np.linalg.eigh(ours.sampling - own.T @ own)
    sampling = apart.T @ apart + axes * sizes.clip(0) @ axes.T
    return replace(ours, theta=ours.theta - conventional.theta, sampling=sampling)


def is_beyond_chance(gaps: pd.DataFrame, std_errors: pd.Series) -> pd.Series:
    """Whether each gap is both sure and large enough to explain."""
    return (gaps["p_value"] < LEVEL) & (gaps["gap"].abs() > LEAST_GAP * std_errors)


def _bends(column: np.ndarray) -> list[np.ndarray]:
    """A natural cubic spline beyond the line, with five knots; nothing for a column with two values."""
    sample = column[:: len(column) // 20_000 + 1]
    knots = np.unique(np.quantile(sample, [0.05, 0.275, 0.5, 0.725, 0.95], method="nearest"))
    if len(knots) < 3:
        return []
    cubes = [(past := (column - knot).clip(0)) * past * past for knot in knots]
    slopes = [(cube - cubes[-1]) / (knots[-1] - knot) for cube, knot in zip(cubes[:-1], knots, strict=False)]
    return [slope - slopes[-1] for slope in slopes[:-1]]


def _leading(columns: np.ndarray, cohort: Cohort, outcome: np.ndarray, most: int) -> np.ndarray:
    """The standardised columns that follow the exposure, the outcome or its size most closely."""
    if columns.shape[1] > most:
        rows = slice(None, None, len(columns) // 50_000 + 1)
        part, targets = columns[rows].astype(float), np.column_stack([cohort.exposure, outcome])[rows]
        part, targets = ((each - each.mean(0)) / each.std(0).clip(1e-300) for each in (part, targets))
        links = np.square(part.T @ targets).sum(1) + np.square(np.abs(part).T @ targets).sum(1)
        columns = columns[:, np.argsort(-links, kind="stable")[:most]]
    columns = columns.astype(float)
    return (columns - cohort.row_weights @ columns / cohort.row_weights.sum()) / columns.std(0).clip(1e-300)


def _predictor(design: Design, outcome: np.ndarray, width: int) -> np.ndarray:
    """What least squares on the first `width` columns predicts, without the exposure's part: (n, 1)."""
    columns, k = design.values[:, :width], len(design.steps)
    slopes = np.linalg.solve(design.products[:width, :width], (design.weights * outcome) @ columns)
    return columns[:, k:] @ slopes[k:, None]


def steps(
    cohort: Cohort,
    design: Design,
    outcome: np.ndarray,
    blocks: tuple[np.ndarray, np.ndarray],
    spline: tuple[np.ndarray, np.ndarray],
) -> dict[str, np.ndarray]:
    """The main effects by least squares as it is (`start`), and after each kind of term has joined the earlier ones.

    `blocks` are the covariates and the mediators. `spline` is a dose's basis, and the comparison's mean change in it.
    """
    k, weights, width = len(design.steps), design.weights, design.values.shape[1]
    outcome = centred(np.nan_to_num(outcome).astype(float), weights, cohort.matched)
    most = int(np.clip((cohort.n / ROWS_PER_TERM - width) // (2 * (3 + k)), 1, LEADING))
    covariates, mediators = (_leading(block, cohort, outcome, most) for block in blocks)
    pairs = [(i, j) for j in range(min(5, covariates.shape[1])) for i in range(j)]
    # A risk bends along its linear predictor, which no single column stands for.
    covariates, mediators = (
        np.hstack([own, _leading(_predictor(design, outcome, end), cohort, outcome, 1)]) if block.shape[1] > 1 else own
        for own, block, end in zip((covariates, mediators), blocks, (design.adjusted, width), strict=True)
    )
    if cohort.dose is None:
        # The direct effect is that with the mediators as in the reference arm, so their products are centred there.
        adjusted, products = design.values[:, : design.adjusted], design.products[: design.adjusted, : design.adjusted]
        shifts = np.linalg.solve(products, adjusted.T @ (mediators * weights[:, None]))[:k] * design.steps[:, None]
        mediators += np.average(cohort.exposure, 0, weights) @ shifts

    def packed(columns: Sequence[np.ndarray]) -> np.ndarray:
        values = np.empty((cohort.n, len(columns)), np.float32, order="F")
        for j, column in enumerate(columns):
            values[:, j] = centred(column.astype(float), weights, cohort.matched)
        return values

    terms = [  # each with its step, and whether it reads the mediators
        ("dose_bend", False, packed(list(spline[0].T))),
        *(("bend", False, packed(_bends(column))) for column in covariates.T),
        *(("bend", True, packed(_bends(column))) for column in mediators.T),
        ("interaction", False, packed([arm * column for arm in cohort.exposure.T for column in covariates.T])),
        ("interaction", True, packed([arm * column for arm in cohort.exposure.T for column in mediators.T])),
        ("covariate_products", False, packed([covariates[:, i] * covariates[:, j] for i, j in pairs])),
    ]
    products = gram([design.values, *(values for *_, values in terms), outcome[:, None]], weights)
    step = np.array(["start"] * width + [name for name, _, values in terms for _ in values.T])
    late = np.array([j >= design.adjusted for j in range(width)] + [m for _, m, values in terms for _ in values.T])
    changes = np.eye(k, len(step)) * design.steps[:, None]
    changes[:, step == "dose_bend"] = spline[1]

    def effects(among: np.ndarray) -> np.ndarray:
        index = np.flatnonzero(among)
        index = index[independent(products[np.ix_(index, index)])]
        return changes[:, index] @ np.linalg.solve(products[np.ix_(index, index)], products[index, -1])

    found, so_far = {}, np.zeros(len(step), bool)
    for name in dict.fromkeys(step.tolist()):
        so_far |= step == name
        found[name] = main_contrasts(cohort.levels) @ as_thetas(effects(so_far & ~late), effects(so_far))
    return found
