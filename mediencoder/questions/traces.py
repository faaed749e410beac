"""Curves for the report: the mean outcome over the doses, and the counterfactual risks over time."""

import numpy as np

from mediencoder.cohort.dependence import cluster_sums
from mediencoder.execution.units import Tree
from mediencoder.inference.records import Scored
from mediencoder.questions.answer import Answer
from mediencoder.questions.question import Outcomes


def of(answer: Answer, outcomes: Outcomes, scored: Scored) -> Tree:
    """Each curve that the question has, as columns by name. The first column is its horizontal axis."""
    traces = {}
    if grid := answer.question.treatments.grid():
        before, share = answer.regressions.before, answer.decompositions[-1].share
        outcome = outcomes.main
        residual, clusters = before.fit(outcome).held_out, answer.question.rows.clusters
        masses = (balance.whole for balance in before.balances([world for _, world in grid], share))
        points = [(mass @ outcome, np.linalg.norm(cluster_sums(mass * residual, clusters))) for mass in masses]
        estimate, error = np.transpose(points)
        traces["dose_response"] = {"dose": np.array([at for at, _ in grid]), "estimate": estimate, "std_error": error}
    if outcomes.over_time:
        weights = scored.weights.cross * answer.cohort.row_weights[:, None]
        thetas = np.array([*outcomes.over_time.values()]) @ (weights / weights.sum(0))
        thetas = thetas[:, :1] + (thetas - thetas[:, :1]) / scored.unit
        # The estimates also hold the jackknife's correction for sampling weights, which grows with the risk.
        correction = np.average(scored.scores, 0, answer.cohort.row_weights) - thetas[-1]
        thetas += np.outer(thetas[:, 0] / (thetas[-1, 0] or 1), correction)
        traces["risk_curves"] = {"time": np.array([*outcomes.over_time]), "thetas": thetas}
    return traces
