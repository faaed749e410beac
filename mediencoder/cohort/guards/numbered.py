"""Noticing numbers that are only labels, and categories with too many levels to adjust for."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import covariates, evenly, is_among, is_named, labels_of, ranked, values_of
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import Column
from mediencoder.errors import Notice
from mediencoder.wording.phrases import counted, some

ROWS_A_LEVEL = 5
_MOST_CODES = 40
LONG = 7
"""Measured amounts of so many digits hardly ever agree."""
_SUFFIX = r"( ?(id|no|nr|num|number|code))?"
_SET = rf"(subj|subject|patient|participant|person|family|fam|household|pair|twin|litter|set|sibship){_SUFFIX}|id"
_CATEGORY = (
    r"(?!(n|no|num|number|count|distance|dist|days|years|time) )(.* )?"
    r"(site|cent(er|re)|batch|plate|chip|slide|scanner|lab|hospital|clinic|region|country|county|province|cohort"
    r"|race|ethnicity|ethnic group|ancestry|occupation|marital( status)?|religion|subtype|sentrix|beadchip"
    r"|barcode|flow ?cell|zip|postcode|(array|run|kit|lot|box|rack|lane|machine|instrument)"
    rf"(?= ?(id|no|nr|num))){_SUFFIX}"
)


def _are_whole(values: np.ndarray) -> bool:
    return bool((values[~np.isnan(values)] % 1 == 0).all())


def thin_levels(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A covariate such as the subject or the family, whose levels a few rows each can't estimate."""
    for column, is_category in covariates(inputs) if cohort.matched is None else ():
        if not (is_category or is_named(column, _SET) or is_among(column, inputs.clusters)):
            continue
        labels = labels_of(column)
        sizes = np.bincount(labels[labels >= 0])
        levels, rows = int((sizes > 0).sum()), int(sizes.sum())
        if levels >= 10 and 1.2 <= rows / levels <= ROWS_A_LEVEL:
            yield Notice(
                "thin_levels",
                f"{column.where} has {levels:,} levels in {counted(rows, 'row')}, too few rows a level to be adjusted "
                "for as a covariate, so any confounding by it stays in the effects. To compare rows within its "
                f"levels, as for twins or a crossover, set `matched: {column.name}` (in Python, pass it as `matched`).",
            )


def _jumps(values: np.ndarray, target: np.ndarray, tests: int) -> bool:
    """Whether the target's mean jumps about from value to value, far more than a smooth curve or chance explains."""
    known = ~np.isnan(values + target)
    distinct, level, sizes = np.unique(values[known], return_inverse=True, return_counts=True)
    if len(distinct) < 3 or known.sum() < ROWS_A_LEVEL * len(distinct) or not np.ptp(target[known]):
        return False
    target = target[known] - target[known].mean()
    means, root = np.bincount(level, target) / sizes, np.sqrt(sizes)
    steps = np.diff(means[sizes >= min(10, np.median(sizes))])
    if (steps >= 0).all() or (steps <= 0).all():
        return False
    degree = 1 if len(distinct) < 5 else 2 if len(distinct) < 13 else 4
    curve = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(distinct)), degree) * root[:, None]
    misses = np.square(means * root - curve @ np.linalg.lstsq(curve, means * root, rcond=None)[0])
    # A few extreme subjects in a rare level are no sign of anything.
    between, within = misses[sizes >= min(5, np.median(sizes))].sum(), np.square(target - means[level]).sum()
    free, left = len(distinct) - degree - 1, len(target) - len(distinct)
    chance = fdtrc(free, left, (between / free) / max(within / left, 1e-300))
    return bool(between > 0.02 * (target @ target) and chance < 1e-3 / tests)


def _digits(values: np.ndarray) -> tuple[int, int]:
    """The digits of a column's least and greatest number; or zeros, if most are round like prices."""
    distinct = np.unique(values[~np.isnan(values)])
    if not len(distinct) or distinct[0] < 1 or (distinct[-1] < 2**53 and (distinct % 10 == 0).mean() > 0.7):
        return 0, 0
    return len(f"{distinct[0]:.0f}"), len(f"{distinct[-1]:.0f}")


def _long_numbers(piece: Piece, role: str) -> Iterator[Column]:
    """The columns of a piece, however wide, whose first rows hold only long whole numbers."""
    first = np.asarray(piece.table.values[piece.rows[evenly(len(piece.rows), 4)]], float)[:, piece.columns]
    with np.errstate(invalid="ignore"):
        long = (np.isnan(first) | ((first >= 10 ** (LONG - 1)) & (first % 1 == 0))).all(axis=0)
    long &= ~np.isnan(first).all(axis=0) & ~np.isin(piece.columns, piece.categories(role))
    longest = np.argsort(-np.nanmin(first[:, long], axis=0), kind="stable")[:_MOST_CODES]
    return (Column(piece.table, int(j), piece.rows) for j in piece.columns[long][longest])


