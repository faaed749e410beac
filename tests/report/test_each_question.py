import functools
import html
import re

import numpy as np
import pytest
from small_studies import HORIZON, fit, settings_for, study

from mediencoder import MediEncoder, simulate
from mediencoder.errors import InputError
from mediencoder.report.methods import methods_paragraph

FEW = {"epochs": 1, "steps_per_epoch": 1}


@functools.cache
def fitted(*features, **arguments):
    return fit(study(*features, n=240) | arguments, **settings_for(*features))


def words_of(result, folder):
    result.save(folder)
    page = re.sub(r"<style.*?</style>", "", (folder / "report.html").read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


@pytest.mark.parametrize(
    ("features", "arguments", "present", "absent"),
    [
        (["dose", "survival"], {}, ["Per unit of", "Fitted risk", "restricted mean", "risk per unit"], ["Risk ratios"]),
        (["dose", "survival"], {"shift": -0.5}, ["lowered by 0.5", "Risk ratios", "dose shifted"], ["per unit"]),
        (
            ["survival", "layers"],
            {},
            ["by time 1", "Odds ratios", "effect by layer", "via first"],
            ["dose"],
        ),
        (
            ["matched", "own_imputations"],
            {},
            ["is additive", "treatment varies", "missing information", "Rubin's"],
            ["dose"],
        ),
    ],
)
def test_the_report_speaks_of_the_question_that_was_asked(tmp_path, features, arguments, present, absent):
    result = fitted(*features, **arguments)
    text = words_of(result, tmp_path)
    assert [words for words in present if words not in text] == []
    assert [words for words in absent if words in text] == []
    if result.about["dose"]:
        assert not re.findall(r".{30}\b(?:arms?|treated|reference)\b.{30}", text + str(result))


def test_delayed_entry_in_a_subsample_says_whom_the_risks_are_for_in_the_time_s_units():
    data, who = study("survival", n=400), np.arange(400)
    data["mediators"][(data["outcome"] == 0) & (who % 2 == 0)] = np.nan
    data |= {"entry": 40 + (who % 3 == 0) * data["time"].clip(upper=1) / 2, "time": (40 + data["time"]).rename("age")}
    result = fit(data | {"origin": 40, "horizon": 41, "subsample": "case_cohort", "labels": {"age": "Age (years)"}})
    for text in (" ".join(str(result).split()), methods_paragraph(result)):
        assert "from Age (years) = 40 to 41" in text
        assert "free of the event at Age (years) = 40" in text
        assert "400" in text
        assert "sampling weights" not in text.lower()
    assert result.figure("risk_curves").axes[0].get_xlim() == (40, 41)


def test_the_curves_end_at_the_estimates_and_the_dose_is_in_its_own_units():
    result = fitted("survival", "layers")
    ends = [line.get_xydata()[-1] for line in result.figure("risk_curves").axes[0].lines]
    np.testing.assert_allclose(
        ends, [[HORIZON, result.effects.estimate[f"theta_{k}"]] for k in ("11", "10", "00")], atol=1e-4
    )
    with pytest.raises(InputError, match="no figure 'dose_response'"):
        result.figure("dose_response")
    result = fitted("dose", "survival")
    doses = result.figure("dose_response").axes[0].lines[0].get_xdata()
    assert 0.9 < result.scores["dose"].between(doses[0], doses[-1]).mean() < 1


@pytest.mark.parametrize(
    ("settings", "present", "absent"),
    [
        (
            {"representation": {"training": FEW}},
            ["denoising", "widths were chosen", "3 candidates", "marginal likelihood", "leave-one-out", "neural"],
            ["clipped"],
        ),
        (
            {"recipe": "paper", "representation": {"method": "projection"}, "nuisance": {"training": FEW}},
            ["diversified projections", "published rotation", "neural networks", "clipped at 0.01"],
            ["ridge", "principal", "single columns", "autoencoder"],
        ),
        (
            {"representation": {"method": "none"}, "calibration": {"enabled": False}, "columns": {"enabled": False}},
            ["principal component", "clipped at 0.01"],
            ["autoencoder", "solved to balance", "single columns"],
        ),
    ],
)
def test_the_methods_paragraph_follows_the_settings(settings, present, absent):
    text = methods_paragraph(MediEncoder(workers=1, **settings).fit(**simulate("cubic", n=120, p=4, q=60).data))
    assert [words for words in present if words not in text] == []
    assert [words for words in absent if words in text] == []


def test_the_screen_names_columns_by_layer():
    assert "In first: first0. In second: second0." in " ".join(str(fitted("layers")).split())
