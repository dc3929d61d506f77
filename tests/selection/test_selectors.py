from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import lasso_path

from miknock_core.design.grouping import Grouping
from miknock_core.design.terms import Term
from miknock_core.design.variable import Outcome, Variable
from miknock_core.selection.comparison import compare, compare_grams, fold_layout, orthonormalise, regressed_out
from miknock_core.selection.decision import pfer_filter
from miknock_core.selection.lasso import minimum_bic
from miknock_core.selection.masked.selector import Groundwork, Masked
from miknock_core.selection.methods import METHODS
from miknock_core.selection.problem import Problem
from miknock_core.selection.published import normal_scores

VARIABLES = (
    Variable("a", "continuous"),
    Variable("b", "binary", levels=("0", "1")),
    Variable("c", "ordinal", levels=("0", "1", "2")),
    Variable("d", "nominal", levels=("0", "1", "2", "3")),
    Variable("e", "continuous"),
    Variable("kept", "continuous", "always"),
)


def outcome(y):
    return Outcome.of(Variable("y", "continuous", "outcome"), y)


def problem(rows=2000, seed=0):
    rng = np.random.default_rng(seed)
    x = 0.6 * rng.standard_normal((rows, 1)) + 0.8 * rng.standard_normal((rows, 6))
    x[:, 1], x[:, 2] = x[:, 1] > 0.5, np.searchsorted([-0.5, 0.7], x[:, 2])
    x[:, 3] = np.array([2, 0, 3, 1])[np.searchsorted([-1, 0, 0.8], x[:, 3])]
    y = 0.3 * x[:, 0] + 0.6 * (x[:, 3] == 3) + x[:, 5] + rng.standard_normal(rows)
    return Problem(VARIABLES, x, np.zeros(x.shape, bool), outcome(y))


def selector(method, given, seed=1):
    return METHODS[method].selecting.selector(given, np.random.default_rng(seed))


@pytest.mark.parametrize("method", ["masked", "mi-seq", "mi-seq-dense", "mi-rwc"])
def test_swapping_a_variable_with_its_knockoff_keeps_the_joint_covariance(method):
    drawn = selector(method, problem(20_000)).sample(np.random.default_rng(2))
    size = len(drawn.owners)
    joint = np.cov(np.hstack([drawn.originals, drawn.knockoffs]).T)
    other = drawn.owners[:, None] != drawn.owners
    np.testing.assert_allclose(joint[size:, size:], joint[:size, :size], atol=0.04)
    np.testing.assert_allclose(joint[:size, size:][other], joint[:size, :size][other], atol=0.04)
    assert joint[:size, size:].diagonal().max() < 0.7


@pytest.mark.parametrize("method", ["masked", "mi-seq", "mi-seq-dense", "mi-rwc"])
def test_real_variables_win_and_null_signs_are_coin_flips(method):
    w = np.array([selector(method, problem(600, s), s).run(np.random.default_rng(s), 0).w for s in range(150)])
    nulls = w[:, [1, 2, 4]]
    assert (w[:, [0, 3]] > 0).mean() > 0.95
    assert abs(np.sign(nulls).sum()) < 3 * np.sqrt(np.count_nonzero(nulls))


@pytest.mark.slow
@pytest.mark.parametrize("cluster_level", [False, True])
def test_null_variables_do_not_beat_their_masked_knockoffs_under_very_unequal_weights(cluster_level):
    variables = tuple(Variable(f"x{j}", "continuous", level=int(cluster_level)) for j in range(30))
    units = np.arange(150).repeat(4 if cluster_level else 1)
    false = []
    for seed in range(600):
        rng = np.random.default_rng(seed)
        x, weights = rng.standard_normal((150, 30))[units], np.exp(rng.standard_normal(150))[units]
        y = x[:, :5].sum(1) + rng.standard_normal(150)[units] + rng.standard_normal(len(units))
        given = Problem(variables, x, np.zeros(x.shape, bool), outcome(y), (Grouping(units),) * cluster_level, weights)
        false.append(pfer_filter(selector("masked", given, seed).run(rng, 0).w, 2, np.ones(()))[5:].sum())
    assert np.mean(false) <= 2 + 2 * np.std(false) / np.sqrt(len(false))


def test_no_reference_level_changes_the_masked_statistic():
    given = problem()
    moved = replace(given, variables=tuple(replace(v, reference=1) for v in VARIABLES))
    first, second = (selector("masked", p).run(np.random.default_rng(3), 0).w for p in (given, moved))
    np.testing.assert_array_equal(first, second)


