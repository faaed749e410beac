"""Tables that show whether the data can answer the question, and whether the fits did their job."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TypeVar

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.inference.effects import main_contrasts, main_rows, standard_errors
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import Predictions, Weights, pairs_of

CERTAIN_ODDS = 30
"""A subject's arm is nearly certain when the odds of it are this many times the sample's, or the inverse."""

Record = TypeVar("Record", Predictions, Weights)


def averaged(records: Sequence[Record]) -> Record:
    """The mean over splits, field by field."""
    kind = type(records[0])
    return kind(*(np.mean([getattr(record, field.name) for record in records], axis=0) for field in fields(kind)))


def _auc(score: np.ndarray, positive: np.ndarray) -> float:
    ranks, count = pd.Series(score).rank().to_numpy(), positive.sum()
    return (ranks[positive].mean() - (count + 1) / 2) / (len(score) - count)


def overlap(cohort: Cohort, splits: Sequence[Predictions], clip: float) -> pd.DataFrame:
    """How well covariates, and then mediators too, tell each arm from the reference."""
    rows, size = {}, np.bincount(cohort.treatment, cohort.row_weights)
    for given, field in (("covariates", "propensity"), ("covariates and mediators", "mediator_propensity")):
        chances = np.array([getattr(split, field) for split in splits], float)
        for arm in range(1, len(cohort.levels)):
            both = np.isin(cohort.treatment, (0, arm))
            pair = chances[:, both][:, :, [0, arm]]
            # With several arms, clipped chances are scaled to sum to 1 again and land a little off the limit.
            clipped = pair.min(2) <= clip * 1.001
            mean = np.maximum(pair.mean(0), 1e-12)
            log_odds = np.log(mean[:, 1] / mean[:, 0]) - np.log(size[arm] / size[0])
            rows[given, cohort.levels[arm]] = {
                "auc": _auc(log_odds, cohort.treatment[both] == arm),
                "share_clipped": clipped.mean(),
                "share_certain": np.mean(clipped | (np.abs(log_odds) > np.log(CERTAIN_ODDS))),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["given", "arm"])


def propensities(cohort: Cohort, predictions: Predictions) -> pd.DataFrame:
    """Quantiles, among each arm's subjects, of the chance of each arm other than the reference."""
    given = {"covariates": predictions.propensity, "covariates and mediators": predictions.mediator_propensity}
    rows = {
        (name, cohort.levels[of], level): np.quantile(chances[cohort.treatment == among, of], [0, 0.05, 0.5, 0.95, 1])
        for name, chances in given.items()
        for of in range(1, len(cohort.levels))
        for among, level in enumerate(cohort.levels)
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["given", "chance_of", "among"])
    return pd.DataFrame(list(rows.values()), index, ["least", "q05", "median", "q95", "most"])


def _effective_size(weights: np.ndarray) -> float:
    return weights.sum() ** 2 / (weights @ weights)


def weight_sizes(cohort: Cohort, splits: Sequence[Weights]) -> pd.DataFrame:
    """For the weights of each θ(arm, mediators_as): Kish's effective sample size, and the largest subject's share."""
    rows = {}
    for k, (a, b) in enumerate(pairs_of(len(cohort.levels))):
        each = [split.cross[:, k] * cohort.row_weights for split in splits]
        rows[cohort.levels[a], cohort.levels[b]] = {
            "subjects": int(np.sum((cohort.treatment == a) & cohort.observed)),
            "effective_size": np.mean([_effective_size(weights) for weights in each]),
            "largest_share": np.mean([weights.max() / weights.sum() for weights in each]),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "mediators_as"])


