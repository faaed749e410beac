import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from mediencoder import load_result, pipeline
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.findings.build import build_result
from mediencoder.report.captions import captions
from mediencoder.report.figures import figure_names
from mediencoder.result import as_result
from mediencoder.simulation.designs import simulate

MARKUP, MATH, CONTROL = "<i id=x>a</i>", r"$\oops{$", "\x1b[31m[b]\u202e"


def analyse(cohort, **settings):
    settings = settings_from({"repeats": 1, "nuisance": {"ensemble": 0}} | settings)
    return as_result(build_result(cohort, settings.model_dump(mode="json"), pipeline.run(cohort, settings)))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A saved result with poor overlap, subgroups and a binary outcome, in which every name is troublesome."""
    cohort = simulate(Simulate(design="subgroups", n=240, q=60, outcome="binary", strength=12), 0).cohort

    def renamed(block):
        return Block(block.source, [f"{(MARKUP, MATH, CONTROL, '葡萄糖')[j % 4]}{j}" for j in range(block.shape[1])])

    cohort = replace(
        cohort,
        ids=np.array([f"{MARKUP}{k}" for k in range(cohort.n)]),
        covariates=renamed(cohort.covariates),
        mediators=renamed(cohort.mediators),
        levels=(f"_{MATH}", MARKUP),
        subgroups={MARKUP: np.char.add(cohort.subgroups["sex"], CONTROL)},
        treatment_name=MATH + CONTROL,
        outcome_name=f"</title>{MARKUP}",
    )
    folder = tmp_path_factory.mktemp("awkward")
    analyse(cohort, representation={"training": {"epochs": 1, "steps_per_epoch": 2}}).save(folder)
    return folder


def test_the_report_has_every_part_and_warns_above_the_numbers(awkward):
    page = (awkward / "report.html").read_text()
    assert page.count("<svg") == len(captions(load_result(awkward))) >= 8
    for words in (
        "Risk ratios",
        "difference between subgroups",
        "rows used",
        "AGReMA",
        "load on each dimension",
        "arXiv:2606.30648",
    ):
        assert words in page
    assert "&lt;code" not in page
    assert page.index("poor_overlap") < page.index('class="answer"') < page.index("<svg")


def test_the_report_refers_to_nothing_outside_itself(awkward):
    page = (awkward / "report.html").read_text()
    assert not re.search(r"https?:|<script|<link|\bsrc=|href=\"(?!#)|url\((?!#)", page)


def test_names_stay_text_everywhere(awkward):
    result = load_result(awkward)
    for page in ((awkward / "report.html").read_text(), result._repr_html_()):
        assert "<i " not in page
        assert "&lt;i id=x&gt;" in page
    assert all(line.isprintable() for line in str(result).split("\n"))
    assert MATH in str(result)
    texts = {
        name: "".join(ElementTree.parse(awkward / "figures" / f"{name}.svg").getroot().itertext())
        for name in figure_names(result)
    }
    assert f"_{MATH}" in texts["overlap"]
    assert MATH in texts["paths"]
    assert MARKUP in texts["effects"]
    assert "Poor overlap" in texts["effects"]


def test_a_redrawn_report_is_the_same_whatever_the_callers_style(awkward, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        load_result(awkward).save(tmp_path)
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "report.html").read_text() == (awkward / "report.html").read_text()


def test_figures_are_available_by_name(awkward):
    result = load_result(awkward)
    interval = result.figure("effects").axes[0].lines[1].get_xdata()
    assert list(interval) == list(result.effects.loc["indirect", ["ci_low", "ci_high"]])
    with pytest.raises(InputError, match="effects, paths"):
        result.figure("forest")


def test_several_arms_one_mediator_and_no_covariates_make_a_report(tmp_path):
    cohort = simulate(Simulate(design="arms", n=300, q=1), 0).cohort
    analyse(replace(cohort, covariates=Block.of(np.empty((300, 0))))).save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count('class="answer"') == 2
    assert "simultaneous" in page


@pytest.fixture
def chromium(tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)

    def run(page, *options):
        command = [program, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", *options, page.as_uri()]
        return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout

    return run


def test_chromium_shows_names_as_text_and_prints(awkward, chromium, tmp_path):
    dom = chromium(awkward / "report.html", "--dump-dom", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert "<i " not in dom
    assert len(re.findall(r"</svg>\s*<figcaption>", dom)) == len(captions(load_result(awkward)))
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 18


def test_chromium_paints_the_overlap_warning_above_the_answer(awkward, chromium, tmp_path):
    chromium(awkward / "report.html", "--window-size=900,900", f"--screenshot={tmp_path / 'top.png'}")
    pixels = np.round(255 * imread(tmp_path / "top.png")[..., :3])
    warning, answer = (
        np.flatnonzero((pixels == list(bytes.fromhex(colour))).all(2).sum(1) > 300) for colour in ("fcecea", "eef6fb")
    )
    assert warning.max() < answer.min()
