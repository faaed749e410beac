"""Files that R itself wrote, with make.R and make_omics.R in tests/fixtures/r."""

from pathlib import Path

import numpy as np
import pytest

from mediencoder.cohort.join import read_joined
from mediencoder.config.files import Reading, Source
from mediencoder.errors import InputError
from mediencoder.io.formats import objects, read_table

pytest.importorskip("rdata")
FOLDER = Path(__file__).parents[2] / "fixtures" / "r"
IDS = ["007", "S2", "S3", "S4"]
COUNTS = np.arange(1, 13).reshape(4, 3).T


def read(name, part=None, **asked):
    return read_table(Reading(file=str(FOLDER / name), object=part), **asked)


@pytest.mark.parametrize(
    ("name", "part", "scale"),
    [
        ("se.rds", None, 1),
        ("se.rds", "counts", 1),
        ("eset.rds", None, 1),
        ("workspace.RData", "eset", 1),
        ("workspace.RData", "ranged$half", 0.5),
        ("workspace.RData", "ranged@assays$raw", 1),
        ("workspace.RData", "study", 1),
        ("workspace.RData", "sparse", 1),
    ],
)
def test_a_container_gives_its_matrix(name, part, scale):
    table = read(name, part)
    assert (table.names, list(table.labels)) == (IDS, ["g1", "g2", "g3"])
    np.testing.assert_array_equal(table.values, scale * COUNTS)


@pytest.mark.parametrize(
    ("name", "part"),
    [("se.rds", None), ("eset.rds", None), *(("workspace.RData", part) for part in ("ranged", "phenoData", "pheno"))],
)
def test_a_container_gives_its_subjects(name, part):
    table = read(name, part, annotations=True)
    assert list(table.labels) == IDS
    np.testing.assert_array_equal(table.numbers(0), [31, np.nan, 50, 62])
    assert list(table.cells(1)) == ["b", "a", "", "b"]
    assert table.factors == {1}
    assert table.partial


@pytest.mark.parametrize("part", [None, "ranged", "nothing"])
def test_several_matrices_are_listed_and_never_guessed(part):
    with pytest.raises(InputError, match=r"'ranged\$raw', 'ranged\$half'") as raised:
        read("workspace.RData", part)
    assert "`object`" in str(raised.value)


def test_each_listed_table_opens_and_a_fitted_model_is_passed_over():
    names = objects(FOLDER / "workspace.RData")
    assert {name.split("$")[0] for name in names} == {"ranged", "eset", "study"}
    assert [read("workspace.RData", name).object for name in names] == names


def test_columns_keep_their_meaning():
    table = read("kinds.rds")
    assert table.names == ["barcode", "reads", "smoker", "town", "ill", "scaled"]
    assert list(table.ids(0)) == ["9007199254740993", "9007199254740992", "", "-3"]
    expected = [[1, 20, 300, 4000], [1, 0, np.nan, 1], [1, 2, np.nan, 1], [-1.5, -0.5, 0.5, 1.5]]
    np.testing.assert_array_equal(table.values[:, [1, 2, 4, 5]].T, expected)
    assert list(table.cells(3)) == ["Zürich", "Омск", "", "Oslo"]
    assert table.value_labels == {4: {1: "Yes", 2: "No"}}
    assert "'visits'" in table.notices[0].message


def test_vectors_of_one_length_are_a_table_unless_their_names_disagree():
    table = read("vectors.rda", annotations=True, as_text=["A", "Y"])
    assert (table.names, list(table.labels)) == (["A", "Y"], IDS)
    np.testing.assert_array_equal(table.values.T, [[0, 1, 0, 1], [0.5, 1, 1.5, 2]])
    np.testing.assert_array_equal(read("vectors.rda").values, COUNTS.T)
    assert not any(name.startswith("shuffled") for name in objects(FOLDER / "vectors.rda"))


@pytest.mark.parametrize("name", ["phyloseq.rds", "microbes.RData", "mae.rds"])
def test_phyloseq_and_multiassayexperiment_give_their_subjects(name):
    table = read(name, annotations=True)
    assert (table.names, list(table.labels), list(table.cells(1))) == (["age", "arm"], IDS, ["b", "a", "", "b"])
    np.testing.assert_array_equal(table.numbers(0), [31, np.nan, 50, 62])


@pytest.mark.parametrize(
    ("name", "part", "expected"),
    [
        ("phyloseq.rds", None, COUNTS.T),
        ("microbes.RData", None, COUNTS.T),
        ("mae.rds", "rna", COUNTS.T),
        ("mae.rds", "protein", COUNTS.T * [[0.5], [0.5], [np.nan], [0.5]]),
    ],
)
def test_each_subject_gets_its_own_counts(name, part, expected):
    main = read(name, annotations=True)
    joined = read_joined(Source(file=str(FOLDER / name), object=part), main, main.labels, None)
    assert joined.table.names == ["g1", "g2", "g3"]
    np.testing.assert_array_equal(
        np.where(joined.rows[:, None] < 0, np.nan, joined.table.values[joined.rows]), expected
    )


def test_an_experiment_must_be_chosen_and_have_one_sample_a_subject():
    with pytest.raises(InputError, match=r"rna\$counts.*protein.*`object`"):
        read("mae.rds")
    main = read("mae.rds", annotations=True)
    with pytest.raises(InputError, match="duplicate ids: 'S3'"):
        read_joined(Source(file=str(FOLDER / "mae.rds"), object="twice"), main, main.labels, None)
