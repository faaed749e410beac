"""Single columns that act alone, which any compression loses. Each fold searches its own fitting rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from mediencoder.data.dependence import design_effect
from mediencoder.data.folds import Fold
from mediencoder.data.study import Study
from mediencoder.representation import diffuse
from mediencoder.representation.coupled import arm_indicators
from mediencoder.representation.inputs import Inputs, Side
from mediencoder.representation.leftover import Residualiser, leftover_columns, noise_gain, standard_outcome

SHORTLIST = 2000
SUBJECTS_PER_COLUMN = 20
FALSE_PICKS = 0.2
"""The number of idle columns expected to pass each route into the selection."""
FALSE_STRONG_PICKS = 1e-4
OUTCOME_HINT = 1.5
"""The z that suffices with the outcome for a column that is certainly tied to the treatment."""


@dataclass(frozen=True)
class Extras:
    """What one fold adds to its codes."""

    covariates: tuple[int, ...]
    mediators: tuple[int, ...]
    diffuse: np.ndarray | None
    """For every subject, the outcome predicted from many weak mediator columns; None where there is no sign of them."""


def find_extras(inputs: Inputs, folds: Sequence[Fold], split: int) -> list[Extras]:
    """Search the covariates, then the mediators given the covariates found."""
    study, settings = inputs.study, inputs.settings.columns
    covariates, mediators = inputs.covariates, inputs.mediators
    if not (settings.enabled and (covariates.compressed or mediators.compressed)):
        return [Extras((), (), None)] * len(folds)
    known = [
        Residualiser.of(
            study, fold.fit[study.observed[fold.fit]], covariates.summary, inputs.exact, inputs.curves.values
        )
        for fold in folds
    ]
    # A confounder may reach the outcome through the mediators, or show only once their noise is taken out.
    through = _search(inputs, covariates, known)
    known = [each.adding(mediators.summary) for each in known]
    beside = _search(inputs, covariates, known)
    confounders = [tuple({**one, **other})[: settings.limit] for one, other in zip(through, beside, strict=True)]
    known = [each.adding(leftover_columns(covariates, found)) for each, found in zip(known, confounders, strict=True)]

    extras = []
    for number, picks in enumerate(_search(inputs, mediators, known)):
        chosen, score = tuple(picks), None
        if settings.diffuse and mediators.compressed:
            sure = np.flatnonzero(np.array([*picks.values()]) > _threshold(FALSE_STRONG_PICKS, mediators))
            strong = chosen[: sure.max(initial=-1) + 1]
            rng = np.random.default_rng(inputs.seed("diffuse", split, number))
            score = diffuse.outcome_score(inputs, known[number].adding(leftover_columns(mediators, strong)), rng)
            # Picking the luckiest of many weak columns would leave the rest looking weaker than they are.
            chosen = chosen if score is None else strong
        extras.append(Extras(confounders[number], chosen, score))
    return extras


def _threshold(false_picks: float, side: Side, routes: int = 1) -> float:
    """The |z| that so many idle columns pass in all of `routes` independent tests."""
    return float(norm.isf((false_picks / side.columns.shape[1]) ** (1 / routes) / 2))


def _search(inputs: Inputs, side: Side, known: Sequence[Residualiser]) -> list[dict[int, float]]:
    """Per fold, the columns in the order picked, each with its z for the outcome at that step."""
    if not side.compressed:
        return [{} for _ in known]
    study, arms = inputs.study, arm_indicators(inputs)
    targets = [np.hstack([each.adding(arms)(standard_outcome(study, each.rows)), each(arms)]) for each in known]
    found = []
    for each, target, shortlist in zip(known, targets, _shortlists(study, side, known, targets), strict=True):
        limit = min(inputs.settings.columns.limit, each.freedom // SUBJECTS_PER_COLUMN + 1)
        picks = _forward(study, side, each, each(side.columns.columns(shortlist)), target, limit)
        found.append({int(shortlist[position]): z for position, z in picks.items()})
    return found


def _shortlists(
    study: Study, side: Side, known: Sequence[Residualiser], targets: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Each fold's most promising columns, from a single pass over the block."""
    if side.columns.shape[1] <= SHORTLIST:
        return [np.arange(side.columns.shape[1])] * len(known)
    units = [target / np.maximum(np.linalg.norm(target, axis=0), 1e-12) for target in targets]
    links = side.columns.correlate(np.hstack([each.spread(t, study.n) for each, t in zip(known, units, strict=True)]))
    lists = []
    for link in np.split(np.abs(links) * noise_gain(side), len(known), axis=1):
        routes = link[:, 0], link[:, 1:].max(1), link[:, 0] * link[:, 1:].max(1)
        lists.append(np.unique([np.argpartition(-route, SHORTLIST // 4)[: SHORTLIST // 4] for route in routes]))
    return lists


def _forward(
    study: Study, side: Side, known: Residualiser, columns: np.ndarray, targets: np.ndarray, limit: int
) -> dict[int, float]:
    """Forward selection of columns tied to the outcome, or to both treatment and outcome."""
    clusters = None if study.clusters is None else study.clusters[known.rows]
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
