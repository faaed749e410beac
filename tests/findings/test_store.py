import csv
import json
import shutil
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mediencoder import MediEncoder, load_result
from mediencoder.errors import InputError
from mediencoder.findings.build import build_result
from mediencoder.findings.csv_tables import read_table, write_table
from mediencoder.findings.store import write_result
from mediencoder.report import saving
from mediencoder.result import as_result


@pytest.fixture(scope="module")
def result(fitted, simulated):
    truth = simulated("subgroups", n=200, q=60)
    cohort, config, fit = fitted(truth.cohort, representation={"training": {"epochs": 1, "steps_per_epoch": 2}})
    resamples = fit.estimates.theta + np.random.default_rng(0).normal(size=(20, 4))
    return as_result(build_result(cohort, config, fit, truth.truth, resamples))


@pytest.fixture
def folder(result, tmp_path):
    write_result(result, tmp_path)
    return tmp_path


def assert_same(left, right):
    if isinstance(left, pd.DataFrame):
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    elif isinstance(left, dict):
        assert list(left) == list(right)
        assert_same(list(left.values()), list(right.values()))
    elif isinstance(left, list):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif hasattr(left, "__dataclass_fields__"):
        assert_same(*([getattr(side, field.name) for field in fields(side)] for side in (left, right)))
    else:
        np.testing.assert_array_equal(left, right)


def test_a_result_loads_whole(result, folder):
    assert_same(result, load_result(folder))


def test_the_files_are_those_of_the_interface(result, folder):
    record = json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert (record["format_version"], record["n"], len(record["lambdas"])) == (1, 200, 4)
    assert record["n_treated"] == (result.scores.arm == "1").sum()
    pd.testing.assert_frame_equal(pd.read_csv(folder / "effects.csv", index_col="effect"), result.effects)
    assert pd.read_csv(folder / "mediators.csv").columns[0] == "mediator"
    assert list(pd.read_csv(folder / "codes" / "fold_4.csv", dtype={"id": str}).id) == list(result.scores.index)


def test_loading_and_redrawing_import_neither_torch_nor_what_the_folder_names(folder):
    record = json.loads((folder / "result.json").read_text())
    record["config"]["encoder"] = {"class_path": "my_encoders.Mine", "init_args": {}}
    (folder / "result.json").write_text(json.dumps(record))
    (folder / "my_encoders.py").write_text("")
    script = (
        "import sys, mediencoder; result = mediencoder.load_result('.'); str(result); result.save('.');"
        "assert not {'torch', 'lightning', 'my_encoders'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    assert (folder / "report.html").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("result.json", '{"format_version": 2}', "newer"),
        ("result.json", "[1", "damaged"),
        ("result.json", None, "no finished result"),
        ("effects.csv", "effect\n", "damaged"),
        ("encoders.npz", None, "incomplete"),
    ],
)
def test_a_folder_that_cannot_be_read_says_why(folder, name, text, message):
    (folder / name).write_text(text) if text else (folder / name).unlink()
    with pytest.raises(InputError, match=message):
        load_result(folder)


def test_save_overwrites_neither_another_run_nor_other_files(result, folder, tmp_path_factory):
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    with pytest.raises(InputError, match="different run"):
        replace(result, about=result.about | {"identity": "another"}).save(folder)
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    notes = tmp_path_factory.mktemp("notes")
    (notes / "effects.csv").write_text("mine")
    for target in (notes, notes / "effects.csv"):
        with pytest.raises(InputError, match="new or empty folder"):
            result.save(target)
    assert [path.read_text() for path in notes.iterdir()] == ["mine"]


def test_an_interrupted_save_can_be_made_again(result, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "write_result", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            result.save(tmp_path)
    result.save(tmp_path)
    assert_same(load_result(tmp_path).effects, result.effects)


AWKWARD = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "'=a", "''", "NA", "007", "", "a;=b", "a\r=b", 'a,"b"\n']


@given(
    st.lists(st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1), st.floats()
)
def test_any_names_read_back_exactly_and_none_is_a_formula(tmp_path_factory, names, value):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    table = pd.DataFrame({"value": value, "link[a,b]": 1}, pd.Index(names, name="name"))
    pd.testing.assert_frame_equal(read_table(path, write_table(path, table)), table, check_exact=True)
    with open(path, newline="", encoding="utf-8") as file:
        assert not any(row[0].lstrip(" \t\r\n").startswith(("=", "+", "-", "@")) for row in csv.reader(file))


def test_an_optional_table_is_stored_if_there_is_one(result, tmp_path):
    tables = {"groups": result.mediators.head(3), "conventional": result.effects.head(2)}
    for changes in (tables, dict.fromkeys(tables)):
        write_result(changed := replace(result, **changes), tmp_path)
        assert_same(changed, load_result(tmp_path))


@pytest.mark.parametrize(
    "harm",
    [
        lambda content: content[:-6],
        lambda content: b"".join(content.splitlines(keepends=True)[:-1]),
        lambda content: content.replace(b"1", b"2", 1),
    ],
    ids=["within the last number", "at a line end", "one digit"],
)
def test_any_file_that_was_cut_or_changed_is_refused_by_name(folder, harm):
    for path in [*folder.rglob("*.csv"), folder / "encoders.npz"]:
        whole = path.read_bytes()
        if harm(whole) != whole:
            path.write_bytes(harm(whole))
            with pytest.raises(InputError, match=f"{path.name} is damaged"):
                load_result(folder)
            path.write_bytes(whole)
    load_result(folder)


def test_tables_with_windows_line_ends_still_load(result, folder):
    for path in folder.rglob("*.csv"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert_same(result, load_result(folder))


def test_a_folder_without_checksums_is_refused_if_a_table_ends_within_a_line(tmp_path):
    older = shutil.copytree(Path(__file__).parents[1] / "fixtures/format_1_0.2.0/run", tmp_path / "run")
    load_result(older)
    (older / "effects.csv").write_bytes((older / "effects.csv").read_bytes()[:-3])
    with pytest.raises(InputError, match=r"effects\.csv is damaged"):
        load_result(older)


def test_the_advice_on_a_damaged_run_gives_its_result_back(tmp_path):
    rng, run = np.random.default_rng(0), tmp_path / "run"
    x, m, y = rng.normal(size=(3, 60))
    quick = {"workers": 1, "repeats": 1, "nuisance": {"ensemble": 0}, "representation": {"method": "none"}}

    def fit():
        return MediEncoder(output=run, **quick).fit(covariates=x, treatment=np.arange(60) % 2, mediators=m, outcome=y)

    first = fit()
    for name in ("effects.csv", "result.json"):
        (run / name).write_bytes((run / name).read_bytes()[:300])
        with pytest.raises(InputError, match=f"{name} is damaged.*delete this folder"):
            fit()
    shutil.rmtree(run)
    assert_same(fit().effects, first.effects)
