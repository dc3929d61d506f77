from dataclasses import replace

import numpy as np
import pytest

from miknock_core.base.solvers import together
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping, random_terms
from miknock_core.design.terms import Term
from miknock_core.design.variable import Outcome, Variable
from miknock_core.imputation import imputers, wide
from miknock_core.imputation.chain import impute
from miknock_core.imputation.imputers import IMPUTERS, logit_posterior
from miknock_core.imputation.plan import USUAL, plan_for
from miknock_core.imputation.regressors import Regressors


@pytest.fixture(autouse=True)
def sooner_wide(monkeypatch):
    monkeypatch.setattr(wide, "WIDE", 150)


def dataset_of(values, y, kinds=(), clusters=None):
    """The first variables have these kinds, and the others are continuous."""
    variables = [Variable(f"x{j}", "continuous") for j in range(values.shape[1])]
    for j, kind in enumerate(kinds):
        levels = () if kind == "continuous" else tuple("abcd"[: int(np.nanmax(values[:, j])) + 1])
        variables[j] = Variable(f"x{j}", kind, levels=levels)
    outcome = Outcome.of(Variable("y", "continuous", "outcome"), y[:, None])
    dataset = Dataset(tuple(variables), values, outcome, np.arange(len(y)))
    return dataset if clusters is None else replace(dataset, random=random_terms([Grouping(clusters)]))


def regressors(kind):
    rng, school = np.random.default_rng(0), np.arange(300) // 10
    values = rng.standard_normal((300, 40)) + rng.standard_normal((300, 1)) + rng.standard_normal((30, 40))[school]
    if kind != "continuous":
        values[:, :2] = np.searchsorted([1.0] if kind == "binary" else [-1.0, 0.2, 2.0], values[:, :2])
    values[:60, 0] = values[40:90, 1] = np.nan
    return Regressors(dataset_of(values, rng.standard_normal(300), [kind] * 2, school), (), 0, rng)


def fitted(data, imputer, rng):
    return wide.fitted_in_turn(data, [0, 1], IMPUTERS[imputer], lambda _: (), False, wide.guide(data, 0), rng)


@pytest.mark.parametrize("kind", ["binary", "ordinal", "nominal"])
def test_logits_in_a_batch_have_the_modes_that_they_have_alone(monkeypatch, kind):
    monkeypatch.setattr(wide, "LAST_LOGIT_STEP", 1e-6)
    monkeypatch.setattr(imputers, "DRAW_TOLERANCE", 1e-6)
    data, rows, rng = regressors(kind), np.arange(300), np.random.default_rng(2)
    for j, task in fitted(data, USUAL[kind], np.random.default_rng(2)):
        ours, alone = (logit_posterior(t, rng, kind == "ordinal", rows)[1] for t in (task, data.regression(j, ())[0]))
        np.testing.assert_allclose(ours.values, alone.values, atol=0.01)
        np.testing.assert_allclose(ours.parameters, alone.parameters, atol=0.03)


@pytest.mark.parametrize("kind", ["binary", "ordinal", "nominal"])
def test_after_rough_sweeps_a_kept_logit_is_as_sure_of_its_levels_as_the_exact_one(monkeypatch, kind):
    monkeypatch.setattr(imputers, "DRAW_TOLERANCE", 1e-6)
    rng, batch, gaps = np.random.default_rng(0), list(range(8)), np.arange(200)
    values = 0.8 * rng.standard_normal((1000, 160)) + 0.6 * rng.standard_normal((1000, 1))
    values[:, batch] = np.searchsorted([0.0] if kind == "binary" else [-0.5, 0.4, 1.5], values[:, batch])
    values[np.ix_(gaps, batch)] = np.nan
    data = Regressors(dataset_of(values, rng.standard_normal(1000), [kind] * len(batch)), (), 0, rng)
    model = IMPUTERS[USUAL[kind]], lambda _: (), False, wide.guide(data, 0)
    for _ in range(4):
        for j, task in wide.fitted_in_turn(data, batch, *model, rng, early=True):
            data.parameters[j] = task.fitted.parameters

    def doubt(task):
        below = logit_posterior(task, rng, kind == "ordinal", gaps)[1].values
        return 1 - (np.diff(below, axis=0, prepend=0, append=1) ** 2).sum(0).mean()

    kept, rng = wide.fitted_in_turn(data, batch, *model, np.random.default_rng(1)), np.random.default_rng(1)
    ours, exact = np.sum([(doubt(task), doubt(data.regression(j, ())[0])) for j, task in kept], axis=0)
    assert ours == pytest.approx(exact, rel=0.025)


