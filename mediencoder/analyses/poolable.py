"""Whether runs may be pooled: they must ask one question, of different subjects."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mediencoder.analyses import estimands
from mediencoder.errors import InputError
from mediencoder.findings.findings import Findings
from mediencoder.wording.phrases import counted, some

IGNORABLE = ("names", "ids")
FEW_DEGREES = 30
_UNNAMED = {"treatment", "outcome"}
"""What a fit on plain arrays calls its columns."""
_NO_YES = {("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true"), ("control", "treated"), ("unexposed", "exposed")}
_IGNORE_NAMES = "If they mean the same, in the same units and order, add `--ignore names` (`ignore=['names']`)."
_LEAST_TO_COMPARE = 30

Runs = Mapping[str, Findings]


def _rule(result: Findings, role: str) -> Mapping[str, Any]:
    """The keys that the config gave that role, beside its column."""
    given = (result.config.get("data") or {}).get(role)
    return given if isinstance(given, Mapping) else {}


def _estimand(result: Findings) -> Iterator[tuple[str, Any, str]]:
    """Each thing that defines the effects: what it is called, its value, and how runs can be made to agree on it."""
    about, again = result.about, "Run the cohorts again with the same"
    dose, follow_up, arms = about.get("dose"), about.get("follow_up"), len(about["levels"])
    yield "kind of treatment", "a dose" if dose else f"{arms} arms", f"{again} `treatment` keys."
    for role in ("treatment", "outcome"):
        yield f"transform of the {role}", estimands.transform_of(about, role), f"{again} `{role}.transform`."
    cure = f"{again} number under `treatment.shift`. An IQR or SD is another amount in each cohort."
    yield "shift", dose and dose["shift"], cure
    kind = "a time to an event" if follow_up else "binary" if about["outcome_kind"] == "binary" else "a number"
    yield "kind of outcome", kind, f"{again} `outcome` keys."
    yield "horizon", follow_up and follow_up["horizon"], f"{again} `outcome.horizon`, in the same units."
    yield "origin of the risks", estimands.origin_of(about), f"{again} `outcome.origin`."
    through = result.config.get("measurement_error", "ignore")
    yield "setting of `measurement_error`", through, f"{again} one, which was `ignore` before the key existed."


def _agree(one: Any, other: Any) -> bool:
    numbers = isinstance(one, int | float) and isinstance(other, int | float)
    return math.isclose(one, other, rel_tol=1e-9) if numbers else one == other


def _differing(what: str, values: Mapping[str, Any], cure: str) -> InputError:
    shown = {name: f"{value:g}" if isinstance(value, float) else value or "none" for name, value in values.items()}
    listed = " and ".join(f"{value} in {name}" for name, value in shown.items())
    return InputError(f"These runs estimate different things, and can't be pooled: the {what} is {listed}. {cure}")


def _check_estimands(pair: Runs) -> None:
    for (what, one, cure), (_, other, _) in zip(*map(_estimand, pair.values()), strict=True):
        if not _agree(one, other):
            raise _differing(what, dict(zip(pair, (one, other), strict=True)), cure)


def _check_names(pair: Runs) -> None:
    for role in ("treatment", "outcome"):
        names = {name: result.about[role] for name, result in pair.items()}
        one, other = (
            {result.about[role].casefold(), estimands.labelled(result.about, result.about[role]).casefold()}
            for result in pair.values()
        )
        if not (one & other or (one | other) & _UNNAMED):
            raise _differing(role, {name: repr(text) for name, text in names.items()}, _IGNORE_NAMES)
    levels = {name: tuple(map(str.casefold, result.about["levels"])) for name, result in pair.items()}
    first = next(iter(pair.values()))
    if not first.about.get("dose") and len(set(levels.values())) > 1 and not set(levels.values()) <= _NO_YES:
        cure = f"Cut and code the treatment in one way. {_IGNORE_NAMES}"
        raise _differing("order of the arms", {name: f"[{some(own)}]" for name, own in levels.items()}, cure)
    for key in ("above", "at_least", "event"):
        rules = {name: _rule(result, "outcome") for name, result in pair.items()}
        stated = all(rule.keys() & {"above", "at_least", "event"} for rule in rules.values())
        values = {name: rule.get(key) for name, rule in rules.items()}
        was, now = (set(value) if isinstance(value, list) else value for value in values.values())
        if stated and was != now:
            raise _differing(f"outcome's `{key}`", values, f"Define the event in one way. {_IGNORE_NAMES}")


def _unrelated(pair: Runs, ids: pd.Index, exposure: np.ndarray) -> bool:
    """Whether, at one exposure, the two runs' codes and scores of these ids go together no more than by chance."""
    if len(ids) < max(_LEAST_TO_COMPARE, 5 * len(np.unique(exposure))):  # so many equal doses are no coincidence
        return False
    ranks = []
    for run in pair.values():
        values = run.codes[0].loc[ids].iloc[:, :100].join(run.scores.loc[ids].filter(regex="^theta_"))
        ranked = values.groupby(exposure).rank(pct=True)
        ranks.append(ranked - ranked.groupby(exposure).transform("mean"))
    left, right = (np.nan_to_num((each / each.std().clip(lower=1e-12)).to_numpy(float)) for each in ranks)
    statistics = np.abs(left.T @ right) / np.sqrt(len(ids))
    return bool(statistics.max() < -special.ndtri(1e-5 / statistics.size))


