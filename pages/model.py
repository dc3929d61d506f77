"""Step 5: the model refitted on the selected variables. It follows the slider."""

from dataclasses import replace
from functools import partial

import streamlit as st

from miknock_core.analysis.result import Result
from miknock_core.analysis.sensitivity.findings import has_gaps
from miknock_core.analysis.slider import slider_path
from miknock_core.design.levels import by_level
from miknock_core.reporting.subjects.coefficients import coefficient_table, forest
from miknock_core.reporting.subjects.effect_sentences import kept_sentence, leading_sentence
from miknock_core.reporting.subjects.effects import effects_table, plain_effects
from miknock_core.reporting.subjects.importance import importance, importance_table
from miknock_core.reporting.subjects.not_at_random import TITLE
from miknock_core.reporting.subjects.predictions import OF_A_FAMILY, TERMS_TITLE, drawn_terms, term_figure
from miknock_core.reporting.subjects.sample import rows_sentence
from miknock_core.reporting.subjects.selection import FIRM, findings_sentence
from miknock_core.reporting.subjects.slider import coefficient_paths, model_path, path_table, steady_sentence
from miknock_core.reporting.subjects.variances import (
    caterpillar,
    slope_caterpillar,
    slope_sentences,
    variance_sentence,
    variance_summary,
    variance_table,
)
from miknock_core.reporting.text import percent
from miknock_core.selection.decision import Decision
from pages.shared import widgets
from pages.shared.sections import exposure, gates, journal, not_at_random, prediction
from pages.shared.session import steps
from pages.shared.widgets.content import View, ready
from pages.shared.widgets.text import plain

FIGURES_A_PAGE = 4
PANELS = 6  # a page; a browser takes seconds to draw dozens
EXPLAINED = "How far the total variance falls when the predictors enter."
ICC = "The intraclass correlation: the share of the outcome's variance that lies between clusters, with no predictors."


def overview(result: Result) -> None:
    left, right = st.container(key="answer").columns([5, 3], gap="medium")
    with left:
        figure = plain_effects(result) or forest(result)
        widgets.figure(figure, "effects", "The model has no effect to draw.", answer=True)
    with right:
        headline(result)
        if (table := variance_summary(result)) is not None:
            widgets.grid(table)
        if figure is not None:  # a long chart's own caption is out of sight
            st.caption("The chart's bars are 95% intervals. Each effect holds the model's other variables fixed.")
        if result.decision is not None and (findings := findings_sentence(result, brief=True)):
            st.markdown(plain(findings), help=FIRM)
        if drawn_terms(result):
            steps.link(steps.MODEL, TERMS_TITLE, "See the curves and interactions", icon=":material/show_chart:")
        if kept := kept_sentence(result):
            st.write(plain(kept))
        widgets.notices([*result.term_notices, *result.model.notices])


def headline(result: Result) -> None:
    variance, shown = result.model.variance.set_index("component"), {}
    shown["Variance explained"] = variance.loc["total", "explained"], result.family.explained_hint or EXPLAINED
    if result.model.random:
        shown["Between clusters (ICC)"] = variance.loc["icc", "null"], ICC
    with st.container(horizontal=True, gap="large"):
        for label, (share, hint) in shown.items():
            st.metric(label, percent(share) or "–", width="content", help=hint)


def shares(result: Result) -> None:
    bounded = ready("shares", result.estimates, lambda: result.importance, "The intervals are on their way.")
    widgets.figure(importance(result, bounded), "importance")
    if (table := importance_table(result, bounded)) is not None:
        widgets.grid(table, titled=True)


def effects(result: Result) -> None:
    if (table := effects_table(result)) is not None:
        widgets.grid(table)


def terms(result: Result) -> None:
    with st.spinner("Working out the predictions…", show_time=True):
        figures = {term: term_figure(result, term) for term in widgets.paged(drawn_terms(result), FIGURES_A_PAGE)}
    for term, figure in figures.items():
        widgets.figure(figure, f"term-{term.own_name}", titled=True)


