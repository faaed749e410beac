"""A result's files in the run folder. They hold text and arrays alone, and nothing they name is ever imported."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.config.yaml_text import to_yaml
from mediencoder.errors import InputError, Notice
from mediencoder.execution.files import read_tree, write_text, write_tree
from mediencoder.findings.csv_tables import read_table, write_table
from mediencoder.findings.findings import Findings
from mediencoder.findings.stage_one import Codes, trial_table
from mediencoder.inference.estimates import Estimates

FORMAT_VERSION = 1
RECORD = "result.json"
EXPORT = "codes.json"
"""Takes the place of the record in a run that stopped after stage 1."""
_ENCODING = "encoders.npz"
_TABLES = ("effects", "mediators", "scores", "sensitivity", "yardsticks", "trials")
_OPTIONAL = ("subgroups", "subgroup_tests", "bootstrap", "layers", "groups", "conventional", "_restricted_mean")
"""The fields of `Findings` that hold a table or None. Each one's file has its name, without a leading underscore."""
_CURE = "Restore it from a copy. Failing that, choose another output or delete this folder, and run it again."


def _checksum(path: Path) -> str:
    """A file's SHA-256. Git and FTP may change the line ends of a table on its way, which does it no harm."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for line in file:
            digest.update(line.replace(b"\r\n", b"\n") if path.suffix == ".csv" else line)
    return digest.hexdigest()


def _check_whole(path: Path, checksum: str | None) -> None:
    """Refuse a file that isn't as it was written. An older folder has no checksums, but its tables end their line."""
    if not path.is_file():
        raise InputError(f"{path} is missing, so the result is incomplete. {_CURE}")
    if checksum is None:
        whole = path.suffix != ".csv" or path.read_bytes().endswith(b"\n")
    else:
        whole = _checksum(path) == checksum
    if not whole:
        raise InputError(f"{path} is damaged: it was cut short or edited after the run wrote it. {_CURE}")


def _tables(result: Findings) -> dict[str, pd.DataFrame]:
    """Every table, by its path in the folder without the suffix."""
    fields = {name.lstrip("_"): getattr(result, name) for name in _TABLES + _OPTIONAL}
    tables = {name: table for name, table in fields.items() if table is not None}
    tables |= {f"diagnostics/{name}": table for name, table in result.diagnostics.items()}
    return tables | {f"codes/fold_{k}": table for k, table in enumerate(result.codes, 1)}


def write_result(result: Findings, folder: Path) -> None:
    """Write all but the report, whatever the folder holds. `result.json` comes last, and marks the result as whole."""
    layouts = {}
    for name, table in _tables(result).items():
        layouts[name] = write_table(folder / f"{name}.csv", table)
    write_text(folder / "config.yaml", to_yaml(result.config))
    write_tree(folder / _ENCODING, result._encoding)
    estimates = asdict(result._estimates)
    record = {
        "format_version": FORMAT_VERSION,
        "warnings": [asdict(notice) for notice in result.warnings],
        **result.about,
        "truth": result.truth,
        "estimates": estimates | {"dof": None if np.isinf(estimates["dof"]) else estimates["dof"]},
        "config": result.config,
        "tables": layouts,
        "checksums": {name: _checksum(folder / name) for name in [*(f"{name}.csv" for name in layouts), _ENCODING]},
    }
    write_text(folder / RECORD, json.dumps(record, indent=1, default=lambda value: value.tolist()) + "\n")


def write_codes(result: Codes, folder: Path, record: dict[str, Any]) -> None:
    """Write what a run that stops after stage 1 has. The `record` comes last, and marks it as whole."""
    for k, table in enumerate(result.codes, 1):
        write_table(folder / f"codes/fold_{k}.csv", table)
    write_table(folder / "trials.csv", result.trials)
    write_text(folder / "config.yaml", to_yaml(result.config))
    write_text(folder / EXPORT, json.dumps(record, indent=1) + "\n")


def read_record(folder: Path) -> dict[str, Any]:
    """The folder's `result.json`, if this version can read it."""
    path = folder / RECORD
    if not path.is_file() and (folder / EXPORT).is_file():
        raise InputError(f"{folder} holds codes alone. To estimate the effects, run its config without `until`.")
    if not path.is_file():
        raise InputError(
            f"{folder} holds no finished result: there is no {RECORD}. Name a run's output folder. If that run "
            "was interrupted, give its command again to finish it. If the file was lost, run it with another output."
        )
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a MediEncoder result ({error!r}). {_CURE}") from error
    if newer:
        raise InputError(
            f"{path} has format_version {record['format_version']}, from a newer MediEncoder; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade mediencoder to open it."
        )
    return record


def _assemble(folder: Path, record: dict[str, Any]) -> Findings:
    tables, checksums = {}, record.pop("checksums", {})
    _check_whole(folder / _ENCODING, checksums.get(_ENCODING))
    for name, layout in record.pop("tables").items():
        if not re.fullmatch(r"(\w+/)?\w+", name):
            raise ValueError(f"{name!r} is not the name of a table")
        _check_whole(folder / f"{name}.csv", checksums.get(f"{name}.csv"))
        tables[name] = read_table(folder / f"{name}.csv", layout)
    estimates = record.pop("estimates")
    dof = estimates.pop("dof")
    del record["format_version"]
    optional: dict[str, Any] = {name: tables.get(name.lstrip("_")) for name in _OPTIONAL}
    return Findings(
        effects=tables["effects"],
        warnings=[Notice(notice["code"], notice["message"]) for notice in record.pop("warnings")],
        mediators=tables["mediators"],
        diagnostics={name.split("/")[1]: table for name, table in tables.items() if name.startswith("diagnostics/")},
        sensitivity=tables["sensitivity"],
        yardsticks=tables["yardsticks"],
        truth=record.pop("truth"),
        scores=tables["scores"],
        codes=[table for name, table in tables.items() if name.startswith("codes/")],
        trials=tables["trials"] if "trials" in tables else _grid_trials(tables["diagnostics/lambda_search"]),
        config=record.pop("config"),
        about=record,
        _estimates=Estimates(
            **{k: np.array(v, float) for k, v in estimates.items()}, dof=np.inf if dof is None else dof
        ),
        _encoding=read_tree(folder / _ENCODING),
        **optional,
    )


def _grid_trials(search: pd.DataFrame) -> pd.DataFrame:
    """The trials of a run from before they had a table, when each search was a whole grid."""
    table = search.assign(trial=search.groupby(level="fold").cumcount().to_numpy(), state="complete")
    return table[trial_table([]).columns]


def read_findings(folder: Path) -> Findings:
    """The findings that a folder holds."""
    record = read_record(folder)
    try:
        return _assemble(folder, record)
    except InputError:
        raise
    except Exception as error:  # Damage can surface as nearly any error of the CSV, zip and array readers.
        raise InputError(
            f"The result in {folder} is damaged or incomplete ({type(error).__name__}: {error}). {_CURE}"
        ) from error
