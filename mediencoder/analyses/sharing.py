"""What the analyses of a grid have in common: files, blocks, and the unsupervised part of stage 1."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.loading import load_cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.cohort.matrix.remembered import Memory, copied_bytes, remembering
from mediencoder.cohort.shelf import Shelf
from mediencoder.config.run import RunConfig
from mediencoder.config.settings import Settings
from mediencoder.execution.workers import one_thread
from mediencoder.io.limits import available_memory

if TYPE_CHECKING:
    from mediencoder.representation.unsupervised.blocks import EncodedBlock

MEMORY_SHARE = 0.25
"""Of the available memory, what the cohorts that wait for their turn may take."""
_PER_CELL, _PER_COLUMN, _PER_SUBJECT = 8, 200, 400


class Library:
    """Loads cohorts from files that are read once, and keeps one copy of each block that several of them have."""

    def __init__(self, configs: Iterable[RunConfig]) -> None:
        self._shelf = Shelf(config.data for config in configs if config.data)
        self._cleaned: Memory = {}
        self._blocks: list[Block] = []
        self._held, self._room = 0, MEMORY_SHARE * available_memory()

    @property
    def full(self) -> bool:
        return self._held + copied_bytes(self._cleaned) > self._room

    def clear(self) -> None:
        """Forget the cohorts that were kept, but not the files."""
        self._cleaned, self._blocks, self._held = {}, [], 0

    def load(self, config: RunConfig) -> Cohort:
        """The cohort that `config` would get alone."""
        assert config.data
        with remembering(dict(self._cleaned) if self.full else self._cleaned):
            return load_cohort(config.data, config.missing, Path(), self._shelf)

    def keep(self, cohort: Cohort) -> Cohort:
        """The same cohort, in which a block that was kept before is that very object."""
        self._held += _PER_SUBJECT * cohort.n * max(len(cohort.imputations), 1)
        covariates, mediators = self._known(cohort.covariates), self._known(cohort.mediators)
        layers = {name: self._known(block) for name, block in cohort.layers.items()}
        first, *others = cohort.imputations or [cohort]
        first = replace(first, covariates=covariates, mediators=mediators, layers=layers)
        copies = (first, *others) if cohort.imputations else ()
        return replace(cohort, covariates=covariates, mediators=mediators, layers=layers, imputations=copies)

    def _known(self, block: Block) -> Block:
        # Values are compared, and not fingerprints: imputed ones depend on the treatment and the outcome.
        for other in self._blocks:
            if other.shape == block.shape and list(other.names) == list(block.names) and _same_values(other, block):
                return other
        self._blocks.append(block)
        self._held += (_PER_CELL * block.shape[0] + _PER_COLUMN) * block.shape[1]
        return block


def _same_values(one: Block, other: Block) -> bool:
    return all(np.array_equal(one.columns(span), other.columns(span)) for span in one.slabs())


def _identity(role: str, block: Block, clusters: np.ndarray | None) -> tuple[str, int, bytes | None]:
    return role, id(block), None if clusters is None else clusters.tobytes()


@dataclass(frozen=True)
class Reductions:
    """The reduced blocks that several cohorts have. It stands in for `encoded_block`, for one set of settings."""

    blocks: Sequence[tuple["EncodedBlock", np.ndarray | None]]
    """Each with the clusters that its rank was chosen for."""

    @classmethod
    def of(cls, cohorts: Iterable[Cohort], settings: Settings, threads: int) -> "Reductions":
        from mediencoder.representation.unsupervised.blocks import encoded_block

        uses = [
            ("covariates" if k == 0 else "mediators", block, cohort.clusters)
            for cohort in cohorts
            for k, block in enumerate([cohort.covariates, *(cohort.layers.values() or [cohort.mediators])])
        ]
        times, blocks = Counter(_identity(*use) for use in uses), []
        for role, block, clusters in {_identity(*use): use for use in uses}.values():
            if times[_identity(role, block, clusters)] > 1:
                with one_thread():
                    blocks.append((encoded_block(role, block, settings, clusters, threads), clusters))
                blocks[-1][0].columns.threads = 1
        return cls(blocks)

    def __call__(
        self, role: str, values: Block, settings: Settings, clusters: np.ndarray | None, threads: int
    ) -> "EncodedBlock":
        from mediencoder.representation.unsupervised.blocks import encoded_block

        # Early stopping reads validation rows, which are drawn within arms: then each analysis needs its own search.
        stops_early = settings.representation.training.patience or settings.trainer.callbacks
        for block, own in self.blocks:
            if _identity(block.name, block.columns.block, own) == _identity(role, values, clusters):
                return replace(block, starts={}) if stops_early else block
        return encoded_block(role, values, settings, clusters)