def test_linear_draws_in_a_batch_have_the_posterior_in_closed_form():
    data, rng, draws = regressors("continuous"), np.random.default_rng(1), []
    for _ in range(250):
        data.parameters[0] = next(fitted(data, "matching", rng))[1].fitted.parameters
        draws.append(data.parameters[0])
    task = data.regression(0, ())[0]
    z, target = task.z[task.columns, 60:].astype(float), task.z[1, 60:]
    covariance = np.linalg.inv(z @ z.T + np.diag(task.ridge))
    mean = covariance @ z @ target
    variance = ((target - mean @ z) ** 2).sum() / (len(target) - np.trace(covariance @ z @ z.T))
    errors, (slopes, means, sds) = np.sqrt(variance * covariance.diagonal()), np.split(draws, [len(z), -1], axis=1)
    assert (abs(means[-1] - mean) < 0.1 * errors).all()
    assert (abs(slopes.mean(0) - mean) < 0.3 * errors).all()
    assert (slopes.std(0) / errors).mean() == pytest.approx(1, abs=0.04)
    assert (sds**2).mean() == pytest.approx(variance, rel=0.03)


def test_closely_related_variables_are_in_different_batches_wherever_they_stand():
    rng = np.random.default_rng(7)
    values, pairs = rng.standard_normal((500, 160)), rng.permutation(160).reshape(2, 80)
    values[:, pairs[0]] += values[:, pairs[1]]
    data = Regressors(dataset_of(values, rng.standard_normal(500)), (), 0, rng)
    batches = wide.batches(data, dict.fromkeys(range(160), IMPUTERS["normal"]))
    assert sorted(j for batch in batches for j in batch) == list(range(160))
    assert 30 <= min(map(len, batches)) <= max(map(len, batches)) <= 50
    assert not any(np.isin(pairs, batch).all(0).any() for batch in batches)


def suppressors_errors(rng):
    """x0 and x1 are all but unrelated to the outcome by themselves, and lack the same rows."""
    truth = rng.standard_normal((2000, 160))
    many = truth[:, 2:].sum(1) / np.sqrt(158)
    truth[:, :2] = (many + rng.standard_normal(2000))[:, None] + 0.35 * truth[:, :2]
    y = truth[:, 0] - truth[:, 1] + rng.standard_normal(2000)
    values, gaps = truth.copy(), many + y / 2 + rng.standard_normal(2000) > 1.0
    values[gaps, :2] = np.nan
    dataset = dataset_of(values, y)

    def figures(x):
        return np.r_[np.linalg.lstsq(x[:, :2], y)[0], x[gaps, 0].mean(), (x[gaps, 0] - x[gaps, 1]).std()]

    return figures(dataset.completed(impute(dataset, plan_for(dataset), 0, 25, rng).fill)) - figures(truth)


def test_gaps_that_depend_on_many_weak_predictors_leave_suppressors_their_slopes():
    errors = [suppressors_errors(np.random.default_rng(seed)) for seed in range(6)]
    np.testing.assert_allclose(np.mean(errors, axis=0), 0, atol=0.13)  # each figure is between a half and one


def test_imputed_values_keep_their_spread_with_more_columns_than_rows():
    rng = np.random.default_rng(5)
    values = rng.standard_normal((120, 400))
    values[:, :20][rng.random((120, 20)) < 0.2] = np.nan
    dataset = dataset_of(values, rng.standard_normal(120))
    assert 0.85 < impute(dataset, plan_for(dataset), 0, 5, rng).fill.std() < 1.4


def test_a_batch_that_stalls_gives_way_to_fits_of_one_variable(monkeypatch):
    rng = np.random.default_rng(6)
    truth = 0.3 * rng.standard_normal((400, 160)) + rng.standard_normal((400, 1))
    gaps = (rng.random(truth.shape) < 0.2) & (np.arange(160) < 5)
    dataset = dataset_of(np.where(gaps, np.nan, truth), rng.standard_normal(400))
    monkeypatch.setattr(together, "MAX_STEPS", 0)
    assert (impute(dataset, plan_for(dataset), 0, 2, rng).fill - truth[gaps]).std() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("compatible", [False, True])
def test_batches_impute_clustered_data_as_fits_of_one_variable_do(monkeypatch, compatible):
    rng, school = np.random.default_rng(3), np.arange(400) // 20
    truth = rng.standard_normal((400, 30)) + rng.standard_normal((400, 1)) + rng.standard_normal((20, 30))[school]
    truth[:, :6] = np.searchsorted([-1, 0, 1], truth[:, :6])
    gaps, y = rng.random(truth.shape) < 0.2, truth[:, 6] * truth[:, 7] / 3 + rng.standard_normal(400)
    dataset = dataset_of(np.where(gaps, np.nan, truth), y, ["nominal", "ordinal"] * 3, school)
    plan = plan_for(dataset.with_terms([Term("interaction", ("x6", "x7"))] * compatible), matched=("x7", "x8", "x9"))
    plan = replace(plan, variables=tuple(replace(each, compatible=compatible) for each in plan.variables))
    errors = []
    for limit in (1000, 10):
        monkeypatch.setattr(wide, "WIDE", limit)
        fills = np.array([impute(dataset, plan, 0, 4, np.random.default_rng(seed)).fill for seed in range(6)])
        errors.append((np.mean((fills.mean(0) - truth[gaps]) ** 2), fills.var(0).mean()))
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
