import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

from mediencoder import InputError, simulate
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.random_studies.slots import SLOTS
from mediencoder.simulation.random_studies.study import DIMENSION, INGREDIENTS, RandomStudy

EVERY = INGREDIENTS["all"]
PLAIN = {
    **{"n": 50, "indexes": 1, "covariates": "few", "confounding": "linear", "exposure": "common"},
    **{"step": "even", "action": "linear", "mediators": "few", "outcome": "normal"},
}


def study(seed=0, **fixed):
    return RandomStudy(Simulate(design="random", ingredients="all"), np.random.default_rng(seed), **PLAIN | fixed)


def people(model, n):
    return model.subjects(np.random.default_rng(1).random((n, DIMENSION)))


def effects(model):
    t00, t11, t10, _ = model.theta()
    return [t11 - t10, t10 - t00]


def each(slot):
    """Every ingredient of a slot, under a number."""
    names = list(getattr(EVERY, slot))
    return pytest.mark.parametrize("name", names, ids=map(str, range(len(names))))


def normal_mean(function, sd=1.0):
    return quad(lambda z: function(sd * z) * norm.pdf(z), -9, 9)[0]


@pytest.mark.parametrize(
    ("fixed", "indirect", "direct"),
    [
        ({}, 3 * 0.5 * 0.45, 0.3),
        ({"indexes": 3, "confounding": "rules"}, 3 * 0.5 * 0.45, 0.3),
        ({"exposure": "dose_skewed"}, 3 * 0.5 * 0.45, 0.3),
        ({"step": "none", "outcome": "heavy_tailed"}, 0, 0.3),
        ({"step": "in_carriers", "action": "in_carriers"}, 3 * 0.45 * 0.9 * 0.8, None),
        ({"step": "with_age"}, 3 * 0.4 * 0.45, 0.3),
        ({"action": "in_exposed"}, 3 * 0.5 * 0.5 * np.tanh(2), 0.3),
        ({"action": "u_shaped"}, 3 * 0.2 * (0.8**2 - 0.3**2), 0.3),
        ({"action": "together"}, 3 * (0.3 * 0.5 + 0.2 * 0.5**2), 0.3),
        ({"step": "spread", "action": "u_shaped"}, 0.6 * ((1 + np.tanh(1) / 4) ** 2 - 1 + 0.6**2 - 0.3**2), 0.3),
        ({"step": "one_path", "action": "opposed"}, 0.8 * 0.6, 0.3),
    ],
)
def test_the_truth_has_its_closed_form(fixed, indirect, direct):
    found = effects(study(**fixed))
    assert found[0] == pytest.approx(indirect, abs=5e-4)
    assert direct is None or found[1] == pytest.approx(direct, abs=5e-4)


