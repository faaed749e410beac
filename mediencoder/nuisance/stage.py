"""Stage 2: every nuisance function of every fold."""

from collections.abc import Sequence

import numpy as np

from mediencoder.data.folds import Fold
from mediencoder.data.study import Study
from mediencoder.inference.records import Predictions, pairs_of
from mediencoder.nuisance.features import standardised
from mediencoder.nuisance.learner import Learner
from mediencoder.nuisance.penalised import penalised_fit
from mediencoder.nuisance.task import Features, Kind, Task
from mediencoder.representation.coupled import arm_indicators
from mediencoder.representation.inputs import Inputs
from mediencoder.training.data import Member


def _outcome_kind(study: Study) -> Kind:
    return "probability" if study.binary_outcome else "mean"


def fit_nuisances(
    inputs: Inputs, folds: Sequence[Fold], features: Sequence[tuple[Features, Features]], split: int, learner: Learner
) -> list[Predictions]:
    """Each fold's predictions for every subject.

    `features` holds, per fold, those of the covariates and those of covariates and mediators.
    """
    study, clip = inputs.study, inputs.settings.nuisance.clip
    arms, pairs, kind = range(len(study.levels)), pairs_of(len(study.levels)), _outcome_kind(study)
    complete, indicators = bool(study.observed.all()), arm_indicators(inputs)
    tasks: dict[tuple[int, str], Task] = {}
    fits: dict[tuple[int, str], np.ndarray] = {}

    def add(
        k: int,
        name: str,
        kind: Kind,
        given: Features,
        target: np.ndarray,
        among: np.ndarray | None = None,
        offset: np.ndarray | None = None,
    ) -> None:
        rows = folds[k].fit if among is None else folds[k].fit[among[folds[k].fit]]
        tasks[k, name] = Task(f"fold_{k + 1}/{name}", kind, given, target, rows, inputs.seed(name, split, k), offset)

    def fit_added() -> None:
        for (key, task), values in zip(tasks.items(), learner.fit([*tasks.values()]), strict=True):
            bounded = inputs.settings.nuisance.linear and task.kind == "mean"
            fits[key] = _within_range(values, task.target[task.rows]) if bounded else values
        tasks.clear()

    for k, (before, both) in enumerate(features):
        add(k, "propensity", "arm", before, study.treatment)
        add(k, "mediator_propensity", "arm", both, study.treatment)
        common = _common_fit(inputs, both, folds[k].fit)
        for a in arms:
            add(k, f"outcome_{a}", kind, both, study.outcome, (study.treatment == a) & study.observed, common)
        if complete:
            common = _common_fit(inputs, before, folds[k].fit)
            for a in arms:
                add(k, f"nested_{a}_{a}", kind, before, study.outcome, study.treatment == a, common)
        if not complete:
            add(k, "response", "probability", both.beside(Features.of(indicators, indicators)), 1.0 * study.observed)
    fit_added()
    # With outcomes missing, response may depend on the mediators, so an arm regression too must go through them.
    for k, (before, _) in enumerate(features):
        for a, b in pairs:
            if a != b or not complete:
                add(k, f"nested_{a}_{b}", kind, before, fits[k, f"outcome_{a}"], study.treatment == b)
    fit_added()

    return [
        Predictions(
            propensity=fits[k, "propensity"].clip(clip, 1 - clip),
            mediator_propensity=fits[k, "mediator_propensity"].clip(clip, 1 - clip),
            outcome=np.column_stack([fits[k, f"outcome_{a}"] for a in arms]),
            nested=np.column_stack([fits[k, f"nested_{a}_{b}"] for a, b in pairs]),
            response=np.ones(study.n) if complete else fits[k, "response"].clip(clip, 1),
        )
        for k in range(len(folds))
    ]


def _common_fit(inputs: Inputs, features: Features, rows: np.ndarray) -> np.ndarray | None:
    """The penalised fit of the outcome on all arms at once. Each arm's own fit then needs only its differences."""
    if not inputs.settings.nuisance.linear:
        return None
    study, arms = inputs.study, arm_indicators(inputs)
    features, rows = features.beside(Features.of(arms, arms)), rows[study.observed[rows]]
    fit = penalised_fit(study, features, study.outcome, rows, study.binary_outcome)
    # An arm's fit predicts for the other arms' subjects too, so their own arm must not be in what it adds to.
    return fit.link - arms @ fit.slopes[-arms.shape[1] :]


def _within_range(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A linear fit runs far off for a subject with an extreme code."""
    return values.clip(seen.min(), seen.max())


def treated_outcome_error(inputs: Inputs, members: Sequence[Member], codes: Sequence[np.ndarray]) -> list[float]:
    """The criterion for λ: regress the outcome on each member's codes among its treated training rows, and take the
    mean squared error on its treated validation rows. The regression is the penalised fit if that is on."""
    study = inputs.study
    treated = (study.treatment > 0) & study.observed

    def among_treated(rows: np.ndarray) -> np.ndarray:
        return rows[treated[rows]] if treated[rows].any() else rows[study.observed[rows]]

    tasks = []
    for member, code in zip(members, codes, strict=True):
        features = Features.of(scaled := standardised(code, member.train), scaled)
        name, rows = f"the λ criterion for {member.name}", among_treated(member.train)
        tasks.append(Task(name, _outcome_kind(study), features, study.outcome, rows, (*member.seed, 1)))
    fits = Learner(study, inputs.settings).fit(tasks, networks=not inputs.settings.nuisance.linear)
    held = [among_treated(member.validate) for member in members]
    return [
        float(np.average((study.outcome[rows] - fit[rows]) ** 2, weights=study.row_weights[rows])) if len(rows) else 0.0
        for fit, rows in zip(fits, held, strict=True)
    ]
