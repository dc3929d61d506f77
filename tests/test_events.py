"""A time to an event, from a frame to the report."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from statsmodels.duration.hazard_regression import PHReg

import miknock_core
from miknock_core.analysis.diagnostics.hazards import check_proportional_hazards
from miknock_core.analysis.pipeline import check
from miknock_core.analysis.simulation.calibration import plan, simulated_outcome
from miknock_core.analysis.slider import slider_path
from miknock_core.base.errors import InputError
from miknock_core.data.frames import table_from_frame
from miknock_core.design.variable import Outcome
from miknock_core.models.families import FAMILIES
from miknock_core.models.working import working_response
from miknock_core.prepare.review import review
from miknock_core.reporting.compose import compose
from miknock_core.reporting.csv_files import csv_files, imputed_bytes
from miknock_core.reporting.drawing.charts import Figure
from miknock_core.reporting.subjects.effect_sentences import importance_sentence
from miknock_core.runs.record import fingerprint
from miknock_core.runs.storage import load_result, save_result
from miknock_core.settings.settings import Settings
from tests.models.test_cox import patients, refitter
from tests.reporting.reading import names

TIME = {"outcome": "time", "event": "died"}


def fit(frame, **settings):
    return miknock_core.fit(frame, workers=1, **TIME | {"use": ["x", "g"], "imputations": 2} | settings)


def reviewed(frame, outcome="time", **settings):
    return review(table_from_frame(frame), Settings.build(outcome=(outcome,), **settings), check)


def asked(frame, outcome="time", **settings):
    return {question.kind: question for question in reviewed(frame, outcome, **settings).questions}


def plain(**columns):
    return patients()[["time", "died", "x", "g"]].assign(**columns)


@pytest.mark.parametrize(
    ("time", "status"), [("time", "status"), ("futime", "fustat"), ("os_months", "os_status"), ("days", "Died")]
)
def test_a_time_beside_its_status_is_a_question_whose_first_answer_is_coxs_model(time, status):
    frame = plain().rename(columns={"time": time, "died": status})
    answered = asked(frame, time)["time-to-event"].answers[0].apply(Settings(outcome=(time,)))
    found = review(table_from_frame(frame), answered, check)
    assert not found.questions and found.dataset.outcome.event.tolist() == (frame[status] == 1).tolist()
    assert [variable.name for variable in found.dataset.variables] == ["x", "g"]
    assert not asked(frame, time, as_is=("time-to-event",))


@pytest.mark.parametrize(
    ("time", "status"), [("time", "marital_status"), ("time", "married"), ("income", "died"), ("year", "status")]
)
def test_other_pairs_of_columns_raise_no_question(time, status):
    assert not asked(plain().rename(columns={"time": time, "died": status}), time)


def test_a_status_as_the_outcome_is_a_question_while_its_time_is_a_predictor():
    frame, given = plain(), Settings(outcome=("died",))
    cox, _, alone, kept = (
        review(table_from_frame(frame), answer.apply(given), check)
        for answer in asked(frame, "died")["time-to-event"].answers
    )
    assert not (cox.questions or alone.questions or kept.questions or asked(frame, "died", use=("x", "g")))
    assert cox.dataset.outcome.name == "time" and cox.dataset.outcome.event.tolist() == (frame.died == 1).tolist()
    assert cox.settings.use == alone.settings.use == ("x", "g") and alone.dataset.outcome.kind == "binary"


def test_each_of_two_times_is_paired_with_its_own_status():
    frame = pd.concat([patients(seed=seed)[["time", "died"]] for seed in (0, 1)], axis=1)
    frame = frame.set_axis(["rtime", "relapse", "dtime", "death"], axis=1).assign(x=patients().x)
    assert [asked(frame, time)["time-to-event"].columns[1] for time in ("rtime", "dtime")] == ["relapse", "death"]


def test_every_code_may_be_the_event_where_none_reads_as_censored():
    frame = plain(status=1 + np.arange(240) % 3).drop(columns="died")
    assert len(asked(frame)["time-to-event"].remedies) == 3


@pytest.mark.parametrize("frail", [False, True])
@pytest.mark.parametrize("cluster", [(), ("ward",)])
def test_an_unused_id_counts_by_its_hazards_and_not_by_its_follow_up(cluster, frail):
    rng, site = np.random.default_rng(1), np.arange(1200) // 60
    time = rng.standard_exponential(1200) / np.exp(frail * rng.normal(0, 0.7, 20)[site])
    end = np.full(1200, 0.3) if frail else rng.uniform(0.1, 1, 20)[site]
    frame = pd.DataFrame({"time": np.minimum(time, end), "died": time < end, "x": rng.normal(size=1200)})
    frame = frame.assign(site=site, ward=np.arange(1200) // 6)
    found = reviewed(frame, event="died", use=("x",), cluster=cluster)
    assert bool(found.settings.units or found.questions) == frail


def test_an_id_that_crosses_the_clusters_is_not_offered_as_a_crossed_effect():
    frame = patients(rows=900).assign(examiner=np.random.default_rng(0).integers(15, size=900))
    frame["time"] *= np.exp(frame.examiner % 3)
    found = reviewed(frame, event="died", use=("x", "g"), cluster=("ward",))
    assert "levels.unused_crossed" in {finding.notice.code for finding in found.findings}
    assert not any("crossed_with" in remedy.sets for finding in found.findings for remedy in finding.remedies)


def test_a_level_with_a_handful_of_rows_does_not_speak_for_its_variable():
    frame = patients().sort_values("time", ignore_index=True).assign(time=lambda rows: rows.time + 1)
    frame["g"] = np.where(frame.index < 3, "rare", np.where(frame.g, "yes", "no"))
    result = fit(frame.assign(died=frame.died | (frame.index < 3)), use=["g"], as_given=True)
    assert "'yes'" in (sentence := importance_sentence(result)) and "'rare'" not in sentence


def test_the_interval_of_a_difference_in_chances_stays_possible():
    frame = patients().sort_values("time", ignore_index=True)
    frame["g"] = (frame.index == frame.index[frame.died == 1][60]) * 1
    effect = fit(frame, use=["g"], as_given=True).effects.iloc[0]
    assert effect.ci_high == 1 < effect.effect + 2 * effect.std_error


def test_the_source_of_a_derived_status_is_one_question():
    frame = plain(status=lambda rows: rows.died * (1 + np.arange(240) % 2)).drop(columns="died")
    (question,) = reviewed(frame, event="relapse", derive={"relapse": "status == 1"}).questions
    assert names(question.text, "time", "relapse", "status") == ["relapse", "status"]


def test_a_status_that_tells_of_no_ending_raises_no_question():
    assert not asked(plain(status=lambda rows: np.where(rows.died, "good", "poor")).drop(columns="died"))


def test_the_answers_take_up_an_entry_and_competing_events():
    frame = patients()[["time", "entry", "x", "g"]].assign(status=patients().died * (1 + np.arange(240) % 2))
    answers = asked(frame)["time-to-event"].remedies
    for answer, cause in zip(answers, (1, 2), strict=False):
        found = review(table_from_frame(frame), answer.apply(Settings(outcome=("time",))), check)
        assert not found.questions and found.settings.use == ("x", "g") and found.settings.entry == "entry"
        assert found.dataset.outcome.event.tolist() == (frame.status == cause).tolist()


@pytest.mark.parametrize(("name", "values"), [("censored", [1, 0]), ("status", ["living", "dead"])])
def test_a_status_that_reads_the_other_way_round_is_a_question(name, values):
    frame = plain(**{name: lambda rows: np.array(values)[rows.died]}).drop(columns="died")
    for question in (asked(frame, event=name)["event-level"], asked(frame)["time-to-event"]):
        answered = question.answers[0].apply(Settings(outcome=("time",), event=name))
        found = review(table_from_frame(frame), answered, check)
        assert not found.questions and found.dataset.outcome.event.tolist() == (plain().died == 1).tolist()


def test_a_predictor_that_gives_the_status_away_is_a_question():
    frame = plain(cause=lambda rows: np.where(rows.died, np.resize(["heart", "lung"], 240), "alive"))
    assert asked(frame, event="died")["gives-outcome"].columns == ("cause",)


@pytest.mark.parametrize(
    ("columns", "settings", "named"),
    [
        ({"time": lambda rows: rows.time - 0.1}, {}, ["time"]),
        ({"start": -1.0}, {"entry": "start"}, ["start"]),
        ({"start": 0.1}, {"entry": "start"}, ["start", "time"]),
        ({"start": 0.0}, {"entry": "start", "event": None}, ["start"]),
        ({"died": np.arange(240) % 3}, {}, ["died"]),
        ({"died": 0}, {}, ["died"]),
        ({}, {"keep": ("died == 0",)}, ["time"]),
        ({"time": pd.date_range("2020-01-01", periods=240)}, {}, ["time"]),
        ({"years": 2.0}, {"per": "years"}, ["years"]),
        ({"ward": np.arange(240) // 6}, {"cluster": ("ward",), "random_slope": ("x",)}, ["x"]),
        ({}, {"method": "mi-seq"}, []),
        ({}, {"method": "xcdw", "task": "fit"}, []),
    ],
)
def test_what_the_model_cannot_take_is_refused_before_the_job(columns, settings, named):
    refusal = reviewed(plain(**columns), **{"event": "died", "as_given": True} | settings).refusal
    assert isinstance(refusal, InputError) and set(names(str(refusal), "time", "died", "start", "years", "x")) >= {
        *named
    }


def test_rows_without_a_status_or_any_time_at_risk_leave_the_model():
    frame = patients().assign(helper=lambda rows: rows.w)
    frame.loc[:9, "died"], frame.loc[10:14, "entry"], frame.loc[15:19, "entry"] = np.nan, frame.time, np.nan
    result = fit(frame, entry="entry", auxiliary="helper")
    assert result.model.rows == 220 and {"outcome.never_at_risk", "preparing.no_outcome"} <= {
        notice.code for notice in result.notices
    }
    assert result.coefficients.estimate.tolist() == approx(fit(frame[20:], entry="entry").coefficients.estimate)


def test_only_the_order_of_the_times_counts():
    frame = patients(sd=0.5, step=0.1).assign(x=lambda rows: rows.x.mask(rows.w < 1))
    first, second = (
        fit(each, cluster="ward", as_given=True) for each in (frame, frame.assign(time=np.exp(3 * frame.time)))
    )
    assert first.coefficients.estimate.tolist() == approx(second.coefficients.estimate)


def test_a_subgroup_in_which_every_time_ends_keeps_the_meaning_of_the_status():
    frame = patients().assign(died=lambda rows: np.where(rows.g, 2, rows.died + 1))
    subgroups = fit(frame, use=["x"], by="g")
    assert [subgroups[name].dataset.outcome.event.mean() for name in subgroups.names] == approx(
        [(frame.died[frame.g == 0] == 2).mean(), 1]
    )


@pytest.mark.parametrize("followed", [0.3, np.inf])
def test_the_working_response_has_the_variance_that_its_precisions_say(followed):
    frame = patients(rows=3000).assign(time=lambda rows: rows.time - rows.entry)
    frame = frame.assign(died=frame.died * (frame.time < followed), time=frame.time.clip(upper=followed))
    outcome, x = refitter(frame).dataset.outcome, np.array([np.ones(3000), frame.x, frame.g - 0.5], np.float32)
    working = working_response(FAMILIES["duration"].of_rows(outcome), x, outcome.response(0), np.ones(3000))
    assert working.converged and working.dispersion == approx(1, abs=0.15)
    assert working.precisions.sum() == approx(frame.died.sum(), rel=0.1)


def test_the_working_model_settles_though_skewed_predictors_overstate_some_hazards():
    rng, ones = np.random.default_rng(0), np.ones(300)
    for _ in range(10):
        x = rng.lognormal(size=(300, 6))
        lasts, ends = rng.exponential(x[:, :3].prod(1) ** -0.7), rng.exponential(size=300)
        x, time, died = (x - x.mean(0)) / x.std(0), np.minimum(lasts, ends), lasts < ends
        family = FAMILIES["duration"].of_rows(Outcome("time", "duration", values=time[:, None], event=died))
        working = working_response(family, np.array([ones, *x.T], np.float32), died * 1.0, ones, shrunk=False)
        expected = x @ PHReg(time, x, died).fit(method="bfgs").params
        assert working.converged and np.std(working.eta - expected) < 0.1 * expected.std()


@pytest.mark.parametrize("fading", [False, True])
def test_a_hazard_ratio_that_fades_is_flagged(fading):
    rng, frame = np.random.default_rng(3), patients(rows=900)
    early = rng.standard_exponential(900) / np.exp(0.5 * frame.x + frame.g)
    late = 0.3 + rng.standard_exponential(900) / np.exp(0.5 * frame.x + frame.g * (not fading))
    found = check_proportional_hazards(fit(frame.assign(time=early.where(early < 0.3, late), died=1)))
    assert found.variables == ("g",) * fading
    ratios = found.tables["cuts"].query("variable == 'g'").eval("common + departure")
    assert ratios.iloc[[0, -1]].tolist() == approx([1, 1 - fading], abs=0.4)


@pytest.fixture(scope="module")
def selected():
    frame = patients(rows=900, sd=0.3, step=0.05)
    frame[["n1", "n2", "n3"]] = np.random.default_rng(1).normal(size=(900, 3))
    frame.loc[frame.w < 0.9, "x"] = np.nan
    roles = {"entry": "entry", "cluster": "ward", "ignore": ["site", "w"], "as_given": True}
    return miknock_core.run(frame, imputations=2, draws=5, workers=1, **TIME, **roles)


def test_a_run_selects_reports_and_is_stored(selected, tmp_path):
    assert {"x", "g"} <= set(selected.selected)
    table = selected.coefficients.set_index("variable")
    assert table.hazard_ratio_low["x"] < np.exp(0.6) < table.hazard_ratio_high["x"]
    report = compose(selected)
    figures = [block for section in report.sections for block in section.blocks if isinstance(block, Figure)]
    curves = next(figure for figure in figures if figure.legend and figure.legend[0].name == "g = 0").panels[0].marks
    assert all(curve.y[0] == 1 and (np.diff(curve.y) <= 0).all() for curve in curves)
    assert (curves[0].y <= curves[1].y).all()
    assert {"died", "entry", "time"} <= set(imputed_bytes(selected).splitlines()[0].decode().split(","))
    save_result(selected, tmp_path)
    opened = load_result(tmp_path)
    assert csv_files(opened) == csv_files(selected) and "survival.csv" in csv_files(opened)
    assert fingerprint(opened.dataset) == fingerprint(selected.dataset)


def test_the_path_along_the_slider_has_the_first_coefficient_though_no_intercept_precedes_it(selected):
    path = slider_path(selected, selected.decision).coefficients.query("value == 0.5")
    assert path.estimate.tolist() == selected.coefficients.estimate.tolist()


def test_the_fingerprint_follows_the_status_and_the_entry():
    frame = patients()
    each = (frame, frame.assign(died=1 - frame.died), frame.assign(entry=frame.entry / 2))
    assert len({fingerprint(refitter(own, entry="entry").dataset) for own in each}) == 3


def test_a_rehearsal_has_the_runs_hazard_ratios_censoring_and_ties(selected):
    rehearsal, rng, seen = plan(selected), np.random.default_rng(0), selected.dataset.outcome
    drawn = [simulated_outcome(rehearsal, rng) for _ in range(6)]
    assert np.mean([each.event for each in drawn]) == approx(seen.event.mean(), abs=0.03)
    assert np.mean([each.values for each in drawn]) == approx(seen.values.mean(), rel=0.07)
    assert all(np.isin(each.values, seen.values).all() and (each.values[:, 0] > seen.entry).all() for each in drawn)
    frame = pd.DataFrame({"time": drawn[0].values[:, 0], "died": drawn[0].event, "x": rehearsal.mean})
    slope = refitter(frame.assign(entry=seen.entry), ("x",), entry="entry").fit(("x",)).coefficients.iloc[0]
    assert slope.ci_low < 1 and slope.ci_high > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"cluster": "ward"}])
def test_imputing_recovers_the_hazard_ratio_where_gaps_follow_the_outcome(design):
    frame = patients(rows=4200, sd=0.4 * bool(design))
    early = (frame.died == 1) & (frame.time - frame.entry < 0.4)
    gappy = frame.assign(x=frame.x.mask(np.random.default_rng(0).random(4200) < 0.1 + 0.6 * early))
    whole, imputed = (
        fit(each, entry="entry", imputations=4, as_given=True, **design).coefficients.estimate[0]
        for each in (frame, gappy)
    )
    assert imputed == approx(whole, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"holdout": 0.5, "cluster": "ward", "nested_in": "site"},
        {"weights": "w", "psu": "site", "curve": "x", "interaction": ("x", "g")},
        {"cluster": "ward", "contextual": "x", "keep": "died == 1", "use": ["x", "g", "size"]},
        {"keep": "died == 0 or time < 0.05"},
    ],
)
def test_other_designs_reach_a_report(settings):
    frame = patients(rows=480, sd=0.4).assign(size=lambda rows: np.sin(rows.ward).mask(rows.ward % 9 == 0))
    frame.loc[frame.w < 0.8, "x"], frame.loc[frame.w > 2.9, "time"] = np.nan, np.nan
    given = TIME | {"use": ["x", "g"], "as_given": True} | settings
    result = miknock_core.run(frame, imputations=2, draws=3, workers=1, **given)
    assert result.model.pooled and compose(result, thorough=True, describe_by="died" * ("keep" not in given) or None)
