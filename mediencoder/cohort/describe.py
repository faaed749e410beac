"""What was understood of the data, in words."""

import textwrap

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.phrases import counted


def _section(title: str, entries: dict[str, str]) -> list[str]:
    width = min(max(map(len, entries), default=0), 60)
    return [title, *(f"  {name:<{width}}  {text}".rstrip() for name, text in entries.items()), ""]


def _outcome(cohort: Cohort) -> dict[str, str]:
    known = cohort.outcome[cohort.observed]
    read_as = cohort.counts.get("read_as", {}).get("outcome", {}).get(cohort.outcome_name)
    entries = {"read as": read_as} if read_as else {}
    if cohort.binary_outcome:
        entries["events"] = f"{int(known.sum()):,} of {len(known):,} ({known.mean():.1%})"
    else:
        entries["values"] = (
            f"mean {known.mean():.4g}, SD {known.std():.4g}, from {known.min():.4g} to {known.max():.4g}"
        )
    if len(known) < cohort.n:
        entries["missing"] = f"{cohort.n - len(known):,}, kept and weighted for"
    return entries


def _design(cohort: Cohort) -> dict[str, str]:
    entries = {}
    if cohort.clusters is not None:
        sizes = np.bincount(cohort.clusters)
        entries["clusters"] = f"{len(sizes):,}, of {sizes.min():,} to {sizes.max():,} subjects"
    if (weights := cohort.weights) is not None:
        effective = weights.sum() ** 2 / (weights**2).sum()
        entries["weights"] = f"{weights.min():.3g} to {weights.max():.3g}; effective sample size {effective:,.0f}"
    for name, labels in cohort.subgroups.items():
        groups = zip(*np.unique(labels, return_counts=True), strict=True)
        entries[f"subgroups by {name}"] = ", ".join(f"{level} ({size:,})" for level, size in groups)
    return entries


def describe(cohort: Cohort) -> str:
    """The text of `mediencoder check`: rows, arms, how each column was read, and what was dropped or imputed."""
    read_as = cohort.counts.get("read_as", {})
    lines = _section(
        f"{counted(cohort.n, 'subject')} will be analysed.", {step: f"{left:,}" for step, left in cohort.flow}
    )
    roles = ["control", "treated"] if len(cohort.levels) == 2 else ["reference", *["arm"] * (len(cohort.levels) - 1)]
    arms = zip(roles, cohort.levels, np.bincount(cohort.treatment), strict=True)
    lines += _section(
        f"Treatment: {cohort.treatment_name}", {f"{role}: {level}": counted(n, "subject") for role, level, n in arms}
    )
    lines += _section(f"Outcome: {cohort.outcome_name}", _outcome(cohort))
    titles = {"covariates": "Covariates", "exact": "Covariates adjusted for exactly", "mediators": "Mediators"}
    for role, title in titles.items():
        if (block := getattr(cohort, role)) is not None:
            lines += _section(f"{title}: {counted(block.shape[1], 'column')}", read_as.get(role, {}))
    if design := _design(cohort):
        lines += _section("Design", design)
    imputed = cohort.counts.get("values_imputed", {})
    absent = {
        role: f"{count:,}" + (f", {imputed[role]:,} imputed" if role in imputed else "")
        for role, count in cohort.counts.get("values_missing", {}).items()
        if count
    }
    lines += _section("Missing values" if absent else "No value is missing in the rows used.", absent)
    lines.append("Warnings" if cohort.notices else "No warnings.")
    for notice in cohort.notices:
        text = f"[{notice.code}] {notice.message}"
        lines.append(
            textwrap.fill(
                text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
            )
        )
    return "\n".join(lines)
