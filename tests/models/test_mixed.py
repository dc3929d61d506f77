"""Three levels and random slopes, against the likelihood written out with full covariance matrices."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping, random_terms
from miknock_core.design.variable import Outcome, Variable
from miknock_core.models.linear.nested import Nested
from miknock_core.models.moments import moments_of
from miknock_core.models.refit import Refitter

NAMES = ("x", "z", "of_class", "of_school")
NESTED, SCHOOLS = ("class", "school"), ("school",)


def classes(seed=1, schools=12, sds=(0.7, 0.6, 0.0, 0.0), noise=1.0):
    """`sds`: of the schools, of the classes, and of the schools' slopes of x and z. The rows are shuffled."""
    rng = np.random.default_rng(seed)
    school_of = np.repeat(np.arange(schools), rng.integers(1, 5, schools))
    room = rng.permutation(np.repeat(np.arange(len(school_of)), rng.integers(1, 9, len(school_of))))
    school, rows = school_of[room], len(room)
    frame = pd.DataFrame({"school": school, "class": room, "x": rng.normal(3, 2, rows), "z": rng.normal(size=rows)})
    frame["of_class"], frame["of_school"] = rng.normal(size=len(school_of))[room], rng.normal(size=schools)[school]
    own = rng.normal(size=(3, schools))[:, school]
    frame["y"] = frame[list(NAMES)] @ [0.5, -1, 0.3, 0.4] + noise * rng.normal(size=rows)
    frame["y"] += sds[0] * own[0] + sds[1] * rng.normal(size=len(school_of))[room]
    frame["y"] += sds[2] * own[1] * (frame.x - 3) + sds[3] * own[2] * frame.z
    return frame


def refitter(frame, levels, slopes=(), names=NAMES, **design):
    dataset = Dataset(
        tuple(Variable(name, "continuous") for name in names),
        frame[list(names)].to_numpy(float),
        Outcome.of(Variable("y", "continuous", "outcome"), frame[["y"]].to_numpy(float)),
        np.arange(len(frame)),
        random=random_terms(tuple(Grouping(pd.factorize(frame[level], sort=True)[0]) for level in levels), slopes),
        **{key: np.asarray(value, float) for key, value in design.items()},
    )
    return Refitter(dataset, np.empty((1, 0)))


def fitted(frame, levels, slopes=(), names=NAMES, **design):
    return refitter(frame, levels, slopes, names, **design).fit(names)


def variances(model):
    return model.variance.set_index("component")["full"]


def codes(model):
    return [notice.code for notice in model.notices]


def dense(frame, slopes, level1, effects):
    """-2 log likelihood, the estimates and their covariance, the schools' scores, and V^-1 r.

    `effects` is the covariance of (class, school), or with slopes that of the school's intercept and slopes.
    """
    x, y = np.column_stack([np.ones(len(frame)), frame[list(NAMES)]]), frame.y.to_numpy()
    same_class, same_school = (np.equal.outer(*2 * [frame[level].to_numpy()]) for level in NESTED)
    z = np.column_stack([x[:, 0], frame[list(slopes)]])
    v = same_school * (z @ effects @ z.T) if slopes else effects[0, 0] * same_class + effects[1, 1] * same_school
    v = v + level1 * np.eye(len(y))
    weighted = np.linalg.solve(v, np.column_stack([x, y]))
    covariance = np.linalg.inv(x.T @ weighted[:, :-1])
    beta = covariance @ x.T @ weighted[:, -1]
    pulls = weighted @ np.append(-beta, 1)
    scores = pd.DataFrame(x * pulls[:, None]).groupby(frame.school.to_numpy()).sum().to_numpy()
    return np.linalg.slogdet(v)[1] + (y - x @ beta) @ pulls, beta, covariance, scores, pulls


def at_estimates(frame, model, slopes=()):
    found = variances(model)
    effects = np.diag([found["level2"], *([found[f"slope({s})"] for s in slopes] or [found["level3"]])])
    for k, name in enumerate(slopes, 1):
        effects[0, k] = effects[k, 0] = found[f"covariance({name})"]
    if len(slopes) == 2:
        effects[1, 2] = effects[2, 1] = found["covariance(x,z)"]
    return effects, dense(frame, slopes, found["level1"], effects)


CASES = [
    (NESTED, (), (0.7, 0.6, 0, 0)),
    (NESTED, (), (0, 0, 0, 0)),
    (NESTED, (), (30, 8, 0, 0)),
    (SCHOOLS, ("x",), (0.7, 0, 0.4, 0)),
    (SCHOOLS, ("x",), (0.7, 0, 0, 0)),
    (SCHOOLS, ("x", "z"), (1, 0, 0.4, 0.7)),
    (SCHOOLS, ("x", "z"), (0, 0, 0, 0.3)),
]


