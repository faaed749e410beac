"""A result in plain words and display tables, shared by the summary, the notebook view and the report."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mediencoder.inference.effects import MAIN, main_rows, row_name
from mediencoder.inference.sensitivity import strength
from mediencoder.results.checks import GRAVE
from mediencoder.results.findings import Findings
from mediencoder.text import interval, listed, number, p_value, percent

DISCOVERY_RATE = 0.05
ASSUMPTIONS = (
    "These effects are causal only if the covariates hold every common cause of treatment and outcome, of treatment "
    "and mediators, and of mediators and outcome; if treatment itself affects no confounder of mediators and outcome; "
    "if the mediators come after treatment and before the outcome; and if subjects like each one occur in every arm. "
    "The data can check only the last."
)
SCREEN_CAVEAT = "This is a screen of one column at a time: its links don't add up to the joint indirect effect."


@dataclass(frozen=True)
class Table:
    """Cells ready to show. The first `labels` columns are text, and the rest are numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    note: str = ""


def level(result: Findings) -> str:
    """The confidence level, such as `95%`."""
    return f"{100 * result.config['confidence']:g}%"


def arms(result: Findings) -> range:
    """The numbers of the arms that are compared with the reference."""
    return range(1, len(result.about["levels"]))


def effect(result: Findings, name: str, arm: int) -> pd.Series:
    """One arm's row of the effects."""
    return result.effects.loc[row_name(name, result.about["levels"], arm)]


def is_grave(result: Findings) -> bool:
    """Whether overlap is too poor for the numbers to be read at face value."""
    return any(notice.code == GRAVE for notice in result.warnings)


def condition(result: Findings, arm: int) -> str:
    """An arm in words, such as `dose = high` or `BMI > 30`."""
    name = result.about["levels"][arm]
    return f"{result.about['treatment']} {'' if name.startswith(tuple('<>≤≥')) else '= '}{name}"


def sample(result: Findings) -> str:
    """Who and what was analysed."""
    about = result.about

    def counted(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'s' * (count != 1)}"

    sizes = ", ".join(f"{name}: {size:,}" for name, size in zip(about["levels"], about["arm_sizes"], strict=True))
    parts = [
        f"{about['n']:,} subjects ({sizes})",
        about["n_clusters"] and counted(about["n_clusters"], "cluster"),
        counted(about["n_mediators"], "mediator"),
        counted(about["n_covariates"], "covariate column"),
        about["weighted"] and "sampling weights",
        about["n_outcomes_weighted_for"] and f"{about['n_outcomes_weighted_for']:,} missing outcomes weighted for",
        f"{result.config['recipe']} recipe",
    ]
    return "; ".join(part for part in parts if part) + "."


def answer(result: Findings, arm: int) -> str:
    """The finding for one arm, in a sentence."""
    about = result.about
    indirect, direct, total = (effect(result, name, arm) for name in MAIN)
    measure = "the risk of" if about["outcome_kind"] == "binary" else "mean"

    def amount(row: pd.Series, words: str = "") -> str:
        return f"{number(row['estimate'])} ({words}{interval(row['ci_low'], row['ci_high'])})"

    sentence = (
        f"With {condition(result, arm)} rather than {about['levels'][0]}, {measure} "
        f"{about['outcome']} changes by an estimated {amount(total, f'{level(result)} interval ')}"
    )
    if is_grave(result):
        return f"{sentence}; overlap is too poor to say how much of that passes through the mediators."
    sentence += f": {amount(indirect)} through the mediators and {amount(direct)} by other routes."
    if indirect["ci_low"] <= 0 <= indirect["ci_high"]:
        sentence += " The data are compatible with no mediation."
    return sentence


def meanings(result: Findings) -> dict[str, str]:
    """What each main effect means."""
    treated = condition(result, 1) if len(arms(result)) == 1 else "the arm in brackets"
    reference = condition(result, 0)
    measure = "risk" if result.about["outcome_kind"] == "binary" else "mean outcome"
    return {
        "indirect": f"the change in the {measure} if everyone had {treated} "
        f"and only the mediators moved, from their values under {reference} to those under {treated}.",
        "direct": f"the change if only treatment moved, and the mediators kept their values under {reference}.",
        "total": "the two together.",
    }


def proportion(result: Findings, arm: int) -> str:
    """The proportion mediated, or why it says nothing."""
    row, indirect, direct = (effect(result, name, arm) for name in ("proportion_mediated", "indirect", "direct"))
    subject = "The proportion mediated" + (f" for {result.about['levels'][arm]}" if len(arms(result)) > 1 else "")
    if np.isinf(row["ci_low"]):
        sentence = f"{subject} can't be pinned down, because the total effect may be 0: its interval is unbounded."
    else:
        sentence = f"{subject} is {percent(row['estimate'])} ({percent(row['ci_low'])} to {percent(row['ci_high'])})."
    if indirect["estimate"] * direct["estimate"] < 0:
        sentence += (
            " The direct and indirect estimates have opposite signs and partly cancel, so their ratio to the total "
            "falls outside 0 to 100% and is not a share: report the two effects instead."
        )
    return sentence


def robustness(result: Findings, arm: int) -> str:
    """How strong a hidden confounder would have to be."""
    name = row_name("indirect", result.about["levels"], arm)
    row = result.sensitivity.loc[name]
    start = (
        f"A hidden confounder with a partial R² of {percent(row['robustness_value'])} with both the mediators and "
        f"the outcome could bring the {name} effect to 0"
    )
    if row["robustness_value_ci"] == 0:
        return f"{start}; its interval holds 0 already."
    return f"{start}, and one of {percent(row['robustness_value_ci'])} could bring its interval there."


