"""A third level and random slopes, from a table to the report."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import miknock_core as mk
from miknock_core.analysis import pipeline
from miknock_core.analysis.diagnostics import diagnose
from miknock_core.analysis.simulation import calibration
from miknock_core.data.frames import table_from_frame
from miknock_core.design.levels import LEVELS
from miknock_core.prepare.building import prepare
from miknock_core.reporting.csv_files import csv_files
from miknock_core.reporting.subjects.methods import methods_paragraphs, structure_sentences
from miknock_core.reporting.subjects.sample import model_name
from miknock_core.reporting.subjects.variances import variance_sentence, variance_table
from miknock_core.settings.settings import Settings
from tests.notices import noticed
from tests.prepare.samples import screen
from tests.reporting.reading import names

ROOM = np.arange(720) // 8
SCHOOL = ROOM // 3
USE = ("x", "noise", "teacher_age", "budget")
THREE = {"cluster": ("class_id",), "nested_in": ("school_id",)}
QUICK = {"outcome": "y", "use": USE, "imputations": 2, "sweeps": 2, "workers": 1}
fit, run = partial(mk.fit, **QUICK), partial(mk.run, draws=3, search=False, **QUICK)


def pupils(slope=0.0, seed=1, sds=(0.6, 0.6)):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"school_id": SCHOOL + 100, "class_id": ROOM + 1000})
    frame["x"], frame["noise"] = rng.normal(size=(2, 720))
    frame["teacher_age"], frame["budget"] = rng.normal(size=90)[ROOM], rng.normal(size=30)[SCHOOL]
    effects = sds[0] * rng.normal(size=30)[SCHOOL] + sds[1] * rng.normal(size=90)[ROOM]
    return frame.assign(y=(1 + slope * rng.normal(size=30)[SCHOOL]) * frame.x + effects + rng.normal(size=720))


def settings(**given):
    return Settings.build(**{"outcome": ("y",), "use": USE} | given)


def prepared(frame, **given):
    return prepare(table_from_frame(frame), settings(**given))


def test_each_variable_gets_its_level_and_its_units_values():
    frame = pupils()
    frame.loc[ROOM == 4, ["teacher_age", "budget"]] = np.nan
    dataset, _ = prepared(frame, **THREE)
    assert [variable.level for variable in dataset.variables] == [0, 0, 1, 2]
    assert np.isnan(dataset.values).sum(0).tolist() == [0, 0, 8, 0]


def test_cluster_ids_may_start_afresh_in_each_school():
    frame = pupils()
    renumbered = fit(frame.assign(class_id=ROOM % 3), **THREE)
    pd.testing.assert_frame_equal(renumbered.coefficients, fit(frame, **THREE).coefficients)
    assert "levels.ids_renumbered" in [notice.code for notice in renumbered.notices]


MOVERS = np.where(np.arange(720) % 50 == 0, (SCHOOL + 1) % 30, SCHOOL)


@pytest.mark.parametrize(
    ("columns", "given", "message"),
    [
        ({"school_id": MOVERS}, THREE, "crossed, not nested: 15 of the 90"),
        ({"school_id": np.arange(720) % 31}, THREE, "crossed"),
        ({}, {"cluster": ("school_id",), "nested_in": ("class_id",)}, "wrong way round"),
        ({"school_id": 1}, THREE, "has one unit"),
        ({"school_id": ROOM}, THREE, "holds one cluster"),
        ({}, {"nested_in": ("school_id",)}, "needs a cluster id"),
        ({"w": ROOM + 1.0}, THREE | {"cluster_weights": "w"}, "the top unit's"),
        ({}, {"random_slope": ("x",)}, "needs a cluster id"),
        ({}, {"cluster": ("school_id",), "random_slope": ("budget",)}, "constant in clusters"),
        ({}, {"cluster": ("school_id",), "random_slope": USE, "task": "fit"}, "limit of 3"),
        ({}, {"cluster": ("school_id",), "random_slope": ("y",)}, "only a predictor"),
        ({"x": list("abc") * 240}, {"cluster": ("school_id",), "random_slope": ("x",)}, "has 3 levels"),
        ({"class_id": np.arange(720) // 2}, {"cluster": ("class_id",), "random_slope": ("x",)}, "too small"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(columns, given, message):
    with pytest.raises(mk.InputError, match=message):
        pipeline.check(
            *prepare(table_from_frame(pupils().assign(**columns)), Settings(outcome=("y",), use=USE, **given))
        )


def test_crossed_looking_ids_can_be_declared_distinct():
    dataset, _ = prepared(
        pupils().assign(school_id=MOVERS), cluster=("school_id", "class_id"), nested_in=("school_id",)
    )
    assert [grouping.count for grouping in dataset.groupings] == [105, 30]


@pytest.mark.parametrize(("cluster", "side"), [("school_id", "below"), ("class_id", "above")])
def test_an_unused_level_is_named_and_offered(cluster, side):
    def found(frame, given):
        return [f for f in screen(table_from_frame(frame), given) if f.notice.code.startswith("levels.unused")]

    given = settings(cluster=(cluster,))
    (finding,) = found(pupils(), given)
    assert (finding.notice.code, finding.severity) == (f"levels.unused_{side}", "warning")
    mended = finding.remedies[0].apply(given)
    assert (mended.cluster, mended.nested_in) == tuple(THREE.values())
    assert not found(pupils(), mended)
    assert [f.severity for f in found(pupils(sds=(0, 0)), given)] == ["note"]


def test_a_three_level_run_holds_out_whole_schools_and_reports_each_level():
    frame = pupils()
    frame.loc[SCHOOL % 7 == 0, "budget"] = frame.loc[ROOM % 9 == 0, "teacher_age"] = np.nan
    result = run(frame, holdout=0.5, **THREE)
    assert set(np.bincount(SCHOOL, result.held_out)) == {0, 24}
    completed = pd.DataFrame(result.dataset.completed(result.fills[0]))
    assert completed[2].groupby(ROOM).nunique().max() == completed[3].groupby(SCHOOL).nunique().max() == 1
    assert result.variance["component"].tolist() == ["level3", "level2", "level1", "total", "icc", "icc_level3"]
    assert result.selection["measured_at"].tolist() == ["row", "row", "cluster", "level3"]
    assert len(csv_files(result)["level3_effects.csv"].splitlines()) == 1 + 15
    assert names(variance_sentence(result), top := LEVELS[1].units, "school_id") == [top, "school_id"]
    assert LEVELS[1].model in model_name(result) and model_name(result) in methods_paragraphs(result)[-1]


def slope_check(result):
    return next(check for check in diagnose(result) if check.key == "slopes")


def test_a_varying_slope_is_noticed_and_its_remedy_cures_it():
    frame = pupils(slope=0.4, sds=(0.6, 0))
    frame["noise"] += frame.x
    assert slope_check(fit(frame, cluster="school_id")).verdict == "ok"  # robust errors allow for it
    plain = fit(frame, cluster="school_id", errors="model", as_is="level")
    check = slope_check(plain)
    assert (check.verdict, check.variables, check.changes) == ("caution", ("x",), {"random_slope": ("x",)})
    sloped = fit(frame, cluster="school_id", **check.changes)
    assert slope_check(sloped).verdict == "ok"
    growth = sloped.coefficients["std_error"][1] / plain.coefficients["std_error"][1]
    assert check.tables["variables"]["error_factor"][0] == pytest.approx(growth, rel=0.25)
    assert "Slope of x" in [row.cells[0] for row in variance_table(sloped).rows]
    (varied,) = set(structure_sentences(sloped)) - set(structure_sentences(plain))
    assert names(varied, *USE) == ["x"] and varied in methods_paragraphs(sloped)[-1]


def test_where_a_slope_cannot_be_random_the_remedy_is_robust_errors():
    frame = pupils(slope=0.4)
    check = slope_check(fit(frame, errors="model", **THREE))
    assert check.changes == {"errors": "robust"} and slope_check(fit(frame, **THREE)).verdict == "ok"


def test_a_varying_slope_is_flagged_where_the_clusters_are_too_few_for_a_robust_error():
    frame = pupils(slope=1.5, sds=(0.6, 0))
    frame["district"] = np.maximum(SCHOOL, 25)  # one of the five holds most rows
    frame["y"] += 2 * frame.x * (SCHOOL % 2) * (SCHOOL > 25)
    result = fit(frame, cluster="district", as_given=True)
    assert "x" in noticed(result, "model.modelled_errors")[0]["columns"]
    assert slope_check(result).variables == ("x",)


def test_unequal_spread_is_not_taken_for_a_varying_slope():
    alarms = 0
    for seed in range(10):
        frame = pupils(seed=seed, sds=(0.6, 0))
        frame["y"] += 2 * frame.x * np.random.default_rng([seed, 1]).normal(size=720)
        alarms += slope_check(fit(frame, cluster="school_id")).verdict != "ok"
    assert alarms == 0


@pytest.mark.parametrize("design", [THREE, {"cluster": ("school_id",), "random_slope": ("x",)}])
def test_a_rehearsal_has_the_fitted_random_effects(design):
    frame = pupils(slope=0.5).assign(x=lambda rows: rows.x + 1)
    result, rng = run(frame, as_is="level", **design), np.random.default_rng(2)
    assert ("x" in result.settings.always) == ("random_slope" in design)
    plan, full = calibration.plan(result), result.variance.set_index("component")["full"]
    drawn = np.array([calibration.simulated_outcome(plan, rng).values[:, 0] - plan.mean for _ in range(600)])
    covariance, x = drawn.T @ drawn / 600, frame.x.to_numpy()
    if design is THREE:
        expected = full["level3"] + full["level2"] * np.equal.outer(ROOM, ROOM)
    else:
        expected = full["level2"] + full["covariance(x)"] * np.add.outer(x, x) + full["slope(x)"] * np.outer(x, x)
    pairs = np.equal.outer(SCHOOL, SCHOOL) & ~np.eye(720, dtype=bool)
    np.testing.assert_allclose(np.polyfit(expected[pairs], covariance[pairs], 1), [1, 0], atol=0.06)


def classes_with_a_school_effect(seed, alike, schools=150, classes=4, size=6):
    """The school's mean of a class-level variable has the effect 1, and the variable itself 0.3."""
    rng = np.random.default_rng(seed)
    school, room = np.repeat(np.arange(schools), classes * size), np.repeat(np.arange(schools * classes), size)
    t = rng.normal(size=schools * classes)[room] + alike * rng.normal(size=schools)[school]
    mean = pd.Series(t).groupby(school).transform("mean").to_numpy()
    y = 0.3 * t + mean + 0.3 * rng.normal(size=schools)[school] + 0.3 * rng.normal(size=schools * classes)[room]
    frame = pd.DataFrame({"t": t, "y": y + rng.normal(size=len(y)), "school": school, "room": room})
    return frame, frame.assign(t=frame.t.mask((rng.random(schools * classes) < 0.4)[room]))


@pytest.mark.slow
@pytest.mark.parametrize("alike", [0.0, 0.7, 1.5])
def test_the_mean_of_a_class_level_variable_is_imputed_as_it_is_fitted(alike):
    options = {"outcome": "y", "use": "t", "contextual": "t", "cluster": "room", "nested_in": "school", "workers": 1}
    errors = [
        np.subtract(*(mk.fit(each, imputations=4, **options).coefficients.estimate[2] for each in frames))
        for frames in (classes_with_a_school_effect(seed, alike) for seed in range(6))
    ]
    assert abs(np.mean(errors)) < 0.08
