"""A result's question in plain words, shared by the summary, the notebook view and the report.

Runs stored by the first release lack the keys of `about` that name a question, so those are read with `get`.
"""

import pandas as pd

from mediencoder.findings.checks import GRAVE
from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import interval, number, percent

IN_SCOPE = "within_sets"
"""The notice that `scope` already says."""


def level(result: Findings) -> str:
    """The confidence level, such as `95%`."""
    return f"{100 * result.config['confidence']:g}%"


def arms(result: Findings) -> range:
    """The numbers of the arms that are compared with the reference. A dose has one comparison."""
    return range(1, len(result.about["levels"]))


def effect(result: Findings, name: str, arm: int) -> pd.Series:
    """One arm's row of the effects."""
    return result.effects.loc[row_name(name, result.about["levels"], arm)]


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
    name = result.about["levels"][arm]
    return f"{result.about['treatment']} {'' if name.startswith(tuple('<>≤≥')) else '= '}{name}"


def group_names(result: Findings) -> list[str]:
    """What each of the `levels` is called."""
    if not has_dose(result):
        return result.about["levels"]
    middle = number(result.scores["dose"][result.scores["arm"] == result.about["levels"][0]].max())
    return [f"doses up to {middle}", f"doses above {middle}"]


def change(result: Findings) -> str:
    """The change of a dose that is asked about."""
    shift, name = result.about["dose"]["shift"], result.about["treatment"]
    if shift is None:
        return f"per unit of {name}"
    return f"with everyone's {name} {'raised' if shift > 0 else 'lowered'} by {abs(shift):g}"


def measure(result: Findings, name: str | None = None) -> str:
    """What the effects are changes in. `name` stands for the outcome's."""
    name = result.about["outcome"] if name is None else name
    if follow_up := result.about.get("follow_up"):
        return f"the risk of {name} by time {follow_up['horizon']:g}"
    return f"the risk of {name}" if result.about["outcome_kind"] == "binary" else f"mean {name}"


def sample(result: Findings) -> str:
    """Who and what was analysed."""
    about = result.about
    dose, follow_up, layers, sets = (about.get(key) for key in ("dose", "follow_up", "layers", "n_sets"))
    sizes = ", ".join(f"{name}: {size:,}" for name, size in zip(about["levels"], about["arm_sizes"], strict=True))
    if dose:
        sizes = f"{about['treatment']}: mean {number(dose['mean'])}, SD {number(dose['sd'])}"
    parts = [
        f"{about['n']:,} subjects ({sizes})",
        sets and counted(sets, "matched set"),
        about["n_clusters"] and about["n_clusters"] != sets and counted(about["n_clusters"], "cluster"),
        follow_up
        and f"by time {follow_up['horizon']:g}, {counted(follow_up['events'], 'event')}"
        + f", {counted(follow_up['competing'], 'competing event')}" * bool(follow_up["competing"])
        + f" and {follow_up['censored']:,} censored",
        counted(about["n_mediators"], "mediator")
        + (f" ({', then '.join(f'{name}: {width:,}' for name, width in layers.items())})" if layers else ""),
        counted(about["n_covariates"], "covariate column"),
        about["weighted"] and "sampling weights",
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
    notes = []
    if result.about.get("n_sets"):
        sets = result.about["counts"].get("matched_sets")
        tally = f" ({sets['used']:,} of {sets['read']:,})" if sets else ""
        notes.append(
            "Subjects are compared only within their matched sets, so the answer is for the sets in which the "
            f"treatment varies{tally}. It assumes that a set's own part is additive: it moves the "
            "level of the outcome and of the mediators, and not the size of an effect."
        )
    if (table := result.diagnostics.get("missing_information")) is not None:
        fractions = ", ".join(f"{name} {percent(share)}" for name, share in table["fraction"].items())
        notes.append(
            f"The estimates pool {result.about['imputations']} imputations by Rubin's rules. The fraction of missing "
            f"information, which the intervals allow for, is: {fractions}."
        )
    return notes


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
        (about["counts"].get("values_imputed") or about.get("imputations", 1) > 1 or about["n_outcomes_weighted_for"])
        and "missing values are missing at random",
    ]
    overlap = "have a range of doses" if has_dose(result) else "occur in every arm"
    return (
        f"These effects are causal only if {'; if '.join(filter(None, conditions))}; and if subjects like each one "
        f"{overlap}. The data can check only the last."
    )
