"""The default's cross-fitted learners."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import GradientAccumulationScheduler
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor
from small_studies import MAIN, TRUTH, codes, fit, misses, settings_for, study

from mediencoder import InputError, MediEncoder, pipeline, simulate
from mediencoder.cohort.arrays import cohort_from_arrays
from mediencoder.config.loading import settings_from
from mediencoder.features import building
from mediencoder.fitted.export import TENSORBOARD
from mediencoder.modules import FoldDataModule, OutcomeNetwork, PropensityNetwork

LEARNERS = {"ensemble": 1, "trees": True}
BRIEF = LEARNERS | {"training": {"epochs": 2, "steps_per_epoch": 5}}


def confounded_by(index, n=3000, p=20):
    """The indirect effect is 0.25, and the direct 0.5."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p))
    confounder = (index(x) - index(x).mean()) / index(x).std()
    a = 1 * (rng.random(n) < expit(confounder))
    m = 0.5 * a + 0.3 * confounder + rng.normal(size=n)
    y = 0.5 * a + 0.5 * m + 2 * confounder + rng.normal(size=n)
    return {"covariates": x, "treatment": a, "mediators": m[:, None], "outcome": y}


@pytest.mark.parametrize(
    "design", [{}, {"clusters": np.arange(400) // 4, "weights": 1 + np.arange(400) % 3}], ids=["plain", "clusters"]
)
def test_no_subject_s_outcome_reaches_its_own_learned_features(monkeypatch, design):
    seen, terms = [], building.learned_terms
    monkeypatch.setattr(building, "learned_terms", lambda *given: seen.extend(given[1]) or terms(*given))
    settings, data = settings_from({}), simulate("sparse", n=400, p=150, q=150).data
    cohort = cohort_from_arrays(**data, **design, missing=settings.missing)
    before = pipeline.run(cohort, settings).splits[0]
    row = np.flatnonzero(cohort.treatment)[0]
    fold = before.fold[row]
    changed = replace(cohort, outcome=cohort.outcome + 3 * (np.arange(cohort.n) == row))
    # The choice among three λ is all that stage 1 sees of any outcome.
    assert pipeline.run(changed, settings).splits[0].codes[0].lambdas == before.codes[0].lambdas

    assert [each.predictions[0].shape[1] for each in seen] == [8, 2, 8, 2]
    for was, now in zip(seen[:2], seen[2:], strict=True):
        moved = [np.abs(new - old)[: cohort.n].max() for old, new in zip(was.predictions, now.predictions, strict=True)]
        assert moved.pop(fold) < 1e-4 < min(moved)
    if design:
        assert (before.fold.reshape(-1, 4).std(1) == 0).all()


@pytest.mark.parametrize(
    ("index", "learner"),
    [
        (lambda x: np.cos(x[:, 10:14].sum(1) * 0.8), {"ensemble": 1}),
        (lambda x: 1.0 * ((x[:, 5] > 0.3) & (x[:, 9] < 0.2)) + (x[:, 2] > -0.4) * (x[:, 15] > 0), {"trees": True}),
    ],
    ids=["networks follow a bent mix", "trees follow rules"],
)
def test_learners_remove_confounding_that_fixed_features_leave(index, learner):
    data, truth = confounded_by(index), [0.25, 0.5, 0.75]
    assert misses(fit(data).effects.loc[MAIN], truth).max() > 3
    assert misses(fit(data, nuisance=learner).effects.loc[MAIN], truth).max() < 2.5


def test_confounding_that_the_learners_missed_is_warned_of_and_the_cure_works():
    def rule(x):
        return np.sign(x.prod(1))

    data = confounded_by(rule, n=6000, p=3)
    assert "residual_confounding" in codes(fit(data, nuisance=BRIEF | {"trees": False}))
    cured = fit(data | {"exact": rule(data["covariates"])[:, None]}, nuisance=BRIEF | {"trees": False})
    assert "residual_confounding" not in codes(cured)
    assert misses(cured.effects.loc[MAIN], [0.25, 0.5, 0.75]).max() < 3


@pytest.mark.parametrize(
    "features",
    [("arms", "weights"), ("dose", "matched"), ("layers", "clusters"), ("own_imputations",), ("weighted_outcomes",)],
    ids=str,
)
def test_learners_serve_every_question(features):
    own = {"regressor": ExtraTreesRegressor(5, min_samples_leaf=20)} if "dose" in features else {}
    result = fit(study(*features, n=600), nuisance=LEARNERS | own, **settings_for(*features))
    assert misses(result.effects.iloc[:3], TRUTH).max() < 3


def test_a_default_fit_trains_the_public_modules_on_the_public_data_module_and_draws_curves(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    trained = []

    class Watcher(Callback):
        def on_train_end(self, trainer, module):
            trained.append((type(module), type(trainer.datamodule), len(trainer.datamodule.members)))

    data = study("survival", n=300)
    watchers = [Watcher(), GradientAccumulationScheduler({0: 1})]
    watched = MediEncoder(workers=1, trainer={"callbacks": watchers}).fit(**data)
    assert trained == [(kind, FoldDataModule, 4) for kind in (OutcomeNetwork, PropensityNetwork, OutcomeNetwork)]
    plain = MediEncoder(workers=1, output=tmp_path).fit(**data)
    assert misses(watched.effects.loc[MAIN], plain.effects.loc[MAIN, "estimate"]).max() < 0.1
    events = EventAccumulator(str(tmp_path / TENSORBOARD / "nuisance_fold_1")).Reload()
    for name in ("nested", "propensity", "outcome"):
        assert len(events.Scalars(f"nuisance_{name}/val_loss")) >= 10


def test_a_user_s_subclass_and_architecture_take_the_networks_place():
    shapes = []

    class Mine(OutcomeNetwork):
        def losses(self, batch):
            shapes.append((type(self.network), batch.mediators.shape[-1]))
            return super().losses(batch) | {"size": 1e-3 * self.added(batch.covariates, batch.mediators).abs().mean()}

    result = fit(study(n=600), nuisance=BRIEF | {"outcome_module": Mine, "architecture": torch.nn.Linear})
    assert set(shapes) == {(torch.nn.Linear, 0), (torch.nn.Linear, 4)}
    assert misses(result.effects.loc[MAIN], TRUTH).max() < 3
    with pytest.raises(InputError, match=r"propensity_module must be a subclass of .*PropensityNetwork"):
        fit(study(), nuisance=BRIEF | {"propensity_module": Mine})
