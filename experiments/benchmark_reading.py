"""Time and peak memory of loading a wide CSV, in both orientations, beside pyarrow's reader.

    python experiments/benchmark_reading.py --output experiments/results/reading.csv

Each measurement runs in a fresh process. Ours covers the whole of `load_cohort` (reading, joining by id and
checking); pyarrow's is `read_csv` alone, at the fastest of several block sizes.
"""

import argparse
import multiprocessing
import os
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing

BLOCK_SIZES = {"columns": (2**26, 2**28), "rows": (2**22, 2**24)}


def write_matrix(path: Path, header: list[str], labels: list[str]) -> None:
    """Values with six decimals, as methylation arrays are exported."""
    rng = np.random.default_rng(0)
    cells = np.tile(np.frombuffer(b",0.000000", np.uint8), (len(header), 1))
    with path.open("wb") as file:
        file.write(",".join(["id", *header]).encode() + b"\n")
        for label in labels:
            cells[:, 3:] = rng.integers(ord("0"), ord("9") + 1, (len(header), 6), np.uint8)
            file.write(label.encode() + cells.tobytes() + b"\n")


def ours(folder: Path) -> None:
    roles = {"table": "subjects.csv", "id": "id", "treatment": "a", "outcome": "y", "mediators": {"file": "matrix.csv"}}
    load_cohort(Data.model_validate(roles), Missing(), folder)


def theirs(folder: Path, block_size: int) -> None:
    pyarrow.csv.read_csv(folder / "matrix.csv", pyarrow.csv.ReadOptions(block_size=block_size))


def _timed(work: Callable[..., None], *arguments: object) -> tuple[float, float, float]:
    pa.set_cpu_count(os.cpu_count() or 1)
    wall, cpu = time.perf_counter(), time.process_time()
    work(*arguments)
    return (
        time.perf_counter() - wall,
        time.process_time() - cpu,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
    )


def measured(work: Callable[..., None], *arguments: object) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak bytes of the whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, work, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--features", type=int, default=100_000)
    parser.add_argument("--output", type=Path)
    options = parser.parse_args()
    ids, names = [f"S{i}" for i in range(options.subjects)], [f"cg{j:08}" for j in range(options.features)]
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        subjects = pd.DataFrame({"id": ids, "a": rng.integers(2, size=len(ids)), "y": rng.normal(size=len(ids))})
        subjects.to_csv(folder / "subjects.csv", index=False)
        ids = rng.permutation(ids).tolist()
        for features_in, (header, labels) in {"columns": (names, ids), "rows": (ids, names)}.items():
            write_matrix(folder / "matrix.csv", header, labels)
            seconds, cpu, peak = measured(ours, folder)
            arrow, arrow_cpu, _ = min(measured(theirs, folder, size) for size in BLOCK_SIZES[features_in])
            rows.append(
                {
                    "subjects": options.subjects,
                    "features": options.features,
                    "features_in": features_in,
                    "seconds": seconds,
                    "pyarrow_seconds": arrow,
                    "time_ratio": seconds / arrow,
                    "cpu_seconds": cpu,
                    "pyarrow_cpu_seconds": arrow_cpu,
                    "peak_over_matrix": peak / (4 * options.subjects * options.features),
                    "cores": os.cpu_count(),
                    "load_average": os.getloadavg()[0],
                }
            )
    table = pd.DataFrame(rows).round(2)
    print(table.to_string(index=False))
    if options.output:
        table.to_csv(options.output, index=False)


if __name__ == "__main__":
    main()
