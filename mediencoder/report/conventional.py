"""The conventional estimate beside ours, and why they differ."""

from collections.abc import Iterator

import pandas as pd

from mediencoder.findings.conventional import enters_whole
from mediencoder.findings.findings import Findings
from mediencoder.inference.conventional import RATIOS
from mediencoder.inference.effects import main_rows
from mediencoder.report import wording
from mediencoder.report.cells import Table
from mediencoder.report.estimate_tables import estimate_cells, titled
from mediencoder.wording.text import capitalised, joined, number, p_is, p_value

_STEPS = {
    "dropout": ("allowing for dropout", "the subjects without an outcome, whom the conventional estimate leaves out"),
    "dose_bend": ("a bend in the dose", "a bend in the response to the dose, which a straight line misses"),
    "bend": ("bends in covariates or mediators", "bends in how the outcome follows the covariates or the mediators"),
    "interaction": ("interactions with treatment", "an interaction of treatment with the covariates or the mediators"),
    "covariate_products": ("interactions among covariates", "an interaction among the covariates"),
    "noise": ("the correction for noise", "the correction for noise in the measurements"),
    "rest": ("all else", "the estimator's other terms, its shrinkage and its weights"),
}
"""For each step, its row in the table and its name in a sentence."""
WORTH_NAMING = 0.25
"""The share of a gap that a step must make to be named as its cause."""


def _ratio(result: Findings) -> str | None:
    rows = () if result.conventional is None else result.conventional.index
    return next((ratio for ratio in RATIOS if f"{main_rows(result.about['levels'])[0]}:{ratio}" in rows), None)


def _ratio_model(result: Findings) -> str:
    matched = bool(result.about.get("n_sets"))
    if _ratio(result) == "odds_ratio":
        return "conditional " * matched + "logistic regression"
    return "Cox regression" + " stratified by matched set" * matched


def _linear_model(result: Findings) -> str:
    about = result.about
    kept = about["n"] - about["n_outcomes_weighted_for"]
    return (
        "weighted " * about["weighted"]
        + "least squares"
        + " on the censoring transform of the outcome" * bool(about.get("follow_up"))
        + " within matched sets" * bool(about.get("n_sets"))
        + f" in the {kept:,} subjects with an outcome" * (kept < about["n"])
    )


def _compressed(result: Findings) -> str:
    """A sentence on the blocks that were too wide for the regressions."""
    n, widths = result.about["n"], result.diagnostics["variance_kept"]["columns"]
    wide = [wording.name(result, block) for block, width in widths.items() if not enters_whole(block, n, width)]
    said = (
        f" The columns of {joined(wide)} are too many, so their principal scores and any selected columns stand in. "
        "The conventional intervals don't allow for that selection."
    )
    return said * bool(wide)


def _beside(result: Findings, usual: pd.DataFrame) -> Table:
    def cells(row: pd.Series) -> list[str]:
        return ["none", ""] if pd.isna(row["estimate"]) else [wording.amount(row), p_value(row["p_value"])]

    names, interval = main_rows(result.about["levels"]), f"({wording.level(result)} interval)"
    rows = [[name, *cells(result.effects.loc[name]), *cells(usual.loc[name])] for name in names]
    note = (
        f"The conventional estimate is by {_linear_model(result)}. Its total is the treatment's coefficient given the "
        "covariates, its direct effect is that given the mediators too, and its indirect effect is their difference."
        + _compressed(result)
    )
    header = ["effect", f"MediEncoder {interval}", "p", f"conventional {interval}", "p"]
    return Table(titled(result, "Our estimate and the conventional one"), header, rows, note=note)


def _ratios(result: Findings, usual: pd.DataFrame, ratio: str) -> Table | None:
    names = main_rows(result.about["levels"])
    table = usual.loc[[f"{name}:{ratio}" for name in names]].set_axis(pd.Index(names, name="effect"))
    if (table := table.dropna(subset="estimate")).empty:
        return None
    if ratio == "odds_ratio":
        note = "These compare subjects with the same covariates, and so differ from the population's odds ratios."
    else:
        note = (
            "These use the whole follow-up and Breslow's rule for ties, and assume proportional hazards."
            + " A competing event ends the follow-up, so the hazards are cause-specific."
            * bool(result.about["follow_up"]["competing"])
        )
    note += (
        " The indirect row is the total divided by the direct. Unless the event is rare, it is no causal effect: "
        "adding any predictor of the outcome moves such a ratio, whether or not it mediates."
    )
    title = titled(result, f"Conventional {ratio.replace('_', ' ')}s, by {_ratio_model(result)}", risks=False)
    header, rows = estimate_cells(result, table, error=False)
    return Table(title, [header[0], ratio.replace("_", " "), *header[2:]], rows, note=note)


