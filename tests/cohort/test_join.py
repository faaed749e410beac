import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError

IDS = ["007", "7", "07", "a-1", "A-1", "x y", *(f"S{i}" for i in range(10))]


@given(
    first=st.permutations(range(16)), second=st.permutations(range(16)), turned=st.booleans(), lost=st.integers(0, 3)
)
def test_each_subject_keeps_their_own_values_in_any_order(tmp_path_factory, first, second, turned, lost):
    folder, number = tmp_path_factory.mktemp("join"), np.arange(16)
    pd.DataFrame({"id": IDS, "a": number % 2, "y": number}).iloc[first].to_csv(folder / "t.csv", index=False)
    matrix = pd.DataFrame({"m": number + 100, "k": -number}, IDS).iloc[[i for i in second if i >= lost]]
    (matrix.T if turned else matrix).to_csv(folder / "m.csv")
    data = Data(table="t.csv", id="id", treatment="a", outcome="y", mediators={"file": "m.csv"})
    cohort = load_cohort(data, Missing(), folder)
    order = [i for i in [0, 2, 1, 4, *range(6, 16), 3, 5] if i >= lost]
    assert list(cohort.ids) == [IDS[i] for i in order]
    assert list(cohort.outcome) == order
    np.testing.assert_array_equal(cohort.mediators.columns(), np.column_stack([cohort.outcome + 100, -cohort.outcome]))
    assert sum(cohort.counts["rows_dropped"].values()) == lost


def test_row_order_changes_neither_imputed_values_nor_fingerprints(tmp_path, subjects, matrix, load, assert_same):
    subjects.loc[3, "town"], subjects.loc[5, "age"], matrix.iloc[7, 2] = None, None, np.nan
    subjects.sample(frac=1, random_state=0).to_csv(tmp_path / "s.csv", index=False)
    matrix.sample(frac=1, random_state=1).T.to_csv(tmp_path / "m.csv")
    shuffled = load(table="s.csv", mediators={"file": "m.csv"})
    assert_same(shuffled, load())
    assert shuffled.fingerprints == load().fingerprints


def test_a_spreadsheets_whole_numbers_match(subjects, matrix, load):
    subjects["id"], matrix.index = np.arange(101, 141), np.arange(101.0, 141.0)
    assert list(load().ids) == [str(i) for i in range(101, 141)]


def test_ids_rewritten_by_r_are_matched(tmp_path, subjects, matrix, load, said):
    subjects["id"], matrix.index = [f"{i}-b" for i in range(40)], [f"X{i}.b" for i in range(40)]
    matrix.T.to_csv(tmp_path / "matrix.csv")
    cohort = load()
    np.testing.assert_allclose(cohort.mediators.columns(), matrix, rtol=1e-6)
    assert "as R rewrites" in said(cohort, "ids_matched")


def test_subjects_in_one_file_are_counted(matrix, load, said):
    matrix.index = matrix.rename({"S3": "other"}).index
    cohort = load()
    assert cohort.n == 39
    assert cohort.counts["only_in_file"] == {"matrix.csv": 1}
    assert "'S3'" in said(cohort, "rows_dropped")
    assert "'other'" in said(cohort, "rows_dropped")


@pytest.mark.parametrize(
    ("renamed", "message"),
    [({"S3": "S4"}, "matrix.csv has duplicate ids: 'S4'"), ({f"S{i}": f"T{i}" for i in range(30)}, "Most ids")],
)
def test_bad_ids_are_refused(matrix, load, renamed, message):
    matrix.index = matrix.rename(renamed).index
    with pytest.raises(InputError, match=message):
        load()


def test_files_are_never_paired_by_position_unasked(tmp_path, matrix, load):
    matrix.to_csv(tmp_path / "matrix.csv", index=False)
    with pytest.raises(InputError, match="by_position"):
        load(id=None)
    cohort = load(id=None, mediators={"file": "matrix.csv", "by_position": True})
    np.testing.assert_allclose(cohort.mediators.columns(), matrix, rtol=1e-6)


def test_annotations_and_totals_are_not_features(tmp_path, matrix, load, assert_same):
    turned = matrix.T
    turned.loc["Total"] = turned.sum()
    turned.assign(gene="ABC").reset_index().iloc[:, [*range(1, 41), 0, 41]].to_csv(tmp_path / "m.csv", index=False)
    assert_same(load(mediators={"file": "m.csv"}), load())


def test_pandas_inputs_are_aligned_by_index(matrix, from_arrays, load, assert_same):
    assert_same(from_arrays(mediators=matrix.sample(frac=1, random_state=0)), load())


def test_indexes_that_differ_are_refused(subjects, matrix, from_arrays):
    with pytest.raises(InputError, match=r"indexes of .* differ"):
        from_arrays(mediators=matrix.reset_index(drop=True))
    with pytest.raises(InputError, match="different orders"):
        from_arrays(mediators=matrix.iloc[::-1], outcome=subjects.y.to_numpy())
    with pytest.raises(InputError, match="Transpose"):
        from_arrays(mediators=matrix.to_numpy().T)


def test_a_row_of_totals_adds_no_level(subjects, load):
    subjects.loc[40] = ["Total", 20, 3.5, 2000, None]
    cohort = load()
    assert (cohort.n, cohort.levels) == (40, ("0", "1"))


def test_two_stacks_of_imputations_are_paired_copy_by_copy(tmp_path, subjects, matrix, load):
    pd.concat([subjects.assign(copy=i) for i in (1, 2)]).to_csv(tmp_path / "subjects.csv", index=False)
    pd.concat([(matrix + i).assign(copy=i) for i in (2, 1)]).to_csv(tmp_path / "matrix.csv")
    np.testing.assert_allclose(load(imputations="copy").mediators.columns(), matrix + 1, rtol=1e-6)
