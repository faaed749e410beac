"""Choosing the rows to analyse, and reading their treatment and outcome."""

from dataclasses import dataclass, replace

import numpy as np

from mediencoder.cohort.cohort import EVENT, Dose, FollowUp
from mediencoder.cohort.join import canonical_order
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.matrix.empty import drop_empty_samples
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.roles import dosage, stack
from mediencoder.cohort.roles.answers import answered
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.coding import UNLISTED
from mediencoder.cohort.roles.column import Column
from mediencoder.cohort.roles.design import read_weights
from mediencoder.cohort.roles.entry import check_risk_sets, keep_inside, read_entries
from mediencoder.cohort.roles.follow_up import followed, read_times
from mediencoder.cohort.roles.matched_sets import keep_informative
from mediencoder.cohort.roles.outcome import Response, check_spread, read_outcome
from mediencoder.cohort.roles.outcome_sampling import check_losses
from mediencoder.cohort.roles.scales import shift_of, transformed, with_cuts
from mediencoder.cohort.roles.subsampling import WholeCohort, assayed, read_subsample
from mediencoder.cohort.roles.treatment import check_arms, read_arms
from mediencoder.cohort.two_phase import Subsample
from mediencoder.config.data import Treatment
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.wording.phrases import counted, some

_MISSING_CURE = "Fill them in, or set `missing: impute` or `missing: drop`."


@dataclass(frozen=True)
class Selected:
    """The rows to analyse. The other arrays have an entry for each of `rows.ravel()`, as in a Cohort."""

    rows: np.ndarray
    """The ledger's row for each subject: (copies, subjects), with one copy unless imputations are stacked."""
    arms: np.ndarray
    levels: list[str]
    outcome: np.ndarray
    weights: np.ndarray | None
    dose: Dose | None
    follow_up: FollowUp | None
    rule: Treatment
    """The treatment's, with quantiles replaced by their values."""
    subsample: Subsample | None


def _drop_or_refuse(absent: np.ndarray, column: Column, reason: str, missing: Missing, ledger: Ledger) -> None:
    if missing.method == "error" and len(rows := ledger.ids[absent & ledger.kept]):
        raise InputError(f"{column.where} is missing in {counted(len(rows), 'row')} ({some(rows)}). {_MISSING_CURE}")
    ledger.drop_rows(absent, reason, f" They have no value in {column.where}.")


def _complete_rows(pieces: dict[str, list[Piece]], missing: Missing, ledger: Ledger) -> None:
    subjects = np.flatnonzero(ledger.kept)
    for role, listed in pieces.items():
        for piece in listed:
            rows, columns = piece.on(subjects).missing(role)
            where = f"{piece.table.source} has missing values in {counted(len(columns), 'column')} ({some(columns)})"
            if columns and missing.method == "error":
                raise InputError(
                    f"{where} and {counted(rows.sum(), 'row')} ({some(ledger.ids[subjects[rows]])}). {_MISSING_CURE}"
                )
            incomplete = np.zeros(len(ledger.ids), bool)
            incomplete[subjects[rows]] = True
            reason = f"with a missing {'mediator' if role == 'mediators' else 'covariate'}"
            ledger.drop_rows(incomplete, reason, f" {where}; `missing: impute` would keep them.")


def _exposure(column: Column, rule: Treatment, ledger: Ledger) -> tuple[np.ndarray, list[str] | None]:
    """Each row's arm or dose, NaN if it has none, and the arms' names. Quantiles wait for the rows used."""
    if not (rule.treated and rule.control) and rule.reference is None:
        column = answered(column, rule.treated + rule.control, "`treated` or `control`", ledger)
    if dosage.is_dose(column, rule) or isinstance(rule.cuts, str):
        return transformed(column, rule, "treatment", ledger).numbers("A dose is a number in one unit."), None
    arms, levels = read_arms(column, rule, ledger)
    ledger.drop_rows(arms == UNLISTED, "in neither the treated nor the control levels")
    return np.where(arms < 0, np.nan, arms), levels


