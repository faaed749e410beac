"""The effects of groups, single mediators and shared factors, against longhand formulas and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_studies import fit, misses, settings_for, study

from mediencoder import load_result
from mediencoder.inference import group_features
from mediencoder.inference.products import Slopes, pooled, product

SIZE = 20
TRUTH = pd.Series({"acting": 0.3, "following": 0.0, "opposed": -0.24, "one column": 0.24})


def classes(n=700, seed=0, link=lambda a, total: 0.5 * total, count=5):
    """Classes of 20 columns that each share a factor, and the groups of `TRUTH`. `link` is the first class's part."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    a = 1 * (x[:, 0] + 2 * rng.normal(size=n) > 0)
    factors = rng.normal(size=(n, count)) + 0.3 * x[:, :1]
    factors[:, [0, 2]] += 0.6 * a[:, None]
    factors[:, 1] = 0.7 * (factors[:, 0] + factors[:, 1])
    m = factors.repeat(SIZE, 1) + rng.normal(size=(n, count * SIZE))
    m[:, 3 * SIZE] += 0.6 * a
    means = m.reshape(n, count, SIZE).mean(2)
    y = link(a, means[:, 0]) - 0.4 * means[:, 2] + 0.4 * m[:, 3 * SIZE] + 0.3 * a + x[:, 0] + rng.normal(size=n)
    m = pd.DataFrame(m).add_prefix("m")
    groups = {name: list(m.columns[k * SIZE : (k + 1) * SIZE]) for k, name in enumerate(TRUTH.index)}
    return {"covariates": x, "treatment": a, "mediators": m, "outcome": y, "groups": groups}


@pytest.fixture(scope="module")
def result():
    return fit(classes())


def test_groups_find_their_own_effects_and_add_up(result):
    table = result.groups
    assert list(table.index) == [*TRUTH.index, "(ungrouped)", "(jointly)"]
    assert list(table.columns) == [*result.effects.columns, "q_value", "columns"]
    assert (misses(table, [*TRUTH, 0, 0]) < 2.5).all()
    assert table.estimate.sum() == pytest.approx(result.effects.estimate["indirect"])
    assert list(table.index[table.q_value < 0.05]) == ["acting", "opposed", "one column"]
    assert list(table["columns"]) == [SIZE] * 5 + [0]


def test_a_stored_run_keeps_its_groups_and_factors(result, tmp_path):
    result.save(tmp_path / "run")
    stored = load_result(tmp_path / "run")
    pd.testing.assert_frame_equal(stored.groups, result.groups)
    pd.testing.assert_frame_equal(stored.diagnostics["factors"], result.diagnostics["factors"])
    assert "acting carries" in repr(stored)


def test_the_order_of_the_groups_changes_nothing(result):
    data = classes()
    turned = fit(data | {"groups": dict(reversed(data["groups"].items()))}).groups
    pd.testing.assert_frame_equal(turned.loc[result.groups.index], result.groups, atol=1e-4)


def test_only_the_column_that_acts_alone_is_named_and_it_is_stable(result):
    table = result.mediators
    assert list(table.index[table.q_value < 0.05]) == ["m60"]
    assert table.ci_low["m60"] < 0.24 < table.ci_high["m60"]
    assert table.stability["m60"] > 0.9 > 0.5 > table.stability.drop("m60").max()


