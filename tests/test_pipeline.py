from dataclasses import asdict, replace

import numpy as np
import pytest

from mediencoder import pipeline
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.config.recipes import METHODS, merged
from mediencoder.config.simulate import Simulate
from mediencoder.errors import FitError
from mediencoder.inference.effects import effects_table
from mediencoder.simulation.designs import simulate

MAIN = ["indirect", "direct", "total"]
LINEAR = {"repeats": 1, "representation": {"method": "projection"}, "nuisance": {"ensemble": 0, "trees": False}}
CROSS_FITTED = {"nuisance": {"linear": False}, "calibration": {"enabled": False}, "columns": {"enabled": False}}


@pytest.fixture(scope="module")
def small():
    return simulate(Simulate(design="linear", n=160, p=60, q=60), 0).cohort


def effects(cohort, settings):
    return effects_table(pipeline.run(cohort, settings_from(settings)).estimates, cohort.levels, 0.95)


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_a_row_s_outcome_changes_no_network_that_scores_it(small, brief, recipe):
    grid = {"recipe": recipe, "representation": {"lambdas": [[0.4, 0.4, 0.2], [0.1, 0.1, 0.8]]}}
    grid |= {"folds": {"scheme": "pooled"}, **CROSS_FITTED} if recipe == "default" else {}
    settings, row = settings_from(merged(brief, grid)), int(np.flatnonzero(small.treatment)[0])
    changed = replace(small, outcome=small.outcome + 50 * (np.arange(small.n) == row))
    before, after = (pipeline.run(cohort, settings).splits[0] for cohort in (small, changed))
    fold = before.fold[row]
    assert before.codes[fold].trials == after.codes[fold].trials
    assert np.array_equal(before.codes[fold].mediator_code, after.codes[fold].mediator_code)
    for name, values in asdict(before.predictions).items():
        rows = (before.fold == fold) & ((np.arange(small.n) != row) | (name != "residuals"))
        assert getattr(after.predictions, name)[rows] == pytest.approx(values[rows])
    assert not np.allclose(before.predictions.outcome, after.predictions.outcome)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_splits_the_total(small, brief, method):
    quick = merged(brief, {"nuisance": {"ensemble": 0}} if method == "pca_ridge" else {})
    estimate = effects(small, merged(METHODS[method], quick))["estimate"]
    assert np.isfinite(estimate).all()
    assert estimate["indirect"] + estimate["direct"] == pytest.approx(estimate["total"])
    assert estimate["indirect_control"] + estimate["direct_treated"] == pytest.approx(estimate["total"])


def test_the_paper_s_grid_and_its_choice(small, brief):
    grid = np.array(settings_from({"recipe": "paper"}).representation.lambdas)
    assert len(np.unique(grid, axis=0)) == 36
    assert grid.sum(1) == pytest.approx(1)
    assert grid.min() == 0.1
    settings = settings_from(merged(brief, {"recipe": "paper", "representation": {"lambdas": grid[:14].tolist()}}))
    codes = pipeline.run(small, settings).splits[0].codes
    assert codes[0] is codes[1]
    assert codes[2] is codes[3]
    for fold in codes:
        assert len(fold.trials) == 14
        assert fold.lambdas == min(fold.trials, key=lambda trial: trial.criterion).lambdas


@pytest.mark.parametrize("design", ["cubic", "sparse", "sparse_confounding"])
def test_the_default_recipe_finds_a_known_truth(design):
    sample = simulate(Simulate(design=design, n=800), 3)
    table = effects(sample.cohort, {"repeats": 1}).loc[MAIN]
    assert (abs(table["estimate"] - [sample.truth[name] for name in MAIN]) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.3).all()


def test_the_outcome_s_units_only_scale_the_effects(small):
    plain, scaled = (effects(replace(small, outcome=small.outcome * k + k), {"repeats": 1}) for k in (1, 1e6))
    columns = ["estimate", "std_error"]
    assert scaled.loc[MAIN, columns].to_numpy() == pytest.approx(1e6 * plain.loc[MAIN, columns].to_numpy(), rel=1e-3)


