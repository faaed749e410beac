"""A result's question in plain words, shared by the summary, the notebook view and the report.

Runs stored by the first release lack the keys of `about` that name a question, so those are read with `get`.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.errors import Notice
from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import interval, joined, listed, number, percent

IN_SCOPE = "within_sets"
"""The notice that `scope` already says."""
MOST_NAMED = 20
_BASES = {"log2": 2.0, "log10": 10.0, "log": math.e}


def name(result: Findings, column: object) -> str:
    """The user's label of a column, or else its name."""
    return str((result.about.get("labels") or {}).get(str(column), column))


def transform_of(result: Findings, role: str) -> str | None:
    """The logarithm that was taken of the `treatment` or the `outcome`."""
    return result.about["counts"].get("transforms", {}).get(role)


def as_analysed(result: Findings, role: str) -> str:
    """The label of the `treatment` or the `outcome`, on the scale that was analysed."""
    text, transform = name(result, result.about[role]), transform_of(result, role)
    return f"log(1 + {text})" if transform == "log1p" else f"{transform} {text}" if transform else text


def treatment(result: Findings) -> str:
    """The treatment's label."""
    return name(result, result.about["treatment"])


def outcome(result: Findings) -> str:
    """The outcome's label."""
    return name(result, result.about["outcome"])


def time_label(result: Findings) -> str | None:
    """The user's label of the follow-up's time, which holds its units."""
    return (result.about.get("labels") or {}).get(result.about["counts"].get("time"))


def origin(result: Findings) -> float:
    """The time from which risks are counted."""
    return result.about["counts"].get("entry", {}).get("origin", 0.0)


def layers(result: Findings) -> list[str]:
    """The layers' labels, in their order."""
    return [name(result, layer) for layer in result.about.get("layers") or ()]


def moment(result: Findings, time: float) -> str:
    """A point of the follow-up, such as `time 5` or `Age (years) = 70`."""
    return f"{scale} = {time:g}" if (scale := time_label(result)) else f"time {time:g}"


def period(result: Findings) -> str:
    """The time over which risks are counted, such as `by time 5`."""
    start, horizon = origin(result), result.about["follow_up"]["horizon"]
    return f"from {moment(result, start)} to {horizon:g}" if start else f"by {moment(result, horizon)}"


def warnings(result: Findings) -> list[Notice]:
    """The doubts about the answer, but for poor overlap, which stands above it."""
    return [notice for notice in result.warnings if not notice.is_note and notice.code != GRAVE]


def notes(result: Findings) -> list[Notice]:
    """The records of what was done."""
    return [notice for notice in result.warnings if notice.is_note and notice.code != IN_SCOPE]


def level(result: Findings) -> str:
    """The confidence level, such as `95%`."""
    return f"{100 * result.config['confidence']:g}%"


def arms(result: Findings) -> range:
    """The numbers of the arms that are compared with the reference. A dose has one comparison."""
    return range(1, len(result.about["levels"]))


def effect(result: Findings, kind: str, arm: int) -> pd.Series:
    """One arm's row of the effects."""
    return result.effects.loc[row_name(kind, result.about["levels"], arm)]


def amount(row: pd.Series, words: str = "") -> str:
    """An estimate with its interval, which `words` introduce."""
    return f"{number(row['estimate'])} ({words}{interval(row['ci_low'], row['ci_high'])})"


def is_grave(result: Findings) -> bool:
    """Whether overlap is too poor for the numbers to be read at face value."""
    return any(notice.code == GRAVE for notice in result.warnings)


def has_dose(result: Findings) -> bool:
    """Whether the treatment is a dose. Its `levels` are then only its halves, and no arms."""
    return bool(result.about.get("dose"))


def is_slope(result: Findings) -> bool:
    """Whether the effects are per unit of a dose."""
    return has_dose(result) and result.about["dose"]["shift"] is None


def is_first_release(result: Findings) -> bool:
    """Whether the run was made by the first release, whose estimator was another."""
    return "products" not in result.config["nuisance"]


def has_ridges(result: Findings) -> bool:
    """Whether stage 2 fitted ridge regressions, for their predictions or for their weights."""
    return result.config["nuisance"]["linear"] or result.config["calibration"]["enabled"]


def censoring_given(result: Findings) -> str:
    """What the models of censoring and of events read. Their features are those of the ridges."""
    return "treatment, covariates and mediators" if has_ridges(result) else "treatment alone"


def condition(result: Findings, arm: int) -> str:
    """An arm in words, such as `dose = high` or `BMI > 30`."""
    value = result.about["levels"][arm]
    return f"{as_analysed(result, 'treatment')} {'' if value.startswith(tuple('<>≤≥')) else '= '}{value}"


