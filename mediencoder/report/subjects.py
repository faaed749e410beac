"""Who was analysed: the flow of rows, and the covariates by treatment, which is a paper's Table 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mediencoder.findings.findings import Findings
from mediencoder.report import wording
from mediencoder.report.cells import WHOLE, Table
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import joined, number


def filter_words(result: Findings, words: str) -> str:
    """A filter such as `age is at least 18`, with its column's label."""
    columns = [column for column in result.about.get("labels") or () if words.startswith(f"{column} is ")]
    column = max(columns, key=len, default="")
    return wording.name(result, column) + words.removeprefix(column)


def flow_table(result: Findings) -> Table:
    """Each step from the rows read to those used, with how many it removed."""
    steps, rows = result.about["flow"] or [["Rows used", result.about["n"]]], []
    for k, (step, left) in enumerate(steps):
        for words in result.about["counts"].get("where", ()):
            step = step.removesuffix(words) + filter_words(result, words) if step.endswith(f" where {words}") else step
        # Rows that are joined into subjects, or are copies of them, remove nobody.
        removed = steps[k - 1][1] - left if k and not step.startswith("Subjects") else None
        rows.append([step, "" if removed is None else WHOLE(removed), WHOLE(left)])
    return Table("From rows read to rows used", ["step", "removed", "left"], rows)


def has_baseline(result: Findings) -> bool:
    """Whether the run describes its covariates. Simulated data and the runs of earlier releases don't."""
    return bool(result.about["counts"].get("covariates", {}).get("named"))


def _numbers(summaries: list[dict[str, float] | None]) -> Iterator[list[str]]:
    for heading, form in (("mean (SD)", "{mean} ({sd})"), ("median (Q1, Q3)", "{median} ({q1}, {q3})")):
        texts = [{key: number(value) for key, value in (each or {}).items()} for each in summaries]
        yield [heading, *(form.format(**each) if each else "" for each in texts)]


def _covariate(entry: dict[str, Any], sizes: list[int]) -> Iterator[list[str]]:
    known = [size - missing for size, missing in zip(sizes, entry["missing"], strict=True)]
    if "numbers" in entry:
        yield from _numbers(entry["numbers"])
    for level, counts in entry.get("levels", {}).items():
        if counts[0]:
            shares = (f"{count:,} ({count / n:.1%})" if n else "" for count, n in zip(counts, known, strict=True))
            yield [f"{level}, n (%)", *shares]
    if entry["missing"][0]:
        yield ["missing, n", *map(WHOLE, entry["missing"])]


def _doses(result: Findings) -> list[dict[str, float] | None]:
    doses, halves = wording.as_given(result, result.scores["dose"].to_numpy()), result.scores["arm"].to_numpy()
    groups = [doses, *(doses[halves == level] for level in result.about["levels"])]
    figures = ([own.mean(), own.std(ddof=1), *np.quantile(own, [0.25, 0.5, 0.75])] for own in groups)
    return [dict(zip(("mean", "sd", "q1", "median", "q3"), own, strict=True)) for own in figures]


def baseline_table(result: Findings) -> Table | None:
    """Each covariate in everyone and in each arm, or in each half of the doses."""
    if not has_baseline(result):
        return None
    about, given = result.about, result.about["counts"]["covariates"]
    sizes = [about["n"], *about["arm_sizes"]]
    parts = [(wording.treatment(result), _numbers(_doses(result)))] if wording.has_dose(result) else []
    parts += [(wording.covariate(result, entry["name"]), _covariate(entry, sizes)) for entry in given["named"]]
    rows, headings = [["Subjects", *map(WHOLE, sizes)]], set()
    for name, own in parts:
        headings.add(len(rows))
        rows += [[name, *[""] * len(sizes)], *own]
    wide = joined([f"{counted(block['columns'], 'column')} of {block['source']}" for block in given["blocks"]])
    notes = [
        "Values are as they were read, before any transform or imputation. Percentages are of those with a value.",
        "Only the subjects who were assayed are described." * ("subsample" in about["counts"]),
        "No weights are applied." * about["weighted"],
        "They describe the first imputed copy." * ("stacked_imputations" in about["counts"]),
        f"The analysis also adjusts for {wide}." * bool(wide),
    ]
    header = ["characteristic", "all", *wording.group_names(result)]
    by = wording.treatment(result) if wording.has_dose(result) else wording.as_analysed(result, "treatment")
    return Table(
        f"Baseline characteristics, by {by}", header, rows, 1, " ".join(filter(None, notes)), frozenset(headings)
    )
