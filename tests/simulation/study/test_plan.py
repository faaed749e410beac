from pathlib import Path

import pandas as pd
import pytest

from mediencoder.config.loading import read_yaml
from mediencoder.errors import InputError
from mediencoder.simulation.study.plan import make_plan

EXPERIMENTS = Path(__file__).parents[3] / "experiments"


def committed(path):
    return make_plan(read_yaml(path), path)


@pytest.mark.parametrize("path", sorted(EXPERIMENTS.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_committed_study_is_valid(path):
    assert committed(path).config.output == f"experiments/results/{path.stem}"


def test_the_full_size_studies_hold_exactly_the_published_rows(shared_data):
    published = pd.read_csv(shared_data.parent / "published-tables.csv")
    cells = [cell for path in EXPERIMENTS.glob("paper_p*.yaml") for cell in committed(path).cells.values()]
    ours = [(cell.spec.p, cell.spec.q, cell.spec.noise_x, cell.spec.n, name) for cell in cells for name in cell.methods]
    assert sorted(ours) == sorted(published[["p", "q", "noise_x", "n", "method"]].itertuples(index=False, name=None))


def test_seeds_are_fixed_for_ever(plan):
    # Extending a journal with other seeds would silently give its methods different data.
    assert plan().seed("linear n=120 p=6 q=5", 0) == 2048877021


def test_a_method_is_its_base_with_changes(plan):
    settings = plan(methods=[{"name": "short", "base": "vae", "folds": {"validation": 0.3}}]).methods["short"].settings
    assert (settings.representation.method, settings.folds.scheme, settings.folds.validation) == (
        "vae",
        "rotation",
        0.3,
    )


def test_bare_names_and_shared_sizes(plan):
    assert list(plan(designs=[None, {"design": "sparse", "n": 90}], sizes=[50, 60]).cells) == [
        "null n=50 p=800 q=200",
        "null n=60 p=800 q=200",
        "sparse n=90 p=8 q=1000",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicatons": 3}, "Did you mean replications"),
        ({"methods": ["pca_rigde"]}, "Did you mean 'pca_ridge'"),
        ({"methods": ["vae", "vae"]}, "same name"),
        ({"methods": [{"name": "mine", "repeat": 2}]}, "method 'mine'.*Did you mean repeats"),
        ({"methods": [{"name": "mine", "seed": 2}]}, "can't set `seed`"),
        ({"designs": ["cubic", {"design": "cubic", "strength": 0}]}, "Give one of them a `name`"),
        ({"designs": [{"n": 100}]}, "which design"),
        ({"designs": [{"design": "cubic", "noise": 1}]}, "Did you mean noise_x"),
        ({"designs": [{"design": "cubic", "methods": ["vae"]}]}, "names the method 'vae'"),
    ],
)
def test_a_mistake_is_named(plan, changes, message):
    with pytest.raises(InputError, match=message):
        plan(**changes)
