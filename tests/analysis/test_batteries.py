import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import miknock_core
from miknock_core import InputError, Settings
from miknock_core.analysis.diagnostics import diagnose
from miknock_core.analysis.simulation.calibration import plan, rehearse
from miknock_core.analysis.simulation.store import Trial
from miknock_core.analysis.simulation.summary import error_rates
from miknock_core.data.frames import table_from_frame
from miknock_core.design.batteries import Battery
from miknock_core.design.variable import Variable
from miknock_core.prepare import batteries
from miknock_core.prepare.batteries import propose
from miknock_core.prepare.building import prepare
from miknock_core.prepare.saved_settings import fit_settings
from miknock_core.reporting.subjects.methods import battery_sentences
from miknock_core.reporting.subjects.selection import (
    item_tables,
    items_sentence,
    promise,
    selected_phrase,
    selection_table,
)
from miknock_core.selection.decision import decide
from miknock_core.selection.evidence import Evidence
from tests.prepare.samples import screen

GROUPS = {"A": ("a1", "a2", "a3", "a4"), "B": ("b1", "b2", "b3", "b4")}
QUICK = {"outcome": "y", "imputations": 2, "workers": 1}


def survey(rows=800, gaps=0.0):
    """Ratings from 1 to 4 on two traits, with a3 worded the other way round. Only the first trait and x1 matter."""
    rng, columns = np.random.default_rng(1), {}
    for items in GROUPS.values():
        trait = rng.normal(size=rows)
        columns |= {item: 1.0 + np.digitize(trait + 0.5 * rng.normal(size=rows), [-1, 0, 1]) for item in items}
    frame = pd.DataFrame(columns | {f"x{k}": rng.normal(size=rows) for k in range(1, 7)})
    y = 0.4 * frame[list(GROUPS["A"])].mean(axis=1) + 0.3 * frame["x1"] + rng.normal(size=rows)
    return frame.assign(a3=5 - frame["a3"]).mask(rng.random(frame.shape) < gaps).assign(y=y)


def test_a_candidate_follows_its_battery_and_items_show_only_inside_selected_ones():
    # Batteries: items 0-1 pass, items 2-3 fail, and the lone item 4 passes. Singly, items 0 and 2 pass.
    evidence = Evidence(
        tuple(Variable(name, "continuous", level=int(name in "bcd")) for name in "abcde"),
        np.array([[[5.0, -3, 4, -2, -1]]]),
        missing=np.array([0.1, 0.3, 0, 0, 0.5]),
        in_terms=np.zeros(5, bool),
        batteries=(Battery("A", ("a", "b")), Battery("C", ("c", "d"))),
        battery_w=np.array([[[5.0, -1, 4]]]),
    )
    decision = decide(evidence, Settings(pfer=1))
    assert (decision.wholes.names, decision.passing_items()) == (("A", "e"), {"A": ["a"]})
    assert decision.battery_table()["measured_at"].tolist() == ["row", "cluster", "row"]
    assert evidence.wholes.missing.tolist() == [0.2, 0, 0.5]
    assert decision.selected.tolist() == [True, True, False, False, True]
    assert decision.by_battery.tolist() == [False, True, False, False, False]
    assert decision.proportion.tolist() == [1, 0, 1, 0, 1]
    by_term = decide(replace(evidence, in_terms=np.arange(5) == 3), Settings(pfer=1))
    assert by_term.selected.all()
    assert by_term.by_term.tolist() == [False, False, False, True, False]


def test_a_batterys_joint_test_is_the_f_test_of_all_its_items():
    frame = survey()
    result = miknock_core.fit(frame, **QUICK, use="x1", groups={"A": "a?"}, errors="model")
    full = smf.ols("y ~ x1 + C(a1) + C(a2) + C(a3) + C(a4)", frame).fit()
    statistic, p, df = full.compare_f_test(smf.ols("y ~ x1", frame).fit())
    test = result.model.joint_tests.set_index("variable").loc["A"]
    assert [test["statistic"], test["p_value"], test["df1"]] == pytest.approx([statistic, p, df], rel=1e-4)