def group_names(result: Findings) -> list[str]:
    """What each of the `levels` is called."""
    if not has_dose(result):
        return result.about["levels"]
    middle = number(as_given(result, result.scores["dose"][result.scores["arm"] == result.about["levels"][0]].max()))
    return [f"doses up to {middle}", f"doses above {middle}"]


def as_given(result: Findings, doses: Any) -> Any:
    """Doses in the user's units, from their values after any transform."""
    transform = transform_of(result, "treatment")
    return np.expm1(doses) if transform == "log1p" else _BASES[transform] ** doses if transform else doses


def change(result: Findings) -> str:
    """The change of a dose that is asked about."""
    shift, transform = result.about["dose"]["shift"], transform_of(result, "treatment")
    if shift is None:
        per = {"log2": "doubling of", "log10": "tenfold rise in"}.get(transform or "")
        return f"per {per} {treatment(result)}" if per else f"per unit of {as_analysed(result, 'treatment')}"
    spread = result.about["counts"].get("shift", {}).get("of")
    if transform in _BASES:
        factor = f"{_BASES[transform] ** shift:.3g}" + f" (one {spread} of its logarithm)" * bool(spread)
        return f"with everyone's {treatment(result)} multiplied by {factor}"
    size = f"{number(shift)} (one {spread})" if spread else f"{abs(shift):g}"
    return f"with everyone's {as_analysed(result, 'treatment')} {'raised' if shift > 0 else 'lowered'} by {size}"


def comparison(result: Findings, arm: int | None = None) -> str:
    """What is compared with what: one arm, all of them, or the change of a dose."""
    if has_dose(result):
        return change(result)
    if arm is None and len(arms(result)) > 1:
        return f"against {condition(result, 0)}"
    return f"with {condition(result, arm or 1)} rather than {result.about['levels'][0]}"


def measure(result: Findings) -> str:
    """What the effects are changes in."""
    if result.about.get("follow_up"):
        return f"the risk of {outcome(result)} {period(result)}"
    binary = result.about["outcome_kind"] == "binary"
    return f"the risk of {outcome(result)}" if binary else f"mean {as_analysed(result, 'outcome')}"


def effect_names(result: Findings) -> dict[str, str]:
    """The words for each row of the effects, by its name in the tables."""
    levels = result.about["levels"]
    words = {"indirect": "Indirect", "direct": "Direct", "total": "Total"}
    words |= {"indirect_control": "Indirect, the other split", "direct_treated": "Direct, the other split"}
    return {
        row_name(kind, levels, arm): text + f" [{levels[arm]}]" * (len(levels) > 2)
        for arm in arms(result)
        for kind, text in words.items()
    }


def covariate(result: Findings, column: str) -> str:
    """A covariate's label or name. An array's columns have only their positions."""
    text = name(result, column)
    return f"covariate {text}" if text.isdecimal() else text


def adjustment_set(result: Findings, most: int | None = None) -> str:
    """The covariates by name, and a wide block of them by its size; nothing if there are none."""
    if not (given := result.about["counts"].get("covariates")):
        return counted(result.about["n_covariates"], "covariate column") * bool(result.about["n_covariates"])
    names = [covariate(result, entry["name"]) for entry in given["named"]]
    if most and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    names += [f"{counted(block['columns'], 'column')} of {block['source']}" for block in given["blocks"]]
    return listed(names, len(names)) if any("," in each for each in names) else joined(names)


def adjusted_for(result: Findings) -> list[str]:
    """A line that names the leading covariates; none if the run has only their number."""
    named = result.about["counts"].get("covariates") and adjustment_set(result, MOST_NAMED)
    return [f"Adjusted for {named}."] if named else []


def weighting(result: Findings) -> str:
    """Why the subjects have weights; nothing if they have none."""
    counts = result.about["counts"]
    if drawn := counts.get("subsample"):
        return f"{drawn['design'].replace('case_', 'case–').replace('_', ' ')} weights"
    late = counts.get("entry", {}).get("late")
    return ("weights that allow for delayed entry" if late else "sampling weights") * bool(result.about["weighted"])


