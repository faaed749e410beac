"""Power: simulate studies of each size, fit each as a real one would be, and count those that find the effect."""

import functools
import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.analyses import outputs, power_curve
from mediencoder.analyses.plan import ConfigSource, values_of
from mediencoder.analyses.power_studies import Studies, studies_of
from mediencoder.config.loading import parse
from mediencoder.config.parts import factory
from mediencoder.config.power import PowerOptions
from mediencoder.config.run import RunConfig, parts_in
from mediencoder.config.settings import Settings
from mediencoder.errors import FitError, InputError
from mediencoder.execution.caller import caller_undisturbed, collector_paused
from mediencoder.execution.executors import execute
from mediencoder.execution.progress import tracked
from mediencoder.findings.appraisal import are_risks, effects_of
from mediencoder.findings.csv_tables import write_table
from mediencoder.inference.effects import as_risks, row_name
from mediencoder.io.limits import check_memory
from mediencoder.runs.code_digests import code_digests
from mediencoder.simulation.study.plan import digest
from mediencoder.version import code_version
from mediencoder.wording.phrases import nearest
from mediencoder.wording.text import printable

POWER_RECORD, STUDIES = "power.json", "studies.jsonl"
FIRST_STUDIES, WANTED_ERROR = 50, 0.035
NEAR, FARTHEST = 1.25, 4
"""The size for the target power is simulated too, unless one within `NEAR` times it was, or it is more than `FARTHEST`
times the largest that was asked for."""
Record = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Power:
    """The power to detect an indirect effect. `print` it for a summary.

    Attributes
    ----------
    table
        A row per size asked for: `n`, `power`, its Monte Carlo error `power_mcse` and interval `power_low` to
        `power_high`, and the `replications`, of which `failures` could not be fitted and count as finding nothing.
    sample_size
        One row: the target `power`, the `n` that reaches it, and `n_low` to `n_high` for its Monte Carlo error.
        `extrapolated` says whether it lies beyond the sizes simulated.
    studies
        A row per simulated study, with its `truth`, `estimate` and interval. It includes any sizes that were added to
        find `sample_size`.
    assumptions
        What the studies were drawn from, in words.
    """

    table: pd.DataFrame
    sample_size: pd.DataFrame
    studies: pd.DataFrame
    assumptions: dict[str, str]
    _margins: dict[int, np.ndarray]
    _confidence: float

    def __repr__(self) -> str:
        from mediencoder.analyses.power_page import summary

        return summary(self)


def _one_study(studies: Studies, unit: tuple[int, int]) -> Record:
    from mediencoder import pipeline

    seed = int(digest([studies.settings.seed, "power", *unit])[:12], 16) % 2**31
    record: Record = dict(zip(("n", "replication"), unit, strict=True))
    try:
        cohort, record["truth"] = studies.draw(unit[0], seed)
        search = studies.settings.search.model_copy(update={"storage": None})
        estimates = pipeline.run(cohort, studies.settings.model_copy(update={"seed": seed, "search": search})).estimates
        risks = are_risks(cohort)
        table = effects_of(
            as_risks(estimates, cohort.n) if risks else estimates, cohort, studies.settings.confidence, risks
        )
        return record | table.loc[row_name("indirect", cohort.levels, 1), ["estimate", "ci_low", "ci_high"]].to_dict()
    except (InputError, FitError, np.linalg.LinAlgError) as error:
        return record | {"error": str(error)}


def _margin(record: Record) -> float:
    """As in `power_curve`, in the direction of the truth. With no true effect, either direction counts."""
    if "error" in record:
        return np.nan
    sign = np.sign(record["truth"] if abs(record["truth"]) > 1e-12 else record["estimate"])
    reach = abs(record["estimate"] - record["ci_low" if sign > 0 else "ci_high"])
    return float(sign * record["estimate"] / max(reach, 1e-300))


