"""What an analysis found, as tables."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mediencoder.errors import InputError, Notice
from mediencoder.inference.estimates import Estimates
from mediencoder.inference.ratios import e_values, ratio_table
from mediencoder.inference.sensitivity import bounds, strength
from mediencoder.inference.yardsticks import formal_bounds, multiplied

SCALES = ("difference", "risk_ratio", "odds_ratio", "mean_ratio", "restricted_mean")


def run_identity(config: Mapping[str, Any], fingerprints: Mapping[str, str]) -> str:
    """A digest of the data and of every setting that can change the result."""
    settings = {key: value for key, value in config.items() if key not in ("output", "workers")}
    settings["bootstrap"] = {key: value for key, value in config.get("bootstrap", {}).items() if key != "scheduler"}
    return hashlib.sha256(json.dumps([settings, fingerprints], sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The effects of one analysis, and what is needed to judge them.

    Attributes
    ----------
    effects
        A row per effect and θ, with `estimate`, `std_error`, `ci_low`, `ci_high` and `p_value`. With several arms,
        rows are named like `indirect[level]`, and `simultaneous_low` and `simultaneous_high` are added.
    warnings
        Each has a `code` and a `message`. `poor_overlap` comes first.
    mediators
        A row per mediator, with its effect given the others (`estimate`, `std_error`, `ci_low`, `ci_high`), its links
        to treatment and outcome, a `q_value` and its `stability`. The rows needn't add up to the indirect effect.
    groups
        A row per group of mediators, with the columns of `effects`, `q_value` and `columns`; None without groups.
        Disjoint groups add up to the indirect effect with the rows `(ungrouped)` and `(jointly)`.
    diagnostics
        Tables by name: `overlap`, `propensities`, `weights`, `balance`, `nuisance_fit`, `variance_kept`, `influence`,
        `seeds`, `widths`, `lambda_search`, `weak_columns`, `spot_checks`, `code_columns`, `reliability`,
        `residual_confounding` and `conventional_gap`; and where the question has them, `dose_response`, `risk_curves`,
        `censoring` and `missing_information`. Mediators that share factors have `factors` and `factor_columns`.
    sensitivity
        Per indirect effect, the partial R² with mediators and outcome at which a hidden confounder could bring the
        estimate (`robustness_value`) or its interval (`robustness_value_ci`) to 0.
    yardsticks
        The same two partial R² for a hidden confounder as strong as each observed covariate.
    subgroups, subgroup_tests
        Effects by subgroup, and tests that they are equal; None unless subgroups were named.
    bootstrap
        The bootstrap mean and quantile interval of each effect; None unless it was run.
    truth
        The true effects, for simulated data.
    scores
        Per subject: the arm, the first split's fold, and the scores and propensities averaged over splits.
    codes
        Per fold of the first split, every subject's covariate and mediator codes.
    trials
        A row per trial of the first split's search: its `trial` number, the weights `lambda_1` to `lambda_3`, its
        `criterion`, its `state` (`complete` or `pruned`) and whether it was `chosen`, with each block's width and
        decoding where those were searched.
    layers
        Each ordered layer's share of the indirect effect, with the columns of `effects`; None without layers.
    conventional
        The usual regressions' `indirect`, `direct` and `total`, by the difference of coefficients, with the columns of
        `effects`. Rows such as `total:odds_ratio` and `total:hazard_ratio` are logistic and Cox regressions'.
    config
        The resolved config.
    about
        Sample sizes, names, chosen λ, what was dropped or imputed, fingerprints and versions, as in `result.json`.
    """

    effects: pd.DataFrame
    warnings: list[Notice]
    mediators: pd.DataFrame
    diagnostics: dict[str, pd.DataFrame]
    sensitivity: pd.DataFrame
    yardsticks: pd.DataFrame
    subgroups: pd.DataFrame | None
    subgroup_tests: pd.DataFrame | None
    bootstrap: pd.DataFrame | None
    truth: dict[str, float] | None
    scores: pd.DataFrame
    codes: list[pd.DataFrame]
    config: dict[str, Any]
    about: dict[str, Any]
    trials: pd.DataFrame
    _estimates: Estimates
    _encoding: dict[str, Any]
    layers: pd.DataFrame | None = None
    groups: pd.DataFrame | None = None
    conventional: pd.DataFrame | None = None
    _restricted_mean: pd.DataFrame | None = None
    _own_encoders: dict[str, Any] = field(default_factory=dict)  # those the caller gave to `fit`; never stored

    def effects_on(self, scale: str) -> pd.DataFrame:
        """The effects on another scale.

        Parameters
        ----------
        scale
            `risk_ratio` or `odds_ratio` for a binary outcome, `mean_ratio` for positive means, or `difference`. With
            follow-up, `restricted_mean` gives differences in the time without the event up to the horizon.

        Returns
        -------
        DataFrame
            Ratios, where total = direct × indirect. Intervals are made on the log scale, and `std_error` is that of
            the log ratio. For an outcome that is never negative, `e_value` and `e_value_ci` are added; they always
            come from the ratio of risks or means.
        """
        kind = self.about["outcome_kind"]
        if scale not in SCALES:
            raise InputError(f"scale must be one of {', '.join(SCALES)}, but {scale!r} was given.")
        if scale == "difference":
            return self.effects.copy()
        if scale == "restricted_mean":
            if self._restricted_mean is None:
                raise InputError("The restricted_mean needs follow-up. Give the outcome a `time` and a `horizon`.")
            return self._restricted_mean.copy()
        if (dose := self.about.get("dose")) and dose["shift"] is None:
            raise InputError(f"A slope has no {scale}. Give the dose a `shift`, whose effect is a change of means.")
        if scale != "mean_ratio" and kind != "binary":
            raise InputError(
                f"The {scale} needs a binary outcome, and {self.about['outcome']!r} is not one. "
                "Use 'mean_ratio' for a positive or count outcome."
            )
        arguments = self._estimates, self.about["levels"], self.config["confidence"]
        table = ratio_table(*arguments, scale)
        table = table if kind == "continuous" else table.join(e_values(ratio_table(*arguments, "mean_ratio")))
        return table[table.index.isin(self.effects.index)]

    def yardsticks_at(self, k: float) -> pd.DataFrame:
        """The `yardsticks` for a hidden confounder `k` times as strong as each covariate. Pass a row to `bounds`."""
        if not 0 < k < float("inf"):
            raise InputError(f"k must be a positive number, but {k} was given.")
        # Runs from before `missing.imputations` existed stored the covariates' own R², and not bounds.
        return (multiplied if "imputations" in self.config["missing"] else formal_bounds)(self.yardsticks, k)

    def bounds(self, r2_mediators: float, r2_outcome: float) -> pd.DataFrame:
        """The range of each indirect effect under an unmeasured mediator–outcome confounder.

        Parameters
        ----------
        r2_mediators
            The confounder's partial R² with the mediators, given treatment and covariates.
        r2_outcome
            Its partial R² with the outcome, given treatment, covariates and mediators.

        Returns
        -------
        DataFrame
            `low` and `high` bound the estimate; `ci_low` and `ci_high` add sampling error.
        """
        if not (0 <= r2_mediators < 1 and 0 <= r2_outcome <= 1):
            raise InputError(
                "r2_mediators must be in [0, 1) and r2_outcome in [0, 1], "
                f"but {r2_mediators} and {r2_outcome} were given."
            )
        return pd.DataFrame(bounds(self.sensitivity, strength(r2_mediators, r2_outcome)))
