"""Stage 1 of one data set: from its blocks to the codes of any number of splits."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mediencoder.cohort import folds
from mediencoder.cohort.cohort import Cohort
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.settings import Settings
from mediencoder.execution.units import Runner
from mediencoder.export import Export
from mediencoder.fit import FoldCodes
from mediencoder.nuisance.criterion import treated_outcome_error
from mediencoder.questions.split import Split
from mediencoder.representation.arrangement import plan_of, project
from mediencoder.representation.codes import learn_codes
from mediencoder.representation.reduced import Blocks, Side, side_of
from mediencoder.representation.slabs import Standardised
from mediencoder.representation.stored import encode_block, repeatable
from mediencoder.training.fold_data import seed_of


@dataclass
class FirstStage:
    """Each layer of mediators is coupled with the covariates in a search of its own."""

    cohort: Cohort
    settings: Settings
    runner: Runner
    folder: Path | None
    """Receives TensorBoard's and Optuna's files."""
    export: Export | None
    """Receives the codes or, if it was read from a run, gives them."""
    threads: int
    name: str = ""
    """Tells the imputations of a fit apart, in the names of files."""
    lead: "FirstStage | None" = None
    """That of the first imputation, whose encoders serve the others."""
    made: dict[int, Split] = field(default_factory=dict)

    @functools.cached_property
    def sides(self) -> list[Side]:
        """The covariates, and then each block of mediators."""
        return [side_of(role, block, self.settings, self.cohort.clusters, self.threads) for role, block in self._blocks]

    @property
    def _blocks(self) -> list[tuple[str, Block]]:
        mediators = self.cohort.layers.values() or [self.cohort.mediators]
        return [("covariates", self.cohort.covariates), *(("mediators", block) for block in mediators)]

    def splits(self, numbers: range) -> list[Split]:
        """Those splits, with their folds and codes."""
        if self.lead and repeatable(self.lead.made[0].codes[0][0], self.settings.representation):
            return [self._encoded(self.lead.made[k]) for k in numbers]
        generators = {k: np.random.default_rng(seed_of(self.settings.seed, "folds", k)) for k in numbers}
        rotations = {k: folds.split(self.cohort, self.settings.folds, rng) for k, rng in generators.items()}
        layers = [self._codes(layer, rotations) for layer in range(1, len(self.sides))]
        for k in numbers:
            codes = [layer[k] for layer in layers]
            self.made[k] = Split(f"{self.name}split{k + 1}", k, self.cohort, self.sides, rotations[k], codes)
        return [self.made[k] for k in numbers]

    def _encoded(self, split: Split) -> Split:
        """Another imputation's split, with this one's values put through its axes and encoders."""
        sides, codes = [], [list(layer) for layer in split.codes]
        for depth, (side, (role, block)) in enumerate(zip(split.sides, self._blocks, strict=True)):
            layer, owned = codes[max(depth - 1, 0)], {}
            for k, fold in enumerate(split.folds):
                if fold.owner == k:
                    scores, owned[k] = encode_block(side, layer[k], self.settings.representation, block)
                code: dict[str, Any] = {f"{role[:-1]}_code": owned[fold.owner]}
                layer[k] = replace(layer[k], **code)
            summary = scores if scores.shape == side.summary.shape else side.summary
            sides.append(replace(side, columns=Standardised(block, self.threads), summary=summary))
        return replace(split, name=self.name + split.name, cohort=self.cohort, sides=sides, codes=codes)

    def _codes(self, layer: int, rotations: Mapping[int, Sequence[folds.Fold]]) -> dict[int, tuple[FoldCodes, ...]]:
        cohort, settings, export = self.cohort, self.settings, self.export
        name = (self.name + f"layer{layer}" * (layer > 1)).rstrip("_")
        blocks = Blocks(self.sides[0], self.sides[layer], cohort.exposure, cohort.row_weights, cohort.outcome)
        reductions = {side.name: side.reduction for side in blocks.sides}
        if export and export.source:
            codes = export.get(name, reductions, rotations)
        else:
            plan = plan_of(settings, blocks, cohort.fingerprints, self.folder, name)
            criterion = functools.partial(treated_outcome_error, cohort, settings)
            codes = learn_codes(blocks, rotations, criterion, plan, self.runner)
            if export:
                export.put(name, reductions, rotations, codes)
        if self.folder and 0 in codes:
            project(self.folder, cohort, codes[0][0], name)
        return codes
