import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import ndtr, ndtri
from small_studies import NO_NETWORKS, settings_for, study

from mediencoder import InputError, pipeline, power
from mediencoder.analyses import power_curve
from mediencoder.cli import main
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.estimator import Spectral
from mediencoder.config.loading import settings_from
from mediencoder.config.missing import Missing
from mediencoder.config.power import PowerOptions
from mediencoder.config.run import RunConfig
from mediencoder.inference.effects import effects_table
from mediencoder.simulation.pilot import fit_pilot, standard_pilot, with_indirect


def pilot_of(*features, **keys):
    missing = Missing(**settings_for(*features)["missing"])
    return fit_pilot(cohort_from_arrays(**study(*features, n=400) | keys, missing=missing), Spectral())


def test_the_size_and_curve_are_those_of_a_z_test():
    rng, critical = np.random.default_rng(0), ndtri(0.975)
    margins = {n: rng.normal(0.1 * np.sqrt(n), size=4000) / critical for n in (200, 2400)}
    exact = ((critical + ndtri(0.8)) / 0.1) ** 2
    low, high = power_curve.size_interval(margins, 0.8, 0.95)
    assert 0.92 * exact < low < exact < high < 1.08 * exact
    assert power_curve.size_for({200: margins[200]}, 0.8, 0.95) == pytest.approx(exact, rel=0.1)
    curve = power_curve.curve(margins, 0.95)
    assert curve.to_numpy() == pytest.approx(ndtr(0.1 * np.sqrt(curve.index.to_numpy()) - critical), abs=0.03)


def test_a_study_that_fails_finds_nothing():
    row = power_curve.power_table({50: np.array([2, 2, np.nan, -3])}).iloc[0]
    assert row[["power", "replications", "failures"]].tolist() == [0.5, 4, 1]


@pytest.mark.parametrize(
    ("features", "keys"),
    [
        (("exact", "weighted_outcomes"), {}),
        (("binary", "weights"), {}),
        (("dose", "clusters"), {"shift": 2.0}),
        (("dose", "binary"), {}),
        (("survival",), {}),
        (("prevalence",), {}),
    ],
)
def test_a_large_new_study_has_the_effect_that_was_asked_for(features, keys):
    population, _ = with_indirect(pilot_of(*features, **keys), -0.08, 2.0, 2)
    cohort = population.draw(6000, np.random.default_rng(0))
    row = effects_table(pipeline.run(cohort, settings_from(NO_NETWORKS)).estimates, cohort.levels, 0.95).loc["indirect"]
    assert abs(row["estimate"] + 0.08) < 3 * row["std_error"] < 0.06
    assert len(np.unique(cohort.mediators.columns(), axis=0)) == 6000


def test_new_subjects_have_the_pilots_factors_links_and_clusters():
    rng, n = np.random.default_rng(1), 1500
    a, family, loadings = rng.integers(2, size=n), np.arange(n) // 3, rng.normal(size=(2, 80))
    factors = rng.normal(size=(n, 2)) + np.outer(a, [0, 1.2])
    mediators = factors @ loadings + rng.normal(size=(n, 80))
    y = 2 * (0.1 * factors[:, 1] + 0.5**0.5 * (rng.normal(size=n) + rng.normal(size=n)[family]))
    real = cohort_from_arrays(
        covariates=None, treatment=a, mediators=mediators, outcome=y, clusters=family, missing=Missing()
    )
    population, carriers = with_indirect(fit_pilot(real, Spectral()), 0.24, None, None)
    assert carriers.startswith("2 shared factors")
    links = np.linalg.norm([population.treatment_links, population.outcome_links], axis=1)
    assert links == pytest.approx([0.6, 0.1], abs=0.06)
    assert population.clustering.outcome == pytest.approx(0.5, abs=0.08)
    new = population.draw(20_000, rng)
    assert np.corrcoef(new.mediators.columns().T) == pytest.approx(np.corrcoef(mediators.T), abs=0.13)
    assert new.outcome.std() == pytest.approx(y.std(), rel=0.04)


def test_noise_alone_gives_no_factor():
    rng = np.random.default_rng(0)
    values = {
        "treatment": np.arange(100) % 2,
        "mediators": rng.normal(size=(100, 2000)),
        "outcome": rng.normal(size=100),
    }
    real = cohort_from_arrays(covariates=None, **values, missing=Missing())
    assert with_indirect(fit_pilot(real, Spectral()), 0.1, None, None)[1] == "5 single columns alike"


def test_the_built_in_design_has_an_outcome_of_sd_1_and_a_longhand_effect():
    cohort = with_indirect(standard_pilot(), 0.1, None, None)[0].draw(20_000, np.random.default_rng(0))
    given = np.column_stack([cohort.treatment, np.ones(cohort.n), cohort.covariates.columns()])
    total, direct = (
        np.linalg.lstsq(on, cohort.outcome)[0][0] for on in (given, np.hstack([given, cohort.mediators.columns()]))
    )
    assert (total - direct, cohort.outcome.std()) == pytest.approx((0.1, 1), abs=0.02)


def test_the_command_goes_past_the_pilot_and_resumes(files, tmp_path, monkeypatch, capsys):
    (tmp_path / "pilot.yaml").write_text(yaml.safe_dump(NO_NETWORKS | {"data": files | {"mediators": ["sbp", "lead"]}}))
    command = ["power", "pilot.yaml", "--indirect", "-0.4", "--sizes", "[40, 600]", "--replications", "4"]
    assert main(command) == 0
    table = pd.read_csv("runs/pilot-power/power.csv")
    assert table["n"].tolist() == [40, 600]
    assert table["power"][0] < table["power"][1] == 1
    assert "Monte Carlo error" in capsys.readouterr().out
    monkeypatch.setattr(pipeline, "run", None)
    assert main(command) == 0
    assert pd.read_csv("runs/pilot-power/power.csv").equals(table)
    assert main([*command, "--split", "2"]) == 2
    assert "another effect" in capsys.readouterr().err


def test_a_design_is_scaled_to_the_effect():
    design = {"design": "sparse", "p": 3, "q": 8, "outcome": "binary"}
    result = power(NO_NETWORKS | {"simulate": design}, indirect=0.01, sizes=[80], replications=2)
    assert result.studies["truth"].tolist() == pytest.approx([0.01] * len(result.studies), rel=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say which effect"),
        ({"indirect": 50}, "beyond what these mediators could carry"),
        ({"indirect": 0.1, "size": [50]}, "Did you mean 'sizes'"),
        ({"indirect": 0.1, "sizes": [5]}, "sizes"),
        ({"indirect": 0.1, "carriers": 500}, "has 200 mediators"),
        ({"indirect": 0.1, "analyses": {}}, "power is for one"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        power(**options)


def test_no_option_hides_a_key_of_the_config():
    assert not PowerOptions.model_fields.keys() & RunConfig.model_fields.keys()


def test_a_design_that_cannot_be_drawn_is_refused():
    with pytest.raises(InputError, match="pilot with matched sets"):
        pilot_of("matched")
