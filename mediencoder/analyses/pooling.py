"""Pooling cohorts from their results alone."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.analyses import outputs
from mediencoder.analyses.grid_table import q_values
from mediencoder.analyses.meta_analysis import combine, inverse_variances
from mediencoder.analyses.poolable import Runs, check_poolable
from mediencoder.errors import InputError
from mediencoder.findings.csv_tables import write_table
from mediencoder.findings.findings import Findings
from mediencoder.findings.store import read_findings
from mediencoder.inference.effects import COLUMNS, contrasts, critical_value, fieller, main_rows, row_name
from mediencoder.runs.signature import signature_of
from mediencoder.wording.phrases import some

POOL_RECORD = "pool.json"
Run = str | os.PathLike[str] | Findings
_TABLES = ("effects", "cohorts", "risk_ratios", "layers", "groups", "mediators", "replication")


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """Several cohorts' results, combined. `print` it for a summary.

    Attributes
    ----------
    effects
        A row per effect, as in a run. `estimate`, `std_error`, `ci_low`, `ci_high` and `p_value` are those of the
        common-effect model, and the columns that start with `random_` those of the random-effects model. `i_squared`
        (from 0 to 1), `tau_squared`, `cochran_q` and `heterogeneity_p` say how far the `cohorts` disagree.
    cohorts
        Each cohort's own indirect, direct and total effects, with its `n` and its `weight`.
    risk_ratios
        For a binary outcome, the effects pooled as log ratios. Estimates and limits are ratios. Else None.
    layers, groups, mediators
        The same columns for each, matched by name, with a `q_value`. None where the runs have no such estimates.
    replication
        The mediators that the first run names, pooled over the other runs alone. None if it names none.
    notes
        What to bear in mind.
    """

    effects: pd.DataFrame
    cohorts: pd.DataFrame
    risk_ratios: pd.DataFrame | None
    layers: pd.DataFrame | None
    groups: pd.DataFrame | None
    mediators: pd.DataFrame | None
    replication: pd.DataFrame | None
    notes: list[str]
    _about: dict[str, Any]
    """The first run's, which names the question."""
    _confidence: float
    _parts: dict[str, pd.DataFrame]
    """Each cohort's rows of the groups and mediators that come first, by table."""

    def __repr__(self) -> str:
        from mediencoder.analyses.pool_page import summary

        return summary(self)


def _names(runs: Sequence[Run]) -> list[str]:
    """As few of each folder's last parts as tell the runs apart."""
    paths = [
        (f"cohort {k}",) if isinstance(run, Findings) else Path(run).expanduser().resolve().parts
        for k, run in enumerate(runs, 1)
    ]
    if twice := [Path(*parts) for k, parts in enumerate(paths) if parts in paths[:k]]:
        raise InputError(f"{twice[0]} is named twice. The same subjects can't be pooled twice: name each run once.")
    depth = 1
    while len({parts[-depth:] for parts in paths}) < len(paths):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in paths]


def _opened(run: Run) -> Findings:
    if isinstance(run, Findings):
        return run
    if (Path(run).expanduser() / "analyses.json").exists():
        raise InputError(
            f"{run} holds a grid of analyses. Name the run folders to pool, which are in its runs/ folder."
        )
    return read_findings(Path(run).expanduser())


def _in_first_terms(table: pd.DataFrame, result: Findings, first: Findings) -> pd.DataFrame:
    """The table with each arm under the name that the first run gives it."""
    names = {f"[{own}]": f"[{name}]" for own, name in zip(result.about["levels"], first.about["levels"], strict=True)}

    def renamed(text: Any) -> Any:
        return next((text.removesuffix(own) + name for own, name in names.items() if str(text).endswith(own)), text)

    return table if all(own == name for own, name in names.items()) else table.rename(index=renamed, columns=renamed)


def _gathered(runs: Runs, pick: Callable[[Findings], pd.DataFrame | None]) -> dict[str, pd.DataFrame]:
    first = next(iter(runs.values()))
    tables = {name: pick(result) for name, result in runs.items()}
    return {name: _in_first_terms(table, runs[name], first) for name, table in tables.items() if table is not None}


