"""Single columns that act alone, which any compression loses. Each fold searches its own fitting rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.dependence import design_effect
from mediencoder.cohort.folds import Fold
from mediencoder.nuisance.diffuse import WeakColumns
from mediencoder.nuisance.leftover import Residualiser, leftover_columns, noise_gain, standard_outcome
from mediencoder.representation.inputs import Inputs, Side

SHORTLIST = 2000
SUBJECTS_PER_COLUMN = 20
FALSE_PICKS = 0.2
"""The number of idle columns expected to pass each route into the selection."""
FALSE_STRONG_PICKS = 1e-4
OUTCOME_HINT = 1.5
"""The z that suffices with the outcome for a column that is certainly tied to the treatment."""
WEAK_MEDIATORS, WEAK_CONFOUNDERS = 3.0, 4.0
"""The z that counts as a sign of many weak columns. A false sign costs more among the covariates, as its noise reaches
the total effect too."""


@dataclass(frozen=True)
class Extras:
    """What one fold adds to its codes. The scores predict every subject's outcome, and are None without a sign."""

    covariates: tuple[int, ...] = ()
    mediators: tuple[int, ...] = ()
    weak_mediators: np.ndarray | None = None
    """(n,)"""
    weak_confounders: np.ndarray | None = None
    """(n, 2): by any route, and given the mediators."""


@dataclass(frozen=True)
class _FoldSearch:
    """The choice, in one fold, between a block's single picks and a score from its many weak columns."""

    inputs: Inputs
    seed: tuple[int, ...]
    before: Residualiser
    """Takes out the covariates' features."""
    both: Residualiser
    """Takes out the mediators' scores too."""

    def confounders(self, through: dict[int, float], beside: dict[int, float]) -> Extras:
        """Given the picks without and with the mediators known. Weak confounders have their first score only."""
        side, settings = self.inputs.covariates, self.inputs.settings.columns
        if settings.diffuse:
            strong = _strong(through, side)
            if (weak := self._weak(side, self.before, strong)).evidence > WEAK_CONFOUNDERS:
                return Extras(strong, weak_confounders=weak.score())
        return Extras(tuple({**through, **beside})[: settings.limit])

    def known(self, found: Extras) -> Residualiser:
        return self.both.adding(leftover_columns(self.inputs.covariates, found.covariates))

    def mediators(self, found: Extras, known: Residualiser, picks: dict[int, float]) -> Extras:
        """`found` with the mediators' part, and with the weak confounders' score given those mediators."""
        side, found = self.inputs.mediators, replace(found, mediators=tuple(picks))
        if self.inputs.settings.columns.diffuse:
            strong = _strong(picks, side)
            if (weak := self._weak(side, known, strong)).evidence > WEAK_MEDIATORS:
                found = replace(found, mediators=strong, weak_mediators=weak.score())
        if found.weak_confounders is None:
            return found
        given = self._weak(self.inputs.covariates, known.adding(leftover_columns(side, found.mediators)), ())
        return replace(found, weak_confounders=np.column_stack([found.weak_confounders, given.score()]))

    def _weak(self, side: Side, known: Residualiser, chosen: tuple[int, ...]) -> WeakColumns:
        given = known.adding(leftover_columns(side, chosen))
        return WeakColumns(self.inputs, side, given, np.random.default_rng(self.seed))


def find_extras(inputs: Inputs, folds: Sequence[Fold], split: int) -> list[Extras]:
    """Search the covariates, then the mediators given the covariates found. The folds share each pass over a block."""
    cohort, covariates, mediators = inputs.cohort, inputs.covariates, inputs.mediators
    if not (inputs.settings.columns.enabled and (covariates.compressed or mediators.compressed)):
        return [Extras()] * len(folds)
    baseline, searches = (covariates.summary, inputs.exact, inputs.curves.values), []
    for k, fold in enumerate(folds):
        before = Residualiser.of(cohort, fold.fit[cohort.observed[fold.fit]], *baseline)
        searches.append(_FoldSearch(inputs, inputs.seed("diffuse", split, k), before, before.adding(mediators.summary)))
    # A confounder may reach the outcome through the mediators, or show only once their noise is taken out.
    through = _search(inputs, covariates, [search.before for search in searches])
    beside = _search(inputs, covariates, [search.both for search in searches])
    found = list(map(_FoldSearch.confounders, searches, through, beside))
    known = list(map(_FoldSearch.known, searches, found))
    return list(map(_FoldSearch.mediators, searches, found, known, _search(inputs, mediators, known)))


def _strong(picks: dict[int, float], side: Side) -> tuple[int, ...]:
    """The picks up to the last certain one. Taking the luckiest weak columns would make the rest look weaker."""
    sure = np.flatnonzero(np.array([*picks.values()]) > _threshold(FALSE_STRONG_PICKS, side))
    return tuple(picks)[: sure.max(initial=-1) + 1]


