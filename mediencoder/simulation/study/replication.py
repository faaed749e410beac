"""One method on one simulated data set, set beside the truth and the oracle."""

import math
import re
import time
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import logit

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import check_splittable
from mediencoder.config.settings import Settings
from mediencoder.config.simulate import Simulate
from mediencoder.config.study import StudyConfig
from mediencoder.errors import FitError
from mediencoder.findings.appraisal import appraise
from mediencoder.fitted.fit import Fit
from mediencoder.inference.effects import MAIN, as_risks, effects_table, main_rows, row_name
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.ratios import ratio_table
from mediencoder.inference.subgroups import subgroup_tables
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.simulated import DOSE_EFFECTS, Answers, Simulated
from mediencoder.simulation.source import Source
from mediencoder.simulation.study import naive
from mediencoder.simulation.study.journal import EFFECT_FIELDS, Record
from mediencoder.simulation.study.plan import Method
from mediencoder.simulation.truth import effects_of

# A log ratio is the difference of its two θ after this transform.
_SCALES: dict[str, dict[str, Callable[[np.ndarray], np.ndarray]]] = {
    "binary": {"risk_ratio": np.log, "odds_ratio": logit},
    "count": {"mean_ratio": np.log},
}
_FOLDERS = re.compile(r"(?<![\w.])(?:[A-Za-z]:)?(?:[/\\][\w.@+-]+)+[/\\]")


def replicate(spec: Simulate, source: Source | None, method: Method, seed: int, config: StudyConfig) -> Record:
    """The journal's record of one fit: its scored effects, or the error that ended it, and its CPU seconds."""
    from mediencoder import pipeline

    def fit(cohort: Cohort) -> Fit:
        check_splittable(cohort, settings)
        return pipeline.run(cohort, settings)

    settings = method.settings.model_copy(update={"seed": seed})
    started = time.thread_time()
    try:
        simulated = simulate(spec, seed, settings.missing, source)
        cohort = _in_varying_sets(naive.overlooking(simulated.cohort, method.ignore))
        started = time.thread_time()
        if "arms" in method.ignore and len(cohort.levels) > 2:
            record = _arm_by_arm(simulated, cohort, fit, config)
        else:
            fitted = fit(cohort)
            record = _scored(simulated, cohort, fitted, spec, method, config)
            if simulated.restricted_mean:
                record["effects"] |= _restricted_mean(simulated, cohort, fitted, fit, config)
            if config.screen is not None and simulated.active is not None:
                record["screen"] = _screened(simulated.active, cohort, fitted, settings, config.screen)
    except Exception as error:  # whatever a method raises is a finding of the study
        record = {"error": _FOLDERS.sub("", f"{type(error).__name__}: {error}")[:300]}
    return {"seconds": round(time.thread_time() - started, 2), **record}


def _in_varying_sets(cohort: Cohort) -> Cohort:
    """Without the matched sets that have one exposure, which are left out when a user's data are read."""
    if cohort.matched is None:
        return cohort
    exposure = pd.Series(cohort.dose.values if cohort.dose else cohort.treatment)
    return cohort.take(np.flatnonzero(exposure.groupby(cohort.matched).transform("nunique") > 1))


def _scored(
    simulated: Simulated, cohort: Cohort, fit: Fit, spec: Simulate, method: Method, config: StudyConfig
) -> Record:
    levels, answers, whole = cohort.levels, (simulated.theta, simulated.oracle_theta), simulated.cohort
    table = _table(fit.estimates, cohort, whole, config.confidence)
    asked = [effect for effect in config.effects if not whole.dose or effect in DOSE_EFFECTS] or MAIN
    record: Record = {"effects": _rows(table, _names(asked, levels), answers, levels)}
    main = _names([effect for effect in asked if effect in MAIN], levels)
    if len(levels) > 2:
        record["simultaneous"] = _hold_together(table["simultaneous_low"], table["simultaneous_high"], simulated)
    scales = {} if whole.dose else _SCALES.get("binary" if whole.follow_up else spec.outcome_kind, {})
    for scale, transform in scales.items():
        estimates = as_risks(fit.estimates, cohort.n) if cohort.binary_outcome else fit.estimates
        ratios = ratio_table(estimates, levels, config.confidence, scale)
        with np.errstate(invalid="ignore", divide="ignore"):  # the oracle's θ of a rare outcome can leave (0, 1)
            logs = ratios.assign(**{name: np.log(ratios[name]) for name in ("estimate", "ci_low", "ci_high")})
            transformed = transform(answers[0]), transform(answers[1])
        logs = naive.symmetric(logs) if "log_scale" in method.ignore else logs
        record["effects"] |= _rows(logs, main, transformed, levels, f":log_{scale}")
    if simulated.subgroups:
        within = subgroup_tables(
            fit.cohorts, [[s.scored for s in each] for each in fit.imputations], config.confidence
        )[0]
        for label, own in simulated.subgroups.items():
            found = table if "subgroups" in method.ignore else within.loc["sex"].loc[label]
            record["effects"] |= _rows(found, main, own, levels, f":{label}")
    for name, own in simulated.layers.items():
        found = _table(fit.layers[name], cohort, whole, config.confidence, risks=False)
        record["effects"] |= _rows(found, ["indirect"], own, levels, f":{name}")
    notices = appraise(cohort, method.settings.model_dump(mode="json"), fit).warnings
    record["warnings"] = sorted({notice.code for notice in (*notices, *cohort.notices)})
    return record


