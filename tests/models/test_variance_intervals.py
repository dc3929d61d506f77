"""The intervals of the variances, against the exact ones of a balanced design and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, f

TAILS = [0.975, 0.025]


def schools(rng, count=15, size=6, sd=0.8):
    school = np.arange(count).repeat(size)
    return pd.DataFrame(
        {"school": school, "y": 50 + 10 * (sd * rng.normal(size=count)[school] + rng.normal(size=len(school)))}
    )


def ends(model, component):
    return model.variance.set_index("component").loc[component, ["full_low", "full_high"]].to_numpy(float)


def test_a_balanced_design_gets_the_exact_intervals(fit):
    frame = schools(np.random.default_rng(1), sd=2)
    model, means = fit(frame, cluster="school"), frame.groupby("school").y.transform("mean")
    within, between = ((frame.y - means) ** 2).sum() / 75, ((means - frame.y.mean()) ** 2).sum() / 14
    np.testing.assert_allclose(ends(model, "level1"), 75 * within / chi2.ppf(TAILS, 75), rtol=0.003)
    ratios = between / within / f.ppf(TAILS, 14, 75)
    np.testing.assert_allclose(ends(model, "icc"), (ratios - 1) / (ratios + 5), atol=0.005)
    np.testing.assert_array_equal(model.variance[["null_low", "null_high"]], model.variance[["full_low", "full_high"]])
    squares = ((frame.y - frame.y.mean()) ** 2).sum()
    np.testing.assert_allclose(ends(fit(frame), "level1"), squares / chi2.ppf(TAILS, 89), rtol=0.003)


@pytest.mark.parametrize("binary", [False, True])
def test_a_variance_of_zero_has_an_upper_limit(fit, binary):
    frame = pd.DataFrame({"school": np.arange(20).repeat(6), "y": np.tile([0.0, 1], 60)})
    low, high = ends(fit(frame.astype({"y": bool if binary else float}), cluster="school"), "icc")
    assert low == 0
    assert 0.05 < high < 0.35


def test_variances_whose_covariance_is_indefinite_lose_only_their_intervals(refitter, pupils):
    own, whole = (refitter(pupils, ["x"], cluster="school") for _ in range(2))
    own.estimates(("x",)).fits.each[0].variance_covariance[:] = [[1, 2], [2, 1]]
    model, expected = own.fit(("x",)), whole.fit(("x",))
    assert np.isnan(ends(model, "icc")).all()
    pd.testing.assert_series_equal(model.variance.full, expected.variance.full)
    pd.testing.assert_frame_equal(model.coefficients, expected.coefficients)


def test_disagreeing_imputations_widen_the_interval(fit):
    frame = schools(np.random.default_rng(2), count=200)
    apart = frame.assign(z=50 + 1.3 * (frame.y - 50), w=50 + 0.7 * (frame.y - 50))
    alone, pooled = fit(frame, cluster="school"), fit(apart, outcome=["y", "z", "w"], cluster="school")
    assert np.ptp(ends(pooled, "level1")) > 5 * np.ptp(ends(alone, "level1"))


@pytest.mark.parametrize("errors", ["sandwich", "replicate"])
def test_design_errors_follow_the_spread_that_the_data_show(fit, errors):
    """With heavy tails, Var(s^2) = (fourth moment - s^4) / n is well above the normal theory's 2 s^4 / n."""
    frame = pd.DataFrame({"y": np.random.default_rng(3).laplace(size=4000)})
    design = {"weights": np.ones(4000)}
    if errors == "replicate":
        kept = np.arange(4000)[:, None] % 400 != np.arange(400)
        design |= {"replicate_weights": kept * 400 / 399, "replicate_scale": 399 / 400}
    error = ((frame.y - frame.y.mean()) ** 2).std() / np.sqrt(4000)
    assert np.ptp(ends(fit(frame, **design), "level1")) == pytest.approx(2 * 1.96 * error, rel=0.08)


def test_the_intervals_cover_with_few_unequal_clusters(fit):
    rng, truth, hits = np.random.default_rng(4), {"level2": 64, "total": 164, "icc": 64 / 164}, []
    for _ in range(150):
        frame = schools(rng, count=12, size=rng.integers(2, 15, 12))
        model = fit(frame.assign(z=rng.normal(size=12)[frame.school]), ["z"], cluster="school")
        table = model.variance.set_index("component").loc[list(truth)]
        hits.append((table["full_low"] <= list(truth.values())) & (list(truth.values()) <= table["full_high"]))
    assert (np.abs(np.mean(hits, axis=0) - 0.95) < 0.045).all()
