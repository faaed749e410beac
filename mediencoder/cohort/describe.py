"""What was understood of the data, in words."""

import textwrap

import numpy as np

from mediencoder.cohort.cohort import CENSORED, COMPETING, EVENT, Cohort, FollowUp
from mediencoder.errors import Notice
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import printable

GROUPS_SHOWN = 12


def _section(title: str, entries: dict[str, str]) -> list[str]:
    shown = [(printable(name), printable(text)) for name, text in entries.items()]
    width = min(max((len(name) for name, _ in shown), default=0), 60)
    return [printable(title), *(f"  {name:<{width}}  {text}".rstrip() for name, text in shown), ""]


def _spread(values: np.ndarray) -> str:
    return f"mean {values.mean():.4g}, SD {values.std():.4g}, from {values.min():.4g} to {values.max():.4g}"


def _treatment(cohort: Cohort) -> dict[str, str]:
    if (dose := cohort.dose) is None:
        roles = ["control", "treated"] if len(cohort.levels) == 2 else ["reference", *["arm"] * len(cohort.levels[1:])]
        arms = zip(roles, cohort.levels, np.bincount(cohort.treatment), strict=True)
        return {f"{role}: {level}": counted(n, "subject") for role, level, n in arms}
    distinct, times = np.unique(dose.values, return_counts=True)
    heap = f"; {times.max() / cohort.n:.0%} are {distinct[times.argmax()]:g}" if times.max() > cohort.n / 5 else ""
    scale, spread = cohort.counts.get("transforms", {}).get("treatment"), cohort.counts.get("shift")
    return {
        "read as": f"a dose with {len(distinct):,} values{f', after {scale}' if scale else ''}{heap}",
        "values": _spread(dose.values),
        "effects": "average slopes, per unit"
        if dose.shift is None
        else f"of a shift by {dose.shift:g}" + (f", one {spread['of']}" if spread else ""),
    }


def _follow_up(follow_up: FollowUp) -> dict[str, str]:
    time, status, horizon = follow_up.time, follow_up.status, follow_up.horizon
    late = follow_up.starts[follow_up.starts > follow_up.origin]
    ends = {
        "events by then": (status == EVENT) & (time <= horizon),
        "competing events by then": (status == COMPETING) & (time <= horizon),
        "censored before then": (status == CENSORED) & (time < horizon),
    }
    ends["free of any event then"] = ~np.any(list(ends.values()), axis=0)
    return {
        "follow-up": f"median {np.median(time):.4g}, from {time.min():.4g} to {time.max():.4g}",
        **({"origin": f"{follow_up.origin:g}"} if follow_up.origin else {}),
        **({"entered late": f"{len(late):,}, up to {late.max():.4g}"} if len(late) else {}),
        "horizon": f"{horizon:g}",
        **{name: f"{rows.sum():,} of {len(rows):,}" for name, rows in ends.items() if rows.any()},
    }


def _outcome(cohort: Cohort) -> dict[str, str]:
    known = cohort.outcome[cohort.observed]
    read_as = cohort.counts.get("read_as", {}).get("outcome", {}).get(cohort.outcome_name)
    entries = {"read as": read_as} if read_as else {}
    if cohort.follow_up:
        entries |= _follow_up(cohort.follow_up)
    elif cohort.binary_outcome:
        entries["events"] = f"{int(known.sum()):,} of {len(known):,} ({known.mean():.1%})"
    else:
        entries["values"] = _spread(known)
    if len(known) < cohort.n:
        entries["missing"] = f"{cohort.n - len(known):,}, kept and weighted for"
    return entries


def _design(cohort: Cohort) -> dict[str, str]:
    entries = {}
    if cohort.matched is not None:
        sizes = np.bincount(cohort.matched)
        entries["matched sets"] = f"{len(sizes):,} whose treatment varies, of {sizes.min():,} to {sizes.max():,} rows"
    if drawn := cohort.counts.get("subsample"):
        entries[drawn["design"].replace("_", " ")] = (
            f"{drawn['assayed']:,} of {drawn['cohort']:,} assayed, with {drawn['cases_assayed']:,} of "
            f"{drawn['cases']:,} cases"
            + (f"; about {drawn['controls_per_case']:.1f} controls a case" if "controls_per_case" in drawn else "")
        )
    if cohort.imputations:
        origin = "stacked in the data" if "stacked_imputations" in cohort.counts else "drawn here"
        entries["imputations"] = f"{len(cohort.imputations)}, {origin}, and pooled by Rubin's rules"
    if cohort.clusters is not None and (cohort.matched is None or cohort.clusters.max() < cohort.matched.max()):
        sizes = np.bincount(cohort.clusters)
        entries["clusters"] = f"{len(sizes):,}, of {sizes.min():,} to {sizes.max():,} subjects"
    if (weights := cohort.weights) is not None:
        effective = weights.sum() ** 2 / (weights**2).sum()
        entries["weights"] = f"{weights.min():.3g} to {weights.max():.3g}; effective sample size {effective:,.0f}"
    for name, labels in cohort.subgroups.items():
        groups = zip(*np.unique(labels, return_counts=True), strict=True)
        entries[f"subgroups by {name}"] = ", ".join(f"{level} ({size:,})" for level, size in groups)
    return entries


def _wrapped(notice: Notice) -> str:
    text = f"[{notice.code}] {printable(notice.message)}"
    return textwrap.fill(
        text, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
    )


def describe(cohort: Cohort) -> str:
    """The text of `mediencoder check`: rows, arms, how each column was read, and what was dropped or imputed."""
    read_as = cohort.counts.get("read_as", {})
    lines = _section(
        f"{counted(cohort.n, 'subject')} will be analysed.", {step: f"{left:,}" for step, left in cohort.flow}
    )
    lines += _section(f"Treatment: {cohort.treatment_name}", _treatment(cohort))
    lines += _section(f"Outcome: {cohort.outcome_name}", _outcome(cohort))
    titles = {"covariates": "Covariates", "exact": "Covariates adjusted for exactly", "mediators": "Mediators"}
    for role, title in titles.items():
        if (block := getattr(cohort, role)) is not None:
            lines += _section(f"{title}: {counted(block.shape[1], 'column')}", read_as.get(role, {}))
    if cohort.layers:
        widths = {name: counted(block.shape[1], "column") for name, block in cohort.layers.items()}
        lines += _section("Layers, in causal order", widths)
    if cohort.groups:
        sizes = {name: counted(len(own), "column") for name, own in list(cohort.groups.items())[:GROUPS_SHOWN]}
        more = {f"and {len(cohort.groups) - len(sizes):,} more": ""} if len(cohort.groups) > len(sizes) else {}
        lines += _section(f"Groups of mediators: {len(cohort.groups):,}", sizes | more)
    if design := _design(cohort):
        lines += _section("Design", design)
    imputed = cohort.counts.get("values_imputed", {})
    absent = {
        role: f"{count:,}" + (f", {imputed[role]:,} imputed" if role in imputed else "")
        for role, count in cohort.counts.get("values_missing", {}).items()
        if count
    }
    lines += _section("Missing values" if absent else "No value is missing in the rows used.", absent)
    warnings, notes = ([_wrapped(each) for each in cohort.notices if each.is_note == kind] for kind in (False, True))
    lines += ["Warnings", *warnings] if warnings else ["No warnings."]
    return "\n".join(lines + (["", "Notes on what was done", *notes] if notes else []))
