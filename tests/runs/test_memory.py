import numpy as np
import pytest

from mediencoder import InputError, MediEncoder
from mediencoder.io import limits


@pytest.mark.parametrize(
    ("settings", "available", "cure"),
    [
        ({}, 10**7, "random sample"),
        ({"workers": 8, "repeats": 8}, 10**8, "workers: 1"),
        ({"spectral": {"enabled": False}}, 6 * 10**7, "principal scores"),
    ],
)
def test_a_fit_without_room_is_refused_with_its_need_and_a_cure(monkeypatch, settings, available, cure):
    rng = np.random.default_rng(0)
    data = {"mediators": rng.standard_normal((10_000, 400), np.float32), "outcome": rng.standard_normal(10_000)}
    monkeypatch.setattr(limits, "available_memory", lambda: available)
    with pytest.raises(InputError, match=rf"10,000 subjects and 400 mediators needs about 0\.\d GB.*{cure}"):
        MediEncoder(**settings).fit(treatment=rng.integers(2, size=10_000), covariates=rng.random((10_000, 2)), **data)
