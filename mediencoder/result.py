"""What an analysis returns: its findings, joined to the report and the stored encoders."""

import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from mediencoder.execution.caller import caller_undisturbed
from mediencoder.findings.findings import Findings
from mediencoder.findings.stage_one import Codes
from mediencoder.findings.store import read_findings
from mediencoder.report.summary import notebook_html, summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Findings):
    """The findings of one analysis, which can also draw and save themselves. `print` it for a summary."""

    def encode(
        self, covariates: Any = None, mediators: Any = None, *, fold: int = 1, encoder: Any = None, trust: bool = False
    ) -> pd.DataFrame:
        """The codes of new subjects, with the run's stored preprocessing. This imports PyTorch.

        Parameters
        ----------
        covariates, mediators
            Raw columns, as the run read them: a data frame, matched by name, or an array with all of them in order.
            Give either or both. A missing value takes the run's column mean, with a warning.
        fold
            Whose encoder to use, from 1. Codes of different folds are not comparable.
        encoder
            For a loaded run that had an encoder of your own: that callable, as it was given to the run.
        trust
            Import the `class_path` that the run names instead. This runs its code.

        Returns
        -------
        DataFrame
            A row per subject, with the given blocks' columns of `codes[fold - 1]`.

        Raises
        ------
        InputError
            If the columns don't match, or stage 1 was `imavae` or your own.
        """
        with caller_undisturbed():
            from mediencoder.runs.encoding import encode

            return encode(self, covariates, mediators, fold, encoder, trust)

    def figure(self, name: str) -> "Figure":
        """One of the report's figures, as a Matplotlib figure that pyplot doesn't know of.

        Parameters
        ----------
        name
            `effects`, `paths`, `overlap`, `balance`, `lambda_search`, `codes`, `widths`, `sensitivity` or
            `mediators`; `groups`, `links` and `routes` where the report has them; with a dose, `dose_response`;
            with follow-up, `risk_curves`.
        """
        from mediencoder.report.figures import draw

        return draw(self, name)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result and its report to a folder that is new, empty, or holds this same run."""
        from mediencoder.report.saving import save

        save(self, Path(folder))

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return notebook_html(self)


def as_result(findings: Findings | Codes) -> Result:
    """The findings with the methods that users call. A run that stopped after stage 1 has only its codes."""
    if isinstance(findings, Codes):
        return cast(Result, findings)  # a union would burden every caller who never sets `until`
    return Result(**{field.name: getattr(findings, field.name) for field in fields(findings)})


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder, or one that `Result.save` wrote. This runs no code from it.

    Raises
    ------
    InputError
        If the folder holds no finished result, a damaged one, or one in a newer format.
    """
    return as_result(read_findings(Path(folder)))
