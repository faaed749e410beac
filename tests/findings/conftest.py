import functools

import pytest

from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.findings.build import build_result
from mediencoder.result import as_result
from mediencoder.simulation.designs import simulate

NO_NETWORKS = {"repeats": 1, "nuisance": {"ensemble": 0, "trees": False}, "representation": {"method": "none"}}


@pytest.fixture(scope="session")
def fitted():
    """The arguments of `build_result` for a study, fitted without networks unless `settings` ask for them."""
    from mediencoder import pipeline

    def fit(cohort, **settings):
        settings = settings_from(NO_NETWORKS | settings)
        return cohort, settings.model_dump(mode="json"), pipeline.run(cohort, settings)

    return fit


@pytest.fixture(scope="session")
def analysed(fitted):
    return lambda cohort, **settings: as_result(build_result(*fitted(cohort, **settings)))


@pytest.fixture(scope="session")
def simulated():
    return functools.cache(lambda design, seed=0, **size: simulate(Simulate(design=design, **size), seed))
