import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_studies import MAIN, fit, study

from mediencoder import InputError, pool
from mediencoder.analyses.meta_analysis import combine
from mediencoder.cli import main
from mediencoder.findings.store import write_result
from mediencoder.io.gene_sets import read_gmt
from mediencoder.runs.signature import write_signature

BCG = [
    (4, 119, 11, 128),
    (6, 300, 29, 274),
    (3, 228, 11, 209),
    (62, 13536, 248, 12619),
    (33, 5036, 47, 5761),
    (180, 1361, 372, 1079),
    (8, 2537, 10, 619),
    (505, 87886, 499, 87892),
    (29, 7470, 45, 7232),
    (17, 1699, 65, 1600),
    (186, 50448, 141, 27197),
    (5, 2493, 3, 2338),
    (27, 16886, 29, 17825),
]
"""Cases and non-cases among the vaccinated and the others, in the 13 trials of Colditz et al. (1994)."""
FIXTURES = Path(__file__).parents[1] / "fixtures"
GROUPS = {"early": ["first*"], "late": ["second*"]}


@pytest.fixture(scope="module")
def cohorts():
    return [fit(study(n=n, seed=seed) | {"groups": GROUPS}) for seed, n in enumerate((160, 240, 200))]


def changed(result, **about):
    return replace(result, about=copy.deepcopy(result.about) | about)


def test_the_bcg_trials_give_the_published_figures():
    """Those of the log risk ratio in metafor (Viechtbauer, 2010)."""
    a, b, c, d = np.transpose(BCG)
    logs, errors = np.log(a / (a + b) / (c / (c + d))), np.sqrt(1 / a - 1 / (a + b) + 1 / c - 1 / (c + d))
    row = combine(pd.DataFrame([logs]), pd.DataFrame([errors]), 0.95).iloc[0]
    common = {"estimate": -0.4303, "std_error": 0.0405, "ci_low": -0.5097, "ci_high": -0.3509, "cochran_q": 152.2330}
    random = {"i_squared": 0.9212, "tau_squared": 0.3088, "random_estimate": -0.7141, "random_std_error": 0.1787}
    assert row[[*common, *random]].to_dict() == pytest.approx(common | random, abs=5e-5)


@pytest.mark.parametrize("between", [0, 2])
def test_the_random_effects_interval_holds_with_three_cohorts(between):
    rng, errors = np.random.default_rng(0), np.tile([0.8, 1, 1.2], (5000, 1))
    table = combine(pd.DataFrame(rng.normal(0, np.hypot(errors, between))), pd.DataFrame(errors), 0.95)
    assert ((table["random_ci_low"] < 0) & (table["random_ci_high"] > 0)).mean() > 0.935


def test_a_cohort_without_an_estimate_has_no_weight():
    table = combine(pd.DataFrame([[1, np.nan, 5], [np.nan] * 3]), pd.DataFrame([[2, 1, 0], [1, 1, 1]]), 0.95)
    assert table.loc[0, ["estimate", "std_error", "cohorts"]].tolist() == [1, 2, 1]
    assert table.loc[0, ["i_squared", "random_ci_low"]].isna().all()
    assert table.loc[1].drop("cohorts").isna().all()


def test_run_folders_are_pooled_by_inverse_variance_and_by_name(cohorts, tmp_path):
    shuffled = replace(cohorts[2], mediators=cohorts[2].mediators[:0:-1], groups=cohorts[2].groups[::-1])
    for name, result in zip("abc", [*cohorts[:2], shuffled], strict=True):
        write_result(result, tmp_path / name / "run")
    assert main(["pool", *(str(tmp_path / name / "run") for name in "abc"), "--output", str(tmp_path / "out")]) == 0
    for table, row, count in [("effects", "direct", 3), ("groups", "late", 3), ("mediators", "first0", 2)]:
        own = pd.DataFrame([getattr(result, table).loc[row] for result in cohorts[:count]])
        found, weights = pd.read_csv(tmp_path / "out" / f"{table}.csv", index_col=0).loc[row], own["std_error"] ** -2
        longhand = [np.average(own["estimate"], weights=weights), weights.sum() ** -0.5, count]
        assert found[["estimate", "std_error", "cohorts"]].tolist() == pytest.approx(longhand)
    effects = pd.read_csv(tmp_path / "out/effects.csv", index_col="effect")
    assert effects.index.equals(cohorts[0].effects.index)
    assert effects["estimate"]["proportion_mediated"] == pytest.approx(np.divide(*effects["estimate"][MAIN[::2]]))
    assert "b/run" in (tmp_path / "out/report.html").read_text()
    assert main(["pool", *(str(tmp_path / name / "run") for name in "ab"), "--output", str(tmp_path / "c/run")]) == 2


