"""The sensitivity analysis, in words and as a table."""

import numpy as np
import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.inference.sensitivity import strength
from mediencoder.inference.yardsticks import MOST
from mediencoder.report.cells import Table
from mediencoder.wording.text import interval, percent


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
    """The bounds from the observed covariates whose hidden twins would do the most harm."""
    bounds = result.yardsticks_at(1)
    return bounds.iloc[np.argsort(-strength(*bounds.to_numpy().T), kind="stable")[:count]]


def yardstick_table(result: Findings) -> Table:
    """The range of each indirect effect under those bounds."""
    rows = []
    for name, sides in strongest_yardsticks(result, 5).iterrows():
        ranges = [interval(row.low, row.high) for row in result.bounds(*sides).itertuples()]
        ranges = ["unbounded"] * len(ranges) if sides["r2_mediators"] >= MOST else ranges
        rows.append([name, *("no bound" if r2 >= MOST else percent(r2) for r2 in sides), *ranges])
    header = ["covariate", "R² with mediators", "R² with outcome", *(f"{n} effect" for n in result.sensitivity.index)]
    note = (
        "Each R² is the most that such a confounder could have, by the bounds of Cinelli and Hazlett (2020), and is "
        "larger than the covariate's own. The ranges are worst cases, without sampling error."
    )
    return Table("If a hidden confounder were as strong as an observed covariate", header, rows, note=note)
