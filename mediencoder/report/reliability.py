"""How noisy each block's measurements are, and what the correction for that changes."""

import numpy as np

from mediencoder.findings.findings import Findings
from mediencoder.inference.effects import main_rows
from mediencoder.report import wording
from mediencoder.report.cells import FIXED, Table
from mediencoder.wording.text import joined, number

NOTICEABLE = 0.1
"""The least change in an effect, in standard errors, for which both answers are given."""


def _both_answers(result: Findings) -> list[list[str]]:
    """Each main effect with and without the correction; nothing if none differs noticeably."""
    found = result.diagnostics.get("reliability")
    if found is None or found["reliability"].isna().all() or result.config["measurement_error"] != "correct":
        return []
    names = main_rows(result.about["levels"])
    effects, measured = result.effects.loc[names], found[[f"uncorrected_{name}" for name in names]].to_numpy()[0]
    if not ((effects["estimate"] - measured).abs() > NOTICEABLE * effects["std_error"]).any():
        return []
    return [[name, *map(number, both)] for name, *both in zip(names, effects["estimate"], measured, strict=True)]


def sentences(result: Findings) -> list[str]:
    """Each block's reliability, and both answers where they differ; nothing if no block has one."""
    found = result.diagnostics.get("reliability")
    if found is None or found["reliability"].isna().all():
        return []
    shares = found["reliability"].drop("covariates" if not result.about["n_covariates"] else [])
    known = [
        f"{FIXED(share)} for {wording.name(result, block)}" for block, share in shares.items() if np.isfinite(share)
    ]
    exact = joined([wording.name(result, block) for block in shares.index[shares.isna()]])
    said = f"Reliability, the share of the principal scores' variance that is not noise, is {joined(known)}."
    said += f" The columns of {exact} are taken as measured." * bool(exact)
    if result.config["measurement_error"] != "correct":
        return [f"{said} The effects are those through the columns as measured, with no correction for the noise."]
    if not (rows := _both_answers(result)):
        return [f"{said} The correction for the noise moves no effect by {NOTICEABLE:g} standard errors."]
    answers = "; ".join(f"{name} {measured} in place of {corrected}" for name, corrected, measured in rows)
    return [
        f"{said} The effects are corrected for the noise, and so pass through the factors that the columns measure. "
        f"Through the columns as measured, they would be: {answers}."
    ]


def table(result: Findings) -> Table:
    """Both answers side by side; no rows if none differs noticeably."""
    note = "The second is the answer if the columns themselves act on the outcome, and not the factors behind them."
    header = ["effect", "corrected for noise", "as measured"]
    return Table("The effects with and without the correction", header, _both_answers(result), note=note)
