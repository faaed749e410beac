"""Each lab's format, written from the usual table and matrix, must give the cohort that two CSV files give."""

import csv
import gzip
import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mediencoder.config.files import Reading, Source
from mediencoder.errors import InputError
from mediencoder.io.formats import read_table

ABOUT = ["a", "y", "age", "town"]


def features(matrix, *annotations):
    return [[name, *annotations, *values] for name, values in matrix.items()]


def gct_2(subjects, matrix):
    return [["#1.2"], [6, 40], ["Name", "Description", *matrix.index], *features(matrix, 7)]


def gct_3(subjects, matrix):
    about = [[name, "na", "na", *subjects[name]] for name in ABOUT]
    return [["#1.3"], [6, 40, 2, 4], ["id", "symbol", "entrez", *matrix.index], *about, *features(matrix, "G", 7)]


def geo(subjects, matrix):
    about = [["!Sample_characteristics_ch1", *(f"{name}: {value}" for value in subjects[name])] for name in ABOUT]
    head = [["!Series_title", "A study"], ["!Sample_geo_accession", *matrix.index], *about]
    table = [["ID_REF", *matrix.index], *features(matrix)]
    return [*head, ["!series_matrix_table_begin"], *table, ["!series_matrix_table_end"]]


def adat(subjects, matrix):
    names = ["PlateId", "SampleId", "SampleType", "RowCheck", *ABOUT]
    rows = [["!Checksum", "0"], ["^HEADER"], ["!Version", "1.2"], ["^ROW_DATA"], ["!Name", *names], ["^TABLE_BEGIN"]]
    rows += [[""] * 8 + ["SeqId", "2171-12", *matrix], [""] * 8 + ["Type", "Spuriomer"] + ["Protein"] * 6]
    rows += [names + [""] * 8] + [["P1", "170255", "Calibrator", "PASS", *[""] * 5, *[9] * 7]] * 2
    for (_, subject), values in zip(subjects.iterrows(), matrix.to_numpy(), strict=True):
        check = "FLAG" if subject.id == "S3" else "PASS"
        rows.append(["P1", subject.id, "Sample", check, *subject[ABOUT], "", 5, *values])
    return rows


def mwtab(subjects, matrix):
    rows = [["#METABOLOMICS WORKBENCH STUDY_ID:ST0"], ["ST:STUDY_TITLE   ", "A study"]]
    for _, s in subjects.iterrows():
        rows.append(["SUBJECT_SAMPLE_FACTORS   ", "-", s.id, f"a:{s.a} | town:{s.town}", f"y={s.y}; age={s.age}"])
    rows += [["MS_METABOLITE_DATA_START"], ["Samples", *matrix.index], ["Factors", *(f"a:{a}" for a in subjects.a)]]
    return [*rows, *features(matrix), ["MS_METABOLITE_DATA_END"], ["METABOLITES_START"], ["m0", 1], ["#END"]]


def olink(subjects, matrix):
    rows = [["Index", "SampleID", "SampleType", "OlinkID", "Assay", "QC_Warning", "NPX", *ABOUT]]
    for j, (name, values) in enumerate(matrix.assign(**{"Incubation control 1": 1.0}).items()):
        rows += [[0, "PC1", "PLATE_CONTROL", f"OID{j}", name, "PASS", value, "", "", "", ""] for value in (1, 2)]
        for (i, s), value in zip(subjects.iterrows(), values, strict=True):
            rows.append([i, s.id, "SAMPLE", f"OID{j}", name, "WARN" if s.id == "S3" else "PASS", value, *s[ABOUT]])
    return rows


def qiime(subjects, matrix):
    types = ["#q2:types", "categorical", "numeric", "numeric", "categorical"]
    rows = subjects.to_numpy().tolist()
    return [["# a note"], list(subjects), types, *rows[:9], ["#S99", 0, 0, 0, "left out"], *rows[9:]]


def cbioportal(subjects, matrix):
    about = [["#Patient", "Arm", "Score", "Age", "Town"]] * 2 + [["#STRING", "BOOLEAN", "NUMBER", "NUMBER", "STRING"]]
    return [*about, ["#1", 1, 1, 1, 1], list(subjects), *subjects.to_numpy().tolist()]


def text(rows, end="\n", **dialect):
    stream = io.StringIO()
    csv.writer(stream, **{"delimiter": "\t", "lineterminator": end, **dialect}).writerows(rows)
    return stream.getvalue()


