"""The designs with delayed entry or a subsample."""

import numpy as np
import pytest

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.missing import Missing
from mediencoder.config.simulate import Simulate
from mediencoder.simulation.designs import simulate


@pytest.mark.parametrize("design", ["delayed_entry", "case_cohort", "nested_case_control"])
def test_a_recruited_design_has_its_population_s_truth_and_reads_back(design):
    spec = Simulate(design=design, n=1500, q=6, competing=0.1)
    simulated = simulate(spec, 0)
    population = simulate(Simulate(design="survival", n=1500, q=6, competing=0.1, event_rate=spec.event_rate), 0)
    assert simulated.truth == population.truth
    assert spec.event_rate == (0.3 if design == "delayed_entry" else 0.07)
    cohort, again = simulated.cohort, cohort_from_arrays(**simulated.arguments, missing=Missing())
    assert cohort.n < 1400
    np.testing.assert_allclose(again.weights, cohort.weights)
    assert np.average(cohort.treatment, weights=cohort.weights) == pytest.approx(0.5, abs=0.05)
