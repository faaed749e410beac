import subprocess
import sys

import pytest

from mediencoder import InputError, MediEncoder, load_result, simulate

NO_NETWORKS = {"repeats": 1, "representation": {"method": "none"}, "nuisance": {"ensemble": 0}, "workers": 1}

# No `__main__` guard, an encoder that exists only in the script, and workers after the caller has used threads.
SCRIPT = """
import logging, os, random, signal, warnings
import numpy as np, threadpoolctl, torch

class Encoder(torch.nn.Linear):
    pass

def state():
    root = logging.getLogger()
    return dict(
        python=random.getstate(), numpy=repr(np.random.get_state()), torch=torch.get_rng_state().tolist(),
        threads=torch.get_num_threads(), filters=list(warnings.filters), logging=(root.level, list(root.handlers)),
        signals=[signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)], files=os.listdir(),
        blas=[pool for pool in threadpoolctl.threadpool_info() if "numpy" in pool["filepath"]],
    )

torch.set_num_threads(2)
torch.ones(500, 500).exp().sum()
before = state()
from mediencoder import MediEncoder, simulate
brief = {"training": {"epochs": 1, "steps_per_epoch": 2}}
data = simulate("linear", n=120, p=4, q=60).data
one, two = (
    MediEncoder(encoder=Encoder, workers=workers, repeats=2, representation=brief, nuisance=brief).fit(**data)
    for workers in (1, 2)
)
assert one.effects.equals(two.effects)
one.save("../saved")
changed = [name for name, value in state().items() if value != before[name]]
assert not changed, changed
"""


def test_a_plain_script_can_fit_and_is_left_as_it_was(tmp_path):
    folder = tmp_path / "work"
    folder.mkdir()
    (folder / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_simulated_sample_fits_near_its_truth_and_owns_its_folder(tmp_path):
    sample = simulate("sparse", n=400, q=20, seed=1)
    model = MediEncoder(output=tmp_path / "run", **NO_NETWORKS)
    result = model.fit(**sample.data)
    total = result.effects.loc["total"]
    assert abs(total.estimate - sample.truth["total"]) < 3 * total.std_error
    assert load_result(tmp_path / "run").effects.equals(result.effects)
    with pytest.raises(InputError, match="different run"):
        model.fit(**sample.data | {"outcome": -sample.data["outcome"]})


def test_an_unknown_argument_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean repeats"):
        MediEncoder(repeat=3)
