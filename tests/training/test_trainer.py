import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint, TQDMProgressBar

from mediencoder.config.training import Trainer, Training
from mediencoder.errors import InputError
from mediencoder.modules import CoupledAutoencoder, OutcomeNetwork
from mediencoder.training import trainer
from mediencoder.training.fold_data import FoldData, Member
from mediencoder.training.isolation import seeded
from mediencoder.training.trainer import default_workers, device_kind, train

MEMBERS = [Member(f"m{k}", np.arange(k, 70 + 2 * k), np.arange(80, 100 + k), (k,)) for k in range(3)]
STOPPING = Training(optimizer="adam", schedule="halving", steps_per_epoch=None, batch_size=32, epochs=25, patience=2)
WEIGHTS = np.linspace(0.5, 1.5, 120)
INPUTS = np.random.default_rng(0).standard_normal((3, 120, 4)).astype(np.float32)
TARGETS = np.stack([INPUTS[0, :, 0] ** 2, INPUTS[0, :, 1], INPUTS[2, :, 1]])


class Watch(Callback):
    def __init__(self):
        self.seen = []

    def on_train_epoch_end(self, trainer, module):
        self.seen.append(float(trainer.callback_metrics["val_loss"]))


def regressions(chosen, *callbacks):
    """Each chosen member's predictions."""
    inputs, targets, members = INPUTS[chosen], TARGETS[chosen], [MEMBERS[k] for k in chosen]
    table = {"covariates": inputs, "mediators": inputs[..., :0], "treatment": targets, "outcome": targets}
    data = FoldData(table, WEIGHTS, members, STOPPING, apart=True)
    seeds = [member.seed for member in members]
    module = train(lambda: OutcomeNetwork(4, training=STOPPING, seeds=seeds), data, Trainer(callbacks=callbacks))
    return module(torch.from_numpy(inputs)).detach().numpy()


def validation_error(k, fitted):
    rows = MEMBERS[k].validate
    return np.average((fitted[rows] - TARGETS[k, rows]) ** 2, weights=WEIGHTS[rows])


def test_a_stacked_nuisance_network_equals_the_same_network_alone_and_keeps_its_best_epoch():
    together, epochs = regressions([0, 1, 2]), set()
    for k in range(3):
        alone = regressions([k], watch := Watch())[0]
        np.testing.assert_allclose(together[k], alone, atol=1e-4)
        assert validation_error(k, alone) == pytest.approx(min(watch.seen), rel=0.011)
        epochs.add(len(watch.seen))
    assert len(epochs) > 1, "members should stop apart"


def test_the_fast_stack_agrees_with_each_autoencoder_alone_in_lightning_s_own_loop():
    lambdas, plan = [(0.48, 0.48, 0.04), (0.1, 0.1, 0.8), (0.5, 0.5, 0.0)], Training(epochs=2, steps_per_epoch=10)
    table = {"covariates": INPUTS[0], "mediators": INPUTS[1], "treatment": TARGETS[1] > 0, "outcome": TARGETS[0]}

    def codes(chosen, *callbacks):
        data, seeds = FoldData(table, WEIGHTS, MEMBERS[chosen], plan), [member.seed for member in MEMBERS[chosen]]
        module = train(
            lambda: CoupledAutoencoder(4, 4, 2, 3, lambdas[chosen], training=plan, seeds=seeds),
            data,
            Trainer(callbacks=callbacks),
        )
        assert data.whole_epochs == (not callbacks)
        return module.predict_step(next(data.everyone()))[1].detach()

    torch.testing.assert_close(codes(slice(0, 3))[1], codes(slice(1, 2), Watch()), atol=1e-4, rtol=1e-4)


def test_the_logged_loss_counts_members_that_have_stopped_and_watching_changes_no_number():
    watched = regressions([0, 1, 2], watch := Watch())
    np.testing.assert_array_equal(watched, regressions([0, 1, 2]))
    assert watch.seen[-1] == pytest.approx(np.mean([validation_error(k, watched[k]) for k in range(3)]), rel=0.05)


def test_lightning_s_callbacks_and_their_subclasses_work_and_start_afresh(tmp_path):
    class Keep(ModelCheckpoint):
        pass

    stop, epochs = EarlyStopping("val_loss", min_delta=100, patience=2), []
    for _ in range(2):
        regressions([2], watch := Watch(), stop, Keep(tmp_path), TQDMProgressBar(), LearningRateMonitor())
        epochs.append(len(watch.seen))
    assert epochs == [3, 3]
    assert len(list(tmp_path.glob("*.ckpt"))) == 2


def test_an_epoch_holds_each_training_row_once():
    table = dict.fromkeys(("covariates", "treatment", "mediators", "outcome"), np.arange(120))
    batches = list(FoldData(table, np.ones(120), MEMBERS, STOPPING).epoch())
    for k, member in enumerate(MEMBERS):
        assert sorted(row for b in batches for row in b.outcome[k][b.share[k] > 0].tolist()) == member.train.tolist()


@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_a_gpu_s_generator_is_seeded_and_put_back_and_it_gets_one_worker(monkeypatch, device):
    own = torch.Generator().manual_seed(5)
    gpu = SimpleNamespace(manual_seed=own.manual_seed, get_rng_state=own.get_state, set_rng_state=own.set_state)
    draws = []
    with monkeypatch.context() as patch:
        patch.setattr(torch, device, gpu)
        for _ in range(2):
            torch.rand(1, generator=own)
            before = own.get_state()
            with seeded(np.random.default_rng(0), device):
                draws.append(torch.rand(1, generator=own))
            assert torch.equal(own.get_state(), before)
    assert draws[0] == draws[1]
    monkeypatch.setattr(getattr(trainer, f"{device.upper()}Accelerator"), "is_available", lambda: True)
    assert [default_workers(Trainer(accelerator=kind)) for kind in ("cpu", "auto", device)] == [None, 1, 1]


def test_ctrl_c_reaches_the_caller_and_keeps_working():
    class Interrupt(Callback):
        def on_train_epoch_end(self, trainer, module):
            os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            regressions([0], Interrupt())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a GPU")
def test_a_missing_gpu_is_refused():
    with pytest.raises(InputError, match="finds no such device"):
        device_kind(Trainer(accelerator="cuda"))
