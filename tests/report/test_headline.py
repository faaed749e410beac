from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mediencoder import load_result
from mediencoder.cli import main
from mediencoder.inference.effects import effects_table
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import pairs_of
from mediencoder.report import headline, screening
from mediencoder.report.captions import captions
from mediencoder.report.figures import figure_names
from mediencoder.report.methods import methods_paragraph

NO_MEDIATION = "compatible with no mediation"


@pytest.fixture(scope="module")
def stored():
    return load_result(Path(__file__).parents[1] / "fixtures/format_1/run")


def with_thetas(result, thetas):
    """The result with these θ, by (treatment, mediators as), each with an independent error of 0.1."""
    estimates = Estimates(np.array([thetas[pair] for pair in pairs_of(2)]), np.eye(4) / 100, np.zeros((4, 4)), np.inf)
    return replace(
        result,
        effects=effects_table(estimates, result.about["levels"], 0.95),
        _estimates=estimates,
        about=result.about | {"outcome_kind": "continuous"},
        mediators=result.mediators.assign(q_value=0.995),
        subgroups=None,
        bootstrap=None,
    )


def test_the_headline_agrees_with_both_splits_and_names_their_interaction(stored):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(40):
        t = dict(zip(pairs_of(2), rng.normal(0, 0.25, 4), strict=True))
        text = headline.answer(with_thetas(stored, t), 1)
        first, second = t[1, 1] - t[1, 0], t[0, 1] - t[0, 0]
        mediated, differ = max(abs(first), abs(second)) > 1.96 * 0.02**0.5, abs(first - second) > 1.96 * 0.2
        assert (NO_MEDIATION in text) == (not mediated and not differ)
        assert ("mediators interact" in text) == differ
        seen.add((mediated, differ))
    assert len(seen) >= 3


def test_the_headline_does_not_deny_what_a_layer_a_subgroup_or_the_screen_shows(stored):
    flat = with_thetas(stored, dict.fromkeys(pairs_of(2), 1.0))
    assert NO_MEDIATION in headline.answer(flat, 1)
    layers = pd.DataFrame({"ci_low": [0.5, -1.5], "ci_high": [1.5, -0.5]}, ["early", "late"])
    changes = {
        "layers early and late": {"layers": layers, "about": flat.about | {"layers": {"early": 2, "late": 50}}},
        "sex = f": {"subgroups": stored.subgroups.assign(ci_low=1.0, ci_high=2.0)},
        "restricted mean": {"_restricted_mean": flat.effects.assign(ci_low=1.0, ci_high=2.0)},
        "the screen names": {"mediators": flat.mediators.assign(q_value=0.01)},
    }
    for words, change in changes.items():
        text = headline.answer(replace(flat, **change), 1)
        assert words in text
        assert NO_MEDIATION not in text


def test_mediators_without_evidence_are_neither_charted_nor_listed(stored):
    idle = replace(stored, mediators=stored.mediators.assign(q_value=0.995))
    assert "mediators" not in captions(idle)
    assert not screening.mediator_table(idle).rows
    two = replace(stored, mediators=stored.mediators.assign(q_value=[0.01, 0.1] + [0.995] * 50))
    assert [text.get_text() for text in two.figure("mediators").axes[0].texts] == [stored.mediators.index[0]]
    assert len(screening.mediator_table(two).rows) == 2


def test_a_run_of_the_first_release_keeps_its_figures_and_its_own_methods(stored):
    names = {"effects", "paths", "overlap", "balance", "lambda_search", "codes", "sensitivity", "mediators", "links"}
    assert set(figure_names(stored)) == names
    text = methods_paragraph(stored)
    assert "penalised linear and logistic models, cross-fitted over 4 folds" in text
    assert "2 random splits" in text
    assert not [words for words in ("marginal likelihood", "denoising", "leave-one", "negative") if words in text]


def test_errors_carry_no_control_characters(tmp_path, capsys):
    assert main(["report", str(tmp_path / "a\x1b[2J\rb\u202e")]) == 2
    with pytest.raises(SystemExit):
        main(["report", "run", "a\x1b[2J\rb\u202e"])
    printed = capsys.readouterr().err
    assert printed.count(r"a\x1b[2J\rb\u202e") == 2
    assert all(line.isprintable() for line in printed.split("\n"))