def test_swapping_the_arms_mirrors_the_effects(small):
    learned, mirrored = effects(small, {}), effects(replace(small, treatment=1 - small.treatment), {})
    # The folds follow the arms' order, so the learners agree only as two seeds do.
    assert abs(learned.estimate["total"] + mirrored.estimate["total"]) < learned.std_error["total"] / 3
    settings = {"representation": {"method": "none"}, "nuisance": {"ensemble": 0, "trees": False}}
    plain, swapped = effects(small, settings), effects(replace(small, treatment=1 - small.treatment), settings)
    assert swapped.estimate["total"] == pytest.approx(-plain.estimate["total"])
    assert swapped.estimate["indirect_control"] == pytest.approx(-plain.estimate["indirect"])


@pytest.mark.parametrize("design", ["cubic", "sparse"])
def test_four_copies_as_a_cluster_leave_the_standard_error(design):
    cohort = simulate(Simulate(design=design, n=400), 1).cohort
    rows = np.repeat(np.arange(400), 4)
    copies = replace(cohort.take(rows), clusters=rows)
    ratio = effects(copies, LINEAR).loc[MAIN, "std_error"] / effects(cohort, LINEAR).loc[MAIN, "std_error"]
    assert ratio.between(0.75, 1.25).all(), ratio


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_a_trial_without_covariates_gives_the_difference_in_means(small, brief, recipe):
    cohort = replace(small, covariates=Block.of(np.zeros((small.n, 0))))
    difference = small.outcome[small.treatment == 1].mean() - small.outcome[small.treatment == 0].mean()
    total = effects(cohort, merged(brief, {"recipe": recipe})).loc["total", "estimate"]
    assert total == pytest.approx(difference, abs=0.03)


def test_a_loss_that_turns_non_finite_names_its_fold_and_lambda(small, brief):
    wild = merged(brief, {"representation": {"training": {"learning_rate": 1e30, "steps_per_epoch": 10}}})
    with pytest.raises(FitError, match=r"fold 1 at λ = \(0.4, 0.4, 0.2\).*non-finite"):
        pipeline.run(small, settings_from(wild | {"recipe": "paper"}))


def test_confounding_spread_over_many_independent_columns_is_adjusted_for():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1500, 200))
    confounder = x.sum(1) / 200**0.5
    a = (rng.logistic(size=1500) < confounder).astype(int)
    m = confounder + 0.5 * a + rng.standard_normal(1500)
    cohort = Cohort(
        np.arange(1500), a, confounder + a + m + rng.standard_normal(1500), Block.of(x), Block.of(m[:, None])
    )
    table, blind = (effects(cohort, {**LINEAR, "columns": {"enabled": on}}).loc[MAIN] for on in (True, False))
    assert (abs(table["estimate"] - [0.5, 1, 1.5]) < 3 * table["std_error"]).all()
    assert blind.loc["total", "estimate"] > 1.5 + 5 * blind.loc["total", "std_error"]


@pytest.mark.parametrize("bend", [lambda f: f[:, 0] * f[:, 1], lambda f: np.sin(2**0.5 * (f[:, 0] + f[:, 1]))])
def test_confounding_that_is_no_sum_of_single_curves_is_adjusted_for(bend):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1500, 3))
    a = (rng.logistic(size=1500) < bend(x)).astype(int)
    m = 0.5 * bend(x) + 0.5 * a + rng.standard_normal(1500)
    cohort = Cohort(np.arange(1500), a, bend(x) + a + m + rng.standard_normal(1500), Block.of(x), Block.of(m[:, None]))
    table, blind = (effects(cohort, merged(LINEAR, {"nuisance": {"products": on}})).loc[MAIN] for on in (True, False))
    assert (abs(table["estimate"] - [0.5, 1, 1.5]) < 3 * table["std_error"]).all()
    assert blind.loc["total", "estimate"] > 1.5 + 4 * blind.loc["total", "std_error"]
