"""A known effect planted in a user's real matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.utils.extmath import randomized_svd

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import read_yaml
from mediencoder.config.run import load_config
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.inference.records import pairs_of
from mediencoder.simulation.law import Law, Link
from mediencoder.simulation.sampling import Subjects

_COMPONENTS, _SINGLES = 5, 3


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(0)) / np.maximum(values.std(0), 1e-9)


class Source:
    """A real study, and the parts of it that an effect can be planted on."""

    def __init__(self, cohort: Cohort, reading: Sequence[object] = ()) -> None:
        self.cohort = cohort
        self.reading = reading  # what the config says of the files and the way they are read
        self.mediators = _standardised(cohort.mediators.columns())
        n, q = self.mediators.shape
        if q <= _SINGLES:
            raise InputError(f"a planted design needs at least {_SINGLES + 1} mediator columns, and the data have {q}.")
        rank = min(_COMPONENTS, q - _SINGLES)
        self.components = np.sqrt(n) * randomized_svd(self.mediators, rank, random_state=0)[0]
        self.loadings = self.components.T @ self.mediators / n
        # Shifting a column that is mostly one value would give the treatment away.
        distinct = (np.diff(np.sort(self.mediators, axis=0), axis=0) != 0).sum(0)
        self.candidates = np.flatnonzero(distinct >= min(n // 2, np.sort(distinct)[-_SINGLES]))
        covariates = _standardised(cohort.covariates.columns())
        if covariates.shape[1] > 50:
            covariates = np.sqrt(n) * randomized_svd(covariates, _COMPONENTS, random_state=0)[0]
        exact = [] if cohort.exact is None else [_standardised(cohort.exact.columns())]
        self.confounders = np.hstack([covariates, *exact]).astype(float).clip(-4, 4)


@dataclass(frozen=True)
class Planted:
    """A real study with a simulated treatment and outcome."""

    cohort: Cohort
    subjects: Subjects
    law: Law
    """True for the treatment and the outcome. For the real mediators it is a Gaussian fit, which leaves the oracle
    consistent but not quite efficient."""
    link: Link
    theta: np.ndarray


def read_source(spec: Simulate) -> Source:
    """The data that `spec.config` names."""
    from mediencoder.cohort.loading import load_cohort  # the readers are slow to import, and no other design needs them

    path = Path(str(spec.config))
    config = load_config(path, {})
    if config.data is None:
        raise InputError(f"{path} has no data section. A planted design needs a config that names real data.")
    cohort = load_cohort(config.data, config.missing, path.parent)
    if spec.n is not None and spec.n > cohort.n:
        raise InputError(f"{path} has {cohort.n} subjects, and n is {spec.n}. Lower n, or leave it out to use all.")
    stated = read_yaml(path)
    return Source(cohort, [stated["data"], stated.get("missing")])


def plant(spec: Simulate, source: Source, mechanism_rng: np.random.Generator, rng: np.random.Generator) -> Planted:
    """Let a simulated treatment move one real component and three single columns, which move the outcome."""
    real, confounders = source.cohort, source.confounders
    component = mechanism_rng.integers(min(3, len(source.loadings)))
    singles = mechanism_rng.choice(source.candidates, _SINGLES, replace=False)
    shift = spec.strength * mechanism_rng.uniform(0.3, 0.6, 1 + _SINGLES)
    slope = mechanism_rng.uniform(0.4, 0.8, 1 + _SINGLES)
    to_treatment, to_outcome = _standardised(confounders @ mechanism_rng.standard_normal((confounders.shape[1], 2))).T

    # A single column acts through what the component leaves of it, and is moved on that part's scale.
    own = source.mediators[:, singles] - np.outer(source.components[:, component], source.loadings[component, singles])
    untreated = np.column_stack([source.components[:, component], _standardised(own)]).astype(float)
    movement = shift[0] * source.loadings[component]
    movement[singles] += shift[1:] * own.std(0)

    treated, lottery = _assignment(real, 0.6 * to_treatment, rng)
    design = np.column_stack([np.ones(real.n), confounders])
    fitted = design @ np.linalg.lstsq(design, untreated, rcond=None)[0]
    law = Law(
        propensity=np.column_stack([1 - treated, treated]),
        mediator_mean=fitted[:, None] + np.outer([0, 1], shift),
        mediator_root=np.linalg.cholesky(np.cov((untreated - fitted).T) + 1e-6 * np.eye(len(shift))).T,
        baseline=(0.5 * to_treatment + 0.5 * to_outcome)[:, None] + [0, 0.7],
        slope=np.tile(slope, (1, 2, 1)),
    )
    link = Link.of(spec.outcome_kind, law, spec.event_rate)
    counterfactuals = np.column_stack([link.mean(law.signal(untreated + b * shift)[:, a]) for a, b in pairs_of(2)])

    treatment = (lottery < treated).astype(int)
    acting = untreated + np.outer(treatment, shift)
    outcome = link.draw(law.signal(acting)[np.arange(real.n), treatment], rng.standard_normal(real.n), rng)
    mediators = Block.of(source.mediators + np.outer(treatment, movement).astype(np.float32), real.mediators.names)
    cohort = Cohort(real.ids, treatment, outcome, real.covariates, mediators, real.exact)
    cohort = replace(cohort, clusters=real.clusters, weights=real.weights)
    rows = np.sort(rng.permutation(real.n)[: spec.n])
    cohort = cohort.take(rows)
    return Planted(
        cohort,
        Subjects(confounders[rows], cohort.treatment, acting[rows], cohort.outcome, cohort.clusters, cohort.weights),
        replace(
            law, propensity=law.propensity[rows], mediator_mean=law.mediator_mean[rows], baseline=law.baseline[rows]
        ),
        link,
        np.average(counterfactuals, axis=0, weights=real.weights),
    )


def _assignment(real: Cohort, index: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Propensities that give the real share treated, and a lottery. Both go by cluster if the real treatment does."""
    unit = np.arange(real.n)
    if (
        real.clusters is not None
        and len(set(zip(real.clusters, real.treatment, strict=True))) == real.clusters.max() + 1
    ):
        unit = real.clusters
    index = (np.bincount(unit, index) / np.bincount(unit))[unit]
    intercept = brentq(lambda value: expit(value + index).mean() - (real.treatment > 0).mean(), -30, 30)
    return expit(intercept + index), rng.random(real.n)[unit]
