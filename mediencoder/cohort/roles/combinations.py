"""Which features of an analysis can't be combined. Every pair that isn't listed here can."""

from collections.abc import Collection

from mediencoder.errors import InputError

FEATURES = {
    "arms": "arms (`reference`, `treated` or a threshold)",
    "dose": "a dose (`dose`, `shift`)",
    "survival": "survival (`time`)",
    "layers": "`layers`",
    "matched": "`matched`",
    "own_imputations": "`missing.imputations`",
    "stacked_imputations": "`imputations`",
    "clusters": "`clusters`",
    "weights": "`weights`",
    "prevalence": "`prevalence`",
    "subsample": "`subsample`",
    "subgroups": "`subgroups`",
    "exact": "`exact`",
    "weighted_outcomes": "`missing: {outcome: weight}`",
}
"""Each feature, as messages name it."""

REFUSED = {
    ("dose", "arms"): "a treatment is either an amount or a set of arms. Keep one.",
    ("survival", "prevalence"): (
        "a prevalence weights cases and controls, and a censored subject is known to be neither. For a case–cohort "
        "sample, give the whole cohort's table with `subsample`, or the sample's `weights`."
    ),
    ("survival", "weighted_outcomes"): (
        "censoring is how such an outcome goes missing, and it is already weighted for. Give each subject who was "
        "lost their last time seen and no event, and remove that setting."
    ),
    ("matched", "prevalence"): (
        "a prevalence is for subjects sampled by their outcome, and comparisons within sets need sets that were "
        "chosen without regard to it. Keep one."
    ),
    ("matched", "weighted_outcomes"): (
        "a row without an outcome can't be compared with the rest of its set, and weights from other sets would "
        "bring their levels back in. Remove that setting, and such rows are dropped."
    ),
    ("weights", "prevalence"): "the prevalence itself gives the weights. Keep one.",
    ("prevalence", "weighted_outcomes"): "cases must be known. Remove that setting.",
    ("subsample", "weights"): "the whole cohort's table itself gives the weights. Keep one.",
    ("subsample", "prevalence"): "the whole cohort's table itself gives the share of cases. Keep one.",
    ("subsample", "weighted_outcomes"): "cases must be known. Remove that setting.",
    ("subsample", "matched"): (
        "`matched` is for twins, siblings and crossovers, and the weights undo a matching of controls to cases. Remove "
        "it, and list the columns that were matched on under `strata`."
    ),
    ("subsample", "stacked_imputations"): (
        "mediators that weren't assayed are weighted for, and not imputed. Give the cohort once, with its gaps."
    ),
}
"""The pairs that have no meaning, each with the reason and the cure. Matched sets must also lie within clusters."""


def check_combination(features: Collection[str]) -> None:
    """Refuse an analysis with two `FEATURES` that have no meaning together."""
    for (one, other), reason in REFUSED.items():
        if one in features and other in features:
            first = FEATURES[one]
            raise InputError(f"{first[0].upper()}{first[1:]} can't be combined with {FEATURES[other]}: {reason}")
