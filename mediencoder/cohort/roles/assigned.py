"""Which column plays which role, whether it came from a file or from an array."""

from dataclasses import dataclass, field, replace

import numpy as np

from mediencoder.cohort.annotations import Annotations
from mediencoder.cohort.matrix.pieces import Piece
from mediencoder.cohort.roles.column import Column
from mediencoder.config.data import Expand, Grouping, Outcome, Treatment
from mediencoder.io.table import Table

_AT_EACH_END = 200


@dataclass(frozen=True)
class Roles:
    """Columns with their roles. Each has a row for every id in the ledger."""

    treatment: tuple[Column, Treatment]
    outcome: tuple[Column, Outcome]
    pieces: dict[str, list[Piece]]
    """Of the blocks `covariates`, `exact` and `mediators`. The pieces of a layer carry its name."""
    has_ids: bool
    time: Column | None = None
    entry: Column | None = None
    competing: Column | None = None
    """Flags of competing events, where the outcome's own levels don't mark them."""
    clusters: list[Column] = field(default_factory=list)
    """Together they name a cluster."""
    matched: list[Column] = field(default_factory=list)
    imputations: Column | None = None
    weights: Column | None = None
    prevalence: float | None = None
    subsample: str | None = None
    strata: list[Column] = field(default_factory=list)
    """Together they name a stratum within which the subsample was drawn."""
    subgroups: list[tuple[Column, Grouping]] = field(default_factory=list)
    categorical_outcome: bool = False
    """Whether the user declared the outcome's numbers to be codes."""
    expand: Expand = field(default_factory=Expand)
    groups: Annotations | None = None
    labels: Annotations | None = None
    beside: list[Column] = field(default_factory=list)
    """Columns of the tables at hand, with a role or without. Their names can give a design away."""

    def on(self, subjects: np.ndarray) -> "Roles":
        """The same roles on some of the rows."""
        return replace(
            self,
            treatment=(self.treatment[0].on(subjects), self.treatment[1]),
            outcome=(self.outcome[0].on(subjects), self.outcome[1]),
            pieces={role: [piece.on(subjects) for piece in listed] for role, listed in self.pieces.items()},
            time=self.time and self.time.on(subjects),
            entry=self.entry and self.entry.on(subjects),
            strata=[column.on(subjects) for column in self.strata],
            competing=self.competing and self.competing.on(subjects),
            clusters=[column.on(subjects) for column in self.clusters],
            matched=[column.on(subjects) for column in self.matched],
            imputations=self.imputations and self.imputations.on(subjects),
            weights=self.weights and self.weights.on(subjects),
            subgroups=[(column.on(subjects), rule) for column, rule in self.subgroups],
            beside=[column.on(subjects) for column in self.beside],
        )


def columns_of(table: Table, rows: np.ndarray) -> list[Column]:
    """The named columns at both ends of a table, where a wide one keeps what describes its subjects."""
    width = len(table.names) if table.named else 0
    ends = sorted({*range(min(width, _AT_EACH_END)), *range(max(width - _AT_EACH_END, 0), width)})
    return [Column(table, j, rows) for j in ends if j not in table.stray or j in table.text]
