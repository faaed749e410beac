"""Pooled cohorts as text and as a report."""

import functools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mediencoder.analyses import estimands
from mediencoder.analyses.forest import Row, forest
from mediencoder.analyses.grid_table import DISCOVERY_RATE, kind_of, with_interval
from mediencoder.analyses.page import Page
from mediencoder.inference.effects import MAIN, row_name
from mediencoder.report.cells import Table
from mediencoder.report.summary import WIDTH, text_table
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import number, p_is, p_value, printable

if TYPE_CHECKING:
    from mediencoder.analyses.pooling import Pooled

MOST_LISTED, MOST_DRAWN = 20, 6
_KINDS = ("layers", "groups", "mediators")


def _level(pooled: "Pooled") -> str:
    return f"{100 * pooled._confidence:g}% CI"


def _sizes(pooled: "Pooled") -> pd.Series:
    return pooled.cohorts["n"].groupby("cohort", sort=False).first()


def _title(pooled: "Pooled") -> str:
    treatment, outcome = (estimands.labelled(pooled._about, pooled._about[role]) for role in ("treatment", "outcome"))
    return f"The effect of {treatment} on {outcome}, in {len(_sizes(pooled))} cohorts"


def _answers(pooled: "Pooled") -> Iterator[str]:
    about = pooled._about
    for arm in range(1, len(about["levels"])):
        row = pooled.effects.loc[row_name("indirect", about["levels"], arm)]
        disagree = " The cohorts seem to differ, so prefer the random-effects interval." * int(
            row["heterogeneity_p"] < 0.1
        )
        yield (
            f"Among {_sizes(pooled).sum():,} subjects, the pooled indirect effect ({estimands.contrast(about, arm)}) "
            f"is a change of {with_interval(row)} in the outcome's {estimands.scale(about)}. With random effects it is "
            f"{with_interval(row, 'random_')}. I² is {row['i_squared']:.0%}, with {p_is(row['heterogeneity_p'])} for "
            f"heterogeneity.{disagree}"
        )


def _or_blank(value: float, text: str) -> str:
    return "" if np.isnan(value) else text


def _table(pooled: "Pooled", title: str, frame: pd.DataFrame, note: str = "") -> Table:
    test = "q_value" if "q_value" in frame else "p_value"
    header = [str(frame.index.name).capitalize(), f"Common effect ({_level(pooled)})", test[0]]
    header += [f"Random effects ({_level(pooled)})", "I²", "Heterogeneity p", *["Directions"] * ("directions" in frame)]
    rows = [
        [
            str(name).replace("_", " ")
            if frame.index.name == "effect"
            else estimands.labelled(pooled._about, str(name)),
            with_interval(row),
            _or_blank(row[test], p_value(row[test])),
            with_interval(row, "random_"),
            _or_blank(row["i_squared"], f"{row['i_squared']:.0%}"),
            _or_blank(row["heterogeneity_p"], p_value(row["heterogeneity_p"])),
            *([row["directions"]] if "directions" in frame else []),
        ]
        for name, row in frame.iterrows()
    ]
    return Table(title, header, rows, note=note)


def _effects_table(pooled: "Pooled") -> Table:
    main = kind_of(pooled.effects.index.to_series()).isin([*MAIN, "proportion_mediated"])
    note = "Each effect has its own weights, so the pooled indirect and direct effects need not add up to the total."
    return _table(pooled, "Pooled effects", pooled.effects[main], note)


def _cohort_table(pooled: "Pooled") -> Table:
    header = ["Cohort", "Effect", "n", f"Estimate ({_level(pooled)})", "Weight"]
    rows = [
        [*index, f"{row['n']:,.0f}", with_interval(row), f"{row['weight']:.0%}"]
        for index, row in pooled.cohorts.iterrows()
    ]
    return Table("Each cohort", header, rows, 2)


def _leading_table(pooled: "Pooled", kind: str) -> Table:
    frame = getattr(pooled, kind)
    shown = frame if len(frame) <= MOST_LISTED else frame.sort_values("p_value", kind="stable")[:MOST_LISTED]
    note = "Directions has each cohort's sign, in their order, and ? where it has no estimate."
    note += f" These are the {MOST_LISTED} smallest p-values; {kind}.csv has all rows." * (len(shown) < len(frame))
    return _table(pooled, f"Indirect effects of the {kind}", shown, note)


def _found(pooled: "Pooled", kind: str) -> str:
    frame = getattr(pooled, kind)
    shared = frame[frame["cohorts"] > 1]
    if shared.empty:
        return f"None of the {kind} has the same name in two cohorts. Name them alike, and run the cohorts again."
    return (
        f"{len(shared):,} of the {len(frame):,} rows of {kind} are in more than one cohort. The pooled q is at most "
        f"{DISCOVERY_RATE:g} for {(shared['q_value'] <= DISCOVERY_RATE).sum() or 'none'} of them."
    )


