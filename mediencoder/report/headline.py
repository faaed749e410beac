"""The answer in sentences, which must agree with every table below it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import MAIN, contrasts, row_name, wald_table
from mediencoder.report import wording
from mediencoder.report.estimate_tables import layer_rows, ratio_scales
from mediencoder.report.screening import DISCOVERY_RATE
from mediencoder.report.wording import amount, effect
from mediencoder.wording.text import capitalised, joined, listed, p_is, percent


def _is_clear(row: pd.Series, null: float = 0.0) -> bool:
    return not row["ci_low"] <= null <= row["ci_high"]


def interaction(result: Findings, arm: int) -> pd.Series:
    """The difference between the two splits' indirect effects: θ(1,1) − θ(1,0) − θ(0,1) + θ(0,0)."""
    levels = result.about["levels"]
    first, second = (contrasts(levels)[row_name(name, levels, arm)] for name in ("indirect", "indirect_control"))
    return wald_table({"interaction": first - second}, result._estimates, result.config["confidence"]).iloc[0]


def _other_split(result: Findings, arm: int) -> str:
    """A sentence on the other split, if it would lead to another conclusion."""
    if wording.has_dose(result):
        return ""
    other, gap = effect(result, "indirect_control", arm), interaction(result, arm)
    held = f"with treatment held at {result.about['levels'][0]} instead, the indirect effect is {amount(other)}"
    if _is_clear(gap):
        return f"Treatment and mediators interact ({p_is(gap['p_value'])}), so the split depends on the arm: {held}."
    if _is_clear(other) == _is_clear(effect(result, "indirect", arm)):
        return ""
    return (
        f"{capitalised(held)}; that the two splits differ, an interaction of treatment and mediators, may be "
        f"chance ({p_is(gap['p_value'])})."
    )


def _signs_of_mediation(result: Findings, arm: int) -> Iterator[str]:
    """The places where another table's interval of an indirect effect leaves out 0."""
    name = row_name("indirect", result.about["levels"], arm)
    if layers := [wording.name(result, layer) for layer, row in layer_rows(result, arm).items() if _is_clear(row)]:
        yield f"for the layer{'s' * (len(layers) > 1)} {joined(layers)}"
    if result._restricted_mean is not None and _is_clear(result._restricted_mean.loc[name]):
        yield "for the restricted mean"
    if any(_is_clear(result.effects_on(scale).loc[name], 1) for scale in ratio_scales(result)):
        yield "as a ratio"
    if result.subgroups is not None:
        rows = result.subgroups.xs(name, level=-1)
        clear = [key for key, row in rows.iterrows() if _is_clear(row)]
        if groups := [f"{wording.name(result, covariate)} = {value}" for covariate, value in clear]:
            yield f"among the subgroups ({listed(groups, 3)}), where several comparisons were made"
    if (
        result.bootstrap is not None
        and result.bootstrap.loc[name, "resamples"]
        and _is_clear(result.bootstrap.loc[name])
    ):
        yield "by the bootstrap"


def _verdict(result: Findings, arm: int) -> str:
    indirect = effect(result, "indirect", arm)
    if _is_clear(indirect):
        alone = "simultaneous_low" in indirect and indirect["simultaneous_low"] <= 0 <= indirect["simultaneous_high"]
        return "Allowing for all the arms' comparisons, the indirect effect may be 0." * bool(alone)
    if signs := list(_signs_of_mediation(result, arm)):
        return f"This indirect effect may be 0, but there is evidence of mediation {joined(signs)}."
    if not wording.has_dose(result) and (
        _is_clear(effect(result, "indirect_control", arm)) or _is_clear(interaction(result, arm))
    ):
        return ""
    if (result.mediators["q_value"] <= DISCOVERY_RATE).any():
        return "The joint indirect effect may be 0, although the screen names single mediators."
    return "The data are compatible with no mediation."


def answer(result: Findings, arm: int) -> str:
    """The finding for one arm, or for the dose."""
    indirect, direct, total = (effect(result, name, arm) for name in MAIN)
    sentence = (
        f"{capitalised(wording.comparison(result, arm))}, {wording.measure(result)} changes"
        f"{' on average' * wording.is_slope(result)} by an estimated "
        f"{amount(total, f'{wording.level(result)} interval ')}"
    )
    if wording.is_grave(result):
        return f"{sentence}; overlap is too poor to say how much of that passes through the mediators."
    sentence += f": {amount(indirect)} through the mediators and {amount(direct)} by other routes."
    return " ".join(filter(None, [sentence, _other_split(result, arm), _verdict(result, arm)]))


def proportion(result: Findings, arm: int) -> str:
    """The proportion mediated, or why it says nothing."""
    row, indirect, direct = (effect(result, name, arm) for name in ("proportion_mediated", "indirect", "direct"))
    subject = "The proportion mediated" + (
        f" for {result.about['levels'][arm]}" if len(wording.arms(result)) > 1 else ""
    )
    if np.isinf(row["ci_low"]):
        sentence = f"{subject} can't be pinned down, because the total effect may be 0: its interval is unbounded."
    else:
        sentence = f"{subject} is {percent(row['estimate'])} ({percent(row['ci_low'])} to {percent(row['ci_high'])})."
    if indirect["estimate"] * direct["estimate"] < 0:
        sentence += (
            " The direct and indirect estimates have opposite signs and partly cancel, so their ratio to the total "
            "falls outside 0 to 100% and is not a share: report the two effects instead."
        )
    return sentence
