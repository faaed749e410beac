"""Reading a case–cohort or nested case–control sample from the whole cohort's table."""

from dataclasses import dataclass

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, FollowUp
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import NARROW, Piece
from mediencoder.cohort.risk_sets import accrued, nelson_aalen
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.column import ABSENT, MAX_LEVELS, Column
from mediencoder.cohort.roles.design import named, read_labels
from mediencoder.cohort.roles.treatment import MIN_ARM
from mediencoder.cohort.two_phase import Subsample, calibrated, controls_per_case, samuelsen_chances
from mediencoder.config.constants import LEAST_CONTROL_CHANCE, LEAST_KNOWN
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

SUBSAMPLES = "case_cohort", "nested_case_control"
UNREACHABLE = 0.2
"""The share of the non-cases whose chance of being drawn may be under its floor without a warning."""


@dataclass(frozen=True)
class WholeCohort:
    """What is known of every member, assayed or not."""

    rows: np.ndarray
    """Their rows in the ledger."""
    exposure: np.ndarray
    """As regressors: a 0/1 column for each arm but the reference, or the dose."""
    outcome: np.ndarray
    """With follow-up, 1 for an event by the horizon."""
    follow_up: FollowUp | None


def _measured(piece: Piece) -> np.ndarray:
    """Whether each row has any value in the piece. A row is read only up to its first."""
    left, table = np.flatnonzero(piece.rows >= 0), piece.table
    for j in set(piece.columns.tolist()) & table.stray.keys() & table.text.keys():
        left = left[table.text[j][piece.rows[left]] == ""]
    for slab in Panel(table.values, piece.rows, piece.columns).slabs():
        if len(left):
            left = left[np.isnan(Panel(table.values, piece.rows[left], piece.columns).raw(slab)).all(axis=1)]
    return (piece.rows >= 0) & ~np.isin(np.arange(len(piece.rows)), left)


def assayed(inputs: Roles) -> np.ndarray:
    """Whether each row is in every file of covariates and mediators, and has some mediator in every layer."""
    pieces, found = inputs.pieces["mediators"], [each.rows >= 0 for listed in inputs.pieces.values() for each in listed]
    layers = [[_measured(piece) for piece in pieces if piece.layer == layer] for layer in {p.layer for p in pieces}]
    return np.all([*(np.any(own, axis=0) for own in layers), *found], axis=0)


def known_covariates(inputs: Roles, rows: np.ndarray) -> np.ndarray:
    """The covariates of narrow pieces that nearly all `rows` have, as centred regressors with 0 where missing."""
    columns = [np.empty((len(rows), 0))]
    for piece in (p.on(rows) for p in inputs.pieces["exact"] + inputs.pieces["covariates"] if len(p.columns) <= NARROW):
        for j in piece.columns.tolist():
            if j in piece.table.text and j in piece.table.stray.keys() | piece.table.factors | piece.categorical:
                codes, levels = Column(piece.table, j, piece.rows).levels()
                values = 1.0 * (codes[:, None] == np.arange(1, len(levels) if len(levels) <= 2 * MAX_LEVELS else 0))
                values[codes == ABSENT] = np.nan
            else:
                values = np.array(piece.table.values[piece.rows, j : j + 1], float)
            known = np.isfinite(values) & (piece.rows >= 0)[:, None]
            centre = np.where(known, values, 0).sum(0) / known.sum(0).clip(1)
            columns.append(np.where(known, values - centre, 0)[:, known.mean(0) >= LEAST_KNOWN])
    return np.hstack(columns)


def _variables(inputs: Roles, whole: WholeCohort) -> np.ndarray:
    """What the total effect's influence function is nearly linear in, given the outcome; the most telling first."""
    exposure, covariates = whole.exposure, known_covariates(inputs, whole.rows)
    columns = [exposure]
    if follow_up := whole.follow_up:
        entry, time = follow_up.starts, follow_up.time.clip(max=follow_up.horizon)
        steps = nelson_aalen(entry, time, (whole.outcome == 1) & (time > follow_up.origin))
        hazard = (accrued(*steps, time) - accrued(*steps, entry))[:, None]
        competing = ((follow_up.status == COMPETING) & (follow_up.time <= follow_up.horizon))[:, None]
        lost = ((follow_up.status == CENSORED) & (follow_up.time < follow_up.horizon))[:, None]
        columns += [part for each in (hazard, lost, competing) for part in (each, each * exposure)]
    return np.hstack([*columns, covariates, *(covariates * own[:, None] for own in exposure.T)])


def _kinds(whole: WholeCohort, seen: np.ndarray) -> list[np.ndarray]:
    """Masks of the non-cases and of the cases, which were drawn separately.

    Those whose event came after the horizon are a third kind if most were assayed, and otherwise count as non-cases.
    """
    cases = whole.outcome == 1
    later = ~cases & (whole.follow_up.status == EVENT if whole.follow_up else False)
    return [~cases & ~later, cases, later] if 2 * seen[later].sum() > later.sum() else [~cases, cases]


