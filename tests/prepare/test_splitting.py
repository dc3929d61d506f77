import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import miknock_core as mk
from miknock_core.base.errors import InputError
from miknock_core.data.frames import table_from_frame
from miknock_core.prepare.building import guess_settings, prepare
from miknock_core.prepare.saved_settings import fit_settings
from miknock_core.prepare.shaping_edits import split, unsplit
from miknock_core.reporting.subjects.methods import shaping_sentences
from miknock_core.settings.settings import Settings
from tests.prepare.samples import screen

OPTIONS = np.array(["Bike", "Bus, tram", "Car"])
PARTS = tuple(f"travel_{option}" for option in OPTIONS)
TICKS = np.random.default_rng(4).random((120, 3)) < 0.5


@pytest.fixture
def frame():
    score = TICKS @ [2.0, 0.0, -1.0] + np.random.default_rng(5).normal(size=len(TICKS))
    return pd.DataFrame({"score": score, "travel": [", ".join(OPTIONS[row]) or None for row in TICKS]})


def finding(table, settings, code):
    return next((found for found in screen(table, settings) if found.notice.code == code), None)


def test_the_fit_is_that_of_the_ticks_when_a_blank_means_none(frame):
    options = {"split": "travel", "use": "travel", "not_asked": {"travel_*": "missing(travel)"}}
    result = mk.fit(frame, outcome="score", imputations=1, workers=1, **options)
    expected = sm.OLS(frame["score"], sm.add_constant(TICKS.astype(float))).fit().params
    assert tuple(result.coefficients["variable"][1:]) == PARTS
    np.testing.assert_allclose(result.coefficients["estimate"], expected, rtol=1e-8)
    assert re.search("travel.* 3 ", " ".join(shaping_sentences(result)))


def test_a_blank_is_a_gap_in_every_option_and_formulas_can_name_them(frame):
    settings = Settings(outcome=("score",), split=("trav*",), derive={"own": "travel_Bike + travel_Car"})
    table = table_from_frame(frame)
    dataset, filled = prepare(table, settings)
    expected = np.where(TICKS.any(1)[:, None], np.column_stack([TICKS, TICKS[:, 0] * 1 + TICKS[:, 2]]), np.nan)
    np.testing.assert_array_equal(dataset.values, expected)
    assert (filled.use, filled.split) == ((*PARTS, "own"), ("travel",))
    assert prepare(table, filled)[1] == filled


def test_the_split_is_proposed_then_the_meaning_of_blanks_and_both_can_be_undone(frame):
    table = table_from_frame(frame)
    first = guess_settings(table)
    settings = finding(table, first, "splitting.several_answers").remedies[0].apply(first)
    assert (settings.use, settings) == (PARTS, split(table, first, "travel"))
    settings = finding(table, settings, "splitting.blank_rows").remedies[0].apply(settings)
    np.testing.assert_array_equal(prepare(table, settings)[0].values, TICKS)
    assert not [found for found in screen(table, settings) if found.notice.code.startswith("splitting.")]
    assert unsplit(table, settings, "travel") == first.replace(use=(), ignore=("travel",))


def test_a_new_wave_tells_of_options_that_came_or_went(frame):
    table = table_from_frame(frame)
    settings = split(table, guess_settings(table), "travel")
    wave = table_from_frame(frame.assign(travel=frame["travel"].str.replace("Car", "Taxi")))
    fitted, changes = fit_settings(settings, wave)
    assert fitted.use == PARTS[:2]
    assert [(change.code, *change.columns) for change in changes] == [
        ("settings.absent", "travel_Car"),
        ("settings.without_role", "travel_Taxi"),
    ]


def test_refusals_and_words_written_in_are_no_options(frame):
    frame.loc[:5, "travel"] = ["Car, my horse", "skates", "Bike, ferry", "-99", "Prefer not to say", "Refused"]
    dataset, _ = prepare(table_from_frame(frame), Settings(outcome=("score",), split=("travel",)))
    assert [variable.name for variable in dataset.variables] == [*PARTS, "travel_written in"]
    np.testing.assert_array_equal(dataset.values[:3], [[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 1]])
    assert np.isnan(dataset.values[3:6]).all()


@pytest.mark.parametrize(("name", "cause"), [("score", "'score'.*'keep_text'"), ("trvel", "'trvel'.*mean 'travel'")])
def test_what_cannot_be_split_is_refused(frame, name, cause):
    with pytest.raises(InputError, match=cause):
        prepare(table_from_frame(frame), Settings(outcome=("score",), split=(name,)))
