import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from mediencoder.config.catalogue import CATALOGUE
from mediencoder.config.loading import parse
from mediencoder.config.simulate import Simulate
from mediencoder.config.yaml_text import from_yaml
from mediencoder.errors import InputError
from mediencoder.inference.effects import effects_table
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import pairs_of
from mediencoder.simulation.designs import mechanism_of, simulate
from mediencoder.simulation.law import Link
from mediencoder.simulation.sampling import with_gaps
from mediencoder.simulation.truth import population_points

DESIGNS = [design for design, entry in CATALOGUE.items() if entry.form in ("law", "paths") and not entry.recruitment]
VARIANTS = [
    *({"design": design} for design in DESIGNS if CATALOGUE[design].form == "law"),
    {"design": "clusters", "treated": 0.2},
    {"design": "cubic", "outcome": "binary", "event_rate": 0.05},
    {"design": "sparse", "outcome": "binary"},
    {"design": "ratio", "outcome": "count"},
    {"design": "case_control", "event_rate": 0.05},
]


def small(**values):
    q = max(CATALOGUE[values["design"]].acting, 2)
    return Simulate(**{"n": 200, "p": 4, "q": q, "mechanism": 3} | values)


def mechanism(spec):
    return mechanism_of(spec, np.random.default_rng([0, spec.mechanism]))


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(draws)) + 1e-3


@pytest.mark.parametrize("design", ["linear", "cubic", "smooth", "null", "wavelet"])
def test_truth_is_the_mean_of_the_papers_equations_written_out(design):
    spec, rng, n = small(design=design), np.random.default_rng(0), 100_000
    model, truth = mechanism(spec), simulate(spec, 0).truth
    f_x = rng.uniform(-1, 1, (n, 5))
    for a, b in pairs_of(2):
        shift = 0.3 * b * (design not in ("null", "wavelet"))
        f_m = (
            (f_x * f_x) @ model.delta[b].T + shift + rng.multivariate_normal(np.zeros(5), model.root.T @ model.root, n)
        )
        y = np.sin(5 * f_x) @ model.beta[a] + np.log1p(np.exp(f_x @ model.kappa[a])) + f_m * f_x * f_x @ model.gamma[a]
        assert_mean(y + rng.standard_normal(n), truth[f"theta_{a}{b}"])
    assert_mean(simulate(small(design=design, n=20_000), 1).cohort.treatment, expit(f_x @ model.alpha).mean())


@pytest.mark.parametrize("values", VARIANTS, ids=str)
def test_truth_is_the_mean_of_simulated_counterfactuals(values):
    spec, rng, n = small(**values), np.random.default_rng(0), 40_000
    model, simulated = mechanism(spec), simulate(spec, 0)
    population = model.law(model.confounders(population_points(model.dimension)))
    link = Link.of(spec.outcome_kind, population, spec.event_rate)
    confounders = model.confounders(rng.random((n, model.dimension)))
    law = model.law(confounders)
    mediator_noise, noise = rng.standard_normal(law.mediator_mean[:, 0].shape) @ law.mediator_root, rng.normal(size=n)
    outcomes = [
        link.draw(law.signal(law.mediator_mean[:, b] + mediator_noise)[:, a], noise, rng) for a, b in pairs_of(law.arms)
    ]
    for k, outcome in enumerate(outcomes):
        assert_mean(outcome, simulated.theta[k])
        assert_mean(outcome - outcomes[0], simulated.theta[k] - simulated.theta[0])
        for label, (theta, _) in simulated.subgroups.items():
            assert_mean(outcome[(confounders[:, 1] > 0) == (label == "male")], theta[k])


@pytest.mark.parametrize("values", VARIANTS, ids=str)
def test_the_oracle_finds_the_truth_in_a_large_sample(values):
    spec = small(**values, n=40_000)
    simulated = simulate(spec, 0)
    tolerance = 0.012 if spec.outcome_kind == "binary" else 0.1
    np.testing.assert_allclose(simulated.oracle_theta, simulated.theta, atol=tolerance)


@pytest.mark.parametrize("design", ["sparse", "diffuse"])
def test_single_column_designs_give_the_product_of_coefficients(design):
    spec = small(design=design, q=60)
    model, simulated = mechanism(spec), simulate(spec, 0)
    assert simulated.truth["indirect"] == pytest.approx(model.shift @ model.slope)
    assert simulated.truth["direct"] == pytest.approx(0.7)
    assert len(simulated.active) == {"sparse": 5, "diffuse": 50}[design]


def test_the_active_columns_are_those_that_treatment_moves():
    simulated = simulate(small(design="sparse", q=20, n=40_000), 0)
    cohort = simulated.cohort
    regressors = np.column_stack([cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()])
    moved = np.linalg.lstsq(regressors, cohort.mediators.columns(), rcond=None)[0][0]
    assert {name for name, shift in zip(cohort.mediators.names, moved, strict=True) if shift > 0.15} == simulated.active


@pytest.mark.parametrize("design", ["cubic", "arms"])
def test_truth_has_every_row_of_the_effects_table(design):
    simulated = simulate(small(design=design), 0)
    spread = np.eye(len(simulated.theta))
    table = effects_table(Estimates(simulated.theta, spread, spread, np.inf), simulated.cohort.levels, 0.95)
    assert simulated.truth == pytest.approx(table["estimate"].to_dict())


