"""What a grid of analyses costs, and how well power is predicted from a pilot.

    python experiments/benchmark_paper.py experiments/results/paper.csv [--rows ROW ...]

| row | compares |
| --- | --- |
| `sharing` | ten analyses of one 1,000 × 100,000 matrix with one, each as a whole command on one worker |
| `workers` | a grid on two workers with the same grid on one; it needs two idle cores |
| `power_factor`, `power_columns`, `power_dose` | the power predicted from a pilot with that of fresh studies |

Each row takes up to a few minutes, and rows that are not run keep their place in the table. The fresh studies come from
the longhand designs below, which share no code with the power calculation.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import mediencoder
from mediencoder import pipeline
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.loading import settings_from
from mediencoder.config.missing import Missing
from mediencoder.inference.effects import effects_table

WIDTH, FACTORS, PILOT = 120, 4, 300
QUICK = {"workers": 1, "representation": {"method": "none"}, "nuisance": {"ensemble": 0, "trees": False}}
DESIGNS = {
    "factor": {"step": 0.6, "slope": 0.15, "sizes": [200, 600]},
    "columns": {"step": 0.3, "slope": 0.15, "sizes": [400, 1000], "columns": 4},
    "dose": {"step": 0.12, "slope": 0.5, "sizes": [200, 600], "dose": True},
}
"""The treatment moves one factor, or each of some columns, by `step`, and the outcome follows with `slope`."""


def write_grid(folder: Path, n: int, width: int, treatments: int, outcomes: int) -> dict:
    """Files in which each treatment moves three columns, and the config of every treatment with every outcome."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((n, 4))).add_prefix("x")
    matrix = rng.standard_normal((n, width), np.float32)
    matrix += rng.standard_normal((n, 6), np.float32) @ rng.standard_normal((6, width), np.float32)
    for k in range(treatments):
        table[f"a{k}"] = (0.5 * table["x0"] + rng.logistic(size=n) > 0).astype(int)
        matrix[:, 3 * k : 3 * k + 3] += 0.45 * table[[f"a{k}"]].to_numpy()
    for k in range(outcomes):
        table[f"y{k}"] = table["x0"] + 0.3 * matrix[:, :6].sum(1) + rng.standard_normal(n)
    table.to_csv(folder / "table.csv", index=False)
    np.save(folder / "mediators.npy", matrix)
    return {
        "data": {"table": "table.csv", "covariates": ["x*"], "mediators": {"file": "mediators.npy"}},
        "analyses": {"treatment": list(table.filter(regex="^a")), "outcome": list(table.filter(regex="^y"))},
    }


def seconds_of(folder: Path, config: dict, workers: int) -> float:
    """Of the whole command, with its imports, reports and files."""
    output = tempfile.mkdtemp(dir=folder)
    (path := folder / "config.yaml").write_text(yaml.safe_dump(config | {"workers": workers, "output": output}))
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mediencoder", "train", path], check=True, capture_output=True)
    return time.perf_counter() - started


def sharing(arguments: argparse.Namespace) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder), 1000, 100_000 // arguments.shrink, 5, 2)
        one = seconds_of(Path(folder), {"data": grid["data"] | {"treatment": "a0", "outcome": "y0"}}, 1)
        ten = seconds_of(Path(folder), grid, 1)
    return [{"of": "seconds", "ours": ten, "beside": "one analysis", "theirs": one, "ratio": ten / one}]


def workers(arguments: argparse.Namespace) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        grid = write_grid(Path(folder), 1000, 2000, max(8 // arguments.shrink, 1), 3)
        one, two = (seconds_of(Path(folder), grid, count) for count in (1, 2))
    return [{"of": "seconds", "ours": two, "beside": "one worker", "theirs": one, "ratio": two / one}]


def study(design: dict, n: int, rng: np.random.Generator) -> dict:
    loadings = np.random.default_rng(0).standard_normal((FACTORS, WIDTH)) / np.sqrt(FACTORS)
    x, count = rng.standard_normal((n, 3)), design.get("columns")
    a = 0.4 * x[:, 0] + (rng.standard_normal(n) if design.get("dose") else rng.logistic(size=n))
    a = a if design.get("dose") else 1 * (a > 0)
    factors, own = rng.standard_normal((n, FACTORS)) + 0.3 * x[:, [1]], rng.standard_normal((n, WIDTH))
    acting = own[:, :count] if count else factors[:, :1]
    acting += design["step"] * a[:, None]
    y = 0.3 * a + design["slope"] * acting.sum(1) + 0.4 * x.sum(1) + rng.standard_normal(n)
    return {"covariates": x, "treatment": a, "mediators": factors @ loadings + own, "outcome": y}


def power(name: str, arguments: argparse.Namespace) -> list[dict]:
    """A user gives the size of the effect and, where single columns carry it, their number. The rest is the pilot's."""
    design, keys, rng = DESIGNS[name], {} if arguments.networks else QUICK, np.random.default_rng([arguments.seed, 1])
    pilot, count = study(design, PILOT, rng), arguments.replications
    with tempfile.TemporaryDirectory() as folder:
        blocks = [pd.DataFrame(pilot[key]).add_prefix(key[0]) for key in ("covariates", "mediators")]
        table = pd.concat(blocks, axis=1).assign(a=pilot["treatment"], y=pilot["outcome"])
        table.to_csv(path := Path(folder) / "pilot.csv", index=False)
        data = {"table": str(path), "treatment": "a", "outcome": "y", "covariates": "c*", "mediators": "m*"}
        effect = {"indirect": design["step"] * design["slope"] * design.get("columns", 1), "sizes": design["sizes"]}
        predicted = mediencoder.power(
            keys | {"data": data}, **effect, carriers=design.get("columns"), replications=count
        )

    def finds(n: int) -> bool:
        cohort = cohort_from_arrays(**study(design, n, rng), missing=Missing())
        estimates = pipeline.run(cohort, settings_from(keys)).estimates
        return effects_table(estimates, cohort.levels, 0.95).loc["indirect", "ci_low"] > 0

    rows = []
    for n, ours, error in predicted.table[["n", "power", "power_mcse"]].itertuples(index=False):
        fresh = np.mean([finds(n) for _ in range(count)])
        gap = {"gap": ours - fresh, "gap_mcse": np.sqrt(error**2 + fresh * (1 - fresh) / count)}
        rows.append({"of": f"power at n = {n}", "ours": ours, "beside": "fresh studies", "theirs": fresh} | gap)
    return rows


def main() -> None:
    measures = {"sharing": sharing, "workers": workers} | {f"power_{k}": functools.partial(power, k) for k in DESIGNS}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path, help="the CSV file to fill")
    parser.add_argument("--rows", nargs="+", choices=measures, default=list(measures))
    parser.add_argument("--replications", type=int, default=150, help="studies at each size, on each side")
    parser.add_argument("--networks", action="store_true", help="fit them by the whole default recipe, which is slower")
    parser.add_argument("--seed", type=int, default=0, help="of the pilots and the fresh studies")
    parser.add_argument("--shrink", type=int, default=1, help="divide the matrix and the grid by this, for a trial")
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.table) if arguments.table.exists() else pd.DataFrame({"row": []})
    for name in arguments.rows:
        new = pd.DataFrame(measures[name](arguments)).assign(row=name).round(3)
        table = pd.concat([table[table["row"] != name], new], ignore_index=True)
        arguments.table.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(arguments.table, index=False)
    for cells in (table.columns, ["---"] * table.shape[1], *table.to_numpy(object, na_value="")):
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
