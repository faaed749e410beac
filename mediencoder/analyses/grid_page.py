"""The report of a grid: a forest plot, a heat map and the joint table, which all lead to each run's own report."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mediencoder.analyses.forest import Row, forest
from mediencoder.analyses.grid_table import DISCOVERY_RATE, Entry, GridResult, in_words
from mediencoder.analyses.page import Page
from mediencoder.analyses.plan import described
from mediencoder.findings.checks import GRAVE
from mediencoder.inference.effects import MAIN
from mediencoder.report.style import INK, WIDTH, label, room_for
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import joined, number

MOST_ROWS, MOST_COLUMNS = 60, 8
_DARKEST = 5
"""The number of standard errors that gets the full colour."""
Comparison = tuple[Entry, dict[str, pd.Series]]


def _link(entry: Entry) -> str:
    return f"{entry.run}/report.html"


def _name(comparison: Comparison, keys: Sequence[str]) -> str:
    """Its choices for those keys, and its arm if it has several."""
    entry, rows = comparison
    arm = rows["indirect"]["effect"].removeprefix("indirect")
    return " · ".join(filter(None, [*map(entry.shown, keys), arm[1:-1]]))


def _clearest(comparisons: Sequence[Comparison], most: int) -> list[Comparison]:
    order = np.argsort([rows["indirect"]["p_value"] for _, rows in comparisons], kind="stable")
    return [comparisons[k] for k in sorted(order[:most])]


def _forest(result: GridResult) -> Figure:
    """Outcomes have their own units, so each has a panel."""
    of_outcome = [key for key in result.keys if key.startswith("outcome")]
    others = [key for key in result.keys if key not in of_outcome]
    panels: dict[str, list[Row]] = {}
    for entry, rows in _clearest(result.comparisons, MOST_ROWS):
        outcome = " · ".join(map(entry.shown, of_outcome)) or entry.question[1]
        name = (_name((entry, rows), others) or entry.question[0]) + " †" * bool(entry.warnings)
        found = [rows[kind]["q_value"] <= DISCOVERY_RATE for kind in MAIN]
        row = Row(name, [rows[kind] for kind in MAIN], found, link=_link(entry))
        panels.setdefault(f"{outcome}: change in {rows['indirect']['scale']}", []).append(row)
    return forest(panels, [kind.capitalize() for kind in MAIN])


def _cells(result: GridResult) -> dict[tuple[str, str], Comparison]:
    """By row and column. The columns are the outcomes, or else the last key that has few enough choices."""
    few = [key for key in result.keys if 1 < len({entry.choices[key] for entry in result.entries}) <= MOST_COLUMNS]
    across = "outcome" if "outcome" in few else few[-1] if few and len(result.keys) > 1 else None
    down, cells = [key for key in result.keys if key != across], {}
    for each in result.comparisons:
        entry = each[0]
        cells[_name(each, down) or entry.question[0], entry.shown(across) if across else entry.question[1]] = each
    best: dict[str, float] = {}
    for (row, _), (_, rows) in cells.items():
        best[row] = min(best.get(row, 1.0), rows["indirect"]["p_value"])
    shown = set(sorted(best, key=best.__getitem__)[:MOST_ROWS])
    return {place: each for place, each in cells.items() if place[0] in shown}


def _heat_map(result: GridResult) -> Figure:
    cells = _cells(result)
    rows, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    names = [label(name, 36) for name in rows]
    left = min(room_for(line for name in names for line in name.split("\n")), 3.0) + 0.2
    across = min((WIDTH - left - 0.1) / len(columns), 1.5)
    heads = [label(name, max(int(across / 0.08), 5)) for name in columns]
    step, top = (0.15 * max(text.count("\n") for text in own) + 0.3 for own in (names, heads))
    whole, width = top + step * len(rows) + 0.75, across * len(columns)
    figure = Figure((WIDTH, whole))
    axes = figure.add_axes((left / WIDTH, 0.75 / whole, width / WIDTH, step * len(rows) / whole))
    axes.set(xlim=(0, len(columns)), ylim=(len(rows), 0))
    axes.set_axis_off()
    colours = ScalarMappable(Normalize(-_DARKEST, _DARKEST), colormaps["RdBu_r"])
    for (row, column), (entry, own) in cells.items():
        x, y, effect = columns.index(column), rows.index(row), own["indirect"]
        z = effect["estimate"] / max(effect["std_error"], 1e-300)
        axes.add_patch(Rectangle((x, y), 1, 1, facecolor=colours.to_rgba(z), edgecolor="white", url=_link(entry)))
        text = number(effect["estimate"]) + "*" * int(effect["q_value"] <= DISCOVERY_RATE) + "†" * bool(entry.warnings)
        ink, size = "white" if abs(z) > 0.6 * _DARKEST else INK, min(9, 12 * across)
        axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=ink, size=size, url=_link(entry))
    for y, name in enumerate(names):
        axes.text(-0.08 / across, y + 0.5, name, ha="right", va="center")
    for x, head in enumerate(heads):
        axes.text(x + 0.5, -0.06 / step, head, ha="center", va="bottom")
    bar = figure.add_axes(((left + width / 2 - 0.75) / WIDTH, 0.45 / whole, 1.5 / WIDTH, 0.1 / whole))
    key = figure.colorbar(
        colours, bar, orientation="horizontal", ticks=[-4, -2, 0, 2, 4], label="Estimate / standard error"
    )
    key.solids.set(rasterized=False, edgecolor="face")  # type: ignore[union-attr]
    return figure


def _methods(result: GridResult) -> str:
    counts = [f"{in_words(key)} ({len({entry.choices[key] for entry in result.entries})})" for key in result.keys]
    return (
        f"We ran {len(result.entries):,} mediation analyses with MediEncoder, one for every combination of "
        f"{joined(counts)}. Intervals are at {result.level}, and are not adjusted for the number of analyses. We "
        "controlled the false discovery rate over all the indirect effects by the method of Benjamini and Hochberg "
        "(1995), and likewise over the direct and over the total effects. Each run's report describes its own fit."
    )


def _warnings(page: Page, result: GridResult) -> None:
    page.heading("Warnings")
    for entry in (warned := [entry for entry in result.entries if entry.warnings]):
        codes = ", ".join(dict.fromkeys(notice.code for notice in entry.warnings))
        page.text(f"{described(entry.choices)}: {codes}.", "warning", _link(entry))
    if not warned:
        page.text("No analysis raised a warning.", "note")


def write_grid_page(result: GridResult, folder: Path) -> None:
    page = Page(
        folder, f"{len(result.entries):,} analyses, by {joined(list(map(in_words, result.keys)))}", "many analyses"
    )
    if failures := result.failures:
        page.text(f"{len(failures):,} of the analyses failed. They are in no figure and no q-value.", "warning grave")
    for failure in failures:
        page.text(failure, "warning")
    if comparisons := result.comparisons:
        page.text(result.headline(), "answer")
        if poor := sum(any(notice.code == GRAVE for notice in entry.warnings) for entry in result.entries):
            page.text(f"Overlap is poor in {counted(poor, 'run')}, whose numbers may be far off.", "warning grave")
        for note in result.notes:
            page.text(note, "note")
        some = f" Only the {MOST_ROWS} rows with the smallest p-values of the indirect effect are drawn."
        marks = f"q is at most {DISCOVERY_RATE:g}." + " † marks a warning." * any(
            each.warnings for each, _ in comparisons
        )
        page.heading("Effects")
        caption = (
            f"Estimates with {result.level} intervals. Each is for the comparison in the table below, so those of "
            f"different treatments may be in different units. A dot is solid where {marks} Click a name for its report."
        )
        page.figure("forest", functools.partial(_forest, result), caption + some * (len(comparisons) > MOST_ROWS))
        caption = f"The indirect effects, with * where {marks} Click a cell for its report."
        cut = len(_cells(result)) < len(comparisons)
        page.figure("heat_map", functools.partial(_heat_map, result), caption + some * cut)
        page.table("analyses", result.effects_table(), [_link(entry) for entry, _ in comparisons])
        _warnings(page, result)
        page.heading("Methods")
        page.text(_methods(result))
    page.write(("forest", "heat_map", "analyses"))
