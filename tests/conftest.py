from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["tables", "study_tables"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets beside the checkout. They aren't ours to ship, so tests skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def brief():
    """Settings under which either recipe trains every network for two steps. Don't change them."""
    networks = {"hidden": [8], "training": {"epochs": 1, "steps_per_epoch": 2}}
    representation = {**networks, "lambdas": [[0.4, 0.4, 0.2]]}
    return {"workers": 1, "repeats": 1, "representation": representation, "nuisance": networks}
