import numpy as np
import pandas as pd
import pytest

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.matrix.outliers import outliers
from mediencoder.cohort.matrix.sentinels import sentinels
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError

N = 600


def people(p=3, q=10, n=N):
    """Column m0 alone mediates, by 0.64, and age confounds."""
    rng = np.random.default_rng(1)
    x, m = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x"), pd.DataFrame(rng.normal(size=(n, q))).add_prefix("m")
    a = 1 * (rng.random(n) < 1 / (1 + np.exp(-x.x0)))
    m["m0"] += 0.8 * a
    y = 0.3 * a + 0.8 * m.m0 + 1.5 * x.x0 + rng.normal(size=n)
    return pd.concat([(50 + 10 * x.pop("x0")).round().rename("age"), x, m], axis=1).assign(a=a, y=y).round(3)


def cohort_of(table):
    blocks = {"covariates": table.filter(regex="^(age|x)"), "mediators": table.filter(regex="^m")}
    return cohort_from_arrays(treatment=table.a, outcome=table.y, missing=Missing(), **blocks)


def warnings(cohort):
    return " ".join(f"{notice.code}: {notice.message}" for notice in cohort.notices if not notice.is_note)


def indirect(cohort):
    """The product of the two least-squares slopes of the first mediator."""
    given, m = np.c_[cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()], cohort.mediators.columns()[:, 0]
    return np.linalg.lstsq(given, m)[0][0] * np.linalg.lstsq(np.c_[m, given], cohort.outcome)[0][0]


@pytest.mark.parametrize(
    ("sizes", "column", "rows", "value"),
    [
        ({"q": 200}, "m0", [5], 300),
        ({"q": 2000}, "m1321", [5], -40),
        ({"q": 200}, "m0", [5], 13),
        ({"n": 80}, "m3", [5], 25),
        ({}, "m0", [5], 1234),
        ({}, "m0", range(5, 11), -999),
        ({}, "m0", range(5, 300), -999),
        ({"q": 2000}, "m77", range(5, 40), -9),
        ({"q": 2000}, "m77", range(5, 40), 55),
        ({"p": 100}, "age", [5, 6], 1975),
        ({"p": 400}, "age", [5, 6], 1975),
        ({"p": 400}, "age", range(5, 15), -1),
        ({}, "age", [5], 570),
        ({}, "y", [5], 271.5),
        ({}, "y", [5, 9], -999),
    ],
)
def test_the_column_the_row_and_the_value_are_named(sizes, column, rows, value):
    table = people(**sizes)
    assert not cohort_of(table).notices
    table.loc[rows, column] = value
    said = warnings(cohort_of(table))
    assert said.startswith("missing_codes")
    assert ("outcome" if column == "y" else repr(column)) in said
    assert f"{value} in data row 6" in said


def test_a_wild_cell_is_named_beside_a_wilder_one_and_a_code():
    table = people()
    table.loc[[1, 2, 3, 4, 5], "m0"] = [5e6, 80, -999, -999, -999]
    said = warnings(cohort_of(table))
    assert all(words in said for words in ("5000000 in data row 2", "80 in data row 3", "missing_values: [-999]"))


def test_a_slip_that_erases_a_skewed_mediator_is_named():
    table = people(q=200)
    table["m0"] = np.exp(table.m0).round(2)
    assert not cohort_of(table).notices
    table.loc[5, "m0"] = 412
    assert "'m0' has 412 in data row 6" in warnings(cohort_of(table))


def test_many_slips_dont_pass_for_the_nature_of_a_block():
    table = people(q=200)
    for j in range(30):
        table.loc[j, f"m{j}"] = 100.5 + j
    assert "'m0' has 100.5 in data row 1" in warnings(cohort_of(table))


def test_a_code_all_over_a_block_gets_one_warning():
    table = people(q=300)
    block = table.filter(regex="^m")
    table[block.columns] = block.mask(np.random.default_rng(0).random(block.shape) < 0.02, -99)
    (notice,) = cohort_of(table).notices
    assert "`missing_values: [-99]`" in notice.message


def test_each_cure_gives_back_the_indirect_effect(as_file):
    clean, roles = people(), {"covariates": ["age"]}
    right = pytest.approx(indirect(as_file(clean, **roles)), abs=0.04)
    coded, slipped = clean.assign(m0=clean.m0.mask(clean.index < 6, -999)), clean.assign(m0=[1234, *clean.m0[1:]])
    assert "`{columns: m0, missing_values: [-999]}`" in warnings(as_file(coded, **roles))
    assert abs(indirect(as_file(slipped, **roles))) < 0.1
    for cured in (
        as_file(coded, **roles, mediators=[{"columns": "m0", "missing_values": [-999]}, "m[1-9]"]),
        as_file(slipped.replace(1234, np.nan), **roles),
        as_file(slipped, **roles, mediators={"columns": "m?", "transform": "rank_normal"}),
    ):
        assert not warnings(cured)
        assert indirect(cured) == right


@pytest.mark.parametrize("transform", ["log", "log1p", "clr", "rank_normal"])
@pytest.mark.parametrize("width", [10, 300])
def test_a_transform_hides_no_code(as_file, transform, width):
    table = people(q=width, n=200)
    table[table.filter(regex="^m").columns] = np.exp(table.filter(regex="^m")).round(3)
    block = {"columns": "m*", "transform": transform}
    assert not warnings(as_file(table, covariates=["age"], mediators=block))
    table.loc[3:8, "m1"] = 9999
    assert "9999 in data row 4" in warnings(as_file(table, covariates=["age"], mediators=block))


