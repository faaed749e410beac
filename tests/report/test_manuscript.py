"""What goes into a paper: labels, Table 1, the filters, and the exported tables and figures."""

import csv
import html
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text
from small_studies import NO_NETWORKS, study

from mediencoder import load_result
from mediencoder.cli import main
from mediencoder.errors import Notice
from mediencoder.report import exports, style
from mediencoder.report.cells import Table
from mediencoder.report.figures import figure_names, styled
from mediencoder.report.methods import methods_paragraph

AWKWARD = r"=1+1 & 50% $x_1$ <b>β</b> \input{a} [#~^]"
LABELS = {
    "pcb": "Serum polychlorinated biphenyl 170, adjusted for total lipids (ng/g)",
    "crp": "High-sensitivity C-reactive protein at the visit in the eleventh year (mg/L)",
    "x1": "Body-mass index before the pregnancy, as reported at the first antenatal visit (kg/m²)",
    "x2": AWKWARD,
    "first0": "1-palmitoyl-2-docosahexaenoyl-sn-glycero-3-phosphocholine (16:0/22:6)",
}


@pytest.fixture(scope="module")
def table():
    data = study("dose", n=300)
    roles = {"pcb": 2 ** data["treatment"], "crp": np.exp(data["outcome"]), "sex": np.tile(["F", "F", "M"], 100)}
    return pd.concat([data["covariates"], data["mediators"]], axis=1).assign(**roles)


@pytest.fixture(scope="module")
def run(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manuscript")
    table.to_csv(folder / "table.csv", index=False)
    data = {
        "table": "table.csv",
        "where": {"x1": {"at_least": -1}},
        "treatment": {"column": "pcb", "transform": "log2"},
        "outcome": {"column": "crp", "transform": "log"},
        "covariates": ["x1", "x2", "sex"],
        "mediators": ["first*", "second*"],
        "labels": LABELS,
    }
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": data, "output": str(folder / "run"), **NO_NETWORKS}))
    assert main(["train", str(folder / "config.yaml")]) == 0
    return folder / "run"


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def test_the_report_and_the_methods_name_the_labels_the_units_and_the_filter(run, table):
    page, methods = (run / "report.html").read_text(), methods_paragraph(load_result(run))
    assert "<b>" not in page + (run / "tables/tables.html").read_text()
    assert f"How does {LABELS['pcb']} affect {LABELS['crp']}?" in html.unescape(page)
    assert f"Per doubling of {LABELS['pcb']}, mean log {LABELS['crp']} changes" in html.unescape(page)
    assert f"adjusting for {LABELS['x1']}; {AWKWARD}; sex." in methods
    removed = int((table["x1"] < -1).sum())
    assert f"{LABELS['x1']} is at least -1 (which removed {removed})" in methods
    assert rows_of(run / "tables/flow.csv")[-1][1:] == [str(removed), str(300 - removed)]


def test_table_1_is_that_of_the_rows_used_in_their_own_units(run, table):
    used = table[table["x1"] >= -1]
    groups = [used, used[used["pcb"] <= used["pcb"].median()], used[used["pcb"] > used["pcb"].median()]]
    rows = rows_of(run / "tables/baseline.csv")
    firsts = [row[0] for row in rows]
    assert rows[1][1:] == [str(len(own)) for own in groups]
    for name, heading in (("pcb", LABELS["pcb"]), ("x2", f"'{AWKWARD}")):
        cells = [re.findall(r"-?[\d.]+", cell.replace("−", "-")) for cell in rows[firsts.index(heading) + 1][1:]]
        np.testing.assert_allclose(np.array(cells, float), [own[name].agg(["mean", "std"]) for own in groups], 6e-3)
    men = [own["sex"] == "M" for own in groups]
    assert rows[firsts.index("M, n (%)")][1:] == [f"{own.sum()} ({own.mean():.1%})" for own in men]


def test_every_figure_is_a_pdf_too_and_holds_its_labels_whole(run):
    result, letters = load_result(run), {}
    for name in figure_names(result):
        assert (run / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        figure = result.figure(name)
        with styled(name):
            assert all(map(figure.bbox_inches.padded(0.02).contains, *figure.get_tightbbox().get_points().T)), name
        letters[name] = "".join("".join(text.get_text() for text in figure.findobj(Text)).split())
    for name, column in (("effects", "crp"), ("paths", "x1"), ("overlap", "pcb"), ("mediators", "first0")):
        assert "".join(LABELS[column].split()) in letters[name]


@given(st.text(st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from(" $\\_W"), max_size=200))
def test_a_label_keeps_every_letter_and_fits_its_width(text):
    wrapped = style.label(text, 20).replace(r"\$", "$")
    assert "".join(wrapped.split()) == "".join(text.split())
    assert style.room_for([wrapped.strip()]) <= 20 * 0.64 * style.FONT_SIZE / 72 + 1e-9


@given(st.text(st.sampled_from("\\{}$&#^_~%[]*aninput \n"), max_size=30))
def test_no_text_is_a_latex_command(text):
    ours = r"\\text(backslash|asciitilde|asciicircum)\{\}|\\[{}$&#_%]|\{[][*]\}"
    assert not set(re.sub(ours, "", exports.latex_text(text))) & set("\\{}$&#^_~%[]*\n")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile(run, tmp_path):
    long = exports.latex(Table(AWKWARD, ["[a]", "b"], [["[1]", "≤ 1"], ["*", "Δ₂"]] * 30, note=AWKWARD))
    parts = [long, *(path.read_text() for path in (run / "tables").glob("*.tex"))]
    start = r"\documentclass{article}\usepackage{array,booktabs,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([start, *parts, r"\end{document}"]))
    subprocess.run(["pdflatex", "-halt-on-error", "-draftmode", "paper.tex"], cwd=tmp_path, check=True, timeout=120)


def test_notes_stand_apart_from_warnings(run):
    notices = [Notice("rows_dropped", "A record."), Notice("small_arm", "A doubt.")]
    text = str(replace(load_result(run), warnings=notices))
    assert text.endswith("Warning (small_arm): A doubt.\n\nNote (rows_dropped): A record.")
