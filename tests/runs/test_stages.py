"""Stage 1 and stage 2 in separate runs, and what stage 1 leaves in the run folder."""

import json
import shutil

import numpy as np
import optuna
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mediencoder import InputError, MediEncoder, load_result, simulate
from mediencoder.config.recipes import merged
from mediencoder.modules import CoupledAutoencoder, FoldDataModule
from mediencoder.representation import first_stage

DATA = simulate("linear", n=120, p=4, q=60).data
QUICK = {"workers": 1, "repeats": {"least": 2, "most": 3, "tolerance": 1e-3}, "nuisance": {"ensemble": 0}}
STAGE_1 = {"representation": {"mediator_width": 3, "training": {"epochs": 1, "steps_per_epoch": 2}}}


def fit(changes=None, **settings):
    return MediEncoder(**merged(QUICK, settings)).fit(**DATA | (changes or {}))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert len(fit(until="codes", output=folder, **STAGE_1).trials) == 3
    return folder


def test_two_runs_give_the_result_of_one_and_the_second_trains_no_encoder(first, monkeypatch):
    assert not (first / "effects.csv").exists()
    with pytest.raises(InputError, match="codes alone"):
        load_result(first)
    whole = fit(**STAGE_1)
    monkeypatch.delattr(first_stage, "learn_codes")
    second = fit(codes=first)
    pd.testing.assert_frame_equal(second.effects, whole.effects, check_exact=True)
    pd.testing.assert_frame_equal(second.trials, whole.trials)
    assert second.warnings == whole.warnings
    np.testing.assert_allclose(second.encode(DATA["covariates"], DATA["mediators"]), whole.codes[0], atol=1e-4)
    other = fit({"outcome": DATA["outcome"][::-1]}, codes=first, repeats=1)
    assert any(notice.code == "codes_reused" and "λ was chosen" in notice.message for notice in other.warnings)


def test_two_runs_give_the_result_of_one_with_layers_and_imputations(tmp_path):
    rng = np.random.default_rng(0)
    gappy = np.where(rng.random(DATA["mediators"].shape) < 0.05, np.nan, DATA["mediators"])
    layers = {"mediators": None, "layers": {"first": gappy, "second": gappy[:, ::-1] + rng.normal(size=gappy.shape)}}
    settings = STAGE_1 | {"repeats": 1, "missing": {"imputations": 2}}
    fit(layers, until="codes", output=tmp_path, **settings)
    second, whole = fit(layers, codes=tmp_path, **settings), fit(layers, **settings)
    pd.testing.assert_frame_equal(second.effects, whole.effects, check_exact=True)
    pd.testing.assert_frame_equal(second.layers, whole.layers, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({name: values[1:] for name, values in DATA.items()}, {}, "other subjects"),
        ({"mediators": DATA["mediators"][:, 1:]}, {}, "other columns of the mediators"),
        ({"mediators": DATA["mediators"][::-1]}, {}, "other values in the columns of the mediators"),
        ({"treatment": DATA["treatment"][::-1]}, {}, "another treatment"),
        ({}, {"seed": 1}, "other folds: seed"),
        ({}, {"folds": {"count": 5}}, "other folds"),
        ({}, {"repeats": 4}, "fewer splits"),
        ({}, {"representation": {"mediator_width": 2}}, "mediator_width was 3"),
    ],
)
def test_codes_made_from_something_else_are_refused_by_name(first, changes, settings, message):
    with pytest.raises(InputError, match=message):
        fit(changes, codes=first, **settings)


def test_the_checkpoint_gives_the_exported_codes_and_the_projector_has_them(first):
    model = CoupledAutoencoder.load_from_checkpoint(first / "checkpoints/fold_1.ckpt")
    batch = next(iter(FoldDataModule(**DATA, **STAGE_1).predict_dataloader()))
    code = model(batch.covariates, batch.mediators)[1].detach()
    np.testing.assert_allclose(code, pd.read_csv(first / "codes/fold_1.csv").filter(like="mediator"), atol=1e-4)
    np.testing.assert_allclose(code, np.loadtxt(first / "tensorboard/mediator_code.tsv"), atol=1e-3)
    assert (pd.read_csv(first / "tensorboard/subjects.tsv", sep="\t")["treatment"] == DATA["treatment"]).all()


def test_work_from_other_code_is_not_resumed(first, tmp_path):
    record = json.loads((first / "codes.json").read_text())
    (tmp_path / "units").mkdir()
    (tmp_path / "units/run.json").write_text(json.dumps(record | {"version": record["version"].split("+")[0] + "+0"}))
    with pytest.raises(InputError, match="started by other code"):
        fit(output=tmp_path, **STAGE_1)


def test_a_subclass_is_searched_pruned_drawn_as_it_trains_and_resumed_from_the_storage(tmp_path):
    drawn = []

    class Small(CoupledAutoencoder):
        def losses(self, batch):
            return super().losses(batch) | {"size": self(batch.covariates, batch.mediators)[1].square().mean()}

        def on_train_epoch_start(self):
            drawn.append(sum(path.stat().st_size for path in tmp_path.rglob("events.*")))

    class Odd(optuna.pruners.BasePruner):
        def prune(self, study, trial):
            return trial.number % 2 == 1

    storage = f"sqlite:///{tmp_path}/search.db"
    stage = {"module": Small, "training": {"epochs": 3, "steps_per_epoch": 3}}
    settings = {"representation": stage, "search": {"trials": 3, "pruner": Odd(), "storage": storage}}
    result = fit(output=tmp_path / "run", until="codes", repeats=1, **settings)
    assert result.trials["state"].tolist() == ["complete", "pruned", "complete"]
    assert len(drawn) == 6 + 1 + 6, "a subclass gets twice the epochs"
    assert (np.diff(drawn) > 0).all()
    events = EventAccumulator(str(tmp_path / "run/tensorboard/trial_00")).Reload()
    sizes = [point.value for point in events.Scalars("val/size")]
    assert len(sizes) == 18
    assert sizes[-1] < 0.9 * sizes[0]
    study = optuna.load_study(study_name=None, storage=storage)
    assert [trial.value for trial in study.trials] == pytest.approx(result.trials["criterion"].tolist())

    again = fit(until="codes", repeats=1, **settings)
    assert len(drawn) == 13 + 6, "only the best trial is trained again"
    pd.testing.assert_frame_equal(again.codes[0], result.codes[0])


def test_a_subclass_whose_codes_are_not_its_encoders_cannot_encode_and_a_void_code_is_noticed():
    class Void(CoupledAutoencoder):
        def forward(self, covariates, mediators):
            first, second = super().forward(covariates, mediators)
            return first, second * torch.zeros(())

    result = fit(repeats=1, representation=STAGE_1["representation"] | {"module": Void})
    assert "poor_code" in [notice.code for notice in result.warnings]
    with pytest.raises(InputError, match="forward of its own"):
        result.encode(mediators=DATA["mediators"])


def test_a_run_that_stopped_is_finished_in_place_and_then_serves_a_release_with_more_keys(first, tmp_path, monkeypatch):
    folder = shutil.copytree(first, tmp_path / "run")
    monkeypatch.delattr(first_stage, "learn_codes")
    effects = fit(output=folder, **STAGE_1).effects
    record = json.loads((folder / "result.json").read_text())
    del record["config"]["representation"]["training"]["beta2"]
    (folder / "result.json").write_text(json.dumps(record))
    pd.testing.assert_frame_equal(fit(output=folder, **STAGE_1).effects, effects)
