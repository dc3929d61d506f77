import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import miknock_core as mk

QUICK = {"imputations": 2, "draws": 3, "sweeps": 2, "as_is": "missing-code"}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "c"])
    return frame.assign(q=rng.choice([1, 2, 3, 9], 200), y=frame.a + rng.normal(size=200))


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, miknock_core; sys.exit(any(name in sys.modules for name in ('numpy', 'pandas', 'pydantic')))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_public_names_exist_and_no_others():
    assert all(callable(getattr(mk, name)) for name in mk.__all__)
    assert not hasattr(mk, "analyse")  # api.py imports it


def test_fit_equals_least_squares(frame):
    table = mk.fit(frame, outcome="y", use=frame.columns[:2]).coefficients
    expected = np.linalg.lstsq(np.c_[np.ones(200), frame.a, frame.b], frame.y, rcond=None)[0]
    np.testing.assert_allclose(table.estimate, expected)


def test_a_frame_a_table_a_path_and_a_folder_give_the_same_numbers(frame, tmp_path):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    options = {"outcome": "y", "missing": {"q": 9}, "references": {"q": 2}, "always": "q", **QUICK}
    first = mk.run(frame, out=tmp_path / "run", **options)
    assert first.coefficients.level.tolist()[-2:] == ["1", "3"] and "a" in first.selected
    for other in (
        mk.run(mk.read(path), options),
        mk.run(str(path), tmp_path / "run" / "settings.toml"),
        mk.run(frame, first.settings, workers=1),
        mk.open_run(tmp_path / "run"),
    ):
        pd.testing.assert_frame_equal(other.selection, first.selection)
        pd.testing.assert_frame_equal(other.coefficients, first.coefficients)


def test_a_table_is_taken_as_its_frame_stands_now(frame, tmp_path):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    fitted, new = mk.read(path), mk.read(path)
    first = mk.fit(fitted, outcome="y", use="a")
    (intercept, slope), _ = first.coefficients.estimate, first.predict(new)
    for table in (fitted, new):
        table.frame["a"] = table.frame["a"] / 2
    assert mk.fit(fitted, outcome="y", use="a").coefficients.estimate[1] == pytest.approx(2 * slope)
    np.testing.assert_allclose(first.predict(new).prediction, intercept + slope * frame.a / 2)


def test_the_settings_remember_how_a_table_was_read(frame, tmp_path):
    frame.to_csv(path := tmp_path / "data.csv", index=False)
    first = mk.fit(mk.read(path, {"where": {"q": [1, 2]}}), outcome="y", use="a", out=tmp_path / "fit")
    again = mk.fit(path, tmp_path / "fit" / "settings.toml")
    assert again.settings == first.settings and again.model.rows == first.model.rows == (frame.q < 3).sum()
    with pytest.raises(mk.InputError, match="cannot apply"):
        mk.fit(mk.read(path), first.settings)
    assert mk.fit(frame, first.settings, reading={}).model.rows == 200


def test_none_leaves_a_role_empty(frame):
    saved = mk.fit(frame, outcome="y", as_given=True, use="a", cluster="q").settings
    assert mk.fit(frame, saved, cluster=None, always=None, weights=None, jackknife=None).model.clusters is None


def test_a_fitted_result_can_go_to_another_process(frame):
    result = mk.run(frame, outcome="y", **QUICK)
    coefficients = result.coefficients
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).coefficients, coefficients)


def test_options_override_filled_settings(frame):
    filled = mk.run(frame, outcome="y", **QUICK).settings
    assert mk.run(frame, filled, method="mi-lasso").settings.threshold == 0.8
    assert mk.run(frame, filled, fdr=0.2).settings.pfer is None
    assert mk.fit(frame, filled, outcome="c").selected == ("a", "b", "q")


def test_a_result_moves_without_running_again(frame):
    result = mk.run(frame, outcome="y", **QUICK)
    assert set(result.at(threshold=1).selected) <= set(result.at(threshold=0.1).selected)
    pd.testing.assert_frame_equal(result.refit("b").coefficients, mk.fit(frame, outcome="y", use="b").coefficients)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcom": "y"}, "no setting 'outcom'"),
        ({"outcome": "y", "workers": 0}, "0 workers"),
        ({"outcome": "y", "types": {"q": "likert"}}, "types.q"),
        ({"outcome": "y", "types": "nominal"}, "types"),
        ({"outcome": "y", "weights": np.ones(200)}, "takes a column's name"),
        ({"outcome": "y", "reading": {"where": {"q": 1}}}, "cannot apply: 'where'"),
        ({"settings": 3}, "cannot be of type int"),
        ({"data": [1, 2], "outcome": "y"}, "cannot be of type list"),
    ],
)
def test_misuse_is_an_input_error(frame, options, message):
    with pytest.raises(mk.InputError, match=message):
        mk.run(**({"data": frame} | options))
