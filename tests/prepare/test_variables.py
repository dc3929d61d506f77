from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from miknock_core.base.doors import through
from miknock_core.base.errors import InputError
from miknock_core.base.limits import MAX_CANDIDATES, MAX_LEVELS
from miknock_core.data.frames import table_from_frame
from miknock_core.data.recoding import column_levels
from miknock_core.prepare.building import guess_settings, prepare
from miknock_core.prepare.tagging import set_holders
from miknock_core.settings.settings import Settings
from tests.notices import noticed
from tests.prepare.samples import RESPONDENTS, ROWS, column, found, questions, ready, screen


def labelled(frame, name, labels):
    table = table_from_frame(frame)
    return replace(table, columns=table.columns | {name: replace(table.columns[name], value_labels=labels)})


def test_limits_on_levels_and_candidates():
    rng = np.random.default_rng(0)
    codes = np.repeat([f"c{k}" for k in range(MAX_LEVELS + 1)], 3)
    frame = pd.DataFrame({"score": rng.normal(size=len(codes)), "x": rng.normal(size=len(codes)), "class": codes})
    assert ready(frame)[1].use == ("x",)
    with pytest.raises(InputError, match=f"'class' has {MAX_LEVELS + 1} levels"):
        ready(frame, use=["class"], types={"class": "nominal"})
    many = pd.DataFrame(rng.normal(size=(30, MAX_CANDIDATES + 1))).add_prefix("x").add_suffix("_")
    with pytest.raises(InputError, match="2,001 candidates"):
        ready(many.assign(score=rng.normal(size=30)))


@pytest.mark.parametrize("code", ["4", "4.0", "no answer"])
@pytest.mark.parametrize("kind", ["ordinal", "continuous"])
def test_missing_codes_by_code_or_label_touch_one_column(frame, code, kind):
    table = labelled(frame.assign(q3=frame.q1[::-1].to_numpy()), "q1", {4.0: "No answer"})
    dataset, _ = ready(table, missing={"q1": [code]}, types={"q1": kind})
    np.testing.assert_array_equal(np.isnan(column(dataset, "q1")[1]), frame.q1 == 4)
    assert not np.isnan(column(dataset, "q3")[1]).any()
    assert [each["cells"] for each in noticed(dataset, "recoding.set_missing")] == [(frame.q1 == 4).sum()]


def test_a_missing_code_that_matches_nothing_is_reported(frame):
    dataset, _ = ready(frame, missing={"q1": ["99"]})
    assert noticed(dataset, "recoding.no_such_code") == [{"columns": ("q1",), "codes": ("99",)}]


def test_merges_order_and_reference(frame):
    table = labelled(frame, "q1", {1.0: "never", 2.0: "seldom", 3.0: "often", 4.0: "always"})
    options = {"merges": {"q1": {"1": "rarely", "seldom": "rarely"}}, "orders": {"q1": ["always", "3", "rarely"]}}
    dataset, settings = ready(table, references={"q1": "3"}, **options)
    variable, values = column(dataset, "q1")
    assert (variable.levels, variable.reference) == (("always", "often", "rarely"), 1)
    np.testing.assert_array_equal(values, frame.q1.map({4: 0, 3: 1, 2: 2, 1: 2}))
    assert list(column_levels(table, settings, "q1").values()) == np.bincount(values.astype(int)).tolist()


def test_text_becomes_numbers_only_when_that_is_safe(frame):
    options = {"types": {"q2": "continuous"}, "missing": {"q2": ["blue"]}}
    table = table_from_frame(frame)

    def renamed(*levels):
        return replace(table, frame=table.frame.assign(q2=table.frame.q2.cat.rename_categories(levels)))

    values = column(ready(renamed("blue", "2.5", "10"), **options)[0], "q2")[1]
    np.testing.assert_array_equal(values, frame.q2.map({"green": 2.5, "red": 10}))
    with pytest.raises(InputError, match="'q2'.*'2.500'"):
        ready(renamed("blue", "2.500", "10"), **options)


