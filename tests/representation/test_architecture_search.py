import numpy as np
import pytest

from mediencoder.cohort.folds import Fold
from mediencoder.cohort.matrix.block import Block
from mediencoder.config.loading import settings_from
from mediencoder.execution.units import Runner
from mediencoder.representation.arrangement import arrangement_of
from mediencoder.representation.codes import learn_codes
from mediencoder.representation.stored import encode_block
from mediencoder.representation.unsupervised.blocks import BlockPair, encoded_block

N = 400
RNG = np.random.default_rng(0)
FACTORS = RNG.uniform(-1.7, 1.7, (N, 3))
VALUES = np.hstack([FACTORS, FACTORS**2 - 1]) * [2, 2, 2, 1, 1, 1] @ RNG.normal(size=(6, 150))
BLOCK = Block.of(VALUES + 2 * RNG.normal(size=VALUES.shape))


def learned(**representation):
    settings = settings_from({"representation": {"training": {"epochs": 5}, **representation}})
    blocks = (
        encoded_block("covariates", Block.of(FACTORS[:, :0]), settings),
        encoded_block("mediators", BLOCK, settings),
    )
    pair, rows = BlockPair(*blocks, np.arange(N)[:, None] % 2, np.ones(N)), np.arange(N)
    folds, plan = {0: [Fold(rows[:300], rows[300:], rows, rows, 0)]}, arrangement_of(settings, pair, {}, None)
    codes = learn_codes(pair, folds, lambda members, codes: [3, 1, 2], plan, Runner())[0][0]
    assert codes.lambdas == settings.representation.lambdas[1]
    return blocks[1], codes, settings.representation


def test_the_noise_in_a_score_is_that_of_fresh_noise_along_its_axis():
    reduction = encoded_block("mediators", BLOCK, settings_from({})).reduction
    fresh = 2 * np.random.default_rng(1).normal(size=(4000, 150)) / reduction.scale @ reduction.axes
    assert reduction.noise == pytest.approx(fresh.std(), rel=0.1)


def test_the_search_finds_the_factors_behind_twice_as_many_scores():
    block, codes, stage = learned()
    assert (block.reduction.scores.shape[1], codes.mediator_code.shape[1]) == (6, 3)
    assert (abs(np.corrcoef(FACTORS.T, codes.mediator_code.T)[:3, 3:]).max(1) > 0.95).all()
    assert codes.variance_kept["mediators_recovered"] > 0.95
    scores, code = encode_block(block, codes, stage, BLOCK)
    np.testing.assert_allclose(scores, block.reduction.scores, atol=1e-3)
    np.testing.assert_allclose(code, codes.mediator_code, atol=1e-3)


def test_a_fixed_width_and_decoder_are_kept_and_what_they_lose_is_measured():
    _, codes, _ = learned(mediator_width=1, decoding="free")
    assert [shape[:2] for shape in codes.architectures["mediators"] if shape[3]] == [(1, "free")]
    assert codes.variance_kept["mediators_recovered"] < 0.6 * codes.variance_kept["mediators_recoverable"]
