"""The tables of docs/paper.md: our comparison beside the published figures, and MediEncoder against each rival.

python experiments/beside_published.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from doc_tables import markdown

from mediencoder.config.loading import read_yaml
from mediencoder.simulation.study.journal import JOURNAL, Journal
from mediencoder.simulation.study.performance import summarise
from mediencoder.simulation.study.plan import make_plan

HERE = Path(__file__).parent
CELL = ["design", "n"]


def beside_published(ours: pd.DataFrame) -> pd.DataFrame:
    published = pd.read_csv(HERE / "published-tables.csv").assign(design="wavelet")
    both = ours.merge(published, how="left", on=[*CELL, "p", "q", "method"], suffixes=("", "_published"))
    both["rmse"] = [f"{rmse:.2f} ± {error:.2f}" for rmse, error in zip(both["rmse"], both["rmse_mcse"], strict=True)]
    both["method"] = "`" + both["method"] + "`"
    headings = {
        "method": "method",
        "bias": "bias",
        "rmse": "RMSE",
        "ci_length": "interval length",
        "coverage": "coverage",
        "coverage_across_replications": "across reps",
        "rmse_published": "their RMSE",
        "ci_length_published": "their length",
        "coverage_published": "their coverage",
    }
    return both.set_index([*CELL, "oracle_rmse"])[list(headings)].rename(columns=headings)


def paired_gap(first: pd.Series, second: pd.Series) -> str:
    """The difference of two RMSEs on the same data sets, with its Monte Carlo error by the delta method."""
    squares = pd.concat([first, second], axis=1).dropna().to_numpy() ** 2
    rmse = np.sqrt(squares.mean(0))
    influence = (squares / (2 * rmse)) @ [1, -1]
    return f"{rmse[0] - rmse[1]:+.2f} ± {influence.std(ddof=1) / np.sqrt(len(squares)):.2f}"


def against_mediencoder(estimates: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for (design, n), rows in estimates.groupby(CELL, sort=False):
        errors = rows.pivot(index="replication", columns="method", values="error")
        rivals = [method for method in rows["method"].unique() if method != "mediencoder"]
        columns[f"`{design}`, n = {n}"] = {f"`{m}`": paired_gap(errors[m], errors["mediencoder"]) for m in rivals}
    return pd.DataFrame(columns).reset_index(names="method")


def main() -> None:
    plan = make_plan(read_yaml(HERE / "comparison.yaml"), HERE / "comparison.yaml")
    summary = summarise(plan, Journal.read(HERE / "results/comparison" / JOURNAL))
    ours = summary.table.query("effect == 'theta_10'")
    print(f"At least {ours['replications'].min()} replications a cell; {len(summary.failures)} fits failed.")
    for (design, n), rows in beside_published(ours).groupby(CELL, sort=False):
        oracle = rows.index.get_level_values("oracle_rmse")[0]
        print(f"\n`{design}`, n = {n}. The oracle's RMSE is {oracle:.2f}.\n")
        print(markdown(rows.dropna(axis=1, how="all")))
    for effect in ("theta_10", "indirect"):
        print(f"\nEach method's RMSE less MediEncoder's, for {effect}:\n")
        print(markdown(against_mediencoder(summary.estimates[summary.estimates["effect"] == effect])))


if __name__ == "__main__":
    main()