@pytest.mark.parametrize(("levels", "slopes", "sds"), CASES)
def test_the_fit_maximises_the_written_out_likelihood(levels, slopes, sds):
    frame = classes(sds=sds)
    model = fitted(frame, levels, slopes)
    effects, (deviance, beta, covariance, *_) = at_estimates(frame, model, slopes)
    np.testing.assert_allclose(model.coefficients["estimate"], beta, atol=1e-8)
    np.testing.assert_allclose(model.coefficients["std_error"], np.sqrt(np.diag(covariance)), rtol=1e-7)
    lower = np.tril_indices(len(effects)) if slopes else np.diag_indices(2)

    def objective(point):
        root = np.zeros_like(effects)
        root[lower] = point[1:]
        return dense(frame, slopes, np.exp(point[0]), root @ root.T)[0]

    best = minimize(objective, [0, *(0.5 * np.eye(len(effects)) + 0.1)[lower]], method="L-BFGS-B")
    assert best.fun - 0.01 < deviance < best.fun + 1e-6


def test_predicted_effects_are_the_conditional_means():
    frame = classes(sds=(0.7, 0.6, 0.4, 0))
    model = fitted(frame, NESTED)
    effects, (*_, pulls) = at_estimates(frame, model)
    for table, level, variance in zip(
        (model.cluster_effects, model.upper_effects), NESTED, np.diag(effects), strict=True
    ):
        np.testing.assert_allclose(table["effect"], variance * np.bincount(frame[level], pulls), atol=1e-8)
    model = fitted(frame, SCHOOLS, ("x",))
    effects, (*_, pulls) = at_estimates(frame, model, ("x",))
    own = effects @ [np.bincount(frame.school, pulls * column) for column in (1, frame.x)]
    np.testing.assert_allclose(model.slope_effects["effect"], own[1], atol=1e-8)
    np.testing.assert_allclose(model.cluster_effects["effect"], own[0] + own[1] * frame.x.mean(), atol=1e-8)
    mean = np.mean(effects[0, 0] + 2 * effects[0, 1] * frame.x + effects[1, 1] * frame.x**2)
    assert variances(model)["icc"] == pytest.approx(mean / (mean + variances(model)["level1"]))


def test_each_level_has_its_degrees_of_freedom():
    frame = classes()
    rows, rooms, model = len(frame), frame["class"].nunique(), fitted(frame, NESTED)
    assert model.coefficients["df"].tolist() == [10, *2 * [rows - rooms - 2], rooms - 12 - 1, 10]
    found = variances(model)
    assert found["icc"] == pytest.approx((found["level2"] + found["level3"]) / found["total"])
    assert found["icc_level3"] == pytest.approx(found["level3"] / found["total"])
    varying = (frame.groupby("school").size() > 1).sum()
    left = rows - 12 - varying - 2
    assert fitted(frame, SCHOOLS, ("x",)).coefficients["df"].tolist() == [10, varying - 1, left, left, 10]


@pytest.mark.parametrize(("levels", "slopes"), [(NESTED, ()), (SCHOOLS, ("x",))])
def test_weights_and_replicates_act_on_the_top_level(levels, slopes):
    frame = classes(sds=(0.7, 0.6, 0.4, 0))
    model = fitted(frame, levels, slopes, weights=np.ones(len(frame)))
    _, (_, _, bread, scores, _) = at_estimates(frame, model, slopes)
    expected = np.diag(bread @ scores.T @ scores @ bread) * 12 / 11
    np.testing.assert_allclose(model.coefficients["std_error"] ** 2, expected, rtol=1e-6)

    weights = np.where(frame.school < 4, 2.0, 1.0)
    again = frame[frame.school < 4].assign(school=lambda f: f.school + 99, **{"class": lambda f: f["class"] + 999})
    doubled, weighted = (
        fitted(pd.concat([frame, again]), levels, slopes),
        fitted(frame, levels, slopes, weights=weights),
    )
    np.testing.assert_allclose(weighted.coefficients["estimate"], doubled.coefficients["estimate"], atol=1e-5)
    np.testing.assert_allclose(variances(weighted), variances(doubled), atol=1e-5)

    kept = frame.school.to_numpy()[:, None] != np.arange(12)
    jackknife = fitted(frame, levels, slopes, weights=np.ones(len(frame)), replicate_weights=kept)
    without = [fitted(frame[rows], levels, slopes).coefficients["estimate"] for rows in kept.T]
    expected = np.sqrt(((np.array(without) - model.coefficients["estimate"].to_numpy()) ** 2).sum(0))
    np.testing.assert_allclose(jackknife.coefficients["std_error"], expected, rtol=2e-4)


@pytest.mark.parametrize(("levels", "slopes", "sd"), [(NESTED, (), 0.7), (SCHOOLS, ("x",), 0.7), (SCHOOLS, (), 0.0)])
def test_replicates_that_step_together_end_where_each_does_alone(monkeypatch, levels, slopes, sd):
    frame = classes(schools=60, sds=(sd, sd, sd * len(slopes), 0))
    factors = np.random.default_rng(0).choice([0.5, 1.5], (60, 8))[frame.school]
    alone = [fitted(frame, levels, slopes, weights=own).coefficients["estimate"] for own in factors.T]
    monkeypatch.setattr("miknock_core.models.linear.estimation.JOINT_CELLS", 2000)  # so that they take several turns
    found = fitted(frame, levels, slopes, weights=np.ones(len(frame)), replicate_weights=factors).coefficients
    expected = np.sqrt(((np.array(alone) - found["estimate"].to_numpy()) ** 2).sum(0))
    np.testing.assert_allclose(found["std_error"], expected, rtol=5e-5)


