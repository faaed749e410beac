"""The Python entry point."""

import os
from collections.abc import Mapping
from typing import Any

from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.loading import settings_from
from mediencoder.execution.caller import caller_undisturbed
from mediencoder.result import Result, as_result
from mediencoder.runs.analysis import analyse


class MediEncoder:
    """Estimates natural indirect, direct and total effects, with intervals.

    Parameters
    ----------
    recipe
        `"default"` or `"paper"`: the settings to start from.
    seed
        Seed of every random choice.
    workers
        Processes to use; by default the cores available. The result doesn't depend on it.
    output
        A run folder to write, and to resume from. Without it, `fit` writes no file.
    **settings
        Any other config key outside `data`, with a section as a dict: `nuisance={"hidden": [64, 64]}`. Where a
        config names a `class_path`, pass the class or object itself: `encoder=MyEncoder`.

    Raises
    ------
    InputError
        If a key is unknown or a value can't be used.
    """

    def __init__(
        self,
        *,
        recipe: str = "default",
        seed: int = 0,
        workers: int | None = None,
        output: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        output = os.fspath(output) if isinstance(output, os.PathLike) else output
        self._given = {"recipe": recipe, "seed": seed, "workers": workers, "output": output, **settings}
        self._settings = settings_from(self._given, "MediEncoder")

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self._given.items() if value is not None)
        return f"MediEncoder({', '.join(given)})"

    def fit(
        self,
        *,
        covariates: Any = None,
        treatment: Any,
        mediators: Any = None,
        outcome: Any,
        clusters: Any = None,
        weights: Any = None,
        exact: Any = None,
        subgroups: Any = None,
        reference: Any = None,
        prevalence: float | None = None,
        dose: bool | None = None,
        shift: float | str | None = None,
        time: Any = None,
        horizon: float | None = None,
        competing: Any = None,
        layers: Mapping[str, Any] | None = None,
        matched: Any = None,
        imputations: Any = None,
        groups: Any = None,
        labels: Any = None,
        entry: Any = None,
        origin: float | None = None,
        subsample: str | None = None,
        strata: Any = None,
    ) -> Result:
        """Fit one data set. pandas inputs are aligned by index, and NumPy inputs by position.

        Parameters
        ----------
        covariates
            Confounders measured before treatment, shape (n, p), or None in a randomised study. Columns of text or of
            pandas' `category` type are read as categories.
        treatment
            Each subject's arm or dose, shape (n,).
        mediators
            Shape (n, q). A memory-mapped array is read in column blocks.
        outcome
            Continuous, or 1 for an event and 0 for none, shape (n,). With `time`, 0 means censored.
        clusters
            Each subject's family, site or other cluster, shape (n,). For units numbered within strata, a frame or a
            list of both vectors.
        weights
            Sampling weights, shape (n,).
        exact
            Covariates that bypass compression, shape (n, k).
        subgroups
            Baseline columns by whose levels the effects are also reported.
        reference
            The treatment level that the others are compared with.
        prevalence
            The outcome's prevalence in the population, which gives a case–control sample its weights.
        dose
            Whether the treatment is a dose. By default a number with more than 12 values is one.
        shift
            Ask for the effect of adding this to everyone's dose, in place of the average slope per unit. `"IQR"` and
            `"SD"` stand for those of the doses.
        time
            For survival: the time to the event or to the end of follow-up, shape (n,).
        horizon
            The time by which risks are compared. It is required with `time`.
        competing
            1 where follow-up ended in a competing event, shape (n,).
        layers
            In place of `mediators`: blocks of shape (n, width) by name, in causal order.
        matched
            Each row's matched set (twins, siblings, or a subject's periods in a crossover), shape (n,).
        imputations
            Where the rows are imputed copies of the data, stacked: each row's copy, shape (n,). Subjects are paired
            by index if it repeats, and else by their order in each copy.
        groups
            Groups of mediators that each get an effect: a mapping of each group to its columns' names or patterns, or
            a Series of each column's group. The columns of a NumPy array are named by position.
        labels
            Readable names for the report, as a mapping or a Series from column name to text.
        entry
            For delayed entry or age as the time scale: when each subject's follow-up began, on the scale of `time`,
            shape (n,). For start–stop rows, each row's start; the index or `clusters` then names its subject.
        origin
            The time or age from which risks are counted, among those who are free of any event then; by default 0.
        subsample
            `"case_cohort"` or `"nested_case_control"`, where the rows are a whole cohort and the mediators are NaN for
            those who weren't assayed.
        strata
            With `subsample`: what controls were matched on, or the subcohort was drawn within. It is a vector, a
            frame, or names of covariates.

        Raises
        ------
        InputError
            If the data can't be used. Nothing has been trained.
        FitError
            If training breaks down.
        """
        with caller_undisturbed():
            cohort = cohort_from_arrays(
                covariates=covariates,
                treatment=treatment,
                mediators=mediators,
                outcome=outcome,
                missing=self._settings.missing,
                clusters=clusters,
                weights=weights,
                exact=exact,
                subgroups=subgroups,
                reference=reference,
                prevalence=prevalence,
                dose=dose,
                shift=shift,
                time=time,
                horizon=horizon,
                competing=competing,
                layers=layers,
                matched=matched,
                imputations=imputations,
                groups=groups,
                labels=labels,
                entry=entry,
                origin=origin,
                subsample=subsample,
                strata=strata,
            )
            return as_result(analyse(cohort, self._settings))
