import numpy as np
import pytest
import torch
from torch import nn

from mediencoder import InputError
from mediencoder.testing import check_encoder

SHARED = nn.Linear(7, 7)


def doing(forward, setup=lambda self: None):
    class Encoder(nn.Module):
        def __init__(self, in_features, out_features):
            super().__init__()
            self.layer = nn.Linear(in_features, out_features)
            setup(self)

        def forward(self, x):
            return forward(self, x)

    return Encoder


def unseeded(self):
    self.layer.bias.data += np.random.default_rng().random()


FAULTS = {
    "pass the class itself": nn.Linear(3, 2),
    "raised TypeError": lambda width: nn.Linear(width, 7),
    "Return a torch.nn.Module": lambda i, o: np.tanh,
    "in_features=60": lambda i, o: nn.Linear(12, o),
    r"must give \(16, 7\)": lambda i, o: nn.Linear(i, 3),
    "returned a tuple": doing(lambda self, x: (self.layer(x), x)),
    "dtype": doing(lambda self, x: self.layer(x).double()),
    "not finite": doing(lambda self, x: self.layer(x.log())),
    "no trainable parameters": lambda i, o: nn.Linear(i, o).requires_grad_(False),
    "share parameters": lambda i, o: nn.Sequential(nn.Linear(i, o), SHARED),
    "same seed": doing(lambda self, x: self.layer(x), unseeded),
    "in place": lambda i, o: nn.Sequential(nn.ReLU(inplace=True), nn.Linear(i, o)),
    "No gradient": doing(lambda self, x: self.layer(x).detach()),
    "random in evaluation": doing(lambda self, x: nn.functional.dropout(self.layer(x))),
    "same code": doing(lambda self, x: self.layer(0 * x)),
    "other rows": lambda i, o: nn.Sequential(nn.Linear(i, o), nn.BatchNorm1d(o, track_running_stats=False)),
    "one row": doing(lambda self, x: self.layer(x).squeeze()),
    "state_dict": doing(
        lambda self, x: self.more[0](self.layer(x)), lambda self: setattr(self, "more", [nn.Linear(7, 7)])
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        check_encoder(FAULTS[message])


@pytest.mark.parametrize(
    "encoder",
    [
        nn.Linear,
        {"class_path": "torch.nn.Linear", "init_args": {"bias": False}},
        lambda i, o: nn.LazyLinear(o),
        lambda i, o: nn.Sequential(nn.Linear(i, 9), nn.BatchNorm1d(9), nn.Dropout(0.5), nn.Linear(9, o)),
        lambda i, o, columns: nn.Linear(len(columns), o),
        doing(lambda self, x: self.layer(x), lambda self: nn.init.zeros_(self.layer.weight)),
    ],
)
def test_sound_encoders_pass_and_leave_the_random_state_alone(encoder):
    before = torch.get_rng_state()
    check_encoder(encoder)
    assert torch.equal(before, torch.get_rng_state())