def test_a_scale_is_the_mean_of_its_keyed_items_in_each_imputation():
    result = miknock_core.fit(survey(gaps=0.1), **QUICK, use="x1", groups={"A": "a?"}, scales="A")
    data, slopes, alphas = result.dataset, [], []
    for fill in result.fills:
        frame = pd.DataFrame(data.completed(fill), columns=[v.name for v in data.variables])
        items = frame[list(GROUPS["A"])].assign(a3=3 - frame["a3"]) + 1
        fitted = smf.ols("y ~ A + x1", frame.assign(A=items.mean(axis=1), y=data.outcome.values[:, 0])).fit()
        slopes.append(fitted.params)
        alphas.append(4 / 3 * (1 - items.var().sum() / items.sum(axis=1).var()))
    estimates = result.coefficients.set_index("variable")["estimate"]
    assert estimates[["(Intercept)", "A", "x1"]].tolist() == pytest.approx(np.mean(slopes, axis=0).tolist())
    assert result.scales.iloc[0].tolist() == ["A", 4, pytest.approx(np.mean(alphas)), "a3"]
    assert result.linear_predictor(data.completed(fill)).mean() == pytest.approx(fitted.fittedvalues.mean(), abs=0.01)
    assert result.importance["variable"].tolist() == ["A", "x1"]


def test_items_on_different_scales_are_standardised():
    frame = survey().assign(a4=lambda f: 100 * f["a4"] + f["x2"])
    result = miknock_core.fit(frame, **QUICK, groups={"A": "a?"}, scales="A")
    items = frame[list(GROUPS["A"])].assign(a3=-frame["a3"])
    fitted = smf.ols("y ~ A", frame.assign(A=((items - items.mean()) / items.std(ddof=0)).mean(axis=1))).fit()
    assert result.coefficients["estimate"].tolist() == pytest.approx(fitted.params.tolist())


