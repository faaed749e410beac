"""Codes of new subjects, from a run's stored preprocessing, principal axes and encoder weights."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from mediencoder.cohort.matrix import preprocessing
from mediencoder.config.loading import allow_imports_from, settings_from
from mediencoder.config.settings import Settings
from mediencoder.errors import InputError
from mediencoder.findings.findings import Findings
from mediencoder.fitted.codes import OWN_FORWARD
from mediencoder.representation.architectures import own_part, wants_names, with_names
from mediencoder.representation.stored import apply_encoder

BlockName = Literal["covariates", "mediators"]


def encode(result: Findings, covariates: Any, mediators: Any, fold: int, encoder: Any, trust: bool) -> pd.DataFrame:
    """What `Result.encode` returns."""
    given: dict[BlockName, Any] = {"covariates": covariates, "mediators": mediators}
    blocks = {block: values for block, values in given.items() if values is not None}
    stage = result.config["representation"]
    if stage["custom"] is not None:
        raise InputError("A run with representation.custom can't encode new subjects: that stage 1 is not stored.")
    if stage["method"] == "imavae":
        raise InputError("A run with method imavae can't encode new subjects: its encoder also reads the treatment.")
    if not blocks:
        raise InputError("There is nothing to encode. Give covariates, mediators or both.")
    if fold not in range(1, len(result.codes) + 1):
        raise InputError(f"fold must be from 1 to {len(result.codes)}, but {fold!r} was given.")
    if OWN_FORWARD in result._encoding["encoders"][int(fold) - 1]:
        raise InputError(
            "This run's representation.module has a forward of its own, which the stored encoders can't repeat. "
            "Load the module from the run folder's checkpoints instead."
        )
    codes = [
        _block_code(result, block, values, int(fold) - 1, _settings(result, block, int(fold) - 1, encoder, trust))
        for block, values in blocks.items()
    ]
    return _side_by_side(codes, list(blocks.values()))


def _settings(result: Findings, block: BlockName, fold: int, encoder: Any, trust: bool) -> Settings:
    """Stage 1's settings, with the user's encoder only where the caller has given it or vouched for it."""
    config, key = result.config, f"{block[:-1]}_encoder"
    named, part = config[key] or config["encoder"], None
    unused = block not in result._encoding["encoders"][fold] and result._encoding["reductions"][block]["axes"] is None
    if named and not unused:
        part = result._own_encoders.get(block) if encoder is None else encoder
        if part is None and not trust:
            raise InputError(
                f"This run encoded the {block} with {named['class_path']!r}, and nothing that a run folder names is "
                "imported unasked. Pass the class as encoder=, or trust=True if you trust the folder."
            )
        if part is None and config.get("import_from"):
            allow_imports_from(config["import_from"])
        part = named if part is None else part
    return settings_from({"representation": config["representation"], key: part}, "encode")


def _block_code(result: Findings, block: BlockName, values: Any, fold: int, settings: Settings) -> pd.DataFrame:
    stored, reduction = result._encoding, result._encoding["reductions"][block]
    labels = [label for label in result.codes[fold] if label.startswith(block[:-1])]
    if not labels:
        raise InputError(f"This run has no code of the {block}. Leave them out.")
    columns = preprocessing.apply(stored["preprocessing"], block, values)
    later = stored.get("later_layers", []) if block == "mediators" else []
    parts = [(layer["reduction"], layer["encoders"][fold], layer["widths"][fold]) for layer in later]
    parts.insert(0, (reduction, stored["encoders"][fold].get(block), len(labels) - sum(part[2] for part in parts)))
    ends = np.cumsum([len(part[0]["centre"]) for part in parts])
    if columns.shape[1] != ends[-1]:
        raise InputError(f"The run had {ends[-1]} {block}, and these have {columns.shape[1]} columns.")
    names, spans = bytes(stored["names"][block]).decode().split("\0"), map(slice, [0, *ends], ends)
    codes = [_code(block, columns[:, s], names[s], *part, settings) for s, part in zip(spans, parts, strict=True)]
    return pd.DataFrame(
        np.hstack(codes), values.index if isinstance(values, pd.DataFrame | pd.Series) else None, labels
    )


def _code(
    block: BlockName,
    columns: np.ndarray,
    names: list[str],
    reduction: dict[str, Any],
    state: dict[str, np.ndarray] | None,
    width: int,
    settings: Settings,
) -> np.ndarray:
    """The code of the covariates, or of one layer of mediators."""
    code = (columns - reduction["centre"]) / reduction["scale"].astype(np.float32)
    part, stage = own_part(block, "encoder", settings), settings.representation
    reads_scores = reduction["axes"] is not None and stage.input == "scores" and not wants_names(part)
    code = (code @ reduction["axes"] if reads_scores else code).astype(np.float32, copy=False)
    try:
        return code if state is None else apply_encoder(with_names(part, names), stage, state, code, width)
    except RuntimeError as error:
        raise InputError(
            f"The stored weights don't fit this encoder of the {block}. Give the class and arguments that the "
            f"run used. {error}"
        ) from error


def _side_by_side(codes: list[pd.DataFrame], given: list[Any]) -> pd.DataFrame:
    """As in `fit`, two pandas inputs are paired by index and anything else by position."""
    if len(codes) == 1:
        return codes[0]
    first, second = codes
    if len(first) != len(second):
        raise InputError(
            f"There are {len(first)} rows of covariates and {len(second)} of mediators. Give one a subject."
        )
    indexed = [isinstance(values, pd.DataFrame | pd.Series) for values in given]
    if all(indexed) and not first.index.equals(second.index):
        if not (first.index.is_unique and first.index.isin(second.index).all()):
            raise InputError("The indexes of covariates and mediators differ. Select the same subjects in both.")
        second = second.loc[first.index]
    index = first.index if indexed[0] else second.index
    return pd.concat([first.set_axis(index), second.set_axis(index)], axis=1)
