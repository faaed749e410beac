import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.loading import load_cohort
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing
from mediencoder.errors import InputError

CASE = Path(__file__).parents[2] / "fixtures" / "studies" / "below-detection"


def stored(missing, **block):
    data = yaml.safe_load((CASE / "config.yaml").read_text())["data"]
    return load_cohort(Data.model_validate(data | {"mediators": data["mediators"] | block}), Missing(**missing), CASE)


def warnings(cohort):
    return {notice.code: notice.message for notice in cohort.notices if not notice.is_note}


def advised(message):
    """The first setting of `missing` that a message names."""
    return yaml.safe_load(re.search(r"`missing: (\{.*?\})`", message)[1])


def indirect(cohort):
    """Total less direct, by least squares."""
    given = np.c_[cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()]
    total, direct = (
        np.linalg.lstsq(x, cohort.outcome)[0][0] for x in (given, np.c_[given, cohort.mediators.columns()])
    )
    return total - direct


def panel(n=4000, width=6):
    """Logs of concentrations, of which the first mediates by -0.64."""
    rng = np.random.default_rng(0)
    a, logs = np.arange(n) % 2, rng.normal(size=(n, width))
    logs[:, 0] -= 0.8 * a
    return logs, {"covariates": None, "treatment": a, "outcome": 0.3 * a + 0.8 * logs[:, 0] + rng.normal(size=n)}


@pytest.mark.parametrize("missing", [{}, {"mediators": "below_detection"}])
def test_a_dropped_column_that_mediates_is_named_and_the_cure_finds_its_effect(missing):
    cohort = stored(missing)
    message = warnings(cohort)["mostly_missing"]
    assert "outcome: 'met01'." in message
    assert advised(message) == {"mediators": "below_detection", "max_share": 0.4}
    cured = stored(advised(message))
    assert not warnings(cured)
    assert (indirect(cohort), indirect(cured)) == pytest.approx((0, -0.64), abs=0.1)


def test_a_column_that_is_missing_at_random_is_to_be_imputed():
    logs, roles = panel()
    logs[np.random.default_rng(1).random(logs.shape) < [0.45] * 2 + [0] * 4] = np.nan
    message = warnings(cohort_from_arrays(mediators=logs, missing=Missing(), **roles))["mostly_missing"]
    assert advised(message) == {"max_share": 0.5}
    cured = cohort_from_arrays(mediators=logs, missing=Missing(**advised(message)), **roles)
    assert not warnings(cured)
    assert indirect(cured) == pytest.approx(-0.64, abs=0.1)


def test_idle_columns_are_dropped_with_only_a_note():
    logs, roles = panel(300, 200)
    logs[:, 1:] = np.where(logs[:, 1:] < 0, np.nan, logs[:, 1:])
    assert not warnings(cohort_from_arrays(mediators=logs, missing=Missing(), **roles))


def test_undetected_values_that_would_be_imputed_are_noticed(as_file):
    logs, roles = panel()
    values = pd.DataFrame(np.exp(logs)).add_prefix("m")
    table = values.mask(values < values.quantile(0.25)).assign(a=roles["treatment"], y=roles["outcome"])
    given = {"covariates": [], "mediators": {"columns": "m*", "transform": "log"}}
    imputed = as_file(table, **given)
    message = warnings(imputed)["missingness_predicts_outcome"]
    assert "gaps of 'm0' look" in message
    cured = as_file(table, advised(message), **given)
    assert not warnings(cured)
    assert indirect(imputed) > -0.64 + 0.1
    assert indirect(cured) == pytest.approx(-0.64, abs=0.07)


def test_gaps_that_depend_on_the_outcome_are_no_detection_limit():
    logs, roles = panel()
    logs[roles["outcome"] + np.random.default_rng(1).normal(size=len(logs)) < -1.3, 0] = np.nan
    assert not warnings(cohort_from_arrays(mediators=logs, missing=Missing(), **roles))


def test_half_of_a_logarithm_is_no_detection_limit():
    logs, roles = panel(300)
    logs = np.where(logs < -1, np.nan, logs + 22)
    cohort = cohort_from_arrays(mediators=logs, missing=Missing(mediators="below_detection"), **roles)
    assert "give the concentrations" in warnings(cohort)["missing_codes"]


@pytest.mark.parametrize("mark", ["<LOD", "< 0.05", "BLQ", "n.d.", "Below LLOQ"])
def test_a_mark_of_detection_is_refused_with_its_cure(study, as_file, mark):
    table = study.assign(m1=(study.amount + 0.1).astype(object).mask(study.index < 9, mark))
    with pytest.raises(InputError, match=rf"'m1'.*`missing_values: \['{mark}'\]`.*below_detection") as refusal:
        as_file(table, mediators="m1")
    cured = as_file(table, advised(str(refusal.value)), mediators={"columns": "m1", "missing_values": [mark]})
    assert cured.mediators.columns()[0, 0] == pytest.approx(table.m1[9:].min() / 2)
    with pytest.raises(InputError, match="half that limit"):
        as_file(table, covariates=["m1"], mediators="m2")
