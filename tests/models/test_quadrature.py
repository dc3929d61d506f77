import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logsumexp
from scipy.stats import nbinom, norm
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping, random_terms
from miknock_core.design.variable import Outcome, Variable
from miknock_core.models.quadrature import integration
from miknock_core.models.quadrature import search as likelihood
from miknock_core.models.refit import Refitter

LEVELS = {"binary": ("no", "yes"), "ordinal": ("a", "b", "c"), "count": ()}
GRID = np.linspace(-5.5, 5.5, 23)


def survey(kind, schools, classes, pupils, sds, seed=0):
    rng = np.random.default_rng(seed)
    room = np.arange(schools * classes).repeat(rng.integers(1, 2 * pupils, schools * classes))
    school, x = room // classes, rng.normal(size=len(room))
    eta = 0.6 * x + rng.normal(0, sds[0], schools * classes)[room] + rng.normal(0, sds[1], schools)[school]
    if kind == "count":
        y = rng.negative_binomial(2, 2 / (2 + np.exp(eta)))
    else:
        y = np.searchsorted([-0.5, 1.0][: len(LEVELS[kind]) - 1], rng.logistic(eta))
    return pd.DataFrame({"y": y, "x": x, "room": room, "school": school, "weight": rng.uniform(1, 3, schools)[school]})


def fitted(frame, kind, levels=("room", "school"), names=("x",), fills=((),), **design):
    dataset = Dataset(
        tuple(Variable(name, "continuous") for name in names),
        frame[list(names)].to_numpy(float),
        Outcome.of(
            Variable("y", kind, "outcome", LEVELS[kind]),
            frame[["y"]].to_numpy(float),
            offset=design.pop("offset", None),
        ),
        np.arange(len(frame)),
        random=random_terms(tuple(Grouping(pd.factorize(frame[name])[0]) for name in levels)),
        **design,
    )
    return Refitter(dataset, np.array(fills, float)).fit(tuple(names))


def brute_force(frame, kind):
    """On one fixed grid for both intercepts: each school's log-likelihood, and its posterior on that grid.

    The parameters are the table's coefficients, a count's theta, and the two standard deviations.
    """
    y, x = frame.y.to_numpy(), frame.x.to_numpy()
    rooms, schools = np.eye(frame.room.max() + 1)[frame.room], pd.get_dummies(frame.groupby("room").school.first())
    prior = norm.logpdf(GRID) - logsumexp(norm.logpdf(GRID))

    def joint(p):
        shifts = (p[-1] * GRID[:, None] + p[-2] * GRID)[..., None]
        if kind == "count":
            rows = nbinom.logpmf(y, p[2], p[2] / (p[2] + np.exp(p[0] + p[1] * x + shifts)))
        else:
            cuts = np.r_[-np.inf, -p[0] if kind == "binary" else p[:2], np.inf]
            rows = np.log(expit(cuts[y + 1] - p[-3] * x - shifts) - expit(cuts[y] - p[-3] * x - shifts))
        return logsumexp(rows @ rooms + prior[:, None], axis=1) @ schools.to_numpy(float) + prior[:, None]

    return (lambda p: logsumexp(joint(p), axis=0)), joint


@pytest.mark.parametrize(
    ("kind", "sds", "weighted"),
    [
        ("binary", (1.6, 1.1), False),
        ("binary", (0.9, 0.9), True),
        ("ordinal", (1, 1), False),
        ("count", (0.4, 0.7), False),
    ],
)
def test_three_levels_maximise_the_integrated_likelihood(kind, sds, weighted):
    frame = survey(kind, 16, 4, 2 if kind == "count" else 3, sds)
    weights = frame.groupby("school").weight.first().to_numpy() if weighted else np.ones(16)
    model = fitted(frame, kind, **({"weights": frame.weight.to_numpy()} if weighted else {}))
    variance, table = model.variance.set_index("component").full, model.coefficients
    found = np.r_[table.estimate, variance.filter(["dispersion"]), np.sqrt(variance[["level2", "level3"]])]
    each, joint = brute_force(frame, kind)
    scores = approx_fprime(found, each, centered=True) * weights[:, None]
    covariance = np.linalg.inv(-approx_hess(found, lambda p: weights @ each(p)))
    assert covariance @ scores.sum(0) / np.sqrt(np.diag(covariance)) == approx(0, abs=3e-3)
    if weighted:
        covariance = covariance @ scores.T @ scores @ covariance * 16 / 15
    assert table.std_error.to_numpy() == approx(np.sqrt(np.diag(covariance))[: len(table)], rel=3e-3)
    assert model.upper_effects.effect.to_numpy() == approx(
        found[-1] * GRID @ np.exp(joint(found) - each(found)), abs=3e-3
    )


