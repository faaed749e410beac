"""The report's tables beyond those of the summary."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from mediencoder.inference.effects import main_rows, row_name
from mediencoder.report import wording
from mediencoder.report.wording import Table
from mediencoder.results.findings import Findings
from mediencoder.text import interval, number, p_value, percent

_FIXED, _WHOLE = "{:z.2f}".format, "{:,.0f}".format


def _table(
    title: str, frame: pd.DataFrame, columns: dict[str, tuple[str, Callable[[Any], str]]], note: str = ""
) -> Table:
    """The frame's index, then each of `columns` under its heading and in its format."""
    labels = frame.index.to_frame().astype(str).to_numpy().tolist()
    cells = zip(*(map(form, frame[name]) for name, (_, form) in columns.items()), strict=True)
    header = [str(name).replace("_", " ") for name in frame.index.names] + [heading for heading, _ in columns.values()]
    return Table(title, header, [[*a, *b] for a, b in zip(labels, cells, strict=True)], frame.index.nlevels, note)


def _mediators(result: Findings) -> Table:
    links = [row_name("treatment_link", result.about["levels"], arm) for arm in wording.arms(result)]
    columns: dict[str, Any] = {name: (name.replace("_", " ", 1), _FIXED) for name in links}
    if len(links) == 1 and not result.mediators["own_treatment_link"].equals(result.mediators["treatment_link"]):
        columns["own_treatment_link"] = ("own part", _FIXED)
    columns |= {"outcome_link": ("outcome link", number), "loading": ("loading", _FIXED)}
    columns |= {"p_value": ("p", p_value), "q_value": ("q", p_value)}
    note = "The loading is a column's correlation with the combination of mediators that predicts the outcome."
    if "own_treatment_link" in columns:
        note += " The own part of the treatment link is what the factors that the mediators share don't explain."
    return _table(
        "Strongest evidence first; all are in mediators.csv", wording.ranked_mediators(result, 12), columns, note
    )


def _yardsticks(result: Findings) -> Table:
    rows = []
    for name, (r2_mediators, r2_outcome) in wording.strongest_yardsticks(result, 5).iterrows():
        ranges = [interval(row.low, row.high) for row in result.bounds(r2_mediators, r2_outcome).itertuples()]
        rows.append([name, percent(r2_mediators), percent(r2_outcome), *ranges])
    header = ["covariate", "R² with mediators", "R² with outcome", *(f"{n} effect" for n in result.sensitivity.index)]
    return Table("If a hidden confounder were as strong as an observed covariate", header, rows)


def _flow(result: Findings) -> Table:
    steps = result.about["flow"] or [["rows used", result.about["n"]]]
    return Table("From rows read to rows used", ["step", "rows"], [[step, _WHOLE(rows)] for step, rows in steps])


def report_tables(result: Findings) -> dict[str, Table]:
    """Each table, by the name that the template uses."""
    checked, main = result.diagnostics, main_rows(result.about["levels"])
    others = [name for name in result.effects.index if name not in main]
    one_split = "One split was fitted, so this is unknown; raise repeats to measure it."
    return {
        "others": wording.effects(result, others, "The other split of the total, the proportion, and each mean θ"),
        "mediators": _mediators(result),
        "yardsticks": _yardsticks(result),
        "flow": _flow(result),
        "overlap": _table(
            "Telling each arm from the reference",
            checked["overlap"],
            {
                "auc": ("AUC", _FIXED),
                "share_clipped": ("clipped", percent),
                "share_certain": ("nearly certain", percent),
            },
        ),
        "weights": _table(
            "What the weights leave of each arm",
            checked["weights"],
            {
                "subjects": ("subjects", _WHOLE),
                "effective_size": ("effective size", _WHOLE),
                "largest_share": ("largest weight", percent),
            },
        ),
        "nuisance_fit": _table(
            "Held-out fit against a constant",
            checked["nuisance_fit"],
            {"r2": ("R²", _FIXED)},
            "0 is no better than a constant, which is to be expected of the propensity in a randomised study.",
        ),
        "variance_kept": _table(
            "Variance kept",
            checked["variance_kept"],
            {
                "columns": ("columns", _WHOLE),
                "encoder_inputs": ("encoder inputs", _WHOLE),
                "kept_by_inputs": ("kept by inputs", percent),
                "code_width": ("code width", _WHOLE),
                "kept_by_code": ("of that, kept by code", percent),
            },
        ),
        "influence": _table(
            "Most influential subjects: their pull on each effect, in standard errors",
            checked["influence"].head(5),
            {"arm": ("arm", str)} | {name: (name, _FIXED) for name in main},
        ),
        "seeds": _table(
            f"How far another seed would move each effect (splits fitted: {result.about['splits']})",
            checked["seeds"] if result.about["splits"] > 1 else checked["seeds"].head(0),
            {"seed_sd": ("SD", number), "in_std_errors": ("in standard errors", _FIXED)},
            one_split * (result.about["splits"] == 1),
        ),
    }
