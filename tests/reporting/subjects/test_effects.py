import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.interpolate import CubicSpline
from statsmodels.discrete.discrete_model import NegativeBinomial

import miknock_core as mk
from miknock_core.design.variable import Variable
from miknock_core.reporting.compose import compose
from miknock_core.reporting.subjects.coefficients import coefficient_table
from miknock_core.reporting.subjects.effect_sentences import CONFOUNDERS, importance_sentence, kept_sentence
from miknock_core.reporting.subjects.effects import effects_table
from miknock_core.reporting.subjects.exposure import effect_sentence
from miknock_core.reporting.subjects.sample import sample_tables
from tests.reporting.reading import QUICK, names, numbers, said, signed

PLAIN = QUICK | {"errors": "model", "as_given": True}
ENDS = ["effect", "ci_low", "ci_high"]


def by_title(grid):
    return {row.cells[0]: dict(zip(grid.header, row.cells, strict=False)) for row in grid.rows}


def test_each_stretch_of_a_curve_has_round_ends_and_its_interval(pupils):
    result = mk.fit(pupils.assign(y=pupils["y"] + 3 * pupils["z"]), outcome="y", use="x", curve="x", **QUICK)
    stretches, parts = result.effects.dropna(subset="start"), importance_sentence(result).split("; ")
    assert (stretches["ci_low"] * stretches["ci_high"] < 0).tolist() == [True, False]
    assert ["lower to" in part for part in parts] == [True, False]
    for part, row in zip(parts, stretches[["start", "end", *ENDS]].to_numpy(), strict=True):
        assert numbers(part)[:2] == row[:2].round(1).tolist()
        assert signed(part) == pytest.approx(row[2:].tolist(), abs=0.0051)


def test_a_year_has_no_thousands_mark(pupils):
    frame = pupils.assign(year=(2000 + 8 * pupils["x"]).round())
    result = mk.fit(frame, outcome="y", use="year", curve="year", **PLAIN)
    text = f"{importance_sentence(result)} {effects_table(result).rows} {sample_tables(result)[0].rows}"
    assert re.search(r"from 19\d\d to", text) and not re.search(r"\d,\d{3}", text)


def test_a_factor_is_compared_with_its_reference(pupils):
    kind = np.array(["low", "middle", "top"])[np.arange(600) % 3]
    frame = pupils.assign(kind=kind, y=pupils["z"] + np.arange(600) % 3)
    sentence = importance_sentence(mk.fit(frame, outcome="y", use="kind", references={"kind": "middle"}, **PLAIN))
    assert names(sentence, "low", "middle", "top") == ["low", "middle", "top"]
    oracle = smf.ols("y ~ C(kind, Treatment('middle'))", frame).fit()
    for k, part in enumerate(sentence.split("; "), 1):
        assert signed(part) == pytest.approx([oracle.params.iloc[k], *oracle.conf_int().iloc[k]], abs=0.0051)


def test_a_variable_in_a_product_has_one_overall_test_and_its_average_effect(pupils):
    """Its own coefficient, the effect at age zero, is nil."""
    age = 50 + 10 * pupils["z"]
    frame = pupils.assign(age=age, y=pupils["x"] * age / 50 + np.random.default_rng(0).normal(size=600) * 3)
    result = mk.fit(frame, outcome="y", use=["x", "age"], interaction=("x", "age"), **PLAIN)
    oracle, row = smf.ols("y ~ x * age", frame).fit(), by_title(effects_table(result))["x, per unit"]
    assert oracle.pvalues["x"] > 0.05
    assert row["p"].value == pytest.approx(oracle.f_test("x = 0, x:age = 0").pvalue, rel=1e-3)
    assert row["Difference"].value == pytest.approx(oracle.params["x"] + oracle.params["x:age"] * age.mean())
    assert {"x; overall test p < 0.001", "at age = 0"} <= set(by_title(coefficient_table(result)))


def test_a_count_leads_with_its_rate_ratio_which_never_rounds_to_one():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"income": rng.normal(5e4, 1e4, 500)})
    frame["visits"] = rng.poisson(np.exp(frame["income"] / 4e4))
    result = mk.fit(frame, outcome="visits", use="income", types={"visits": "count"}, **PLAIN)
    slope = result.coefficients.iloc[-1][["estimate", "ci_low", "ci_high"]].to_numpy(float)
    step, ratio, _, *ends = numbers(sentence := importance_sentence(result))
    assert "rate ratio" in sentence and [ratio, *ends] == pytest.approx(np.exp(step * slope), abs=0.0051)
    assert by_title(effects_table(result))["income, per 10,000 units"]["Rate ratio"].text == f"{ratio:.2f}"
    row = by_title(coefficient_table(result))["income"]
    assert 1 < float(row["RR low"].text) < float(row["Rate ratio"].text) < float(row["RR high"].text)


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.normal(size=800), "z": rng.normal(2, 1, 800)})
    return frame.assign(visits=rng.poisson(np.exp(0.3 * frame["x"] * frame["z"] - 0.2 * frame["x"] ** 2)))


