import numpy as np
import pytest
from scipy.linalg import hadamard

from miknock_core.design.grouping import Grouping
from miknock_core.selection.knockoffs.masking import Gaps
from miknock_core.selection.masked.draws import Draws
from miknock_core.selection.masked.pairs import MaskedPairs

ROWS, SIZE = 640, 6
UNITS = Grouping(np.arange(ROWS) // 2)


def pairs(fixed=1):
    rng = np.random.default_rng(0)
    columns = (rng.standard_normal((SIZE + fixed, ROWS)) + 0.6 * rng.standard_normal(ROWS)).astype(np.float32)
    missing, ones = rng.random(columns.shape) < 0.25, np.ones(ROWS, np.float32)
    outcome = (columns[:1] + rng.standard_normal(ROWS)).astype(np.float32)
    return MaskedPairs(columns, Gaps(missing), np.arange(SIZE + 1), outcome, ones, ones, UNITS)


@pytest.mark.parametrize("draw", [0, 1, 13, 31, 45])
@pytest.mark.parametrize("panel", [4, 128])
def test_a_draw_is_the_gram_matrix_of_the_design_with_its_rows_signs(monkeypatch, draw, panel):
    monkeypatch.setattr("miknock_core.selection.masked.draws.PANEL", panel)
    draws, direct = Draws(pairs(), 7), pairs()
    signs, blocks = draws.dealt(rng := np.random.default_rng([7, draw // 32]))
    signs = signs * np.float32(hadamard(32)[draw % 32, blocks])
    assert signs.sum() == 0 and (signs[::2] == signs[1::2]).all()
    direct.draw(rng, signs, conditioned=False)
    np.testing.assert_allclose(draws.gram(draw), direct.design @ direct.design.T / ROWS, atol=1e-5)


def test_the_draws_of_a_batch_vary_as_independent_ones_do():
    given, rng, knockoffs = pairs(), np.random.default_rng(1), slice(SIZE, 2 * SIZE)
    signs = (UNITS.spread(rng.choice(np.float32([-1, 1]), UNITS.count)) for _ in range(3200))
    independent = np.array([given.draw(rng, own)[1] @ given.design[2 * SIZE] / ROWS for own in signs])
    draws = Draws(given, 1)
    balanced = np.array([draws.gram(draw)[2 * SIZE, knockoffs] for draw in range(3200)])
    np.testing.assert_allclose(balanced.mean(0), independent.mean(0), atol=0.1 * independent.std(0).max())
    scores = ((balanced - independent.mean(0)) / independent.std(0)).reshape(100, 32, SIZE)
    between_draws = np.corrcoef(scores.swapaxes(0, 1).reshape(32, -1))[np.triu_indices(32, 1)]
    assert np.sqrt((between_draws**2).mean()) < 0.1
    assert (scores**2).mean() == pytest.approx(1, abs=0.2)
    # The mean of 32 independent normal squares has variance 2 / 32.
    assert 32 * (scores**2).mean(1).var(0).mean() == pytest.approx(2, abs=0.7)


def test_with_many_fixed_columns_each_draw_has_noise_of_its_own():
    draws, direct = Draws(pairs(fixed=40), 7), pairs(fixed=40)
    direct.draw(rng := np.random.default_rng([7, 3]), draws.dealt(rng)[0])
    np.testing.assert_allclose(draws.gram(3), direct.design @ direct.design.T / ROWS, atol=1e-5)
