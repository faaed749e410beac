"""Time and peak memory in large studies: a proteomic biobank, a metabolomic one, and a whole methylation array.

    python experiments/benchmark_scale.py experiments/results/scale.csv

It needs 3.4 GB of temporary disk and about 6 GB of memory. Each fit runs in a fresh
process on one worker, so that the process's peak is the whole peak, with the matrix and the imports in it. Imports
are not timed.
"""

import functools
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from benchmark_rows import Row, compared, fill, parser_of

ACTING, FACTORS, SLAB_CELLS = 5, 6, 10**7


def write_study(folder: Path, n: int, width: int, survival: bool) -> None:
    """Columns that share six idle factors; five of them, spread over the matrix, carry the effect.

    With `survival`, the treatment is a dose and the outcome a censored time.
    """
    rng = np.random.default_rng(0)
    covariates, factors = rng.standard_normal((n, 4)), rng.standard_normal((n, FACTORS), np.float32)
    dose = 0.5 * covariates[:, 0] + (rng.standard_normal(n) if survival else rng.logistic(size=n))
    treatment = dose if survival else (dose > 0).astype(int)
    own = rng.standard_normal((n, ACTING)) + 0.45 * treatment[:, None]
    outcome = {"outcome": 0.7 * treatment + covariates[:, 0] + 0.6 * own.sum(1) + rng.standard_normal(n)}
    if survival:
        event, censored = rng.exponential(np.exp(-0.2 * outcome["outcome"])), rng.exponential(2, n)
        outcome = {"outcome": (event < censored).astype(int), "time": np.minimum(event, censored)}
    matrix = np.lib.format.open_memmap(folder / "mediators.npy", "w+", np.float32, (n, width))
    acting, step = np.linspace(0, width - 1, ACTING).astype(int), SLAB_CELLS // n
    for start in range(0, width, step):
        noise = rng.standard_normal((n, min(step, width - start)), np.float32)
        here = (start <= acting) & (acting < start + step)
        noise[:, acting[here] - start] = own[:, here]
        matrix[:, start : start + step] = noise + factors @ rng.standard_normal((FACTORS, noise.shape[1]), np.float32)
    matrix.flush()
    np.savez(folder / "subjects.npz", covariates=covariates, treatment=treatment, acting=acting, **outcome)


def ours(folder: Path, code: Path | None = None) -> dict[str, float]:
    sys.path[:0] = [str(code)] if code else []
    from threadpoolctl import threadpool_limits

    from mediencoder import MediEncoder, simulate

    MediEncoder(workers=1, repeats=1).fit(**simulate("cubic", n=100, p=60, q=60).data)
    subjects, matrix = dict(np.load(folder / "subjects.npz")), np.load(folder / "mediators.npy", mmap_mode="r")
    acting, horizon, started = subjects.pop("acting"), 1.0 if "time" in subjects else None, time.perf_counter()
    with threadpool_limits(1):
        result = MediEncoder(workers=1).fit(mediators=matrix, horizon=horizon, **subjects)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    named = {int(name) for name in result.mediators.index[result.mediators["q_value"] <= 0.05]}
    return {
        "seconds": seconds,
        "peak_gb": peak / 1e9,
        "matrix_gb": matrix.nbytes / 1e9,
        "peak_over_matrix": peak / matrix.nbytes,
        "acting_named": len(named & set(acting)),
        "others_named": len(named - set(acting)),
        "indirect": result.effects.loc["indirect", "estimate"],
        "std_error": result.effects.loc["indirect", "std_error"],
        "true_indirect": np.nan if horizon else ACTING * 0.45 * 0.6,
    }


def randomized_pca(folder: Path) -> dict[str, float]:
    from sklearn.decomposition import PCA
    from threadpoolctl import threadpool_limits

    matrix, started = np.load(folder / "mediators.npy", mmap_mode="r"), time.perf_counter()
    with threadpool_limits(1):
        PCA(40, svd_solver="randomized", random_state=0).fit(matrix)
    return {"seconds": time.perf_counter() - started}


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def on_a_study(n: int, width: int, survival: bool, *works: Callable[[Path], Any]) -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        apart(write_study, Path(folder), n, width, survival)  # a child starts with its parent's peak, so that stays low
        return [apart(work, Path(folder)) for work in works]


def beside_pca(n: int, width: int) -> Row:
    fit, pca = on_a_study(n, width, False, ours, randomized_pca)
    return {"n": n, "q": width} | compared(fit["seconds"], "one randomized PCA", pca["seconds"]) | fit


def beside_other_code(n: int, width: int, survival: bool, code: Path | None) -> Row:
    fit, *others = on_a_study(n, width, survival, ours, *[functools.partial(ours, code=code)] * bool(code))
    row = {"n": n, "q": width} | fit
    for other in others:
        row |= compared(fit["seconds"], "the code of --beside", other["seconds"]) | {"beside_peak_gb": other["peak_gb"]}
    return row


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide each matrix's long side by this, for a trial")
    parser.add_argument("--beside", type=Path, help="another checkout, to time on the two largest studies too")
    arguments = parser.parse_args()
    by = arguments.shrink
    measures = {
        "proteins": functools.partial(beside_pca, 50_000 // by, 3000),
        "metabolites": functools.partial(beside_other_code, 500_000 // by, 250, True, arguments.beside),
        "array": functools.partial(beside_other_code, 1000, 850_000 // by, False, arguments.beside),
    }
    fill(arguments.table, measures, arguments.rows)


if __name__ == "__main__":
    main()
