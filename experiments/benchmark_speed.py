"""A default fit beside the published recipe in plain PyTorch, on one worker and two, and the time of `--help`.

python experiments/benchmark_speed.py experiments/results/speed.csv
"""

import statistics
import subprocess
import sys
import time

import pandas as pd
import torch
from plain_paper import seconds_for_a_fit

from mediencoder import MediEncoder, simulate


def by_workers(data: dict, rounds: int, **settings: int) -> tuple[float, float, bool]:
    """Median seconds of a fit on one worker and on two, and whether their effects are identical."""
    times, effects = {1: [], 2: []}, {}
    for workers in (1, 2) * rounds:
        started = time.perf_counter()
        effects[workers] = MediEncoder(workers=workers, **settings).fit(**data).effects
        times[workers].append(time.perf_counter() - started)
    return statistics.median(times[1]), statistics.median(times[2]), effects[1].equals(effects[2])


def main() -> None:
    data = simulate("cubic", n=1200, p=2000, q=1000).data
    MediEncoder(workers=1, repeats=1).fit(**simulate("cubic", n=100, p=60, q=60).data)  # pays for the imports
    one, two, same = by_workers(data, rounds=3)
    one_long, two_long, _ = by_workers(data, rounds=1, repeats=8)

    torch.manual_seed(0)
    torch.set_num_threads(2)
    torch.set_flush_denormal(True)  # as our own training does, so that it earns us nothing
    tensors = [torch.tensor(data[name]).float() for name in ("covariates", "treatment", "mediators", "outcome")]
    plain = seconds_for_a_fit(*tensors, points=3)

    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mediencoder", "--help"], check=True, capture_output=True)
    figures = {
        "help_seconds": time.perf_counter() - started,
        "plain_paper_seconds": plain,
        "one_worker_seconds": one,
        "two_workers_seconds": two,
        "times_faster_than_paper": plain / two,
        "two_workers_times_faster": one / two,
        "two_workers_times_faster_at_8_splits": one_long / two_long,
        "same_result": float(same),
    }
    table = pd.Series(figures, name="value").rename_axis("measure").round(2)
    print(table.to_string())
    table.to_csv(sys.argv[1])


if __name__ == "__main__":
    main()
