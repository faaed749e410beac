"""Stage 1 of one data set: from its blocks to the codes of any number of splits."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.folds import Fold
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.settings import Settings
from mediencoder.execution.units import Runner
from mediencoder.fitted.codes import FoldCodes
from mediencoder.fitted.export import Export
from mediencoder.representation.arrangement import arrangement_of, project
from mediencoder.representation.codes import Criterion, learn_codes
from mediencoder.representation.stored import encode_block, repeatable
from mediencoder.representation.unsupervised.blocks import BlockPair, EncodedBlock, encoded_block
from mediencoder.representation.unsupervised.slabs import Standardised
from mediencoder.training.fold_data import seed_of

Reduce = Callable[[str, Block, Settings, np.ndarray | None, int], EncodedBlock]
"""`encoded_block`, or one that remembers, so that analyses share the unsupervised part of stage 1."""


@dataclass(frozen=True)
class Split:
    """What stage 2 starts from."""

    name: str
    number: int
    cohort: Cohort
    blocks: Sequence[EncodedBlock]
    """The covariates, and then each block of mediators."""
    folds: Sequence[Fold]
    codes: Sequence[Sequence[FoldCodes]]
    """Per block of mediators and fold. The covariate code is the one that was learned beside the first block."""

    def codes_of(self, fold: int) -> list[np.ndarray]:
        """A fold's code of each block."""
        return [self.codes[0][fold].covariate_code, *(layer[fold].mediator_code for layer in self.codes)]

    @functools.cached_property
    def exact(self) -> np.ndarray:
        block = self.cohort.exact
        return np.empty((self.cohort.n, 0)) if block is None else Standardised(block).columns(slice(None))


@dataclass
class FirstStage:
    """Each layer of mediators is coupled with the covariates in a search of its own."""

    cohort: Cohort
    settings: Settings
    criterion: Criterion
    runner: Runner
    folder: Path | None
    """Receives TensorBoard's and Optuna's files."""
    export: Export | None
    """Receives the codes or, if it was read from a run, gives them."""
    threads: int
    reduce: Reduce = encoded_block
    name: str = ""
    """Tells the imputations of a fit apart, in the names of files."""
    lead: "FirstStage | None" = None
    """That of the first imputation, whose encoders serve the others."""
    trained: dict[int, Split] = field(default_factory=dict)

    @functools.cached_property
    def blocks(self) -> list[EncodedBlock]:
        """The covariates, and then each block of mediators."""
        return [self.reduce(*each, self.settings, self.cohort.clusters, self.threads) for each in self._values]

    @property
    def _values(self) -> list[tuple[str, Block]]:
        mediators = self.cohort.layers.values() or [self.cohort.mediators]
        return [("covariates", self.cohort.covariates), *(("mediators", block) for block in mediators)]

    def train(self, numbers: range) -> None:
        """Draw those splits' folds and train their encoders, unless the first imputation's can serve."""
        if self.lead and repeatable(self.lead.trained[0].codes[0][0], self.settings.representation):
            return
        generators = {k: np.random.default_rng(seed_of(self.settings.seed, "folds", k)) for k in numbers}
        rotations = {k: folds.split(self.cohort, self.settings.folds, rng) for k, rng in generators.items()}
        layers = [self._learn(layer, rotations) for layer in range(1, len(self.blocks))]
        for k in numbers:
            codes = [layer[k] for layer in layers]
            self.trained[k] = Split(f"{self.name}split{k + 1}", k, self.cohort, self.blocks, rotations[k], codes)

    def export_codes(self, numbers: range) -> list[Split]:
        """Those splits with this data set's codes, which also go to the export and to TensorBoard's projector."""
        if self.lead and not self.trained:
            return [self._encoded(self.lead.trained[k]) for k in numbers]
        splits = [self.trained[k] for k in numbers]
        for layer in range(1, len(self.blocks)):
            name, codes = self._name(layer), {split.number: split.codes[layer - 1] for split in splits}
            if self.export and not self.export.source:
                self.export.put(name, self._reductions(layer), {split.number: split.folds for split in splits}, codes)
            if self.folder and 0 in codes:
                project(self.folder, self.cohort, codes[0][0], name)
        return splits

    def _name(self, layer: int) -> str:
        return (self.name + f"layer{layer}" * (layer > 1)).rstrip("_")

    def _reductions(self, layer: int) -> dict[str, Any]:
        return {block.name: block.reduction for block in (self.blocks[0], self.blocks[layer])}

    def _learn(self, layer: int, rotations: Mapping[int, Sequence[Fold]]) -> dict[int, tuple[FoldCodes, ...]]:
        cohort, name = self.cohort, self._name(layer)
        if self.export and self.export.source:
            return self.export.get(name, self._reductions(layer), rotations)
        pair = BlockPair(self.blocks[0], self.blocks[layer], cohort.exposure, cohort.row_weights, cohort.outcome)
        arrangement = arrangement_of(self.settings, pair, cohort.fingerprints, self.folder, name)
        return learn_codes(pair, rotations, self.criterion, arrangement, self.runner)

    def _encoded(self, split: Split) -> Split:
        """Another imputation's split, with this one's values put through its axes and encoders."""
        blocks, codes = [], [list(layer) for layer in split.codes]
        for depth, (block, (role, values)) in enumerate(zip(split.blocks, self._values, strict=True)):
            layer, owned = codes[max(depth - 1, 0)], {}
            for k, fold in enumerate(split.folds):
                if fold.owner == k:
                    scores, owned[k] = encode_block(block, layer[k], self.settings.representation, values)
                code: dict[str, Any] = {f"{role[:-1]}_code": owned[fold.owner]}
                layer[k] = replace(layer[k], **code)
            summary = scores if scores.shape == block.summary.shape else block.summary
            blocks.append(replace(block, columns=Standardised(values, self.threads), summary=summary))
        return replace(split, name=self.name + split.name, cohort=self.cohort, blocks=blocks, codes=codes)