def tables(result: Findings) -> dict[str, Table]:
    """The differences beside ours, and any odds or hazard ratios. An earlier release's run has neither."""
    if (usual := result.conventional) is None:
        return {}
    ratios = (ratio := _ratio(result)) and _ratios(result, usual, ratio)
    return {"conventional": _beside(result, usual)} | ({"conventional_ratios": ratios} if ratios else {})


def _cause(row: pd.Series) -> str:
    shares = (row[list(_STEPS)].astype(float) / row["gap"]).dropna().sort_values(ascending=False)
    named = [step for step, share in shares.drop("rest").items() if share >= WORTH_NAMING][:2]
    parts = joined([f"{_STEPS[step][1]} ({number(row[step])})" for step in named])
    if shares[named].sum() >= 0.5:
        return f"Most of the gap comes from {parts}."
    if named:
        return f"Part of the gap comes from {parts}, and the rest from {_STEPS['rest'][1]}."
    return f"The gap comes from {_STEPS['rest'][1]}, and not from a simple bend, an interaction or the noise."


def _lacking(table: pd.DataFrame) -> str:
    """The effects that have no estimate."""
    missing = table["estimate"].isna()
    return "effects" if missing.all() else "direct and indirect effects" * bool(missing.any())


def agreement(result: Findings) -> list[str]:
    """Whether the two estimates differ by more than chance and, where they do, which step makes the gap."""
    if (usual := result.conventional) is None:
        return []
    gaps, said = result.diagnostics["conventional_gap"], []
    for name, row in gaps[gaps["beyond_chance"]].iterrows():
        ours, theirs = (number(table.loc[name, "estimate"]) for table in (result.effects, usual))
        said.append(
            f"Our {name} effect is {ours} and the conventional one {theirs}, a gap of {number(row['gap'])} that is "
            f"more than chance ({p_is(row['p_value'])}). {_cause(row)}"
        )
    if gaps["gap"].isna().any():
        said.append(
            f"Least squares gives no {_lacking(usual.loc[gaps.index])}: the other columns determine the treatment, or "
            "are too many."
        )
    elif not said:
        said.append("Each gap between the two estimates is within chance, or under half of our standard error.")
    if (ratio := _ratio(result)) and (lacking := _lacking(usual.drop(gaps.index))):
        model = _ratio_model(result)
        said.append(
            f"{capitalised(model)} gives no {ratio.replace('_', ' ')} for the {lacking}: its columns separate those "
            f"with the event from the others{', or the sets are too large' * model.startswith('conditional')}."
        )
    return said


def gap_table(result: Findings) -> Table | None:
    """The steps from the conventional estimate to ours, for the effects whose gap is more than chance."""
    gaps = result.diagnostics.get("conventional_gap")
    if gaps is None or result.conventional is None or (gaps := gaps[gaps["beyond_chance"]]).empty:
        return None
    rows = [["conventional estimate", *map(number, result.conventional.loc[gaps.index, "estimate"])]]
    rows += [[words, *map(number, gaps[step])] for step, (words, _) in _STEPS.items() if gaps[step].fillna(0).any()]
    rows += [["our estimate", *map(number, result.effects.loc[gaps.index, "estimate"])]]
    note = (
        "Each bend or interaction joins the earlier terms of the least squares, and is credited with how far it moves "
        "the effect. The parts depend on that order, and have no intervals."
    )
    header = ["step", *map(wording.effect_names(result).__getitem__, gaps.index)]
    return Table("From the conventional estimate to ours", header, rows, note=note)


def methods(result: Findings) -> Iterator[str]:
    """The methods paragraph's sentence."""
    if result.conventional is not None:
        ratios = f" and by {_ratio_model(result)}" * ("conventional_ratios" in tables(result))
        yield (
            f"For comparison, we took the difference of coefficients by {_linear_model(result)}{ratios}, with "
            "sandwich standard errors."
        )
