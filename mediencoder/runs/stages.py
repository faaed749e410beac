"""Running the stages apart: a run folder's codes and checkpoints, and starting from them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.loading import settings_from
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError, Notice
from mediencoder.execution.files import atomic_path, read_tree, write_tree
from mediencoder.execution.units import Tree
from mediencoder.fitted.export import Export
from mediencoder.runs.folder import flat
from mediencoder.wording.phrases import some

CODES = "codes.npz"
FORMAT = 1
_PARTS = [f"{block}{role}" for block in ("", "covariate_", "mediator_") for role in ("encoder", "decoder")]
_STAGE_1 = ("spectral", "representation", "search", *_PARTS)


def _about(cohort: Cohort) -> Tree:
    names = {block: "\0".join(getattr(cohort, block).names) for block in ("covariates", "mediators")}
    return {
        "ids": cohort.ids.astype(str),
        "names": names,
        "exposure": cohort.exposure,
        "weights": cohort.row_weights,
        "outcome": cohort.outcome,
        "outcome_name": cohort.outcome_name,
    }


def write_export(folder: Path, export: Export, cohort: Cohort, config: Mapping[str, Any]) -> None:
    """Write every split's codes, and the first split's modules as checkpoints that Lightning loads."""
    import lightning
    import torch

    for name, checkpoint in export.checkpoints.items():
        content = {
            "state_dict": {key: torch.tensor(value) for key, value in checkpoint["state"].items()},
            "hyper_parameters": checkpoint["arguments"],
            "pytorch-lightning_version": lightning.__version__,
        }
        with atomic_path(folder / "checkpoints" / f"{name}.ckpt") as partial, open(partial, "wb") as file:
            torch.save(content, file)
    write_tree(folder / CODES, {"format": FORMAT, "stages": export.stages, "config": config, **_about(cohort)})


@dataclass(frozen=True)
class Start:
    """A run's codes, accepted for a data set."""

    export: Export
    settings: Settings
    """The new run's, with the keys of stage 1 as they were when the codes were made."""
    notices: tuple[Notice, ...]
    digest: str
    """Of the codes, which count as an input of the new run."""


def start_from(folder: Path, cohort: Cohort, settings: Settings) -> Start:
    """The codes in `folder`. Raises InputError, which says what differs, if they were made from something else."""
    try:
        stored = read_tree(folder / CODES)
        if stored["format"] != FORMAT:
            raise InputError(f"{folder / CODES} is from a newer MediEncoder. Upgrade mediencoder to use it.")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"codes: {folder} holds no {CODES}. Name the output folder of a run that has learned its codes, as one "
            "with `until: codes` does. Runs of version 0.1.0 and copies made by `save` have none."
        ) from None
    except (BadZipFile, EOFError, KeyError) as error:
        cure = "Restore it from a copy, or run stage 1 again with another output."
        raise InputError(f"{folder / CODES} is damaged ({error!r}). {cure}") from None
    export, now = Export(stored["stages"], str(folder)), _about(cohort)
    _same("subjects", stored["ids"].tolist(), now["ids"].tolist(), export)
    for block, names in now["names"].items():
        _same(f"columns of the {block}", stored["names"][block].split("\0"), names.split("\0"), export)
    for key, what in (("exposure", "another treatment, and so from other folds"), ("weights", "other weights")):
        if stored[key].shape != now[key].shape or not np.allclose(stored[key], now[key]):
            raise export.refusal(what)
    if export.splits < settings.repeats.least:
        raise export.refusal(f"fewer splits into folds: {export.splits}, where repeats needs {settings.repeats.least}")
    notices: tuple[Notice, ...] = ()
    stage, searched = stored["config"]["representation"], any(export.codes(name, 0)[0].trials for name in export.stages)
    if not np.allclose(stored["outcome"], cohort.outcome, atol=0, equal_nan=True):
        read = stage["custom"] or stage["method"] == "imavae"
        how = "λ was chosen for" if searched else "they were learned with" if read else "they were made in a run on"
        message = (
            f"The codes come from {folder}, where {how} another outcome, {stored['outcome_name']!r}. The estimates "
            "hold, though codes made for this outcome might give narrower intervals. Leave out codes to learn them."
        )
        notices = (Notice("codes_reused", message),)
    digest = hashlib.sha256(b"".join(export.codes(name, 0)[0].mediator_code.tobytes() for name in export.stages))
    return Start(export, _adopted(settings, stored["config"], export), notices, digest.hexdigest())


def _same(what: str, was: list[str], now: list[str], export: Export) -> None:
    if was != now:
        odd = sorted(set(was) ^ set(now))
        detail = f"{some(odd)} in only one of the two runs" if odd else "the same ones in another order"
        raise export.refusal(f"other {what}: {detail}")


def _adopted(settings: Settings, stored: Mapping[str, Any], export: Export) -> Settings:
    """Keys of stage 1 need not be given again, and may not be given otherwise. No class that they name is imported."""
    for key in ("recipe", "seed"):
        if stored[key] != getattr(settings, key):
            raise export.refusal(f"other folds: {key} was {stored[key]!r} and is now {getattr(settings, key)!r}")
    usual = settings_from({"recipe": settings.recipe}).model_dump(mode="json")
    was, now, unset = (
        dict(flat({key: config[key] for key in _STAGE_1}))
        for config in (stored, settings.model_dump(mode="json"), usual)
    )
    for key, value in now.items():
        if value not in (was.get(key), unset.get(key)):
            raise export.refusal(f"other settings: {key} was {was.get(key)!r} and is now {value!r}")
    first = settings_from({"recipe": settings.recipe, **{key: stored[key] for key in _STAGE_1}}, str(export.source))
    repeats = settings.repeats.model_copy(update={"most": min(settings.repeats.most, export.splits)})
    return settings.model_copy(update={key: getattr(first, key) for key in _STAGE_1} | {"repeats": repeats})
