"""Time and peak memory as rows and columns grow, up to a whole methylation array from a memory map.

    python experiments/benchmark_scale.py experiments/results/scale.csv

It needs 3.4 GB of temporary disk and about 12 GB of memory, most of it for scikit-learn. Each fit runs in a fresh
process on one worker, so that the process's peak is the whole peak; imports are not timed.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from mediencoder import MediEncoder, simulate

SHAPES = {"base": (1000, 2000), "rows_x10": (10_000, 2000), "columns_x10": (1000, 20_000), "array": (1000, 850_000)}
ACTING, FACTORS, SLAB = 5, 6, 10_000


def write_study(folder: Path, n: int, width: int) -> None:
    """Columns that share six idle factors; five of them, spread over the matrix, carry the effect."""
    rng = np.random.default_rng(0)
    covariates, factors = rng.standard_normal((n, 4)), rng.standard_normal((n, FACTORS), np.float32)
    treatment = (rng.logistic(size=n) < 0.5 * covariates[:, 0]).astype(int)
    own = rng.standard_normal((n, ACTING)) + 0.45 * treatment[:, None]
    outcome = 0.7 * treatment + covariates[:, 0] + 0.6 * own.sum(1) + rng.standard_normal(n)
    matrix = np.lib.format.open_memmap(folder / "mediators.npy", "w+", np.float32, (n, width))
    acting = np.linspace(0, width - 1, ACTING).astype(int)
    for start in range(0, width, SLAB):
        noise = rng.standard_normal((n, min(SLAB, width - start)), np.float32)
        here = (start <= acting) & (acting < start + SLAB)
        noise[:, acting[here] - start] = own[:, here]
        matrix[:, start : start + SLAB] = noise + factors @ rng.standard_normal((FACTORS, noise.shape[1]), np.float32)
    matrix.flush()
    np.savez(folder / "subjects.npz", covariates=covariates, treatment=treatment, outcome=outcome, acting=acting)


def ours(folder: Path) -> dict[str, float]:
    MediEncoder(workers=1, repeats=1).fit(**simulate("cubic", n=100, p=60, q=60).data)
    subjects, matrix = dict(np.load(folder / "subjects.npz")), np.load(folder / "mediators.npy", mmap_mode="r")
    acting, started = subjects.pop("acting"), time.perf_counter()
    with threadpool_limits(1):
        result = MediEncoder(workers=1).fit(mediators=matrix, **subjects)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    named = {int(name) for name in result.mediators.index[result.mediators["q_value"] <= 0.05]}
    return {
        "seconds": seconds,
        "peak_gb": peak / 1e9,
        "matrix_gb": matrix.nbytes / 1e9,
        "acting_named": len(named & set(acting)),
        "others_named": len(named - set(acting)),
        "indirect": result.effects.loc["indirect", "estimate"],
        "std_error": result.effects.loc["indirect", "std_error"],
        "true_indirect": ACTING * 0.45 * 0.6,
    }


def randomized_pca(folder: Path) -> dict[str, float]:
    matrix, started = np.load(folder / "mediators.npy", mmap_mode="r"), time.perf_counter()
    with threadpool_limits(1):
        PCA(40, svd_solver="randomized", random_state=0).fit(matrix)
    return {"pca_seconds": time.perf_counter() - started}


def main() -> None:
    rows = []
    for name, (n, width) in SHAPES.items():
        row: dict[str, object] = {"case": name, "n": n, "q": width}
        with tempfile.TemporaryDirectory() as folder:
            write_study(Path(folder), n, width)
            for work in (ours, randomized_pca) if name == "array" else (ours,):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    row |= pool.submit(work, Path(folder)).result()
        rows.append(row)
    table = pd.DataFrame(rows).round(3)
    print(table.to_string(index=False))
    table.to_csv(sys.argv[1], index=False)


if __name__ == "__main__":
    main()