def balance(cohort: Cohort, weights: Weights, covariates: pd.DataFrame, mediators: pd.DataFrame) -> pd.DataFrame:
    """Each arm's mean less the reference's, in standard deviations, before and after weighting.

    Covariates are compared under the arm weights, and mediators under the cross-world weights.
    """
    sampling, pairs, tables = cohort.row_weights, pairs_of(len(cohort.levels)), {}

    def gap(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.average(values, 0, first * sampling) - np.average(values, 0, second * sampling)

    for block, features in (("covariates", covariates), ("mediators", mediators)):
        values = features.to_numpy(float)
        values = values / np.where(values.std(0) > 0, values.std(0), np.inf)
        for arm in range(1, len(cohort.levels)):
            used = weights.arm[:, arm] if block == "covariates" else weights.cross[:, pairs.index((arm, 0))]
            if values.size:
                before = gap(values, cohort.treatment == arm, cohort.treatment == 0)
                columns = {"before": before, "after": gap(values, used, weights.arm[:, 0])}
                tables[block, cohort.levels[arm]] = pd.DataFrame(columns, features.columns)
    return pd.concat(tables, names=["block", "arm", "feature"])


def _held_out_skill(cohort: Cohort, predictions: Predictions) -> dict[tuple[str, str], float]:
    def skill(target: np.ndarray, predicted: np.ndarray, rows: np.ndarray) -> float:
        target, weights = target[rows].astype(float), cohort.row_weights[rows]
        constant = weights @ (target - np.average(target, weights=weights)) ** 2
        return 1 - weights @ (target - predicted[rows]) ** 2 / constant if np.ptp(target) > 0 else 0.0

    result, everyone = {}, np.ones(cohort.n, bool)
    for arm, level in list(enumerate(cohort.levels))[1:]:
        inside = cohort.treatment == arm
        result["treatment given covariates", level] = skill(inside, predictions.propensity[:, arm], everyone)
        result["treatment given mediators too", level] = skill(
            inside, predictions.mediator_propensity[:, arm], everyone
        )
    plain, given_mediators = cohort.outcome - predictions.residuals.T
    for k, (a, b) in enumerate(pairs_of(len(cohort.levels))):
        level, known = cohort.levels[a], (cohort.treatment == a) & cohort.observed
        if a == b:
            result["outcome given covariates", level] = skill(cohort.outcome, plain, known)
            result["outcome given mediators too", level] = skill(cohort.outcome, given_mediators, known)
        elif not cohort.dose:
            name = f"{level}, mediators as {cohort.levels[b]}"
            nested = skill(predictions.outcome[:, a], predictions.nested[:, k], cohort.treatment == b)
            result["predicted outcome given covariates", name] = nested
    if not cohort.observed.all():
        result["outcome observed", "all"] = skill(cohort.observed, predictions.response, everyone)
    return result


def nuisance_fit(cohort: Cohort, splits: Sequence[Predictions]) -> pd.DataFrame:
    """Each nuisance function's held-out R² against a constant: 0 is no better, and below 0 is worse."""
    skills = pd.concat([pd.Series(_held_out_skill(cohort, split)) for split in splits], axis=1)
    return skills.mean(axis=1).to_frame("r2").rename_axis(["function", "arm"]).sort_index()


def seed_spread(seeding: np.ndarray, estimates: Estimates, levels: Sequence[str]) -> pd.DataFrame:
    """How far another seed would move each main effect, as a standard deviation and in standard errors."""
    names = main_rows(levels)
    coefficients = main_contrasts(levels)
    spread, error = (standard_errors(coefficients, part) for part in (seeding, estimates.covariance))
    columns = {"seed_sd": spread, "in_std_errors": spread / np.where(error > 0, error, np.inf)}
    return pd.DataFrame(columns, pd.Index(names, name="effect"))


def influential(cohort: Cohort, scores: np.ndarray, estimates: Estimates, count: int = 10) -> pd.DataFrame:
    """The subjects who pull hardest on a main effect, with each pull in standard errors."""
    names, share = main_rows(cohort.levels), cohort.row_weights / cohort.row_weights.sum()
    coefficients = main_contrasts(cohort.levels)
    effects, error = scores @ coefficients.T, standard_errors(coefficients, estimates.covariance)
    pulls = (share / (1 - share))[:, None] * (effects - share @ effects) / np.where(error > 0, error, np.inf)
    top = np.argsort(-np.abs(pulls).max(1), kind="stable")[:count]
    table = pd.DataFrame(pulls[top], pd.Index(cohort.ids[top].astype(str), name="id"), names)
    table.insert(0, "arm", np.array(cohort.levels)[cohort.treatment[top]])
    return table