@dataclass
class _Simulation:
    """Runs studies on demand. Each is seeded by its size and number, so those in the journal serve again."""

    studies: Studies
    options: PowerOptions
    journal: Path | None
    counts: dict[int, int] = field(default_factory=dict)
    records: dict[tuple[int, int], Record] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.journal and self.journal.exists():
            for line in self.journal.read_bytes().splitlines():
                with suppress(ValueError, KeyError, TypeError):  # a line that a kill cut short is run again
                    record = json.loads(line)
                    self.records[record["n"], record["replication"]] = record

    @property
    def margins(self) -> dict[int, np.ndarray]:
        return {n: np.array([_margin(self.records[n, k]) for k in range(count)]) for n, count in self.counts.items()}

    def add(self, sizes: Sequence[int], label: str) -> None:
        self._run(dict.fromkeys(sizes, self.options.replications or FIRST_STUDIES), label)
        while self.options.replications is None:
            errors = {n: power_curve.monte_carlo_error((own > 1).sum(), len(own)) for n, own in self.margins.items()}
            wanted = {n: 10 * math.ceil(self.counts[n] * (errors[n] / WANTED_ERROR) ** 2 / 10) for n in sizes}
            if not (more := {n: count for n, count in wanted.items() if count > self.counts[n]}):
                break
            self._run(more, "More studies")

    def _run(self, counts: Mapping[int, int], label: str) -> None:
        from mediencoder.training.trainer import default_workers

        units = [(n, k) for k in range(max(counts.values())) for n in counts if self.counts.get(n, 0) <= k < counts[n]]
        pending, settings = {unit: unit for unit in units if unit not in self.records}, self.studies.settings
        if pending:
            listed = ", ".join(f"{n:,}" for n in counts)
            print(f"Fitting {len(pending):,} simulated studies of {listed} subjects.", file=sys.stderr, flush=True)
            work, workers = (
                functools.partial(_one_study, self.studies),
                settings.workers or default_workers(settings.trainer),
            )
            finished = execute(work, pending, workers, self.options.scheduler)
            for unit, record in tracked(finished, label, len(units), len(units) - len(pending)):
                self.records[unit] = record
                if self.journal:
                    with self.journal.open("a", encoding="utf-8") as file:
                        file.write(f"\n{json.dumps(record)}")
        self.counts |= counts


def _identity(studies: Studies, options: PowerOptions) -> str:
    """A digest of all that a simulated study's result depends on."""
    keys = set(Settings.model_fields) - {"output", "workers", "bootstrap"}
    effect = options.model_dump(include={"indirect", "split", "carriers"})
    code = code_version(), code_digests(studies.settings)
    return digest([code, studies.settings.model_dump(mode="json", include=keys), effect, studies.inputs])


def _check(studies: Studies, sizes: Sequence[int], local: bool) -> None:
    """What would fail every study is bad input, and no finding."""
    with collector_paused():
        from mediencoder import pipeline  # noqa: F401 (once here, and not in each forked worker)
        from mediencoder.estimators.second_stage import check_answerable

    if studies.settings.until or studies.settings.codes:
        raise InputError("until and codes divide a single analysis. Leave them out of a power calculation.")
    if local:
        check_memory(12 * max(sizes) * studies.width, f"A study of {max(sizes):,} subjects")
    for part in parts_in(studies.settings):
        factory(part)
    check_answerable(studies.draw(min(sizes), studies.settings.seed)[0], studies.settings)


def _calculated(simulation: _Simulation, sizes: Sequence[int]) -> Power:
    target, confidence = simulation.options.target, simulation.studies.settings.confidence
    simulation.add(sizes, "Studies")
    if all(np.isnan(own).all() for own in simulation.margins.values()):
        first = simulation.records[max(sizes), 0]["error"]
        raise InputError(f"No simulated study could be fitted. Choose larger sizes, or mend this: {first}")
    null = all(abs(record.get("truth", 0)) < 1e-12 for record in simulation.records.values())
    for _ in range(0 if null else 2):
        n = power_curve.size_for(simulation.margins, target, confidence)
        if not 30 <= n <= FARTHEST * max(sizes) or any(1 / NEAR <= n / size <= NEAR for size in simulation.counts):
            break
        simulation.add([int(float(f"{n:.2g}"))], f"Studies near {target:.0%} power")
    margins = simulation.margins
    found = power_curve.size_for(margins, target, confidence), *power_curve.size_interval(margins, target, confidence)
    n, low, high = np.full(3, np.inf) if null else np.ceil(found)
    row = {"power": target, "n": n, "n_low": low, "n_high": high}
    records = [simulation.records[size, k] for size, count in sorted(simulation.counts.items()) for k in range(count)]
    studies = pd.DataFrame(records, columns=["n", "replication", "truth", "estimate", "ci_low", "ci_high", "error"])
    return Power(
        power_curve.power_table({size: margins[size] for size in sizes}),
        pd.DataFrame([row | {"extrapolated": not min(margins) / NEAR <= n <= NEAR * max(margins)}]),
        studies.assign(error=studies["error"].astype(object).where(studies["error"].notna(), "")),
        simulation.studies.assumptions,
        margins,
        confidence,
    )