def test_every_level_is_seen_with_an_outcome(frame):
    frame.loc[:2, ["score", "q2"]] = [np.nan, "black"]
    frame["late"] = np.r_[1, 1, 1, np.zeros(ROWS - 3)]
    dataset, _ = ready(frame)
    variable, values = column(dataset, "q2")
    assert variable.levels == ("blue", "green", "red") and np.isnan(values[:3]).all()
    assert noticed(dataset, "preparing.levels_without_outcome") == [{"columns": ("q2",), "levels": ("black",)}]
    assert noticed(dataset, "preparing.no_variation") == [{"columns": ("late",), "state": "constant"}]
    with pytest.raises(InputError, match="'late' is constant"):
        ready(frame, always=["late"])


@pytest.fixture
def uneven():
    rng, rows = np.random.default_rng(2), 900
    gaps = np.arange(rows) % 10 == 0
    columns = {
        "score": rng.normal(size=rows),
        "track": rng.permutation(np.repeat(["arts", "general", "trade", "Refused"], [4, 300, 196, 400])),
        "town": rng.choice(["a", "b", "c"], rows),
        "pay": np.where(gaps, np.nan, rng.lognormal(size=rows)),
        "wealth": rng.lognormal(size=rows),
        "age": np.where(gaps, 999, rng.normal(40, 8, rows).round(1)),
        "trade": rng.permutation([f"job {k % 300}" for k in range(rows)]),
    }
    return table_from_frame(pd.DataFrame(columns))


def test_the_first_guess_has_the_commonest_answer_as_reference_and_matches_skewed_gaps(uneven):
    settings = guess_settings(uneven)
    assert (settings.references, settings.pmm) == ({"track": "general"}, ("pay",))
    assert not {"rare-reference", "skewed"} & {f.kind for f in screen(uneven, settings) if f.columns != ("age",)}


def test_a_column_past_the_limit_on_levels_is_not_called_an_identifier(uneven):
    notices = prepare(uneven, guess_settings(uneven).replace(use=None, ignore=()))[0].notices
    (told,) = (notice for notice in notices if "trade" in notice.columns)
    assert (told.code, told.severity, told.figures) == ("reading.many_levels", "warning", {"levels": 300, "limit": 200})


def test_a_proposed_reference_goes_when_its_ordinal_column_becomes_the_outcome():
    uneven = table_from_frame(pd.DataFrame({"mood": np.repeat([1, 2, 3], [4, 100, 50])}))
    settings = guess_settings(uneven)
    assert settings.references == {"mood": "2"}
    assert set_holders(uneven, settings, "outcome", ["mood"]).references == {}


def test_merging_rare_levels_keeps_earlier_merges_the_order_and_the_reference(troubled):
    table = table_from_frame(troubled)
    earlier = {"merges": {"q2": {"3": "high", "4": "high"}}, "orders": {"q2": ["5", "high", "2", "1"]}}
    settings = Settings.build(outcome=["score"], use=["q2"], references={"q2": "high"}, **earlier)
    (finding,) = screen(table, settings)
    dataset, _ = prepare(table, finding.remedies[0].apply(settings))
    assert (dataset.variables[0].levels, dataset.variables[0].reference) == (("5 or high", "2", "1"), 0)
    np.testing.assert_array_equal(dataset.values[:, 0] == 0, troubled.q2 >= 3)


def test_the_option_that_declares_a_code_can_be_pasted_into_a_shell(rng):
    frame = questions(rng).assign(**{"my vote": rng.choice(["Yes", "No", "Don't know"], RESPONDENTS)})
    (finding,) = found(frame, "labelled-code")
    assert "--missing" not in finding.text
    with through("command line"):
        assert """(--missing "my vote=Don't know")""" in finding.text
