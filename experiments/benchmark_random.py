"""Coverage on random studies: the default recipe, the same without each of its parts, and two peers.

    python experiments/benchmark_random.py --seeds 0 300 --methods default conventional doubleml
    python experiments/benchmark_random.py --seeds 0 60 --methods no_trees no_correction
    python experiments/benchmark_random.py --by confounding indexes

Each command fits what the journal lacks, and prints the tables of all that it holds. `doubleml` needs the packages
DoubleML and lightgbm, and estimates only the total effect of two arms.
"""

import argparse
import functools
import importlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from random_tables import JOURNAL, PEERS, read_journal, report

from mediencoder import pipeline
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.cohort.cohort import Cohort
from mediencoder.config.loading import settings_from
from mediencoder.config.settings import Settings
from mediencoder.config.simulate import Simulate
from mediencoder.errors import FitError, InputError
from mediencoder.execution.executors import execute
from mediencoder.execution.files import locked, write_text
from mediencoder.execution.progress import tracked
from mediencoder.findings.appraisal import Appraisal, appraise
from mediencoder.findings.conventional import conventional_tables
from mediencoder.fitted.fit import Fit
from mediencoder.inference.effects import MAIN
from mediencoder.representation.unsupervised.blocks import EncodedBlock, encoded_block
from mediencoder.simulation.designs import simulate
from mediencoder.simulation.random_studies.slots import SLOTS
from mediencoder.simulation.random_studies.study import INGREDIENTS, RandomStudy
from mediencoder.simulation.simulated import fit_arguments
from mediencoder.version import code_version

OURS: dict[str, dict[str, Any]] = {
    "default": {},
    "no_networks": {"nuisance": {"ensemble": 0}},
    "no_trees": {"nuisance": {"trees": False}},
    "no_learners": {"nuisance": {"ensemble": 0, "trees": False}},
    "no_correction": {"measurement_error": "ignore"},
    "no_alignment": {"representation": {"lambdas": [[0.5, 0.5, 0]]}},
}
"""None of them changes the principal scores or the search of architectures, so on one study they share both."""
METHODS = ["default", *PEERS, *list(OURS)[1:]]
FIELDS = ["estimate", "std_error", "ci_low", "ci_high"]
BOOSTING = {"n_estimators": 120, "learning_rate": 0.05, "num_leaves": 12, "min_child_samples": 20, "max_bin": 63}
"""DoubleML's learners. The trees are small, since large ones overfit a propensity. They were not tuned."""

Row = dict[str, Any]
Answer = tuple[pd.DataFrame, Row]
"""A table of effects, and what else the journal keeps of the fit."""


def settings_of(method: str, seed: int = 0) -> Settings:
    return settings_from(OURS[method] | {"seed": seed, "workers": 1}, method)


def chosen_by(spec: Simulate, seed: int) -> Row:
    """The size and the ingredients that `simulate` draws for that seed."""
    return RandomStudy(spec, np.random.default_rng([0, seed])).chosen


class Trial:
    """One study, and the methods that analyse it."""

    def __init__(self, spec: Simulate, seed: int) -> None:
        simulated = simulate(spec, seed)
        self.seed, self.truth, self.data = seed, simulated.truth, fit_arguments(simulated.cohort)
        self.blocks: dict[str, EncodedBlock] = {}
        self.fits: dict[str, tuple[Fit, Appraisal]] = {}

    @functools.cached_property
    def cohort(self) -> Cohort:
        """The data as a user's are read, with the warnings of the guards."""
        return cohort_from_arrays(**self.data, missing=settings_of("default").missing)

    def _reduce(self, role: str, *arguments: Any) -> EncodedBlock:
        if role not in self.blocks:
            self.blocks[role] = encoded_block(role, *arguments)
        return self.blocks[role]

    def fitted(self, method: str) -> tuple[Fit, Appraisal]:
        if method not in self.fits:
            settings = settings_of(method, self.seed)
            fit = pipeline.run(self.cohort, settings, reduce=self._reduce)
            self.fits[method] = fit, appraise(self.cohort, settings.model_dump(mode="json"), fit)
        return self.fits[method]

    def ours(self, method: str) -> Answer:
        shared, (_, found) = bool(self.blocks), self.fitted(method)
        codes = {notice.code for notice in (*found.warnings, *self.cohort.notices) if not notice.is_note}
        return found.effects, {"warnings": " ".join(sorted(codes)), "shared": shared}

    def conventional(self) -> Answer:
        """It reads the columns and scores that the default fit chose."""
        return conventional_tables(self.cohort, *self.fitted("default"), 0.95)[0], {"shared": True}

    def doubleml(self) -> Answer:
        from doubleml import DoubleMLData, DoubleMLIRM
        from lightgbm import LGBMClassifier, LGBMRegressor

        options = BOOSTING | {"n_jobs": 1, "verbose": -1, "random_state": self.seed}
        covariates, outcome, treatment = (self.data[name] for name in ("covariates", "outcome", "treatment"))
        regression = LGBMClassifier if np.isin(outcome, (0, 1)).all() else LGBMRegressor
        np.random.seed(self.seed)  # DoubleML draws its folds from the global generator
        with warnings.catch_warnings(action="ignore"):
            data = DoubleMLData.from_arrays(covariates, outcome, treatment)
            model = DoubleMLIRM(data, regression(**options), LGBMClassifier(**options)).fit()
        values = [model.coef[0], model.se[0], *model.confint().iloc[0]]
        return pd.DataFrame([values], ["total"], FIELDS), {"shared": False}

    def rows(self, method: str) -> Iterator[Row]:
        """A row for each effect that the method is asked for. After a failure they hold its error."""
        effects = ["total"] if method == "doubleml" else list(MAIN)
        answer: Callable[[], Answer] = functools.partial(self.ours, method) if method in OURS else getattr(self, method)
        started = time.process_time()
        try:
            table, about = answer()
            table = table.loc[effects, FIELDS]
            if table.isna().any(axis=None):
                raise FitError("An effect has no estimate or no interval.")
        except Exception as error:  # whatever a method raises is a finding
            table, about = pd.DataFrame(np.nan, effects, FIELDS), {"error": f"{type(error).__name__}: {error}"[:200]}
        outcome, exposure = self.data["outcome"], self.data["treatment"]
        unit = outcome.std() / exposure.std() / np.sqrt(len(outcome))
        fit = {"seconds": time.process_time() - started, "shared": False, "warnings": "", "error": ""} | about
        for effect in effects:
            yield {
                "method": method,
                "effect": effect,
                **table.loc[effect],
                "truth": self.truth[effect],
                "unit": unit,
            } | fit