def test_a_masked_pair_is_equal_wherever_the_variable_was_missing():
    given = problem()
    given.missing[:] = np.random.default_rng(4).random(given.missing.shape) < 0.3
    masked = selector("masked", replace(given, groupings=(Grouping(np.arange(2000) // 5),)))
    drawn = masked.sample(np.random.default_rng(5))
    gaps = masked.items.pairs.missing[: len(drawn.owners)].T
    np.testing.assert_array_equal(drawn.originals[gaps], drawn.knockoffs[gaps])
    assert (drawn.originals[~gaps] != drawn.knockoffs[~gaps]).mean() > 0.98


def with_gaps(clustered):
    """With a held curve, product and cluster mean; and a second imputation, whose gaps hold other rows' values."""
    given, rng = problem(600), np.random.default_rng(13)
    terms = (Term("curve", ("a",)), Term("interaction", ("c", "e")), *[Term("mean", ("b",))] * clustered)
    missing, groupings = rng.random(given.values.shape) < 0.2, (Grouping(np.arange(600) // 10),) * clustered
    first = replace(given, missing=missing, terms=terms, groupings=groupings)
    return first, replace(first, values=np.where(missing, rng.permutation(first.values), first.values), imputation=1)


def test_an_imputation_gives_the_same_statistic_on_the_first_ones_groundwork_as_on_its_own():
    first, second = with_gaps(clustered=False)
    shared, own, other = (
        set_up(given, np.random.default_rng(1)).run(np.random.default_rng(2), 0).w
        for set_up, given in [(Masked.based_on(first), second), (Masked, second), (Masked, first)]
    )
    np.testing.assert_allclose(shared, own, atol=0.01)
    assert np.abs(shared - other).max() > 0.1


def assert_not_shared(first, second, y):
    based, own = (
        set_up(replace(second, outcome=y), np.random.default_rng(1)).run(np.random.default_rng(2), 0).w
        for set_up in (Masked.based_on(replace(first, outcome=y)), Masked)
    )
    np.testing.assert_array_equal(based, own)


@pytest.mark.parametrize("binary", [False, True])
def test_each_imputation_fits_its_own_precisions_of_the_rows(binary):
    first, second = with_gaps(clustered=False)
    fanning = first.y * np.exp(first.values[:, 4])
    y = Outcome.of(replace(VARIABLES[1], role="outcome"), 1.0 * (first.y > 0)) if binary else outcome(fanning)
    assert_not_shared(first, second, y)


def test_each_imputation_judges_for_itself_a_spread_that_is_nearly_uneven():
    first, second = with_gaps(clustered=False)
    fanning = (outcome(first.y * np.exp(slope * first.values[:, 4])) for slope in np.arange(0, 0.3, 0.005))
    y = next(y for y in fanning if Groundwork(replace(first, outcome=y)).whites[0].unevenness > 0.9)
    assert not Groundwork(replace(first, outcome=y)).whites[0].uneven
    assert_not_shared(first, second, y)


def test_an_imputation_changes_the_whitened_columns_in_their_gaps_and_nowhere_else():
    first, second = with_gaps(clustered=True)
    ((layer,),) = Groundwork(first).layers
    changed = layer.completed(first.values) != layer.completed(second.values)
    assert not changed[~layer.gaps.missing].any()
    np.testing.assert_array_equal(changed.any(1), layer.gaps.missing.any(1))
    np.testing.assert_allclose(
        (layer.completed(second.values) - layer.completed(first.values))[0],
        (second.values - first.values)[:, 0] / first.values[:, 0].std() * layer.scale,
        atol=1e-5,
    )


def test_too_few_rows_for_any_test_give_statistics_of_zero_and_a_warning():
    given = problem(5)
    masked = selector("masked", Problem(VARIABLES[:5], given.values[:, :5], given.missing[:, :5], given.outcome))
    assert not masked.run(np.random.default_rng(0), 0).w.any()
    assert [notice.code for notice in masked.notices()] == ["selection.untestable"]


def test_level_differences_are_on_the_scale_of_the_dummies():
    rng = np.random.default_rng(6)
    dummies = np.vstack([rng.choice(3, 50_000, p=[0.6, 0.3, 0.1]) == np.array([[1], [2]]) for _ in range(2)]) * 1.0
    y = 0.2 * dummies[0] - 0.5 * dummies[3] + 0.3 * rng.standard_normal(50_000)
    design = np.vstack([dummies / dummies.std(1, keepdims=True), y, np.ones(50_000)]).astype(np.float32)
    fit = compare(design, np.array([0, 2]), np.arange(6) * 10_000, rng)
    np.testing.assert_allclose(fit.largest_level_difference(dummies[:2].std(1)), [-0.5 / y.std()], rtol=0.04)


def test_folds_hold_whole_clusters():
    clusters = np.random.default_rng(7).integers(23, size=400)
    order, folds = fold_layout(clusters, np.random.default_rng(8))
    members = [set(part) for part in np.split(clusters[order], folds[1:-1])]
    assert len(members) == 5
    assert sum(map(len, members)) == 23


def test_the_bic_choice_agrees_with_an_independent_solver():
    rng = np.random.default_rng(9)
    x = rng.standard_normal((300, 20)) + 0.5 * rng.standard_normal((300, 1))
    x = (x - x.mean(0)) / x.std(0)
    y = x[:, :4] @ [0.5, -0.4, 0.3, 0.2] + rng.standard_normal(300)
    _, fits, _ = lasso_path(x, y, eps=1e-3, alphas=100, tol=1e-10)
    residuals = y[:, None] - x @ fits
    df = (np.abs(fits) / np.abs(fits + x.T @ residuals / 300)).sum(0)
    expected = fits[:, np.argmin(300 * np.log((residuals**2).mean(0)) + np.log(300) * df)]
    both = np.column_stack([x, y])
    norms, converged = minimum_bic((both.T @ both / 300).astype(np.float32), np.arange(21), 300, np.arange(20))
    assert converged
    np.testing.assert_allclose(norms, np.abs(expected), atol=2e-3)


def test_normal_scores_share_a_score_among_ties():
    np.testing.assert_allclose(normal_scores(np.array([5.0, 1, 5, 900])), [0, -1.1503, 0, 1.1503], atol=1e-4)


def test_imputed_values_of_cluster_level_variables_never_reach_the_masked_statistic():
    rng = np.random.default_rng(10)
    clusters, by_cluster = np.arange(1000) // 10, rng.standard_normal((100, 5))
    variables = tuple(Variable(name, "continuous", level=1) for name in "abcde")
    missing, y = (rng.random((100, 5)) < 0.3)[clusters], by_cluster[clusters, 0] + rng.standard_normal(1000)
    first, second = (
        selector(
            "masked",
            Problem(
                variables, np.where(missing, fill, by_cluster[clusters]), missing, outcome(y), (Grouping(clusters),)
            ),
        )
        .run(np.random.default_rng(11), 0)
        .w
        for fill in (0.0, np.bincount(clusters, y)[clusters, None] / 10)
    )
    assert first[0] > 3
    np.testing.assert_allclose(first, second, atol=0.05)


def test_a_factor_with_more_parameters_than_rows_gets_a_knockoff_that_is_no_copy():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(8, size=400), rng.standard_normal((400, 60))])
    variables = (
        Variable("f", "nominal", levels=tuple("abcdefgh")),
        *(Variable(f"x{j}", "continuous") for j in range(60)),
    )
    given = Problem(variables, x, np.zeros(x.shape, bool), outcome(rng.standard_normal(400)))
    dense = selector("mi-seq-dense", given)
    assert dense.run(rng, 0).similarity[0] < 0.5
    assert dense.notices() == []


@pytest.mark.parametrize("folds", [1, 3])
def test_gram_schmidt_on_the_products_agrees_with_qr_on_the_columns(folds):
    rng, starts = np.random.default_rng(12), np.array([0, 11, 11, 12, 18])
    x = rng.standard_normal((18, 300)) + rng.standard_normal(300)
    x[16] = x[12] - x[13]
    expected = np.zeros_like(x)
    for group in (range(11), [11], [12, 13, 14, 15, 17]):
        q, r = np.linalg.qr(x[group].T)
        expected[group] = (q * np.sign(r.diagonal())).T
    grams = np.array([part @ part.T / 300 for part in np.split(x, folds, axis=1)], np.float32)
    orthonormalise(grams, starts)
    np.testing.assert_allclose(grams, [part @ part.T for part in np.split(expected, folds, axis=1)], atol=1e-5)


def test_swapping_variables_with_their_knockoffs_swaps_their_effects():
    layer = selector("masked", problem()).items
    size = layer.starts[-1]
    gram, order = regressed_out(layer.draws.gram(0)[None], 2 * size + 1)[0], np.arange(2 * size + 1)
    swapped = np.array([True, False, True, True, False])
    own = np.flatnonzero(swapped.repeat(np.diff(layer.starts)))
    order[own], order[own + size] = own + size, own
    first, second = (
        np.subtract(*compare_grams(each[None].copy(), layer.starts, np.random.default_rng(0), layer.tuning).norms())
        for each in (gram, gram[np.ix_(order, order)])
    )
    np.testing.assert_allclose(second * layer.scale, np.where(swapped, -first, first) * layer.scale, atol=0.02)
