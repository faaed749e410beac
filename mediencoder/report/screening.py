"""The screen of single mediators, in words and as a table."""

import pandas as pd

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import row_name
from mediencoder.inference.screen import DISCOVERY_RATE
from mediencoder.report import carriers, wording
from mediencoder.report.cells import FIXED, Columns, Table, table_of
from mediencoder.wording.text import interval, listed, number, p_value

__all__ = ["DISCOVERY_RATE", "discoveries", "mediator_table", "ranked", "shown"]

WORTH_A_LOOK = 0.2
"""The largest q-value at which a mediator is shown at all."""
MOST_SHOWN = 12
CAVEAT = "This is a screen of one column at a time: its links don't add up to the joint indirect effect."


def ranked(result: Findings, rate: float) -> pd.DataFrame:
    """The mediators that pass a false discovery rate, with the strongest evidence first."""
    return result.mediators[result.mediators["q_value"] <= rate].sort_values("p_value", kind="stable")


def shown(result: Findings, rate: float) -> pd.DataFrame:
    """The first of the `ranked`. Each layer has its own places, so that a strong one doesn't hide the others."""
    table = ranked(result, rate)
    if not (layers := result.about.get("layers")):
        return table.head(MOST_SHOWN)
    return pd.concat(table[table["layer"] == name].head(max(MOST_SHOWN // len(layers), 3)) for name in layers)


def _names(result: Findings, found: pd.DataFrame, most: int) -> str:
    names = [wording.name(result, name) for name in found.index]
    numbered = pd.api.types.is_integer_dtype(found.index) and all(map(str.isdigit, names))
    return f"column{'s' * (len(found) > 1)} " * numbered + listed(names, most) if names else "none"


def discoveries(result: Findings) -> str:
    """Which groups, single mediators and shared factors carry the effect."""
    return " ".join(filter(None, [carriers.group_findings(result), _named(result), carriers.factor_findings(result)]))


def _named(result: Findings) -> str:
    found, rate = ranked(result, DISCOVERY_RATE), carriers.AT_RATE
    if found.empty:
        sentence, alpha = f"No single mediator stands out {rate}.", 1 - result.config["confidence"]
        mediated = any(wording.effect(result, "indirect", arm)["p_value"] < alpha for arm in wording.arms(result))
        if len(result.mediators) == 1 or wording.is_grave(result) or not mediated or carriers.factor_findings(result):
            return sentence
        heaviest = result.mediators["loading"].abs().nlargest(3).to_frame()
        return f"{sentence} If they act together, those most involved are {_names(result, heaviest, 3)}."
    if layers := result.about.get("layers"):
        each = (
            f"In {wording.name(result, name)}: {_names(result, found[found['layer'] == name], 5)}." for name in layers
        )
        return f"Mediators are named {rate}. {' '.join(each)} {CAVEAT}"
    return f"Named {rate}: {_names(result, found, 8)}. {CAVEAT}"


def _effects(result: Findings, top: pd.DataFrame) -> dict[str, list[str]]:
    """Each arm's effects with their intervals, by the column's heading."""
    cells = {}
    for arm in wording.arms(result):
        own = top[[row_name(name, result.about["levels"], arm) for name in ("estimate", "ci_low", "ci_high")]]
        heading = f"effect{carriers.in_arm(result, arm)} ({wording.level(result)} interval)"
        cells[heading] = [f"{number(effect)} ({interval(low, high)})" for effect, low, high in own.to_numpy()]
    return cells


def mediator_table(result: Findings) -> Table:
    """The evidence for each mediator that is worth a look."""
    top = shown(result, WORTH_A_LOOK)
    links = [row_name("treatment_link", result.about["levels"], arm) for arm in wording.arms(result)]
    columns: Columns = {name: (name.replace("_", " ", 1), FIXED) for name in links}
    note = "The loading is a column's correlation with the combination of mediators that predicts the outcome."
    if len(links) == 1 and not result.mediators["own_treatment_link"].equals(result.mediators["treatment_link"]):
        columns["own_treatment_link"] = ("own part", FIXED)
        note += " The own part of the treatment link is what the factors that the mediators share don't explain."
    columns |= {"outcome_link": ("outcome link", number), "loading": ("loading", FIXED), "q_value": ("q", p_value)}
    if "stability" in top:
        effects = _effects(result, top)
        columns = {name: (name, str) for name in effects} | columns | {"stability": ("stability", "{:.0%}".format)}
        top = top.assign(**effects)
        note = (
            "Effects are in the outcome's units, given the other mediators. The largest of many tend to be "
            f"overestimates. Stability is the share of resamples that would name the mediator. {note}"
        )
    top = top.set_index("layer", append=True).swaplevel() if "layer" in top else top
    top = top.rename(index=lambda name: wording.name(result, name))
    return table_of(f"The strongest with q up to {WORTH_A_LOOK:g}; all are in mediators.csv", top, columns, note)