def _restricted_mean(
    simulated: Simulated, cohort: Cohort, fitted: Fit, fit: Callable[[Cohort], Fit], config: StudyConfig
) -> Record:
    whole = simulated.cohort
    assert whole.follow_up
    assert simulated.restricted_mean
    if cohort.follow_up:
        estimates = fitted.restricted_mean
    else:
        estimates = fit(naive.with_time_as_outcome(cohort, whole.follow_up)).estimates
    table = _table(estimates, cohort, whole, config.confidence, risks=False)
    main = [effect for effect in config.effects if effect in MAIN]
    return _rows(table, main, simulated.restricted_mean, cohort.levels, ":restricted_mean")


def _screened(active: frozenset[str], cohort: Cohort, fit: Fit, settings: Settings, rate: float) -> Record:
    from mediencoder.findings.build import build_result

    q_values = build_result(cohort, settings.model_dump(mode="json"), fit).mediators["q_value"]
    named = set(q_values.index[q_values <= rate])
    return {"named": len(named), "false": len(named - active), "active": len(active)}


def _table(estimates: Estimates, cohort: Cohort, whole: Cohort, confidence: float, risks: bool = True) -> pd.DataFrame:
    """The effects as a Result reports them. `cohort` was fitted, and is what the method kept of `whole`."""
    risks = risks and cohort.binary_outcome and not whole.dose
    table = effects_table(as_risks(estimates, cohort.n) if risks else estimates, cohort.levels, confidence, risks)
    return naive.per_dose(table, whole) if whole.dose and not cohort.dose else table


def _arm_by_arm(simulated: Simulated, cohort: Cohort, fit: Callable[[Cohort], Fit], config: StudyConfig) -> Record:
    """Each arm against the reference on their own subjects, with plain intervals."""
    levels, tables = cohort.levels, []
    for arm in range(1, len(levels)):
        pair = naive.two_arms(cohort, arm)
        own = _table(fit(pair).estimates, pair, pair, config.confidence)
        tables.append(own.rename({name: row_name(name, levels, arm) for name in own.index if name != "theta_00"}))
    table = pd.concat(tables)
    table = table[~table.index.duplicated()]
    return {
        "effects": _rows(table, _names(config.effects, levels), (simulated.theta, simulated.oracle_theta), levels),
        "simultaneous": _hold_together(table["ci_low"], table["ci_high"], simulated),
    }


def _names(effects: Sequence[str], levels: tuple[str, ...]) -> list[str]:
    arms = range(1, len(levels))
    return list(
        dict.fromkeys(name if name == "theta_00" else row_name(name, levels, a) for a in arms for name in effects)
    )


def _hold_together(low: pd.Series, high: pd.Series, simulated: Simulated) -> bool:
    truth = simulated.truth
    return all(low[name] <= truth[name] <= high[name] for name in main_rows(simulated.cohort.levels))


def _rows(
    table: pd.DataFrame, names: Sequence[str], answers: Answers, levels: tuple[str, ...], suffix: str = ""
) -> Record:
    """Each named row's `EFFECT_FIELDS`, from `table` and from the true and the oracle's θ in `answers`."""
    truth, oracle = (effects_of(theta, levels) for theta in answers)
    rows = {}
    for name in names:
        found = table.loc[name, list(EFFECT_FIELDS[:4])].to_numpy(float)
        if not np.isfinite(found[0]) or np.isnan(found).any():
            raise FitError(f"{name}{suffix} has no finite estimate or no interval")
        values = (*found, truth[name], oracle[name])
        rows[name + suffix] = [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]
    return rows
