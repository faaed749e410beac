import pickle
import tracemalloc
from statistics import NormalDist

import numpy as np
import pytest

from mediencoder.cohort.matrix import building as blocks
from mediencoder.cohort.matrix import panel
from mediencoder.cohort.matrix.preprocessing import apply
from mediencoder.errors import InputError
from mediencoder.execution.files import read_tree, write_tree

LONGHAND = {
    "log": np.log,
    "log1p": lambda m: np.log(1 + m),
    "logit": lambda m: np.log2(m / (1 - m)),
    "clr": lambda m: np.log(m.div(m.prod(axis=1) ** (1 / 6), axis=0)),
    "rank_normal": lambda m: ((m.rank() - 3 / 8) / (len(m) + 1 / 4)).map(NormalDist().inv_cdf),
}


@pytest.mark.parametrize("name", LONGHAND)
def test_transforms_equal_their_formulas_for_old_and_new_subjects(name, tmp_path, matrix, load):
    cohort = load(mediators={"file": "matrix.csv", "transform": name})
    expected = LONGHAND[name](matrix).to_numpy()
    np.testing.assert_allclose(cohort.mediators.columns(), expected, atol=1e-6)
    write_tree(tmp_path / "stored", cohort.preprocessing)
    new = apply(read_tree(tmp_path / "stored"), "mediators", matrix.iloc[:3, ::-1])
    np.testing.assert_allclose(new, expected[:3], atol=1e-6)


def test_a_value_outside_the_domain_is_refused_and_one_on_its_edge_is_reported(matrix, load, said):
    matrix.iloc[2, 4] = 0
    with pytest.raises(InputError, match=r"'m4' has the value 0.*log1p"):
        load(mediators={"file": "matrix.csv", "transform": "log"})
    cohort = load(mediators={"file": "matrix.csv", "transform": "logit"})
    assert cohort.mediators.columns().argmin() == 2 * 6 + 4
    assert said(cohort, "values_moved")


def test_constant_columns_are_dropped_and_skew_is_noticed(matrix, from_arrays, said):
    cohort = from_arrays(mediators=np.exp(40 * matrix).assign(flat=3.0))
    assert cohort.mediators.names == list(matrix.columns)
    assert "'flat'" in said(cohort, "columns_dropped")
    assert "transform: log" in said(cohort, "skewed_block")
    assert not from_arrays().notices


def test_several_files_stand_side_by_side(tmp_path, matrix, load):
    (matrix.iloc[::-1, :2] + 1).to_csv(tmp_path / "more.csv")
    block = load(mediators=[{"file": "matrix.csv", "exclude": "m[345]"}, {"file": "more.csv"}]).mediators
    assert block.names == ["matrix:m0", "matrix:m1", "m2", "more:m0", "more:m1"]
    np.testing.assert_allclose(block.columns()[:, 3], matrix.m0 + 1, rtol=1e-6)


@pytest.mark.parametrize(("offset", "unit"), [(1e10, 1), (0, 1e60), (0, 1e-60)])
def test_columns_beyond_float32_keep_their_information(matrix, from_arrays, offset, unit):
    values = from_arrays(mediators=matrix * unit + offset).mediators.columns()
    assert np.corrcoef(values[:, 0], matrix.m0)[0, 1] > 0.99999
    assert 0.01 < values.var() < 10


def test_detail_already_lost_to_float32_is_reported(matrix, from_arrays, said):
    assert said(from_arrays(mediators=(matrix + 1e6).astype(np.float32)), "low_precision")


def test_a_lazy_block_equals_one_held_in_memory(tmp_path, matrix, load, monkeypatch):
    matrix.iloc[[1, 5, 9], [0, 3]], matrix["m1"] = np.nan, 0.5
    matrix.iloc[::-1].T.to_csv(tmp_path / "turned.csv")
    rows, columns = np.array([3, 3, 1, 39]), np.array([6, 0, 2, 2])
    for method in ("impute", "drop"):
        sources = [{"file": "matrix.csv", "transform": "clr"}, {"file": "turned.csv"}]
        held = load(method, mediators=sources).mediators.columns()
        with monkeypatch.context() as patch:
            patch.setattr(blocks, "COPY_CELLS", 0)
            lazy = load(method, mediators=sources).mediators
        assert isinstance(lazy.source, panel.SideBySide)
        np.testing.assert_array_equal(lazy.take(rows % len(held)).columns(columns), held[rows % len(held)][:, columns])


def test_a_memory_map_is_never_copied_whole(tmp_path, from_arrays, monkeypatch):
    for module in (panel, blocks):
        monkeypatch.setattr(module, "SLAB_CELLS", 2**16)
    rng = np.random.default_rng(0)
    values = rng.random((1000, 6001), np.float32)
    values[:, 7], outcome = 1, np.append(np.nan, rng.random(999))
    np.save(tmp_path / "m.npy", values)
    mapped = np.load(tmp_path / "m.npy", mmap_mode="r")[:, 1:]
    tracemalloc.start()
    cohort = from_arrays(covariates=None, treatment=np.arange(1000) % 2, outcome=outcome, mediators=mapped)
    sent = pickle.dumps(cohort.mediators)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    np.testing.assert_array_equal(pickle.loads(sent).columns(), np.delete(values[1:], [0, 7], axis=1))


def test_new_covariates_get_the_same_levels_terms_and_indicators(subjects, load):
    subjects.loc[0, "age"] = None
    cohort = load({"indicators": True}, expand={"powers": 2, "interactions": True})
    names, values = cohort.covariates.names, cohort.covariates.columns()
    assert len(names) == 3 + 1 + 2 + 1
    assert np.corrcoef(values[:, names.index("age^2")], (values[:, 0] - values[:, 0].mean()) ** 2)[0, 1] > 0.9999
    np.testing.assert_allclose(apply(cohort.preprocessing, "covariates", subjects[1:4]), values[1:4], atol=1e-5)
    with pytest.warns(UserWarning, match="1 missing value"):
        assert apply(cohort.preprocessing, "covariates", subjects[:2])[0, -1] == 1
    with pytest.raises(InputError, match="new levels 'Rome'"):
        apply(cohort.preprocessing, "covariates", subjects.assign(town="Rome"))
    with pytest.raises(InputError, match=r"lack 1 column.*'age'"):
        apply(cohort.preprocessing, "covariates", subjects.drop(columns="age"))


def test_the_array_that_was_fitted_is_accepted_with_the_columns_that_were_left_out(as_arrays, study):
    sets = np.arange(len(study)) // 2
    values = np.column_stack([study.x, sets % 7, study.amount])
    cohort = as_arrays(covariates=values, treatment=np.arange(len(study)) % 2, matched=sets)
    for given in (values, values[:, [0, 2]]):
        np.testing.assert_allclose(apply(cohort.preprocessing, "covariates", given), values[:, [0, 2]], rtol=1e-6)
