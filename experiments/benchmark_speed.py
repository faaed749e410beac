"""Where people wait in a small study: the default fit, two workers, the shell, and a Monte Carlo replication.

    mkdir old && git archive d409e2b | tar -x -C old
    python experiments/benchmark_speed.py experiments/results/speed.csv --before old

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

import pandas as pd
import torch
from benchmark_rows import Row, compared, fill, parser_of
from plain_paper import seconds_for_a_fit

import mediencoder
from mediencoder import MediEncoder, simulate

PACKAGE = Path(mediencoder.__file__).parent
CONFIG = 'data: {table: table.csv, treatment: a, outcome: y, covariates: "x*", mediators: "m*"}\n'
REPLICATIONS = """
import time
from mediencoder import MediEncoder, simulate

for seed in range(6):
    started = time.perf_counter()
    MediEncoder(workers=1, seed=seed).fit(**simulate("cubic", n=600, p=2000, q=1000, seed=seed).data)
    print(time.perf_counter() - started)
"""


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
    return compared(seconds, "the published recipe in plain PyTorch", plain, "at least 120", faster=True)


def two_workers() -> Row:
    one, two, same = by_workers()
    return compared(two, "one worker", one, "at least 1.6", faster=True) | {"same_result": same}


def python(folder: Path | str, *arguments: str) -> tuple[float, str]:
    """The seconds that a fresh interpreter takes in `folder`, and what it prints."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return time.perf_counter() - started, done.stdout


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
            bare.append(python(folder, "-c", "import lightning.pytorch")[0])
            train.append(python(folder, "-m", "mediencoder", "train", "config.yaml", "--output", f"run{run}")[0])
    return compared(statistics.median(train), "import lightning.pytorch", statistics.median(bare), "at most 1.5")


def replication(before: Path) -> Row:
    # The first replication pays for the imports.
    now, then = (
        statistics.mean(map(float, python(folder, "-c", REPLICATIONS)[1].split()[1:]))
        for folder in (PACKAGE.parent, before)
    )
    return compared(now, "the same in version 0.1.0", then, "at most 1")


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--before", type=Path, help="the folder of the earlier code, for the row `replication`")
    arguments = parser.parse_args()
    measures = {"default_fit": default_fit, "two_workers": two_workers, "shell": shell}
    if arguments.before and not (arguments.before / "mediencoder").is_dir():
        parser.error(f"{arguments.before} holds no folder mediencoder")
    wanted = arguments.rows or [*measures, *["replication"] * bool(arguments.before)]
    if "replication" in wanted and not arguments.before:
        parser.error("the row replication needs --before")
    fill(arguments.table, measures | {"replication": functools.partial(replication, arguments.before)}, wanted)


if __name__ == "__main__":
    main()
