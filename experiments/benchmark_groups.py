"""Coverage, false discoveries, error and cost of the effects of groups and of single mediators.

python experiments/benchmark_groups.py experiments/results/groups.csv [REPLICATIONS]

The replications are linear, and are fitted without networks. The costs are those of the default.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from mediencoder import MediEncoder

QUICK = {"workers": 1, "representation": {"method": "none"}, "nuisance": {"ensemble": 0, "trees": False}}
REPLICATIONS, RATE = 30, 0.05
Row = tuple[str, str, float]


class Study(NamedTuple):
    data: dict[str, Any]
    truth: pd.Series


def baseline(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    x = rng.normal(size=(n, 4))
    return x, 1.0 * (rng.random(n) < expit(0.5 * x[:, 0] - 0.3 * x[:, 1]))


def arguments(x: np.ndarray, a: np.ndarray, m: np.ndarray, signal: np.ndarray, rng: np.random.Generator) -> dict:
    y = signal + 0.4 * a + 0.6 * x[:, 0] + 0.4 * x[:, 2] + rng.normal(size=len(a))
    return {"covariates": x, "treatment": a, "mediators": pd.DataFrame(m).add_prefix("m"), "outcome": y}


def pathways(rng: np.random.Generator, kind: str, n: int = 600, count: int = 12, size: int = 25) -> Study:
    """Groups that each share a factor. 0 acts, 1 only follows it, 2 has the opposite sign, one column acts in 3, 4
    only follows the treatment, 5 only moves the outcome, and many faint columns act in 6.

    The outcome follows the columns, or with `factors` what they measure. With `overlapping`, sets are added that take
    half of one group and half of the next.
    """
    x, a = baseline(rng, n)
    moved, slopes = np.zeros((2, count))
    moved[[0, 2, 4]], slopes[[0, 2, 5]] = 0.6, (0.5, -0.4, 0.4)
    factors = rng.normal(size=(n, count)) + 0.3 * x[:, :1] + np.outer(a, moved)
    factors[:, 1], moved[1] = 0.7 * (factors[:, 0] + rng.normal(size=n)), 0.7 * moved[0]
    loadings, owner = rng.uniform(0.6, 1, count * size), np.arange(count * size) // size
    own_shift, own_slope = np.zeros((2, count * size))
    own_shift[3 * size], own_slope[3 * size] = 0.6, 0.4
    own_shift[owner == 6] = 0.15 * (-1) ** np.arange(size)
    own_slope[owner == 6] = 0.05 * (-1) ** np.arange(size)
    shared = rng.normal(size=(n, 2)) @ rng.normal(0, 0.3, (2, count * size))
    m = factors[:, owner] * loadings + shared + np.outer(a, own_shift) + rng.normal(size=shared.shape)
    spread = slopes[owner] / np.bincount(owner, loadings)[owner]
    signal = m @ own_slope + (factors @ slopes if kind == "factors" else m @ spread)
    effects = (moved[owner] * loadings + own_shift) * (own_slope + spread)
    sets = {f"g{k}": np.flatnonzero(owner == k) for k in range(count - 1)}
    if kind == "overlapping":
        sets |= {f"{name} and next": own + size // 2 for name, own in sets.items()}
    groups = {name: [f"m{j}" for j in own] for name, own in sets.items()}
    truth = pd.Series({name: effects[own].sum() for name, own in sets.items()})
    return Study(arguments(x, a, m, signal, rng) | {"groups": groups}, truth)


def of_groups(name: str, replications: int, kind: str, **sizes: int) -> Iterator[Row]:
    covered, false, found = [], [], []
    for seed in range(replications):
        data, truth = pathways(np.random.default_rng(seed), kind, **sizes)
        table = MediEncoder(**QUICK).fit(**data).groups.loc[truth.index]
        named, acts = table.q_value <= RATE, truth.abs() > 1e-9
        covered.append((table.ci_low <= truth) & (truth <= table.ci_high))
        false.append((named & ~acts).sum() / max(named.sum(), 1))
        found.append(named[acts].mean())
    coverage = pd.DataFrame(covered).mean()
    roles = {"g0": "acting", "g1": "following", "g2": "opposite", "g3": "one-column", "g6": "faint"}
    yield from ((name, f"coverage of the {role} group", coverage[group]) for group, role in roles.items())
    yield name, "coverage of the other groups", coverage.drop(list(roles)).mean()
    yield name, "false discovery rate", np.mean(false)
    yield name, "power", np.mean(found)


def of_columns(name: str, replications: int, loading: float, n: int = 500, width: int = 500) -> Iterator[Row]:
    """Five columns act. Neighbours are correlated at 0.6, and all load on three idle factors."""
    acting, moved, slopes = np.arange(5) * 20 + 10, np.zeros(width), np.zeros(width)
    moved[acting], slopes[acting] = (0.5, 0.6, -0.5, 0.4, 0.7), (0.4, -0.3, 0.5, 0.35, 0.25)
    moved[acting + 1] = 0.6 * moved[acting]
    errors, oracle, covered = [], [], []
    for seed in range(replications):
        rng = np.random.default_rng(seed)
        x, a = baseline(rng, n)
        m = lfilter([0.8], [1, -0.6], rng.normal(size=(n, width))) + np.outer(a, moved) + 0.3 * x[:, :1]
        m += rng.normal(size=(n, 3)) @ rng.normal(0, loading, (3, width))
        data, truth = arguments(x, a, m, m @ slopes, rng), moved * slopes
        table, known = MediEncoder(**QUICK).fit(**data).mediators, np.column_stack([a, x, np.ones(n)])
        shifts = np.linalg.lstsq(known, m[:, acting], rcond=None)[0][0]
        links = np.linalg.lstsq(np.hstack([m[:, acting], known]), data["outcome"], rcond=None)[0][: len(acting)]
        errors.append((table.estimate.to_numpy() - truth)[acting])
        oracle.append(shifts * links - truth[acting])
        covered.append((table.ci_low <= truth) & (truth <= table.ci_high))
    yield name, "RMSE over that of least squares on the acting columns", np.linalg.norm(errors) / np.linalg.norm(oracle)
    yield name, "coverage of the acting columns", np.mean(covered, 0)[acting].mean()
    yield name, "coverage of their idle neighbours", np.mean(covered, 0)[acting + 1].mean()


def of_few(replications: int, n: int = 1000) -> Iterator[Row]:
    gaps = []
    for seed in range(replications):
        rng = np.random.default_rng(seed)
        x, a = baseline(rng, n)
        m = rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)) + np.outer(a, [0.5, 0.5, -0.4, 0.3]) + 0.3 * x[:, :1]
        data, known = arguments(x, a, m, m @ [0.4, 0, 0.3, 0.2], rng), np.column_stack([a, x, np.ones(n)])
        result = MediEncoder(**QUICK).fit(**data, groups={"first": ["m0", "m1"], "second": ["m2", "m3"]})
        links = np.linalg.lstsq(np.hstack([m, known]), data["outcome"], rcond=None)[0][:4]
        products = np.linalg.lstsq(known, m, rcond=None)[0][0] * links
        table = pd.concat([result.mediators, result.groups[:2]])
        gaps.append((table.estimate - [*products, *products.reshape(2, 2).sum(1)]) / table.std_error)
    yield (
        "4 mediators",
        "RMS gap from the products of coefficients, in standard errors",
        np.sqrt(np.mean(np.square(gaps))),
    )


def cost(name: str, sets: int, **sizes: int) -> Iterator[Row]:
    rng, seconds = np.random.default_rng(0), []
    data = pathways(rng, "columns", **sizes).data
    groups, names = data.pop("groups"), data["mediators"].columns
    groups |= {f"set {k}": list(rng.choice(names, rng.integers(15, 200), False)) for k in range(sets - len(groups))}
    for given in (None, groups):
        start = time.process_time()
        MediEncoder(workers=1).fit(**data, groups=given)
        seconds.append(time.process_time() - start)
    yield name, "further fits that the groups cost", seconds[1] / seconds[0] - 1


def rows(replications: int) -> Iterator[Row]:
    yield from of_groups("11 groups of 25 columns", replications, "columns")
    yield from of_groups("the same, acting through factors", replications, "factors")
    yield from of_groups("22 overlapping sets", replications, "overlapping")
    yield from of_columns("500 columns", replications, 0)
    yield from of_columns("500 columns with shared factors", replications, 0.6)
    yield from of_few(replications)
    MediEncoder(workers=1).fit(**pathways(np.random.default_rng(0), "columns", n=150).data)  # imports are not timed
    yield from cost("20 groups, 1,050 columns", 20, n=1200, count=21, size=50)
    yield from cost("1,000 sets, 20,000 columns", 1000, n=500, count=400, size=50)


def main() -> None:
    replications = int(sys.argv[2]) if len(sys.argv) > 2 else REPLICATIONS
    table = pd.DataFrame(rows(replications), columns=["design", "measure", "value"]).round(3)
    table.to_csv(sys.argv[1], index=False)
    print("| design | measure | value |\n| --- | --- | --- |")
    print("\n".join(f"| {design} | {measure} | {value:.2f} |" for design, measure, value in table.to_numpy()))


if __name__ == "__main__":
    main()
