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
from mediencoder.fit import Fit
from mediencoder.inference.effects import MAIN, as_risks, effects_table, main_rows, row_name
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.ratios import ratio_table
from mediencoder.inference.subgroups import subgroup_tables
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.simulated import Simulated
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
        cohort = naive.overlooking(simulated.cohort, method.ignore)
        started = time.thread_time()
        if "arms" in method.ignore and len(cohort.levels) > 2:
            record = _arm_by_arm(simulated, cohort, fit, config)
        else:
            record = _scored(simulated, cohort, fit(cohort), spec, settings, method, config)
    except Exception as error:  # whatever a method raises is a finding of the study
        record = {"error": _FOLDERS.sub("", f"{type(error).__name__}: {error}")[:300]}
    return {"seconds": round(time.thread_time() - started, 2), **record}


def _scored(
    simulated: Simulated,
    cohort: Cohort,
    fit: Fit,
    spec: Simulate,
    settings: Settings,
    method: Method,
    config: StudyConfig,
) -> Record:
    levels, answers = cohort.levels, (simulated.theta, simulated.oracle_theta)
    table = _effects(cohort, fit, config.confidence)
    record: Record = {"effects": _rows(table, _names(config.effects, levels), answers, levels)}
    main = _names([effect for effect in config.effects if effect in MAIN], levels)
    if len(levels) > 2:
        record["simultaneous"] = _hold_together(table["simultaneous_low"], table["simultaneous_high"], simulated)
    for scale, transform in _SCALES.get(spec.outcome_kind, {}).items():
        ratios = ratio_table(_estimates(cohort, fit), levels, config.confidence, scale)
        with np.errstate(invalid="ignore", divide="ignore"):  # the oracle's θ of a rare outcome can leave (0, 1)
            logs = ratios.assign(**{name: np.log(ratios[name]) for name in ("estimate", "ci_low", "ci_high")})
            transformed = transform(answers[0]), transform(answers[1])
        rows = _rows(naive.symmetric(logs) if "log_scale" in method.ignore else logs, main, transformed, levels)
        record["effects"] |= {f"{name}:log_{scale}": values for name, values in rows.items()}
    if simulated.subgroups:
        within = subgroup_tables(cohort, [split.scored for split in fit.splits], config.confidence)[0]
        for label, own in simulated.subgroups.items():
            rows = _rows(table if "subgroups" in method.ignore else within.loc["sex"].loc[label], main, own, levels)
            record["effects"] |= {f"{name}:{label}": values for name, values in rows.items()}
    if config.screen is not None and simulated.active is not None:
        from mediencoder.results.build import build_result

        q_values = build_result(cohort, settings.model_dump(mode="json"), fit).mediators["q_value"]
        named = set(q_values.index[q_values <= config.screen])
        record["screen"] = {
            "named": len(named),
            "false": len(named - simulated.active),
            "active": len(simulated.active),
        }
    return record


def _estimates(cohort: Cohort, fit: Fit) -> Estimates:
    """The θ as a Result reports them."""
    return as_risks(fit.estimates, cohort.n) if cohort.binary_outcome else fit.estimates


def _effects(cohort: Cohort, fit: Fit, confidence: float) -> pd.DataFrame:
    return effects_table(_estimates(cohort, fit), cohort.levels, confidence, cohort.binary_outcome)


def _arm_by_arm(simulated: Simulated, cohort: Cohort, fit: Callable[[Cohort], Fit], config: StudyConfig) -> Record:
    """Each arm against the reference on their own subjects, with plain intervals."""
    levels, tables = cohort.levels, []
    for arm in range(1, len(levels)):
        pair = naive.two_arms(cohort, arm)
        own = _effects(pair, fit(pair), config.confidence)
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


def _rows(table: pd.DataFrame, names: list[str], answers: tuple[np.ndarray, ...], levels: tuple[str, ...]) -> Record:
    """Each named row's `EFFECT_FIELDS`, from `table` and from the true and the oracle's θ in `answers`."""
    truth, oracle = (effects_of(theta, levels) for theta in answers)
    rows = {}
    for name in names:
        found = table.loc[name, list(EFFECT_FIELDS[:4])].to_numpy(float)
        if not np.isfinite(found[0]) or np.isnan(found).any():
            raise FitError(f"{name} has no finite estimate or no interval")
        values = (*found, truth[name], oracle[name])
        rows[name] = [float(f"{value:.5g}") if math.isfinite(value) else None for value in values]
    return rows
