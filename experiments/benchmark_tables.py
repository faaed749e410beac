"""The tables of the fixed studies in docs/benchmarks.md and docs/paper.md, condensed from experiments/results.

python experiments/benchmark_tables.py [STUDY ...]
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd
from doc_tables import markdown

from mediencoder.errors import NOTES

RESULTS = Path(__file__).parent / "results"
THREE = ("indirect", "direct", "total")
TWO = THREE[:2]

Row = dict[str, object]


def _read(path: Path) -> pd.DataFrame:
    """One design is called "null", which pandas would take for a missing value."""
    return pd.read_csv(path, keep_default_na=False, na_values=[""])


def _table(folder: Path) -> pd.DataFrame:
    return _read(folder / "table.csv").set_index("effect")


def _joined(values: pd.Series, effects: Sequence[str], digits: int = 2) -> str:
    return " / ".join(f"{values[effect]:.{digits}f}" for effect in effects)


def _commonest_warning(folder: Path, design: str) -> str:
    if not (folder / "warnings.csv").exists():
        return ""
    rows = _read(folder / "warnings.csv")
    rows = rows[(rows["design"] == design) & (rows["method"] == "default") & ~rows["warning"].isin(NOTES)]
    return "".join(f"`{row.warning}` {row.share:.0%}" for row in rows.nlargest(1, "share").itertuples())


def accuracy(folder: Path) -> Iterator[Row]:
    for (design, n, p, q), rows in _table(folder).groupby(["design", "n", "p", "q"], sort=False):
        yield {
            "design": f"`{design}`",
            "n, p, q": f"{n}, {p}, {q}",
            "coverage: indirect / direct / total": _joined(rows["coverage"], THREE),
            "bias: indirect / direct": _joined(rows["bias"], TWO),
            "RMSE": _joined(rows["rmse"], TWO, digits=3),
            "÷ oracle's": _joined(rows["rmse_ratio"], TWO),
            "SE ÷ RMSE": _joined(rows["mean_std_error"] / rows["rmse"], TWO),
            "commonest warning": _commonest_warning(folder, str(design)),
        }


def by_method(folder: Path) -> Iterator[Row]:
    for (design, method), rows in _table(folder).groupby(["design", "method"], sort=False):
        yield {
            "design": f"`{design}`",
            "method": f"`{method}`",
            "bias: indirect / direct": _joined(rows["bias"], TWO),
            "RMSE": _joined(rows["rmse"], TWO, digits=3),
            "coverage": _joined(rows["coverage"], TWO),
        }


def beside_naive(folder: Path) -> Iterator[Row]:
    for (design, n), rows in _table(folder).groupby(["design", "n"], sort=False):
        ours, naive = rows[rows["method"] == "default"], rows[rows["method"] != "default"]
        first = [next(name for name in ours.index if name.startswith(effect)) for effect in TWO]  # of the first arm
        yield {
            "design": f"`{design}`",
            "n": f"{n}",
            "intervals": f"{len(ours)}",
            "coverage: mean, lowest": _mean_and_lowest(ours["coverage"]),
            "RMSE ÷ oracle's: indirect / direct": _joined(ours["rmse_ratio"], first),
            "naive analysis": f"`{naive['method'].iloc[0]}`" if len(naive) else "",
            "its mean, lowest": _mean_and_lowest(naive["coverage"]) if len(naive) else "",
        }


def _mean_and_lowest(coverage: pd.Series) -> str:
    return f"{coverage.mean():.3f}, {coverage.min():.2f}"


def screen(folder: Path) -> Iterator[Row]:
    for row, (_, found) in zip(accuracy(folder), _read(folder / "screen.csv").iterrows(), strict=True):
        shown = ("design", "coverage: indirect / direct / total", "bias: indirect / direct", "RMSE")
        yield {name: row[name] for name in shown} | {
            "false discovery rate": f"{found['false_discovery_rate']:.3f} ± {found['false_discovery_rate_mcse']:.3f}",
            "power": float(found["power"]),
        }


def comparison(folder: Path) -> Iterator[Row]:
    for method, rows in _table(folder).groupby("method", sort=False):
        target = rows.loc["theta_10"]
        yield {
            "method": f"`{method}`",
            "θ(1,0): bias": target["bias"],
            "RMSE": f"{target['rmse']:.2f} ± {target['rmse_mcse']:.2f}",
            "oracle's RMSE": target["oracle_rmse"],
            "interval length": target["ci_length"],
            "coverage": float(target["coverage"]),
            "indirect / direct: RMSE": _joined(rows["rmse"], TWO),
            "their coverage": _joined(rows["coverage"], TWO),
            "seconds": f"{target['seconds']:.1f}",
        }


STUDIES: dict[str, Callable[[Path], Iterator[Row]]] = {
    "accuracy": accuracy,
    "ablation": by_method,
    "questions": beside_naive,
    "designs": beside_naive,
    "cohort_designs": beside_naive,
    "missing": accuracy,
    "screen": screen,
    "encoders": by_method,
    "comparison": comparison,
}


def main(names: Sequence[str]) -> None:
    if unknown := sorted(set(names) - STUDIES.keys()):
        sys.exit(f"{unknown[0]} is not one of {', '.join(STUDIES)}.")
    for name in names or STUDIES:
        if not (RESULTS / name / "table.csv").exists():
            print(f"{name}: no results. Run: mediencoder study experiments/{name}.yaml\n")
            continue
        cells = _table(RESULTS / name).drop_duplicates(["design", "n", "method"])
        least, failures = cells["replications"].min(), cells["failures"].sum()
        print(f"{name}: at least {least} replications a cell; {failures} fits failed.")
        print(f"\n{markdown(pd.DataFrame(list(STUDIES[name](RESULTS / name))))}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