@pytest.mark.parametrize("missing", [{}, {"mediators": "below_detection"}])
def test_a_code_that_a_logarithm_refuses_is_named_as_one(study, as_file, missing):
    table = study.assign(m1=[np.nan, 2, -999, *study.amount[3:]])
    with pytest.raises(InputError, match=r"'m1'.* -999 in data row 3.*`missing_values: \[-999\]`"):
        as_file(table, missing, mediators={"columns": "m1", "transform": "log"})
    assert as_file(table, missing, mediators={"columns": "m1", "transform": "log", "missing_values": [-999]}).n == 120


def test_answer_codes_in_a_dose_are_named_and_the_cure_gives_the_slope(case, said):
    def slope(cohort):
        return np.linalg.lstsq(
            np.c_[cohort.dose.values, np.ones(cohort.n), cohort.covariates.columns()], cohort.outcome
        )[0][0]

    spoilt = case("dose-answer-codes")
    assert "`{column: tv_hours, missing_values: [-10, -3, -1]}`" in said(spoilt, "missing_codes")
    cured = case("dose-answer-codes", treatment={"column": "tv_hours", "missing_values": [-10, -3, -1]})
    assert not warnings(cured)
    assert slope(spoilt) < 0.1
    assert slope(cured) == pytest.approx(0.15, abs=0.03)


def test_a_role_is_judged_on_the_scale_of_its_transform(study, as_file):
    table = study.assign(y=[2000, *np.exp(study.y[1:])])
    assert "2000 in data row 1" in warnings(as_file(table))
    assert not warnings(as_file(table, outcome={"column": "y", "transform": "log10"}))


def test_times_and_weights_are_checked_too(study, as_arrays):
    late = study.t.mask(study.index < 3, 9999)
    assert "9999 in data row 1" in warnings(as_arrays(outcome="d", time=late, horizon=8))
    assert "1250 in data row 8" in warnings(as_arrays(weights=(1 + study.t / 50).mask(study.index == 7, 1250)))
    assert not warnings(as_arrays(weights=np.where(study.index < 10, 99, 1)))


AMOUNTS = {
    "hours": lambda rng: rng.poisson(3, N),
    "rating": lambda rng: rng.integers(1, 8, N),
    "grams": lambda rng: rng.gamma(2, 8, N).round(1),
    "age": lambda rng: rng.integers(18, 91, N),
    "bmi": lambda rng: rng.normal(27, 4.5, N).round(1),
    "lipids": lambda rng: rng.lognormal(5.5, 0.7, N).round(),
    "genotype": lambda rng: rng.binomial(2, 0.3, N),
}


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("hours", [-3, -1]),
        ("hours", [-7]),
        ("hours", [-818, -121]),
        ("rating", [-1]),
        ("rating", [-2, -1]),
        ("grams", [-1]),
        ("grams", [-9, -8, 777]),
        ("age", [99]),
        ("age", [-1]),
        ("bmi", [0]),
        ("bmi", [99.9]),
        ("lipids", [999]),
        ("genotype", [9]),
        ("genotype", [-9]),
    ],
)
def test_codes_are_told_from_amounts(kind, codes):
    rng = np.random.default_rng(0)
    values = AMOUNTS[kind](rng).astype(float)
    values[:90] = rng.choice(codes, 90)
    assert list(sentinels(values)) == codes


def test_signed_scales_and_heavy_tails_are_left_alone():
    rng = np.random.default_rng(0)
    for n in [60, 300, 2000] * 20:
        normal = rng.normal(size=n)
        sound = [make(rng) for make in AMOUNTS.values()]
        sound += [(3 + 2 * normal).round(), (normal + 2).round(1), rng.integers(-3, 4, n), rng.integers(-5, 25, n)]
        sound += [rng.choice([-3, -1, 1, 3], n), rng.choice([-2, -1, 1, 2], n), 10 * (normal + 1).round()]
        sound += [rng.standard_t(4, n), np.exp(1.5 * normal), rng.negative_binomial(0.3, 0.05, n), rng.poisson(0.1, n)]
        for k, values in enumerate(sound):
            found = outliers(values * 1.0)
            assert not len(sentinels(values * 1.0)), k
            assert not (found and found.flagrant()), k


def test_spikes_that_are_usual_in_a_block_raise_nothing_but_a_slip_among_them_does():
    rng, table = np.random.default_rng(0), people(q=1, n=200)
    betas = rng.normal(0.04, 0.005, (200, 3000)) + (rng.random((200, 3000)) < 0.002) * rng.uniform(0, 0.3, (200, 3000))
    given = {"covariates": table[["age"]], "treatment": table.a, "outcome": table.y, "missing": Missing()}
    assert "missing_codes" not in warnings(cohort_from_arrays(mediators=betas, **given))
    betas[9, 100] = 41
    assert "'100' has 41 in data row 10" in warnings(cohort_from_arrays(mediators=betas, **given))


@pytest.mark.parametrize(("file", "logarithm"), [("yachida/mtb.tsv", np.log1p), ("wang/mtb.tsv.gz", np.log)])
def test_skewed_real_matrices_have_no_wild_cell(shared_data, file, logarithm):
    raw = pd.read_csv(shared_data / file, sep="\t", index_col=0).reset_index(drop=True).add_prefix("m")
    roles = people(q=1, n=len(raw))[["age", "a", "y"]]
    assert "missing_codes" not in warnings(cohort_of(roles.join(raw)))
    for width in (36, raw.shape[1]):
        assert not warnings(cohort_of(roles.join(logarithm(raw.iloc[:, :width]))))
