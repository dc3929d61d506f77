import numpy as np
import pytest
import statsmodels.api as sm

from miknock_core.design.grouping import Grouping
from miknock_core.design.variable import Outcome, Variable
from miknock_core.models.families import FAMILIES
from miknock_core.models.families.duration import Duration
from miknock_core.models.working import (
    LARGEST_RATIO,
    RandomPart,
    Whitener,
    fit_components,
    spread_of,
    working_response,
    working_responses,
)


def indicators(grouping):
    return grouping.codes[:, None] == np.arange(grouping.count)


def test_the_whitener_undoes_unequal_precisions_slopes_and_nested_intercepts():
    rng = np.random.default_rng(0)
    classes = Grouping(rng.permutation(np.arange(60) % 12))
    schools, x, precisions = Grouping(classes.codes // 3), rng.standard_normal(60), rng.uniform(0.2, 3, 60)
    random, roots = RandomPart((classes, schools), [1]), np.array([[0.8, 0, 0], [0.3, 0.5, 0], [0, 0, 0.6]])
    root, z = np.array([[0.8, 0], [0.3, 0.5]]), np.column_stack([np.ones(60), x])
    same_class, same_school = (indicators(g) @ indicators(g).T for g in (classes, schools))
    covariance = np.diag(1 / precisions) + same_class * (z @ root @ root.T @ z.T) + 0.36 * same_school

    whitener = Whitener(np.sqrt(precisions), random.effects(roots, z.T))
    matrix = whitener(np.eye(60)).T
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(60), atol=1e-9)
    np.testing.assert_allclose(whitener.transposed(matrix @ x), np.linalg.solve(covariance, x), atol=1e-9)


def test_the_components_are_those_of_reml():
    rng = np.random.default_rng(1)
    clusters = Grouping(np.sort(np.r_[np.arange(25), rng.integers(25, size=275)]))
    x = np.vstack([np.ones(300), rng.standard_normal((4, 300)), clusters.spread(rng.standard_normal((6, 25)))])
    y = x[1] + 0.7 * clusters.spread(rng.standard_normal(25)) + rng.standard_normal(300)
    ours = fit_components(x.astype(np.float32), y, np.ones(300), RandomPart((clusters,)))
    theirs = sm.MixedLM(y, x.T, clusters.codes).fit(reml=True)
    assert ours.variance == pytest.approx(theirs.scale, rel=0.01)
    assert ours.variance * ours.root[0, 0] ** 2 == pytest.approx(theirs.cov_re[0, 0], rel=0.05)
    np.testing.assert_allclose(ours.slopes, theirs.fe_params, atol=0.005)


def test_least_squares_on_the_working_response_gives_the_logit():
    rng = np.random.default_rng(2)
    x = np.vstack([np.ones(5000), rng.standard_normal((3, 5000))], dtype=np.float32)
    y = (rng.logistic(-2 + 0.8 * x[1]) > 0).astype(float)
    working = working_response(FAMILIES["binary"], x, y, np.ones(5000))
    ours, theirs = sm.WLS(working.response, x.T, working.precisions).fit(), sm.Logit(y, x.T).fit(disp=False)
    assert (abs(ours.params - theirs.params) < 0.1 * theirs.bse).all()


ROWS = 4000


def sample(seed, log_variance):
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((20, ROWS)).astype(np.float32)
    fitted = columns[:4].sum(0) / 2
    truth = log_variance(fitted, columns)
    return spread_of(np.exp(truth / 2) * rng.standard_normal(ROWS), fitted, columns).precisions, truth


@pytest.mark.parametrize(
    "log_variance",
    [lambda fitted, _: 0.8 * fitted, lambda _, x: 0.6 * x[7] - 0.5 * x[9], lambda fitted, _: 0.3 * fitted**2],
    ids=["the mean", "two null predictors", "the mean's square"],
)
def test_the_precisions_recover_what_the_variance_follows(log_variance):
    precisions, truth = sample(0, log_variance)
    assert precisions.mean() == pytest.approx(1)
    assert np.var(np.log(precisions) + truth) < 0.1 * truth.var()


def test_an_even_spread_gets_no_precisions():
    assert sum(sample(seed, lambda fitted, _: 0 * fitted)[0] is not None for seed in range(20)) <= 1


def test_a_typing_error_does_not_shape_the_function():
    assert sample(0, lambda fitted, _: 9.0 * (fitted == fitted.max()))[0] is None


def test_no_row_gets_an_extreme_precision():
    precisions, _ = sample(0, lambda fitted, _: 3 * fitted)
    assert precisions.max() / np.median(precisions) <= LARGEST_RATIO * 1.001


@pytest.mark.parametrize("follow_up", [1, 100])
def test_a_null_slope_of_a_time_spreads_as_that_of_a_column_added_after_the_fit(follow_up):
    """A knockoff is such a column. Unless the information is scaled, the ratios are 1.16 and 1.08."""
    rng, nulls, added = np.random.default_rng(0), [], []
    for _ in range(150):
        design = np.vstack([np.ones(300), rng.standard_normal((20, 300))]).astype(np.float32)
        time, end = rng.exponential(np.exp(-design[1])), rng.exponential(follow_up, 300)
        outcome = Outcome.of(Variable("t", "continuous", "outcome"), np.minimum(time, end), event=time < end)
        (working,) = working_responses(Duration(outcome), design, outcome.response(0), np.ones(300), np.zeros(300))
        columns = np.vstack([design, rng.standard_normal((19, 300))])
        slopes = np.linalg.solve(
            columns * working.precisions @ columns.T, columns * working.precisions @ working.response
        )
        nulls.append(slopes[2:21])
        added.append(slopes[21:])
    assert np.std(nulls) / np.std(added) == pytest.approx(1, abs=0.045)
