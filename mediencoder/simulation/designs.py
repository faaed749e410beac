"""From a `simulate:` section to a Cohort with its true effects and its oracle."""

from dataclasses import dataclass, field, replace

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.missing import Missing
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.io.limits import check_memory
from mediencoder.simulation.law import Link, Mechanism
from mediencoder.simulation.linear import SEX, SingleColumns, ThreeConfounders
from mediencoder.simulation.planted import Source, plant, read_source
from mediencoder.simulation.published import Published
from mediencoder.simulation.sampling import draw_subjects, with_gaps
from mediencoder.simulation.truth import POPULATION, effects_of, oracle_scores, population_points

_SEXES = {"female": -1, "male": 1}


@dataclass(frozen=True)
class Simulated:
    """A simulated study and its answers. Each θ is in the order of `pairs_of`."""

    cohort: Cohort
    theta: np.ndarray
    """The population's."""
    oracle_theta: np.ndarray
    """What the score estimator finds in this sample, given the hidden factors and the true nuisance functions."""
    active: frozenset[str] | None = None
    """Names of the mediators that carry the effect; None where shared factors carry some of it."""
    subgroups: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """The true and the oracle's θ in each subgroup."""

    @property
    def truth(self) -> dict[str, float]:
        """The true value of every row of `effects`."""
        return effects_of(self.theta, self.cohort.levels)

    @property
    def oracle(self) -> dict[str, float]:
        """The oracle's estimate of every row of `effects`."""
        return effects_of(self.oracle_theta, self.cohort.levels)


def mechanism_of(spec: Simulate, rng: np.random.Generator) -> Mechanism:
    """One draw of the design's coefficients and loadings."""
    if spec.design in ("linear", "cubic", "smooth", "null", "wavelet"):
        return Published(spec, rng)
    return SingleColumns(spec, rng) if spec.design in ("sparse", "diffuse") else ThreeConfounders(spec, rng)


def check_size(spec: Simulate) -> None:
    """Refuse a design that this machine's memory can't hold."""
    n, p, q = spec.shape
    # Two float32 copies of the blocks, the hidden values, and the population where covariates are confounders.
    population = 3 * 8 * POPULATION * p if spec.design in ("sparse", "diffuse") else 0
    try:
        check_memory(8 * (n + 30) * (p + q + 100) + population, spec.design)
    except InputError:
        raise InputError(f"simulate: n = {n}, p = {p} and q = {q} need more memory than is free. Lower them.") from None


def simulate(spec: Simulate, seed: int, missing: Missing | None = None, source: Source | None = None) -> Simulated:
    """Draw one data set.

    Parameters
    ----------
    spec
        The design and its size.
    seed
        Seed of the subjects and, unless `spec.mechanism` is given, of the mechanism.
    missing
        What to do about the values that `spec.missing` removes.
    source
        The real data of a `planted` design, if they have been read already.
    """
    mechanism_rng = np.random.default_rng([0, seed if spec.mechanism is None else spec.mechanism])
    rng = np.random.default_rng([1, seed])
    if spec.design == "planted":
        planted = plant(spec, source or read_source(spec), mechanism_rng, rng)
        scores = oracle_scores(planted.law, planted.link, planted.subjects)
        simulated = Simulated(planted.cohort, planted.theta, np.average(scores, 0, planted.cohort.weights))
    else:
        check_size(spec)
        simulated = _sample(spec, mechanism_of(spec, mechanism_rng), rng)
    return _with_missing(simulated, spec.missing, missing or Missing(), rng) if spec.missing else simulated


def _sample(spec: Simulate, mechanism: Mechanism, rng: np.random.Generator) -> Simulated:
    everyone = mechanism.confounders(population_points(mechanism.dimension))
    population = mechanism.law(everyone)
    link = Link.of(spec.outcome_kind, population, spec.event_rate)
    subjects = draw_subjects(spec, mechanism, link, rng)
    measured = mechanism.measure(subjects.confounders, subjects.mediators, rng)
    nested, scores = link.nested(population), oracle_scores(mechanism.law(subjects.confounders), link, subjects)
    cohort = Cohort(
        ids=np.arange(len(scores)).astype(str),
        treatment=subjects.treatment,
        outcome=subjects.outcome,
        covariates=_block("x", measured.covariates),
        mediators=_block("m", measured.mediators),
        exact=None if measured.exact is None else _block("exact", measured.exact),
        levels=tuple(map(str, range(population.arms))),
        clusters=subjects.clusters,
        weights=subjects.weights,
    )
    subgroups = {}
    if spec.design == "subgroups":
        sex = subjects.confounders[:, SEX]
        cohort = replace(cohort, subgroups={"sex": np.where(sex == _SEXES["male"], "male", "female")})
        for label, value in _SEXES.items():
            subgroups[label] = nested[everyone[:, SEX] == value].mean(0), scores[sex == value].mean(0)
    active = None if measured.active is None else frozenset(cohort.mediators.names[j] for j in measured.active)
    return Simulated(cohort, nested.mean(0), np.average(scores, 0, subjects.weights), active, subgroups)


def _block(prefix: str, values: np.ndarray) -> Block:
    return Block.of(values, [f"{prefix}{j + 1}" for j in range(values.shape[1])])


def _with_missing(simulated: Simulated, share: float, missing: Missing, rng: np.random.Generator) -> Simulated:
    """Remove values, and let the same code deal with them as deals with a user's."""
    import pandas as pd

    from mediencoder.cohort.arrays import cohort_from_arrays

    cohort = simulated.cohort

    def frame(block: Block) -> pd.DataFrame:
        return pd.DataFrame(
            with_gaps(block.columns(), share, cohort.treatment, cohort.outcome, rng), columns=block.names
        )

    cleaned = cohort_from_arrays(
        covariates=frame(cohort.covariates) if cohort.covariates.names else None,
        treatment=cohort.treatment,
        mediators=frame(cohort.mediators),
        outcome=cohort.outcome,
        missing=missing if cohort.observed.all() else missing.model_copy(update={"outcome": "weight"}),
        clusters=cohort.clusters,
        weights=cohort.weights,
        exact=cohort.exact and cohort.exact.columns(),
        subgroups=pd.DataFrame(cohort.subgroups) if cohort.subgroups else None,
        reference=0 if len(cohort.levels) > 2 else None,
    )
    return replace(simulated, cohort=cleaned)
