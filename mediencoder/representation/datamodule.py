"""One fold of a data set, for any Trainer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, TensorDataset, default_collate

from mediencoder.cohort import folds
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.loading import settings_from
from mediencoder.config.training import Training
from mediencoder.errors import InputError
from mediencoder.representation.unsupervised.blocks import BlockPair, encoded_block
from mediencoder.training.batch import Batch, as_batch
from mediencoder.training.fold_data import FoldData, Member, seed_of
from mediencoder.training.isolation import evaluating


class FoldDataModule(FoldData):
    """One fold of the first split that a fit with the same seed and settings would make.

    Columns are standardised, and wide blocks reduced to their principal scores, as in a fit. The loaders give the
    fold's training rows, its validation rows, the rows that it scores (`test`) and all subjects in order (`predict`).

    Parameters
    ----------
    covariates, treatment, mediators, outcome, clusters, weights, reference
        As for `MediEncoder.fit`.
    fold
        Which fold, from 1.
    seed
        Seed of the split and of the order of batches.
    batch_size
        Rows in a training batch.
    **settings
        Config keys, as for `MediEncoder`. `recipe="paper"` gives the published rotation, and columns for scores.

    Attributes
    ----------
    rows
        Row numbers of the fold: `train` and `validate` for stage 1, `fit` for the nuisances, and `score`.
    ids
        The subjects, in the order of `predict_dataloader`.
    exposures
        Columns of the treatment: 1 for two arms or a dose, otherwise one fewer than the arms.
    """

    def __init__(
        self,
        *,
        covariates: Any = None,
        treatment: Any,
        mediators: Any,
        outcome: Any,
        fold: int = 1,
        seed: int = 0,
        batch_size: int = 64,
        clusters: Any = None,
        weights: Any = None,
        reference: Any = None,
        **settings: Any,
    ) -> None:
        config = settings_from({"seed": seed, **settings}, "FoldDataModule")
        if fold not in range(1, config.folds.count + 1):
            raise InputError(f"fold must be from 1 to {config.folds.count}, but {fold!r} was given.")
        given = {"covariates": covariates, "treatment": treatment, "mediators": mediators, "outcome": outcome}
        cohort = cohort_from_arrays(
            **given, missing=config.missing, clusters=clusters, weights=weights, reference=reference
        )
        folds.check_splittable(cohort, config)
        self.rows = folds.split(cohort, config.folds, np.random.default_rng(seed_of(seed, "folds", 0)))[int(fold) - 1]
        first, second = (encoded_block(name, getattr(cohort, name), config, cohort.clusters) for name in _BLOCKS)
        table = BlockPair(first, second, cohort.exposure, cohort.row_weights, cohort.outcome).table
        member = Member(f"fold {fold}", self.rows.train, self.rows.validate, seed_of(seed, "codes", 0, self.rows.owner))
        fields = {name: table[name] for name in Batch._fields[:4]}
        super().__init__(fields, cohort.row_weights, [member], config.representation.training)
        self.ids, self.exposures, self.batch_size = cohort.ids, cohort.exposure.shape[1], batch_size
        self._inputs = [self.table[name] for name in _BLOCKS]
        self._for_nuisances = folds.hold_out(cohort, self.rows.fit, config.folds.validation, member.generator(9))
        self._train, self._validate = self.rows.train, self.rows.validate

    @classmethod
    def of_rotation(
        cls, table: Mapping[str, np.ndarray], weights: np.ndarray, members: Sequence[Member], training: Training
    ) -> "FoldDataModule":
        """Several folds at once, as a fit serves its nuisance networks: each member of a stack gets batches of its own
        fold's rows, from its own arrays in `table`, (members, n, ...)."""
        data = cls.__new__(cls)
        FoldData.__init__(data, table, weights, members, training, apart=True)
        return data

    @property
    def features(self) -> tuple[int, int]:
        """The number of inputs of each block, covariates first. After `use_codes`, the widths of the codes."""
        return self.table["covariates"].shape[1], self.table["mediators"].shape[1]

    def use_codes(self, codes: Any, mediator_code: Any = None) -> "FoldDataModule":
        """Serve the nuisance modules from now on: batches hold the codes, and come from the rows that fit stage 2.

        Parameters
        ----------
        codes, mediator_code
            A trained autoencoder alone, or every subject's covariate code and mediator code, each (n, width).
        """
        pair = codes, mediator_code
        if isinstance(codes, torch.nn.Module):
            with evaluating(codes):
                pair = codes(*(values.to(next(codes.parameters())) for values in self._inputs))
        for name, code in zip(_BLOCKS, pair, strict=True):
            values = code.detach().cpu().numpy() if isinstance(code, torch.Tensor) else np.asarray(code, np.float32)
            if values.ndim != 2 or len(values) != len(self.ids) or not np.isfinite(values).all():
                raise InputError(
                    f"The code of the {name} must be finite, with a row for each of the {len(self.ids)} subjects, but "
                    f"has shape {values.shape}. Give the trained module, or both codes."
                )
            self.table[name] = torch.tensor(values, dtype=torch.float32)
        self._train, self._validate = self._for_nuisances
        return self

    def setup(self, stage: str) -> None:
        if self.apart:  # otherwise Lightning brings each batch to the device
            super().setup(stage)

    def train_dataloader(self) -> Any:
        if self.apart:
            return super().train_dataloader()
        order = torch.Generator().manual_seed(int(self.members[0].generator(0).integers(2**62)))
        lone = len(self._train) % self.batch_size == 1  # batch norm needs two rows
        return self._loader(self._train, self.batch_size, shuffle=True, generator=order, drop_last=lone)

    def val_dataloader(self) -> Any:
        return super().val_dataloader() if self.apart else self._loader(self._validate, len(self._validate))

    def test_dataloader(self) -> DataLoader:
        return self._loader(self.rows.score, len(self.rows.score))

    def predict_dataloader(self) -> DataLoader:
        return self._loader(np.arange(len(self.ids)), 1024)

    def _loader(self, rows: np.ndarray, size: int, **options: Any) -> DataLoader:
        columns = *(self.table[name] for name in Batch._fields[:4]), torch.from_numpy(self.weights)
        subjects = TensorDataset(*(values[rows] for values in columns))
        return DataLoader(subjects, batch_size=size, collate_fn=_collate, **options)


_BLOCKS = ("covariates", "mediators")


def _collate(subjects: list[Any]) -> Batch:
    return as_batch(default_collate(subjects))
