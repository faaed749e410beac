"""The public modules, used as a Lightning user would use them."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader, TensorDataset

from mediencoder import InputError, simulate
from mediencoder.encoders import GatedResidual
from mediencoder.modules import Batch, CoupledAutoencoder, FoldDataModule, OutcomeNetwork, PropensityNetwork

SAMPLE = simulate("linear", n=200, p=60, q=70).data


class Sparse(CoupledAutoencoder):
    def __init__(self, *args, strength=0.05, **kwargs):
        super().__init__(*args, **kwargs)
        self.strength = strength

    def losses(self, batch):
        code = self(batch.covariates, batch.mediators)[1]
        return super().losses(batch) | {"sparsity": self.strength * code.abs().mean()}


def trainer(epochs, **options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(max_epochs=epochs, enable_checkpointing="callbacks" in options, **quiet, **options)


@pytest.fixture
def data():
    torch.manual_seed(0)
    return FoldDataModule(**SAMPLE, fold=1, seed=0)


def test_the_losses_are_those_of_the_formula():
    model = CoupledAutoencoder(3, 5, 2, 2, (0.2, 0.3, 0.5), normalise=False)
    x, a, m = torch.randn(9, 3), torch.arange(9.0) % 2, torch.randn(9, 5)
    u, v = model(x, m)
    gaps = model.covariates.decoder(u) - x, model.mediators.decoder(v) - m, v - model.cross(torch.column_stack([a, u]))
    expected = [weight * gap.square().sum() / 9 for weight, gap in zip((0.2, 0.3, 0.5), gaps, strict=True)]
    torch.testing.assert_close(list(model.losses(Batch(x, a, m, a)).values()), expected)


def test_a_subclass_trains_is_logged_and_loads_from_its_checkpoint_alone(data, tmp_path):
    model = Sparse(
        *data.features, 5, np.int64(4), np.array([0.45, 0.45, 0.1]), strength=0.2, mediator_encoder=GatedResidual
    )
    fitting = trainer(3, callbacks=[ModelCheckpoint(tmp_path)])
    fitting.fit(model, datamodule=data)
    logged = fitting.callback_metrics
    for stage in ("train", "val"):
        terms = [value for name, value in logged.items() if name.startswith(f"{stage}/")]
        assert len(terms) == 4
        assert float(logged[f"{stage}_loss"]) == pytest.approx(float(sum(terms)), rel=1e-4)
    loaded = Sparse.load_from_checkpoint(path := fitting.checkpoint_callback.best_model_path)
    assert loaded.strength == 0.2
    ((covariate_code, mediator_code),) = fitting.predict(loaded, datamodule=data)
    assert (covariate_code.shape, mediator_code.shape) == ((200, 5), (200, 4))
    torch.testing.assert_close(mediator_code, fitting.predict(model, datamodule=data)[0][1])
    (longer := trainer(6)).fit(loaded, datamodule=data, ckpt_path=path)
    assert longer.current_epoch == 6


@pytest.mark.parametrize("limits", [{"epochs": 2}, {"epochs": 30}, {"epochs": -1, "max_steps": 9}])
def test_the_cycle_spans_whatever_the_trainer_runs(data, limits):
    (fitting := trainer(**limits, limit_val_batches=0)).fit(CoupledAutoencoder(*data.features), datamodule=data)
    assert fitting.lr_scheduler_configs[0].scheduler.total_steps == fitting.global_step


@pytest.mark.parametrize("keyed", [False, True])
def test_an_ordinary_loader_trains_each_module(keyed):
    columns = {name: torch.as_tensor(np.asarray(SAMPLE[name])) for name in Batch._fields[:4]}
    rows = TensorDataset(*columns.values())
    loader = DataLoader([dict(zip(columns, row, strict=True)) for row in rows] if keyed else rows, 50)
    for model in (CoupledAutoencoder(60, 70), OutcomeNetwork(60, 70), PropensityNetwork(60)):
        fitting = trainer(3)
        before = fitting.validate(model, loader, verbose=False)[0]["val_loss"]
        fitting.fit(model, loader, loader)
        assert fitting.callback_metrics["val_loss"] < before


def test_the_nuisance_modules_learn_from_codes_and_never_from_the_rows_that_are_scored():
    a = np.asarray(SAMPLE["treatment"])
    code = np.random.default_rng(0).normal(size=(200, 1)) + 3 * a[:, None]
    y = np.where(a == 1, 100 + 10 * code[:, 0], 0)
    data = FoldDataModule(**SAMPLE | {"outcome": y}, fold=2, recipe="paper", batch_size=16)
    with pytest.raises(InputError, match="use_codes"):
        trainer(1).fit(OutcomeNetwork(1, 1), datamodule=data)
    assert data.use_codes(CoupledAutoencoder(*data.features, 3, 2)).features == (3, 2)
    data.use_codes(np.arange(200)[:, None] / 200, code)
    seen = torch.cat([b.covariates for loader in (data.train_dataloader(), data.val_dataloader()) for b in loader])
    assert set((200 * seen[:, 0]).round().int().tolist()) <= set(data.rows.fit)

    fitted = []
    for model in (OutcomeNetwork(*data.features, arm=1, centre=130, scale=10), PropensityNetwork(*data.features)):
        (fitting := trainer(40, limit_val_batches=0)).fit(model, datamodule=data)
        fitted.append(fitting.predict(model, datamodule=data)[0].numpy())
    assert np.median(abs(fitted[0] - y)[a == 1]) < 3
    assert (fitted[1].argmax(1) == a).mean() > 0.8


def test_a_term_that_is_no_scalar_is_named(data):
    class Careless(CoupledAutoencoder):
        def losses(self, batch):
            return {"size": self(batch.covariates, batch.mediators)[1].abs()}

    with pytest.raises(InputError, match="'size' has shape"):
        trainer(1).fit(Careless(*data.features), datamodule=data)
