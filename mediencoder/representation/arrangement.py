"""How stage 1 is trained, and where its first split is recorded."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.representation import Representation
from mediencoder.config.search import Search
from mediencoder.config.settings import Settings
from mediencoder.config.training import Trainer
from mediencoder.fitted.codes import FoldCodes
from mediencoder.fitted.export import SEARCHES, TENSORBOARD
from mediencoder.representation.storages import own_storage, run_journal
from mediencoder.representation.tuning import has_lambda
from mediencoder.representation.unsupervised.blocks import BlockPair
from mediencoder.training.board import Board, board_of
from mediencoder.version import code_version


@dataclass(frozen=True)
class Arrangement:
    """The sections of the settings that stage 1 reads, and its records."""

    stage: Representation
    search: Search
    trainer: Trainer
    seed: int
    board: Board | None = None
    storage: Any = None
    suffix: str = ""
    """Added to each study's name, to tell it from others in the storage."""
    name: str = ""
    """Put before the names of runs and studies, where a fit has more than one stage 1."""


def arrangement_of(
    settings: Settings, pair: BlockPair, fingerprints: Mapping[str, str], folder: Path | None, name: str = ""
) -> Arrangement:
    """The plan of a fit with this run folder, or with none."""
    storage, suffix = None, ""
    if has_lambda(pair, settings.representation):
        if settings.search.storage is not None:
            storage, suffix = own_storage(settings.search.storage), f"-{_identity(settings, pair, fingerprints)}"
        elif folder:
            storage = run_journal(folder / SEARCHES)
    sections = settings.representation, settings.search, settings.trainer
    return Arrangement(*sections, settings.seed, board_of(folder), storage, suffix, name and f"{name}_")


def _identity(settings: Settings, pair: BlockPair, fingerprints: Mapping[str, str]) -> str:
    """A digest of all that a trial's criterion depends on. A storage may be shared, and a search made longer."""
    apart = {"output", "workers", "until", "import_from", "data", "simulate", "repeats", "bootstrap", "confidence"}
    config = settings.model_dump(mode="json", exclude=apart | {"search"})
    search = settings.search.model_dump(mode="json", exclude={"storage"})
    search["trials"] = bool(search["trials"] or search["sampler"])
    code = {key: value for key, value in fingerprints.items() if key.startswith(("code of ", "file "))}
    digest = hashlib.sha256(json.dumps([code_version(), config, search, code], sort_keys=True).encode())
    for values in (*pair.table.values(), pair.weights):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()[:10]


def project(folder: Path, cohort: Cohort, codes: FoldCodes, name: str = "") -> None:
    """Put a fold's codes in TensorBoard's projector, coloured by treatment."""
    treatment = np.array(cohort.levels)[cohort.treatment] if cohort.dose is None else cohort.dose.values
    labels = pd.DataFrame({"treatment": treatment, "subject": cohort.ids, "outcome": cohort.outcome})
    both = {"mediator_code": codes.mediator_code, "covariate_code": codes.covariate_code}
    narrow = {key: code for key, code in both.items() if code.shape[1] <= 1000}  # `method: none` keeps every column
    Board(folder / TENSORBOARD / name).project(narrow, labels)
