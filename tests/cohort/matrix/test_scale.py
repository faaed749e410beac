import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError

CASES = Path(__file__).parents[2] / "fixtures" / "studies"
ROUTINE = {"columns_dropped", "columns_rescaled", "values_moved", "values_imputed"}
N = 150
ARMS = np.arange(N) % 2


def stored(name, missing=None, categorical=(), **changes):
    data = yaml.safe_load((CASES / name / "config.yaml").read_text())["data"]
    data |= {"mediators": data["mediators"] | changes, "categorical": categorical}
    return load_cohort(Data.model_validate(data), Missing.model_validate(missing or {}), CASES / name)


def given(mediators):
    outcome = np.random.default_rng(9).normal(size=N)
    return cohort_from_arrays(covariates=None, treatment=ARMS, outcome=outcome, mediators=mediators, missing=Missing())


def codes(cohort):
    return {notice.code for notice in cohort.notices} - ROUTINE


def shares(rng, width=60, noise=1.0):
    parts = np.exp(rng.normal(0, 1.5, width) + noise * rng.normal(size=(N, width)))
    return parts / parts.sum(axis=1, keepdims=True)


def reads(rng, depth, **options):
    return rng.poisson(shares(rng, **options) * depth[:, None])


def with_zeros(rng, values):
    return np.where(rng.random(values.shape) < 0.1, 0, values)


def indirect(cohort):
    """Total less direct, by least squares."""
    base = np.column_stack([cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()])
    total, direct = (
        np.linalg.lstsq(columns, cohort.outcome, rcond=1e-6)[0][0]
        for columns in (base, np.hstack([base, cohort.mediators.columns()]))
    )
    return total - direct


@pytest.mark.parametrize("transform", [None, "log1p"])
@pytest.mark.parametrize(("name", "code"), [("proportions", "shares"), ("sequencing-depth", "unequal_depth")])
def test_only_the_transform_that_cures_shares_and_depth_ends_the_warning(said, name, code, transform):
    cohort = stored(name, transform=transform)
    assert codes(cohort) == {code}
    assert "`transform: clr`" in said(cohort, code)
    assert not codes(stored(name, transform="clr"))


def test_the_advised_transform_comes_nearest_to_the_true_effect():
    errors = {name: abs(indirect(stored("proportions", transform=name)) - 0.69) for name in (None, "log1p", "clr")}
    assert min(errors, key=errors.get) == "clr"


MISLEADING = {
    "shares": [
        shares,
        lambda rng: (100 * shares(rng)).round(2),
        lambda rng: 1e6 * shares(rng, 3000),
        lambda rng: shares(rng, 5),
        lambda rng: shares(rng, 100) * rng.uniform(0.95, 1, (N, 1)),
        lambda rng: np.array([rng.multinomial(5000, row) for row in shares(rng)]),
    ],
    "unequal_depth": [
        lambda rng: reads(rng, 1e4 * rng.lognormal(0, 0.5, N)),
        lambda rng: reads(rng, 1e6 * (1 + 0.4 * ARMS), noise=0.4),
        lambda rng: reads(rng, 3e3 * rng.lognormal(0, 0.6, N), width=400, noise=2),
    ],
    "zeros_look_missing": [
        lambda rng: with_zeros(rng, rng.lognormal(14, 0.8, (N, 30)).round()),
        lambda rng: with_zeros(rng, rng.normal(25, 1.5, (N, 30))),
    ],
}


@pytest.mark.parametrize(("code", "draw"), [(code, draw) for code, draws in MISLEADING.items() for draw in draws])
def test_the_code_that_a_warning_gives_for_python_ends_it(said, code, draw):
    for seed, kind in enumerate([np.asarray, pd.DataFrame]):
        values = kind(draw(np.random.default_rng(seed)))
        cohort = given(values)
        assert codes(cohort) == {code}
        result, *steps = re.findall("`(.+?)`", said(cohort, code).split("In Python")[1])
        names = {"np": np, "M": values, "counts": values}
        exec("\n".join([*steps, f"cured = {result}"]), names)
        assert not codes(given(names["cured"]))


def test_log1p_in_python_does_not_hide_depth_or_shares():
    rng = np.random.default_rng(0)
    assert codes(given(np.log1p(reads(rng, 1e4 * (1 + ARMS))))) == {"unequal_depth"}
    assert codes(given(np.log1p(shares(rng)))) == {"shares"}


