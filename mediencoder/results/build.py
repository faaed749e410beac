"""From a fit to everything that the researcher reads."""

import functools
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.errors import FitError, Notice
from mediencoder.fit import Fit
from mediencoder.inference import diagnostics
from mediencoder.inference.bootstrap import bootstrap_table
from mediencoder.inference.effects import as_risks, effects_table, row_name
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.records import Predictions, pairs_of
from mediencoder.inference.screen import screen
from mediencoder.inference.sensitivity import sensitivity_table
from mediencoder.inference.subgroups import subgroup_tables
from mediencoder.inference.yardsticks import yardsticks
from mediencoder.results.checks import GRAVE, checks
from mediencoder.results.features import features, shared_factors, single_columns
from mediencoder.results.findings import Findings, run_identity
from mediencoder.results.stage_one import code_tables, lambda_search, trial_table, width_table
from mediencoder.version import __version__

_PACKAGES = ("torch", "lightning", "torchmetrics", "optuna", "numpy", "scipy", "pandas", "scikit-learn")


def build_result(
    cohort: Cohort,
    config: dict[str, Any],
    fit: Fit,
    truth: Mapping[str, float] | None = None,
    bootstrap: np.ndarray | None = None,
) -> Findings:
    """Work out the effects, diagnostics, sensitivity analysis and mediator screen of a fit.

    Parameters
    ----------
    cohort
        The data that was fitted.
    config
        The resolved config, as plain values.
    fit
        What the pipeline returned.
    truth
        The true effects of simulated data, by row name.
    bootstrap
        The θ of each resample, (resamples, pairs), with NaN for a resample that failed.
    """
    if not (np.isfinite(fit.estimates.theta).all() and np.isfinite(fit.estimates.covariance).all()):
        raise FitError("Some scores are not finite, so no effect can be given. Look for extreme values in the outcome.")
    confidence = config["confidence"]
    estimates = as_risks(fit.estimates, cohort.n) if cohort.binary_outcome else fit.estimates
    effects = effects_table(estimates, cohort.levels, confidence, cohort.binary_outcome)
    predictions = diagnostics.averaged([split.predictions for split in fit.splits])
    scores = np.mean([split.scored.scores for split in fit.splits], axis=0)
    covariates, mediators = features(cohort, fit)
    weights = [split.scored.weights for split in fit.splits]
    checked = {
        "overlap": diagnostics.overlap(cohort, [split.predictions for split in fit.splits], config["nuisance"]["clip"]),
        "propensities": diagnostics.propensities(cohort, predictions),
        "weights": diagnostics.weight_sizes(cohort, weights),
        "balance": diagnostics.balance(cohort, diagnostics.averaged(weights), covariates, mediators),
        "nuisance_fit": diagnostics.nuisance_fit(cohort, [split.predictions for split in fit.splits]),
        "variance_kept": _variance_kept(cohort, fit),
        "influence": diagnostics.influential(cohort, scores, estimates),
        "seeds": diagnostics.seed_spread(estimates, cohort.levels),
        "widths": width_table(fit.splits[0].codes[0]),
        "lambda_search": lambda_search(fit.splits[0].codes),
    }
    subgroups, subgroup_tests = subgroup_tables(cohort, [split.scored for split in fit.splits], confidence)
    resampled = None if bootstrap is None else bootstrap_table(bootstrap, cohort.levels, confidence)
    warnings = [*checks(cohort, effects, checked), *_mishaps(fit, estimates, resampled), *cohort.notices]
    splits = [(split.predictions, split.scored) for split in fit.splits]
    return Findings(
        effects=effects,
        warnings=sorted(dict.fromkeys(warnings), key=lambda notice: notice.code != GRAVE),
        mediators=_mediators(cohort, fit, covariates, predictions),
        diagnostics=checked,
        sensitivity=sensitivity_table(cohort, splits, estimates, confidence),
        yardsticks=yardsticks(cohort, covariates, mediators),
        subgroups=subgroups if len(subgroups) else None,
        subgroup_tests=subgroup_tests if len(subgroup_tests) else None,
        bootstrap=resampled,
        truth=None if truth is None else {name: float(value) for name, value in truth.items() if np.isfinite(value)},
        scores=_subjects(cohort, fit, scores, predictions),
        codes=code_tables(cohort.ids, fit.splits[0].codes),
        trials=trial_table(fit.splits[0].codes),
        config=config,
        about=_about(cohort, config, fit),
        _estimates=estimates,
        _encoding=_encoding(cohort, fit),
    )


def _mishaps(fit: Fit, estimates: Estimates, resampled: pd.DataFrame | None) -> Iterator[Notice]:
    if (estimates.theta != fit.estimates.theta).any():
        yield Notice(
            "risk_at_limit",
            "An estimated risk reached 0 or 1 and was moved half a subject inside. The outcome is too rare, or the "
            "overlap too poor, for the effects that use it: don't rely on their ratios.",
        )
    if resampled is not None and (failures := resampled["failures"].iloc[0]):
        yield Notice(
            "bootstrap_failures",
            f"{failures} of {failures + resampled['resamples'].iloc[0]} bootstrap resamples could not be fitted and "
            "are left out, so the bootstrap interval may be too narrow. Prefer the standard interval.",
        )