def _levels(column: Column) -> np.ndarray:
    """The number of rows at each of the column's values."""
    labels = labels_of(column)
    return np.unique(labels[labels >= 0], return_counts=True)[1]


def _are_long_labels(column: Column) -> bool:
    """Whether numbers too long to agree by chance recur, each in a batch of rows."""
    sizes, (shortest, longest) = _levels(column), _digits(values_of(column))
    # Labels are of one length, unless they are so long that no amount is.
    long = shortest >= LONG if shortest == longest else shortest >= LONG + 3
    return long and (len(sizes) > 2 or _lost_digits(column)) and bool(np.median(sizes) >= 2)


def _lost_digits(column: Column) -> bool:
    """Whether single precision, in which a large table is held, may have rounded several labels into one."""
    return column.table.values.dtype == np.float32 and bool(np.nanmax(values_of(column)) > 2**24)


def _sign_of_codes(column: Column, targets: dict[str, np.ndarray], tests: int) -> str:
    """Why a column of numbers seems to hold codes, or nothing."""
    values = values_of(column)
    if not _are_whole(values):
        return ""
    count, digits = len(np.unique(values[~np.isnan(values)])), _digits(values)[0]
    if digits >= LONG and _are_long_labels(column):
        return f"they have {digits} digits and recur, as the ids of chips or plates do"
    if not 2 < count <= len(values) / 3:
        return ""
    for name, target in targets.items() if count <= _MOST_CODES or digits >= 4 else ():
        if _jumps(values, target, tests):
            return f"the {name} jumps about between them"
    return "its name suggests categories" if is_named(column, _CATEGORY) else ""


def categories_as_numbers(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A covariate of whole numbers that, by its name, its length or its effects, holds codes such as a site's."""
    numbers = [column for column, is_category in covariates(inputs) if not is_category]
    for role in ("covariates", "exact"):
        for piece in (piece for piece in inputs.pieces[role] if len(piece.columns) > 2 * NARROW):
            numbers += filter(_are_long_labels, _long_numbers(piece, role))
    exposure = cohort.dose.values if cohort.dose else cohort.treatment.astype(float)
    # Ranks keep a heavy tail from passing for a jump.
    targets = {"treatment": ranked(exposure), "outcome": ranked(cohort.outcome)}
    for column in numbers:
        if (sign := _sign_of_codes(column, targets, 2 * len(numbers))) and (
            _is_in_use(column, cohort) or _lost_digits(column)
        ):
            key = column.name if column.table.named else column.index
            yield Notice(
                "numeric_categories",
                f"{column.where} was read as a number, but it has {len(_levels(column))} whole values and {sign}. If "
                f"they are codes, it isn't fully adjusted for: set `categorical: [{column.name}]`. In Python, make it "
                f'categorical in a data frame: `covariates.astype({{{key!r}: "category"}})`.',
            )


def labels_as_mediators(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A chip's or a plate's long number among the mediators."""
    for piece in inputs.pieces["mediators"]:
        if names := [column.name for column in _long_numbers(piece, "mediators") if _are_long_labels(column)]:
            yield Notice(
                "looks_like_a_label",
                f"Among the mediators of {piece.table.source}, {some(names)} holds long whole numbers that recur, as "
                "the ids of chips or plates do. A batch can pass for mediation: leave it out with `exclude`, or in "
                "Python drop it. To adjust for it, list it under `covariates` and `categorical`.",
            )


def codes_as_a_dose(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A treatment that became a dose only by having many values, which by its name or their length are codes."""
    column, rule = inputs.treatment
    named = is_named(column, rf"{_CATEGORY}|(.* )?(arm|group|type|class|code|id)")
    if cohort.dose and rule.dose is None and _are_whole(cohort.dose.values) and (named or _are_long_labels(column)):
        yield Notice(
            "numeric_categories",
            f"{column.where} was read as a dose, but its whole numbers look like codes. If they are, "
            "list the levels to compare under `treated` and `control`. If they are amounts, set `dose: true`.",
        )


def _is_in_use(column: Column, cohort: Cohort) -> bool:
    return any(column.name in block.names for block in (cohort.covariates, cohort.exact) if block is not None)
