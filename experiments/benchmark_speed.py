"""Where people wait in a small study: the default fit, a fit beside DoubleML, two workers, and the shell.

    pip install doubleml
    python experiments/benchmark_speed.py experiments/results/speed.csv

Each row is a ratio of wall-clock times, so run it on two idle cores.
"""

import compileall
import functools
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from benchmark_rows import Row, compared, fill, parser_of
from plain_paper import seconds_for_a_fit

import mediencoder
from mediencoder import MediEncoder, simulate

PACKAGE = Path(mediencoder.__file__).parent
CONFIG = 'data: {table: table.csv, treatment: a, outcome: y, covariates: "x*", mediators: "m*"}\n'


@functools.cache
def default_study() -> dict:
    return simulate("cubic", n=1200, p=2000, q=1000).data


@functools.cache
def by_workers() -> tuple[float, float, bool]:
    """Median seconds of a fit on one worker and on two, and whether their effects are identical."""
    MediEncoder(workers=1, repeats=1).fit(**simulate("cubic", n=100, p=60, q=60).data)  # pays for the imports
    data, times, effects = default_study(), {1: [], 2: []}, {}
    for workers in (1, 2) * 5:
        started = time.perf_counter()
        effects[workers] = MediEncoder(workers=workers).fit(**data).effects
        times[workers].append(time.perf_counter() - started)
    return statistics.median(times[1]), statistics.median(times[2]), effects[1].equals(effects[2])


def default_fit() -> Row:
    seconds, names = by_workers()[0], ("covariates", "treatment", "mediators", "outcome")
    torch.manual_seed(0)
    torch.set_num_threads(2)
    torch.set_flush_denormal(True)  # as our own training does, so that it earns us nothing
    plain = seconds_for_a_fit(*(torch.tensor(default_study()[name]).float() for name in names), points=3)
    torch.set_flush_denormal(False)
    return compared(seconds, "the published recipe in plain PyTorch", plain, faster=True)


def two_workers() -> Row:
    one, two, same = by_workers()
    return compared(two, "one worker", one, faster=True) | {"same_result": same}


def python(folder: Path | str, *arguments: str) -> float:
    """The seconds that a fresh interpreter takes in `folder`."""
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return time.perf_counter() - started


def shell() -> Row:
    compileall.compile_dir(PACKAGE, quiet=1)  # as installing it does
    data = simulate("cubic", n=400, p=10, q=1000).data
    blocks = (pd.DataFrame(data[name]).add_prefix(prefix) for name, prefix in (("covariates", "x"), ("mediators", "m")))
    table = pd.concat(blocks, axis=1).assign(a=data["treatment"], y=data["outcome"])
    train, bare = [], []
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False, float_format="%.5g")
        Path(folder, "config.yaml").write_text(CONFIG)
        for run in range(3):
            bare.append(python(folder, "-c", "import lightning.pytorch"))
            train.append(python(folder, "-m", "mediencoder", "train", "config.yaml", "--output", f"run{run}"))
    return compared(statistics.median(train), "import lightning.pytorch", statistics.median(bare))


def beside_doubleml() -> Row:
    """DoubleML's interactive regression model gives the total effect alone. Both have one thread."""
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    rng, options = np.random.default_rng(0), {"n_jobs": 1, "verbose": -1}
    x = rng.normal(size=(5000, 80))
    index = np.sin(2 * x[:, 0]) + x[:, 1] * (x[:, 2] > 0)
    a = 1 * (rng.logistic(size=5000) < index)
    m = rng.normal(size=(5000, 50)) + np.outer(0.5 * a + 0.3 * index, np.arange(50) < 3)
    y = 0.3 * a + index + 0.5 * m[:, :3].sum(1) + rng.normal(size=5000)
    by_workers()  # pays for the imports
    ours, theirs = [], []
    for _ in range(3):
        started = time.perf_counter()
        MediEncoder(workers=1).fit(covariates=x, treatment=a, mediators=m, outcome=y)
        ours.append(time.perf_counter() - started)
        data, started = doubleml.DoubleMLData.from_arrays(x, y, a), time.perf_counter()
        doubleml.DoubleMLIRM(data, LGBMRegressor(**options), LGBMClassifier(**options)).fit()
        theirs.append(time.perf_counter() - started)
    return compared(statistics.median(ours), "DoubleML's IRM with LightGBM", statistics.median(theirs))


def main() -> None:
    arguments = parser_of(__doc__).parse_args()
    measures = {"default_fit": default_fit, "doubleml": beside_doubleml, "two_workers": two_workers, "shell": shell}
    fill(arguments.table, measures, arguments.rows)


if __name__ == "__main__":
    main()
