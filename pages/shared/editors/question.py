"""The question that a run answers: which variables matter, what one variable's effect is, or how well we predict."""

from typing import Any

import streamlit as st

from miknock_core.analysis.exposure import likely_exposure, possible_exposures
from miknock_core.prepare import tagging
from miknock_core.reporting.subjects.effect_sentences import CONFOUNDERS
from miknock_core.runs.service.drafts import Draft
from pages.shared import widgets
from pages.shared.sections import screening
from pages.shared.session import state
from pages.shared.widgets import links
from pages.shared.widgets.text import plain

QUESTIONS = {
    "matters": "Which variables matter?",
    "effect": "What is one variable's effect?",
    "prediction": "How well can we predict?",
}


def ask(exposure: str) -> None:
    state.update(effect_of=exposure, for_prediction=False)


def controls(draft: Draft) -> None:
    settings, found = draft.settings, screening.verdict(draft, with_method=False)
    predictors = [name for name in draft.table.columns if name in (*(settings.use or ()), *settings.always)]
    if settings.by or not predictors:
        return
    likely = likely_exposure(found.dataset, settings) if found.dataset else None

    def switch(question: str) -> None:
        if question != "effect":
            if settings.effect_of:
                state.set_aside("question", "effect_of")
            state.update(effect_of=None, for_prediction=question == "prediction")
            return
        choices = (state.taken_back("question").get("effect_of"), likely, *settings.always, *predictors)
        ask(next(name for name in choices if name in predictors))

    with st.container(horizontal=True, vertical_alignment="bottom"):
        asked = "effect" if settings.effect_of else "prediction" if settings.for_prediction else "matters"
        link = links.selection("question", asked, switch)
        look: dict[str, Any] = {"format_func": QUESTIONS.__getitem__, "label_visibility": "collapsed"}
        st.segmented_control("Question", QUESTIONS, required=True, **look, **link)
        if settings.effect_of:
            st.selectbox(
                "The exposure",
                format_func=lambda name: tagging.described(draft.table, name),
                help="The variable whose effect you want. The candidates are its possible confounders.",
                width=280,
                **links.choice("exposure", dict.fromkeys([*predictors, settings.effect_of]), settings.effect_of, ask),
            )
    if settings.effect_of:
        st.caption(plain(f"Under Variables, ignore every candidate that can follow from {settings.effect_of}."))
    elif settings.for_prediction:
        st.caption("After the run, the whole analysis is cross-validated, and you can predict for a new file.")
    elif settings.task == "run" and likely:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(plain(f"If {likely} is an exposure, this selection can miss its confounders."), width="content")
            widgets.button(plain(f"Estimate the effect of {likely}"), ask, likely, key=f"effect-{likely}", size="small")
    elif settings.task == "run" and found.dataset and possible_exposures(found.dataset, settings):
        st.caption(CONFOUNDERS)