def _shares(strata: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The share of each subject's stratum that was assayed."""
    return (np.bincount(strata, seen) / np.bincount(strata).clip(1))[strata]


def _control_chances(
    inputs: Roles, whole: WholeCohort, strata: np.ndarray, others: np.ndarray, seen: np.ndarray, ledger: Ledger
) -> np.ndarray:
    """The chance of each of `others` of being drawn as a control."""
    assert whole.follow_up
    follow_up, drawn = whole.follow_up, seen[others]
    sets = follow_up.starts, follow_up.time, seen & ~others, strata
    controls = controls_per_case(*sets, others, int(drawn.sum()))
    chances = samuelsen_chances(*sets, controls)[others]
    ledger.counts["subsample"]["controls_per_case"] = round(controls, 2)
    within = f" within the strata of {named(inputs.strata)}" if inputs.strata else ""
    if len(odd := ledger.ids[whole.rows[others][drawn & (chances == 0)]]):
        ledger.warn(
            "sampled_by_outcome",
            f"{counted(len(odd), 'control')} ({some(odd)}) can't have been drawn for a case{within}, as none had the "
            "event while they were at risk. Check `strata` and the times; if the "
            "controls are a random subcohort, set `subsample: case_cohort`.",
        )
    floor = LEAST_CONTROL_CHANCE * drawn.mean()
    if (unreachable := float((chances < floor).mean())) > UNREACHABLE:
        ledger.warn(
            "sampled_by_outcome",
            f"{unreachable:.0%} of the non-cases had almost no chance of being drawn, as few cases occurred{within} "
            "while they were at risk. Controls with their exposure and covariates stand for them. If their mediators "
            "differ, the effects are off and the intervals too narrow: assay a random sample of them too, and give "
            "every inverse chance under `weights`.",
        )
    return chances.clip(floor)


def _check_design(inputs: Roles, whole: WholeCohort, seen: np.ndarray) -> None:
    outcome, key = inputs.outcome[0], f"`subsample: {inputs.subsample}`"
    if not np.isin(whole.outcome, (0, 1)).all():
        raise InputError(
            f"{key} needs cases and non-cases, and {outcome.where} isn't binary. Set `event`; or, if subjects were "
            "drawn by another outcome, remove `subsample` and give their inverse chances under `weights`."
        )
    if inputs.subsample == "nested_case_control" and whole.follow_up is None:
        raise InputError(
            f"{key} draws controls from those at risk at each case's time. Give the outcome's `time` and `horizon`; "
            "or, if controls were drawn from all who never became cases, set `subsample: case_cohort`."
        )
    ever = whole.outcome == 1 if whole.follow_up is None else whole.follow_up.status == EVENT
    for noun, members in (("non-case", ~ever), ("case", whole.outcome == 1)):
        if not seen[members].any():
            raise InputError(
                f"{key} found no {noun} with mediators: {outcome.where} has {counted(members.sum(), noun)}, and "
                f"{seen.sum():,} subjects in all were assayed. Cases can't be compared without both. Add the "
                f"{noun}s' mediators, and check that their ids match and which value marks the event."
            )
    two_valued = np.isin(whole.exposure, (0, 1)).all()
    arms = np.unique(whole.exposure, axis=0, return_inverse=True)[1].ravel() if two_valued else np.zeros(len(seen), int)
    drawn, members = (np.bincount(arms, ~ever & among) for among in (seen, True))
    if (scarce := drawn < members.clip(max=MIN_ARM)).any():
        among = f" in one arm of {inputs.treatment[0].where}" if two_valued else ""
        raise InputError(
            f"{key} found {counted(int(drawn[scarce][0]), 'non-case')} with mediators{among}, too few to stand for "
            f"all {members[scarce][0]:,.0f}. Add more non-cases' mediators{', or merge arms' if two_valued else ''}."
        )


def read_subsample(inputs: Roles, whole: WholeCohort, ledger: Ledger) -> Subsample | None:
    """The weights of the members who are still in the ledger, with an entry for every row. None if all are."""
    seen = ledger.kept[whole.rows]
    _check_design(inputs, whole, seen)
    if seen.all():
        ledger.warn(
            "sampled_by_outcome",
            "Every subject has mediators, so `subsample` changes nothing. If the table holds only those who were "
            "assayed, the risks are too high: add the rest of the cohort's rows to it.",
        )
        return None
    strata = read_labels(inputs.strata, whole.rows, "stratum") if inputs.strata else np.zeros(len(seen), int)
    kinds, variables = _kinds(whole, seen), _variables(inputs, whole)
    ledger.counts["subsample"] = {
        "design": inputs.subsample,
        "strata": [column.name for column in inputs.strata],
        "cohort": len(seen),
        "assayed": int(seen.sum()),
        "cases": int((~kinds[0]).sum()),
        "cases_assayed": int(seen[~kinds[0]].sum()),
    }
    weights, auxiliaries = np.ones(len(ledger.ids)), []
    for kind in kinds:
        chances = _shares(strata[kind], seen[kind])
        if kind is kinds[0] and inputs.subsample == "nested_case_control":
            chances = _control_chances(inputs, whole, strata, kind, seen, ledger)
        elif kind is kinds[0] and len(lacking := ledger.ids[whole.rows[kind][chances == 0]]):
            raise InputError(
                f"No non-case was assayed in the strata of {named(inputs.strata)} that hold {some(lacking)}, so "
                "nobody can stand for them. Merge those strata with others, or leave them out with `where`."
            )
        rows = whole.rows[kind & seen]
        weights[rows], used = calibrated(chances, seen[kind], variables[kind])
        auxiliaries.append(np.zeros((len(weights), used.shape[1])))
        auxiliaries[-1][rows] = used
    return Subsample(weights, np.hstack(auxiliaries))
