import numpy as np
import pandas as pd
import pytest
from small_studies import fit, settings_for, study

from mediencoder import load_result
from mediencoder.config.recipes import merged
from mediencoder.findings.store import write_result

QUESTIONS = [
    ("dose", "matched"),
    ("arms", "survival", "layers"),
    ("layers", "own_imputations"),
    ("dose", "survival", "stacked_imputations"),
]


@pytest.mark.parametrize("features", QUESTIONS, ids="+".join)
def test_a_stored_result_has_every_table_and_gives_its_subjects_their_codes(brief, tmp_path, features):
    data = study(*features, width=60)
    result = fit(data, **merged(brief, {"representation": {"method": "coupled"}}), **settings_for(*features))
    write_result(result, tmp_path)
    loaded = load_result(tmp_path)

    def tables(each):
        means = {"restricted_mean": each.effects_on("restricted_mean")} if "survival" in features else {}
        layers = {"layers": each.layers} if "layers" in features else {}
        return {"effects": each.effects, "mediators": each.mediators, **each.diagnostics, **means, **layers}

    assert (str(loaded), loaded.about, list(tables(loaded))) == (str(result), result.about, list(tables(result)))
    for name, table in tables(result).items():
        pd.testing.assert_frame_equal(tables(loaded)[name], table, check_exact=True)
    mediators = pd.concat(data["layers"].values(), axis=1) if "layers" in features else data["mediators"]
    covariates, mediators = data["covariates"].iloc[:160].dropna(), mediators.iloc[:160].dropna()
    ids = covariates.index.intersection(mediators.index).intersection(loaded.codes[0].index.astype(int))[:5]
    found = loaded.encode(covariates.loc[ids], mediators.loc[ids])
    np.testing.assert_allclose(found, loaded.codes[0].loc[ids.astype(str)], atol=1e-4)


@pytest.mark.parametrize("features", QUESTIONS, ids="+".join)
def test_the_bootstrap_resamples_each_question(features):
    result = fit(study(*features, n=300), bootstrap={"resamples": 4}, **settings_for(*features))
    resampled, effects = result.bootstrap.iloc[:3], result.effects.iloc[:3]
    assert list(resampled.index) == list(effects.index)
    assert not resampled.failures.any()
    assert (abs(resampled["mean"] - effects.estimate) < 2.5 * effects.std_error).all()
    assert (resampled.ci_high - resampled.ci_low > 0.1 * effects.std_error).all()
