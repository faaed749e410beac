"""Small linear studies with any features of an analysis, as the arguments of `MediEncoder.fit`.

Two mediators carry 0.6 · 0.5 each, the second through the first too. The direct effect is 0.5.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from mediencoder import MediEncoder
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.recipes import merged

MAIN = ["indirect", "direct", "total"]
SHARES = {"first": 0.6 * 0.5 + 0.6 * 0.5 * 0.5, "second": 0.6 * 0.5}
TRUTH = np.array([sum(SHARES.values()), 0.5, sum(SHARES.values()) + 0.5])
HORIZON = 1.0
NO_NETWORKS = {"workers": 1, "representation": {"method": "none"}, "nuisance": {"ensemble": 0, "trees": False}}


def study(*features, n=160, width=2, seed=0):
    """`features` are keys of `combinations.FEATURES`, or `binary`. Each of the two layers has `width` columns."""
    rng, who = np.random.default_rng(seed), np.arange(n)
    x, level = rng.normal(size=(n, 2)), rng.normal(size=n)[who // 4] * ("matched" in features)
    pull = 0.5 * x[:, 0] + level
    a = 1 * (rng.random(n) < expit(pull))
    a = pull + rng.normal(size=n) if "dose" in features else a + a * (who % 2) * ("arms" in features)
    first = 0.6 * a + 0.3 * x[:, 1] + level + rng.normal(size=n)
    second = 0.6 * a + 0.5 * first + rng.normal(size=n)
    y = 0.5 * (a + first + second) + 0.5 * x.sum(1) + level + rng.normal(size=n)
    layers = {}
    for name, values in {"first": first, "second": second}.items():
        others = rng.normal(size=(n, 2)) @ rng.normal(size=(2, width - 1)) + rng.normal(size=(n, width - 1))
        layers[name] = pd.DataFrame(np.column_stack([values, others])).add_prefix(name)
    data = {"covariates": pd.DataFrame(x, columns=["x1", "x2"]), "treatment": pd.Series(a), "outcome": pd.Series(y)}
    if {"binary", "prevalence"} & set(features):
        data["outcome"] = pd.Series(1.0 * (y > np.median(y)))
    if "survival" in features:
        event, lost = rng.exponential(np.exp(0.5 - 0.3 * y)), rng.exponential(3 * np.exp(-0.3 * first))
        data |= {"time": pd.Series(np.minimum(event, lost)), "outcome": pd.Series(1.0 * (event <= lost))}
        data |= {"horizon": HORIZON}
    extras = {
        "matched": pd.Series(who // 4),
        "clusters": pd.Series(who // 4),
        "weights": pd.Series(rng.uniform(0.5, 2, n)),
        "prevalence": 0.2,
        "reference": 0,
        "subgroups": pd.Series(who % 8 // 2 % 2, name="group"),
        "exact": pd.DataFrame({"age": rng.normal(size=n)}),
    }
    data |= {name: value for name, value in extras.items() if name.replace("reference", "arms") in features}
    if "own_imputations" in features:
        data["covariates"]["x2"] = data["covariates"].x2.mask(rng.random(n) < 0.15)
        layers["second"]["second0"] = layers["second"].second0.mask(rng.random(n) < 0.15)
    if "weighted_outcomes" in features:
        data["outcome"] = data["outcome"].mask(rng.random(n) < expit(0.5 * first - 2))
    if "stacked_imputations" in features:
        data = {name: value if np.isscalar(value) else pd.concat([value] * 2) for name, value in data.items()}
        layers = {name: pd.concat([values] * 2) for name, values in layers.items()}
        layers["first"]["first0"] += np.tile(who % 5 == 0, 2) * rng.normal(0, 0.5, 2 * n)
        data["imputations"] = np.repeat([1, 2], n)
    return data | ({"layers": layers} if "layers" in features else {"mediators": pd.concat(layers.values(), axis=1)})


def settings_for(*features):
    missing = {"own_imputations": {"imputations": 2}, "weighted_outcomes": {"outcome": "weight"}}
    return {"missing": {key: value for name in features for key, value in missing.get(name, {}).items()}}


def fit(data, **settings):
    """The result, without any network unless `settings` ask for one."""
    return MediEncoder(**merged(NO_NETWORKS, settings)).fit(**data)


def cohort_of(treatment, outcome, covariates=None, mediators=None, **parts):
    n = len(treatment)
    blocks = (Block.of(np.zeros((n, 0)) if each is None else each.reshape(n, -1)) for each in (covariates, mediators))
    return Cohort(np.arange(n), treatment, outcome, *blocks, **parts)


def codes(result):
    return [warning.code for warning in result.warnings]


def misses(table, truth):
    """How many standard errors each row's estimate is from the truth."""
    return np.abs((table["estimate"] - truth) / table["std_error"]).to_numpy()