BOTH = ("table", "mediators")
ROLES = {
    gct_2: BOTH[1:],
    qiime: BOTH[:1],
    cbioportal: BOTH[:1],
    **dict.fromkeys([gct_3, geo, adat, mwtab, olink], BOTH),
}
SAVED = {
    "packed": lambda rows: gzip.compress(text(rows, "\r\n").encode("utf-16")),
    "spreadsheet": lambda rows: text([["Title"], [], *rows], delimiter=";", quoting=csv.QUOTE_ALL).encode("cp1252"),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", ROLES)
def test_each_format_reads_as_csv_does(layout, way, tmp_path, subjects, matrix, load, assert_same):
    (tmp_path / "export.xls").write_bytes(SAVED[way](layout(subjects, matrix)))
    assert_same(load(**{role: {"file": "export.xls"} for role in ROLES[layout]}), load())


@pytest.fixture
def read(tmp_path):
    def read(rows, **options):
        (tmp_path / "export.txt").write_text(text(rows), "utf-8")
        return read_table(Reading(file=str(tmp_path / "export.txt"), **options))

    return read


@pytest.mark.parametrize(
    ("layout", "code", "names"),
    [
        (gct_3, "left_out", ["age", "town", "symbol", "entrez"]),
        (adat, "left_out", ["170255 (Calibrator)", "2171-12"]),
        (adat, "samples_flagged", ["S3"]),
        (mwtab, "left_out", ["Factors"]),
        (olink, "left_out", ["PC1", "Incubation control 1"]),
        (olink, "samples_flagged", ["S3"]),
    ],
)
def test_what_is_left_out_or_doubted_is_listed(layout, code, names, read, subjects, matrix, said):
    message = said(read(layout(subjects, matrix)), code)
    assert all(repr(name) in message for name in names)


def test_a_file_that_is_cut_short_is_noticed(read, subjects, matrix, said):
    assert "declares 6 features and 40 samples, and holds 5" in said(read(gct_3(subjects, matrix)[:-1]), "size_differs")
    with pytest.raises(InputError, match="cut short"):
        read(mwtab(subjects, matrix)[:-6])
    with pytest.raises(InputError, match="cut short"):
        read([*adat(subjects, matrix), ["P1", "S40", "Sample"]])


def test_a_gct_file_with_its_names_last_is_refused(read, subjects, matrix):
    rows = gct_2(subjects, matrix)
    with pytest.raises(InputError, match="Put them first"):
        read(rows[:2] + [row[::-1] for row in rows[2:]])


def test_qiime_says_which_numbers_are_categories(read):
    assert read([["#SampleID", "run", "age"], ["#q2:types", "categorical", "numeric"], ["s", 1, 30]]).factors == {1}


@pytest.mark.parametrize("seed", range(3))
def test_any_long_table_is_its_pivot(seed, read):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([[f"f{j}" for j in range(5)], ["007", "07", "7"]], names=["what", "who"])
    long = pd.Series(rng.normal(size=15).round(3), index, name="level").sample(13, random_state=seed)
    rows = [["what", "who", "level"], *long.reset_index().to_numpy().tolist()]
    table = read(rows, long={"id": "who", "feature": "what", "value": "level"})
    np.testing.assert_array_equal(table.values[:, 1:], long.unstack("what").loc[table.ids(0), table.names[1:]])


def test_olink_tells_a_study_s_controls_from_its_own_and_one_panel_from_another(read, said):
    ids = ["Control_1", "Case_1", "CONTROL_SAMPLE_AS 1", "NEG_CTRL", "QC1", "QC1"]
    rows = [["SampleID", "OlinkID", "Assay", "NPX"]]
    rows += [[id_, f"OID{j}", name, i] for j, name in enumerate(["IL6", "IL6", "TNF"]) for i, id_ in enumerate(ids)]
    table = read(rows)
    assert (list(table.ids(0)), table.names[1:]) == (ids[:2], ["IL6_OID0", "IL6_OID1", "TNF"])
    assert "3 control samples" in said(table, "left_out")
    with pytest.raises(InputError, match="several values of 'TNF' for one id: 'Case_1'"):
        read([*rows, ["Case_1", "OID2", "TNF", 8]])


def test_a_protein_that_is_repeated_for_each_precursor_counts_once(read):
    rows = [[run, name, run + j] for run in (1, 2) for j, name in enumerate(["P1", "P2"]) for _ in range(3)]
    np.testing.assert_array_equal(read([["Run", "Protein.Group", "PG.MaxLFQ"], *rows]).values[:, 1:], [[1, 2], [2, 3]])


def test_minus_666_is_a_missing_annotation_in_a_gct_file_but_a_value_in_its_matrix(tmp_path, said):
    rows = [["#1.3"], [2, 3, 1, 2], ["id", "symbol", "a", "b", "c"], ["age", -666, 30, -666, 50]]
    rows += [["sex", -666, "f", "m", "-666.0"], ["p1", "G1", 1, -666, 3], ["p2", -666, 4, 5, 6]]
    (path := tmp_path / "x.gct").write_text(text(rows))
    about = read_table(Reading(file=str(path)), annotations=True)
    assert (list(about.cells(0)), list(about.cells(1))) == (["30", "", "50"], ["f", "m", ""])
    assert "'age', 'sex'" in said(about, "missing_markers")
    table = read_table(Source(file=str(path), name_column="symbol"))
    assert (list(table.cells(0)), table.values[0, 2]) == (["G1", "p2"], -666)


@pytest.mark.parametrize("name", ["#SampleID", "sample-id", "id", "Sample ID", "sample_name"])
@pytest.mark.parametrize("above", [[], [["# made by hand", "on", "Monday"]]])
def test_qiime_comments_and_short_rows_need_no_directive(name, above, read, said):
    rows = [[name, "age", "site"], ["#a note", "years", "where"], ["s1", 30, "gut"], ["#s2", 9, "gut"], ["s3", 50]]
    table = read([*above, *rows])
    assert [list(table.cells(j)) for j in range(3)] == [["s1", "s3"], ["30", "50"], ["gut", ""]]
    assert (table.names, "'#s2'" in said(table, "left_out")) == ([name, "age", "site"], True)


def test_ids_that_start_with_a_hash_are_no_comments(read):
    assert list(read([["id", "age"], ["#1", 30], ["#2", 40]]).cells(0)) == ["#1", "#2"]


def test_qiime_terms_for_missing_hold_in_the_columns_that_declare_them(read):
    rows = [["id", "diet", "answer"], ["#q2:missing", "INSDC:missing", "blank"], ["s1", *["not applicable"] * 2]]
    table = read([*rows, ["s2", "vegan", "often"]])
    assert [list(table.cells(j)) for j in (1, 2)] == [["", "vegan"], ["not applicable", "often"]]


def test_somascan_keeps_human_proteins_and_names_those_that_failed_their_check(tmp_path, subjects, matrix, load, said):
    rows = adat(subjects, matrix)
    rows.insert(8, [""] * 8 + ["Organism", "", "Human", "Mouse", *["Human"] * 4])
    rows.insert(8, [""] * 8 + ["ColCheck", "FLAG", "PASS", "FLAG", "FLAG", *["PASS"] * 3])
    (tmp_path / "x.adat").write_text(text(rows), "utf-8")
    cohort = load(mediators={"file": "x.adat"})
    assert list(cohort.mediators.names) == ["m0", "m2", "m3", "m4", "m5"]
    assert "1 non-human reagent of x.adat: 'm1'" in said(cohort, "left_out")
    assert "flags 1 reagent: 'm2'" in said(cohort, "samples_flagged")
    cured = load(mediators={"file": "x.adat", "keep": "*", "exclude": "m2"})
    assert list(cured.mediators.names) == ["m0", "m1", "m3", "m4", "m5"]


@pytest.mark.parametrize("catalogue", ["formats.sas7bcat", "study.sas7bcat", "LABELS.SAS7BCAT", None])
def test_sas_value_labels_come_from_the_catalogue_beside_the_file(catalogue, tmp_path):
    pytest.importorskip("pyreadstat")
    fixtures = Path(__file__).parents[2] / "fixtures" / "sas"
    if catalogue:
        shutil.copy(fixtures / "formats.sas7bcat", tmp_path / catalogue)
    table = read_table(Reading(file=shutil.copy(fixtures / "study.sas7bdat", tmp_path)))
    assert table.value_labels == ({0: {1: "Yes", 2: "No"}} if catalogue else {})
    assert list(table.cells(0)) == (["Yes", "No"] if catalogue else ["1", "2"]) * 2


@pytest.mark.parametrize("name", ["hdf5.biom", "hdf5.h5", "json.biom", "json.json", "json.biom.gz", "tsv.biom"])
def test_each_form_of_biom_reads_as_csv_does(name, tmp_path, subjects, matrix, load, assert_same):
    biom, h5py = pytest.importorskip("biom"), pytest.importorskip("h5py")
    about = subjects[ABOUT].astype(str).to_dict("records")
    stored = biom.Table(matrix.T.to_numpy(), list(matrix), matrix.index, [{"taxonomy": ["k__A", "g__B"]}] * 6, about)
    roles = {role: {"file": name} for role in BOTH}
    if name.startswith("hdf5"):
        with h5py.File(tmp_path / name, "w") as file:
            stored.to_hdf5(file, "a test")
    elif name.startswith("json"):
        content = stored.to_json("a test").encode()
        (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    else:
        (tmp_path / name).write_text(stored.to_tsv("taxonomy", "taxonomy", "; ".join))
        del roles["table"]
    assert_same(load(**roles), load())
