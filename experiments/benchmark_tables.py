"""The study tables of docs/benchmarks.md, condensed from the full ones in experiments/results.

python experiments/benchmark_tables.py
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from doc_tables import markdown

RESULTS = Path(__file__).parent / "results"
THREE = ("indirect", "direct", "total")
TWO = THREE[:2]

Row = dict[str, str]


def _joined(values: pd.Series, effects: Sequence[str], digits: int = 2) -> str:
    return " / ".join(f"{values[effect]:.{digits}f}" for effect in effects)


def accuracy(table: pd.DataFrame) -> Iterator[Row]:
    for (design, n, p, q), rows in table.groupby(["design", "n", "p", "q"], sort=False):
        ours, rival = (rows[rows["method"] == method] for method in ("default", "pca_ridge"))
        yield {
            "design": f"`{design}`",
            "n": f"{n}",
            "p, q": f"{p}, {q}",
            "coverage: indirect / direct / total": _joined(ours["coverage"], THREE),
            "mean SE ÷ RMSE: the same": _joined(ours["mean_std_error"] / ours["rmse"], THREE),
            "RMSE ÷ oracle's: θ(1,0) / indirect / direct": _joined(ours["rmse_ratio"], ("theta_10", *TWO)),
            "`pca_ridge`: indirect / direct": _joined(rival["rmse_ratio"], TWO),
        }


def by_method(table: pd.DataFrame) -> Iterator[Row]:
    for (design, method), rows in table.groupby(["design", "method"], sort=False):
        yield {
            "design": f"`{design}`",
            "method": f"`{method}`",
            "bias: indirect / direct": _joined(rows["bias"], TWO),
            "RMSE": _joined(rows["rmse"], TWO, digits=3),
            "coverage": _joined(rows["coverage"], TWO),
        }


def designs(table: pd.DataFrame) -> Iterator[Row]:
    for (design, n), rows in table.groupby(["design", "n"], sort=False):
        ours, naive = rows[rows["method"] == "default"], rows[rows["method"] != "default"]
        yield {
            "design": f"`{design}`",
            "n": f"{n}",
            "intervals": f"{len(ours)}",
            "coverage: mean, lowest": f"{ours['coverage'].mean():.3f}, {ours['coverage'].min():.3f}",
            "naive analysis": f"`{naive['method'].iloc[0]}`",
            "its mean, lowest": f"{naive['coverage'].mean():.3f}, {naive['coverage'].min():.3f}",
        }


def main() -> None:
    studies = {
        "accuracy": accuracy,
        "ablation": by_method,
        "designs": designs,
        "missing": by_method,
        "encoders": by_method,
    }
    for name, condense in studies.items():
        # One design is called "null", which pandas would take for a missing value.
        table = pd.read_csv(RESULTS / name / "table.csv", index_col="effect", keep_default_na=False, na_values=[""])
        failures = table.drop_duplicates(["design", "n", "method"])["failures"].sum()
        print(f"{name}: at least {table['replications'].min()} replications a cell; {failures} fits failed.\n")
        print(markdown(pd.DataFrame(list(condense(table)))), end="\n\n")


if __name__ == "__main__":
    main()