def test_a_risk_and_its_slope_in_a_dose_are_integrals_over_a_normal_predictor():
    """Once the index is the last cause alone, everything in the predictor is normal."""
    arms, dose = (study(outcome="binary", exposure=exposure) for exposure in ("common", "dose"))
    arms.confounding = dose.confounding = lambda causes: np.tile(causes[:, -1:], 5)
    cause, own = 0.8 + 0.3 + 3 * 0.45 * 0.3, 0.45 * 3**0.5
    risks = [
        normal_mean(lambda z, at=at: expit(z - 1 + at), np.hypot(cause, own)) for at in (0, 0.3 + 0.675, 0.3, 0.675)
    ]
    assert arms.theta() == pytest.approx(risks, abs=2e-4)
    spread = np.linalg.norm([cause + 0.975 * 0.25, own, 0.975 * 0.5])
    slope = normal_mean(lambda z: expit(z - 1) * expit(1 - z), spread)
    assert effects(dose) == pytest.approx([0.675 * slope, 0.3 * slope], abs=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_arms_of_a_randomised_study_have_the_true_means(seed):
    spec = Simulate(design="random", ingredients="all", n=40_000)
    model = RandomStudy(spec, np.random.default_rng(seed), exposure="randomised", covariates="few", mediators="few")
    drawn = model.draw(np.random.default_rng(seed))
    for arm, name in enumerate(("theta_00", "theta_11")):
        outcome = drawn.cohort.outcome[drawn.cohort.treatment == arm]
        assert abs(outcome.mean() - drawn.truth[name]) < 4 * outcome.std() / np.sqrt(len(outcome))


def test_least_squares_on_the_columns_finds_a_linear_studys_effects():
    drawn = study(n=100_000, indexes=2).draw(np.random.default_rng(0))
    cohort = drawn.cohort

    def slope(*blocks):
        regressors = np.column_stack([cohort.treatment, np.ones(cohort.n), *(block.columns() for block in blocks)])
        return np.linalg.lstsq(regressors, cohort.outcome, rcond=None)[0][0]

    found = slope(cohort.covariates), slope(cohort.covariates, cohort.mediators)
    assert found == pytest.approx([drawn.truth["total"], drawn.truth["direct"]], abs=0.025)
    assert slope() > drawn.truth["total"] + 0.5


@each("outcome")
def test_outcomes_have_the_mean_from_which_the_truth_is_computed(name):
    outcome, rng = EVERY.outcome[name], np.random.default_rng(0)
    for predictor in (-1.0, 2.0):
        mean = outcome.mean(np.full(50_000, predictor))
        values = outcome.draw(mean, rng)
        assert abs(values.mean() - mean[0]) < 4 * values.std() / np.sqrt(len(values))


@each("exposure")
def test_exposures_overlap(name):
    exposure, luck = EVERY.exposure[name], np.linspace(0.0005, 0.9995, 1000)
    low, high = (exposure.assign(np.full(1000, index), luck) for index in (-2.5, 2.5))
    if exposure.dose:
        assert np.quantile(low, 0.95) > np.quantile(high, 0.05)
    else:
        assert 0.04 < low.mean() <= high.mean() < 0.96


@each("confounding")
def test_several_indexes_differ_and_each_mix_is_standard(name):
    one, three = (people(study(confounding=name, indexes=count), 20_000).confounding for count in (1, 3))
    assert [np.linalg.matrix_rank(mixes, tol=1e-6) for mixes in (one, three)] == [1, 3]
    np.testing.assert_allclose([three.mean(0), three.std(0) - 1], 0, atol=0.03)


@pytest.mark.parametrize(("slot", "width"), [("covariates", 6), ("mediators", 3)])
def test_the_columns_determine_what_they_measure(slot, width):
    rng = np.random.default_rng(0)
    hidden = people(study(), 2500).causes[:, -width:]
    for number, measure in enumerate(getattr(EVERY, slot).values()):
        columns = np.column_stack([np.ones(len(hidden)), measure(hidden, rng)])
        left = hidden - columns @ np.linalg.solve(columns.T @ columns, columns.T @ hidden)
        # A column on a log scale determines its cause, though a straight line recovers only two thirds of it.
        assert (left.var(0) < 0.35 * hidden.var(0)).all(), number


def test_the_reserved_ingredients_are_apart_from_the_usual():
    for slot in SLOTS:
        usual, reserved = (getattr(INGREDIENTS[name], slot).keys() for name in ("usual", "reserved"))
        assert reserved
        assert not usual & reserved
    for name in (None, "reserved"):
        chosen = RandomStudy(Simulate(design="random", ingredients=name), np.random.default_rng(0)).chosen
        assert all(chosen[slot] in getattr(INGREDIENTS[name or "usual"], slot) for slot in SLOTS)


def test_a_seed_gives_one_study_and_n_changes_only_its_size():
    first, again, larger, other = (simulate("random", seed=s, n=n) for s, n in ((4, 60), (4, 60), (4, 90), (5, 60)))
    np.testing.assert_equal(first.data, again.data)
    assert first.truth == larger.truth != other.truth
    assert len(larger.data["outcome"]) == 90
    assert len(simulate("random", seed=4).data["outcome"]) in Simulate(design="random").entry.sizes


@pytest.mark.parametrize(
    ("design", "options", "cure"),
    [("random", {"q": 9}, "remove them"), ("cubic", {"ingredients": "all"}, "takes no ingredients")],
)
def test_a_key_that_does_nothing_is_refused(design, options, cure):
    with pytest.raises(InputError, match=cure):
        simulate(design, **options)
