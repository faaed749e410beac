import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.files import Reading
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io.formats import read_table


def stats_writer(name):
    return lambda table, path: getattr(pytest.importorskip("pyreadstat"), name)(table, str(path))


def plain_text(table):
    """Some writers don't know the string type of pandas 3."""
    table = table.astype({name: object for name in table if pd.api.types.is_string_dtype(table[name])})
    return table.set_axis(table.columns.astype(object), axis=1)


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": stats_writer("write_dta"),
    "sav": stats_writer("write_sav"),
    "xpt": stats_writer("write_xport"),
    "rds": lambda table, path: pytest.importorskip("rdata").write_rds(path, plain_text(table)),
    "csv.zip": lambda table, path: table.to_csv(path, index=False),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_reads_as_csv_does(ending, tmp_path, subjects, matrix, load, assert_same):
    WRITERS[ending](subjects, tmp_path / f"s.{ending}")
    WRITERS[ending](matrix.iloc[::-1].reset_index(), tmp_path / f"m.{ending}")
    assert_same(load(table=f"s.{ending}", mediators={"file": f"m.{ending}"}), load())


@pytest.mark.parametrize("ending", [*WRITERS, "npy", "h5ad"])
def test_a_damaged_file_is_an_input_error(ending, tmp_path, load):
    (tmp_path / f"m.{ending}").write_bytes(b"PK\x03\x04 not what it claims")
    with pytest.raises(InputError, match=f"m.{ending}"):
        load(mediators={"file": f"m.{ending}"})


def test_a_missing_extra_names_its_install_command(tmp_path, load, monkeypatch):
    (tmp_path / "s.sav").touch()
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install '\.\[formats\]'"):
        load(table="s.sav")


def test_labelled_codes_are_categories_and_keep_their_numbers(tmp_path, subjects, load):
    labels = {"a": {0: "waiting", 1: "course"}, "site": {1: "north", 2: "south", 3: "west"}}
    table = subjects.assign(site=np.arange(40) % 3 + 1)
    pytest.importorskip("pyreadstat").write_sav(table, str(tmp_path / "s.sav"), variable_value_labels=labels)
    cohort = load(table="s.sav", covariates="site")
    assert cohort.levels == ("waiting", "course")
    assert list(cohort.treatment) == list(subjects.a)
    assert cohort.covariates.names == ["site=south", "site=west"]


def test_the_sheet_is_found_by_its_columns_or_must_be_named(tmp_path, subjects, matrix, load, assert_same):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        matrix.to_excel(book, sheet_name="omics")
        subjects.to_excel(book, sheet_name="people", index=False)
    assert_same(load(table="book.xlsx", mediators={"file": "book.xlsx", "sheet": "omics"}), load())
    with pytest.raises(InputError, match="Choose one with `sheet`"):
        load(mediators={"file": "book.xlsx"})


def test_a_stray_cell_in_the_far_corner_is_refused(tmp_path, load):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1048576"] = "id", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="filled up to XFD1048576"):
        load(table="far.xlsx")


def test_npy_by_position_or_with_ids_and_names(tmp_path, matrix, load, assert_same):
    np.save(tmp_path / "plain.npy", matrix.to_numpy())
    np.save(tmp_path / "turned.npy", matrix.iloc[::-1].to_numpy().T)
    (tmp_path / "ids.txt").write_text("\n".join(matrix.index[::-1]))
    (tmp_path / "names.txt").write_text("\n".join(matrix.columns))
    assert_same(load(mediators={"file": "plain.npy", "names": "names.txt"}), load())
    assert_same(load(mediators={"file": "turned.npy", "names": "names.txt", "ids": "ids.txt"}), load())
    np.save(tmp_path / "short.npy", matrix.to_numpy()[1:])
    with pytest.raises(InputError, match="40 subjects"):
        load(mediators={"file": "short.npy"})


def test_anndata_gives_both_the_table_and_the_matrix(tmp_path, subjects, matrix, load, assert_same):
    anndata, sparse = pytest.importorskip("anndata"), pytest.importorskip("scipy.sparse")
    stored = anndata.AnnData(sparse.csr_matrix(matrix.to_numpy()), subjects.set_index("id"), matrix.T[[]])
    with anndata.settings.override(allow_write_nullable_strings=True):
        stored.write_h5ad(tmp_path / "all.h5ad")
    assert_same(load(table="all.h5ad", mediators={"file": "all.h5ad"}), load())