def test_clr_is_not_taken_to_cure_depth_in_sparse_counts(tmp_path, subjects, load, said):
    counts = reads(np.random.default_rng(0), 1000 * (1 + 3 * ARMS), width=300, noise=2)[: len(subjects)]
    pd.DataFrame(counts, subjects["id"]).add_prefix("taxon").to_csv(tmp_path / "matrix.csv")
    assert "one depth" in said(load(mediators={"file": "matrix.csv", "transform": "clr"}), "unequal_depth")


SOUND = {
    "methylation": lambda rng: rng.beta(*rng.uniform(1, 6, (2, 1, 3000)), (N, 3000)),
    "quantile-normalised logs": lambda rng: rng.permuted(np.tile(rng.normal(8, 1.5, 300), (N, 1)), axis=1),
    "ratings": lambda rng: np.clip(rng.normal(size=(N, 1)) + rng.normal(2, 1, (N, 30)), 0, 4).round(),
    "scores to 100": lambda rng: np.clip(25 * rng.normal(size=(N, 1)) + rng.normal(45, 15, (N, 20)), 0, 100).round(),
    "tiny units": lambda rng: 1e-20 * rng.random((N, 20)),
    "one-hot": lambda rng: np.eye(6)[rng.integers(6, size=N)],
    "rare flags": lambda rng: rng.random((N, 12)) < 0.1,
    "amounts with true zeros": lambda rng: np.maximum(rng.normal(1, 1, (N, 30)), 0),
    "logs of independent counts": lambda rng: np.log1p(rng.poisson(rng.lognormal(2, 1.5, (N, 100)))),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_scales_raise_nothing(name):
    for seed in range(3):
        assert not codes(given(SOUND[name](np.random.default_rng(seed))))


def test_log1p_is_not_advised_for_values_that_it_would_leave_as_they_are(said):
    rng = np.random.default_rng(0)
    assert "rank_normal" in said(given(with_zeros(rng, rng.lognormal(-7, 1.3, (N, 20)))), "skewed_block")


def test_the_key_advised_for_zeros_makes_them_missing(tmp_path, subjects, load, said):
    rng = np.random.default_rng(0)
    values = with_zeros(rng, rng.lognormal(12, 0.7, (len(subjects), 20)).round())
    pd.DataFrame(values, subjects["id"]).add_prefix("P").to_csv(tmp_path / "matrix.csv")
    logged = load(mediators={"file": "matrix.csv", "transform": "log1p"})
    assert "`missing_values: [0]` and `transform: log`" in said(logged, "zeros_look_missing")
    cured = load(mediators={"file": "matrix.csv", "transform": "log", "missing_values": [0]})
    assert cured.counts["values_imputed"] == {"mediators": (values == 0).sum()}
    assert not codes(cured)


def test_empty_samples_are_named_and_left_out_of_log_ratios(said):
    table = pd.read_csv(CASES / "empty-samples" / "data.csv")
    cohort = stored("empty-samples")
    assert all(
        f"'{row + 1}'" in said(cohort, "rows_dropped")
        for row in table.index[table.filter(like="taxon").sum(axis=1) == 0]
    )
    assert "12 rows with an empty sample" in said(cohort, "rows_dropped")
    np.testing.assert_allclose(cohort.outcome, table.y[table.filter(like="taxon").sum(axis=1) > 0])
    assert "12 empty samples" in said(stored("empty-samples", transform="log1p"), "empty_samples")
    with pytest.raises(InputError, match="12 empty samples"):
        stored("empty-samples", "error")


@pytest.mark.parametrize(("width", "left"), [(5, N), (80, N - 2)])
def test_a_sample_without_any_value_is_imputed_only_in_a_narrow_block(width, left):
    values = np.random.default_rng(0).normal(size=(N, width))
    values[:2], values[2, :-1] = np.nan, np.nan
    assert given(values).n == left


def test_a_text_mediator_is_kept_or_its_cure_is_named(said):
    cohort = stored("text-mediator")
    assert "categorical" in said(cohort, "columns_dropped") + said(cohort, "text_mediator")
    declared, named = stored("text-mediator", categorical=["stage"]), stored("text-mediator", columns=["stage", "m*"])
    assert indirect(declared) == pytest.approx(0.65, abs=0.1)
    assert named.mediators.names == declared.mediators.names
    assert (codes(declared), codes(named)) == (set(), {"text_mediator"})


def test_text_among_mediators_in_python_is_kept_only_as_whole_categories():
    frame = pd.DataFrame({"m": np.random.default_rng(0).normal(size=N), "stage": ["early", "early", "late"] * 50})
    assert given(frame).mediators.names == ["m", "stage=late"]
    assert not given(frame.astype({"stage": "category"})).notices
    with pytest.raises(InputError, match="should hold numbers"):
        given(frame.assign(stage=["1.5", "2.5", "low"] * 50))