@pytest.mark.parametrize("kind", LEVELS)
def test_huge_top_units_share_their_clusters_nodes_and_lose_no_accuracy(kind, monkeypatch):
    frame, shapes, score = survey(kind, 3, 90, 3, (0.7, 0.8), seed=2), [], integration.Scoring.scores

    def watched(self):
        shapes.append(self._terms.height.ndim)
        return score(self)

    monkeypatch.setattr(integration.Scoring, "scores", watched)
    quick = fitted(frame, kind)
    assert shapes[-1] == 2  # the rows have no axis for the outer nodes
    monkeypatch.setattr(integration, "MOST_TILT", 0)
    monkeypatch.setattr(integration, "NODE_COUNTS", ((17, 21, 51, 121), (7, 13, 25, 51)))
    exact = fitted(frame, kind)
    assert shapes[-1] == 3
    for column in ("estimate", "std_error"):
        assert quick.coefficients[column].to_numpy() == approx(exact.coefficients[column].to_numpy(), abs=1e-4)
    assert quick.variance.full.to_numpy() == approx(exact.variance.full.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("kind", LEVELS)
def test_alike_schools_give_the_two_level_fit(kind):
    one = survey(kind, 1, 30, 4, (1, 0))
    frame = pd.concat([one.assign(school=k, room=one.room + 30 * k) for k in range(6)])
    three, two = fitted(frame, kind), fitted(frame, kind, ["room"])
    assert three.variance.set_index("component").full["level3"] == 0
    columns = ["estimate", "std_error"]
    assert three.coefficients[columns].to_numpy() == approx(two.coefficients[columns].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("kind", LEVELS)
def test_three_level_replicates_are_fresh_fits(kind):
    frame = survey(kind, 8, 5, 3, (0.8, 0.8), seed=1)
    factors = np.where(frame.school.to_numpy()[:, None] // 2 == np.arange(4), 2 * (frame[["school"]] % 2), 1.0)
    weights = frame.weight.to_numpy()
    model = fitted(frame, kind, weights=weights, replicate_weights=factors * weights[:, None])
    fresh = [fitted(frame[f > 0], kind, weights=(f * weights)[f > 0]).coefficients.estimate for f in factors.T]
    deviations = np.array(fresh) - model.coefficients.estimate.to_numpy()
    assert model.coefficients.std_error.to_numpy() == approx(np.sqrt((deviations**2).sum(0)), rel=3e-3)


@pytest.mark.parametrize(("kind", "levels"), [("binary", ["room"]), ("ordinal", []), ("count", ["room"])])
def test_the_short_cuts_of_a_large_sample_keep_its_numbers(kind, levels, monkeypatch):
    frame = survey(kind, 64, 2, 8, (0.7, 0.3))
    frame["rare"] = frame.index % 25 == 0
    factors = np.where(frame.school.to_numpy()[:, None] // 2 == np.arange(32), 2 * (frame[["school"]] % 2), 1.0)
    design = {"weights": np.ones(len(frame)), "replicate_weights": factors}
    exact = fitted(frame, kind, levels, ("x", "rare"), **design).coefficients
    monkeypatch.setattr(likelihood, "LARGE", 0)
    monkeypatch.setattr(likelihood, "PIECE_ROWS", (200, 200, 200))
    quick = fitted(frame, kind, levels, ("x", "rare"), **design).coefficients
    assert quick.estimate.to_numpy() == approx(exact.estimate.to_numpy(), abs=1e-4)
    assert quick.std_error.to_numpy() == approx(exact.std_error.to_numpy(), rel=0.01)


def test_a_large_sample_in_few_top_units_reaches_the_same_maxima_from_its_own_starts(monkeypatch):
    frame = survey("binary", 3, 30, 8, (0.7, 0.5))
    frame.loc[::5, "x"] = np.nan
    fills = np.random.default_rng(1).normal(size=(3, frame.x.isna().sum()))
    exact = fitted(frame, "binary", fills=fills, errors="robust")
    monkeypatch.setattr(likelihood, "LARGE", 0)
    monkeypatch.setattr(likelihood, "PIECE_ROWS", (200, 200, 200))
    quick = fitted(frame, "binary", fills=fills, errors="robust")
    assert quick.pooled == 3 and quick.variance.full.tolist() == approx(exact.variance.full.tolist(), rel=1e-4)
    assert quick.coefficients.estimate.tolist() == approx(exact.coefficients.estimate.tolist(), abs=1e-4)
    assert quick.coefficients.std_error.tolist() == approx(exact.coefficients.std_error.tolist(), rel=2e-3)
