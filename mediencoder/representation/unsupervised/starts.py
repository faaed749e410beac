"""Each block's search of architectures as a unit of work, which is run once however many analyses read the block."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mediencoder.cohort.folds import Fold
from mediencoder.config.representation import Representation
from mediencoder.config.training import Trainer
from mediencoder.execution.units import Runner, Tree
from mediencoder.execution.workers import one_thread
from mediencoder.representation.unsupervised.architecture_search import choose_architecture
from mediencoder.representation.unsupervised.blocks import EncodedBlock
from mediencoder.training.board import Board
from mediencoder.training.fold_data import Member, seed_of

Starts = Mapping[int, Mapping[str, Tree]]
"""By split and block, what the search of architectures found."""


@dataclass(frozen=True)
class ArchitectureSearch:
    """All that the search depends on, beside a block's values."""

    stage: Representation
    trainer: Trainer
    seed: int
    trains: bool
    """Whether the best architectures are trained, or only rated at their start."""

    def starts(
        self,
        blocks: Sequence[EncodedBlock],
        splits: Mapping[int, Sequence[Fold]],
        runner: Runner,
        board: Board | None = None,
        name: str = "",
    ) -> Starts:
        """Search each block that has an architecture to choose, for each split, unless the block knows the answer."""
        blocks = [block for block in blocks if block.started]
        units = {
            f"split{split + 1}-shape-{name}{block.name}": (split, k, folds[0])
            for split, folds in splits.items()
            for k, block in enumerate(blocks)
            if (split, self.trains) not in block.starts
        }
        found = (
            runner.map("Choosing architectures", functools.partial(self._unit, blocks, board), units) if units else {}
        )
        for unit, (split, k, _) in units.items():
            blocks[k].starts[split, self.trains] = found[unit]
        return {split: {block.name: block.starts[split, self.trains] for block in blocks} for split in splits}

    def _unit(self, blocks: Sequence[EncodedBlock], board: Board | None, unit: tuple[int, int, Fold]) -> Tree:
        split, k, fold = unit
        role = blocks[k].name
        name, seed = f"the autoencoder of the {role} (split {split + 1})", seed_of(self.seed, "shapes", split, role)
        with one_thread():
            member = Member(name, fold.train, fold.validate, seed, None if split else board)
            return choose_architecture(blocks[k], member, self.stage, self.trainer, self.trains)
