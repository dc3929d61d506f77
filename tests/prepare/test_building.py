from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from miknock_core.base.doors import through
from miknock_core.base.errors import InputError
from miknock_core.base.notices import note
from miknock_core.data.columns.kinds import say_suspected_code
from miknock_core.data.columns.parsing import say_percentages
from miknock_core.data.frames import table_from_frame
from miknock_core.data.readers.delimited import say_encoding
from miknock_core.prepare.building import prepare
from miknock_core.settings.settings import Settings
from tests.prepare.samples import ROWS, found, ready, screen


def test_fit_without_candidates_is_the_null_model(frame):
    dataset, settings = ready(frame, task="fit")
    assert settings.use == () and dataset.values.shape == (ROWS, 0)


def test_filled_settings_give_the_same_dataset_and_notices(frame):
    frame = frame.assign(pupil_id=np.arange(ROWS), wave=1)
    first, filled = ready(frame, cluster=["school"], missing={"q*": ["4"]}, references={"q2": "RED"}, use=["*"])
    second, again = prepare(table_from_frame(frame), filled)
    assert again == filled and (filled.pfer, filled.threshold) == (2, 0.5)
    assert filled.references == {"q1": "1", "q2": "red"}
    assert (first.variables, first.notices) == (second.variables, second.notices)
    np.testing.assert_array_equal(first.values, second.values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": []}, "No outcome"),
        ({"use": ["Incom"]}, "'Incom'.*mean 'income'"),
        ({"types": {"zzz": "binary"}}, "'zzz'.*'score'"),
        ({"weights": "q*"}, "'q1' and 'q2'"),
        ({"use": ["score"]}, "'score'.*outcome.*candidate"),
        ({"cluster": ["school"], "always": ["school"]}, "'school'.*cluster.*always"),
        ({"always": ["q1"], "auxiliary": ["q1"]}, "'q1'.*always.*auxiliary"),
        ({"ignore": ["score"]}, "'score'.*outcome.*ignored"),
        ({"weights": "score"}, "'score'.*outcome.*weight"),
        ({"task": "fit", "holdout": 0.5}, "holdout"),
        ({"use": []}, "no candidate"),
        ({"types": {"q1": "binary"}}, "'q1'.*binary.* 4 levels"),
        ({"types": {"q2": "continuous"}}, "'q2'.*numbers"),
        ({"references": {"q2": "gren"}}, "'gren'.*'q2'.*mean 'green'"),
        ({"orders": {"q2": ["red", "blue"]}}, "order.*'q2'.*'green'"),
        ({"pmm": ["q1"]}, "matching.*'q1'.*ordinal"),
        ({"imputations": 1000, "draws": 1000}, "1,000,000.*50,000"),
        ({"cluster_weights": "q1"}, "'q1' needs a cluster id"),
        ({"cluster_weights": "q1", "cluster": ["school"]}, "'q1' varies within"),
    ],
)
def test_faulty_settings_are_refused_by_name(frame, options, message):
    with pytest.raises(InputError, match=message):
        ready(frame, **options)


@pytest.mark.parametrize("options", [{"outcome": ["q1"], "types": {"q1": "nominal"}}, {"outcome": ["q2"]}])
def test_an_outcome_of_unordered_levels_is_nominal(frame, options):
    assert ready(frame, **options)[0].outcome.unordered


def test_reader_notes_on_used_columns_become_notices(frame):
    found = [note(say_encoding, name="cp1252", unsure=False), *(note(say_percentages, name) for name in ("q1", "q2"))]
    found.append(note(say_suspected_code, "q1", shown="9", rows=2))
    notices = ready(replace(table_from_frame(frame), notices=tuple(found)), use=["q1"])[0].notices
    assert [notice for notice in notices if notice in found] == found[:2]


@pytest.mark.parametrize(
    ("door", "ending"), [("page", "values."), ("command line", "(--outcome)."), ("python", "(setting 'outcome').")]
)
def test_a_refusal_names_its_remedy_as_the_door_offers_it(door, ending):
    with through(door), pytest.raises(InputError) as refusal:
        prepare(table_from_frame(pd.DataFrame({"a": [1, 2]})), Settings())
    assert str(refusal.value).endswith(ending)


def test_every_remedy_ends_its_finding(troubled):
    table = table_from_frame(troubled)
    settings = Settings.build(outcome=["score"], references={"q2": "4"}, orders={"q2": list("54321")})
    findings = screen(table, settings)
    assert {(finding.kind, finding.columns[0]) for finding in findings} == {
        ("missing-code", "q1"),
        ("missing-code", "q5"),
        ("rare-levels", "q2"),
        ("rare-levels", "language"),
        ("mostly-missing", "q3"),
        ("skewed", "income"),
        ("skewed", "debt"),
        ("determined", "copy"),
        ("battery", "q0"),
    }
    assert {finding.text for finding in findings} <= {notice.text for notice in prepare(table, settings)[0].notices}
    for finding in findings:
        for remedy in finding.remedies:
            mended, _ = prepare(table, remedy.apply(settings))
            assert finding.text not in [notice.text for notice in mended.notices]


def test_screening_goes_on_where_prepare_refuses(troubled):
    assert [finding.columns for finding in found(troubled, "missing-code", outcome=["language"])] == [("q1",), ("q5",)]
    assert screen(table_from_frame(troubled), Settings()) == []
