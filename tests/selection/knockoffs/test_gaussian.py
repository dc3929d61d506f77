import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.covariance import ledoit_wolf

from miknock_core.base.solvers.clusters import centre
from miknock_core.design.grouping import Grouping
from miknock_core.selection.knockoffs import masking, separation
from miknock_core.selection.knockoffs.gaussian import BlockSampler, shrunk_covariance
from miknock_core.selection.knockoffs.separation import maximum_entropy_blocks, mvr_diagonal

SIGMA = 0.6 ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
STARTS = np.array([0, 1, 4, 4, 6])


def sample(rows, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(6), SIGMA, rows).T.astype(np.float32, order="C")


def test_mvr_minimises_its_loss_as_a_general_optimiser_does():
    def loss(s):
        return (1 / s).sum() + np.trace(np.linalg.inv(2 * SIGMA - np.diag(s)))

    reference = minimize(loss, np.full(6, 0.2), bounds=[(0.01, 0.52)] * 6)
    assert loss(mvr_diagonal(SIGMA)) <= reference.fun * 1.001


@pytest.mark.parametrize("panel", [2, 40])
def test_maximum_entropy_blocks_are_stationary(monkeypatch, panel):
    monkeypatch.setattr(separation, "PANEL", panel)
    s = maximum_entropy_blocks(np.linalg.inv(SIGMA), STARTS)
    owners = np.repeat(np.arange(4), np.diff(STARTS))
    inside = owners[:, None] == owners
    assert not s[~inside].any()
    np.testing.assert_allclose(np.linalg.inv(s)[inside], np.linalg.inv(2 * SIGMA - s)[inside], atol=0.05)


def test_shrinkage_agrees_with_scikit_learn():
    x = sample(40)
    np.testing.assert_allclose(shrunk_covariance(x), ledoit_wolf(x.T.astype(float), assume_centered=True)[0], atol=1e-5)


def test_block_knockoffs_have_the_right_weighted_covariances_within_clusters():
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.3, 1.7, 120)
    roots = np.sqrt(weights / weights.mean()).astype(np.float32)
    both = np.vstack([sample(120), sample(120)[:2] + sample(120, 2)[:2]]) * roots
    centre(both, roots[None], np.zeros(8, np.int64))
    x, given = both[:6], both[6:]
    sampler, noises = (
        BlockSampler(x, STARTS, given, roots, Grouping.of_rows(120)),
        np.empty((5000, *x.T.shape), np.float32),
    )
    for noise in noises:
        sampler.noise(rng, rng.choice(np.float32([-1, 1]), 120), noise)
    noises = noises.mT - (roots @ noises / 120)[..., None] * roots
    knockoffs = x - sampler.mean + noises
    assert not sampler.shrunk
    np.testing.assert_allclose((knockoffs @ knockoffs.mT).mean(0) / 120, x @ x.T / 120, atol=0.01)
    np.testing.assert_allclose(x @ knockoffs.mean(0).T / 120, x @ x.T / 120 - sampler.s, atol=0.004)
    np.testing.assert_allclose(given @ knockoffs[0].T / 120, given @ x.T / 120, atol=2e-3)
    assert np.linalg.eigvalsh(sampler.s).min() > 0.02


@pytest.mark.parametrize("stored", [0, 30, 10**6])
def test_the_fill_is_the_gaussian_conditional_mean(monkeypatch, stored):
    monkeypatch.setattr(masking, "STORED_ENTRIES", stored)
    monkeypatch.setattr(masking, "RIDGE", 0.0)
    x, missing = sample(60), np.random.default_rng(2).random((6, 60)) < 0.4
    missing[:, 0], missing[:, 1] = True, False
    fill = masking.Filler(SIGMA, masking.Gaps(missing)).filled(np.where(missing, np.float32(1e6), x))
    for values, gaps, found in zip(x.T, missing.T, fill.T, strict=True):
        expected = SIGMA[np.ix_(gaps, ~gaps)] @ np.linalg.solve(SIGMA[np.ix_(~gaps, ~gaps)], values[~gaps])
        np.testing.assert_allclose(found[gaps], expected, atol=1e-4)
        np.testing.assert_array_equal(found[~gaps], values[~gaps])


def test_rows_that_differ_only_in_a_late_gap_get_their_own_fills():
    rng, covariance = np.random.default_rng(3), 0.5 + 0.5 * np.eye(140)
    x, missing = rng.standard_normal((140, 30), np.float32), np.tile(rng.random((140, 2)) < 0.3, 15)
    missing[[70, 139]] = rng.random((2, 30)) < 0.5
    filler = masking.Filler(covariance, masking.Gaps(missing))
    # At the conditional mean, the density is flat along every gap.
    np.testing.assert_allclose((filler.precision @ filler.filled(x))[missing], 0, atol=1e-5)
