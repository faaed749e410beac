"""Weights under which subjects who entered late stand for the population at the origin.

Whoever enters late has had no event until then, so the late entrants lack the frail, and their covariates and mediators
are not the population's. Each counts for 1/S(entry), the inverse of their chance of getting that far. S comes from a
Cox model of each kind of event, whose risk sets allow for the entries.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from mediencoder.cohort.cohort import COMPETING, EVENT, Cohort, WeightModel
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.panel import Panel
from mediencoder.cohort.matrix.pieces import NARROW
from mediencoder.cohort.missing.core import acting_alone, components, standardised
from mediencoder.cohort.risk_sets import accrued, at_risk, nelson_aalen
from mediencoder.config.constants import LEAST_CHANCE, LINK_LIMIT


def hazard_by_entry(
    features: np.ndarray, entry: np.ndarray, time: np.ndarray, ended: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, WeightModel]:
    """Each subject's cumulative hazard up to their entry, by Cox's model with Breslow's baseline, and its error.

    The ridge penalty is that of a prior under which the standardised `features` together have a log hazard ratio of
    variance 1.
    """
    at, step = np.unique(time[ended], return_inverse=True)
    weights = weights / weights[ended].mean()
    events, penalty = np.bincount(step, weights[ended]), features.shape[1]

    def fitted(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        link = features @ slopes
        return link, events / at_risk(entry, time, at, weights * np.exp(link)).clip(1e-12)

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        link, baseline = fitted(slopes)
        residual = weights * (ended - np.exp(link) * (accrued(at, baseline, time) - accrued(at, baseline, entry)))
        likelihood = weights[ended] @ link[ended] + events @ np.log(baseline)
        return penalty * slopes @ slopes / 2 - likelihood, penalty * slopes - residual @ features

    limits = [(-LINK_LIMIT, LINK_LIMIT)] * penalty
    link, baseline = fitted(minimize(loss, np.zeros(penalty), jac=True, method="L-BFGS-B", bounds=limits).x)
    hazard = np.exp(link) * accrued(at, baseline, entry)
    expected = weights * (np.exp(link) * accrued(at, baseline, time) - hazard)
    centred = features - expected @ features / expected.sum()
    information = (centred.T * expected) @ centred + penalty * np.eye(penalty)
    scores = centred * (weights * ended - expected)[:, None]
    return hazard, WeightModel(hazard[:, None] * centred, np.linalg.solve(information, scores.T).T)


def _panels(block: Block) -> tuple[Panel, ...]:
    if isinstance(block.source, np.ndarray):
        return (Panel.of(block.source),)
    return block.source.panels if block.source.rows is None else (Panel.of(block.columns()),)


def _features(cohort: Cohort, residual: np.ndarray) -> np.ndarray:
    """The exposure, the narrow blocks, and of a wide one its components and the columns that predict `residual`."""
    blocks = list(filter(None, [cohort.exact, cohort.covariates, *(cohort.layers.values() or [cohort.mediators])]))
    wide = [panel for block in blocks if block.shape[1] > NARROW for panel in _panels(block)]
    columns = [cohort.exposure, *(block.columns() for block in blocks if block.shape[1] <= NARROW)]
    columns += [components(panel) for panel in wide]
    for panel in wide:
        acting = acting_alone(panel, np.hstack(columns), residual, None, min(NARROW, cohort.n // 10))
        columns += [panel.read(acting)] if len(acting) else []
    return standardised(np.hstack(columns, dtype=float))[0].clip(-LINK_LIMIT, LINK_LIMIT)


def with_survivor_weights(cohort: Cohort) -> Cohort:
    """The cohort, and each of its imputations, with these weights multiplied into its own."""
    if cohort.follow_up is None or cohort.follow_up.entry is None:
        return cohort
    if cohort.imputations:
        copies = tuple(map(with_survivor_weights, cohort.imputations))
        return replace(copies[0], imputations=copies)
    follow_up, fits = cohort.follow_up, []
    time, entry = follow_up.time.clip(max=follow_up.horizon), follow_up.starts
    for kind in (EVENT, COMPETING):
        if (ended := (follow_up.status == kind) & (follow_up.time <= follow_up.horizon)).any():
            steps = nelson_aalen(entry, time, ended)
            residual = ended - accrued(*steps, time) + accrued(*steps, entry)
            fits.append(hazard_by_entry(_features(cohort, residual), entry, time, ended, cohort.row_weights))
    hazards, models = zip(*fits, strict=True)
    factor = np.exp(np.sum(hazards, axis=0).clip(max=-np.log(LEAST_CHANCE)))
    weights, follow_up = cohort.row_weights * factor, replace(follow_up, survivor_weights=factor)
    model = WeightModel(*map(np.hstack, zip(*models, strict=True)))
    return replace(cohort, weights=weights / weights.mean(), follow_up=follow_up, entry_model=model)
