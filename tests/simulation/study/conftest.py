import pytest
import yaml

from mediencoder.simulation.study.fits import run_plan
from mediencoder.simulation.study.plan import make_plan

TINY = {
    "designs": [{"design": "linear", "p": 6, "q": 5, "n": 120}],
    "methods": ["pca_ridge"],
    "replications": 2,
    "workers": 1,
}


@pytest.fixture
def plan(tmp_path):
    """A tiny study's plan, with some keys changed."""
    return lambda **changes: make_plan(TINY | changes, tmp_path / "study.yaml")


@pytest.fixture
def run(plan, tmp_path):
    """Run a tiny study, without its tables, and return the journal."""
    return lambda folder="out", **changes: run_plan(plan(**changes), tmp_path / folder)


@pytest.fixture
def study_file(tmp_path):
    """Write a tiny study, whose output is `out`."""

    def write(**changes):
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(TINY | {"output": str(tmp_path / "out")} | changes))
        return tmp_path / "study.yaml"

    return write
