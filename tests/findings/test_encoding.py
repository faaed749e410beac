import json
import sys

import numpy as np
import pandas as pd
import pytest
from torch import nn

from mediencoder import InputError, MediEncoder, load_result
from mediencoder.config.recipes import merged
from mediencoder.findings.store import write_result


@pytest.fixture(scope="module")
def data():
    rng, ids = np.random.default_rng(0), [f"s{k}" for k in range(120)]
    mediators = rng.normal(size=(120, 3)) @ rng.normal(size=(3, 60)) + rng.normal(5, 1, (120, 60))
    return {
        "covariates": pd.DataFrame({"age": rng.normal(50, 9, 120), "site": rng.choice(list("abc"), 120)}, ids),
        "mediators": pd.DataFrame(mediators, ids).add_prefix("m").assign(flat=1.0),
        "treatment": np.arange(120) % 2,
        "outcome": rng.normal(size=120),
    }


@pytest.fixture(scope="module")
def fit(data, brief):
    return lambda **settings: MediEncoder(**merged(brief, settings)).fit(**data)


@pytest.mark.parametrize(
    ("recipe", "stage"),
    [
        ("default", {}),
        ("default", {"input": "columns"}),
        ("default", {"method": "none"}),
        ("paper", {}),
        ("paper", {"method": "vae"}),
        ("paper", {"method": "projection", "covariate_width": 2}),
    ],
)
def test_a_loaded_run_gives_its_own_subjects_their_stored_codes(fit, data, tmp_path, recipe, stage):
    write_result(fit(recipe=recipe, representation=stage), tmp_path)
    result = load_result(tmp_path)
    for fold, stored in enumerate(result.codes, 1):
        # A few subjects, in another order of rows and columns: nothing may be re-estimated from them.
        codes = result.encode(data["covariates"].iloc[:5], data["mediators"].iloc[4::-1, ::-1], fold=fold)
        pd.testing.assert_frame_equal(codes, stored.iloc[:5], atol=1e-4, check_names=False, check_index_type=False)


def test_what_cannot_be_encoded_is_refused_by_name(fit, data):
    result, mediators = fit(), data["mediators"]
    with pytest.raises(InputError, match="m7"):
        result.encode(mediators=mediators.drop(columns="m7"))
    with pytest.raises(InputError, match="fold must be from 1 to 4"):
        result.encode(mediators=mediators, fold=0)
    with pytest.raises(InputError, match="indexes"):
        result.encode(data["covariates"].iloc[:5], mediators.iloc[5:10])
    with pytest.raises(InputError, match="imavae"):
        fit(recipe="paper", representation={"method": "imavae"}).encode(mediators=mediators)


def test_the_class_that_a_folder_names_is_imported_only_on_request(fit, data, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_result(fit(encoder=nn.Linear), tmp_path)
    (tmp_path / "named_by_the_folder.py").write_text("from torch.nn import Linear")
    record = json.loads((tmp_path / "result.json").read_text())
    record["config"] |= {"encoder": {"class_path": "named_by_the_folder.Linear"}, "import_from": str(tmp_path)}
    (tmp_path / "result.json").write_text(json.dumps(record))
    result, mediators = load_result(tmp_path), data["mediators"]

    with pytest.raises(InputError, match=r"named_by_the_folder\.Linear.*trust=True"):
        result.encode(mediators=mediators)
    with pytest.raises(InputError, match="don't fit"):
        result.encode(mediators=mediators, encoder=lambda i, o: nn.Linear(i, o, bias=False))
    given = result.encode(mediators=mediators, encoder=nn.Linear)
    np.testing.assert_allclose(given, result.codes[0].filter(like="mediator"), atol=1e-4)
    assert "named_by_the_folder" not in sys.modules
    assert result.encode(mediators=mediators, trust=True).equals(given)