def _check_subjects(pair: Runs, ignored: bool) -> Iterator[str]:
    """Cohorts often number their own subjects from 1. So a shared id is one subject only if its data agree too."""
    (first, one), (second, other) = pair.items()
    digests = [run.about["fingerprints"] for run in (one, other)]
    if any(key.startswith("mediators") and value == digests[1].get(key) for key, value in digests[0].items()):
        raise InputError(
            f"{first} and {second} analyse the same subjects: their mediators are identical. Pooling them would count "
            "everyone twice. Keep one run of each cohort."
        )
    common = one.scores.index.intersection(other.scores.index)
    if common.empty:
        return
    exposures = [
        run.scores.loc[common, "dose"].to_numpy(float)
        if run.about.get("dose")
        else run.scores.loc[common, "arm"].astype(str).map(run.about["levels"].index).to_numpy(float)
        for run in (one, other)
    ]
    alike = np.isclose(exposures[0], exposures[1], rtol=1e-4).mean() >= 0.98
    if alike and not ignored and not _unrelated(pair, common, exposures[0]):
        raise InputError(
            f"{first} and {second} share {counted(len(common), 'subject')}, with the same ids and treatments: "
            f"{some(list(common), 3)}. Pooling would count them twice, and give too short an interval. Leave them "
            "out of one cohort. If they are different people, add `--ignore ids` (`ignore=['ids']`)."
        )
    yield (
        "Some ids occur in more than one run. They were taken for different people, numbered within each cohort, "
        + ("as you asked." if ignored else "since their data don't agree.")
    )


def _cautions(runs: Runs) -> Iterator[str]:
    for name, result in runs.items():
        if codes := dict.fromkeys(notice.code for notice in result.warnings if not notice.is_note):
            yield f"{name} has the warnings {', '.join(codes)}. Read its report: pooling doesn't mend them."
    if few := [name for name, result in runs.items() if result._estimates.dof < FEW_DEGREES]:
        yield (
            f"The standard errors of {some(few)} rest on few subjects or clusters. Pooling takes them as known, so the "
            "common-effect interval may be too short."
        )
    adjusted = [result.about["counts"].get("covariates") for result in runs.values()]
    if len({frozenset(entry["name"] for entry in own["named"]) for own in adjusted if own}) > 1:
        yield "The cohorts adjust for covariates with different names. Check that each set holds the confounders."
    if len({frozenset(result.mediators.index) for result in runs.values()}) > 1:
        yield (
            "The cohorts have different sets of mediators. Each one's indirect effect is through its own set, and a "
            "mediator's or group's effect is given the others in that set."
        )


def check_poolable(runs: Runs, ignore: Collection[str] = ()) -> list[str]:
    """Raise InputError unless the runs can be pooled, and return what a reader should still know."""
    if unknown := [word for word in ignore if word not in IGNORABLE]:
        raise InputError(f"ignore takes {' or '.join(IGNORABLE)}, but {unknown[0]!r} was given.")
    if len(runs) < 2:
        raise InputError(f"Pooling needs two or more runs, and {len(runs)} was given. Name each cohort's run folder.")
    notes: list[str] = []
    for pair in map(dict, itertools.combinations(runs.items(), 2)):
        _check_estimands(pair)
        if "names" not in ignore:
            _check_names(pair)
        notes += _check_subjects(pair, "ids" in ignore)
    return [*dict.fromkeys(notes), *_cautions(runs)]
