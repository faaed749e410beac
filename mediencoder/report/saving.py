"""Saving a result with its report, without harming what a folder holds."""

from contextlib import suppress
from pathlib import Path

from mediencoder.errors import InputError
from mediencoder.execution.files import is_vacant, locked, remove_partial_files, write_text
from mediencoder.findings.findings import Findings
from mediencoder.findings.store import read_record, write_result
from mediencoder.report.html import write_report

_CLAIM = "saving.txt"
"""Holds the run's identity while its files are being written, so that an interrupted save can be made again."""


def _refuse_another_run(result: Findings, folder: Path) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Save to a new or empty folder.")
    owner = None
    with suppress(OSError, ValueError):
        owner = (folder / _CLAIM).read_text() if (folder / _CLAIM).exists() else read_record(folder).get("identity")
    if owner != result.about["identity"] and not is_vacant(folder):
        held = "a different run" if owner else "other files"
        raise InputError(f"{folder} holds {held}, which will not be overwritten. Save to a new or empty folder.")


def save(result: Findings, folder: Path) -> None:
    """Write the result's files, report and figures to a folder that is vacant or holds this same run."""
    _refuse_another_run(result, folder)  # before the lock, which would leave a file in someone else's folder
    with locked(folder):
        _refuse_another_run(result, folder)
        remove_partial_files(folder)
        write_text(folder / _CLAIM, result.about["identity"])
        write_report(result, folder / "report.html", folder / "figures")
        write_result(result, folder)
        (folder / _CLAIM).unlink()
