"""The diagnostic tables of single columns, noise and leftover confounding, and those that only some questions have."""

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.fitted.fit import Fit
from mediencoder.inference.effects import critical_value, main_contrasts, main_rows, standard_errors, theta_names


def weak_columns(cohort: Cohort, fit: Fit, effects: pd.DataFrame) -> pd.DataFrame:
    """Per block, the single columns admitted, and the effect that the borderline ones carry, with its z.

    About as much again may lie in columns too faint to admit. `low` and `high` stretch the interval of the effect that
    this would move: the total for the covariates, and the indirect for mediators. With several arms, they span all.
    """
    split, rows = fit.splits[0], {}
    borderline = np.mean([each.borderline for each in fit.splits], axis=0)
    names = ["covariates", *(cohort.layers or ["mediators"])]
    for k, (name, columns, (carried, z)) in enumerate(zip(names, split.columns, borderline, strict=True)):
        moved, by = effects.iloc[0 if k else 2 :: 3], carried if k else -carried
        limits = moved["ci_low"].min() + min(by, 0), moved["ci_high"].max() + max(by, 0)
        rows[name] = (len(columns), carried, z, abs(carried) / max(moved["std_error"].min(), 1e-300), *limits)
    fields = ["admitted", "borderline_effect", "z", "in_std_errors", "low", "high"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="block"), fields)


def reliability(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    """Per block, the share of the scores' variance that is not noise, beside the effects without the correction."""
    effects = main_contrasts(cohort.levels) @ fit.pooled(lambda split: split.uncorrected).theta
    columns = {f"uncorrected_{name}": value for name, value in zip(main_rows(cohort.levels), effects, strict=True)}
    blocks = pd.Index(["covariates", *(cohort.layers or ["mediators"])], name="block")
    return pd.DataFrame({"reliability": fit.splits[0].reliability} | columns, blocks)


def residual_confounding(fit: Fit, effects: pd.DataFrame) -> pd.DataFrame:
    """Two signs of bias in the total effect that the estimator can't remove, each with its size."""
    unlearned, z, nonlinear = np.mean([splits[0].leftovers for splits in fit.imputations], axis=0)
    table = pd.DataFrame(
        {"size": [unlearned, nonlinear], "z": [z, np.nan]}, pd.Index(["unlearned", "nonlinear_noise"], name="sign")
    )
    return table.assign(in_std_errors=table["size"].abs() / max(effects["std_error"].iloc[2::3].min(), 1e-300))


def of(cohort: Cohort, fit: Fit, confidence: float) -> dict[str, pd.DataFrame]:
    """`dose_response`, `risk_curves`, `censoring` and `missing_information`, where the question has them."""
    tables, traces = {}, [split.traces for split in fit.splits]
    if cohort.dose:
        doses, estimates, errors = (np.array([t["dose_response"][key] for t in traces]) for key in _DOSE_RESPONSE)
        centre = estimates.mean(0)
        reach = critical_value(confidence, fit.estimates.dof) * np.sqrt(np.mean(errors**2, 0) + estimates.var(0))
        columns = {"estimate": centre, "ci_low": centre - reach, "ci_high": centre + reach}
        tables["dose_response"] = pd.DataFrame(columns, pd.Index(doses.mean(0), name="dose"))
    if cohort.follow_up:
        times = traces[0]["risk_curves"]["time"]
        own = [
            [np.interp(times, t["risk_curves"]["time"], row) for row in t["risk_curves"]["thetas"].T] for t in traces
        ]
        tables["risk_curves"] = pd.DataFrame(
            np.mean(own, axis=0).T, pd.Index(times, name="time"), theta_names(cohort.levels)
        ).drop(columns=["theta_01"] if cohort.dose else [])
        tables["censoring"] = _censoring(cohort, fit)
    if len(fit.imputations) > 1:
        names = main_rows(cohort.levels)
        effects = main_contrasts(cohort.levels)
        missing, whole = (standard_errors(effects, part) for part in (fit.missing, fit.estimates.covariance))
        fraction = np.square(missing / whole.clip(1e-300))
        tables["missing_information"] = pd.DataFrame({"fraction": fraction}, pd.Index(names, name="effect"))
    return tables


_DOSE_RESPONSE = ("dose", "estimate", "std_error")


def _censoring(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    """Per arm, quantiles of the subjects' chances of being followed to the horizon."""
    chances = np.asarray(fit.splits[0].uncensored)
    rows = [np.quantile(chances[cohort.treatment == arm], [0, 0.05, 0.5]) for arm in range(len(cohort.levels))]
    return pd.DataFrame(rows, pd.Index(list(cohort.levels), name="arm"), ["least", "q05", "median"])
