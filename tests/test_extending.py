"""A user's own parts, plugged into whole fits. Studies with one are in study/test_command.py."""

import functools
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import CSVLogger
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from mediencoder import InputError, MediEncoder, load_result, simulate
from mediencoder.cli import main
from mediencoder.config.recipes import merged
from mediencoder.encoders import GatedResidual, GroupAttention, PathwayMasked

RECIPES = ["default", "paper"]
BESIDE = """
from torch import nn

class Decoder(nn.Linear):
    pass
"""
CONFIG = """
simulate: {design: linear, n: 120, p: 4, q: 60}
mediator_encoder: {class_path: mediencoder.encoders.PathwayMasked, init_args: {file: sets.gmt}}
decoder: {class_path: beside_the_config.Decoder, init_args: {bias: false}}
workers: 2
repeats: 2
representation: {mediator_width: 7, lambdas: [[0.4, 0.4, 0.2]], training: {epochs: 1, steps_per_epoch: 2}}
nuisance: {ensemble: 0}
"""


@pytest.fixture(scope="module")
def data():
    return simulate("linear", n=120, p=4, q=60).data


@pytest.fixture
def fit(data, brief):
    return lambda changes=None, **settings: MediEncoder(**merged(brief, settings)).fit(**data | (changes or {}))


def recording(calls, name):
    def build(in_features, out_features):
        calls.add((name, in_features, out_features))
        return nn.Linear(in_features, out_features)

    return build


def noisy(in_features, out_features):
    return nn.Sequential(nn.Linear(in_features, 8), nn.BatchNorm1d(8), nn.Dropout(0.5), nn.Linear(8, out_features))


def test_each_block_takes_its_own_encoder_and_decoder_before_the_shared_one(fit):
    calls = set()
    parts = {key: recording(calls, key) for key in ("encoder", "mediator_encoder", "decoder", "covariate_decoder")}
    fit(recipe="paper", representation={"covariate_width": 2, "mediator_width": 3}, **parts)
    assert calls == {("encoder", 4, 2), ("covariate_decoder", 2, 4), ("mediator_encoder", 60, 3), ("decoder", 3, 60)}


@pytest.mark.parametrize(("source", "width"), [("scores", 9), ("columns", 60)])
def test_an_encoder_reads_scores_or_columns_and_leaves_a_few_covariates_whole(fit, source, width):
    calls = set()
    stage = {"input": source, "mediator_width": 7}
    fit(encoder=recording(calls, "encoder"), spectral={"components": 9}, representation=stage)
    assert calls == {("encoder", width, 7)}


@pytest.mark.parametrize("recipe", RECIPES)
def test_batch_norm_and_dropout_are_seeded_in_workers_and_off_for_the_codes(fit, data, recipe):
    twins = {"mediators": np.vstack([data["mediators"][:-1], data["mediators"][:1]])}
    # Two splits make two units of work, so that the second worker has one.
    one, two = (fit(twins, recipe=recipe, encoder=noisy, decoder=noisy, workers=k, repeats=2) for k in (1, 2))
    assert one.effects.equals(two.effects)
    code = one.codes[0].filter(like="mediator").to_numpy()
    np.testing.assert_allclose(code[0], code[-1], atol=1e-5)
    np.testing.assert_allclose(one.encode(mediators=twins["mediators"][:1]), code[:1], atol=1e-4)


@pytest.mark.parametrize(("recipe", "width"), [("default", 60), ("default", 12), ("paper", 60)])
def test_shipped_encoders_fit_compressed_narrow_and_published_blocks(fit, data, tmp_path, recipe, width):
    (tmp_path / "sets.gmt").write_text("a\t\tm0\tm1\tm2\nb\t\tm2\tm5\n")
    mediators = pd.DataFrame(data["mediators"][:, :width]).add_prefix("m")
    masked = functools.partial(PathwayMasked, file=tmp_path / "sets.gmt", unlisted=0)
    parts = {"mediator_encoder": masked, "covariate_encoder": GroupAttention, "decoder": GatedResidual}
    result = fit({"mediators": mediators}, recipe=recipe, **parts)
    code = result.encode(data["covariates"], mediators)
    np.testing.assert_allclose(code, result.codes[0], atol=1e-4)
    assert result.encode(data["covariates"], mediators.assign(m3=9.0)).equals(code)
    assert not result.encode(data["covariates"], mediators.assign(m5=9.0)).equals(code)


