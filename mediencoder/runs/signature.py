"""The mediators that a run names, as a group that a second cohort can test."""

from pathlib import Path

import pandas as pd

from mediencoder.execution.files import write_text
from mediencoder.findings.findings import Findings

NAMED_AT = 0.05
"""The false discovery rate at which a mediator is named."""


def signature_of(result: Findings) -> pd.Index:
    """The named mediators, the clearest first."""
    q_values = result.mediators["q_value"]
    return q_values[q_values <= NAMED_AT].sort_values(kind="stable").index


def write_signature(result: Findings, folder: Path) -> None:
    """Write them as a GMT file with the one group `signature`, if there are any."""
    if names := [" ".join(str(name).splitlines()).replace("\t", " ") for name in signature_of(result)]:
        write_text(folder / "signature.gmt", "\t".join(["signature", f"q <= {NAMED_AT}", *names]) + "\n")