def sample(result: Findings) -> str:
    """Who and what was analysed."""
    about = result.about
    dose, follow_up, widths, sets = (about.get(key) for key in ("dose", "follow_up", "layers", "n_sets"))
    sizes = ", ".join(f"{arm}: {size:,}" for arm, size in zip(about["levels"], about["arm_sizes"], strict=True))
    if dose:
        sizes = f"{as_analysed(result, 'treatment')}: mean {number(dose['mean'])}, SD {number(dose['sd'])}"
    parts = [
        f"{about['n']:,} subjects ({sizes})",
        sets and counted(sets, "matched set"),
        about["n_clusters"] and about["n_clusters"] != sets and counted(about["n_clusters"], "cluster"),
        follow_up
        and f"{period(result)}, {counted(follow_up['events'], 'event')}"
        + f", {counted(follow_up['competing'], 'competing event')}" * bool(follow_up["competing"])
        + f" and {follow_up['censored']:,} censored",
        counted(about["n_mediators"], "mediator")
        + (
            f" ({', then '.join(f'{name(result, layer)}: {width:,}' for layer, width in widths.items())})"
            if widths
            else ""
        ),
        counted(about["n_covariates"], "covariate column"),
        weighting(result),
        about["n_outcomes_weighted_for"] and f"{about['n_outcomes_weighted_for']:,} missing outcomes weighted for",
        about.get("imputations", 1) > 1 and f"{about['imputations']} imputations",
        f"{result.config['recipe']} recipe",
    ]
    return "; ".join(part for part in parts if part) + "."


def meanings(result: Findings) -> dict[str, str]:
    """What each main effect means."""
    what = "risk" if result.about["outcome_kind"] == "binary" else "mean outcome"
    if has_dose(result):
        moved = "moved a little, per unit moved," if is_slope(result) else "were shifted"
        return {
            "total": f"the change in the {what} if everyone's own dose {moved} and the mediators followed."
            + " It is an average slope over the doses seen, and doesn't assume a straight line." * is_slope(result),
            "direct": "the same if the mediators kept their values.",
            "indirect": "the total less the direct effect.",
        }
    treated = condition(result, 1) if len(arms(result)) == 1 else "the arm in brackets"
    reference = condition(result, 0)
    return {
        "indirect": f"the change in the {what} if everyone had {treated} "
        f"and only the mediators moved, from their values under {reference} to those under {treated}.",
        "direct": f"the change if only treatment moved, and the mediators kept their values under {reference}.",
        "total": "the two together.",
    }


def scope(result: Findings) -> list[str]:
    """What must be read beside the answer: whom it is for, and how much of it was imputed."""
    said = []
    if drawn := result.about["counts"].get("subsample"):
        said.append(
            f"The {drawn['assayed']:,} subjects who were assayed are weighted to stand for the whole cohort of "
            f"{drawn['cohort']:,}, and the answer is for that cohort."
        )
    if entry := result.about["counts"].get("entry"):
        said.append(
            f"Risks are for the population that was alive and free of the event at {moment(result, entry['origin'])}."
            + f" The {entry['late']:,} subjects who entered later count only from their entry, and are weighted to "
            "stand also for those like them who had the event before they could enter." * bool(entry["late"])
        )
    if result.about.get("n_sets"):
        sets = result.about["counts"].get("matched_sets")
        tally = f" ({sets['used']:,} of {sets['read']:,})" if sets else ""
        said.append(
            "Subjects are compared only within their matched sets, so the answer is for the sets in which the "
            f"treatment varies{tally}. It assumes that a set's own part is additive: it moves the "
            "level of the outcome and of the mediators, and not the size of an effect."
        )
    if (table := result.diagnostics.get("missing_information")) is not None:
        fractions = ", ".join(f"{row} {percent(share)}" for row, share in table["fraction"].items())
        said.append(
            f"The estimates pool {result.about['imputations']} imputations by Rubin's rules. The fraction of missing "
            f"information, which the intervals allow for, is: {fractions}."
        )
    return said


def assumptions(result: Findings) -> str:
    """What makes the effects causal."""
    about = result.about
    holders = "the covariates and the matched sets hold" if about.get("n_sets") else "the covariates hold"
    conditions = [
        f"{holders} every common cause of treatment and outcome, of treatment and mediators, and of mediators and "
        "outcome",
        "treatment itself affects no confounder of mediators and outcome"
        + ", other than an earlier layer" * bool(about.get("layers")),
        "the mediators come after treatment and before the outcome",
        about.get("layers") and "the layers act in the order given, with no hidden common cause of any two",
        about.get("follow_up") and f"censoring is unrelated to the event, given {censoring_given(result)}",
        about["counts"].get("entry", {}).get("late") and "the time of entry is unrelated to the event, given the same",
        (about["counts"].get("values_imputed") or about.get("imputations", 1) > 1 or about["n_outcomes_weighted_for"])
        and "missing values are missing at random",
    ]
    overlap = "have a range of doses" if has_dose(result) else "occur in every arm"
    return (
        f"These effects are causal only if {'; if '.join(filter(None, conditions))}; and if subjects like each one "
        f"{overlap}. The data can check only the last."
    )
