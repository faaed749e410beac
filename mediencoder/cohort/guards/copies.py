"""Noticing a covariate or mediator that is only the treatment or the outcome again."""

from collections.abc import Iterator

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.guards.clues import correlation, evenly, ranked
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.errors import Notice
from mediencoder.wording.phrases import some

EXACT, NEAR = 0.995, 0.96
"""Correlations. A baseline measure of the outcome is a good covariate, so only mediators are held to the lower."""
_SEPARATION = 0.99
_SCREENED_ROWS = 48
_RANKED_ROWS = 200
_MOST_GROUPS = 5
_EXAMINED = 100


def _decides(cells: np.ndarray, target: np.ndarray) -> bool:
    """Whether a category's few levels each go with one value of the target."""
    known = (cells != "") & ~np.isnan(target)
    levels = len(set(cells[known]))
    pairs = set(zip(cells[known], target[known], strict=True))
    return 1 < levels <= known.sum() / 8 and len(pairs) == levels and len(set(target[known])) > 1


def _is_a_cut(*ranks: np.ndarray) -> bool:
    """Whether one of two ranked columns is the other cut into groups."""
    coarse, fine = sorted(ranks, key=lambda each: len(np.unique(each)))
    sizes = np.unique(coarse, return_counts=True)[1]
    if len(sizes) > _MOST_GROUPS or len(coarse) - sizes.max() < 10:
        return False
    # How well `fine` orders the groups, as a share of the best that their sizes allow: Somers' D for two groups.
    centred = coarse - coarse.mean()
    return bool(abs(centred @ fine) > _SEPARATION * (centred @ centred))


def _nearly(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A mask of the columns that all but agree with the target in rank, or once one of the two is cut."""
    # Ranking is slow, and a few rows show which columns could pass: those that follow the target, or have few values.
    rows, wanted, near = _screened(target, _RANKED_ROWS), ranked(target), np.zeros(values.shape[1], bool)
    coarse = np.count_nonzero(np.diff(np.sort(values[rows], axis=0), axis=0), axis=0) < _MOST_GROUPS
    for j in np.flatnonzero(coarse | (correlation(ranked(values[rows]), ranked(target[rows])) > 0.4)):
        ranks = ranked(values[:, [j]])
        link = correlation(ranks, wanted)[0]
        near[j] = link > NEAR or (link > 0.1 and _is_a_cut(ranks[:, 0], wanted))
    return near


def _screened(target: np.ndarray, count: int = _SCREENED_ROWS) -> np.ndarray:
    """A few rows that span the target, with a rare level as well as a common one."""
    known = np.flatnonzero(~np.isnan(target))
    ordered = known[np.argsort(target[known], kind="stable")]
    rises = np.flatnonzero(np.diff(target[ordered])) + 1
    halves = np.split(ordered, rises[[np.abs(rises - len(known) / 2).argmin()]]) if len(rises) else [ordered]
    return np.concatenate([half[evenly(len(half), count // 2)] for half in halves])


def _likeliest(block: Block, targets: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each target, the columns that follow it most closely in a few rows. A million are read only once so."""
    screens = [_screened(target) for target in targets.values()]
    screened, links = block.take(np.concatenate(screens)), []
    ranks = [ranked(target[rows]) for target, rows in zip(targets.values(), screens, strict=True)]
    for slab in block.slabs():
        parts = np.split(screened.columns(slab), [len(screens[0])])
        links.append([correlation(values, target) for values, target in zip(parts, ranks, strict=True)])
    best = np.argsort(-np.hstack(links), axis=1, kind="stable")[:, :_EXAMINED]
    return dict(zip(targets, np.sort(best), strict=True))


def _notice(role: str, name: str, columns: list[str], exactly: bool) -> Notice:
    start = f"Among the {'mediators' if role == 'mediators' else 'covariates'}, {some(columns)}"
    code = "copies_treatment" if name == "treatment" else "copies_outcome"
    if exactly:
        return Notice(
            code,
            f"{start} {'repeats' if len(columns) == 1 else 'repeat'} the {name} almost exactly, which makes the "
            "effects meaningless. Remove any column that is a recoding of it.",
        )
    return Notice(
        code,
        f"{start} {'is' if len(columns) == 1 else 'are'} nearly the {name} itself. A class label, a second measure "
        f"of the {name} or the score that defines it would pass for mediation: leave any such column out with "
        "`exclude`, or in Python drop it.",
    )


def copied_columns(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """Columns that repeat the treatment or the outcome, and mediators that nearly do."""
    exposure = cohort.dose.values if cohort.dose else cohort.treatment.astype(float)
    targets = {"treatment": exposure, "outcome": cohort.outcome}
    for role in ("covariates", "exact", "mediators"):
        if (block := getattr(cohort, role)) is None or not block.names:
            continue
        for name, likely in _likeliest(block, targets).items():
            known = ~np.isnan(targets[name])
            values, target = block.columns(likely)[known], targets[name][known]
            links = correlation(values, target)
            exact = [block.names[j] for j in likely[links > EXACT]]
            for piece in inputs.pieces[role]:
                for j in piece.categories(role)[:NARROW]:
                    if _decides(piece.table.cells(j)[piece.rows], targets[name]):
                        column = piece.table.names[j]
                        exact = [other for other in exact if other.partition("=")[0] != column] + [column]
            close = likely[((links > NEAR) | _nearly(values, target)) & (links <= EXACT)] if role == "mediators" else []
            near = [block.names[j] for j in close if block.names[j].partition("=")[0] not in exact]
            yield from (_notice(role, name, found, found is exact) for found in (exact, near) if found)
