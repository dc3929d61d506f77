import math

import numpy as np
import pytest
from scipy.special import stdtrit

from miknock_core.models.pooling import joint_test, pool

ESTIMATES, VARIANCES = np.arange(13.0, 18)[:, None], np.arange(3.0, 8)[:, None]
PAIRS = np.array([[0.5, 0.3], [0.8, 0.1], [0.4, 0.45], [0.7, 0.2], [0.55, 0.5]])
COVARIANCES = np.array([np.array([[0.04, 0.01], [0.01, 0.05]]) * (1 + k / 10) for k in range(1, 6)])


def test_rubins_rules_agree_with_mice():
    pooled = pool(ESTIMATES, VARIANCES)
    assert (pooled.estimate[0], pooled.std_error[0] ** 2) == pytest.approx((15, 8))
    assert (pooled.df[0], pooled.fmi[0]) == pytest.approx((28.4444444, 0.41475265))
    assert pool(ESTIMATES, VARIANCES, 20).df[0] == pytest.approx(8.14496091)


@pytest.mark.parametrize("cycles", [2, 10])
def test_intervals_cover_with_imputations_nested_in_plausible_values(cycles):
    """The truth is zero. Each of the 20,000 columns is a study, in which the test's error equals the sampling error."""
    rng, studies = np.random.default_rng(0), 20_000
    centres = rng.normal(0, math.sqrt(1 + 1 + 0.1), studies)
    estimates = centres + np.tile(rng.normal(size=(5, studies)), (cycles, 1))
    estimates += rng.normal(0, math.sqrt(0.1), estimates.shape)

    def coverage(values):
        pooled = pool(estimates, np.ones_like(estimates), values=values)
        return (np.abs(pooled.estimate) < stdtrit(pooled.df, 0.975) * pooled.std_error).mean()

    assert coverage(1) < 0.935
    assert coverage(5) == pytest.approx(0.95, abs=0.01)


def test_one_fit_keeps_the_complete_data_degrees_of_freedom():
    pooled = pool(ESTIMATES[:1], VARIANCES[:1], 12)
    assert (pooled.df[0], pooled.fmi[0], pooled.std_error[0] ** 2) == pytest.approx((12, 0, 3))


def test_few_degrees_of_freedom_are_not_missing_information():
    assert pool(15 + ESTIMATES * 1e-6, VARIANCES, 10).fmi[0] < 0.03


@pytest.mark.parametrize(  # from mitml, which mice's D1 calls
    ("count", "complete_df", "expected"),
    [
        (5, math.inf, (2.106454317, 21.408783781, 0.146180054)),
        (5, 200, (2.106454317, 18.070817212, 0.150552281)),
        (5, 20, (2.106454317, 6.562175339, 0.196491086)),
        (3, math.inf, (1.59774436, 10.05514793, 0.24972033)),
    ],
)
def test_d1_agrees_with_mice(count, complete_df, expected):
    assert joint_test(PAIRS[:count], COVARIANCES[:count], complete_df) == pytest.approx(expected)


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("complete_df", [1, 3, 7, 9, 50])
def test_d1_never_has_more_degrees_of_freedom_than_complete_data(count, complete_df):
    assert 0 < joint_test(PAIRS[:count], COVARIANCES[:count], complete_df)[1] <= complete_df


def test_a_singular_covariance_gives_no_test():
    assert math.isnan(joint_test(PAIRS, np.ones((5, 2, 2)))[2])


def test_a_nearly_singular_covariance_gives_its_test():
    rng = np.random.default_rng(0)
    for _ in range(10):
        root = np.linalg.qr(rng.normal(size=(6, 6)))[0] * np.sqrt([1, 1, 1e-9, 1e-9, 1e-9, 1e-9])
        white = rng.normal(1, 0.3, (5, 6))
        expected = (white.mean(0) ** 2).mean() / (1 + 1.2 * white.var(0, ddof=1).mean())
        assert joint_test(white @ root.T, np.tile(root @ root.T, (5, 1, 1)))[0] == pytest.approx(expected, rel=1e-5)