def coefficients(result: Result) -> None:
    plain_ones = result.fitted_after_selection and st.toggle("Show the plain intervals, which ignore the selection")
    widgets.grid(coefficient_table(result, plain_ones))


def forest_plot(result: Result) -> None:
    widgets.figure(forest(result), "forest", "The model has no coefficient that can be read by itself.")


def of_the_family(name: str, result: Result) -> None:
    drawn = OF_A_FAMILY[name](result)
    for figure in drawn:
        panels = widgets.paged(figure.panels, PANELS)
        widgets.figure(replace(figure, panels=tuple(panels)), figure.title, titled=True)
    if not drawn:
        st.caption("The model has no fitted variable to predict from.")


def variances(result: Result) -> None:
    st.write(plain(variance_sentence(result)))
    if (table := variance_table(result)) is not None:
        widgets.grid(table)
    st.caption(plain(rows_sentence(result)))


def unit_effects(result: Result) -> None:
    for level, _ in (terms := by_level(result.model.random)):
        alike = f"The {level.units} do not differ."
        widgets.figure(caterpillar(result, level), level.check, alike, titled=len(terms) > 1)


def slopes(result: Result) -> None:
    st.write(plain(" ".join(slope_sentences(result))))
    widgets.figure(slope_caterpillar(result), "slopes")


def other_targets(decision: Decision, result: Result) -> None:
    with st.spinner("Refitting the model at each setting…", show_time=True):
        path = slider_path(result, decision, thorough=True)
    if steady := steady_sentence(path):
        st.write(steady)
        return
    widgets.figure(model_path(result, path), "model-path", titled=True)
    if (paths := coefficient_paths(result, path)) is not None:
        st.subheader(plain(paths.title), anchor=False)
        widgets.figure(replace(paths, panels=tuple(widgets.paged(paths.panels, PANELS))), "paths")
    widgets.grid(path_table(result, path), titled=True)


def groups(result: Result) -> dict[str, dict[str, View[Result]]]:
    """The views that apply, under their tabs."""
    model, decision, plain_units = result.model, result.decision, result.effects is not None
    detail: dict[str, View[Result] | None] = {
        "Coefficients": coefficients,
        "Forest plot": forest_plot if model.variables else None,
        "In plain units": effects if plain_units and model.variables else None,
        "What matters most": shares if result.shares is not None else None,
        TERMS_TITLE: terms if drawn_terms(result) else None,
        **{name: partial(of_the_family, name) for name in result.family.figures},
    }
    predicting = {prediction.VALIDATION: prediction.validation, prediction.NEW_FILE: prediction.for_new_file}
    predicting = predicting if model.pooled else {}
    asked = result.settings.for_prediction
    offered: dict[str, dict[str, View[Result] | None]] = {
        "Prediction": {**predicting} if asked else {},
        "Overview": {"Overview": overview},
        "Effects in detail": detail,
        "Variance in detail": {
            "Variances": variances,
            "Cluster effects": unit_effects if model.random else None,
            "Slopes": slopes if model.random_slopes else None,
        },
        "Tables for a paper": {
            "Table 1": journal.sample,
            "Models side by side": journal.side_by_side if model.pooled and model.variables else None,
        },
        "How robust is it?": {
            "Stricter or looser selection": partial(other_targets, decision) if decision else None,
            TITLE: not_at_random.view if model.pooled and has_gaps(result) else None,
            **({} if asked else predicting),
        },
    }
    return {title: {name: view for name, view in views.items() if view} for title, views in offered.items()}


top = steps.heading(steps.MODEL)
current = gates.fitted()
with top:
    steps.button(steps.DIAGNOSTICS, "Next: the diagnostics")
steps.mark_done(steps.MODEL)
if current.settings.effect_of:
    exposure.answer(current)
else:
    if not (current.settings.for_prediction and current.model.pooled):  # its first tab has that answer
        st.write(plain(leading_sentence(current) or variance_sentence(current)))
    widgets.tabs(groups(current), "model-tab", current)
