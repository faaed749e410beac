"""The groups and shared factors that carry the indirect effect, in words and as tables."""

import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.inference.screen import DISCOVERY_RATE
from mediencoder.report import wording
from mediencoder.report.cells import WHOLE, Table
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import interval, joined, listed, number, p_value, percent

MOST_GROUPS, MOST_FACTORS = 20, 6
AT_RATE = f"at a false discovery rate of {percent(DISCOVERY_RATE)}"


def in_arm(result: Findings, arm: int) -> str:
    """What tells one arm's row from another's; nothing with two arms."""
    return row_name("", result.about["levels"], arm)


def groups_of(result: Findings, arm: int) -> pd.DataFrame:
    """One arm's rows, under the names to show. Those that the user didn't name have no q-value."""
    assert result.groups is not None
    count, suffix = len(result.groups) // len(wording.arms(result)), in_arm(result, arm)
    table = result.groups.iloc[(arm - 1) * count : arm * count]
    return table.set_axis([wording.name(result, str(name).removesuffix(suffix)) for name in table.index])


def passing(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that pass the false discovery rate, with the largest effect first."""
    return table[table["q_value"] <= DISCOVERY_RATE].sort_values("estimate", key=abs, ascending=False, kind="stable")


def shown_groups(result: Findings, arm: int) -> pd.DataFrame:
    """The groups with the strongest evidence, in order of their effects, and then the rows for the rest."""
    table = groups_of(result, arm)
    named = table[table["q_value"].notna()].nsmallest(MOST_GROUPS, "p_value")
    ascending = bool(wording.effect(result, "indirect", arm)["estimate"] < 0)
    return pd.concat([named.sort_values("estimate", ascending=ascending), table[table["q_value"].isna()]])


def add_up(result: Findings) -> bool:
    """Whether the groups are disjoint, so that the rows of an arm add up to its indirect effect."""
    return result.groups is not None and bool(result.groups["q_value"].isna().any())


def group_findings(result: Findings) -> str:
    """Which groups carry the effect; nothing without groups."""
    if result.groups is None:
        return ""
    sentences = []
    for arm in wording.arms(result):
        table = groups_of(result, arm)
        found, among = passing(table), counted(int(table["q_value"].count()), "group")
        among += f", for {result.about['levels'][arm]}" * bool(in_arm(result, arm))
        parts = [f"{name} carries {wording.amount(row)}" for name, row in found.head(5).iterrows()]
        parts += [f"{len(found) - 5} more pass"] * (len(found) > 5)
        sentences.append(f"Of {among}, {joined(parts) or 'none stands out'}, {AT_RATE}.")
    overlap = "" if add_up(result) else " They overlap, so their effects don't add up."
    return f"{' '.join(sentences)} Each is estimated given all the other mediators.{overlap}"


def _cells(row: pd.Series) -> list[str]:
    q = "" if pd.isna(row["q_value"]) else p_value(row["q_value"])
    return [number(row["estimate"]), interval(row["ci_low"], row["ci_high"]), p_value(row["p_value"]), q]


def group_table(result: Findings) -> Table | None:
    """The `shown_groups` of every arm."""
    if result.groups is None:
        return None
    rows = [
        [f"{name} {in_arm(result, arm)}".strip(), WHOLE(row["columns"]) if row["columns"] else "", *_cells(row)]
        for arm in wording.arms(result)
        for name, row in shown_groups(result, arm).iterrows()
    ]
    every, counts = len(rows) == len(result.groups), result.about["counts"].get("groups") or {}
    note = "" if every else f"These are the {MOST_GROUPS} with the smallest p-values; all are in groups.csv. "
    if add_up(result):
        note += (
            "The last row is what the others leave of the indirect effect: what groups carry only together, and the "
        )
        note += "difference between the two estimates. "
    if counts.get("names_unmatched"):
        note += f"{counts['names_unmatched']:,} of the groups' {counted(counts['names'], 'name')} match no mediator."
    header = ["group", "columns", "effect", f"{wording.level(result)} interval", "p", "q"]
    return Table("The indirect effect through each group", header, rows, note=note.strip())


def factors_of(result: Findings, arm: int) -> pd.DataFrame:
    """One arm's shared factors by their numbers; no rows where the mediators share none."""
    if (table := result.diagnostics.get("factors")) is None:
        return pd.DataFrame(columns=["estimate", "p_value", "q_value"], dtype=float)
    return table.loc[result.about["levels"][arm]]


def loading_on(result: Findings, factor: int) -> dict[str, float]:
    """The correlations of the columns that go most closely with a factor, by the names to show."""
    rows = result.diagnostics["factor_columns"].loc[[factor]].itertuples()
    return {wording.name(result, row.column): row.correlation for row in rows}


def factor_findings(result: Findings) -> str:
    """Which shared factors carry an effect beyond that of single columns; nothing if none does."""
    parts = [
        f"factor {factor} {in_arm(result, arm)}".strip()
        + f" carries {wording.amount(row)}, and is led by {listed([*loading_on(result, factor)][:3])}"
        for arm in wording.arms(result)
        for factor, row in passing(factors_of(result, arm)).head(3).iterrows()
    ]
    if not parts:
        return ""
    alone = (result.mediators["q_value"] <= DISCOVERY_RATE).any()
    start = "Part of the effect runs" if alone else "No column is seen to act alone. The effect runs"
    return f"{start} through what many columns share: {'; '.join(parts)}. The data can't say which of its columns act."


def factor_table(result: Findings) -> Table | None:
    """The factors with the strongest evidence, if any passes."""
    if not factor_findings(result):
        return None
    rows, alpha = [], 1 - result.config["confidence"]
    for arm in wording.arms(result):
        clear = wording.effect(result, "indirect", arm)["p_value"] < alpha
        for factor, row in factors_of(result, arm).nsmallest(MOST_FACTORS, "p_value").iterrows():
            columns = ", ".join(f"{name} ({value:+.2f})" for name, value in loading_on(result, factor).items())
            effect, limits, _, q = _cells(row)
            share = f"{row['share']:z.0%}" if clear else ""
            rows.append([f"{factor} {in_arm(result, arm)}".strip(), columns, effect, limits, share, q])
    note = (
        "In brackets, each column's correlation with the factor. A share is of the indirect effect, and is left out "
        "where that may be 0. How correlated factors divide an effect depends on their rotation, here promax."
    )
    header = ["factor", "columns that load on it", "effect", f"{wording.level(result)} interval", "share", "q"]
    return Table("The indirect effect through each shared factor", header, rows, 2, note)
