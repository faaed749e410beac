"""Sheets with banners and annotations around their numbers, each against the same data as a plain table.

All ids and values are made up.
"""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError
from mediencoder.io import delimited

openpyxl = pytest.importorskip("openpyxl")
FOLDER = Path(__file__).parents[1] / "fixtures" / "sheets"
# What the notices of each must name.
CASES = {
    "metabolon-origscale": ["'BIOCHEMICAL'", "'PAIR'", "'VOLUME EXTRACTED'"],
    "nightingale-workbook": ["Passed over 12 rows"],
    "biocrates-export": ["'Sample bar code'", "'Sample volume'", "LOD (calc.)"],
    "redcap-events": ["'redcap_event_name'", "480 rows"],
}


@pytest.mark.parametrize("case", CASES)
def test_a_vendors_export_gives_what_its_plain_twin_gives(case, assert_same):
    data = yaml.safe_load((FOLDER / case / "config.yaml").read_text())["data"]
    plain = {"table": "subjects.csv", "id": "id", "mediators": {"file": "clean.csv"}}
    if isinstance(data["mediators"], dict):
        plain["mediators"]["transform"] = "log"
    cohort, twin = (load_cohort(Data.model_validate(d), Missing(), FOLDER / case) for d in (data, data | plain))
    assert_same(cohort, twin)
    messages = " ".join(notice.message for notice in cohort.notices)
    assert [words for words in CASES[case] if words not in messages] == []
    assert "rows_dropped" not in {notice.code for notice in cohort.notices}


def by_subject(matrix):
    return zip(matrix.index, matrix.to_numpy().tolist(), strict=True)


def olink_wide(matrix):
    after = ["Plate ID", "QC Warning", "QC Deviation from median", "QC Deviation from median"]
    rows = [
        ["A project", "NPX Manager 3"],
        ["NPX data"],
        ["Panel", *["Olink Target 96"] * 10],
        ["Assay", *matrix, *after],
    ]
    rows += [["Uniprot ID", *(f"P0{j}" for j in range(6)), "", "", "Inc Ctrl", "Det Ctrl"]]
    rows += [["OlinkID", *(f"OID{j}" for j in range(6)), *[""] * 4], []]
    for name, values in [("CONTROL_SAMPLE", [1.5] * 6), *by_subject(matrix), ("CONTROL_SAMPLE", ["No Data"] * 6)]:
        rows.append([name, *values, "Plate 1", "Warning" if name == matrix.index[3] else "Pass", 0.02, values[0]])
    return [*rows, [], ["LOD", *[0.05] * 6], ["Missing Data freq.", *["3%"] * 6], ["Normalization", *["Intensity"] * 6]]


def units_row(matrix):
    return [["sample", *matrix], ["", *["mg/dL"] * 6], *([name, *values] for name, values in by_subject(matrix))]


def labelled_rows_and_footnotes(matrix):
    rows = [["Results"], ["Class", *"aabbcc"], ["Sample", *matrix], ["Unit", *["uM"] * 6], ["LOQ", *range(1, 7)]]
    rows += [[name, *values] for name, values in by_subject(matrix)]
    return [*rows, ["Mean", *[0.5] * 6], ["CV", *["12%"] * 6], ["Printed on Monday"]]


