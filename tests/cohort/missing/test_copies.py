import pickle

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import stats

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.matrix import building
from mediencoder.cohort.missing.chained import chained
from mediencoder.cohort.missing.known import cumulative_hazard
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError


def cohort_of(missing=None, covariates=None, **given):
    return cohort_from_arrays(covariates=covariates, missing=Missing(max_share=1, **missing or {}), **given)


def gaps(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def slopes(outcome, *columns):
    return np.linalg.lstsq(np.column_stack([*columns, np.ones(len(outcome))]), outcome, rcond=None)[0]


def over_copies(cohort, estimate):
    return np.mean([estimate(copy.mediators.columns(slice(1))[:, 0]) for copy in cohort.imputations], axis=0)


@pytest.mark.parametrize(
    ("share", "asked", "copies"), [(0, 4, 0), (0.003, None, 0), (0.003, 3, 3), (0.1, None, 5), (0.1, 1, 0)]
)
def test_the_number_of_copies(said, share, asked, copies):
    rng = np.random.default_rng(0)
    a, y, m = np.arange(200) % 2, rng.normal(size=200), gaps(rng, rng.normal(size=(200, 10)), share)
    cohort = cohort_of({"imputations": asked}, treatment=a, outcome=y, mediators=m)
    assert len(cohort.imputations) == copies
    assert (f"drawn {copies} times" in said(cohort, "values_imputed")) == (copies > 0)


@pytest.mark.parametrize(("width", "told"), [(10, False), (150, True)])
def test_many_gaps_in_a_wide_block_are_said_to_weaken_a_thin_effect(said, width, told):
    rng = np.random.default_rng(0)
    a, y, m = np.arange(100) % 2, rng.normal(size=100), gaps(rng, rng.normal(size=(100, width)), 0.1)
    assert ("understated" in said(cohort_of(treatment=a, outcome=y, mediators=m), "mostly_missing")) == told


def test_copies_need_the_method_that_imputes():
    with pytest.raises(ValidationError, match="use impute"):
        Missing(method="drop", imputations=5)


@pytest.mark.parametrize("held_cells", [0, 2**25])
def test_copies_differ_only_in_their_gaps_and_keep_their_layers(monkeypatch, held_cells):
    monkeypatch.setattr(building, "COPY_CELLS", held_cells)
    rng, n = np.random.default_rng(0), 120
    x, first, second = (gaps(rng, rng.normal(size=(n, width)), 0.1) for width in (3, 200, 4))
    cohort = cohort_of(
        covariates=x[:, :2],
        exact=x[:, 2],
        subgroups=rng.choice(["f", "m"], n),
        treatment=np.arange(n) % 2,
        outcome=rng.normal(size=n),
        layers={"genes": first, "lipids": second},
    )
    assert cohort.imputations[0].mediators is cohort.mediators
    raw = np.hstack([first, second, x]).astype(np.float32)
    for copy in pickle.loads(pickle.dumps(cohort)).take(np.arange(n)).imputations[1:]:
        values, base = (
            np.hstack([c.mediators.columns(), c.covariates.columns(), c.exact.columns()]) for c in (copy, cohort)
        )
        np.testing.assert_array_equal(np.where(np.isnan(raw), np.nan, values[:, :-1]), raw)
        assert np.isfinite(values).all()
        assert (values != base)[:, :-1][np.isnan(raw)].all()
        np.testing.assert_array_equal(values[:, -1], base[:, -1])
        np.testing.assert_array_equal(np.hstack([layer.columns() for layer in copy.layers.values()]), values[:, :204])
        assert copy.layers["lipids"].names == cohort.mediators.names[200:] == [f"lipids:{j}" for j in range(4)]


def test_a_layer_with_no_column_left_is_named():
    rng = np.random.default_rng(0)
    layers = {"genes": rng.normal(size=(60, 3)), "lipids": np.ones((60, 2))}
    with pytest.raises(InputError, match="in the layer 'lipids'"):
        cohort_of(treatment=np.arange(60) % 2, outcome=rng.normal(size=60), layers=layers)


def test_added_terms_follow_each_copys_values(subjects, load):
    subjects.loc[:5, "age"] = None
    copies = [copy.covariates for copy in load(expand={"powers": 2}).imputations]
    ages, squares = (np.concatenate([block.columns()[:, j] for block in copies]).astype(float) for j in (0, -1))
    assert len(copies) == 5
    np.testing.assert_allclose(np.polyval(np.polyfit(ages, squares, 2), ages), squares, atol=1e-4)


def test_the_spread_between_copies_holds_the_doubt_about_the_model():
    """With half of a column known, its mean varies over copies by as much as the known half's exceeds the whole's."""
    rng = np.random.default_rng(0)
    values = np.column_stack([np.r_[rng.normal(size=100), np.full(100, np.nan)], rng.normal(size=200)])
    means = [copy[:, 0].mean() for copy in chained(values, [], None, 600, rng)]
    assert np.var(means) == pytest.approx(np.nanvar(values[:, 0]) * (1 / 100 - 1 / 200), rel=0.2)


def test_rubins_intervals_cover_when_the_outcome_causes_the_gaps():
    errors, covered = [], []
    for seed in range(60):
        rng, n = np.random.default_rng(seed), 150
        x, a = rng.normal(size=n), np.arange(n) % 2
        m = a + 0.5 * x + rng.normal(size=n)
        y = 0.5 * a + m + x + rng.normal(size=n)
        x, m = (gaps(rng, v, np.where(y > 0.75, 0.5, 0.1)) for v in (x, m))
        estimates, variances = [], []
        for copy in cohort_of({"seed": seed}, x, treatment=a, outcome=y, mediators=m).imputations:
            design = np.column_stack([a, copy.mediators.columns(), copy.covariates.columns(), np.ones(n)])
            fitted, squares, *_ = np.linalg.lstsq(design, y, rcond=None)
            estimates.append(fitted[:2])
            variances.append(np.diag(np.linalg.inv(design.T @ design))[:2] * squares / (n - 4))
        within, between = np.mean(variances, axis=0), 1.2 * np.var(estimates, axis=0, ddof=1)
        errors.append(np.mean(estimates, axis=0) - [0.5, 1])
        covered.append(
            abs(errors[-1]) < stats.t.ppf(0.975, 4 * (1 + within / between) ** 2) * np.sqrt(within + between)
        )
    assert np.abs(np.mean(errors, axis=0)).max() < 0.07
    assert np.mean(covered) >= 0.9


def test_large_arms_keep_their_own_slopes():
    rng, a = np.random.default_rng(0), np.arange(4000) % 2
    m = rng.normal(size=4000)
    y = 2 * a * m + rng.normal(size=4000)
    cohort = cohort_of(treatment=a, outcome=y, mediators=gaps(rng, m, 0.4))
    assert over_copies(cohort, lambda m: slopes(y, m, a * m)[:2]) == pytest.approx([0, 2], abs=0.12)


def test_the_link_with_a_dose_is_kept():
    rng = np.random.default_rng(0)
    dose = rng.gamma(1, size=3000)
    m = dose + rng.normal(size=3000)
    cohort = cohort_of(treatment=dose, outcome=rng.normal(size=3000), mediators=gaps(rng, m, 0.4))
    assert over_copies(cohort, lambda m: slopes(m, dose)[0]) == pytest.approx(1, abs=0.06)


def test_the_link_with_the_time_to_an_event_is_kept():
    rng, n = np.random.default_rng(0), 3000
    m = rng.normal(size=n)
    event, censored = rng.exponential(np.exp(-m)), rng.exponential(3, n)
    time = np.minimum(event, censored)
    given = {"treatment": np.arange(n) % 2, "outcome": event < censored, "time": time, "horizon": 2}
    cohort = cohort_of(mediators=gaps(rng, m, 0.4), **given)
    assert over_copies(cohort, lambda m: slopes(time < 0.3, m)[0]) == pytest.approx(slopes(time < 0.3, m)[0], rel=0.1)


def test_the_cumulative_hazard_is_nelson_and_aalens():
    rng = np.random.default_rng(0)
    time, ended = rng.integers(1, 9, 40), rng.random(40) < 0.6
    longhand = [sum(ended[time == s].sum() / (time >= s).sum() for s in set(time) if s <= t) for t in time]
    np.testing.assert_allclose(cumulative_hazard(time, ended), longhand)


@pytest.mark.parametrize("width", [2, 120])
def test_differences_within_matched_sets_are_kept(width):
    rng, n = np.random.default_rng(0), 2000
    sets, a = np.arange(n) // 2, np.arange(n) % 2
    m = rng.normal(size=(n, width)) + 3 * rng.normal(size=(n // 2, width))[sets]
    y = m[:, 0] + 3 * rng.normal(size=n // 2)[sets] + rng.normal(size=n)
    cohort = cohort_of(treatment=a, outcome=y, mediators=pd.DataFrame(gaps(rng, m, 0.25)), matched=sets)
    assert over_copies(cohort, lambda m: slopes(np.diff(y)[::2], np.diff(m)[::2])[0]) == pytest.approx(1, abs=0.1)
    assert np.diff(cohort.mediators.columns()[:, 1:], axis=0)[::2].var() == pytest.approx(2, rel=0.2)