def _replicated(pooled: "Pooled", frame: pd.DataFrame) -> str:
    tested = frame.dropna(subset="q_value")
    return (
        f"{_sizes(pooled).index[0]} names {counted(len(frame), 'mediator effect')}. The other cohorts measured "
        f"{len(tested)}: {(tested['p_value'] < 0.5).sum()} with the same sign, and "
        f"{(tested['q_value'] <= DISCOVERY_RATE).sum()} that replicate at a one-sided q of {DISCOVERY_RATE:g}."
    )


def _replication_table(pooled: "Pooled", frame: pd.DataFrame) -> Table:
    header = ["Mediator", "Discovery", f"Other cohorts ({_level(pooled)})", "One-sided p", "q"]
    rows = [
        [estimands.labelled(pooled._about, str(name)), number(row["discovery_estimate"]), with_interval(row)]
        + [_or_blank(row[test], p_value(row[test])) for test in ("p_value", "q_value")]
        for name, row in frame[:MOST_LISTED].iterrows()
    ]
    return Table("Replication", header, rows, note="replication.csv has all rows." * (len(frame) > MOST_LISTED))


def _rows(own: pd.DataFrame, table: pd.DataFrame, names: list[str]) -> list[Row]:
    """Each cohort's line for those rows of `table`, and then the two pooled ones."""
    cohorts = [Row(each, [own.loc[each, name] for name in names]) for each in own.index.unique("cohort")]
    common = [table.loc[name] for name in names]
    random = [row.filter(regex="^random_").rename(lambda name: name.removeprefix("random_")) for row in common]
    in_full = len(cohorts) > 3  # with fewer, it would leave no room for the others
    return [
        *cohorts,
        Row("Common effect", common, pooled=True),
        Row("Random effects", random, pooled=True, in_full=in_full),
    ]


def _forest(pooled: "Pooled") -> Figure:
    about, panels = pooled._about, {}
    for arm in range(1, len(about["levels"])):
        names = [row_name(kind, about["levels"], arm) for kind in MAIN]
        title = f"Change in {estimands.scale(about)}, {estimands.contrast(about, arm)}"
        panels[title] = _rows(pooled.cohorts, pooled.effects, names)
    return forest(panels, [kind.capitalize() for kind in MAIN])


def _forest_of(pooled: "Pooled", kind: str) -> Figure:
    own, table = pooled._parts[kind], getattr(pooled, kind)
    names = own.index.unique(1)[:MOST_DRAWN]
    return forest({estimands.labelled(pooled._about, name): _rows(own, table, [name]) for name in names}, [""])


def summary(pooled: "Pooled") -> str:
    """Plain text with no control characters but line ends."""
    after = [_found(pooled, kind) for kind in _KINDS if getattr(pooled, kind) is not None]
    after += [] if pooled.replication is None else [_replicated(pooled, pooled.replication)]
    after += [f"Note: {note}" for note in pooled.notes]
    before, after = (
        [textwrap.fill(printable(text), WIDTH) for text in texts]
        for texts in ([_title(pooled), *_answers(pooled)], after)
    )
    return "\n\n".join([*before, text_table(_effects_table(pooled)), *after])


def write_pool_page(pooled: "Pooled", folder: Path) -> None:
    page, caption = (
        Page(folder, _title(pooled), "pooled cohorts"),
        "Each cohort's estimate and interval, and the pooled ones.",
    )
    caption += " That for random effects may run past the axis." * (len(_sizes(pooled)) <= 3)
    for answer in _answers(pooled):
        page.text(answer, "answer")
    for note in pooled.notes:
        page.text(note, "warning")
    page.heading("Effects")
    page.figure("forest", functools.partial(_forest, pooled), caption)
    page.table("effects", _effects_table(pooled))
    if pooled.risk_ratios is not None:
        page.table("risk_ratios", _table(pooled, "Pooled risk ratios", pooled.risk_ratios))
    page.table("cohorts", _cohort_table(pooled))
    for kind in (kind for kind in _KINDS if getattr(pooled, kind) is not None):
        page.heading(kind.capitalize())
        page.text(_found(pooled, kind))
        if len(pooled._parts[kind]):
            some = f" Only the {MOST_DRAWN} smallest p-values are drawn." * (len(getattr(pooled, kind)) > MOST_DRAWN)
            page.figure(kind, functools.partial(_forest_of, pooled, kind), caption + some)
        page.table(kind, _leading_table(pooled, kind))
    if pooled.replication is not None:
        page.heading("Replication")
        page.text(_replicated(pooled, pooled.replication))
        page.table("replication", _replication_table(pooled, pooled.replication))
    page.heading("Methods")
    page.text(
        f"Each of {len(_sizes(pooled))} cohorts was analysed on its own with MediEncoder. We pooled the estimates with "
        "inverse-variance weights under a common-effect model. We also fitted a random-effects model (DerSimonian and "
        "Laird, 1986), with a Hartung–Knapp interval whose standard error was not allowed to fall below the usual "
        "one. Heterogeneity is given by Cochran's Q and by I² (Higgins and Thompson, 2002). Mediators and groups were "
        "matched by name, with false discovery rates by the method of Benjamini and Hochberg (1995)."
    )
    page.write((*_KINDS, "risk_ratios", "replication"))