def test_a_group_that_no_cohort_can_tell_from_its_factor_stays_uncertain(cohorts):
    row = {"estimate": 1, "std_error": 0.1, "ci_low": -0.2, "ci_high": 1.2, "p_value": 1, "q_value": 1, "columns": 9}
    groups = pd.DataFrame([row], pd.Index(["lipids"], name="group"))
    found = pool([replace(result, groups=groups) for result in cohorts]).groups.loc["lipids"]
    assert found[["ci_low", "ci_high", "p_value"]].tolist() == pytest.approx([-0.113, 1.113, 1], abs=0.01)


def test_only_the_other_cohorts_replicate_the_first(cohorts, tmp_path):
    table = pool(cohorts).replication
    assert table["estimate"].tolist() == pytest.approx(pool(cohorts[1:]).mediators["estimate"][table.index].tolist())
    write_signature(cohorts[0], tmp_path)
    assert read_gmt(tmp_path / "signature.gmt")[0].members == list(table.index)
    assert "second0" in table.index


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"dose": {"shift": None}}, "2 arms in cohort 1 and a dose in cohort 2"),
        ({"dose": {"shift": 1.3}}, {"dose": {"shift": 1.4}}, "shift is 1.3 in cohort 1 and 1.4"),
        ({"follow_up": {"horizon": 5.0}}, {"follow_up": {"horizon": 10.0}}, "horizon is 5 in"),
        ({}, {"counts": {"entry": {"origin": 40}}}, "origin"),
        ({}, {"counts": {"transforms": {"outcome": "log"}}}, "transform of the outcome is none in cohort 1 and log"),
        ({}, {"outcome_kind": "binary"}, "kind of outcome"),
        ({"outcome": "bmi"}, {"outcome": "sbp"}, "'bmi' in cohort 1 and 'sbp'.*--ignore names"),
        ({"levels": ["F", "M"]}, {"levels": ["M", "F"]}, "order of the arms"),
    ],
)
def test_other_estimands_are_refused(cohorts, first, second, message):
    with pytest.raises(InputError, match=message):
        pool([changed(cohorts[0], **first), changed(cohorts[1], **second)])


def test_runs_of_earlier_releases_are_judged_too():
    with pytest.raises(InputError, match=r"same subjects|share \d+ subjects|different things"):
        pool([folder / "run" for folder in sorted(FIXTURES.glob("format_1*"))[:2]])


def test_names_may_differ_if_a_label_or_the_user_says_so(cohorts):
    one, other = changed(cohorts[0], outcome="bmi"), changed(cohorts[1], outcome="imc")
    assert pool([one, other], ignore=["names"]).effects.equals(
        pool([one, changed(other, labels={"imc": "BMI"})]).effects
    )


def test_shared_subjects_are_refused_and_shared_row_numbers_are_not(cohorts):
    whole = study(n=160, seed=0)
    for other, message in [(whole, "same subjects"), ({key: each[:100] for key, each in whole.items()}, "share 100")]:
        with pytest.raises(InputError, match=message):
            pool([cohorts[0], fit(other)])
    fresh = study(n=160, seed=5)
    with pytest.raises(InputError, match="share 160"):
        pool([cohorts[0], fit(fresh | {key: whole[key] for key in ("treatment", "outcome")})])
    moved = fresh["mediators"].add(2 * whole["treatment"], axis=0)
    same_arms = fit(fresh | {"treatment": whole["treatment"], "mediators": moved})
    assert "numbered within each cohort" in pool([cohorts[0], same_arms]).notes[0]
    with pytest.raises(InputError, match="two or more"):
        pool(cohorts[:1])