def test_a_count_with_a_product_leads_with_its_mean_rate_ratio(visits):
    options = PLAIN | {"outcome": "visits", "use": ["x", "z"], "types": {"visits": "count"}, "interaction": ("x", "z")}
    result = mk.fit(visits, **options)
    oracle = smf.negativebinomial("visits ~ x * z", visits).fit(disp=0, method="newton")
    slope = oracle.t_test(np.array([0, 1, 0, visits["z"].mean(), 0]))
    expected = pytest.approx(np.exp([slope.effect[0], *slope.conf_int()[0]]), abs=0.007)
    for sentence in (importance_sentence(result), effect_sentence(mk.fit(visits, effect_of="x", **options))):
        ratio, _, *ends = numbers(sentence.split("more of x, the rate ratio is")[1])[:4]
        assert [ratio, *ends] == expected


def test_a_count_with_a_curve_has_a_rate_ratio_for_each_stretch(visits):
    result = mk.fit(visits, outcome="visits", use="x", types={"visits": "count"}, curve="x", **PLAIN)
    stretches = result.effects.dropna(subset="start")
    points = [*stretches["start"], stretches["end"].iloc[-1]]
    # Any natural spline with these knots spans the same curves.
    knots = result.model.knots["x"]
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def columns(x):
        inside = np.clip(x, knots[0], knots[-1])
        return basis(inside) + basis(inside, 1) * (x - inside)[:, None]

    oracle = NegativeBinomial(visits["visits"], columns(visits["x"].to_numpy())).fit(disp=0, maxiter=500)
    logs = np.diff(columns(np.array(points)) @ oracle.params.to_numpy()[:-1])
    assert stretches["log_ratio"].tolist() == pytest.approx(logs, abs=1e-3)
    first, second = importance_sentence(result).split("; ")
    assert "the rate ratio is" in first
    assert [numbers(first)[2], numbers(second)[2]] == pytest.approx(np.exp(logs), abs=0.0051)


def test_a_rare_level_does_not_widen_the_other_levels_intervals(pupils):
    kind = np.where(np.arange(600) < 8, "rare", np.array(["a", "b"])[np.arange(600) % 2])
    result = mk.fit(pupils.assign(kind=kind), outcome="y", use="kind", **PLAIN | {"errors": "robust"})
    slopes = result.coefficients.iloc[1:]
    assert slopes["df"].min() < 10 < 100 < slopes["df"].max()
    assert result.effects[ENDS].to_numpy() == pytest.approx(slopes[["estimate", *ENDS[1:]]].to_numpy())


def test_an_exposure_has_its_effect_on_each_level_of_a_choice(pupils):
    choice = np.array(["bus", "car", "foot"])[np.digitize(pupils["x"] + pupils["z"], [-0.5, 0.5])]
    options = PLAIN | {"outcome": "choice", "types": {"choice": "nominal"}, "use": "x", "effect_of": "x"}
    sentence = effect_sentence(mk.fit(pupils.assign(choice=choice), **options))
    oracle = smf.mnlogit("code ~ x", pupils.assign(code=np.unique(choice, return_inverse=True)[1])).fit(disp=0)
    for level, slope in zip(["bus", "car", "foot"], oracle.get_margeff().margeff[0], strict=True):
        assert signed(sentence.split(f"'{level}'")[1].split(")")[0] + ")")[0] == pytest.approx(100 * slope, abs=0.051)


def test_an_always_kept_variable_gets_its_effect_and_the_caveat_where_one_was_dropped(result, make_result):
    sections = compose(result).sections
    assert kept_sentence(result) in said(sections[:1]) and CONFOUNDERS in said(sections[7:])
    plain = tuple(Variable(name, "continuous") for name in "abc")
    idle = make_result((*plain, Variable("d", "continuous", "always")), gaps=False)
    for each, name in ((result, "age"), (idle, "d")):
        row, sentence = each.effects.query("variable == @name").iloc[0], kept_sentence(each)
        assert signed(sentence) == pytest.approx((row[ENDS] / row["step"]).tolist(), abs=0.01)
        assert numbers(sentence)[-1] == round(each.coefficients["p_value"].iloc[-1], 3)
        assert names(sentence, "age", "d") == [name]
    assert "no clear effect" in kept_sentence(idle)
    for each in (idle, make_result(plain), make_result(task="fit")):
        assert CONFOUNDERS not in said(compose(each).sections)


def test_the_wave_of_a_stack_is_no_exposure(pupils):
    noise = np.random.default_rng(7).normal(size=(5, 600))
    frame = pupils[["x"]].assign(y1=pupils["y"], y2=pupils["y"] + noise[0], **dict(zip("abcd", noise[1:], strict=True)))
    options = {"stack": {"y": ["y1", "y2"]}, "cluster": "case", "always": "wave", "use": list("xabcd"), "pfer": 1}
    result = mk.run(frame, outcome="y", **PLAIN | options)
    assert len(result.selected) < 5 and CONFOUNDERS not in said(compose(result).sections)