def test_files_beside_the_config_are_found_from_elsewhere_and_an_edit_is_noticed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (folder := tmp_path / "project").mkdir()
    for name, text in {"beside_the_config.py": BESIDE, "sets.gmt": "a\t\tm1\tm2\n", "own.yaml": CONFIG}.items():
        (folder / name).write_text(text)
    assert main(["train", "project/own.yaml"]) == 0
    assert load_result("runs/own").encode(mediators=np.ones((3, 60)), trust=True).shape == (3, 7)
    (folder / "sets.gmt").write_text("a\t\tm1\tm3\n")
    assert main(["train", "project/own.yaml"]) == 2
    assert "'file sets.gmt' has changed" in capsys.readouterr().err


def test_a_faulty_encoder_is_refused_with_a_pointer_to_the_check(fit):
    with pytest.raises(InputError, match="check_encoder"):
        fit(encoder=lambda in_features, out_features: nn.Linear(in_features, 2))


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_custom_first_stage_gives_the_codes_and_never_sees_the_outcomes_it_scores(fit, data, recipe):
    seen = []

    class FirstTwo:
        def fit(self, covariates, treatment, mediators, outcome):
            seen.append(set(outcome))

        def transform(self, covariates, mediators):
            return covariates[:, :2], np.tanh(mediators[:, :3])

    result = fit(recipe=recipe, representation={"custom": FirstTwo})
    assert result.codes[0].shape == (120, 5)
    scored = [set(data["outcome"][result.scores["fold"] == fold]) for fold in (1, 2, 3, 4)]
    assert all(any(outcomes.isdisjoint(fold) for outcomes in seen) for fold in scored)
    assert all(any(outcomes.isdisjoint(fold) for fold in scored) for outcomes in seen)
    with pytest.raises(InputError, match=r"representation\.custom"):
        result.encode(mediators=data["mediators"])


def test_scikit_learn_nuisances_recover_a_known_effect(brief):
    rng = np.random.default_rng(0)
    confounder = rng.normal(size=600)
    treatment = (confounder + 2 * rng.normal(size=600) > 0).astype(int)
    mediator = 0.5 * treatment + confounder + rng.normal(size=600)
    outcome = 2 * mediator + treatment + confounder + rng.normal(size=600)
    fitted = []

    class Regressor(LinearRegression):
        def fit(self, inputs, target):
            fitted.append(len(target))
            return super().fit(inputs, target)

    learners = {"regressor": Regressor(), "classifier": make_pipeline(StandardScaler(), LogisticRegression())}
    model = MediEncoder(**merged(brief, {"nuisance": learners, "calibration": {"enabled": False}}))
    result = model.fit(covariates=confounder, treatment=treatment, mediators=mediator, outcome=outcome)
    effects = result.effects.loc[["indirect", "direct"]]
    assert fitted
    assert ((effects.estimate - 1).abs() < 3 * effects.std_error).all()
    assert (effects.std_error < 0.3).all()


def test_callbacks_and_a_logger_see_both_stages_and_change_nothing(fit, tmp_path):
    class Watcher(Callback):
        def __init__(self):
            self.losses = {}

        def on_train_end(self, trainer, module):
            self.losses[type(module).__name__] = float(trainer.callback_metrics["val_loss"])

    watcher = Watcher()
    watched = fit(trainer={"callbacks": [watcher], "logger": CSVLogger(tmp_path)})
    assert "CoupledAutoencoder" in watcher.losses
    assert len(watcher.losses) > 1
    assert "val_loss" in next(tmp_path.rglob("metrics.csv")).read_text()
    pd.testing.assert_frame_equal(watched.effects, fit().effects)


@pytest.mark.parametrize(("precision", "dtype"), [("64-true", torch.float64), ("bf16-mixed", torch.bfloat16)])
def test_precision_reaches_the_encoder(fit, data, precision, dtype):
    seen = set()

    class Encoder(nn.Linear):
        def forward(self, inputs):
            code = super().forward(inputs)
            seen.add(code.dtype)
            return code

    result = fit(encoder=Encoder, trainer={"precision": precision})
    assert dtype in seen
    assert np.isfinite(result.effects.estimate).all()
    np.testing.assert_allclose(result.encode(data["covariates"], data["mediators"]), result.codes[0], atol=1e-4)
