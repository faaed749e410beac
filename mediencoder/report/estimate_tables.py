"""The tables of estimates, shared by the summary, the notebook view and the report."""

import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import MAIN, main_rows, row_name, theta_names
from mediencoder.report import wording
from mediencoder.report.cells import Table
from mediencoder.wording.text import interval, number, p_value

OTHER_SPLIT = ("indirect_control", "direct_treated")


def estimate_cells(result: Findings, table: pd.DataFrame, error: bool = True) -> tuple[list[str], list[list[str]]]:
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
    header, rows = estimate_cells(result, table)
    truths = [(result.truth or {}).get(key.format(name)) for name in table.index]
    if any(truth is not None for truth in truths):
        header = [*header, "truth"]
        rows = [[*row, "" if truth is None else number(truth)] for row, truth in zip(rows, truths, strict=True)]
    return Table(title, header, rows, note=note)


def titled(result: Findings, kind: str, risks: bool = True) -> str:
    """A title that lets a table stand alone: the kind of number, the outcome, and what is compared."""
    period = f" {wording.period(result)}" if risks and result.about.get("follow_up") else ""
    return f"{kind}: {wording.as_analysed(result, 'outcome')}{period}, {wording.comparison(result)}"


def _main(result: Findings) -> Table:
    levels, dose = result.about["levels"], wording.has_dose(result)
    names = [row_name(name, levels, arm) for arm in wording.arms(result) for name in MAIN + OTHER_SPLIT * (not dose)]
    follow_up = result.about.get("follow_up")
    kind = "Risk differences" if result.about["outcome_kind"] == "binary" else "Differences in means"
    notes = [
        not dose
        and "The other split (indirect_control and direct_treated) holds treatment at the reference while the "
        "mediators move.",
        len(levels) > 2 and "The simultaneous intervals hold for all arms' indirect, direct and total effects at once.",
        follow_up and follow_up["competing"] and "Risks are cumulative incidences: a competing event is no event.",
    ]
    return _beside_truth(
        result, titled(result, kind), result.effects.loc[names], " ".join(note for note in notes if note)
    )


def layer_rows(result: Findings, arm: int) -> dict[str, pd.Series]:
    """Each layer's share of one arm's indirect effect, in their order."""
    if result.layers is None:
        return {}
    return {name: result.layers.loc[row_name(name, result.about["levels"], arm)] for name in result.about["layers"]}


def _layers(result: Findings) -> dict[str, Table]:
    if result.layers is None:
        return {}
    note = (
        "A layer's share is all that passes through it, and through later layers after it, but through no earlier one. "
        "The shares add up to the indirect effect, and depend on the order given."
    )
    table = result.layers.drop(columns=["simultaneous_low", "simultaneous_high"], errors="ignore")
    levels, title = result.about["levels"], titled(result, "The indirect effect by layer")
    words = {
        row_name(layer, levels, arm): wording.name(result, layer) + f" [{levels[arm]}]" * (len(levels) > 2)
        for layer in result.about["layers"]
        for arm in wording.arms(result)
    }
    return {"layers": _beside_truth(result, title, table, note, "indirect:{}").relabelled(words)}


def _restricted_mean(result: Findings) -> dict[str, Table]:
    if result._restricted_mean is None:
        return {}
    follow_up, table = result.about["follow_up"], result._restricted_mean.loc[main_rows(result.about["levels"])]
    title = titled(result, "Differences in restricted mean time")
    note = "This is time without the event, so a higher risk goes with a negative difference."
    note += " Time after a competing event counts as time without the event." * bool(follow_up["competing"])
    return {"restricted_mean": _beside_truth(result, title, table, note, "{}:restricted_mean")}


def ratio_scales(result: Findings) -> dict[str, str]:
    """The ratio scales that the result has, with their titles."""
    kind = result.about["outcome_kind"]
    # A ratio of mean logarithms would change with the outcome's units.
    logged = wording.transform_of(result, "outcome")
    if kind == "continuous" or logged or wording.is_slope(result) or result._estimates.theta.min() <= 0:
        return {}
    if kind == "binary":
        return {"risk_ratio": "Risk ratios", "odds_ratio": "Odds ratios"}
    return {"mean_ratio": "Ratios of means"}


def _ratios(result: Findings) -> dict[str, Table]:
    note = (
        "Here total = direct × indirect. For the total effect, the E-value is the least risk ratio that a hidden "
        "confounder would need with both treatment and outcome to explain the estimate, or its interval, away. For the "
        "direct and indirect effects it is the risk ratio with both the mediators and the outcome, and is approximate "
        "(Smith and VanderWeele, 2019)."
    )
    note += " These compare risks by the horizon, and are not hazard ratios." * bool(result.about.get("follow_up"))
    marginal = "These are odds ratios of the whole population's risks, and not a logistic regression's."
    tables = {}
    for scale, title in ratio_scales(result).items():
        table, odds = result.effects_on(scale).loc[main_rows(result.about["levels"])], scale == "odds_ratio"
        shown = table.drop(columns=["e_value", "e_value_ci"]) if odds else table
        cells = estimate_cells(result, shown, error=False)
        tables[scale] = Table(titled(result, title), *cells, note=marginal if odds else note)
    return tables


def _subgroups(result: Findings) -> dict[str, Table]:
    if result.subgroups is None:
        return {}
    tables: dict[str, Table] = {}
    names = main_rows(result.about["levels"])
    for covariate, table in result.subgroups.groupby(level="covariate"):
        table = table.droplevel("covariate").swaplevel().loc[names]
        header, rows = estimate_cells(result, table)
        note = ""
        if result.subgroup_tests is not None and covariate in result.subgroup_tests.index:
            tests = result.subgroup_tests.loc[covariate]["p_value"]
            note = f"p for a difference between subgroups: {', '.join(f'{n} {p_value(tests[n])}' for n in names)}."
        rows = [[*row[:2], f"{size:,}", *row[2:]] for row, size in zip(rows, table["n"], strict=True)]
        title = titled(result, f"By {wording.name(result, covariate)}")
        tables[f"subgroups_{len(tables) + 1}"] = Table(title, [*header[:2], "n", *header[2:]], rows, 2, note)
    return tables


def _bootstrap(result: Findings) -> dict[str, Table]:
    if result.bootstrap is None:
        return {}
    table = result.bootstrap.loc[main_rows(result.about["levels"])]
    rows = [
        [name, number(row["mean"]), number(row["std_error"]), interval(row["ci_low"], row["ci_high"])]
        for name, row in table.iterrows()
    ]
    header = ["effect", "mean", "std. error", f"{wording.level(result)} quantile interval"]
    return {"bootstrap": Table(f"Bootstrap, {table['resamples'].iloc[0]} resamples", header, rows)}


def main_tables(result: Findings) -> dict[str, Table]:
    """The main effects, then each further view of them that this analysis has, by the names of their files."""
    views = _layers, _ratios, _restricted_mean, _subgroups, _bootstrap
    return {"effects": _main(result)} | {name: table for view in views for name, table in view(result).items()}


def theta_table(result: Findings) -> Table:
    """The means of which the effects are differences. A dose has none to show."""
    names = [] if wording.has_dose(result) else sorted(theta_names(result.about["levels"]), reverse=True)
    note = (
        f"theta_10 is {wording.measure(result)} under treatment with the mediators as under the reference, and so on."
    )
    table = result.effects.loc[names, ["estimate", "std_error", "ci_low", "ci_high"]]
    return _beside_truth(result, "What is compared", table, note)