def strongest_yardsticks(result: Findings, count: int) -> pd.DataFrame:
    """The observed covariates that would do the most harm if they were hidden."""
    return result.yardsticks.iloc[np.argsort(-strength(*result.yardsticks.to_numpy().T), kind="stable")[:count]]


def ranked_mediators(result: Findings, count: int) -> pd.DataFrame:
    """The mediators with the strongest evidence."""
    return result.mediators.nsmallest(count, "p_value")


def discoveries(result: Findings) -> str:
    """Which mediators the screen names."""
    found = result.mediators[result.mediators["q_value"] <= DISCOVERY_RATE].sort_values("p_value", kind="stable")
    rate = f"at a false discovery rate of {percent(DISCOVERY_RATE)}"
    if found.empty:
        sentence = f"No single mediator stands out {rate}."
        mediated = any(effect(result, "indirect", arm)["p_value"] < DISCOVERY_RATE for arm in arms(result))
        if len(result.mediators) == 1 or is_grave(result) or not mediated:
            return sentence
        heaviest = [str(name) for name in result.mediators["loading"].abs().nlargest(3).index]
        return f"{sentence} If they act together, those most involved are {listed(heaviest)}."
    positions = f"column{'s' * (len(found) > 1)} " if pd.api.types.is_integer_dtype(found.index) else ""
    return f"Named {rate}: {positions}{listed([str(name) for name in found.index], 8)}."


def _cells(result: Findings, table: pd.DataFrame, error: bool = True) -> tuple[list[str], list[list[str]]]:
    """The header and rows of any table of estimates."""
    columns = {"estimate": table["estimate"].map(number)}
    if error:
        columns["std. error"] = table["std_error"].map(number)
    for title, prefix in ((f"{level(result)} interval", "ci"), ("simultaneous", "simultaneous")):
        if f"{prefix}_low" in table:
            columns[title] = list(map(interval, table[f"{prefix}_low"], table[f"{prefix}_high"]))
    columns["p"] = table["p_value"].map(p_value)
    if "e_value" in table:
        columns |= {"E-value": table["e_value"].map(number), "for interval": table["e_value_ci"].map(number)}
    cells = pd.DataFrame(columns, table.index).reset_index()
    return list(cells.columns), cells.to_numpy().tolist()


def effects(result: Findings, names: list[str], title: str = "") -> Table:
    """Those rows of the effects, beside their true values where these are known."""
    header, rows = _cells(result, result.effects.loc[names])
    for row in rows:
        if row[0].startswith("theta"):
            row[-1] = ""
        if result.truth:
            row.append(number(result.truth[row[0]]) if row[0] in result.truth else "")
    unit = "Risk differences" if result.about["outcome_kind"] == "binary" else "Differences in means"
    note = "The simultaneous intervals hold for all arms' indirect, direct and total effects at once."
    return Table(title or unit, header + ["truth"] * bool(result.truth), rows, note=note * (len(arms(result)) > 1))


def _ratios(result: Findings) -> list[Table]:
    kind, names = result.about["outcome_kind"], main_rows(result.about["levels"])
    if kind == "continuous" or result._estimates.theta.min() <= 0:
        return []
    scales = (
        {"risk_ratio": "Risk ratios", "odds_ratio": "Odds ratios"}
        if kind == "binary"
        else {"mean_ratio": "Ratios of means"}
    )
    note = (
        "Here total = direct × indirect. An E-value is the least risk ratio with each side that a hidden confounder "
        "would need to explain the estimate, or its interval, away."
    )
    tables = []
    for scale, title in scales.items():
        table, odds = result.effects_on(scale).loc[names], scale == "odds_ratio"
        shown = table.drop(columns=["e_value", "e_value_ci"]) if odds else table
        tables.append(Table(title, *_cells(result, shown, error=False), note="" if odds else note))
    return tables


def _subgroups(result: Findings) -> list[Table]:
    if result.subgroups is None:
        return []
    tables, names = [], main_rows(result.about["levels"])
    for covariate, table in result.subgroups.groupby(level="covariate"):
        table = table.droplevel("covariate").swaplevel().loc[names]
        header, rows = _cells(result, table)
        note = ""
        if result.subgroup_tests is not None and covariate in result.subgroup_tests.index:
            tests = result.subgroup_tests.loc[covariate]["p_value"]
            note = f"p for a difference between subgroups: {', '.join(f'{n} {p_value(tests[n])}' for n in names)}."
        rows = [[*row[:2], f"{size:,}", *row[2:]] for row, size in zip(rows, table["n"], strict=True)]
        tables.append(Table(f"By {covariate}", [*header[:2], "n", *header[2:]], rows, 2, note))
    return tables


def _bootstrap(result: Findings) -> list[Table]:
    if result.bootstrap is None:
        return []
    table = result.bootstrap.loc[main_rows(result.about["levels"])]
    rows = [
        [name, number(row["mean"]), number(row["std_error"]), interval(row["ci_low"], row["ci_high"])]
        for name, row in table.iterrows()
    ]
    header = ["effect", "mean", "std. error", f"{level(result)} quantile interval"]
    return [Table(f"Bootstrap, {table['resamples'].iloc[0]} resamples", header, rows)]


def main_tables(result: Findings) -> list[Table]:
    """The main effects, then each further view of them that this analysis has."""
    main = effects(result, main_rows(result.about["levels"]))
    return [main, *_ratios(result), *_subgroups(result), *_bootstrap(result)]
