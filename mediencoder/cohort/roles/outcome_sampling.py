"""Noticing that who is in the analysis depends on the outcome."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from mediencoder.cohort.cohort import EVENT, Cohort
from mediencoder.cohort.guards.clues import is_named, values_of
from mediencoder.cohort.ledger import Ledger
from mediencoder.cohort.roles.assigned import Roles
from mediencoder.cohort.roles.design import named
from mediencoder.cohort.roles.subsampling import assayed, known_covariates
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError, Notice

CLEAR, MATERIAL = 3.5, 0.5
"""The z of the link with the outcome, and the standard errors by which it must move the outcome's mean."""


def _cure(inputs: Roles, binary: bool) -> str:
    """How to weight for sampling by the outcome."""
    by_hand = "give each analysed subject's inverse chance of being included under `weights`"
    if not binary:
        return f"If they were chosen by design, {by_hand}."
    nested = ", or `subsample: nested_case_control` if controls were drawn for each case" if inputs.time else ""
    return (
        f"If cases were assayed by design, keep the whole cohort in the table and set `subsample: case_cohort`{nested} "
        f'(in Python, `subsample="case_cohort"`, with NaN for mediators that weren\'t measured). Otherwise {by_hand}.'
    )


def _tracks_outcome(lost: np.ndarray, outcome: np.ndarray, given: np.ndarray, weights: np.ndarray | None) -> bool:
    """Whether being `lost` depends on the outcome beyond the regressors `given`, and no weights make up for it."""
    if min(lost.sum(), (~lost).sum()) < 5 or not (spread := outcome.std()):
        return False
    design, both = np.column_stack([np.ones(len(lost)), given]), np.column_stack([lost, outcome])
    left = both - design @ np.linalg.lstsq(design, both, rcond=None)[0]
    # The larger of the two variances, as the robust one is too small where few are lost and events are rare.
    variance = max(np.square(left.prod(1)).sum(), np.square(left).sum(0).prod() / len(lost))
    if abs(left.prod(1).sum()) <= CLEAR * np.sqrt(variance):
        return False
    if weights is None:
        return bool(abs(left[~lost, 1].mean()) > MATERIAL * spread / np.sqrt((~lost).sum()))
    share = weights[~lost] / weights[~lost].sum()
    means = [outcome.mean(), *([np.average(outcome, weights=weights)] if np.isfinite(weights).all() else [])]
    error = np.linalg.norm(share * (outcome[~lost] - share @ outcome[~lost]))
    return all(abs(share @ outcome[~lost] - mean) > 2 * error for mean in means)


def check_losses(
    inputs: Roles,
    exposure: np.ndarray,
    outcome: np.ndarray,
    weights: np.ndarray | None,
    missing: Missing,
    ledger: Ledger,
) -> None:
    """Warn if being dropped, or having no mediator at all, depends on the outcome. The arrays cover every row."""
    if inputs.prevalence or inputs.imputations:
        return
    blank, rows = ledger.kept & ~assayed(inputs), np.flatnonzero(~np.isnan(outcome))
    lost, binary = (~ledger.kept | blank)[rows], bool(np.isin(outcome[rows], (0, 1)).all())
    if not lost.any() or lost.all():
        return
    # Who lacks a treatment is compared with everyone else, so it takes the mean.
    own = np.nan_to_num(exposure[rows] - np.nanmean(exposure[rows]))
    given = np.column_stack([own, known_covariates(inputs, rows)[:, : len(rows) // 10]])
    if not _tracks_outcome(lost, outcome[rows], given, None if weights is None else weights[rows]):
        return
    theirs, ours = (outcome[rows][each].mean() for each in (lost, ~lost))
    means = (
        f"{theirs:.1%} of them are cases, against {ours:.1%}"
        if binary
        else f"their mean is {theirs:.3g}, against {ours:.3g}"
    )
    fault = (
        f"Whether a subject was assayed and kept depends on the outcome, {inputs.outcome[0].where}. {lost.sum():,} of "
        f"{len(rows):,} rows were dropped or have no mediators, and {means} in the rest."
    )
    if blank.sum() > missing.max_share * ledger.kept.sum():
        raise InputError(f"{fault} That is too many to impute. {_cure(inputs, binary)}")
    ledger.warn("sampled_by_outcome", f"{fault} The effects may then not be the cohort's. {_cure(inputs, binary)}")


def sampled_cases(cohort: Cohort, inputs: Roles) -> Iterator[Notice]:
    """A table of sampled subjects alone: each cluster holds one case, or all outside a subcohort are cases."""
    if inputs.weights or inputs.prevalence or inputs.subsample or not cohort.binary_outcome:
        return
    cases = cohort.follow_up.status == EVENT if cohort.follow_up else cohort.outcome == 1
    design = "nested_case_control" if cohort.follow_up else "case_cohort"
    effect = "The risks are then the sample's, which are far too high, and so are their differences."
    if inputs.clusters and cohort.clusters is not None:
        sizes, own = np.bincount(cohort.clusters), np.bincount(cohort.clusters, cases)
        sizes, own, risk = sizes[sizes > 1], own[sizes > 1], cases.mean()
        one, chance = int((own == 1).sum()), np.mean(sizes * risk * (1 - risk) ** (sizes - 1)) if len(sizes) else 1.0
        # A control in a nested study may become a case later, so a few sets hold two.
        if (
            one >= 0.7 * len(sizes)
            and (own > 0).sum() >= 0.9 * len(sizes) > 0
            and bdtrc(one - 1, len(sizes), chance) < 1e-3
        ):
            prevalence = "" if cohort.follow_up else "Set `prevalence` to the population's share of cases. Or "
            yield Notice(
                "sampled_by_outcome",
                f"{one:,} of the {len(sizes):,} clusters in {named(inputs.clusters)} hold exactly one case, as the "
                f"sets of a matched case–control study do. {effect} {prevalence}{'give' if prevalence else 'Give'} the "
                f"whole cohort's table without `clusters`, with `subsample: {design}` and the columns that were "
                "matched on under `strata`.",
            )
    if (
        cohort.flow and cohort.flow[0][1] > 1.2 * cohort.n
    ):  # then the table held the others too, and `check_losses` has compared them
        return
    for column in (each for each in inputs.beside if is_named(each, r"(.* )?sub ?co(hort|h)?( .*)?")):
        if (outside := values_of(column) == 0).sum() >= 10 and cases[outside].mean() > 0.95:
            yield Notice(
                "sampled_by_outcome",
                f"Those outside the subcohort of {column.where} are cases, as in a case–cohort study. {effect} "
                + _cure(inputs, binary=True),
            )
