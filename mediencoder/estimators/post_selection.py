"""The post-selection variance: the errors that choosing columns adds, and that no subject's score shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.estimators.interface import Problem, Solution
from mediencoder.inference.records import Predictions, Scored, pairs_of


def with_selection_variance(problem: Problem, found: Sequence[tuple[Scored, Predictions]]) -> Solution:
    """The solution, from the scores and predictions with the first 1, 2, ... blocks of mediators.

    An idle confounder moves the direct and total effects, and an idle mediator moves effect between the direct and
    the indirect.
    """
    weights, clusters = problem.cohort.row_weights, problem.cohort.clusters
    pairs = pairs_of(len(problem.cohort.levels))
    errors, depths = [], []
    for depth, selected in enumerate(problem.features.selected):
        scored, predictions = found[max(depth, 1) - 1]
        for arm in range(1, scored.weights.arm.shape[1]):
            direct = scored.weights.cross[:, pairs.index((arm, 0))] - scored.weights.arm[:, 0]
            parts = cluster_sums(direct * predictions.residuals[:, 1] * weights, clusters)
            size = np.linalg.norm(parts) / weights.sum() / scored.unit * selected.selection.variance**0.5
            signs = {(arm, 0): 1, (0, arm): -1} if depth else {(arm, 0): 1, (arm, arm): 1}
            errors.append([signs.get(pair, 0) * size for pair in pairs])
            depths.append(depth)
    reached = (errors * (np.array(depths) <= depth)[:, None] for depth in range(1, len(found) + 1))
    by_depth = [replace(scored, selection=own) for (scored, _), own in zip(found, reached, strict=True)]
    return Solution(by_depth, found[-1][1])
