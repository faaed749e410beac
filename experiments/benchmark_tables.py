"""The study tables of docs/benchmarks.md, condensed from the full ones in experiments/results.

python experiments/benchmark_tables.py
"""

import functools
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
            "n, p, q": f"{n}, {p}, {q}",
            "coverage: indirect / direct / total": _joined(ours["coverage"], THREE),
            "SE ÷ RMSE: indirect / direct": _joined(ours["mean_std_error"] / ours["rmse"], TWO),
            "RMSE": _joined(ours["rmse"], TWO, digits=3),
            "÷ oracle's": _joined(ours["rmse_ratio"], TWO),
            "`pca_ridge`'s": _joined(rival["rmse_ratio"], TWO),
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


def designs(table: pd.DataFrame, ratios: bool = False) -> Iterator[Row]:
    for (design, n), rows in table.groupby(["design", "n"], sort=False):
        ours, naive = rows[rows["method"] == "default"], rows[rows["method"] != "default"]
        row = {
            "design": f"`{design}`",
            "n": f"{n}",
            "intervals": f"{len(ours)}",
            "coverage: mean, lowest": _mean_and_lowest(ours["coverage"]),
            "naive analysis": f"`{naive['method'].iloc[0]}`" if len(naive) else "",
            "its mean, lowest": _mean_and_lowest(naive["coverage"]) if len(naive) else "",
        }
        yield row | ({"RMSE ÷ oracle's: indirect / direct": _joined(ours["rmse_ratio"], TWO)} if ratios else {})


def _mean_and_lowest(coverage: pd.Series) -> str:
    return f"{coverage.mean():.3f}, {coverage.min():.2f}"


def main() -> None:
    studies = {
        "accuracy": accuracy,
        "ablation": by_method,
        "questions": functools.partial(designs, ratios=True),
        "designs": designs,
        "missing": by_method,
        "encoders": by_method,
    }
    for name, condense in studies.items():
        if not (RESULTS / name / "table.csv").exists():
            continue
        # One design is called "null", which pandas would take for a missing value.
        table = pd.read_csv(RESULTS / name / "table.csv", index_col="effect", keep_default_na=False, na_values=[""])
        failures = table.drop_duplicates(["design", "n", "method"])["failures"].sum()
        print(f"{name}: at least {table['replications'].min()} replications a cell; {failures} fits failed.\n")
        ours = table[(table["method"] == "default") & (table["design"] != "faint")]["coverage"]
        pooled = (
            f"{ours.mean():.3f} over all intervals, {ours[ours.index.isin(TWO)].mean():.3f} over indirect and direct"
        )
        print(f"Coverage of the default, without `faint`: {pooled}.\n" * bool(len(ours)))
        print(markdown(pd.DataFrame(list(condense(table)))), end="\n\n")


if __name__ == "__main__":
    main()
