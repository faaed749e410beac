"""`mediencoder rehearse`: the coverage and power to expect on a user's own matrix."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mediencoder.cohort.cohort import Cohort
from mediencoder.config.loading import read_yaml
from mediencoder.config.recipes import merged
from mediencoder.config.run import load_config
from mediencoder.config.simulate import Simulate
from mediencoder.errors import InputError
from mediencoder.simulation.source import read_source
from mediencoder.simulation.study.command import complete
from mediencoder.simulation.study.documents import aligned, decimals_for
from mediencoder.simulation.study.performance import Summary
from mediencoder.simulation.study.plan import RUN_ONLY_KEYS, make_plan
from mediencoder.wording.text import printable

_STUDY_KEYS = ("replications", "sizes", "seed", "confidence", "output", "workers", "scheduler", "redraw", "retry")
_STRENGTHS = {"none": 0.0, "weak": 0.25, "strong": 1.0}
_EXPLANATION = """\
Your covariates and mediators were kept, and the treatment and outcome were simulated. The treatment moves one
principal component and three single columns, by about 0.11 SD (weak), by about 0.45 SD (strong) or not at all (none).
Coverage is the share of {level:g}% intervals that hold the truth, and power the share that exclude 0. Under 'none', the
power of the indirect effect is its rate of false alarms. Brackets hold Monte Carlo errors.
A rehearsal has no unmeasured confounding, so it says nothing about whether your study has any."""


def rehearse(path: Path, overrides: Mapping[str, Any]) -> str:
    """Run a `planted` study with the data and settings of the config at `path`, and say what to expect.

    `overrides` may hold keys of a study, such as `replications` and `sizes`, and settings of the analysis.
    """
    changes = {key: value for key, value in overrides.items() if key not in _STUDY_KEYS}
    if "analyses" in read_yaml(path):
        raise InputError(
            f"{path} has many analyses, and a rehearsal is of one. Give the config.yaml in one of their run folders, "
            "or a config without `analyses`."
        )
    config = load_config(path, changes)
    real = read_source(Simulate(design="planted", config=str(path))).cohort
    design: dict[str, Any] = {"design": "planted", "config": path.name}
    if real.binary_outcome and not real.follow_up:
        rate = min(max(round(float(real.outcome[real.observed].mean()), 2), 0.01), 0.99)
        design |= {"outcome": "binary", "event_rate": rate}
    stated = merged(read_yaml(path), changes)
    settings = {key: value for key, value in stated.items() if key not in (*RUN_ONLY_KEYS, "data", "import_from")}
    if isinstance(search := settings.get("search"), dict):
        settings["search"] = {key: value for key, value in search.items() if key != "storage"}
    values = {
        "designs": [design | {"name": name, "strength": strength} for name, strength in _STRENGTHS.items()],
        "methods": [{"name": config.recipe, "base": "default", **settings}],
        "effects": ["indirect", "direct", "total"],
        "replications": 50,
        "confidence": config.confidence,
        "workers": config.workers,
    }
    plan = make_plan(values | {key: overrides[key] for key in _STUDY_KEYS if key in overrides}, path)
    folder = Path(plan.config.output or f"{Path(str(config.output))}-rehearsal")
    summary = complete(plan, folder)
    lines = [_expectations(summary), _EXPLANATION.format(level=100 * plan.config.confidence)]
    lines.append("\n".join(_particulars(real)))
    if len(summary.failures):
        first = printable(summary.failures["error"].iloc[0])
        lines.append(f"{len(summary.failures)} fits failed and are left out of these figures. The first: {first}")
    return "\n\n".join([*filter(None, lines), f"The journal, tables and figures are in {folder}"])


def _particulars(real: Cohort) -> Iterator[str]:
    if len(real.levels) > 2:
        yield "The simulated treatment has two arms: your reference, and all the others together."
    if real.dose:
        yield "Your doses were dealt out afresh. Those moves are for two SD of the dose, and the effects are straight."
    if real.follow_up:
        yield "Follow-up was simulated, with your horizon and your rates of events, censoring and competing events."
    if real.layers:
        yield (
            "Each layer has its own component and columns, with smaller moves, and moves the next. The rows of later "
            "layers were shuffled, since what your layers share has no known cause."
        )
    if real.matched is not None:
        yield "Each matched set kept its exposures, in a new order, and was given a level of its own that confounds."
    if real.imputations:
        yield "The first imputation stood for complete data, so expect longer intervals than these."


def _expectations(summary: Summary) -> str:
    def share(row: dict[str, Any], name: str) -> str:
        return f"{row[name]:.2f} ({row[f'{name}_mcse']:.2f})"

    rows = [
        {
            "mediation": row["design"],
            "n": row["n"],
            "effect": row["effect"],
            "fits": row["replications"] - row["failures"],
            "true size": f"{row['mean_truth']:.{decimals_for(row['rmse'])}f}",
            "interval length": f"{row['ci_length']:.{decimals_for(row['rmse'])}f}",
            "coverage": share(row, "coverage"),
            "power": share(row, "power"),
        }
        for row in summary.table.to_dict("records")
        if ":log_" not in row["effect"]
    ]
    return aligned(pd.DataFrame(rows))
