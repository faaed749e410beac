"""From a fit to everything that the researcher reads."""

import functools
import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.errors import Notice
from mediencoder.findings.appraisal import appraise, effects_of
from mediencoder.findings.attribution import attribute
from mediencoder.findings.checks import GRAVE
from mediencoder.findings.code_columns import code_columns
from mediencoder.findings.conventional import conventional_tables
from mediencoder.findings.findings import Findings, run_identity
from mediencoder.findings.spot_checks import spot_checks
from mediencoder.findings.stage_one import code_tables, trial_table
from mediencoder.findings.stand_ins import mediator_blocks
from mediencoder.fitted.codes import Reduction
from mediencoder.fitted.fit import Fit
from mediencoder.inference.bootstrap import bootstrap_table
from mediencoder.inference.effects import DOSE_ROWS, row_name, theta_names
from mediencoder.inference.records import Predictions
from mediencoder.inference.sensitivity import sensitivity_table
from mediencoder.inference.subgroups import subgroup_tables
from mediencoder.inference.yardsticks import yardsticks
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
    found, confidence = appraise(cohort, config, fit), config["confidence"]
    scored = [[split.scored for split in splits] for splits in fit.imputations]
    subgroups, subgroup_tests = subgroup_tables(fit.cohorts, scored, confidence)
    resampled = None if bootstrap is None else bootstrap_table(bootstrap, cohort.levels, confidence)
    resampled = resampled.loc[list(DOSE_ROWS)] if resampled is not None and cohort.dose else resampled
    warnings = [*found.warnings, *_failed_resamples(resampled), *cohort.notices]
    splits = [(split.predictions, split.scored) for split in fit.imputations[0]]
    conventional, gaps = conventional_tables(cohort, fit, found, confidence)
    carriers = attribute(cohort, config, fit, found)
    return Findings(
        effects=found.effects,
        warnings=sorted(dict.fromkeys(warnings), key=lambda notice: notice.code != GRAVE),
        mediators=carriers.mediators,
        groups=carriers.groups,
        diagnostics=found.diagnostics
        | carriers.diagnostics
        | {
            "spot_checks": spot_checks(cohort, fit),
            "code_columns": code_columns(cohort, fit),
            "conventional_gap": gaps,
        },
        sensitivity=sensitivity_table(cohort, splits, found.estimates, confidence),
        yardsticks=yardsticks(found.analysed, found.covariates, found.mediators),
        layers=_layers(cohort, fit, confidence),
        conventional=conventional,
        _restricted_mean=cohort.follow_up and effects_of(fit.restricted_mean, cohort, confidence),
        subgroups=subgroups if len(subgroups) else None,
        subgroup_tests=subgroup_tests if len(subgroup_tests) else None,
        bootstrap=resampled,
        truth=None if truth is None else {name: float(value) for name, value in truth.items() if np.isfinite(value)},
        scores=_subjects(cohort, fit, found.scores, found.predictions),
        codes=code_tables(cohort.ids, fit.splits[0].codes),
        trials=trial_table(fit.splits[0].codes),
        config=config,
        about=_about(cohort, config, fit),
        _estimates=found.estimates,
        _encoding=_encoding(cohort, fit),
    )


def _failed_resamples(resampled: pd.DataFrame | None) -> Iterator[Notice]:
    if resampled is not None and (failures := resampled["failures"].iloc[0]):
        yield Notice(
            "bootstrap_failures",
            f"{failures} of {failures + resampled['resamples'].iloc[0]} bootstrap resamples could not be fitted and "
            "are left out, so the bootstrap interval may be too narrow. Prefer the standard interval.",
        )


def _layers(cohort: Cohort, fit: Fit, confidence: float) -> pd.DataFrame | None:
    """Each layer's share of each arm's indirect effect."""
    rows = {}
    for name, estimates in fit.layers.items():
        table = effects_of(estimates, cohort, confidence)
        for arm in range(1, len(cohort.levels)):
            rows[row_name(name, cohort.levels, arm)] = table.loc[row_name("indirect", cohort.levels, arm)]
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("layer") if rows else None


def _ids(cohort: Cohort) -> pd.Index:
    return pd.Index(cohort.ids.astype(str), name="id")


def _subjects(cohort: Cohort, fit: Fit, scores: np.ndarray, predictions: Predictions) -> pd.DataFrame:
    columns: dict[str, Any] = {"arm": np.array(cohort.levels)[cohort.treatment], "fold": fit.splits[0].fold + 1}
    columns |= {"cluster": cohort.clusters, "weight": cohort.weights}
    columns |= {"dose": cohort.dose and cohort.dose.values}
    columns |= dict(zip(theta_names(cohort.levels), scores.T, strict=True)) | (
        {"theta_01": None} if cohort.dose else {}
    )
    for arm in range(1, len(cohort.levels)):
        for name in ("propensity", "mediator_propensity"):
            columns[row_name(name, cohort.levels, arm)] = getattr(predictions, name)[:, arm].astype(np.float32)
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None}, _ids(cohort))


def _encoding(cohort: Cohort, fit: Fit) -> dict[str, Any]:
    def stored(reduction: Reduction) -> dict[str, Any]:
        return {"centre": reduction.centre, "scale": reduction.scale, "axes": reduction.axes}

    blocks, (first, *later) = ("covariates", "mediators"), fit.splits[0].layer_codes
    return {
        "preprocessing": cohort.preprocessing,
        "reductions": dict(zip(blocks, map(stored, fit.reductions), strict=False)),
        # One byte string a block, since an array of text is as wide in every entry as in its longest.
        "names": {
            name: np.frombuffer("\0".join(getattr(cohort, name).names).encode(errors="replace"), np.uint8)
            for name in blocks
        },
        "encoders": [fold.encoders for fold in first],
        "later_layers": [
            {
                "reduction": stored(reduction),
                "encoders": [fold.encoders.get("mediators") for fold in folds],
                "widths": [fold.mediator_code.shape[1] for fold in folds],
            }
            for reduction, folds in zip(fit.reductions[2:], later, strict=True)
        ],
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
    blocks = [cohort.covariates, *mediator_blocks(cohort).values()]
    singles = [[str(b.names[j]) for j in sorted(index)] for b, index in zip(blocks, fit.splits[0].columns, strict=True)]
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
        "splits": len(fit.imputations[0]),
        **_question(cohort),
        "lambdas": [fold.lambdas and [float(value) for value in fold.lambdas] for fold in fit.splits[0].codes],
        "single_columns": {"covariates": singles[0], "mediators": [name for names in singles[1:] for name in names]},
        "flow": [[step, int(rows)] for step, rows in cohort.flow],
        "counts": cohort.counts,
        "labels": cohort.labels,
        "fingerprints": cohort.fingerprints,
        "raw_fingerprints": cohort.raw_fingerprints,
        "versions": dict(_versions()),
    }


def _question(cohort: Cohort) -> dict[str, Any]:
    dose, follow_up = cohort.dose, cohort.follow_up
    endings = follow_up and np.bincount(follow_up.status[follow_up.time <= follow_up.horizon], minlength=3).tolist()
    return {
        "dose": dose and {"shift": dose.shift, "mean": float(dose.values.mean()), "sd": float(dose.values.std())},
        "follow_up": follow_up
        and {
            "horizon": follow_up.horizon,
            **dict(zip(("censored", "events", "competing"), endings or (), strict=True)),
        },
        "layers": {name: block.shape[1] for name, block in cohort.layers.items()} or None,
        "n_sets": None if cohort.matched is None else len(np.unique(cohort.matched)),
        "imputations": max(len(cohort.imputations), 1),
    }
