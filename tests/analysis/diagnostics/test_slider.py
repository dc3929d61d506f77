from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from miknock_core.analysis.slider import neighbours, slider_path
from miknock_core.base.errors import InputError


def path(result, **options):
    return slider_path(result, result.decision, **options)


@pytest.fixture
def run(result, rng):
    """Proportions 1, 0.8, 0.4 and 0; the third is all or nothing by imputation, the second alike in each."""
    x, w = rng.normal(size=(300, 4)), np.zeros((10, 5, 4))
    w[..., 0], w[:, :4, 1], w[:4, :, 2] = 3, 2, 1
    return result(x, x @ [1, 0.5, 0.2, 0] + rng.normal(size=300), w=w)


def test_each_step_is_the_fit_of_its_set(run):
    found, x, y = path(run.at(0.43)), run.dataset.values, run.dataset.outcome.values[:, 0]
    steps = found.steps.set_index("value")
    assert (found.axis, found.current, found.complete) == ("threshold", 0.43, True)
    assert steps.selected.tolist() == [3, 3, 3, 3, 2, 2, 2, 2, 2, 1, 1]
    for value, count in steps.selected.items():
        ols = sm.OLS(y, sm.add_constant(x[:, :count])).fit()
        assert steps.explained[value] == approx(ols.rsquared)
        assert found.coefficients.estimate[found.coefficients.value == value].tolist() == approx(ols.params[1:])


def test_the_intervals_of_each_step_allow_for_its_selection(run):
    for value, drawn in path(run.at(0.3)).coefficients.groupby("value"):
        ends = run.at(value).model.slopes[["ci_low", "ci_high"]].to_numpy()
        np.testing.assert_array_equal(drawn[["ci_low", "ci_high"]], ends)
    assert not run.at(0.3).coefficients.ci_low.equals(run.at(0.3).coefficients.plain_ci_low)


def test_slow_refits_wait_for_thorough(run, result):
    logit = result(run.dataset.values, run.dataset.outcome.values[:, 0] > 0, np.arange(300) // 10, w=run.evidence.w)
    quick = path(logit)
    assert not quick.complete
    assert quick.steps.icc.notna().tolist() == (quick.steps.selected == 2).tolist()
    assert ("x0",) not in logit.refitter._refits
    assert path(logit, thorough=True).steps.icc.notna().all()


def test_under_an_fdr_the_level_is_the_axis(run):
    found = path(run.at(fdr=0.12))
    assert (found.axis, found.current) == ("fdr", 0.12)
    assert found.steps.variables.tolist() == [run.at(fdr=level).selected for level in found.steps.value]
    assert found.steps.explained[0] == 0


def test_a_fit_has_no_threshold_to_move(run):
    fit = replace(run, evidence=None)
    assert fit.decision is None and neighbours(fit) == [("x0", "x1", "x2", "x3")]
    with pytest.raises(InputError):
        fit.at(0.7)


def test_borderline_depends_on_the_monte_carlo_error(run):
    assert run.at(0.5).decision.borderline().variable.tolist() == ["x2"]
    assert run.at(0.79).decision.borderline().empty


def test_borderline_under_an_fdr(result, rng):
    # Twelve variables always stand out, and a thirteenth does in seven imputations of ten.
    w = np.zeros((10, 3, 20))
    w[..., :12], w[:7, :, 12] = 5 + rng.random(12), 4
    run = result(rng.normal(size=(100, 20)), rng.normal(size=100), w=w).at(fdr=0.1)
    assert run.decision.borderline().variable.tolist() == ["x12"]
