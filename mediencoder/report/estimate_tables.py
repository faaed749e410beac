"""The tables of estimates, shared by the summary, the notebook view and the report."""

import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import MAIN, main_rows, row_name, theta_names
from mediencoder.report import wording
from mediencoder.report.cells import Table
from mediencoder.wording.text import interval, number, p_value

OTHER_SPLIT = ("indirect_control", "direct_treated")


def _cells(result: Findings, table: pd.DataFrame, error: bool = True) -> tuple[list[str], list[list[str]]]:
    """The header and rows of any table of estimates."""
    columns = {"estimate": table["estimate"].map(number)}
    if error:
        columns["std. error"] = table["std_error"].map(number)
    for title, prefix in ((f"{wording.level(result)} interval", "ci"), ("simultaneous", "simultaneous")):
        if f"{prefix}_low" in table:
            columns[title] = list(map(interval, table[f"{prefix}_low"], table[f"{prefix}_high"]))
    if "p_value" in table:
        columns["p"] = table["p_value"].map(p_value)
    if "e_value" in table:
        columns |= {"E-value": table["e_value"].map(number), "for interval": table["e_value_ci"].map(number)}
    cells = pd.DataFrame(columns, table.index).reset_index()
    return list(cells.columns), cells.to_numpy().tolist()


def _beside_truth(result: Findings, title: str, table: pd.DataFrame, note: str, key: str = "{}") -> Table:
    """The estimates, and where they are known the true values, whose names `key` makes of the rows'."""
    header, rows = _cells(result, table)
    truths = [(result.truth or {}).get(key.format(name)) for name in table.index]
    if any(truth is not None for truth in truths):
        header = [*header, "truth"]
        rows = [[*row, "" if truth is None else number(truth)] for row, truth in zip(rows, truths, strict=True)]
    return Table(title, header, rows, note=note)


def _main(result: Findings) -> Table:
    levels, dose = result.about["levels"], wording.has_dose(result)
    names = [row_name(name, levels, arm) for arm in wording.arms(result) for name in MAIN + OTHER_SPLIT * (not dose)]
    title = "Risk differences" if result.about["outcome_kind"] == "binary" else "Differences in means"
    if follow_up := result.about.get("follow_up"):
        title += f" by time {follow_up['horizon']:g}"
    notes = [
        not dose
        and "indirect_control and direct_treated split the total the other way round, with treatment held at the "
        "reference while the mediators move.",
        len(levels) > 2 and "The simultaneous intervals hold for all arms' indirect, direct and total effects at once.",
        follow_up and follow_up["competing"] and "Risks are cumulative incidences: a competing event is no event.",
    ]
    title += f", {wording.change(result)}" if dose else ""
    return _beside_truth(result, title, result.effects.loc[names], " ".join(note for note in notes if note))


def layer_rows(result: Findings, arm: int) -> dict[str, pd.Series]:
    """Each layer's share of one arm's indirect effect, in their order."""
    if result.layers is None:
        return {}
    return {name: result.layers.loc[row_name(name, result.about["levels"], arm)] for name in result.about["layers"]}


def _layers(result: Findings) -> list[Table]:
    if result.layers is None:
        return []
    note = (
        "A layer's share is all that passes through it, and through later layers after it, but through no earlier one. "
        "The shares add up to the indirect effect, and depend on the order given."
    )
    table = result.layers.drop(columns=["simultaneous_low", "simultaneous_high"], errors="ignore")
    return [_beside_truth(result, "The indirect effect by layer", table, note, "indirect:{}")]


def _restricted_mean(result: Findings) -> list[Table]:
    if result._restricted_mean is None:
        return []
    follow_up, table = result.about["follow_up"], result._restricted_mean.loc[main_rows(result.about["levels"])]
    title = f"Differences in restricted mean time up to {follow_up['horizon']:g}"
    title += f", {wording.change(result)}" if wording.has_dose(result) else ""
    note = "This is time without the event, so a higher risk goes with a negative difference."
    note += " Time after a competing event counts as time without the event." * bool(follow_up["competing"])
    return [_beside_truth(result, title, table, note, "{}:restricted_mean")]


def ratio_scales(result: Findings) -> dict[str, str]:
    """The ratio scales that the result has, with their titles."""
    kind = result.about["outcome_kind"]
    if kind == "continuous" or wording.is_slope(result) or result._estimates.theta.min() <= 0:
        return {}
    if kind == "binary":
        return {"risk_ratio": "Risk ratios", "odds_ratio": "Odds ratios"}
    return {"mean_ratio": "Ratios of means"}


def _ratios(result: Findings) -> list[Table]:
    note = (
        "Here total = direct × indirect. An E-value is the least risk ratio with each side that a hidden confounder "
        "would need to explain the estimate, or its interval, away."
    )
    note += " These compare risks by the horizon, and are not hazard ratios." * bool(result.about.get("follow_up"))
    tables = []
    for scale, title in ratio_scales(result).items():
        table, odds = result.effects_on(scale).loc[main_rows(result.about["levels"])], scale == "odds_ratio"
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
    header = ["effect", "mean", "std. error", f"{wording.level(result)} quantile interval"]
    return [Table(f"Bootstrap, {table['resamples'].iloc[0]} resamples", header, rows)]


def main_tables(result: Findings) -> list[Table]:
    """The main effects, then each further view of them that this analysis has."""
    views = _layers, _ratios, _restricted_mean, _subgroups, _bootstrap
    return [_main(result), *(table for view in views for table in view(result))]


def theta_table(result: Findings) -> Table:
    """The means of which the effects are differences. A dose has none to show."""
    names = [] if wording.has_dose(result) else sorted(theta_names(result.about["levels"]), reverse=True)
    note = (
        f"theta_10 is {wording.measure(result)} under treatment with the mediators as under the reference, and so on."
    )
    table = result.effects.loc[names, ["estimate", "std_error", "ci_low", "ci_high"]]
    return _beside_truth(result, "What is compared", table, note)