def _threshold(false_picks: float, side: Side, routes: int = 1) -> float:
    """The |z| that so many idle columns pass in all of `routes` independent tests."""
    return float(norm.isf((false_picks / max(side.columns.shape[1], 1)) ** (1 / routes) / 2))


def _search(inputs: Inputs, side: Side, known: Sequence[Residualiser]) -> list[dict[int, float]]:
    """Per fold, the columns in the order picked, each with its z for the outcome at that step."""
    if not side.compressed:
        return [{} for _ in known]
    cohort, arms = inputs.cohort, inputs.cohort.exposure
    if cohort.weights is not None and cohort.binary_outcome:
        known = [_as_sampled(cohort, each) for each in known]
    targets = [np.hstack([each.adding(arms)(standard_outcome(cohort, each.rows)), each(arms)]) for each in known]
    found = []
    for each, target, shortlist in zip(known, targets, _shortlists(cohort, side, known, targets), strict=True):
        limit = min(inputs.settings.columns.limit, each.freedom // SUBJECTS_PER_COLUMN + 1)
        picks = _forward(cohort, side, each, each(side.columns.columns(shortlist)), target, limit)
        found.append({int(shortlist[position]): z for position, z in picks.items()})
    return found


def _as_sampled(cohort: Cohort, known: Residualiser) -> Residualiser:
    """With cases and controls in their sampled shares. Odds ratios stay the same, and each case counts in full."""
    case, weights = cohort.outcome[known.rows].astype(int), cohort.row_weights[known.rows]
    return known.reweighted(weights * np.bincount(case)[case] / np.bincount(case, weights)[case])


def _shortlists(
    cohort: Cohort, side: Side, known: Sequence[Residualiser], targets: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Each fold's most promising columns, from a single pass over the block."""
    if side.columns.shape[1] <= SHORTLIST:
        return [np.arange(side.columns.shape[1])] * len(known)
    units = [target / np.maximum(np.linalg.norm(target, axis=0), 1e-12) for target in targets]
    links = side.columns.correlate(np.hstack([each.spread(t, cohort.n) for each, t in zip(known, units, strict=True)]))
    lists = []
    for link in np.split(np.abs(links) * noise_gain(side), len(known), axis=1):
        routes = link[:, 0], link[:, 1:].max(1), link[:, 0] * link[:, 1:].max(1)
        lists.append(np.unique([np.argpartition(-route, SHORTLIST // 4)[: SHORTLIST // 4] for route in routes]))
    return lists


def _forward(
    cohort: Cohort, side: Side, known: Residualiser, columns: np.ndarray, targets: np.ndarray, limit: int
) -> dict[int, float]:
    """Forward selection of columns tied to the outcome, or to both treatment and outcome."""
    clusters = None if cohort.clusters is None else cohort.clusters[known.rows]
    root = known.root_weights
    effects = [
        design_effect(columns[:, :200] / root, target, root[:, 0] ** 2, clusters) for target in (targets / root).T
    ]
    scale = np.sqrt(known.freedom / np.array(effects))
    energy = np.einsum("ij,ij->j", columns, columns).astype(float)
    floor = 1e-4 * len(columns)  # a column that the known features all but determine has only rounding left

    def z_scores(target: np.ndarray) -> np.ndarray:
        size = np.sqrt(np.maximum(energy, floor) * max(target @ target, 1e-12))
        return np.abs(target.astype(np.float32) @ columns) / size * (energy > floor)

    with_arm = np.max([z_scores(arm) * factor for arm, factor in zip(targets.T[1:], scale[1:], strict=True)], axis=0)
    alone, both = _threshold(FALSE_PICKS, side), _threshold(FALSE_PICKS, side, routes=2)
    need = np.where(with_arm > alone, OUTCOME_HINT, np.where(with_arm > both, both, alone))

    outcome, taken = targets[:, 0], np.linalg.qr(targets[:, 1:])[0]
    energy -= np.square(taken.T.astype(np.float32) @ columns).sum(0)
    picks: dict[int, float] = {}
    while len(picks) < limit:
        z = z_scores(outcome) * scale[0]
        if not (z > need).any():
            break
        best = int(np.argmax(z * (z > need)))
        picks[best] = float(z[best])
        unit = columns[:, best] - taken @ (taken.T @ columns[:, best])
        unit /= np.linalg.norm(unit)
        taken, outcome = np.column_stack([taken, unit]), outcome - unit * (unit @ outcome)
        energy -= np.square(unit.astype(np.float32) @ columns)
        energy[best] = 0
    return picks
