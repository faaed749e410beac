"""The recipes, and the methods that a study compares, as config values."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from mediencoder.config.estimator import Calibration
from mediencoder.config.settings import Settings
from mediencoder.config.training import Training


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, section by section."""
    result = dict(base)
    for key, value in changes.items():
        both_sections = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_sections else value
    return result


_PUBLISHED_TRAINING = {
    "optimizer": "adam",
    "learning_rate": 1e-3,
    "weight_decay": 1e-3,
    "beta2": 0.999,
    "schedule": "halving",
    "halve_every": 30,
    "epochs": 300,
    "steps_per_epoch": None,
    "batch_size": 64,
    "patience": 20,
    "min_gain": 0.0,
}

UNPENALISED = {
    "hidden": [32],
    "training": Training(weight_decay=0.1, schedule="constant", epochs=30, steps_per_epoch=10, patience=2).model_dump(),
}
"""The networks of `one_step` have no group lasso, so they are smaller and stop early."""

RECIPES: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "estimator": "one_step",
        "folds": {"scheme": "rotation"},
        "repeats": {"least": 1, "most": 1},
        "spectral": {"enabled": False},
        "representation": {
            "input": "columns",
            "covariate_width": 7,
            "mediator_width": 7,
            "decoding": "perceptron",
            "hidden": [300, 200],
            "activation": "relu",
            "skip": False,
            "cross_hidden": [50],
            "lambdas": [[i / 10, j / 10, (10 - i - j) / 10] for i in range(1, 9) for j in range(1, 10 - i)],
            "normalise": False,
            "training": _PUBLISHED_TRAINING,
        },
        "columns": {"enabled": False, "diffuse": False},
        "nuisance": {
            "linear": False,
            "curves": False,
            "products": False,
            "hidden": [64, 64],
            "activation": "relu",
            "ensemble": 1,
            "training": _PUBLISHED_TRAINING,
        },
        "calibration": {"enabled": False},
    },
}

METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "mediencoder": {"recipe": "paper"},
    "no_alignment": {
        "recipe": "paper",
        "representation": {"lambdas": [[i / 10, (10 - i) / 10, 0] for i in range(1, 10)]},
    },
    **{
        name: {"recipe": "paper", "representation": {"method": name}}
        for name in ("projection", "autoencoder", "vae", "imavae")
    },
    "pca_ridge": {
        "repeats": 1,
        "spectral": {"components": 15},
        "representation": {"method": "none"},
        "columns": {"enabled": False, "diffuse": False},
        "nuisance": {"curves": False, "products": False, "ensemble": 0, "trees": False},
        "calibration": {"enabled": False},
        "measurement_error": "ignore",
    },
}


def with_recipe(values: Mapping[str, Any]) -> dict[str, Any]:
    """Every key's value: the defaults, then the named recipe, then `values`. Nothing is validated yet."""
    recipe = RECIPES.get(str(values.get("recipe", "default")), {})
    defaults, stage = Settings().model_dump(), values.get("representation")
    if isinstance(stage, Mapping) and (stage.get("custom") is not None or stage.get("method") == "imavae"):
        defaults["folds"]["scheme"] = "pooled"  # these read the outcome, so each fold needs a stage 1 of its own
    usual = merged(defaults, recipe)
    whole = _with_estimator(merged(usual, values), usual, values)
    if whole["estimator"] == "one_step" and not recipe and isinstance(whole["nuisance"], Mapping):
        alone = merged(UNPENALISED, values.get("nuisance", {})) if whole["nuisance"]["linear"] is False else {}
        return merged(whole, {"nuisance": alone})
    return whole


def _with_estimator(whole: dict[str, Any], usual: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`estimator` and `calibration.enabled` say the same, so the one that departs from the recipe sets the other."""
    if not all(isinstance(whole[section], Mapping) for section in ("calibration", "nuisance")):
        return whole
    if whole["estimator"] != usual["estimator"]:
        balancing = whole["estimator"] == "balancing"
        nuisance = {} if "linear" in given.get("nuisance", {}) else {"linear": balancing}
        return merged(whole, {"calibration": {"enabled": balancing}, "nuisance": nuisance})
    try:
        return whole | {"estimator": "balancing" if Calibration(**whole["calibration"]).enabled else "one_step"}
    except (ValidationError, TypeError):
        return whole  # validating the whole says what is wrong
