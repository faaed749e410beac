"""The joint table of a grid, with q-values across its analyses."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from mediencoder.analyses import estimands
from mediencoder.analyses.plan import described
from mediencoder.errors import Notice
from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import COLUMNS, MAIN, main_rows
from mediencoder.report.cells import Table
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import interval, number, p_value

DISCOVERY_RATE = 0.05


@dataclass(frozen=True)
class Entry:
    """What the joint table and report need of one analysis."""

    choices: dict[str, str]
    run: str
    effects: pd.DataFrame | None = None
    """The indirect, direct and total effect of each arm; None if the analysis failed."""
    warnings: list[Notice] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    """For each varied key, the user's text for the column that was chosen."""
    question: tuple[str, str] = ("", "")
    """The treatment and the outcome, likewise."""
    confidence: float | None = None
    error: str = ""

    def shown(self, key: str) -> str:
        return self.labels.get(key, self.choices[key])


def entry_of(choices: dict[str, str], run: str, result: Findings) -> Entry:
    about = result.about
    arms = range(1, len(about["levels"]))
    effects = result.effects.loc[main_rows(about["levels"])].assign(
        n=about["n"],
        contrast=[estimands.contrast(about, arm) for arm in arms for _ in MAIN],
        scale=estimands.scale(about),
    )
    warnings = [notice for notice in result.warnings if not notice.is_note]
    columns = {key: name for key, name in choices.items() if name in (about["treatment"], about["outcome"])}
    labels = {key: estimands.labelled(about, name) for key, name in columns.items()}
    question = estimands.labelled(about, about["treatment"]), estimands.labelled(about, about["outcome"])
    return Entry(choices, run, effects, warnings, labels, question, result.config["confidence"])


def q_values(p_values: pd.Series) -> pd.Series:
    """Benjamini and Hochberg's false discovery rates, among the p-values that exist."""
    known = p_values.dropna()
    return pd.Series(false_discovery_control(known) if len(known) else [], known.index, float).reindex(p_values.index)


def in_words(key: str) -> str:
    """A varied key as a reader of a paper would know it."""
    return {"where": "subset", "covariates": "adjustment"}.get(key, key.removeprefix("where.").replace(".", " "))


def kind_of(effects: pd.Series) -> pd.Series:
    """`indirect` for `indirect[high]`."""
    return effects.str.partition("[")[0]


def with_interval(row: pd.Series, prefix: str = "") -> str:
    """A row's estimate and its interval, as a cell."""
    if np.isnan(row[f"{prefix}estimate"]):
        return ""
    return f"{number(row[f'{prefix}estimate'])} ({interval(row[f'{prefix}ci_low'], row[f'{prefix}ci_high'])})"


@dataclass(frozen=True)
class GridResult:
    """Every analysis of a grid, in the order of its choices."""

    entries: list[Entry]
    notes: list[str]

    def __post_init__(self) -> None:
        for key in self.keys:  # choices that have one label are told apart by their names
            if len({entry.shown(key) for entry in self.entries}) < len({entry.choices[key] for entry in self.entries}):
                for entry in self.entries:
                    entry.labels.pop(key, None)

    @property
    def keys(self) -> list[str]:
        return list(self.entries[0].choices)

    @property
    def failures(self) -> list[str]:
        return [f"{described(entry.choices)}: {entry.error}" for entry in self.entries if entry.effects is None]

    @property
    def level(self) -> str:
        return f"{100 * next((entry.confidence for entry in self.entries if entry.confidence), 0.95):g}%"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each analysis and effect. Those of a failed analysis have its `error` in place of numbers."""
        rows = []
        for entry in self.entries:
            effects = {name: {} for name in MAIN} if entry.effects is None else entry.effects.to_dict("index")
            codes = " ".join(dict.fromkeys(notice.code for notice in entry.warnings))
            ending = {"warnings": codes, "error": entry.error, "run": entry.run}
            rows += [entry.choices | {"effect": name} | values | ending for name, values in effects.items()]
        table = pd.DataFrame(rows)
        joint = [name for name in table if name.startswith("simultaneous_")]
        rest = ["q_value", "warnings", "n", "contrast", "scale", "error", "run"]
        table = table.reindex(columns=[*self.keys, "effect", *COLUMNS, *joint, *rest])
        table["q_value"] = table.groupby(kind_of(table["effect"]))["p_value"].transform(q_values)
        return table.assign(**{name: table[name].fillna("").astype(str) for name in ("contrast", "scale")})

    @functools.cached_property
    def comparisons(self) -> list[tuple[Entry, dict[str, pd.Series]]]:
        """Each arm of each finished analysis, with its three rows of the table by kind."""
        entries, found = {entry.run: entry for entry in self.entries if entry.effects is not None}, []
        for start in range(0, len(self.table), len(MAIN)):
            rows = {kind: self.table.iloc[start + k] for k, kind in enumerate(MAIN)}
            if entry := entries.get(rows["indirect"]["run"]):
                found.append((entry, rows))
        return found

    def headline(self) -> str:
        q = self.table["q_value"][kind_of(self.table["effect"]) == "indirect"].dropna()
        found = int((q <= DISCOVERY_RATE).sum())
        differ = f"{found} differ" if found > 1 else f"{found or 'none'} differs"
        rate = f"a false discovery rate of {DISCOVERY_RATE:.0%}"
        return f"Of {counted(len(q), 'indirect effect')}, {differ} from 0 at {rate}."

    def effects_table(self, kinds: tuple[str, ...] = MAIN) -> Table:
        """A row for each comparison, as a paper would print it. What all rows have in common goes in the note."""
        indirect = [own["indirect"] for _, own in self.comparisons]
        differing = [name for name in ("contrast", "scale") if len({row[name] for row in indirect}) > 1]
        header = [in_words(key).capitalize() for key in self.keys] + ["Effect"] * bool(differing)
        labels, rows = len(header), []
        header += [
            "n",
            f"Indirect ({self.level} CI)",
            "q",
            *(f"{kind.capitalize()} ({self.level} CI)" for kind in kinds[1:]),
        ]
        for (entry, own), first in zip(self.comparisons, indirect, strict=True):
            words = [*map(entry.shown, self.keys), *[", ".join(first[differing])] * bool(differing)]
            numbers = [
                with_interval(first),
                p_value(first["q_value"]),
                *(with_interval(own[kind]) for kind in kinds[1:]),
            ]
            rows.append([*words, f"{first['n']:,.0f}" + " †" * bool(entry.warnings), *numbers])
        common = {
            "scale": f"Effects are changes in the outcome's {indirect[0]['scale']}. ",
            "contrast": f"The comparison is {indirect[0]['contrast']}. ",
        }
        note = "".join(text for name, text in common.items() if name not in differing)
        note += "q is the false discovery rate (Benjamini and Hochberg) among these indirect effects."
        note += " † The analysis raised a warning." * any(entry.warnings for entry in self.entries)
        return Table("Effects in each analysis", header, rows, labels, note)