def _remaining(stacked: np.ndarray | None, has_ids: bool, ledger: Ledger) -> np.ndarray:
    if stacked is not None:
        return stack.in_every_copy(stacked, ledger)
    used = np.flatnonzero(ledger.kept)
    return (used[canonical_order(ledger.ids[used])] if has_ids else used)[None]


def _note_unknown_outcomes(outcome: np.ndarray, ledger: Ledger) -> None:
    if kept := int(np.isnan(outcome).sum()):
        ledger.counts["outcomes_weighted_for"] = kept
        ledger.warn(
            "outcomes_missing",
            f"Kept {counted(kept, 'row')} without an outcome. The others are weighted by a model of response, which "
            "assumes that response depends only on treatment, covariates and mediators.",
        )


def _read_follow_up(inputs: Roles, read: Response, missing: Missing, ledger: Ledger) -> FollowUp:
    """Every row's follow-up as it was given, after dropping those that lack a part of it."""
    assert inputs.time
    time, status = read_times(inputs, read, ledger)
    ledger.count("values_missing", "time", (np.isnan(time) & ledger.kept).sum())
    _drop_or_refuse(np.isnan(time), inputs.time, "without a time", missing, ledger)
    _drop_or_refuse(
        np.isnan(status), inputs.competing or inputs.outcome[0], "without a competing flag", missing, ledger
    )
    entry = None
    if inputs.entry:
        entry = read_entries(inputs.entry, time, inputs.time, ledger)
        _drop_or_refuse(np.isnan(entry), inputs.entry, "without an entry", missing, ledger)
    return FollowUp(time, status, inputs.outcome[1].horizon or np.inf, entry)


def _events(follow_up: FollowUp) -> np.ndarray:
    return ((follow_up.status == EVENT) & (follow_up.time <= follow_up.horizon)).astype(float)


def _members(
    rows: np.ndarray, exposure: np.ndarray, levels: list[str] | None, outcome: np.ndarray, times: FollowUp | None
) -> WholeCohort:
    """What is known of those rows without their mediators."""
    own = exposure[rows, None]
    regressors = own - own.mean() if levels is None else 1.0 * (own == np.arange(1, len(levels)))
    follow_up = times and times.take(rows)
    return WholeCohort(rows, regressors, _events(follow_up) if follow_up else outcome[rows], follow_up)


def _keep_measured(inputs: Roles, missing: Missing, ledger: Ledger) -> None:
    """Drop the rows whose blocks can't be used."""
    if inputs.subsample:
        if not (ledger.kept & (measured := assayed(inputs))).any():
            raise InputError("No subject has mediators in every file and layer. Check that their ids match.")
        ledger.keep_rows(measured, "Assayed, and weighted to stand for the rest")
    drop_empty_samples(inputs.pieces["mediators"], missing, ledger)
    if missing.method != "impute":
        _complete_rows(inputs.pieces, missing, ledger)


def _checked_follow_up(inputs: Roles, given: FollowUp, groups: dict[str, np.ndarray], ledger: Ledger) -> FollowUp:
    """The follow-up of the rows used, if the risk from origin to horizon can be known in each of `groups`."""
    assert inputs.time
    rule, origin = inputs.outcome[1], inputs.outcome[1].origin or 0.0
    follow_up = replace(followed(given.time, given.status, rule.horizon, groups, inputs.time), origin=origin)
    late = 0 if given.entry is None else int((given.entry > origin).sum())
    if inputs.entry and given.entry is not None and late:
        follow_up = replace(follow_up, entry=given.entry.clip(origin))
        check_risk_sets(follow_up, groups, inputs.entry, ledger)
    ledger.counts["time"] = inputs.time.name
    if late or origin:
        ledger.counts["entry"] = {"origin": origin, "late": late, "time": inputs.time.name}
    return follow_up


