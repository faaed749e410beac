from dataclasses import replace

import numpy as np
import pytest

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.findings.code_columns import leading_columns
from mediencoder.findings.spot_checks import gaps
from mediencoder.fitted.codes import Reduction


def test_gaps_are_standardised_differences_that_a_randomised_study_seldom_fails():
    rng, alarms = np.random.default_rng(0), []
    arm = np.arange(200) < 80
    mass = arm / 80 - ~arm / 120
    for _ in range(200):
        values = rng.normal(3, 2, (200, 30))
        _, after, chance = gaps(values, mass, mass, None).T
        alarms.append((np.abs(after) > chance).any())
    np.testing.assert_allclose(after, (values[arm].mean(0) - values[~arm].mean(0)) / values.std(0))
    assert 0.01 <= np.mean(alarms) <= 0.09


def test_a_confounder_that_compression_lost_fails_the_check(analysed):
    rng, n = np.random.default_rng(0), 500
    covariates = rng.normal(size=(n, 2)) @ rng.normal(size=(2, 80)) + rng.normal(size=(n, 80))
    covariates[:, 7] = rng.normal(size=n)
    treatment = (covariates[:, 7] + 1.5 * rng.normal(size=n) > 0).astype(int)
    outcome = covariates[:, 7] + rng.normal(size=n)
    cohort = Cohort(
        np.arange(n).astype(str), treatment, outcome, Block.of(covariates), Block.of(rng.normal(size=(n, 3)))
    )

    def failed(cohort):
        table = analysed(cohort, columns={"enabled": False}).diagnostics["spot_checks"].loc["covariates"]
        return list(table.index[table["after"].abs() > table["chance"]].get_level_values("feature"))

    assert failed(cohort) == ["7"]
    assert failed(replace(cohort, treatment=rng.permutation(treatment))) == []


@pytest.mark.parametrize("n", [300, 4500])
def test_leading_columns_are_those_of_a_pass_over_all(n):
    rng = np.random.default_rng(1)
    code = rng.normal(size=(n, 2))
    values = code @ rng.normal(size=(2, 400)) * 0.3 + rng.normal(size=(n, 400))
    standard = (values - values.mean(0)) / values.std(0)
    axes = np.linalg.eigh(standard.T @ standard)[1][:, -4:]
    reduction = Reduction(standard @ axes, values.mean(0), values.std(0), axes, 0.2)
    found, exact = leading_columns(Block.of(values), reduction, code), np.corrcoef(code.T, values.T)[:2, 2:]
    assert len(found) == 10
    for dimension, name, correlation in found:
        assert correlation == pytest.approx(exact[dimension - 1, int(name)], abs=0.02)
        assert abs(correlation) > np.sort(np.abs(exact[dimension - 1]))[-5] - 0.02
