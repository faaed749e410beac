import os
import signal

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback

from mediencoder.config.estimator import Nuisance
from mediencoder.config.loading import settings_from
from mediencoder.config.simulate import Simulate
from mediencoder.config.training import Trainer, Training
from mediencoder.errors import InputError
from mediencoder.nuisance.networks import MeanNetwork
from mediencoder.representation.coupled import CoupledAutoencoder
from mediencoder.representation.inputs import prepare
from mediencoder.simulation.designs import simulate
from mediencoder.training.data import FoldData, Member
from mediencoder.training.trainer import check_device, train

MEMBERS = [Member(f"m{k}", np.arange(k, 70 + 2 * k), np.arange(80, 100 + k), (k,)) for k in range(3)]
STOPPING = Training(optimizer="adam", schedule="halving", steps_per_epoch=None, batch_size=32, epochs=25, patience=2)


def regressions(chosen, options=None):
    rng = np.random.default_rng(0)
    inputs = [rng.standard_normal((120, width)) for width in (2, 5, 3)]
    targets = [inputs[0][:, 0] ** 2, rng.standard_normal(120), inputs[2][:, 1]]
    members, inputs, targets = ([values[k] for k in chosen] for values in (MEMBERS, inputs, targets))
    settings = Nuisance(linear=False, training=STOPPING)

    def build():
        return MeanNetwork(members, inputs, targets, [np.zeros((120, 1))] * len(chosen), settings)

    module = train(build, members[0], np.linspace(0.5, 1.5, 120), options or Trainer())
    return module(module.table)[0].detach(), module.curves


def test_a_stacked_nuisance_network_equals_the_same_network_alone():
    together, curves = regressions([0, 1, 2])
    assert len({len(each["validation/squared_error"]) for each in curves}) > 1, "members should stop apart"
    for k in range(3):
        alone, own = regressions([k])
        torch.testing.assert_close(together[k], alone[0], atol=1e-4, rtol=1e-4)
        assert own[0]["validation/squared_error"] == pytest.approx(curves[k]["validation/squared_error"], rel=1e-3)


def test_a_stacked_autoencoder_equals_the_same_network_alone():
    inputs = prepare(simulate(Simulate(n=120, p=60, q=60), 0).cohort, settings_from({}))
    lambdas = [(0.48, 0.48, 0.04), (0.1, 0.1, 0.8), (0.5, 0.5, 0.0)]

    def codes(chosen):
        members, weights = MEMBERS[chosen], lambdas[chosen]
        module = train(lambda: CoupledAutoencoder(inputs, members, weights), members[0], np.ones(120), Trainer())
        return module.mediators.codes(len(members))

    assert codes(slice(0, 3))[1] == pytest.approx(codes(slice(1, 2))[0], abs=1e-3)


def test_the_best_epoch_is_kept():
    fitted, curves = regressions([1])
    rng = np.random.default_rng(0)
    rng.standard_normal(120 * 10)
    rows, target = MEMBERS[1].validate, rng.standard_normal(120)
    error = np.average((fitted[0, rows, 0].numpy() - target[rows]) ** 2, weights=np.linspace(0.5, 1.5, 120)[rows])
    assert error == pytest.approx(curves[0]["validation/squared_error"][-3], rel=1e-4)


def test_a_callback_sees_the_losses_and_changes_no_number():
    seen = []

    class Watch(Callback):
        def on_train_epoch_end(self, trainer, module):
            seen.append(float(trainer.callback_metrics["val_loss"]))

    watched, curves = regressions([0], Trainer(callbacks=(Watch(),)))
    torch.testing.assert_close(watched, regressions([0])[0])
    assert seen == pytest.approx(curves[0]["validation/squared_error"])


def test_an_epoch_holds_each_training_row_once():
    batches = FoldData(MEMBERS, np.ones(120), STOPPING).epoch()
    for k, member in enumerate(MEMBERS):
        assert sorted(row for b in batches for row in b.rows[k][b.share[k] > 0].tolist()) == member.train.tolist()


def test_ctrl_c_reaches_the_caller_and_keeps_working():
    class Interrupt(Callback):
        def on_train_epoch_end(self, trainer, module):
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            regressions([0], Trainer(callbacks=(Interrupt(),)))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_is_refused():
    with pytest.raises(InputError, match="finds no such device"):
        check_device(Trainer(accelerator="cuda"))