def test_replicates_of_rows_are_fitted_with_no_copy_of_all_their_weights(monkeypatch):
    frame = classes(schools=400)
    factors = np.random.default_rng(0).choice([0.5, 1.5], (len(frame), 80))
    fitter = refitter(frame, (), weights=np.ones(len(frame)), replicate_weights=factors)
    fitter.fit(("x",))  # builds the sample, which keeps its own copy
    monkeypatch.setattr("miknock_core.models.linear.estimation.JOINT_CELLS", factors.size // 16)
    tracemalloc.start()
    try:
        fitter.fit(NAMES)
        assert tracemalloc.get_traced_memory()[1] < factors.nbytes
    finally:
        tracemalloc.stop()


def test_boundary_fits_are_valid_and_said():
    frame = classes()
    frame["y"] -= frame.groupby("school").y.transform("mean")
    model = fitted(frame, NESTED, names=())
    assert variances(model)["level3"] == 0
    assert "levels.zero_level" in codes(model)
    frame = classes(sds=(0, 0, 0, 0))
    frame["y"] += np.linspace(-2, 2, 12)[frame.school] * (1 + frame.x)
    model = fitted(frame, SCHOOLS, ("x",))
    found = variances(model)
    assert found["covariance(x)"] ** 2 == pytest.approx(found["level2"] * found["slope(x)"])
    assert "levels.slopes_on_boundary" in codes(model)
    assert model.coefficients["std_error"].notna().all()


@pytest.mark.parametrize(("levels", "slopes", "sds"), [CASES[0], CASES[3]])
def test_an_exact_fit_has_no_errors(levels, slopes, sds):
    model = fitted(classes(sds=sds, noise=0), levels, slopes)
    assert "model.exact_fit" in codes(model)
    assert model.coefficients["std_error"].isna().all()
    assert model.variance["full_low"].isna().all()


def test_columns_that_use_up_the_top_level_leave_its_variance_blank():
    model = fitted(classes(seed=3, schools=2), NESTED)
    assert "levels.top_units_exhausted" in codes(model)
    assert np.isnan(variances(model)["level3"])
    assert model.coefficients["std_error"].isna().tolist() == [True, False, False, False, True]


def test_residuals_take_out_every_predicted_effect():
    frame = classes(sds=(3, 3, 0, 0), noise=0.1)
    residuals = refitter(frame, NESTED).estimates(NAMES).residuals()
    assert np.std(residuals.observed - residuals.fitted) < 0.11
    residuals = refitter(classes(sds=(3, 0, 2, 0), noise=0.1), SCHOOLS, ("x",)).estimates(NAMES).residuals()
    assert np.std(residuals.observed - residuals.fitted) < 0.11


def test_the_engine_agrees_with_dense_algebra_for_slopes_under_two_more_levels():
    rng, rows = np.random.default_rng(0), np.arange(96)
    groupings = [Grouping(rng.permutation(24)[rows // 4]), Grouping(rows // 12), Grouping(rows // 48)]
    matrix = np.vstack([np.ones(96), rng.normal(size=(3, 96))])
    moments = moments_of(matrix.copy(), groupings[0], np.ones(96), np.ones(24), [1])
    nested, ratios = Nested(moments, [1], [groupings[0].within(g) for g in groupings[1:]]), [0.5, 0.2, 0.3, 0.7, 0.4]
    at, contrast = nested.at(nested.basis.T @ ratios), np.array([0.1, -0.3, 0.2, 1.0])

    same, z = [np.equal.outer(g.codes, g.codes) for g in groupings], matrix[:2]
    changes = [*(same[0] * (z.T @ each[:2, :2] @ z) for each in nested.basis[:3]), *same[1:]]
    precision = np.linalg.inv(np.eye(96) + np.tensordot(ratios, changes, 1))
    moved, pulls, parts = precision @ changes, precision @ (contrast @ matrix), at.derivatives(contrast)
    np.testing.assert_allclose(at.gram, matrix @ precision @ matrix.T)
    np.testing.assert_allclose(at.log_determinant, -np.linalg.slogdet(precision)[1])
    np.testing.assert_allclose(parts.traces.sum(1), np.trace(moved, axis1=1, axis2=2))
    np.testing.assert_allclose(parts.squares.sum(1), changes @ pulls @ pulls)
    np.testing.assert_allclose(parts.double_traces(), np.einsum("aij,bji->ab", moved, moved))
    np.testing.assert_allclose(parts.double_squares, changes @ pulls @ (moved @ pulls).T)
    for ratio, units, (effects, variances) in zip(ratios[3:], groupings[1:], at.effects(contrast)[1:], strict=True):
        np.testing.assert_allclose(effects[:, 0], ratio * units.sums(pulls))
        information = units.sums(units.sums(precision).T).diagonal()
        np.testing.assert_allclose(variances[:, 0, 0], ratio - ratio**2 * information)