def test_factors_have_their_shares_and_their_columns(result):
    factors, columns = result.diagnostics["factors"].loc["1"], result.diagnostics["factor_columns"].column
    led_by = {factor: {int(name[1:]) // SIZE for name in own} for factor, own in columns.groupby("factor")}
    assert led_by[factors.estimate.idxmax()] == {0}
    assert led_by[factors.estimate.idxmin()] == {2}
    assert misses(factors.loc[[factors.estimate.idxmin()]], -0.24) < 2.5
    assert factors.share.to_numpy() == pytest.approx(factors.estimate / result.effects.estimate["indirect"])


def test_overlapping_sets_are_each_set_against_all_other_columns():
    data = classes(seed=1)
    sets = data["groups"] | {"half": [f"m{j}" for j in range(10, 30)], "all": list(data["mediators"])}
    table = fit(data | {"groups": sets}).groups
    assert list(table.index) == list(sets)
    assert (misses(table, [*TRUTH, 0.15, TRUTH.sum()]) < 2.5).all()


def test_groups_too_large_to_decompose_keep_their_effects(monkeypatch):
    monkeypatch.setattr(group_features, "MOST_DECOMPOSED", 10)
    assert (misses(fit(classes(n=450)).groups[:4], TRUTH) < 2.5).all()


@pytest.mark.parametrize(
    ("link", "truth"),
    [(lambda a, total: (0.2 + 0.8 * a) * total, 0.6), (lambda a, total: 0.5 * total**2, 0.5 * 0.6**2)],
    ids=["slope under treatment", "square"],
)
def test_a_bent_link_is_followed_and_not_credited_to_a_follower(link, truth):
    table = fit(classes(n=3000, link=link)).groups
    assert (misses(table[:2], [truth, 0]) < 2.5).all()
    assert table.std_error["acting"] < 0.06


def test_few_mediators_agree_with_the_products_of_coefficients():
    data = study(n=1000)
    result = fit(data | {"groups": {"first": ["first*"], "(jointly)": ["second0"]}})
    known, m = np.column_stack([data["treatment"], data["covariates"], np.ones(1000)]), data["mediators"].to_numpy()
    slopes = np.linalg.lstsq(np.hstack([m, known]), data["outcome"], None)[0][:4]
    products = np.linalg.lstsq(known, m, None)[0][0] * slopes
    assert (misses(result.mediators, products) < 0.4).all()
    assert list(result.groups.index) == ["first", "(jointly)", "(ungrouped)", "((jointly))"]
    assert (misses(result.groups[:3], [products[:2].sum(), *products[2:]]) < 0.4).all()


def test_a_column_that_another_group_repeats_gets_no_confident_effect():
    data = study(n=400)
    data["mediators"]["copy"] = data["mediators"].first0 + data["mediators"].second1
    result = fit(data | {"groups": {"first": ["first0"], "copy": ["copy"]}})
    for table in (result.groups.loc[["first", "copy"]], result.mediators.loc[["first0", "copy"]]):
        assert ((table.ci_low < 0) & (table.ci_high > 0.3)).all()


@pytest.mark.parametrize(
    "features",
    [
        ("dose", "layers", "weights"),
        ("arms", "clusters"),
        ("matched",),
        ("stacked_imputations",),
        ("own_imputations", "weighted_outcomes"),
        ("binary",),
        ("survival",),
    ],
    ids="+".join,
)
def test_every_question_has_groups_and_single_effects(features):
    width = 30 if {"layers", "stacked_imputations"} & set(features) else 2
    data = study(*features, n=600, width=width) | {"groups": {"one": ["first*"], "two": ["second*"]}}
    result = fit(data, **settings_for(*features))
    for arm in (1, 2) if "arms" in features else (1,):
        suffix = f"[{arm}]" * ("arms" in features)
        table = result.groups.loc[[name + suffix for name in ("one", "two", "(jointly)")]]
        columns = result.mediators.loc[["first0", "second0"], ["estimate" + suffix, "std_error" + suffix]]
        indirect = result.effects.estimate["indirect" + suffix]
        # The two mediators carry 0.3 and 0.45. On the scale of a risk, they keep those shares.
        truth = np.array([0.4, 0.6]) * (indirect if {"binary", "survival"} & set(features) else 0.75 * arm)
        assert table.estimate.sum() == pytest.approx(indirect)
        assert (misses(table, [*truth, 0]) < 3).all()
        assert (misses(columns.set_axis(["estimate", "std_error"], axis=1), truth) < 3).all()


def test_one_step_gives_the_same_groups():
    data = study(n=600) | {"groups": {"one": ["first*"], "two": ["second*"]}}
    assert (misses(fit(data, estimator="one_step").groups[:2], fit(data).groups.estimate[:2]) < 0.5).all()


@pytest.mark.parametrize("z", [(0, 0), (1, 2), (-3, 0.5), (2.5, -2.5), (-6, -40)])
def test_a_product_has_the_quantiles_of_its_own_distribution(z):
    found = product(*(Slopes(np.array([2.0 * mean]), np.array([4.0]), 1e9) for mean in z), 0.9)
    draws = np.prod(np.random.default_rng(0).normal(2 * np.array(z), 2, (400_000, 2)), 1)
    assert [*found["ci_low"], *found["ci_high"]] == pytest.approx(
        np.quantile(draws, [0.05, 0.95]), abs=draws.std() / 50
    )
    assert found["std_error"] == pytest.approx(draws.std(), rel=0.01)


def test_links_are_pooled_by_rubins_rules():
    found = pooled([Slopes(np.array([value]), np.array([0.5]), 1e12) for value in (1.0, 2.0, 3.0)])
    total = 0.5 + (1 + 1 / 3) * 1.0
    dof = 2 * (1 + 0.5 / (4 / 3)) ** 2
    assert found.p_value == pytest.approx(2 * stats.t.sf(2 / total**0.5, dof))
