"""Stage 1's findings as tables, which are all that a run with `until: codes` has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.fitted.codes import FoldCodes, chosen_architectures
from mediencoder.fitted.fit import Fit

_KINDS = {"fold": int, "lambda_1": float, "lambda_2": float, "lambda_3": float, "criterion": float, "chosen": bool}


@dataclass(frozen=True, eq=False)
class Codes:
    """What `fit` returns with `until="codes"`: the `codes`, `trials` and `config` of a Result, and no effects."""

    codes: list[pd.DataFrame]
    trials: pd.DataFrame
    config: dict[str, Any]

    def __repr__(self) -> str:
        (n, width), folder = self.codes[0].shape, self.config["output"]
        onward = f" To estimate the effects from them, run again with `codes: {folder}` in place of `until`."
        return f"Stopped after stage 1, with codes of {width} columns for {n:,} subjects." + onward * bool(folder)


def code_tables(ids: np.ndarray, folds: Sequence[FoldCodes]) -> list[pd.DataFrame]:
    """Each fold's two codes, side by side."""
    tables, index = [], pd.Index(ids.astype(str), name="id")
    for fold in folds:
        blocks = {"covariate": fold.covariate_code, "mediator": fold.mediator_code}
        names = [f"{name}_code_{k + 1}" for name, code in blocks.items() for k in range(code.shape[1])]
        tables.append(pd.DataFrame(np.hstack(list(blocks.values())).astype(np.float32), index, names))
    return tables


def trial_table(folds: Sequence[FoldCodes]) -> pd.DataFrame:
    """A row for each trial. A search that several folds share is listed once, under the first."""
    rows = []
    for k, fold in enumerate(folds):
        if not any(fold is other for other in folds[:k]):
            best = min((trial for trial in fold.trials if not trial.pruned), key=lambda t: t.criterion, default=None)
            rows += [
                (
                    k + 1,
                    *trial.lambdas,
                    trial.criterion,
                    trial is best,
                    number,
                    "pruned" if trial.pruned else "complete",
                )
                for number, trial in enumerate(fold.trials)
            ]
    kinds = _KINDS | {"trial": int, "state": str}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds).set_index("fold")
    table = table[["trial", "lambda_1", "lambda_2", "lambda_3", "criterion", "state", "chosen"]]
    return table.assign(**chosen_architectures(folds[0].architectures if folds else {}))


def width_table(codes: FoldCodes) -> pd.DataFrame:
    """Each shape that was rated, with the share of the scores' variance that it leaves."""
    kinds = {"block": str, "width": int, "decoder": str, "error": float, "trained": bool, "chosen": bool}
    rows = [(block, *option) for block, options in codes.architectures.items() for option in options]
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds).set_index("block")


def lambda_search(folds: Sequence[FoldCodes]) -> pd.DataFrame:
    """For each fold, the trials that ran to their end."""
    rows = [
        (k, *trial.lambdas, trial.criterion, tuple(trial.lambdas) == tuple(fold.lambdas or ()))
        for k, fold in enumerate(folds, 1)
        for trial in fold.trials
        if not trial.pruned
    ]
    return pd.DataFrame(rows, columns=list(_KINDS)).astype(_KINDS).set_index("fold")


def variance_kept(cohort: Cohort, fit: Fit) -> pd.DataFrame:
    """For each block, how much of its variance the scores hold, and how much of theirs the code does."""
    layers, rows = fit.splits[0].layer_codes, {}
    names = ["covariates", *(cohort.layers or ["mediators"])]
    for k, (name, reduction, folds) in enumerate(zip(names, fit.reductions, [layers[0], *layers], strict=True)):
        role = "mediators" if k else "covariates"
        keys = {"kept_by_code": role, "recovered": f"{role}_recovered", "recoverable": f"{role}_recoverable"}
        if len(reduction.centre):
            rows[name] = {
                "columns": len(reduction.centre),
                "encoder_inputs": reduction.scores.shape[1],
                "kept_by_inputs": float(reduction.variance_kept),
                "code_width": getattr(folds[0], f"{role[:-1]}_code").shape[1],
                **{column: np.mean([f.variance_kept.get(key, 1.0) for f in folds]) for column, key in keys.items()},
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("block")
