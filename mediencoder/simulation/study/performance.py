"""From a journal's fits to bias, error and coverage, each with its Monte Carlo error."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mediencoder.inference.effects import MAIN
from mediencoder.simulation.study.journal import EFFECT_FIELDS, Journal, Record
from mediencoder.simulation.study.plan import Plan

KEYS = ["design", "p", "q", "n", "method"]
COLUMNS = [
    *KEYS,
    *("effect", "replications", "failures", "bias", "sd", "rmse", "oracle_rmse", "ci_length", "coverage", "seconds"),
    *("coverage_across_replications", "mean_std_error", "rmse_ratio", "power", "mean_truth"),
    *("bias_mcse", "sd_mcse", "rmse_mcse", "oracle_rmse_mcse", "ci_length_mcse", "coverage_mcse", "power_mcse"),
    "covers_or_warns",
]


_EXCUSE = "weak_mediators"
"""The warning that says that the intervals may miss."""


@dataclass(frozen=True)
class Summary:
    """A study's tables."""

    estimates: pd.DataFrame
    """A row for each finished fit and effect."""
    table: pd.DataFrame
    """A row for each cell, method and effect."""
    pooled: pd.DataFrame
    """Each method's coverage of the indirect, direct and total effects over all its cells."""
    screen: pd.DataFrame
    """The mediator screen in each cell and method; empty unless it was scored."""
    failures: pd.DataFrame
    """A row for each failed fit."""
    warnings: pd.DataFrame
    """For each cell, method and warning that it raised, the share of finished fits that did."""
    fits: int
    """Fits in the journal, of those that the plan asks for."""
    version: str
    """Of the package that made the fits."""


def summarise(plan: Plan, journal: Journal) -> Summary:
    """The tables of those fits in `journal` that `plan` asks for, in the plan's order."""
    groups: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for unit in plan.units():
        if unit in journal.fits:
            groups[unit[:2]].append(journal.fits[unit])
    estimates, table, screen, failures, warnings = [], [], [], [], []
    for cell, method in ((key, name) for key, each in plan.cells.items() for name in each.methods):
        if not (fits := groups[cell, method]):
            continue
        keys = {key: journal.cells[cell][key] for key in KEYS[:-1]} | {"method": method}
        finished = [fit for fit in fits if "error" not in fit]
        counts = {"replications": len(fits), "failures": len(fits) - len(finished)}
        shared = keys | counts | {"seconds": np.mean([fit["seconds"] for fit in finished or fits])}
        frame = pd.DataFrame(list(_rows(finished)), columns=["replication", "effect", *EFFECT_FIELDS, "warned"])
        if finished:
            frame = _judged(frame)
            estimates.append(frame.assign(**keys))
        for effect, rows in frame.groupby("effect", sort=False):
            table.append(shared | {"effect": effect} | _performance(rows, plan.config.confidence))
        if not finished:
            table += [shared | {"effect": effect} for effect in plan.config.effects]
        if together := [fit["simultaneous"] for fit in finished if "simultaneous" in fit]:
            table.append(shared | {"effect": "simultaneous"} | _mean("coverage", np.array(together)))
        if screens := [fit["screen"] for fit in finished if "screen" in fit]:
            screen.append(keys | counts | _screen(pd.DataFrame(screens)))
        raised = Counter(code for fit in finished for code in fit.get("warnings", ()))
        warnings += [keys | {"warning": code, "share": raised[code] / len(finished)} for code in sorted(raised)]
        failures += [keys | {name: fit[name] for name in ("replication", "error")} for fit in fits if "error" in fit]
    tidy = pd.concat(estimates, ignore_index=True) if estimates else pd.DataFrame(columns=[*KEYS, "effect", "covered"])
    return Summary(
        tidy,
        pd.DataFrame(table, columns=COLUMNS),
        _pooled(tidy),
        pd.DataFrame(screen),
        pd.DataFrame(failures, columns=[*KEYS, "replication", "error"]),
        pd.DataFrame(warnings, columns=[*KEYS, "warning", "share"]),
        sum(map(len, groups.values())),
        journal.version,
    )


def _rows(fits: list[Record]) -> Iterator[list]:
    for fit in fits:
        warned = float(_EXCUSE in fit["warnings"]) if "warnings" in fit else np.nan
        yield from ([fit["replication"], effect, *values, warned] for effect, values in fit["effects"].items())


def _judged(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.astype(dict.fromkeys(EFFECT_FIELDS, float)).fillna({"ci_low": -np.inf, "ci_high": np.inf})
    covered = (frame["ci_low"] <= frame["truth"]) & (frame["truth"] <= frame["ci_high"])
    return frame.assign(error=frame["estimate"] - frame["truth"], covered=covered)


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    if not len(values):
        return {name: np.nan, f"{name}_mcse": np.nan}
    usable = len(values) > 1 and np.isfinite(values).all()
    return {name: values.mean(), f"{name}_mcse": values.std(ddof=1) / np.sqrt(len(values)) if usable else np.nan}


def _root_mean_square(name: str, errors: np.ndarray) -> dict[str, float]:
    square, error = _mean(name, errors**2).values()
    return {name: np.sqrt(square), f"{name}_mcse": error / (2 * np.sqrt(square)) if square else 0.0}


def _performance(rows: pd.DataFrame, confidence: float) -> dict[str, float]:
    # Errors, not estimates: where the mechanism is drawn afresh, the truth moves too.
    errors, low, high = (rows[name].to_numpy() for name in ("error", "ci_low", "ci_high"))
    values = {
        **_mean("bias", errors),
        **_root_mean_square("rmse", errors),
        **_root_mean_square("oracle_rmse", (rows["oracle"] - rows["truth"]).dropna().to_numpy()),
        **_mean("ci_length", high - low),
        **_mean("coverage", rows["covered"].to_numpy()),
        **_mean("power", (low > 0) | (high < 0)),
        "covers_or_warns": np.maximum(rows["covered"].to_numpy(), rows["warned"].to_numpy()).mean(),
        "mean_std_error": rows["std_error"].to_numpy().mean(),
        "mean_truth": rows["truth"].to_numpy().mean(),
    }
    values["rmse_ratio"] = values["rmse"] / values["oracle_rmse"] if values["oracle_rmse"] else np.nan
    if len(errors) > 1:
        values["sd"] = errors.std(ddof=1)
        values["sd_mcse"] = values["sd"] / np.sqrt(2 * (len(errors) - 1))
        values["coverage_across_replications"] = np.mean(np.abs(errors) <= ndtri((1 + confidence) / 2) * values["sd"])
    return values


def _screen(counts: pd.DataFrame) -> dict[str, float]:
    named, false, active = (counts[name].to_numpy(float) for name in ("named", "false", "active"))
    power = np.divide(named - false, active, out=np.full(len(active), np.nan), where=active > 0)
    return {
        "named": named.mean(),
        **_mean("false_discovery_rate", false / np.maximum(named, 1)),
        **_mean("power", power),
    }


def _pooled(estimates: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for method, own in estimates[estimates["effect"].isin(MAIN)].groupby("method", sort=False):
        for effect, group in [*own.groupby("effect", sort=False), ("all", own)]:
            # The effects of one data set are dependent, so data sets are the unit of the Monte Carlo error.
            shares = group.groupby([*KEYS, "replication"])["covered"].mean().to_numpy(float)
            rows.append({"method": method, "effect": effect, "fits": len(shares), **_mean("coverage", shares)})
    return pd.DataFrame(rows)