def test_null_is_a_design_in_yaml_and_has_no_indirect_effect():
    for values in (from_yaml("design: null", "test"), {"design": None}):
        truth = simulate(parse(Simulate, values | {"n": 50}, "test"), 0).truth
        assert truth["indirect"] == truth["indirect_control"] == 0 != truth["direct"]


@settings(max_examples=20)
@given(st.sampled_from(DESIGNS), st.integers(20, 90), st.integers(3, 9), st.integers(50, 60), st.integers(0, 2**31))
def test_a_seed_gives_one_data_set_of_the_size_asked_for(design, n, p, q, seed):
    first, second = (simulate(Simulate(design=design, n=n, p=p, q=q), seed).cohort for _ in range(2))
    assert (first.covariates.shape, first.mediators.shape, first.outcome.shape) == ((n, p), (n, q), (n,))
    assert first.mediators.source.dtype == np.float32
    np.testing.assert_array_equal(first.mediators.source, second.mediators.source)
    np.testing.assert_array_equal(first.outcome, second.outcome)


def test_a_fixed_mechanism_keeps_its_truth_across_samples_and_sizes():
    one, other = simulate(small(design="cubic"), 0), simulate(small(design="cubic", n=300, p=9), 1)
    assert one.truth == other.truth != simulate(small(design="cubic", mechanism=None), 1).truth


def test_a_rare_outcome_has_its_stated_rate():
    assert_mean(simulate(small(design="ratio", event_rate=0.05, n=40_000), 0).cohort.outcome, 0.05)
    sample = simulate(small(design="case_control", event_rate=0.05), 0).cohort
    assert (sample.outcome.mean(), np.average(sample.outcome, weights=sample.weights)) == pytest.approx((0.5, 0.05))


def test_clusters_are_treated_whole():
    cohort = simulate(small(design="clusters"), 0).cohort
    assert set(np.bincount(cohort.clusters, cohort.treatment)) == {0, 8}


@pytest.mark.parametrize("seed", range(3))
def test_exactly_the_stated_share_of_clusters_is_treated(seed):
    cohort = simulate(small(design="clusters", n=320, treated=0.125), seed).cohort
    assert sorted(np.bincount(cohort.clusters, cohort.treatment)) == [0] * 35 + [8] * 5


def test_the_leading_components_of_loud_factors_hold_nothing_of_the_treatment():
    cohort = simulate(Simulate(design="loud_factors", n=2000, q=150), 0).cohort
    block = cohort.mediators.columns()
    components = np.linalg.svd(block - block.mean(0), full_matrices=False)[0][:, :9]
    correlations = np.abs(np.corrcoef(cohort.treatment, components.T)[0, 1:])
    assert correlations[:8].max() < 0.08 < 0.2 < correlations[8]


def test_values_go_missing_by_what_is_observed():
    rng = np.random.default_rng(0)
    treatment, outcome = rng.integers(0, 2, 4000), rng.normal(size=4000)
    lost = np.isnan(with_gaps(np.ones((4000, 50), np.float32), 0.1, treatment, outcome, rng)).mean(1)
    assert_mean(lost, 0.1)
    assert lost[treatment == 1].mean() > 1.1 * lost[treatment == 0].mean()
    assert lost[outcome > 0].mean() > 1.1 * lost[outcome < 0].mean()


@pytest.mark.parametrize("design", ["cubic", "arms", "clusters", "weights", "dropout", "subgroups", "exact"])
def test_missing_values_are_imputed_and_leave_the_rest_of_the_design_alone(design):
    complete, imputed = (simulate(small(design=design, q=12, missing=share), 0) for share in (0, 0.1))
    assert "values_imputed" in [notice.code for notice in imputed.cohort.notices]
    assert imputed.truth == complete.truth
    np.testing.assert_array_equal(imputed.cohort.treatment, complete.cohort.treatment)
    np.testing.assert_array_equal(imputed.cohort.outcome, complete.cohort.outcome)
    assert imputed.cohort.subgroups.keys() == complete.cohort.subgroups.keys()
    for name in ("clusters", "weights", "exact") if design != "subgroups" else ():
        assert (getattr(imputed.cohort, name) is None) == (getattr(complete.cohort, name) is None)


@pytest.mark.parametrize(
    ("values", "cure"),
    [
        ({"design": "planted"}, "needs config"),
        ({"design": "planted", "config": "a.yaml", "q": 5}, "remove them"),
        ({"design": "qmdiab"}, "needs config"),
        ({"design": "cubic", "shift": 1}, "takes no shift"),
        ({"design": "dose", "shift": 0}, "per unit"),
        ({"design": "arms", "treated": 0.2}, "takes no treated"),
        ({"design": "dose", "competing": 0.2}, "takes no competing"),
        ({"design": "survival", "outcome": "count"}, "binary outcome"),
        ({"design": "diffuse", "q": 20}, "raise q"),
        ({"design": "cubic", "event_rate": 0.05}, "outcome: binary"),
        ({"design": "case_control", "outcome": "continuous"}, "binary outcome"),
        ({"design": "cubic", "n": 10**7, "p": 10**7}, "memory"),
    ],
)
def test_an_impossible_design_is_refused(values, cure):
    with pytest.raises(InputError, match=cure):
        simulate(parse(Simulate, values, "test"), 0)
