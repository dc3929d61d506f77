import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.linalg import block_diag, fractional_matrix_power

import miknock_core as mk
from miknock_core.models import robust


def schools(count=24, seed=0):
    rng = np.random.default_rng(seed)
    school = np.arange(count).repeat(rng.integers(3, 12, count))
    x, z = rng.normal(size=len(school)), rng.normal(size=count)[school]
    eta = 0.5 * rng.normal(size=count)[school] + (0.4 + 0.4 * rng.normal(size=count)[school]) * x + 0.3 * z
    y = eta + np.exp(x / 3) * rng.normal(size=len(x))
    return pd.DataFrame({"school": school, "x": x, "z": z, "y": y, "yes": (rng.logistic(eta) > 0) * 1})


def fit(frame, outcome="y", **options):
    return mk.fit(frame, outcome=outcome, use=["x", "z"], workers=1, **options)


def test_without_clusters_the_errors_are_hc2():
    frame = schools().drop(columns="school")
    assert fit(frame).coefficients["std_error"].tolist() == approx(smf.ols("y ~ x + z", frame).fit().HC2_se.tolist())


def test_a_logit_undoes_the_leverages_of_its_working_weights():
    frame = schools()
    theirs = smf.logit("yes ~ x + z", frame).fit(disp=0)
    x, p, bread = theirs.model.exog, theirs.predict(), theirs.cov_params().to_numpy()
    scores = x * ((frame["yes"].to_numpy() - p) / np.sqrt(1 - p * (1 - p) * ((x @ bread) * x).sum(1)))[:, None]
    wanted = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert fit(frame, "yes").coefficients["std_error"].tolist() == approx(wanted, rel=1e-4)


@pytest.mark.parametrize("few", [0, 100])
def test_with_clusters_the_errors_and_degrees_of_freedom_are_those_of_cr2(few, monkeypatch):
    monkeypatch.setattr(robust, "FEW", few)
    frame = schools()
    result, sizes = fit(frame, cluster="school"), frame.groupby("school").size()
    variance = result.variance.set_index("component")["full"]
    roots = (fractional_matrix_power(variance["level2"] + variance["level1"] * np.eye(n), -0.5) for n in sizes)
    white = block_diag(*roots).real
    x, y = white @ frame.assign(one=1)[["one", "x", "z"]].to_numpy(), white @ frame["y"].to_numpy()
    bread = np.linalg.inv(x.T @ x)
    left, units = np.eye(len(x)) - x @ bread @ x.T, np.split(np.arange(len(x)), sizes.cumsum()[:-1])
    # (units, coefficients, rows): each unit's share of an estimate's error, as a function of all the whitened errors
    pulls = np.array([bread @ x[u].T @ fractional_matrix_power(left[np.ix_(u, u)], -0.5).real @ left[u] for u in units])
    products = np.einsum("jcr,kcr->cjk", pulls, pulls)
    assert result.coefficients["std_error"].tolist() == approx(np.sqrt(((pulls @ y) ** 2).sum(0)), rel=1e-3)
    assert result.coefficients["df"].tolist() == approx(
        np.einsum("cjj->c", products) ** 2 / (products**2).sum((1, 2)), rel=1e-3
    )


def test_a_level_that_one_cluster_holds_gets_the_models_error_and_a_note():
    frame = schools().assign(z=lambda f: (f["school"] == 0) * 1)
    own, model = (fit(frame, cluster="school", errors=errors) for errors in ("robust", "model"))
    assert [notice.columns for notice in own.notices if notice.code == "model.modelled_errors"] == [("z",)]
    ratio = own.coefficients["std_error"] / model.coefficients["std_error"]
    assert 1 < ratio[2] < 1.15 and own.coefficients["estimate"].equals(model.coefficients["estimate"])


@pytest.mark.slow
@pytest.mark.parametrize("outcome", ["y", "yes"])
def test_the_errors_match_the_spread_of_a_slope_that_varies(outcome):
    tables = pd.concat(fit(schools(60, seed), outcome, cluster="school").coefficients.iloc[[1]] for seed in range(300))
    assert np.sqrt((tables["std_error"] ** 2).mean()) == approx(tables["estimate"].std(), rel=0.1)
    assert 0.92 <= (tables["ci_low"].lt(mean := tables["estimate"].mean()) & tables["ci_high"].gt(mean)).mean() <= 0.98


@pytest.mark.slow
def test_an_average_effect_allows_for_the_rows_being_a_sample():
    """With a strong interaction and little noise, nearly all of its error comes from which rows were drawn."""
    covered = []
    for seed in range(200):
        x, z, noise = np.random.default_rng(seed).normal(size=(3, 200))
        frame = pd.DataFrame({"x": x, "z": z, "y": x + x * z + 0.2 * noise})
        effect = fit(frame, interaction=("x", "z")).effects.iloc[0]
        covered.append(effect["ci_low"] < effect["step"] < effect["ci_high"])
    assert 0.91 <= np.mean(covered) <= 0.98
