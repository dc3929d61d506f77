"""Declared and found terms, from the settings to the report."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import miknock_core
from miknock_core import InputError
from miknock_core.analysis.diagnostics import diagnose
from miknock_core.analysis.diagnostics.check import Words
from miknock_core.analysis.simulation.calibration import plan
from miknock_core.cli.parsing import setting_changes
from miknock_core.data.frames import table_from_frame
from miknock_core.design.terms import Find, Shape, Term
from miknock_core.prepare import tagging
from miknock_core.prepare.saved_settings import fit_settings, override
from miknock_core.reporting.compose import compose
from miknock_core.reporting.content import Paragraph
from miknock_core.reporting.drawing.charts import Dots
from miknock_core.reporting.subjects.checks import check_figure
from miknock_core.reporting.subjects.coefficients import forest
from miknock_core.reporting.subjects.effect_sentences import importance_sentence
from miknock_core.reporting.subjects.effects import plain_effects
from miknock_core.reporting.subjects.importance import importance
from miknock_core.reporting.subjects.selection import finding, promise
from miknock_core.reporting.text import number, percent
from miknock_core.reporting.writers import html
from miknock_core.selection.evidence import Evidence
from miknock_core.settings.file import settings_from_toml, settings_to_toml
from miknock_core.settings.settings import Settings
from tests.reporting.reading import names, numbers, sentences

CURVE, PRODUCT, MEAN = Term("curve", ("age",)), Term("interaction", ("sex", "ses")), Term("mean", ("ses",))
USE = ("age", "ses", "sex", "noise", "size")


@pytest.fixture(scope="module")
def frame():
    rng, school = np.random.default_rng(8), np.arange(800) // 20
    age, male = rng.uniform(20, 80, 800), rng.random(800) < 0.5
    ses = rng.normal(size=800) + rng.normal(0, 0.7, 40)[school]
    frame = pd.DataFrame({"school": school, "age": age, "ses": ses, "sex": np.where(male, "m", "f")})
    y = ((age - 50) / 20) ** 2 + ses * (0.3 + 0.6 * male) + frame.groupby("school").ses.transform("mean")
    y += rng.normal(0, 0.3, 40)[school] + rng.normal(size=800)
    return frame.assign(y=y, noise=rng.normal(size=800), size=rng.normal(size=40)[school], wave=np.arange(800) % 20)


def fit(frame, **options):
    return miknock_core.fit(frame, **{"outcome": "y", "cluster": "school", "use": USE, "workers": 1} | options)


def selecting(fitted, chosen, similarity=None, **changes):
    """The fit as a run whose knockoffs choose exactly these."""
    w = np.array([[[float(v.name in chosen) for v in fitted.dataset.candidates]] * 2] * 2)
    settings = fitted.settings.replace(task="run", **changes.pop("settings", {}))
    evidence = Evidence.of(fitted.dataset, w, changes.get("shape", fitted.shape), similarity=similarity)
    return replace(fitted, settings=settings, evidence=evidence, **changes)


@pytest.fixture(scope="module")
def found(frame):
    shape = Shape(tuple(Find(t, 1e-9, 1e-3) for t in (CURVE, PRODUCT, MEAN)), (Term("curve", ("noise",)),), tried=17)
    return selecting(fit(frame), ("ses", "noise"), shape=shape)


def prose(result):
    blocks = (block for section in compose(result).sections for block in section.blocks)
    return " ".join(block.text for block in blocks if isinstance(block, Paragraph))


def codes(result):
    return {notice.code: notice for notice in result.notices}


def test_terms_pass_through_every_door(frame):
    typed = {"curve": ["a*"], "interaction": ["sex,ses", "ses, sex"], "contextual": ["s*"]}
    result = fit(frame, **setting_changes(typed, frame.columns))
    assert result.model.terms == (CURVE, PRODUCT, MEAN, Term("mean", ("sex",)))
    assert result.coefficients.iloc[-3:][["variable", "level"]].to_numpy().tolist() == [
        ["sex:ses", "m"],
        ["mean(ses)", ""],
        ["mean(sex)", "m"],
    ]
    saved = settings_from_toml(settings_to_toml(result.settings))
    assert (saved.curve, saved.interaction, saved.contextual) == (("age",), (("sex", "ses"),), ("ses", "sex"))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"curve": "sex"}, "for a continuous predictor"),
        ({"curve": "wave"}, "not one of the model's predictors"),
        ({"curve": "agee"}, "Did you mean 'age'"),
        ({"curve": "rare", "use": "rare", "types": {"rare": "continuous"}}, "too few distinct values"),
        ({"interaction": ("age", "age")}, "cannot interact with itself"),
        ({"interaction": "age"}, "pairs of columns"),
        ({"interaction": ("age", "ses"), "use": ("age", "ses", "age:ses")}, "the name of a predictor"),
        ({"contextual": "size"}, "its own cluster mean"),
        ({"contextual": "ses", "cluster": None}, "needs clusters"),
        ({"contextual": "wave", "use": "wave"}, "same mean in every cluster"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused(frame, options, said):
    extra = {"rare": np.where(frame.age > 78, frame.age, 0), "age:ses": frame.noise}
    with pytest.raises(InputError, match=said):
        fit(frame.assign(**extra), **options)


def test_terms_leave_with_their_variables(frame):
    table, terms = table_from_frame(frame), {"curve": ["age"], "interaction": [("sex", "ses")], "contextual": ["ses"]}
    saved = Settings.build(outcome=["y"], cluster=["school"], use=USE, **terms)
    overridden, notes = override(saved, {"ignore": ("ses",)}, table)
    assert [notice.columns for notice in notes] == [("ses",)]
    without = fit_settings(saved, table_from_frame(frame.drop(columns="ses")))[0]
    for settings in (overridden, without, tagging.set_role(table, saved, ["ses"], "ignored")):
        assert (settings.curve, settings.interaction, settings.contextual) == (("age",), (), ())
    assert tagging.set_role(table, saved, ["ses"], "always kept").interaction == saved.interaction


def test_found_terms_select_their_parents_and_are_refitted(found):
    assert found.model.terms == (CURVE, PRODUCT, MEAN)
    by = found.selection.set_index("variable").selected_by.to_dict()
    assert by == {"age": "term", "ses": "knockoffs", "sex": "term", "noise": "knockoffs", "size": ""}
    assert found.refit(["age", "ses"]).terms == (CURVE, MEAN)


def test_the_report_says_and_draws_what_was_found(found):
    said, page = prose(found), html.render(compose(found)).decode()
    findings = [finding(term, found.dataset.variables) for term in found.shape.found]
    assert [names(each, "age", "sex", "ses", "mean") for each in findings] == [["age"], ["sex", "ses"], ["mean", "ses"]]
    assert "; ".join(findings) in said and "curve(noise)" not in page
    assert promise(found.decision) in said and numbers(promise(found.decision))[1:3] == [4.2, 0.2]
    for title in ("Curve of age", "Interaction sex × ses", "per unit, between clusters", "What matters most"):
        assert title in page
    assert all(words in said for words in ("falls by", "rises by", "; between clusters, it is"))


def test_a_dependence_is_claimed_only_where_its_test_supports_it(frame):
    said = importance_sentence(fit(frame, interaction=[("ses", "sex"), ("ses", "noise")]))
    _, *directions = sentences(said)
    assert names(next(each for each in directions if names(each, "ses")), "sex", "ses")[-1] == "sex"
    assert not names(" ".join(directions), "noise")


def test_only_what_the_model_does_not_bear_out_is_a_candidate(found):
    assert [name for name, finding in found.findings.items() if finding != "firm"] == [
        "noise"
    ]  # age has no slope, but its curve counts


def test_small_and_lenient_targets_are_named(found):
    assert "target.below_one" in codes(found.at(pfer=0.5))
    assert codes(found)["target.lenient"].figures == {"pfer": 2, "candidates": 5}
    assert not {"target.below_one", "target.lenient"} & codes(found.at(fdr=0.2)).keys()


def test_a_declared_term_that_a_stage_goes_without_is_named(frame):
    declared = fit(frame, curve="age")
    assert "terms.ignored_in_selection" in codes(selecting(declared, ["age"], settings={"method": "mi-seq"}))
    assert not [code for code in codes(selecting(declared, ["age"])) if code.startswith("terms.")]
    assert codes(selecting(declared, ["ses"]))["terms.not_refitted"].columns == ("age",)


def test_a_rehearsal_simulates_the_terms_found(frame, found):
    means = frame.groupby("school").ses.transform("mean")
    truth = ((frame.age - 50) / 20) ** 2 + frame.ses * (0.3 + 0.6 * (frame.sex == "m")) + means
    assert np.corrcoef(plan(found).mean, truth)[0, 1] > 0.98
    assert np.corrcoef(plan(selecting(fit(frame), USE)).mean, truth)[0, 1] < 0.85


def bends(result):
    return next(check for check in diagnose(result) if check.key == "bends")


@pytest.mark.parametrize("chosen", [("ses",), ("ses", "age")])
@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_a_missed_curve_is_flagged_and_its_remedy_cures_it(frame, chosen, kind):
    data = frame if kind == "continuous" else frame.assign(y=frame.y > frame.y.median())
    result = selecting(fit(data), chosen)
    check = bends(result)
    assert (check.verdict, check.variables, "always" in check.changes) == ("caution", ("age",), "age" not in chosen)
    assert check_figure(result, check).panels[0].x.title == "age"
    cured = bends(selecting(fit(data, **check.changes), chosen))
    assert cured.verdict == "ok" and not cured.figures["no_bends"]["searched"]


def test_a_step_is_flagged_beside_its_curve(frame):
    check = bends(fit(frame.assign(y=frame.y + 3 * (frame.age > 43)), curve="age"))
    assert check.variables == ("age",) and "sharper" in check.figures


def test_what_could_not_be_checked_is_named(frame):
    check = bends(fit(frame[frame.school < 12], curve="age"))
    assert "size" in check.figures["no_bends"]["unchecked"] and check.next_step != Words("").next_step


def test_a_near_copy_in_a_panel_is_blamed_on_the_wave(frame):
    born = np.random.default_rng(0).uniform(20, 60, 40)[frame.school]
    panel = fit(frame.assign(age=born + frame.wave / 4), use=("age", "wave", "ses"))
    result = selecting(panel, ["ses"], similarity=np.array([0.99, 0.1, 0.1]))
    check = next(check for check in diagnose(result) if check.key == "knockoffs")
    causes = check.figures["too_close"]
    assert (causes["sets"]["age"], causes["within"], causes["crowded"]) == (("wave",), ("age",), ())


@pytest.mark.parametrize(
    ("draw", "written"),
    [(forest, number), (plain_effects, number), (importance, lambda share: percent(share, 2))],
)
def test_a_hover_gives_the_numbers_that_are_drawn(frame, draw, written):
    dots = [mark for mark in draw(fit(frame, contextual="ses")).panels[0].marks if isinstance(mark, Dots)][-1]
    for note, *drawn in zip(dots.notes, dots.x, dots.low, dots.high, strict=True):
        assert "{} ({} to {})".format(*map(written, drawn)) in note[1]
