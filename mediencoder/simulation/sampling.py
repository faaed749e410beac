"""Drawing subjects from a mechanism: at random, in clusters, unequally, or with some lost."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mediencoder.config.simulate import Simulate
from mediencoder.simulation.law import Link, Mechanism

_CLUSTER_SIZE = 8
_WITHIN_CLUSTER_CORRELATION = 0.3


@dataclass(frozen=True)
class Subjects:
    """A sample, with the hidden values behind its columns."""

    confounders: np.ndarray
    treatment: np.ndarray
    mediators: np.ndarray
    """The acting mediators: hidden factors, or what single columns hold of their own."""
    outcome: np.ndarray
    clusters: np.ndarray | None = None
    weights: np.ndarray | None = None
    response: np.ndarray | float = 1.0
    """The chance that the outcome is observed."""


def draw_subjects(spec: Simulate, mechanism: Mechanism, link: Link, rng: np.random.Generator) -> Subjects:
    """The sample that `spec` asks for."""
    n = spec.shape[0]
    if spec.design == "weights":
        return _unequal(_draw(mechanism, link, 3 * n + 100, rng), n, rng)
    if spec.design == "case_control":
        pool = _draw(mechanism, link, int((n + 100) / min(spec.event_rate, 1 - spec.event_rate)), rng)
        rows = np.r_[np.flatnonzero(pool.outcome == 1)[: n // 2], np.flatnonzero(pool.outcome == 0)[: n - n // 2]]
        weights = np.where(pool.outcome == 1, spec.event_rate / (n // 2), (1 - spec.event_rate) / (n - n // 2))
        return _take(pool, rng.permutation(rows), weights)
    if spec.design == "clusters":
        return _draw(mechanism, link, n, rng, np.arange(n) // _CLUSTER_SIZE, spec.treated)
    subjects = _draw(mechanism, link, n, rng)
    return _with_dropout(subjects, rng) if spec.design == "dropout" else subjects


def _draw(
    mechanism: Mechanism,
    link: Link,
    n: int,
    rng: np.random.Generator,
    clusters: np.ndarray | None = None,
    treated: float | None = None,
) -> Subjects:
    def noise(*shape: int) -> np.ndarray:
        own = rng.standard_normal((n, *shape))
        if clusters is None:
            return own
        shared = rng.standard_normal((n, *shape))[clusters]
        return np.sqrt(_WITHIN_CLUSTER_CORRELATION) * shared + np.sqrt(1 - _WITHIN_CLUSTER_CORRELATION) * own

    uniform, lottery = rng.random((n, mechanism.dimension)), rng.random(n)
    if clusters is not None:
        if treated is not None:
            count = clusters[-1] + 1
            uniform[:count], lottery[:count] = _with_exact_share(mechanism, count, treated, rng)
        # The propensity reads these two confounders alone, so sharing them and the lottery assigns whole clusters.
        uniform[:, :2], lottery = uniform[clusters, :2], lottery[clusters]
    confounders = mechanism.confounders(uniform)
    law, rows = mechanism.law(confounders), np.arange(n)
    treatment = (lottery[:, None] > law.propensity.cumsum(1)[:, :-1]).sum(1)
    mediators = law.mediator_mean[rows, treatment] + noise(len(law.mediator_root)) @ law.mediator_root
    outcome = link.draw(law.signal(mediators)[rows, treatment], noise(), rng)
    return Subjects(confounders, treatment, mediators, outcome, clusters)


def _with_exact_share(
    mechanism: Mechanism, count: int, share: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points and lotteries of `count` clusters, of which that share, and at least one in each arm, is treated."""
    wanted = min(max(round(share * count), 1), count - 1)
    while True:
        uniform, lottery = rng.random((count, mechanism.dimension)), rng.random(count)
        if (lottery > mechanism.law(mechanism.confounders(uniform)).propensity[:, 0]).sum() == wanted:
            return uniform, lottery


def _take(pool: Subjects, rows: np.ndarray, weights: np.ndarray) -> Subjects:
    values = (pool.confounders, pool.treatment, pool.mediators, pool.outcome)
    confounders, treatment, mediators, outcome = (each[rows] for each in values)
    return Subjects(confounders, treatment, mediators, outcome, weights=weights[rows] / weights[rows].mean())


def _unequal(pool: Subjects, n: int, rng: np.random.Generator) -> Subjects:
    """Oversample one side of an effect modifier, by up to five to one. About 60% of the pool is eligible."""
    chance = 0.2 + 0.8 * expit(3 * pool.confounders[:, 2])
    return _take(pool, np.flatnonzero(rng.random(len(chance)) < chance)[:n], 1 / chance)


def _with_dropout(subjects: Subjects, rng: np.random.Generator) -> Subjects:
    """Lose about 30% of outcomes, by an effect modifier and, in opposite ways in the two arms, by a mediator."""
    response = expit(1 + 0.6 * subjects.confounders[:, 2] + (subjects.treatment - 0.5) * subjects.mediators[:, 0])
    lost = rng.random(len(response)) > response
    return replace(subjects, outcome=np.where(lost, np.nan, subjects.outcome), response=response)


def with_gaps(
    values: np.ndarray, share: float, treatment: np.ndarray, outcome: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`values` with that share missing at random: more often in treated subjects and at high outcomes."""
    level = np.nan_to_num((outcome - np.nanmean(outcome)) / (np.nanstd(outcome) or 1.0))
    chance = expit(0.5 * level + 0.5 * (treatment > 0) - 0.25)
    lost = rng.random(values.shape, np.float32) < (share * chance / chance.mean())[:, None]
    return np.where(lost, np.float32(np.nan), values)
