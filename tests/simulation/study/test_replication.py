from types import SimpleNamespace

import numpy as np
import pytest

from mediencoder import pipeline
from mediencoder.errors import Notice
from mediencoder.inference.estimates import Estimates
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.study.performance import summarise


@pytest.fixture
def errors(plan, run):
    """One large data set's errors by method and effect, in standard errors, and its table."""

    def compare(design, ignore):
        methods = ["pca_ridge", {"name": "naive", "base": "pca_ridge", "ignore": ignore}]
        values = {"designs": [{"n": 6000, "q": 50, "mechanism": 0} | design], "methods": methods, "replications": 1}
        table = summarise(plan(**values), run(**values)).table.set_index(["method", "effect"])
        assert not table["failures"].any()
        return (table["bias"] / table["mean_std_error"]).abs(), table

    return compare


@pytest.mark.parametrize(
    ("design", "ignore", "effect"),
    [
        ({"design": "weights"}, "weights", "total"),
        ({"design": "case_control", "event_rate": 0.05}, "weights", "total"),
        ({"design": "dropout"}, "dropout", "indirect"),
        ({"design": "subgroups"}, "subgroups", "total:male"),
        ({"design": "arms"}, "arms", "theta_10[1]"),
        ({"design": "exact", "p": 200}, "exact", "total"),
    ],
)
def test_the_naive_analysis_is_biased_where_the_right_one_is_not(errors, design, ignore, effect):
    z, _ = errors(design, ignore)
    assert z["pca_ridge"].max() < 3.5 < z["naive", effect]


def test_overlooking_clusters_shortens_intervals(errors):
    z, table = errors({"design": "clusters"}, "clusters")
    assert z["pca_ridge"].max() < 3.5
    assert table["ci_length"]["pca_ridge", "total"] > 1.4 * table["ci_length"]["naive", "total"]


@pytest.mark.parametrize(("outcome", "scale"), [("binary", "log_risk_ratio"), ("count", "log_mean_ratio")])
def test_ratios_are_scored_on_the_log_scale(errors, outcome, scale):
    _, table = errors({"design": "ratio", "outcome": outcome}, "log_scale")
    truth = table["mean_truth"]["pca_ridge"]
    assert table["bias"]["pca_ridge", f"total:{scale}"] == pytest.approx(0, abs=0.2 * truth[f"total:{scale}"])
    assert truth[f"indirect:{scale}"] == pytest.approx(np.log1p(truth["indirect"] / truth["theta_10"]), rel=1e-3)
    reach = table["ci_length"]["pca_ridge", f"total:{scale}"] / 2
    assert table["ci_length"]["naive", f"total:{scale}"] == pytest.approx(np.log((1 + reach) / (1 - reach)), rel=1e-3)


def test_the_screen_is_scored_against_the_active_columns(run):
    (fit,) = run(designs=[{"design": "sparse", "n": 1500, "q": 300}], screen=0.05, replications=1).fits.values()
    assert fit["screen"]["named"] - fit["screen"]["false"] == fit["screen"]["active"] == 5


@pytest.mark.parametrize(
    ("design", "ignore"),
    [({"design": "hima2"}, "dose"), ({"design": "survival"}, "censoring"), ({"design": "matched"}, "matched")],
)
def test_overlooking_the_question_biases_an_effect(plan, run, design, ignore):
    methods = [{"name": "naive", "base": "pca_ridge", "ignore": ignore}]
    values = {"designs": [design | {"n": 6000, "q": 7, "mechanism": 0}], "methods": methods, "replications": 1}
    table = summarise(plan(**values), run(**values)).table.set_index("effect")
    assert not table["failures"].any()
    assert (table["bias"] / table["mean_std_error"]).filter(regex="^(in)?direct").abs().max() > 3.5
    assert ("total:restricted_mean" in table.index) == (ignore == "censoring")


def test_a_cut_dose_is_put_back_on_the_doses_scale(run):
    methods = [{"name": "cut", "base": "pca_ridge", "ignore": "dose"}]
    (fit,) = run(
        designs=[{"design": "hima2", "n": 4000, "q": 7, "shift": -2}], methods=methods, replications=1
    ).fits.values()
    assert list(fit["effects"]) == ["indirect", "direct", "total"]
    assert fit["effects"]["total"][0] == pytest.approx(-2 * 0.8375, abs=0.12)


@pytest.mark.parametrize(
    ("design", "added"),
    [
        ("dose_layers", {"indirect:methylation", "indirect:proteins", "indirect:metabolites"}),
        ("dose_survival", {"indirect:restricted_mean", "direct:restricted_mean", "total:restricted_mean"}),
    ],
)
def test_a_fit_that_knows_the_truth_has_no_error_in_any_row(plan, run, monkeypatch, design, added):
    values = {"designs": [{"design": design, "n": 200, "q": 12}], "replications": 1}
    ((key, cell),) = plan(**values).cells.items()
    simulated = simulate(cell.spec, plan(**values).seed(key, 0))

    def exact(theta):
        return Estimates(theta, np.eye(4), np.eye(4), np.inf)

    knowing = SimpleNamespace(
        estimates=exact(simulated.theta),
        layers={name: exact(theta) for name, (theta, _) in simulated.layers.items()},
        restricted_mean=simulated.restricted_mean and exact(simulated.restricted_mean[0]),
    )
    appraisal = SimpleNamespace(warnings=[Notice("weak_mediators", "faint")])
    monkeypatch.setattr("mediencoder.simulation.study.replication.appraise", lambda *_: appraisal)
    monkeypatch.setattr(pipeline, "run", lambda cohort, settings: knowing)
    (fit,) = run(**values).fits.values()
    assert set(fit["effects"]) == {"indirect", "direct", "total"} | added
    assert all(row[0] == pytest.approx(simulated.truth[name], rel=1e-4) for name, row in fit["effects"].items())
    assert fit["warnings"] == ["weak_mediators"]
