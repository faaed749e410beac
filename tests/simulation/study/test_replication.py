import numpy as np
import pytest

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