def run_study(spec: Simulate, unit: tuple[int, Sequence[str]]) -> list[Row]:
    seed, methods = unit
    about = {"version": code_version(), "ingredients": spec.ingredients, "seed": seed, **chosen_by(spec, seed)}
    trial = Trial(spec, seed)
    return [about | row for method in methods for row in trial.rows(method)]


def _lacking(journal: pd.DataFrame, spec: Simulate, seeds: range, methods: Sequence[str]) -> dict[int, list[str]]:
    done = set(zip(journal["seed"], journal["method"], strict=True)) if len(journal) else set()
    lacking = {}
    for seed in seeds:
        own = [method for method in METHODS if method in methods and (seed, method) not in done]
        if "doubleml" in own and INGREDIENTS["all"].exposure[chosen_by(spec, seed)["exposure"]].dose:
            own.remove("doubleml")
        if own:
            lacking[seed] = own
    return lacking


def extend(folder: Path, ingredients: str, seeds: range, methods: Sequence[str], workers: int | None) -> None:
    """Fit what the journal in `folder` lacks, and save it after each study."""
    spec, path = Simulate.model_validate({"design": "random", "ingredients": ingredients}), folder / JOURNAL
    for method in OURS.keys() & set(methods):
        settings_of(method)  # a key that doesn't exist is a mistake in this file, not a failed fit
    if "doubleml" in methods:
        for package in ("doubleml", "lightgbm"):
            importlib.import_module(package)
    with locked(folder):
        journal = read_journal(path) if path.exists() else pd.DataFrame()
        for column, ours in (("version", code_version()), ("ingredients", ingredients)):
            if len(journal) and (theirs := journal[column].iloc[0]) != ours:
                raise InputError(
                    f"{path} has the {column} {theirs}, not {ours}. Delete it, or choose another --output."
                )
        units = {seed: (seed, own) for seed, own in _lacking(journal, spec, seeds, methods).items()}
        results = execute(functools.partial(run_study, spec), units, workers)
        for _, rows in tracked(results, "Studies", len(seeds), len(seeds) - len(units)):
            journal = pd.concat([journal, pd.DataFrame(rows)]).sort_values("seed", kind="stable")
            write_text(path, journal.to_csv(index=False, float_format="%.6g", lineterminator="\n"))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--seeds", nargs=2, type=int, metavar=("FIRST", "END"), help="END is left out; else none is fitted"
    )
    parser.add_argument("--ingredients", choices=INGREDIENTS, default="usual")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["default"])
    parser.add_argument("--workers", type=int, help="by default the cores available")
    parser.add_argument("--by", nargs="+", choices=["indexes", *SLOTS], default=[], help="more tables like that by n")
    parser.add_argument("--output", type=Path, help="the journal's folder; by default results/random_INGREDIENTS")
    asked = parser.parse_args(arguments)
    folder = asked.output or Path(__file__).parent / "results" / f"random_{asked.ingredients}"
    try:
        if asked.seeds:
            extend(folder, asked.ingredients, range(*asked.seeds), asked.methods, asked.workers)
        if not (folder / JOURNAL).exists():
            raise InputError(f"{folder} has no journal yet. Give --seeds, such as --seeds 0 300.")
    except InputError as error:
        sys.exit(str(error))
    print(report(read_journal(folder / JOURNAL), asked.by))


if __name__ == "__main__":
    main()
