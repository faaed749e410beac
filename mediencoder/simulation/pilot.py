"""Fitting a `Population` to a pilot study, and giving it the indirect effect that a grant is written for."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from mediencoder.cohort.cohort import EVENT, Cohort
from mediencoder.cohort.dependence import cluster_sums
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.estimator import Spectral
from mediencoder.errors import InputError
from mediencoder.representation.unsupervised import spectral
from mediencoder.representation.unsupervised.slabs import Standardised
from mediencoder.simulation.population import Clustering, Measurement, Population
from mediencoder.wording.phrases import counted

MOST_LINKED = 20
FALSE_LINKS = 0.03
"""How many idle columns of a wide block may be expected to pass as linked to the treatment or the outcome."""
USUAL_COLUMNS = 5
"""Single columns that carry the effect where a wide block has neither factors nor linked columns."""
LEAST_FREEDOM = 20
LARGEST_LINKS = 9.0
"""The largest product of the two standardised links, at which each would explain 90% of the variance."""
Links = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Pilot:
    """A population with the pilot's own links, less what chance adds to them."""

    population: Population
    factors: int
    """How many of the features are shared factors. They come first, and single columns follow."""


class _Rows:
    """Weighted least squares on the pilot's subjects."""

    def __init__(self, cohort: Cohort) -> None:
        self.weights, self.clusters = cohort.row_weights / cohort.row_weights.sum(), cohort.clusters
        self.n = 1 / float(self.weights @ self.weights)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - self.weights @ values

    def fit(self, on: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slopes, and residuals that are enlarged to have the variance of new subjects'."""
        on, values, root = self.centred(on), self.centred(values), np.sqrt(self.weights)
        slopes = (np.linalg.pinv(on * root[:, None], 1e-6) * root) @ values
        return slopes, (values - on @ slopes) * np.sqrt(len(on) / max(len(on) - on.shape[1] - 1, 1))

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.weights @ np.square(self.centred(values))

    def whitener(self, values: np.ndarray) -> np.ndarray:
        """The matrix that makes the columns uncorrelated with variance 1, and changes them least."""
        centred = self.centred(values)
        sizes, axes = np.linalg.eigh(centred.T @ (centred * self.weights[:, None]))
        real = sizes > 1e-6 * sizes.max(initial=0)
        return axes[:, real] / np.sqrt(sizes[real]) @ (axes.T if real.all() else np.eye(real.sum()))

    def within(self, values: np.ndarray) -> float:
        """The correlation of two members of one cluster, over the columns."""
        values = values.reshape(len(values), -1)
        mates = 0 if self.clusters is None else np.square(np.bincount(self.clusters)).sum() / len(values) - 1
        if not (mates and (squares := np.square(values).sum()) > 1e-9):
            return 0.0
        return float(np.clip((np.square(cluster_sums(values, self.clusters)).sum() / squares - 1) / mates, 0, 0.99))


def _without_chance(estimates: np.ndarray, variance: float) -> np.ndarray:
    """Shrunk so that their sum of squares loses what errors of that variance add to it."""
    return estimates * np.sqrt(max(1 - len(estimates) * variance / max(estimates @ estimates, 1e-300), 0))


def _factors(block: Standardised, settings: Spectral, rows: _Rows) -> tuple[np.ndarray, Measurement, np.ndarray]:
    """A block's factors, how its columns measure them, and what they leave. A narrow block is its own factors."""
    (n, width), values = block.shape, block.columns(slice(None))
    if width <= settings.narrow:
        return values.astype(float), Measurement(np.eye(width), np.zeros(width)), values[:, :0]
    scores = spectral.reduce(block, settings, 1, rows.clusters).scores.astype(float)
    scores /= scores.std(0)
    loadings, left = rows.fit(scores, values)
    # A sample's components look stronger than they are, and the first stands out even in pure noise (Paul, 2007).
    ratio, seen = width / n, np.square(loadings / np.sqrt(rows.variance(left)).clip(0.1)).sum(1)
    real = seen > 1.1 * (1 + ratio**0.5) ** 2
    middle = (seen[real] + 1 - ratio) / 2
    shrink = np.sqrt((middle + np.sqrt(middle**2 - seen[real]) - 1) / seen[real])
    left = left if real.all() else rows.fit(scores[:, real], values)[1]
    return scores[:, real], Measurement(loadings[real] * shrink[:, None], np.sqrt(rows.variance(left))), left


def _linked(left: np.ndarray, given: np.ndarray, exposure: np.ndarray, outcome: np.ndarray, rows: _Rows) -> np.ndarray:
    """The columns whose own part clearly goes with the treatment or the outcome."""
    if not left.shape[1]:
        return np.empty(0, int)
    own, treated = rows.fit(given, left)[1], rows.fit(given, exposure)[1]
    sides = np.column_stack([treated, rows.fit(np.column_stack([given, exposure]), outcome)[1]])
    sides = sides * rows.weights[:, None] / np.sqrt(rows.variance(sides))
    evidence = (rows.n - given.shape[1]) * np.square(sides.T @ own).sum(0) / rows.variance(own).clip(1e-9)
    best = np.argsort(-evidence)[: min(MOST_LINKED, len(left) // 10)]
    return best[evidence[best] > stats.chi2.isf(FALSE_LINKS / left.shape[1], 2)]


def _with_own_parts(measurement: Measurement, columns: np.ndarray) -> Measurement:
    """The same block, in which the noise of each of those columns is one more feature."""
    own, noise = np.zeros((len(columns), len(measurement.noise))), measurement.noise.copy()
    own[np.arange(len(columns)), columns], noise[columns] = noise[columns], 0
    return Measurement(np.vstack([measurement.loadings, own]), noise)


def _check_design(cohort: Cohort) -> None:
    designs = {
        "matched sets": cohort.matched is not None,
        "a `subsample`": "subsample" in cohort.counts,
        "delayed entry": "entry" in cohort.counts,
        "clusters in a case–control sample": "prevalence" in cohort.counts and cohort.clusters is not None,
    }
    if found := [name for name, present in designs.items() if present]:
        raise InputError(
            f"New subjects can't be drawn from a pilot with {found[0]}. Use `mediencoder rehearse` for sizes up to the "
            "pilot's, or give a `simulate` section with a design like yours in place of `data`."
        )


def fit_pilot(whole: Cohort, settings: Spectral) -> Pilot:
    """The pilot's factors, noise and confounding, with its links to the treatment and the outcome."""
    _check_design(whole)
    cohort = whole if whole.observed.all() else whole.take(np.flatnonzero(whole.observed))
    rows, exposure = _Rows(cohort), cohort.dose.values if cohort.dose else 1.0 * (cohort.treatment > 0)
    exact = Standardised(cohort.exact or Block.of(np.empty((cohort.n, 0)))).columns(slice(None))
    scores, covariates, _ = _factors(Standardised(cohort.covariates), settings, rows)
    turn = rows.whitener(raw := np.hstack([scores, exact]))
    z, back = rows.centred(raw) @ turn, np.linalg.pinv(turn)
    factors, mediators, left = _factors(Standardised(cohort.mediators), settings, rows)
    linked = _linked(left, np.hstack([z, factors]), exposure, cohort.outcome, rows)
    features = np.hstack([factors, left[:, linked] / mediators.noise[linked]])
    mediators, given = _with_own_parts(mediators, linked), np.column_stack([z, exposure])
    if (freedom := cohort.n - given.shape[1] - features.shape[1] - 1) < LEAST_FREEDOM:
        raise InputError(
            f"The pilot has {cohort.n} subjects, too few to fit {z.shape[1]} covariates and {features.shape[1]} "
            "mediators or factors. Name fewer covariates, or leave out the config to use the built-in design."
        )
    paths, own = rows.fit(given, features)
    turn = rows.whitener(own)
    paths, own = paths @ turn, own @ turn

    # A binary variable's slopes, over the normal density at its threshold, are about those of its probit.
    risk, censoring = _risk(cohort, rows)
    outcome = cohort.outcome / (stats.norm.pdf(stats.norm.ppf(rows.weights @ cohort.outcome)) if risk else 1)
    (slopes, rest), (pull, treatment_rest) = rows.fit(given, outcome), rows.fit(z, exposure)
    spread, seen = float(np.sqrt(rows.variance(treatment_rest))), float(rows.variance(rest))
    to_outcome = _without_chance(slopes[:-1], seen / rows.n)
    pull = _without_chance(pull, spread**2 / rows.n)
    unexplained = max(1 - float(rows.variance(z @ to_outcome + slopes[-1] * exposure)), 0.2) if risk else seen
    links, noise = rows.fit(own, rest)
    error = float(rows.variance(noise)) / rows.n
    noise_sd = np.sqrt(max(unexplained - np.square(_without_chance(links, error)).sum(), 0.1 * unexplained))

    clustering, inflation = None, np.ones(2)
    if cohort.clusters is not None:
        sizes = np.bincount(cohort.clusters)
        by_cluster = np.allclose(exposure, (np.bincount(cohort.clusters, exposure) / sizes)[cohort.clusters])
        shares = [rows.within(each) for each in (z, treatment_rest, own, left[:, :200], noise)]
        clustering = Clustering(sizes, shares[0], 1.0 if by_cluster else shares[1], *shares[2:])
        inflation += (sizes @ sizes / cohort.n - 1) * shares[2] * np.array([clustering.treatment, shares[4]])
    variance = np.mean(inflation * [1 / rows.n, error / noise_sd**2]) * cohort.n / freedom
    treated = float(rows.weights @ exposure)
    to_treatment = pull if cohort.dose else pull / stats.norm.pdf(stats.norm.ppf(treated))
    population = Population(
        covariates=Measurement(back[:, : scores.shape[1]] @ covariates.loadings, covariates.noise),
        exact=Measurement(back[:, scores.shape[1] :], np.zeros(exact.shape[1])) if exact.shape[1] else None,
        mediators=Measurement(np.linalg.pinv(turn) @ mediators.loadings, mediators.noise),
        to_treatment=to_treatment / (1 if cohort.dose else max(float(np.linalg.norm(to_treatment)) / 0.95, 1)),
        to_features=paths[:-1],
        to_outcome=to_outcome,
        total=float(slopes[-1]),
        unexplained=unexplained,
        treatment_links=paths[-1] * spread,
        outcome_links=links / noise_sd,
        treated=treated,
        doses=np.sort(treated + treatment_rest) if cohort.dose else None,
        shift=cohort.dose.shift if cohort.dose else None,
        risk=risk,
        horizon=cohort.follow_up.horizon if cohort.follow_up else None,
        censoring=censoring,
        observed=cohort.n / whole.n,
        cases=float(cohort.outcome.mean()) if "prevalence" in cohort.counts else None,
        weights=cohort.weights,
        clustering=clustering,
    )
    alike, opposed = (_without_chance(each, variance) for each in _turned(population.treatment_links, links / noise_sd))
    shared = factors.shape[1] if left.shape[1] else 0
    return Pilot(population.with_links(*_turned(alike, opposed)), min(shared, own.shape[1]))


def _risk(cohort: Cohort, rows: _Rows) -> tuple[float | None, float]:
    """The chance of the event, and the rate at which follow-up ends otherwise."""
    if not (follow_up := cohort.follow_up):
        return float(rows.weights @ cohort.outcome) if cohort.binary_outcome else None, 0.0
    time = rows.weights @ np.minimum(follow_up.time, follow_up.horizon)
    lost = rows.weights @ ((follow_up.status != EVENT) & (follow_up.time < follow_up.horizon))
    return float(-np.expm1(-follow_up.horizon * (rows.weights @ cohort.outcome) / time)), float(lost / time)


def _turned(one: np.ndarray, other: np.ndarray) -> Links:
    """The sum and the difference over √2, which is its own inverse. Twice the product is |sum|² − |difference|²."""
    return (one + other) / np.sqrt(2), (one - other) / np.sqrt(2)


def standard_pilot() -> Pilot:
    """With no pilot: half treated, 5 confounders, 200 mediators with 5 factors, and an outcome of SD about 1."""
    rng, count, none = np.random.default_rng(0), 5, np.zeros(5)
    measured = Measurement(rng.standard_normal((count, 200)) / np.sqrt(count), np.ones(200))
    confounding = np.full(count, 0.15), 0.2 * np.eye(count), np.full(count, 0.2)
    return Pilot(
        Population(Measurement(np.eye(count), none), None, measured, *confounding, 0.2, 0.76, none, none), count
    )


def _on_columns(pilot: Pilot, count: int) -> tuple[Population, np.ndarray]:
    """The population with that many single columns among its features, and a unit vector that is spread over them."""
    population, (loadings, noise) = pilot.population, pilot.population.mediators
    free, features = np.flatnonzero(noise > 0), len(loadings)
    if count > (most := len(free) or features):
        raise InputError(f"carriers is {count}, and the pilot has {most} mediators that could be. Lower it.")
    if not len(free):
        return population, (np.arange(features) < count) / np.sqrt(count)
    chosen = np.random.default_rng(0).choice(free, count, replace=False)
    population = replace(
        population,
        mediators=_with_own_parts(population.mediators, chosen),
        to_features=np.pad(population.to_features, ((0, 0), (0, count))),
    )
    return population, (np.arange(features + count) >= features) / np.sqrt(count)


def _nearest(population: Population) -> Callable[[float], Links]:
    """For any product, the links that have it and are nearest to the pilot's."""
    alike, opposed = _turned(population.treatment_links, population.outcome_links)
    lead = 1e-4 * np.eye(len(alike))[0]  # where the pilot shows nothing, the first feature carries the effect
    alike, opposed = (each if each.any() else lead for each in (alike, opposed))

    def links(product: float) -> Links:
        def miss(pull: float) -> float:
            return alike @ alike / (1 - pull) ** 2 - opposed @ opposed / (1 + pull) ** 2 - 2 * product

        pull = brentq(miss, -1 + 1e-12, 1 - 1e-12, xtol=1e-15)
        return _turned(alike / (1 - pull), opposed / (1 + pull))

    return links


def with_indirect(pilot: Pilot, indirect: float, split: float | None, columns: int | None) -> tuple[Population, str]:
    """The population in which that is the true indirect effect, and what carries it, in words.

    Without `split` and `columns`, the pilot's links are changed as little as will do. With either, they are dropped.
    """
    population, singles = pilot.population, len(pilot.population.outcome_links) - pilot.factors
    if columns is None and not pilot.factors and (split or not singles):
        columns = min(USUAL_COLUMNS, len(population.mediators.noise))
    linked = population.treatment_links.any() or population.outcome_links.any()
    if columns is None and split is None and (linked or not pilot.factors):
        parts = [counted(k, noun) for k, noun in ((pilot.factors, "shared factor"), (singles, "single column")) if k]
        links, carriers = _nearest(population), f"{' and '.join(parts)}, with the links nearest to the pilot's"
    else:
        population, unit = _on_columns(pilot, columns) if columns else (population, np.eye(pilot.factors + singles)[0])
        carriers = f"{counted(columns, 'single column')} alike" if columns else "the leading factor"
        ratio = split or 1

        def links(product: float) -> Links:
            return np.sqrt(abs(product) * ratio) * unit, np.sign(product) * np.sqrt(abs(product) / ratio) * unit

    low, high = sorted(population.indirect(*links(product)) for product in (-LARGEST_LINKS, LARGEST_LINKS))
    if not low < indirect < high:
        raise InputError(
            f"An indirect effect of {indirect:g} is beyond what these mediators could carry ({low:.3g} to {high:.3g}). "
            "Give it in the units of a run's effects: those of the outcome, or a difference in risk."
        )
    product = brentq(lambda product: population.indirect(*links(product)) - indirect, -LARGEST_LINKS, LARGEST_LINKS)
    return population.with_links(*links(product)), carriers