def _side_by_side(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    return pd.concat({name: table[column] for name, table in tables.items()}, axis=1, sort=False)


def _combined(tables: Mapping[str, pd.DataFrame], confidence: float) -> pd.DataFrame:
    table = combine(_side_by_side(tables, "estimate"), _side_by_side(tables, "std_error"), confidence)
    return table.rename_axis(next(iter(tables.values())).index.name)


def _effects(runs: Runs, confidence: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pooled effects, and each cohort's main ones."""
    tables, levels = _gathered(runs, lambda result: result.effects), next(iter(runs.values())).about["levels"]
    table, errors = _combined(tables, confidence), _side_by_side(tables, "std_error")
    weights = pd.DataFrame(inverse_variances(np.zeros(errors.shape), errors.to_numpy()), errors.index, errors.columns)
    weights = weights.div(weights.sum(axis=1), axis=0)
    for arm in range(1, len(levels)):
        # A cohort's own proportion is too unstable to average, so this is the ratio of the two pooled effects.
        both = [row_name(effect, levels, arm) for effect in ("indirect", "total")]
        rows, covariance = np.array([contrasts(levels)[name] for name in both]), np.zeros((2, 2))
        for name, result in runs.items():
            share = weights.loc[both, name].to_numpy()
            covariance += np.outer(share, share) * (rows @ result._estimates.covariance @ rows.T)
        values = table.loc[both, "estimate"].to_numpy()
        ratio = values[0] / values[1]
        slope, limits = (
            np.array([1, -ratio]) / values[1],
            fieller(values, covariance, critical_value(confidence, np.inf)),
        )
        found = [ratio, np.sqrt(slope @ covariance @ slope), *limits, table.loc[both[0], "p_value"]]
        row = dict(zip(COLUMNS, found, strict=True)) | {"cohorts": len(runs)}
        table.loc[row_name("proportion_mediated", levels, arm)] = pd.Series(row)
    main = main_rows(levels)
    own = {
        name: each.loc[main, COLUMNS].assign(n=runs[name].about["n"], weight=weights.loc[main, name])
        for name, each in tables.items()
    }
    return table.astype({"cohorts": int}), pd.concat(own, names=["cohort"])


def _log_ratios(result: Findings) -> pd.DataFrame | None:
    about = result.about
    if about["outcome_kind"] != "binary" or (about.get("dose") and about["dose"]["shift"] is None):
        return None
    table = result.effects_on("risk_ratio").loc[main_rows(about["levels"])]
    return table.assign(estimate=np.log(table["estimate"]))


def _risk_ratios(runs: Runs, confidence: float) -> pd.DataFrame | None:
    if not (tables := _gathered(runs, _log_ratios)):
        return None
    table = _combined(tables, confidence)
    ratios = [name for name in table if name.endswith(("estimate", "ci_low", "ci_high"))]
    with np.errstate(over="ignore"):
        return table.assign(**{name: np.exp(table[name]) for name in ratios})


def _mediator_effects(result: Findings) -> pd.DataFrame | None:
    """A row for each mediator and arm. Unnamed columns are known by their place among so many."""
    table, levels = result.mediators.rename(index=str), result.about["levels"]
    names = {arm: [row_name(name, levels, arm) for name in COLUMNS[:4]] for arm in range(1, len(levels))}
    if not set(names[1]) <= set(table):
        return None
    arms = [table[own].set_axis(COLUMNS[:4], axis=1) for own in names.values()]
    return pd.concat(
        [each.rename(index=lambda name, arm=arm: row_name(name, levels, arm)) for arm, each in enumerate(arms, 1)]
    )


def _group_effects(result: Findings) -> pd.DataFrame | None:
    """With each `gap`: how far its interval was stretched, since columns or the factors that they measure may act."""
    if result.groups is None:
        return None
    table = result.groups.dropna(subset="q_value")  # what the groups leave is something else in each cohort
    usual = 2 * critical_value(result.config["confidence"], result._estimates.dof) * table["std_error"]
    stretch = table["ci_high"] - table["ci_low"] - usual
    side = np.sign(table["ci_high"] + table["ci_low"] - 2 * table["estimate"])
    return table.assign(gap=side * stretch.where(stretch > 0.03 * usual, 0))


def _stretched(table: pd.DataFrame, tables: Mapping[str, pd.DataFrame], confidence: float) -> pd.DataFrame:
    """More subjects don't close a gap, so the pooled intervals and tests allow for the cohorts' mean one."""
    gap = combine(_side_by_side(tables, "gap"), _side_by_side(tables, "std_error"), confidence)["estimate"].fillna(0)
    for model, dof in (("", np.inf), ("random_", table["cohorts"].to_numpy() - 1.0)):
        estimate = table[f"{model}estimate"]
        error = (table[f"{model}ci_high"] - estimate) / special.stdtrit(dof, (1 + confidence) / 2)
        nearest = np.median([0 * gap, estimate, estimate + gap], axis=0)
        table[f"{model}p_value"] = 2 * special.stdtr(dof, -np.abs(nearest / error))
        table[f"{model}ci_low"] += gap.clip(upper=0)
        table[f"{model}ci_high"] += gap.clip(lower=0)
    return table


def _by_name(tables: Mapping[str, pd.DataFrame], confidence: float) -> pd.DataFrame | None:
    if len(tables) < 2:
        return None
    table = _combined(tables, confidence)
    if "gap" in next(iter(tables.values())):
        table = _stretched(table, tables, confidence)
    table.insert(len(COLUMNS), "q_value", q_values(table["p_value"]))
    signs = np.sign(_side_by_side(tables, "estimate").to_numpy(float))
    marks = np.select([signs > 0, signs < 0, signs == 0], ["↑", "↓", "0"], "?")
    return table.assign(directions=["".join(row) for row in marks.tolist()])


def _replication(runs: Runs, tables: Mapping[str, pd.DataFrame], confidence: float) -> pd.DataFrame | None:
    """The first run chose these mediators, so only the others can test them."""
    name, first = next(iter(runs.items()))
    levels, others = first.about["levels"], {other: table for other, table in tables.items() if other != name}
    named = [row_name(str(each), levels, arm) for each in signature_of(first) for arm in range(1, len(levels))]
    if not (named and others and name in tables):
        return None
    table = _combined({other: own.reindex(named) for other, own in others.items()}, confidence)
    discovered = tables[name].loc[named, "estimate"]
    p_values = special.ndtr(-np.sign(discovered) * table["estimate"] / table["std_error"])
    table = table[COLUMNS[:4]].assign(p_value=p_values, q_value=q_values(p_values), cohorts=table["cohorts"])
    return pd.concat([discovered.rename("discovery_estimate"), table], axis=1)


def _leading(table: pd.DataFrame, tables: Mapping[str, pd.DataFrame], most: int = 20) -> pd.DataFrame:
    rows = table["p_value"].dropna().sort_values(kind="stable").index[:most]
    return pd.concat({name: own.reindex(rows)[COLUMNS[:4]] for name, own in tables.items()}, names=["cohort"])


def pool_results(runs: Runs, ignore: Collection[str] = ()) -> Pooled:
    """Check and combine results that have been opened."""
    notes, first = check_poolable(runs, ignore), next(iter(runs.values()))
    levels = {result.config["confidence"] for result in runs.values()}
    confidence = levels.pop() if len(levels) == 1 else 0.95
    parts = {
        "layers": _gathered(runs, lambda result: result.layers),
        "groups": _gathered(runs, _group_effects),
        "mediators": _gathered(runs, _mediator_effects),
    }
    unnamed = [pd.api.types.is_integer_dtype(result.mediators.index) for result in runs.values()]
    if any(unnamed) and not (all(unnamed) and len({result.mediators.index[-1] for result in runs.values()}) == 1):
        parts["mediators"] = {}
        notes.append("Single mediators aren't pooled: some runs' columns have no names, and their numbers differ.")
    elif any(unnamed):
        notes.append("The mediators have no names, so they were matched by their positions.")
    if len({tuple(result.about.get("layers") or ()) for result in runs.values()}) > 1:
        parts["layers"] = {}
        notes.append("Layers aren't pooled: a layer's share depends on their order, which differs between the runs.")
    if parts["groups"] and (uneven := _side_by_side(parts["groups"], "columns").nunique(axis=1) > 1).any():
        notes.append(f"The cohorts have different numbers of columns in the groups {some(uneven.index[uneven])}.")
    for kind, tables in parts.items():
        if tables and (lacking := [name for name in runs if name not in tables]):
            notes.append(f"The {kind} have no estimates in {', '.join(lacking)}.")
    by_name = {kind: _by_name(tables, confidence) for kind, tables in parts.items()}
    return Pooled(
        *_effects(runs, confidence),
        _risk_ratios(runs, confidence),
        by_name["layers"],
        by_name["groups"],
        by_name["mediators"],
        _replication(runs, parts["mediators"], confidence),
        notes,
        first.about,
        confidence,
        {kind: _leading(table, parts[kind]) for kind, table in by_name.items() if table is not None},
    )


def pool(
    runs: Sequence[Run] | Mapping[str, Run], output: str | os.PathLike[str] | None = None, ignore: Collection[str] = ()
) -> Pooled:
    """Combine the results of cohorts that share no subjects. This reads no data and runs no code from the folders.

    Parameters
    ----------
    runs
        Run folders or results, or a mapping that names each. The first counts as the discovery cohort.
    output
        A folder for the tables, the report and its figures. By default nothing is written.
    ignore
        `names` pools runs whose treatment, outcome or arms are named differently. `ids` pools runs whose subjects
        only seem to be the same.

    Raises
    ------
    InputError
        If the runs share subjects, or estimate different things.
    """
    if isinstance(runs, str | os.PathLike | Findings):
        runs = [runs]
    named = runs if isinstance(runs, Mapping) else dict(zip(_names(list(runs)), runs, strict=True))
    ignored = [ignore] if isinstance(ignore, str) else ignore
    pooled = pool_results({str(name): _opened(run) for name, run in named.items()}, ignored)
    if output is not None:
        _write(pooled, Path(output).expanduser())
    return pooled


def _write(pooled: Pooled, folder: Path) -> None:
    from mediencoder.analyses.pool_page import write_pool_page

    with outputs.holding(folder, POOL_RECORD, "pooled cohorts"):
        for name in _TABLES:
            if (table := getattr(pooled, name)) is None:
                (folder / f"{name}.csv").unlink(missing_ok=True)
            else:
                write_table(folder / f"{name}.csv", table)
        write_pool_page(pooled, folder)
        cohorts = list(pooled.cohorts.index.unique("cohort"))
        outputs.write_record(folder / POOL_RECORD, {"cohorts": cohorts, "notes": pooled.notes})
