"""Which mediators, groups and shared factors carry the indirect effect."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.findings.appraisal import Appraisal
from mediencoder.findings.code_columns import factor_columns
from mediencoder.findings.stand_ins import all_shared_factors, as_in_copy, features, mediator_blocks
from mediencoder.fitted.fit import Fit, SplitFit
from mediencoder.inference.adjustment import Adjustment
from mediencoder.inference.effects import contrasts, row_name, standard_errors
from mediencoder.inference.estimates import combine, mean_influence
from mediencoder.inference.factor_shares import factor_links, factor_table
from mediencoder.inference.group_features import GroupFeatures
from mediencoder.inference.group_table import Joint, carried, group_table
from mediencoder.inference.products import Slopes
from mediencoder.inference.records import pairs_of
from mediencoder.inference.screen import links_of, mediator_table

UNGROUPED, JOINTLY = "(ungrouped)", "(jointly)"


class Attribution(NamedTuple):
    mediators: pd.DataFrame
    groups: pd.DataFrame | None
    diagnostics: dict[str, pd.DataFrame]
    """`factors` and `factor_columns`, where the mediators share any."""


def _mediator_index(names: Sequence[str]) -> pd.Index:
    """The names, or whole numbers where they are an array's column positions, less any that were dropped."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", str(name)) for name in names):
        positions = pd.Index([int(name) for name in names], name="mediator")
        if positions.is_monotonic_increasing and positions[-1] < 2 * len(positions) + 10:
            return positions
    return pd.Index([str(name) for name in names], name="mediator")


def _indirect_rows(cohort: Cohort) -> list[str]:
    return [row_name("indirect", cohort.levels, arm) for arm in range(1, len(cohort.levels))]


def _with_rest(cohort: Cohort) -> tuple[dict[str, np.ndarray], str | None]:
    """Disjoint groups gain one for the other columns, and the name of a row for what all of them leave."""

    def unused(name: str) -> str:
        return unused(f"({name})") if name in cohort.groups else name

    counts = np.bincount(np.concatenate([*cohort.groups.values(), []]).astype(int), minlength=cohort.mediators.shape[1])
    if counts.max() != 1:
        return cohort.groups, None
    rest = np.flatnonzero(counts == 0)
    return cohort.groups | ({unused(UNGROUPED): rest} if len(rest) else {}), unused(JOINTLY)


def _joint(adjustment: Adjustment, splits: Sequence[SplitFit]) -> Joint:
    cohort, scored, known = adjustment.cohort, [split.scored for split in splits], contrasts(adjustment.cohort.levels)
    rows, estimates = (
        np.array([known[name] for name in _indirect_rows(cohort)]),
        combine(scored, cohort.row_weights, cohort.clusters),
    )
    effect = Slopes(rows @ estimates.theta, standard_errors(rows, estimates.covariance) ** 2, estimates.dof)
    values = np.mean([each.inflated for each in scored], axis=0)[adjustment.sample.rows] @ rows.T
    return Joint(effect, mean_influence(values, adjustment.sample.root**2, adjustment.sample.clusters).T)


def _selected(cohort: Cohort, split: SplitFit, promising: np.ndarray) -> np.ndarray:
    """The screen's `promising` columns, and then those that stage 2 admitted, as positions among all the mediators."""
    starts = np.cumsum([0, *(block.shape[1] for block in mediator_blocks(cohort).values())])
    admitted = [own + start for own, start in zip(split.columns[1:], starts, strict=False)]
    return pd.unique(np.concatenate([promising, *admitted]).astype(int))


def _copies(fit: Fit, factors: np.ndarray | None) -> Iterator[tuple[Adjustment, np.ndarray | None, Sequence[SplitFit]]]:
    """Each completed copy of the data, with its values of the first copy's factors, and its splits."""
    for k, (copy, splits) in enumerate(zip(fit.cohorts, fit.imputations, strict=True)):
        own, shared = as_in_copy(copy, fit, factors) if k else (fit, factors)
        covariates, first = features(copy, own)[0].to_numpy(float), splits[0]
        yield Adjustment.of(replace(copy, outcome=first.outcome), covariates, first.parts, first.scored), shared, splits


def attribute(cohort: Cohort, config: dict[str, Any], fit: Fit, found: Appraisal) -> Attribution:
    """Each is estimated in every completed copy of the data, and pooled by Rubin's rules."""
    own_arm = [k for k, (a, b) in enumerate(pairs_of(len(cohort.levels))) if a == b]
    component = (found.predictions.outcome - found.predictions.nested[:, own_arm]).mean(1)
    shared, (groups, jointly), confidence = all_shared_factors(cohort, fit), _with_rest(cohort), config["confidence"]
    links, of_factors, of_groups = [], [], []
    for adjustment, factors, splits in _copies(fit, shared):
        links.append(links_of(adjustment, factors, component))
        if factors is not None and factors.size:
            of_factors.append(factor_links(adjustment, factors, links[-1].acting))
        if groups:
            selected = _selected(cohort, splits[0], links[-1].promising)
            own = GroupFeatures(
                adjustment, list(groups.values()), np.empty((cohort.n, 0)) if factors is None else factors, selected
            )
            joint = _joint(adjustment, splits) if jointly else None
            noisy = factors is not None and config["measurement_error"] == "correct"
            of_groups.append(carried(own, factors is None, noisy, joint))

    indirect, table, diagnostics = found.effects["estimate"][_indirect_rows(cohort)].to_numpy(), None, {}
    if of_factors and shared is not None:
        diagnostics["factors"] = factor_table(of_factors, indirect, cohort.levels, confidence)
        diagnostics["factor_columns"] = factor_columns(cohort, fit, shared)
    if groups:
        sizes = {name: len(own) for name, own in groups.items()} | ({jointly: 0} if jointly else {})
        if jointly:  # A risk that was held inside its limits has moved the indirect effect.
            moved = indirect - np.mean([each.effects.estimate.sum(0) for each in of_groups], axis=0)
            for each in of_groups:
                each.effects.estimate[-1] += moved
        table = group_table(of_groups, sizes, len(cohort.groups), cohort.levels, confidence)
    mediators = mediator_table(cohort, links, confidence).set_axis(_mediator_index(cohort.mediators.names))
    return Attribution(mediators, table, diagnostics)
