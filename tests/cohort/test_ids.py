import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder.cohort.ids.embedded import by_search
from mediencoder.cohort.sources import Files
from mediencoder.config.data import Data
from mediencoder.config.files import Source
from mediencoder.errors import InputError

AFFIX = st.sampled_from(["", "_", "-1", ".raw", "_2_b", "x.", "/"])


@given(before=AFFIX, after=AFFIX, ours=st.sets(st.integers(1, 130), min_size=20), order=st.permutations(range(1, 131)))
def test_a_name_goes_to_its_own_subject_or_to_none(before, after, ours, order):
    wanted, names = {f"S{i}" for i in ours}, np.array([f"run{before}S{i}{after}.bam" for i in order], object)
    found = by_search(names, wanted).ids
    assert [name if name in wanted else None for name in found] == [f"S{i}" if i in ours else None for i in order]


def test_an_id_inside_another_id_is_not_mistaken_for_it():
    ids = ["A-1", "A-1-2", "A-2", "A-2-2", "A-3"]
    assert list(by_search(np.array([f"{name}.bam" for name in ids], object), set(ids)).ids) == ids


def test_a_name_built_unlike_the_others_is_not_matched(matrix, load, said):
    matrix.index = [f"{name}.bam" if name != "S1" else "S1-2.bam" for name in matrix.index]
    cohort = load()
    assert cohort.n == 39
    assert "'*{id}*'" in said(cohort, "rows_dropped")
    assert load(mediators={"file": "matrix.csv", "id_pattern": "*{id}*"}).n == 40


def test_two_columns_for_a_subject_need_a_pattern(tmp_path, matrix, load, assert_same):
    matrix.T.add_suffix("_pre").join(1 - matrix.T.add_suffix("_post")).to_csv(tmp_path / "m.csv")
    with pytest.raises(InputError, match=r"'S0_pre', 'S0_post'.*id_pattern: '\{id\}_pre'"):
        load(mediators={"file": "m.csv"})
    cohort = load(mediators={"file": "m.csv", "id_pattern": "{id}_pre"})
    assert_same(cohort, load())
    assert "only_in_file" not in cohort.counts


def test_tumours_and_normal_tissue_are_never_mixed(subjects, matrix, load):
    subjects["id"] = [f"TCGA-ZZ-Z{i:03}" for i in range(40)]
    matrix.index = [f"TCGA.ZZ.Z{i:03}.{'01A' if i > 3 else '11A'}.{i}R" for i in range(40)]
    with pytest.raises(InputError, match="several kinds of tissue"):
        load()
    assert load(mediators={"file": "matrix.csv", "id_pattern": "{id}.01*"}).n == 36


def test_the_table_may_have_the_longer_ids(subjects, matrix, load):
    subjects["id"] = [f"site{i % 3}/{name}_plasma" for i, name in enumerate(subjects["id"])]
    cohort = load()
    order = [name.split("/")[1].split("_")[0] for name in cohort.ids]
    np.testing.assert_allclose(cohort.mediators.columns(), matrix.loc[order], rtol=1e-6)


@pytest.mark.parametrize("frame", ["gene_{}", "X{}", "V{}", "plate1_{}"])
def test_small_numbers_are_not_found_in_other_names(tmp_path, subjects, matrix, load, frame):
    subjects["id"] = np.arange(1, 41)
    matrix.set_axis([frame.format(i) for i in range(1, 41)]).T.to_csv(tmp_path / "matrix.csv")
    with pytest.raises(InputError, match="id_pattern"):
        load()
    assert load(mediators={"file": "matrix.csv", "id_pattern": frame.format("{id}")}).n == 40


def test_row_numbers_do_not_pass_for_numbered_subjects(tmp_path, subjects, load):
    subjects["id"] = np.arange(1, 41)
    values = np.random.default_rng(0).normal(size=(60, 40)).round(3)
    header = ",".join(["name", *(f"LFQ intensity {i}" for i in range(1, 41)), "id"])
    lines = [",".join([f"P{j}", *map(str, row), str(j)]) for j, row in enumerate(values)]
    (tmp_path / "matrix.csv").write_text("\n".join([header, *lines]))
    np.testing.assert_allclose(load().mediators.columns(), values.T, rtol=1e-6)


def test_the_sequencers_own_numbers_are_no_ids(matrix, load):
    matrix.index = [f"lib{i + 7}x_S{i}_L001" for i in range(40)]
    with pytest.raises(InputError, match="No id in"):
        load()


def test_the_id_column_need_not_be_first(tmp_path, matrix, load, assert_same, said):
    matrix.reset_index(names="specimen").assign(note="fine").iloc[:, [7, *range(7)]].to_csv(
        tmp_path / "m.csv", index=False
    )
    cohort = load(mediators={"file": "m.csv"})
    assert_same(cohort, load())
    assert "'specimen'" in said(cohort, "ids_matched")


def test_a_column_of_another_file_is_missing_for_those_not_there(tmp_path, subjects):
    subjects.to_csv(tmp_path / "t.csv", index=False)
    subjects[["id", "y"]].iloc[:4:-1].to_csv(tmp_path / "later.csv", index=False)
    files = Files(Data(table=tmp_path / "t.csv", id="id", treatment="a", outcome="y", mediators="age"))
    column = files.column("y", "outcome", Source(file=tmp_path / "later.csv"))
    np.testing.assert_array_equal(column.numbers(), subjects.y.where(subjects.index > 4))
    assert files.ledger.kept.all()


def test_missing_values_may_apply_to_some_of_the_tables_columns(subjects, load):
    subjects["p"] = [0, "<LOD", *range(38, 0, -1)]
    cohort = load(mediators={"columns": "p", "missing_values": [0, "<LOD"]})
    assert (cohort.n, cohort.counts["values_missing"]["mediators"]) == (40, 2)


def test_leading_zeros_are_ignored_unless_they_tell_ids_apart(tmp_path, matrix, load, assert_same):
    padded = matrix.rename(lambda name: f"S-{name[1:]:0>3}")
    padded.to_csv(tmp_path / "m.csv")
    assert_same(load(mediators={"file": "m.csv"}), load())
    padded.rename({"S-002": "S-01"}).to_csv(tmp_path / "m.csv")
    with pytest.raises(InputError, match="No id in"):
        load(mediators={"file": "m.csv"})


def test_grouped_thousands_are_ignored(subjects, matrix, load):
    subjects["id"], matrix.index = np.arange(10001, 10041), [f"{i:,}" for i in range(10001, 10041)]
    np.testing.assert_allclose(load().mediators.columns(), matrix, rtol=1e-6)
