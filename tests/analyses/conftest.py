import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A working directory with a table and 60 mediators, and the `data` section that reads them."""
    rng, n = np.random.default_rng(0), 150
    table = pd.DataFrame(
        {"id": [f"s{k}" for k in range(n)], "age": rng.uniform(10, 70, n), "sex": ["F", "M"] * (n // 2)}
    )
    table = table.assign(smokes=rng.integers(2, size=n), drinks=rng.integers(2, size=n), lead=rng.lognormal(size=n))
    factors = rng.normal(size=(n, 2)) + np.outer(table["smokes"], [1.5, 0])
    table = table.assign(bmi=factors[:, 0] + rng.normal(size=n), sbp=rng.normal(size=n))
    table.to_csv(tmp_path / "table.csv", index=False)
    mediators = pd.DataFrame(factors @ rng.normal(size=(2, 60)) + rng.normal(size=(n, 60)), table["id"]).add_prefix("m")
    mediators.assign(constant=1).to_csv(tmp_path / "mediators.csv")
    mediators.mask(rng.random((n, 60)) < 0.02).to_csv(tmp_path / "gaps.csv")
    monkeypatch.chdir(tmp_path)
    roles = {"treatment": "smokes", "outcome": "bmi", "covariates": ["age"], "mediators": {"file": "mediators.csv"}}
    return {"table": "table.csv", "id": "id", **roles}
