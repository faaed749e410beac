"""The Python entry point."""

import os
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
        mediators: Any,
        outcome: Any,
        clusters: Any = None,
        weights: Any = None,
        exact: Any = None,
        subgroups: Any = None,
        reference: Any = None,
        prevalence: float | None = None,
    ) -> Result:
        """Fit one data set. pandas inputs are aligned by index, and NumPy inputs by position.

        Parameters
        ----------
        covariates
            Confounders measured before treatment, shape (n, p), or None in a randomised study.
        treatment
            Each subject's arm, shape (n,).
        mediators
            Shape (n, q). A memory-mapped array is read in column blocks.
        outcome
            Continuous or binary, shape (n,).
        clusters
            Each subject's family, site or other cluster, shape (n,).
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
            )
            return as_result(analyse(cohort, self._settings))