def test_a_geo_series_matrix_gives_both_too(tmp_path, subjects, matrix, load, assert_same):
    def line(key, cells):
        return "\t".join([key, *(f'"{cell}"' for cell in cells)]) + "\n"

    text = '!Series_title\t"A 5" study"\n\n' + line("!Sample_geo_accession", subjects["id"])
    for name in ("a", "y", "age", "town"):
        text += line("!Sample_characteristics_ch1", [f"{name}: {value}" for value in subjects[name]])
    text += "!series_matrix_table_begin\n" + matrix.T.to_csv(sep="\t", index_label="ID_REF", quoting=2)
    (tmp_path / "geo.txt.gz").write_bytes(gzip.compress(f"{text}!series_matrix_table_end\n".encode()))
    assert_same(load(table="geo.txt.gz", mediators={"file": "geo.txt.gz"}), load())


@pytest.mark.parametrize("ending", WRITERS)
def test_the_content_is_trusted_before_the_ending(ending, tmp_path, subjects, load, assert_same):
    WRITERS[ending](subjects, tmp_path / f"s.{ending}")
    wrong = (tmp_path / f"s.{ending}").rename(tmp_path / "s.xls")
    subjects.to_csv(tmp_path / f"text.{ending}", index=False, compression=None)
    assert_same(load(table=wrong.name), load(table=f"text.{ending}"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<!DOCTYPE html>\n<html>Sign in</html>", "a web page"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (gzip.compress(b"$FL2@(#) SPSS DATA FILE"), "Unpack it"),
    ],
    ids=range(3),
)
def test_a_file_that_is_no_table_is_called_what_it_is(content, message, tmp_path, load):
    (tmp_path / "s.xls").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(table="s.xls")


@pytest.mark.parametrize("nested", [False, True])
def test_a_workspace_gives_both_the_table_and_the_matrix(nested, tmp_path, subjects, matrix, load, assert_same):
    stored = {"pheno": plain_text(subjects), "expr": plain_text(matrix.reset_index())}
    pytest.importorskip("rdata").write_rda(tmp_path / "s.rda", {"study": stored} if nested else stored)
    assert_same(load(table="s.rda", mediators={"file": "s.rda", "object": "expr"}), load())


@pytest.mark.parametrize(
    ("writer", "encoding", "town", "codes"),
    [
        ("write_xport", "cp1251", "Zьrich", []),
        ("write_xport", None, "Zürich", ["encoding_guessed"]),
        ("write_por", "cp1251", "Z\ufffdrich", ["encoding_ignored"]),
    ],
)
def test_the_encoding_of_transport_files(writer, encoding, town, codes, tmp_path):
    path = tmp_path / "s.dat"
    stats_writer(writer)(pd.DataFrame({"TOWN": ["Zxrich", "Oslo"]}), path)
    path.write_bytes(path.read_bytes().replace(b"Zxrich", b"Z\xfcrich"))
    table = read_table(Reading(file=str(path), encoding=encoding))
    assert (table.cells(0)[0], [notice.code for notice in table.notices]) == (town, codes)


@pytest.mark.parametrize("case", ["05", "16", "17", "18", "19", "20", "21", "22", "24"])
def test_a_lab_s_file_gives_the_cohort_of_its_clean_copy(case, shared_data):
    def numbers(cohort):
        return np.c_[cohort.treatment, cohort.outcome, cohort.covariates.columns(), cohort.mediators.columns()]

    def loaded(folder):
        data = yaml.safe_load((folder / "config.yaml").read_text())["data"]
        return load_cohort(Data.model_validate(data), Missing(), folder)

    for folder in list(shared_data.parent.glob(f"cases/files/{case}-*")) or pytest.skip("the cases are not there"):
        read, clean = loaded(folder), loaded(folder / "clean")
        assert list(read.mediators.names) == list(clean.mediators.names)
        np.testing.assert_array_equal(numbers(read), numbers(clean))
