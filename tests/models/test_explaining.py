"""Shares of variance against brute force, and marginal effects against statsmodels."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import miknock_core
from benchmarks.validation.explaining import DESIGNS, coverage
from miknock_core.analysis.explaining import importance_table, players_of
from miknock_core.design.batteries import Battery
from miknock_core.design.terms import Term
from miknock_core.models.effects import predictions
from miknock_core.models.shapley import Game


@pytest.fixture(scope="module")
def people():
    rng, rows = np.random.default_rng(3), 600
    school, (x, u) = np.arange(rows) // 15, rng.normal(size=(2, rows))
    frame = pd.DataFrame({"school": school, "z": rng.normal(size=40)[school], "f": rng.choice(list("pqr"), rows)})
    frame = frame.assign(x=50 + 10 * x + 4 * frame.z, u=u + 0.6 * x, w=rng.uniform(1, 4, rows))
    eta = 0.5 * x + 0.3 * frame.u + 0.3 * x * frame.u + 0.5 * (frame.f == "q") + 0.4 * frame.z
    eta += rng.normal(0, 0.6, 40)[school]
    latent = rng.logistic(eta)
    return frame.assign(
        y=eta + rng.normal(size=rows),
        yes=(latent > 0.5).astype(int),
        grade=np.searchsorted([-1, 0.4, 2], latent),
        visits=rng.poisson(np.exp(eta / 2) * rng.gamma(3, 1 / 3, rows) * frame.w),
    )


def fit(frame, outcome="y", use=("x", "u", "f", "z"), **options):
    return miknock_core.fit(
        frame, outcome=outcome, use=use, workers=1, **{"errors": "model", "as_given": True} | options
    )


def by_orders(value, players):
    gains, orders = dict.fromkeys(players, 0.0), list(permutations(players))
    for order in orders:
        for k, player in enumerate(order):
            gains[player] += (value(frozenset(order[: k + 1])) - value(frozenset(order[:k]))) / len(orders)
    return gains


def r_squared(frame, members, **weights):
    """Of the least-squares fit to a set of players, with x:u once both are in."""
    known = {}

    def value(players):
        names = [name for player in players for name in members[player]]
        if players not in known:
            formula = " + ".join(["y ~ 1", *names, *(["x:u"] if {"x", "u"} <= set(names) else [])])
            known[players] = smf.wls(formula, frame, **weights).fit().rsquared
        return known[players]

    return value


@pytest.mark.parametrize("weighted", [False, True])
def test_shares_equal_brute_force_and_add_up(people, weighted):
    shares = fit(people, interaction=("x", "u"), weights="w" if weighted else None).importance.set_index("variable")
    value = r_squared(people, {name: [name] for name in "xufz"}, weights=people.w if weighted else 1.0)
    assert shares.share.to_dict() == pytest.approx(by_orders(value, "xufz"), abs=1e-9)
    whole = value(frozenset("xufz"))
    assert shares.share.sum() == pytest.approx(whole)
    assert shares.unique.to_dict() == pytest.approx({j: whole - value(frozenset("xufz") - {j}) for j in "xufz"})
    assert ((shares.share_low < shares.share) & (shares.share < shares.share_high)).all()


def test_a_battery_is_one_player(people):
    result = fit(people, interaction=("x", "u"))
    players = players_of(result.model.variables, [Battery("both", ("u", "f"))])
    shares = importance_table(result.estimates, players, intervals=False).set_index("variable").share
    members = {"x": ["x"], "z": ["z"], "both": ["u", "f"]}
    assert shares.to_dict() == pytest.approx(by_orders(r_squared(people, members), members), abs=1e-9)


def test_sampled_orders_approach_the_enumeration():
    rng = np.random.default_rng(1)
    needs = np.eye(12, dtype=bool)[[*range(12), 0, 0, 5]]
    needs[-1, 7] = True
    covariance, beta = np.cov(rng.normal(size=(15, 60)) + rng.normal(size=60)), rng.normal(size=15)
    game, total = Game(needs), beta @ covariance @ beta
    exact, sampled = (solve(covariance[None], beta[None]) for solve in (game.enumerated, game.sampled(4000, rng)))
    assert (exact.sum(), sampled.sum()) == pytest.approx((total, total))
    assert np.abs(sampled - exact).max() < 0.003 * total


def test_the_parts_by_level_add_up_both_ways(people):
    result = fit(people, cluster="school", contextual="x")
    shares, predicted = result.shares.set_index("variable"), pd.Series(result.linear_predictor(result.dataset.values))
    total = predicted.var(ddof=0) + result.variance.set_index("component").full["total"]
    means = predicted.groupby(people.school).transform("mean")
    assert (shares.within + shares.between).tolist() == pytest.approx(shares.share.tolist())
    assert shares[["within", "between"]].sum().tolist() == pytest.approx(
        [(predicted - means).var(ddof=0) / total, means.var(ddof=0) / total]
    )
    assert shares.within["z"] == 0


@pytest.mark.parametrize(("outcome", "kind"), [("yes", "binary"), ("grade", "ordinal"), ("visits", "count")])
def test_latent_shares_add_up_to_the_variance_table(people, outcome, kind):
    result = fit(people, outcome, cluster="school", types={outcome: kind})
    assert result.importance.share.sum() == pytest.approx(result.variance.set_index("component").explained["total"])


def per_unit(result):
    effects = result.effects[result.effects.start.isna()].set_index(["variable", "level"])
    return effects[["effect", "std_error"]].div(effects.step, axis=0)


@pytest.mark.parametrize("outcome", ["yes", "visits"])
def test_marginal_effects_agree_with_statsmodels(people, outcome):
    frame = people.assign(q=(people.f == "q").astype(int))
    ours = per_unit(fit(frame, outcome, ("x", "u", "q"), types={outcome: "binary" if outcome == "yes" else "count"}))
    model = (smf.logit if outcome == "yes" else smf.negativebinomial)(f"{outcome} ~ x + u + q", frame)
    theirs = model.fit(method="newton", disp=0, maxiter=100).get_margeff(dummy=True)
    assert ours.effect.tolist() == pytest.approx(theirs.margeff[:3].tolist(), rel=2e-4)
    assert ours.std_error.tolist() == pytest.approx(theirs.margeff_se[:3].tolist(), rel=2e-3)


def delta_method(function, oracle):
    parameters, steps = oracle.params.to_numpy(), np.diag(1e-4 * oracle.bse.to_numpy())
    gradient = np.array([function(parameters + step) - function(parameters - step) for step in steps])
    gradient /= 2 * np.diag(steps)
    return function(parameters), np.sqrt(gradient @ oracle.cov_params() @ gradient)


def test_an_effect_goes_through_its_curve_and_its_interactions(people):
    result = fit(people, "yes", ("x", "f"), curve="x", interaction=("x", "f"))
    low, *inner, high = result.model.knots["x"]
    spline = f"cr(x, knots={inner}, lower_bound={low}, upper_bound={high})"
    oracle = smf.logit(f"yes ~ {spline} - 1 + q + r + x:q + x:r", people.join(pd.get_dummies(people.f) * 1)).fit(disp=0)

    def mean(parameters, **changes):
        changed = people.assign(**changes)
        changed = changed.assign(**{level: (changed.f == level) * 1 for level in "qr"})
        return oracle.model.predict(parameters, oracle._transform_predict_exog(changed)[0]).mean()

    stretch, ours = result.effects.dropna(subset="start").iloc[0], per_unit(result)
    pairs = [
        (ours.loc["x", ""], lambda b: (mean(b, x=people.x + 0.01) - mean(b, x=people.x - 0.01)) / 0.02),
        (ours.loc["f", "q"], lambda b: mean(b, f="q") - mean(b, f="p")),
        (stretch[["effect", "std_error"]], lambda b: mean(b, x=stretch.end) - mean(b, x=stretch.start)),
    ]
    for found, function in pairs:
        assert found.tolist() == pytest.approx(delta_method(function, oracle), rel=1e-3)
    x, code, predicted = predictions(result.estimates, Term("interaction", ("x", "f"))).iloc[10][[0, 1, "estimate"]]
    assert predicted == pytest.approx(mean(oracle.params, x=x, f="pqr"[int(code)]), rel=1e-4)


def test_an_effect_whose_error_is_the_mean_rates_gets_that_rates_logarithmic_interval():
    rng, school = np.random.default_rng(0), np.arange(1200) // 30
    x = np.tile([0, 1], 600)
    frame = pd.DataFrame({"school": school, "x": x, "y": rng.poisson(np.exp(4 + x + rng.normal(size=40)[school]))})
    options = {"use": "x", "cluster": "school", "types": {"y": "count"}}
    robust, model = (fit(frame, errors=errors, **options).effects.iloc[0] for errors in ("robust", "model"))
    reach = stats.t.ppf(0.975, robust["df"]) * robust["std_error"] / robust["effect"]
    assert reach > 0.3
    ends = robust[["ci_low", "ci_high"]].astype(float) / robust["effect"]
    np.testing.assert_allclose(ends, np.exp([-reach, reach]), rtol=0.07)
    assert model["ci_low"] + model["ci_high"] == pytest.approx(2 * model["effect"])


def test_an_ordinal_effect_is_on_the_chance_of_the_upper_half(people):
    ours = per_unit(fit(people, "grade", ("x", "u"), types={"grade": "ordinal"})).loc["u", ""]
    oracle = OrderedModel(people.grade, people[["x", "u"]], distr="logit").fit(method="newton", disp=0)

    def slope(parameters):
        up, down = (people[["x", "u"]].to_numpy() + [0, step] for step in (0.01, -0.01))
        return (oracle.model.predict(parameters, up) - oracle.model.predict(parameters, down))[:, 2:].sum(
            1
        ).mean() / 0.02

    assert ours.tolist() == pytest.approx(delta_method(slope, oracle), rel=2e-3)


def test_effects_are_averaged_over_the_weighted_rows_and_the_random_effects(people):
    result = fit(people, "yes", ("x", "u"), cluster="school", weights="w")
    nodes, masses = np.polynomial.hermite_e.hermegauss(30)
    spread = np.sqrt(result.variance.set_index("component").full["level2"])
    chances = expit(result.linear_predictor(result.dataset.values)[:, None] + spread * nodes)
    steepness = np.average(chances * (1 - chances) @ masses / masses.sum(), weights=people.w)
    assert spread > 0.3
    assert per_unit(result).effect.tolist() == pytest.approx(
        (steepness * result.coefficients.estimate[1:]).tolist(), 1e-4
    )


def test_linear_effects_within_and_between_and_in_standard_deviations(people):
    result = fit(people, use=("x",), cluster="school", contextual="x")
    means = people.groupby("school").x.transform("mean")
    centred = fit(people.assign(x=people.x - means, m=means), use=("x", "m"), cluster="school").coefficients
    assert result.effects.scope.tolist() == ["within", "between"]
    assert per_unit(result).to_numpy() == pytest.approx(centred[["estimate", "std_error"]][1:].to_numpy(), rel=1e-6)
    standardised = centred.estimate[1] * people.x.std() / people.y.std()
    assert result.effects.effect_in_sd[0] == pytest.approx(standardised)


def test_plausible_values_pool_shares_and_widen_their_intervals(people):
    noise = np.random.default_rng(0).normal(0, 1, (5, len(people)))
    frame = people.assign(**{f"pv{k}": people.y + each for k, each in enumerate(noise)})
    pooled = fit(frame, [f"pv{k}" for k in range(5)], ("x",)).importance.iloc[0]
    each = pd.concat([fit(frame, f"pv{k}", ("x",)).importance for k in range(5)])
    assert pooled.share == pytest.approx(each.share.mean(), rel=0.01)
    assert pooled.share_high - pooled.share_low > (each.share_high - each.share_low).mean()


def test_only_a_model_without_predictors_has_no_shares(people):
    assert fit(people, use=()).importance is None and fit(people, use=()).effects is None
    assert fit(people.assign(copy=people.yes), "yes", ("x", "copy")).importance.share.notna().all()


@pytest.mark.slow
def test_the_intervals_cover_and_are_not_trivially_wide():
    assert 0.9 < coverage(DESIGNS["one level, 300 rows"], 12).mean() < 1