def _mediator_index(names: Sequence[str]) -> pd.Index:
    """The names, or whole numbers where they are an array's column positions, less any that were dropped."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", str(name)) for name in names):
        positions = pd.Index([int(name) for name in names], name="mediator")
        if positions.is_monotonic_increasing and positions[-1] < 2 * len(positions) + 10:
            return positions
    return pd.Index([str(name) for name in names], name="mediator")


def _mediators(cohort: Cohort, fit: Fit, covariates: pd.DataFrame, predictions: Predictions) -> pd.DataFrame:
    own_arm = [k for k, (a, b) in enumerate(pairs_of(len(cohort.levels))) if a == b]
    component = (predictions.outcome - predictions.nested[:, own_arm]).mean(1)
    table = screen(cohort, covariates.to_numpy(float), shared_factors(cohort.mediators, fit.mediators), component)
    return table.set_axis(_mediator_index(cohort.mediators.names))


def _variance_kept(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    folds, rows = fit.splits[0].codes, {}
    for name, block, reduction, code in (
        ("covariates", cohort.covariates, fit.covariates, folds[0].covariate_code),
        ("mediators", cohort.mediators, fit.mediators, folds[0].mediator_code),
    ):
        if block.shape[1]:
            rows[name] = {
                "columns": block.shape[1],
                "encoder_inputs": reduction.scores.shape[1],
                "kept_by_inputs": float(reduction.variance_kept),
                "code_width": code.shape[1],
                "kept_by_code": float(np.mean([fold.variance_kept.get(name, 1.0) for fold in folds])),
                **{
                    key: float(np.mean([fold.variance_kept.get(f"{name}_{key}", 1.0) for fold in folds]))
                    for key in ("recovered", "recoverable")
                },
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("block")


def _ids(cohort: Cohort) -> pd.Index:
    return pd.Index(cohort.ids.astype(str), name="id")


def _subjects(cohort: Cohort, fit: Fit, scores: np.ndarray, predictions: Predictions) -> pd.DataFrame:
    columns: dict[str, Any] = {"arm": np.array(cohort.levels)[cohort.treatment], "fold": fit.splits[0].fold + 1}
    columns |= {"cluster": cohort.clusters, "weight": cohort.weights}
    for k, (a, b) in enumerate(pairs_of(len(cohort.levels))):
        name = f"theta_{min(a, 1)}{min(b, 1)}"
        columns[row_name(name, cohort.levels, max(a, b)) if k else name] = scores[:, k]
    for arm in range(1, len(cohort.levels)):
        for name in ("propensity", "mediator_propensity"):
            columns[row_name(name, cohort.levels, arm)] = getattr(predictions, name)[:, arm].astype(np.float32)
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None}, _ids(cohort))


def _encoding(cohort: Cohort, fit: Fit) -> dict[str, Any]:
    reductions = {"covariates": fit.covariates, "mediators": fit.mediators}
    return {
        "preprocessing": cohort.preprocessing,
        "reductions": {
            name: {"centre": reduction.centre, "scale": reduction.scale, "axes": reduction.axes}
            for name, reduction in reductions.items()
        },
        # One byte string a block, since an array of text is as wide in every entry as in its longest.
        "names": {
            name: np.frombuffer("\0".join(getattr(cohort, name).names).encode(errors="replace"), np.uint8)
            for name in reductions
        },
        "encoders": [fold.encoders for fold in fit.splits[0].codes],
    }


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "mediencoder": __version__}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _about(cohort: Cohort, config: dict[str, Any], fit: Fit) -> dict[str, Any]:
    sizes = np.bincount(cohort.treatment, minlength=len(cohort.levels)).tolist()
    singles, blocks = single_columns(fit), {"covariates": cohort.covariates, "mediators": cohort.mediators}
    positive = np.nanmin(cohort.outcome) >= 0
    return {
        "identity": run_identity(config, cohort.fingerprints),
        "n": cohort.n,
        "n_treated": cohort.n - sizes[0],
        "levels": [str(level) for level in cohort.levels],
        "arm_sizes": sizes,
        "treatment": cohort.treatment_name,
        "outcome": cohort.outcome_name,
        "outcome_kind": "binary" if cohort.binary_outcome else "non_negative" if positive else "continuous",
        "n_covariates": cohort.covariates.shape[1] + (0 if cohort.exact is None else cohort.exact.shape[1]),
        "n_mediators": cohort.mediators.shape[1],
        "n_clusters": None if cohort.clusters is None else len(np.unique(cohort.clusters)),
        "n_outcomes_weighted_for": int((~cohort.observed).sum()),
        "weighted": cohort.weights is not None,
        "splits": len(fit.splits),
        "lambdas": [fold.lambdas and [float(value) for value in fold.lambdas] for fold in fit.splits[0].codes],
        "single_columns": {name: [str(blocks[name].names[j]) for j in index] for name, index in singles.items()},
        "flow": [[step, int(rows)] for step, rows in cohort.flow],
        "counts": cohort.counts,
        "fingerprints": cohort.fingerprints,
        "raw_fingerprints": cohort.raw_fingerprints,
        "versions": dict(_versions()),
    }
