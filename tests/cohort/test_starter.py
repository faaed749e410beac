from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.starter import starter_config
from mediencoder.config.data import Data
from mediencoder.config.missing import Missing

LAB_FILES = Path(__file__).parents[1] / "fixtures" / "lab_files"
N = 60


def started(folder, table, mediators=None):
    """The `data` section that `init` writes, and the cohort that it gives."""
    data = yaml.safe_load(starter_config(folder / table, mediators and folder / mediators, folder))["data"]
    return data, load_cohort(Data.model_validate(data), Missing(), folder)


@pytest.fixture
def start(tmp_path):
    def start(copies=1, **columns):
        rng = np.random.default_rng(0)
        base = {"age": rng.integers(20, 80, N), "treated": np.arange(N) % 2, "y": rng.normal(size=N)}
        frame = pd.DataFrame({name: values for name, values in (base | columns).items() if values is not None})
        frame = frame.join(pd.DataFrame(rng.normal(size=(N, 4))).add_prefix("cg"))
        if copies > 1:
            frame = pd.concat([frame.assign(imputation=i + 1) for i in range(copies)])
        frame.to_csv(tmp_path / "t.csv", index=False)
        return started(tmp_path, "t.csv")

    return start


@pytest.mark.parametrize(
    ("case", "width", "transform"),
    [("maxquant", 30, "log"), ("metaphlan-levels", 32, "clr"), ("barcode-tails", 36, None)],
)
def test_a_lab_file_gets_a_config_that_loads(case, width, transform):
    given = yaml.safe_load((LAB_FILES / case / "config.yaml").read_text())["data"]
    data, cohort = started(LAB_FILES / case, "subjects.csv", given["mediators"]["file"])
    assert (data["treatment"], data["outcome"], data["mediators"]["transform"]) == ("exposed", "score", transform)
    assert cohort.mediators.shape == (24, width)


def test_a_continuous_exposure_stays_whole(start):
    data, cohort = start(treated=None, exposure=np.linspace(0, 9, N))
    assert (data["treatment"], data["mediators"]) == ("exposure", "cg[0-9]*")
    assert cohort.dose is not None


def test_a_time_goes_with_its_own_status_and_gets_a_horizon(start):
    status = np.resize(["1:DECEASED", "0:LIVING", "0:LIVING"], N)
    data, _ = start(y=None, DFS_STATUS=np.arange(N) // 30, OS_MONTHS=np.arange(N) + 1, OS_STATUS=status)
    assert data["outcome"] == {"column": "OS_STATUS", "event": ["1:DECEASED"], "time": "OS_MONTHS", "horizon": 40}


def test_rows_that_belong_together_get_their_key(start):
    assert start(subject=np.arange(N) // 2)[0]["matched"] == "subject"
    assert start(subject=np.arange(N) % 20)[0]["clusters"] == "subject"
    assert start(stratum=np.arange(N) // 4, psu=np.arange(N) // 2 % 2)[0]["clusters"] == ["stratum", "psu"]
    data, cohort = start(copies=3, subject=np.arange(N))
    assert (data["imputations"], data["id"], cohort.n) == ("imputation", "subject", N)


def test_the_control_level_is_known_by_its_word(start):
    assert start(treated=np.resize(["active", "placebo"], N))[1].levels == ("placebo", "active")


def test_the_id_that_joins_and_an_outcome_beside_the_table_are_found(tmp_path, subjects, matrix):
    table = subjects.rename(columns={"id": "tube"}).assign(patient_id=[f"P{i}x" for i in range(40)])
    table[["patient_id", "tube", "a", "age"]].to_csv(tmp_path / "t.csv", index=False)
    table[["tube", "y"]][5:].to_csv(tmp_path / "later.csv", index=False)
    matrix.T.add_suffix(".raw").to_csv(tmp_path / "m.csv")
    data, cohort = started(tmp_path, "t.csv", "m.csv")
    assert (data["id"], data["outcome"], cohort.n) == ("tube", {"file": "later.csv", "column": "y"}, 35)


def test_what_still_fails_is_quoted(tmp_path, subjects, matrix):
    subjects.to_csv(tmp_path / "t.csv", index=False)
    matrix.set_axis([f"other{i}" for i in range(40)]).to_csv(tmp_path / "m.csv")
    assert "# Still to settle: No id in t.csv" in starter_config(tmp_path / "t.csv", tmp_path / "m.csv", tmp_path)