def select(inputs: Roles, missing: Missing, ledger: Ledger) -> Selected:
    """Drop the rows that can't be used, and refuse a treatment or an outcome that the rest can't compare."""
    (treatment, treatment_rule), (response, outcome_rule) = inputs.treatment, inputs.outcome
    stacked = stack.stacked_rows(inputs, ledger) if inputs.imputations else None
    before = ledger.kept.copy()
    exposure, levels = _exposure(treatment, treatment_rule, ledger)
    in_no_arm = before & ~ledger.kept
    read = read_outcome(response, outcome_rule, inputs.categorical_outcome, ledger)
    ledger.counts["read_as"]["outcome"] = {response.name: read.read_as}
    ledger.drop_rows(read.unlisted, "whose outcome is under neither `event` nor `no_event`")
    outcome = read.values
    if outcome_rule.transform:
        outcome = transformed(response, outcome_rule, "outcome", ledger).numbers()
        ledger.counts["read_as"]["outcome"] = {response.name: f"number, {outcome_rule.transform}"}
    for role, values in (("treatment", exposure), ("outcome", outcome)):
        ledger.count("values_missing", role, (np.isnan(values) & ledger.kept).sum())
    _drop_or_refuse(np.isnan(exposure), treatment, "without a treatment", missing, ledger)
    if missing.outcome == "drop":
        _drop_or_refuse(np.isnan(outcome), response, "without an outcome", missing, ledger)
    times = _read_follow_up(inputs, read, missing, ledger) if inputs.time else None
    weights = read_weights(inputs.weights, ledger) if inputs.weights else None

    population = _remaining(None, inputs.has_ids, ledger)[0]
    _keep_measured(inputs, missing, ledger)
    subsample = None
    if inputs.subsample:  # cases before the origin drew controls too, so they are dropped only afterwards
        subsample = read_subsample(inputs, _members(population, exposure, levels, outcome, times), ledger)
        weights = subsample.inverse_chances if subsample else None
    else:
        left_out_on_purpose = in_no_arm | (weights is not None and weights == 0)
        check_losses(inputs, exposure, np.where(left_out_on_purpose, np.nan, outcome), weights, missing, ledger)
    if times and inputs.time:
        inside = keep_inside(times, outcome_rule, inputs.time, ledger)
        population = population[inside[population]]
    if isinstance(treatment_rule.cuts, str):
        ledger.counts["cuts"] = treatment_rule.cuts
        treatment_rule = with_cuts(treatment, treatment_rule, population if subsample else ledger.kept)
        exposure, levels = _exposure(treatment, treatment_rule, ledger)
    if inputs.matched:
        keep_informative(inputs.matched, _remaining(stacked, inputs.has_ids, ledger), exposure, outcome, ledger)

    rows = _remaining(stacked, inputs.has_ids, ledger)
    used, dose, follow_up = rows.ravel(), None, None
    arms, outcome = exposure[used], outcome[used]
    if levels is None:
        shift = shift_of(treatment, treatment_rule.shift, exposure[population if subsample else used], ledger)
        dose = Dose(exposure[used], shift)
        arms, levels = dosage.halves(dose, treatment)
        dosage.check_shift(dose, treatment, ledger)
    for copy in zip(arms.reshape(rows.shape), outcome.reshape(rows.shape), strict=True):
        check_arms(copy[0], levels, copy[1], treatment)
    if times:
        groups = {"the study": arms >= 0} if dose else {f"the arm {name!r}": arms == i for i, name in enumerate(levels)}
        follow_up = _checked_follow_up(inputs, times.take(used), groups, ledger)
        outcome = _events(follow_up)
    check_spread(outcome, response, "outcome")
    _note_unknown_outcomes(outcome[: rows.shape[1]], ledger)
    weights, subsample = None if weights is None else weights[used], subsample and subsample.take(used)
    return Selected(rows, arms.astype(np.int64), levels, outcome, weights, dose, follow_up, treatment_rule, subsample)