def test_a_run_with_batteries_is_stored_and_reported(tmp_path):
    out = tmp_path / "run"
    result = miknock_core.run(survey(gaps=0.1), **QUICK, draws=5, pfer=1, groups=GROUPS, scales="A", out=out)
    groups, items = (pd.read_csv(out / name, index_col=0) for name in ("groups.csv", "selection.csv"))
    assert groups["selected"][["A", "B", "x1"]].tolist() == [True, False, True]
    assert set(items["selected_by"][list(GROUPS["A"])]) == {"battery", "knockoffs"}
    assert {*GROUPS["A"], "x1"} <= set(result.selected)
    opened = miknock_core.open_run(out)
    assert opened.dataset.batteries == result.dataset.batteries
    pd.testing.assert_frame_equal(
        opened.refit(["A", "x1"]).coefficients, result.refit([*GROUPS["A"], "x1"]).coefficients
    )
    each = 1 / 0.5 + 0.2  # the target over the threshold, and what false terms add
    assert list(map(float, re.findall(r"\d+(?:\.\d+)?", promise(result.decision)))) == [1, each, 0.2, 2 * each]
    report = (out / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"\d+", selected_phrase(result.decision))[:2] == ["1", "2"]
    assert selected_phrase(result.decision) in report and result.scales["reversed"].tolist() == ["a3"]
    assert all(sentence in html.unescape(report) for sentence in battery_sentences(result))
    shown = {row.cells[0] for row in selection_table(result.decision).rows if row.indented}
    assert shown == {item for name in GROUPS if groups["selected"][name] for item in GROUPS[name]}
    assert opened.at(fdr=0.5).groups["e_value"].notna().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": GROUPS, "method": "mi-seq"}, "cannot take the batteries"),
        ({"groups": {"A": "a?", "B": ["a1", "b1"]}}, "'a1' is in the batteries"),
        ({"groups": {"x1": "a?"}}, "name of a variable"),
        ({"groups": {"A": ["a1", "a9"]}}, "no column 'a9'"),
        ({"groups": GROUPS, "scales": "C"}, "no battery 'C'"),
        ({"groups": GROUPS, "scales": "A", "types": {"a1": "nominal"}}, "ordered answers"),
        ({"groups": GROUPS, "scales": "A", "interaction": [("a1", "x1")]}, "no terms of their own"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        miknock_core.run(survey(100), **QUICK, **options)


def proposed(frame, **options):
    dataset, _ = prepare(table_from_frame(frame), Settings.build(outcome=["y"], **options))
    return {proposal.items: (proposal.name, proposal.reason) for proposal in propose(dataset)}


def test_proposals_need_correlated_items_and_ignore_the_outcome():
    frame = survey(gaps=0.1)
    assert proposed(frame) == {GROUPS["A"]: ("a", "names"), GROUPS["B"]: ("b", "names")}
    assert proposed(frame.assign(y=frame["x2"].fillna(0))) == proposed(frame)
    words = dict(zip(frame.columns, ["joy", "calm", "fear", "hope", "tax", "rent", "debt", "pay"], strict=False))
    labels = {name: f"How do you feel? - {name}" for name in ("joy", "calm", "fear", "hope")}
    assert list(proposed(frame.rename(columns=words), labels=labels).values()) == [
        ("How do you feel?", "labels"),
        ("tax and others", "answers"),
    ]


def test_an_index_and_its_parts_can_become_a_battery():
    table = table_from_frame(survey().assign(total=lambda f: f["x1"] + f["x2"] + f["x3"]))
    settings = Settings(outcome=("y",), use=("total", "x?"))
    (finding,) = (f for f in screen(table, settings) if f.kind == "determined")
    joined = finding.remedies[0].apply(settings)
    assert not [f for f in screen(table, joined) if f.kind == "determined"]
    result = miknock_core.run(table, joined, imputations=2, draws=5, workers=1)
    assert result.groups.set_index("group")["proportion"]["total and its parts"] == 1


def test_edits_and_a_new_wave():
    table, settings = table_from_frame(survey(100)), Settings(outcome=("y",), groups=GROUPS, scales=("A", "B"))
    moved = batteries.set_items(table, settings, "A", ["a1", "b1", "b2", "b3"])
    assert (moved.groups, moved.scales) == ({"A": ("a1", "b1", "b2", "b3")}, ("A",))
    assert batteries.rename(table, moved, "A", "Mood").scales == ("Mood",)
    fitted, said = fit_settings(settings, table_from_frame(survey(100).drop(columns=["a4", *GROUPS["B"]])))
    assert (fitted.groups, fitted.scales) == ({"A": ("a1", "a2", "a3")}, ("A",))
    assert said[0].columns == ("a4",)


def test_a_study_counts_batteries_and_the_items_within_them():
    w, battery_w = np.array([[[5.0, 4, 3, 2, -1]]]), np.array([[[5.0, -1, 4]]])
    truth = {"real": np.arange(5) == 0, "real_count": np.array(1), "cluster_level": np.zeros(5, bool)}
    rest = {"seed": np.array(1), "missing_rate": np.array(0), "intervals": np.empty(0), "parents": np.zeros(5, bool)}
    record = Trial(w, **truth, **rest, battery_w=battery_w, homes=np.array([0, 0, 1, 1, 2]))
    rates = error_rates([Trial.from_arrays(record.arrays())], Settings(pfer=1), [0.5]).iloc[0]
    assert rates[["pfer", "tpr", "pfer_items", "tpr_items", "pfer_both_layers"]].tolist() == [1, 1, 1, 1, 2]


def test_a_calibration_takes_a_scales_items_as_real():
    result = miknock_core.run(survey(), **QUICK, draws=3, pfer=1, groups=GROUPS, scales="A")
    rehearsal = plan(result)
    assert rehearsal.real == set(result.selected) >= set(GROUPS["A"])
    assert rehearse(rehearsal, 0).first_layer().real.tolist() == result.groups["selected"].tolist()


def test_items_that_pass_a_low_bar_are_ranked():
    frame = survey().assign(y=lambda f: f["y"] + f["a2"])
    fitted = miknock_core.fit(frame, **QUICK, groups=GROUPS, ignore="x?")
    w = np.array([[[1.0, 9, 2, 0.5, 0.1, 0.2, 0.4, 0.3]]])  # no knockoff wins, so the filter never stops
    evidence = Evidence.of(fitted.dataset, w, battery_w=np.array([[[9.0, -1]]]))
    result = replace(fitted, settings=fitted.settings.replace(task="run"), evidence=evidence)
    assert result.decision.filter_is_idle and result.decision.passing_items() == {"A": ["a2", "a3", "a1", "a4"]}
    assert [row.cells[0] for row in item_tables(result.decision)["A"].rows] == ["a2", "a3", "a1", "a4"]
    w = w * [-1, 1, 1, 1, -1, -1, -1, -1] - [0, 0, 0, 0, 0.7, 0, 0, 0]
    strict = decide(replace(evidence, w=w), result.settings)
    assert not strict.filter_is_idle and strict.passing_items() == {"A": ["a2", "a3"]}
    assert re.findall(r"a\d", items_sentence(strict)) == ["a2", "a3"]


def test_the_cure_for_a_scale_that_bends_can_be_run():
    frame = survey().assign(y=lambda f: f["y"] + (f[["b1", "b2", "b3", "b4"]].mean(axis=1) - 2.5) ** 2)
    result = miknock_core.fit(frame, **QUICK, use="x1", groups=GROUPS, scales=["A", "B"])
    (check,) = (check for check in diagnose(result) if check.key == "bends")
    assert (check.variables, check.changes) == (("B",), {"scales": ("A",)})
    cured = miknock_core.fit(frame, result.settings.replace(**check.changes), workers=1)
    assert {"A", *GROUPS["B"]} <= set(cured.model.variables)