def calculate(values: Mapping[str, Any], path: Path, folder: Path | None) -> Power:
    """`values` holds the options beside the keys of the config at `path`."""
    for key in values.keys() - PowerOptions.model_fields.keys() - RunConfig.model_fields.keys():
        if hint := nearest(str(key), PowerOptions.model_fields):
            raise InputError(f"power: unknown option {key!r}.{hint}")
    options = parse(PowerOptions, {key: values[key] for key in PowerOptions.model_fields if key in values}, "power")
    if folder:
        outputs.check_own(folder, POWER_RECORD, "a power calculation")
    studies = studies_of(
        {key: value for key, value in values.items() if key not in PowerOptions.model_fields}, path, options
    )
    sizes = sorted(set(options.sizes)) or [times * studies.size for times in (1, 2, 4, 8)]
    _check(studies, sizes, not options.scheduler)
    if folder is None:
        return _calculated(_Simulation(studies, options, None), sizes)
    with outputs.holding(folder, POWER_RECORD, "a power calculation"):
        identity = _identity(studies, options)
        if (folder / STUDIES).exists() and outputs.read_record(folder / POWER_RECORD).get("identity") != identity:
            raise InputError(
                f"{folder} holds a power calculation for another effect, other data, other settings or other code. "
                "Choose another output, or delete that folder to replace it."
            )
        outputs.write_record(folder / POWER_RECORD, {"identity": identity, "assumptions": studies.assumptions})
        _write(result := _calculated(_Simulation(studies, options, folder / STUDIES), sizes), folder)
        return result


def _write(result: Power, folder: Path) -> None:
    from mediencoder.analyses.power_page import write_power_page

    for name, table in {"power": result.table, "sample_size": result.sample_size, "studies": result.studies}.items():
        write_table(folder / f"{name}.csv", table.set_index(table.columns[0]))
    write_power_page(result, folder)


def power_command(path: Path | None, overrides: Mapping[str, Any]) -> str:
    """`mediencoder power`. The config's own `output` is its run's, so only a flag names this folder."""
    values, source = values_of(path or {}, overrides, "power")
    beside = f"{values.get('output') or f'runs/{source.stem}'}-power" if path else "runs/power"
    folder = Path(overrides.get("output") or beside).expanduser()
    return f"{calculate(values, source, folder)}\n\nThe tables are in {printable(folder)}. Open report.html there."


def power(config: ConfigSource | None = None, output: str | os.PathLike[str] | None = None, **options: Any) -> Power:
    """The power of studies of several sizes to detect an indirect effect, by simulation.

    Parameters
    ----------
    config
        A config file, or its keys as a dict. Its `data` are the pilot, or its `simulate` is the design. With neither,
        or with no config, a built-in design is used.
    output
        A folder for the tables and the report, in which an interrupted calculation resumes. By default none.
    options
        `indirect`, `sizes`, `target`, `split`, `carriers`, `replications` and `scheduler`, as for `mediencoder power`;
        and any key of the config.

    Raises
    ------
    InputError
        If the pilot can't be read, or can't carry such an effect.
    """
    if isinstance(options.get("sizes"), range | np.ndarray):
        options["sizes"] = [int(size) for size in options["sizes"]]
    with caller_undisturbed():
        values, path = values_of(config or {}, options, "power")
        return calculate(values, path, None if output is None else Path(output).expanduser())