def described_columns(matrix):
    """Only the rows of annotations show that `Tray` and `Pressure` are no features."""
    rows = [["Tray", "Client code", "Pressure", *matrix], ["", "", "", *["Lipid"] * 6], ["", "", "", *["nM"] * 6]]
    return rows + [[i // 9, name, 900 + i, *values] for i, (name, values) in enumerate(by_subject(matrix))]


def pools_between(matrix):
    rows = [["id", *matrix]]
    for i, (name, values) in enumerate(by_subject(matrix)):
        rows += [["QC pool", "<LOD", *[1] * 5]] * (i % 10 == 5) + [[name, *values]]
    return rows


def corner(matrix, rows_above, names, about):
    blank = [""] * (len(names) - 1)
    rows = [[*blank, label, *cells] for label, cells in rows_above]
    return [*rows, [*names, *["Study"] * 40], *([*about(j, name), *matrix[name]] for j, name in enumerate(matrix))]


def ids_in_the_third_row(matrix):
    above = [
        ("LAB NAME", [f"LAB-{i}" for i in range(40)]),
        ("RUN ORDER", range(40, 0, -1)),
        ("CLIENT ID", matrix.index),
    ]
    names = ["SORTORDER", "BIOCHEMICAL", "MASS", "HMDB"]
    return corner(matrix, [*above, ("DAY", [1, 2] * 20)], names, lambda j, name: [7 * j + 3, name, 99.5 + j, f"H{j}"])


def ms_dial(matrix):
    above = [["", "", "", "Class", *"ab" * 20], ["", "", "", "Injection order", *range(1, 41)]]
    header = ["Alignment ID", "Average Mz", "Metabolite name", "Adduct", *matrix.index]
    return [*above, header, *([j, 99.5 + j, name, "[M+H]+", *matrix[name]] for j, name in enumerate(matrix))]


def sample_rows_under_the_header(matrix):
    rows = [["Name", "m/z", "KEGG", *matrix.index], ["", "", "Tray", *range(40)], ["", "", "Weight", *range(50, 90)]]
    return rows + [[name, 99.5 + j, f"C0{j}", *matrix[name]] for j, name in enumerate(matrix)]


def labels_in_the_first_column(matrix):
    rows = [["A title"], ["Sample ID", "", "", *matrix.index], ["Tray", "", "", *range(40)]]
    rows += [["Compound", "Formula", "Mass", *["Area"] * 40]]
    return rows + [[name, f"C{j}H4", 99.5 + j, *matrix[name]] for j, name in enumerate(matrix)]


def divided(matrix):
    rows = [["Sample", *matrix.index], ["Tray", *range(40)], ["Metabolite name", *[""] * 40]]
    return rows + [[name, *matrix[name]] for name in matrix]


def no_names_for_annotations(matrix):
    rows = [["", "Sample", *matrix.index], ["", "Tray", *range(40)]]
    return rows + [[name, "Lipid", *matrix[name]] for name in matrix]


LAYOUTS = [
    no_names_for_annotations,
    divided,
    olink_wide,
    units_row,
    labelled_rows_and_footnotes,
    described_columns,
    pools_between,
    ids_in_the_third_row,
    ms_dial,
    sample_rows_under_the_header,
    labels_in_the_first_column,
]


@pytest.fixture
def sheet(tmp_path, load):
    """Writes rows as a workbook, or as text with commas or with semicolons and decimal commas, and loads them."""

    def sheet(rows, way=",", role="mediators", **keys):
        path = tmp_path / "sheet"
        if way == "workbook":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(path)
        else:
            mark = "," if way == ";" else "."
            cells = [[str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows]
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter=way).writerows(cells)
        roles = keys.pop("roles", {})
        return load(**{role: {"file": "sheet", **keys}}, **roles)

    return sheet


@pytest.mark.parametrize(("way", "ids"), [("workbook", "S{}"), (",", "{}"), (";", "20{:03}")])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_gives_the_plain_matrix(layout, way, ids, subjects, matrix, sheet, load, assert_same, said):
    subjects["id"] = matrix.index = pd.Index([ids.format(i) for i in range(1, 41)], name="id")
    keys = {"id": "Client code"} if layout is described_columns and ids == "{}" else {}
    cohort = sheet(layout(matrix.sample(frac=1, random_state=0)), way, **keys)
    assert_same(cohort, load())
    assert not said(cohort, "rows_dropped")


def test_ids_inside_longer_names_show_the_layout_too(matrix, sheet, load, assert_same):
    for layout in (olink_wide, ids_in_the_third_row):
        assert_same(sheet(layout(matrix.rename("plasma_{}.raw".format))), load())


def test_a_file_too_large_to_keep_its_text_loses_its_annotations(matrix, sheet, load, assert_same, monkeypatch):
    monkeypatch.setattr(delimited, "FLOAT64_CELLS", 10)
    assert_same(sheet(labelled_rows_and_footnotes(matrix)), load())


def test_olinks_warnings_and_controls_are_listed_and_skip_picks_other_names(matrix, sheet, said):
    cohort = sheet(olink_wide(matrix))
    assert "'S3'" in said(cohort, "samples_flagged")
    assert "'CONTROL_SAMPLE'" in said(cohort, "annotations_left_out")
    assert "'LOD', 'Missing Data freq.'" in said(cohort, "left_out")
    for way in (",", "workbook"):
        assert list(sheet(olink_wide(matrix), way, skip=5).mediators.names) == [f"OID{j}" for j in range(6)]


def test_subjects_that_the_table_lacks_are_still_counted(matrix, sheet):
    more = pd.concat([matrix.head(3).rename(lambda name: name + "00"), matrix])
    assert sheet(labelled_rows_and_footnotes(more)).counts["only_in_file"] == {"sheet": 3}


def test_a_subjects_own_row_is_still_checked(matrix, sheet):
    rows = labelled_rows_and_footnotes(matrix)
    with pytest.raises(InputError, match="duplicate ids: 'S0'"):
        sheet([*rows, rows[5]])
    with pytest.raises(InputError, match="line 8 has 3 fields"):
        sheet([*rows[:7], rows[7][:3], *rows[8:]])
    rows[9][2] = "broken"
    with pytest.raises(InputError, match=r"'m1' should hold numbers.*'broken'"):
        sheet(rows)


def test_two_rows_that_could_be_the_ids_are_never_guessed_between(matrix, sheet, load, assert_same):
    rows = ids_in_the_third_row(matrix)
    rows[0][4:] = matrix.index[::-1]
    with pytest.raises(InputError, match=r"'LAB NAME', 'CLIENT ID'.*`id`"):
        sheet(rows)
    assert_same(sheet(rows, id="CLIENT ID"), load())


def test_a_unitless_feature_at_the_edge_stays(matrix, sheet, load, assert_same):
    rows = units_row(matrix)
    rows[1][1] = rows[1][-1] = ""
    assert_same(sheet(rows), load())


def test_a_row_of_units_in_the_table_is_dropped_for_having_no_id(subjects, sheet, load, assert_same, said):
    cohort = sheet(
        [list(subjects), ["", "0/1", "points", "years", "name"], *subjects.to_numpy().tolist()], role="table"
    )
    assert_same(cohort, load())
    assert "without an id" in said(cohort, "rows_dropped")


@pytest.mark.parametrize("role", ["mediators", "covariates"])
@pytest.mark.parametrize(
    "figures",
    [["P-value", "Correlation", "RMSE", "Absolute score (sig.score)"], ["P.value", "pearsonR", "RMSE_weighted"]],
)
def test_figures_of_fit_beside_cell_fractions_are_left_out(role, figures, matrix, sheet, said):
    cells = matrix.div(matrix.sum(axis=1), axis=0).add_prefix("T cells ")
    table = cells.assign(**{name: matrix.m0 ** (k + 2) for k, name in enumerate(figures)})
    cohort = sheet([["Mixture", *table], *([name, *values] for name, values in by_subject(table))], role=role)
    assert list(getattr(cohort, role).names) == list(cells)
    assert all(repr(name) in said(cohort, "columns_dropped") for name in figures)


def test_unknown_figures_beside_shares_are_named_and_can_be_excluded(matrix, sheet, said):
    shares = matrix.div(matrix.sum(axis=1), axis=0).mul(100).round(2)

    def rows(table):
        return [["id", *table], *([name, *values] for name, values in by_subject(table))]

    assert not said(sheet(rows(shares)), "looks_like_a_label")
    table = shares.assign(Guete=matrix.m0, Fehler=matrix.m1 * 9)
    assert "'Guete', 'Fehler'" in said(sheet(rows(table)), "looks_like_a_label")
    cured = sheet(rows(table), exclude=["Guete", "Fehler"])
    assert (list(cured.mediators.names), said(cured, "looks_like_a_label")) == (list(shares), "")


def events(subjects, matrix, column="redcap_event_name"):
    """Three rows a subject, in an order that differs between them. The weight is taken twice."""
    arm = "_arm_" + (subjects.a + 1).astype(str)
    baseline = subjects[["id", "a", "age", "town"]].assign(**{column: "baseline" + arm}, weight=subjects.age + 9)
    visit = matrix.reset_index().assign(**{column: "visit" + arm}, weight=subjects.age + subjects.y, m_complete=2)
    last = subjects[["id", "y", "town"]].assign(**{column: "end" + arm})
    table = pd.concat([baseline, visit, last]).sample(frac=1, random_state=0).astype(object).fillna("")
    return [list(table), *table.to_numpy().tolist()]


@pytest.mark.parametrize("column", ["redcap_event_name", "Event Name", "wave"])
def test_rows_for_each_event_are_merged(column, subjects, matrix, sheet, load, assert_same):
    assert_same(sheet(events(subjects, matrix, column), role="table", roles={"mediators": ["m*"]}), load())


def test_redcaps_export_needs_no_id(subjects, matrix, sheet, load, assert_same):
    rows = events(subjects, matrix)
    table = pd.DataFrame(rows[1:], columns=rows[0]).set_index(["id", "redcap_event_name"]).reset_index()
    rows = [list(table), *table.to_numpy().tolist()]
    assert_same(sheet(rows, role="table", roles={"mediators": ["m*"], "id": None}), load())


def test_where_picks_subjects_after_their_events_are_merged(subjects, matrix, sheet):
    subjects["town"] = ["Zürich"] * 34 + ["Bern"] * 6
    cohort = sheet(events(subjects, matrix), role="table", roles={"mediators": ["m*"], "where": {"town": "Zürich"}})
    assert list(cohort.ids) == list(subjects["id"][subjects.town == "Zürich"])


def test_a_first_feature_without_a_name_is_not_lost(matrix, sheet):
    with pytest.raises(InputError, match="feature 1 has values but no name"):
        sheet([["name", *matrix.index], *([name.removeprefix("m0"), *matrix[name]] for name in matrix)])


def test_a_further_file_may_have_a_row_for_each_event(subjects, matrix, sheet, load, assert_same):
    assert_same(sheet(events(subjects, matrix), columns="m*"), load())


def test_a_column_that_changes_between_events_is_named_with_its_event(subjects, matrix, sheet):
    rows = events(subjects, matrix)
    with pytest.raises(InputError, match=r"'weight' has several values.*'redcap_event_name'.*'weight\.baseline'"):
        sheet(rows, role="table", roles={"covariates": ["weight"]})
    cohort = sheet(rows, role="table", roles={"covariates": ["weight.baseline"], "outcome": "weight.visit"})
    np.testing.assert_allclose(cohort.covariates.columns()[:, 0], subjects.age + 9)
    np.testing.assert_allclose(cohort.outcome, subjects.age + subjects.y)


def test_repeated_visits_are_not_merged(subjects, sheet):
    table = pd.concat([subjects.assign(visit=1), subjects.assign(visit=2, y=subjects.y + 1)])
    with pytest.raises(InputError, match=r"duplicate ids.*`clusters`"):
        sheet([list(table), *table.to_numpy().tolist()], role="table")


@pytest.mark.parametrize("where", ["table", "rows", "header"])
@pytest.mark.parametrize(
    ("mark", "way"), [(",", ","), (",", "\t"), (".", ";"), ("\xa0", ";"), ("\u202f", ";"), ("'", ",")]
)
def test_ids_with_grouped_thousands_match(where, mark, way, subjects, matrix, sheet, load):
    numbers = [*range(985, 1015), *range(1100, 2100, 100)]
    subjects["id"] = matrix.index = pd.Index(map(str, numbers), name="id")
    grouped = [f"{number:,}".replace(",", mark) for number in numbers]
    if where == "table":
        cohort = sheet([list(subjects), *subjects.assign(id=grouped).to_numpy().tolist()], way, role="table")
    else:
        rows = [["sample", *matrix], *([name, *values] for name, values in by_subject(matrix.set_axis(grouped)))]
        cohort = sheet(rows if where == "rows" else list(zip(*rows, strict=True)), way)
    assert dict(zip(cohort.outcome, cohort.mediators.columns()[:, 0], strict=True)) == pytest.approx(
        dict(zip(subjects.y, matrix.m0, strict=True))
    )


@pytest.mark.parametrize("header", ["id", "sample"])
def test_grouped_ids_cast_no_doubt_on_the_counts_beside_them(header, subjects, matrix, sheet):
    subjects["id"] = [str(number) for number in range(985, 1025)]
    counts = (100 * matrix.to_numpy()).astype(int)
    rows = [[f"{int(name):,}".replace(",", "."), *row] for name, row in zip(subjects["id"], counts, strict=True)]
    np.testing.assert_array_equal(sheet([[header, *matrix], *rows], "\t").mediators.columns(), counts)
