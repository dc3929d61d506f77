"""Choose and order the contents of a report: the answer, the manuscript's parts, and then the appendix."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from miknock_core import __version__
from miknock_core.analysis.comparison import Subgroups
from miknock_core.analysis.diagnostics import Check, diagnose
from miknock_core.analysis.explaining import model_steps
from miknock_core.analysis.exposure import exposure_of, possible_exposures
from miknock_core.analysis.predicting.validation import Validation
from miknock_core.analysis.result import Result
from miknock_core.analysis.sensitivity.findings import Sensitivity
from miknock_core.analysis.slider import slider_path
from miknock_core.base.phrases import capital, joined
from miknock_core.design.levels import by_level
from miknock_core.reporting.content import Blocks, Grid, Paragraph, Report, sections_of
from miknock_core.reporting.drawing.charts import Figure
from miknock_core.reporting.subjects import comparison, exposure, not_at_random
from miknock_core.reporting.subjects import validation as predicting
from miknock_core.reporting.subjects.calibration import (
    calibration_figure,
    calibration_sentence,
    calibration_table,
    rehearsed_target,
)
from miknock_core.reporting.subjects.checks import check_figure, check_paragraph, check_table, diagnostics_sentence
from miknock_core.reporting.subjects.coefficients import coefficient_table, forest
from miknock_core.reporting.subjects.effect_sentences import CONFOUNDERS, importance_sentence, kept_sentence
from miknock_core.reporting.subjects.effects import effects_table, plain_effects
from miknock_core.reporting.subjects.importance import importance_table
from miknock_core.reporting.subjects.manuscript import manuscript_methods
from miknock_core.reporting.subjects.methods import methods_paragraphs
from miknock_core.reporting.subjects.predictions import OF_A_FAMILY, drawn_terms, term_figure
from miknock_core.reporting.subjects.remarks import Remark, remarks
from miknock_core.reporting.subjects.sample import (
    analysed_sentence,
    arms,
    flow_table,
    grouped_tables,
    rows_sentence,
    sample_tables,
)
from miknock_core.reporting.subjects.selection import (
    borderline_sentence,
    findings_sentence,
    found_table,
    promise,
    search_sentence,
    selection_chart,
    selection_sentence,
    selection_table,
    target_phrase,
    votes_figure,
)
from miknock_core.reporting.subjects.side_by_side import crude_grids, steps_grid
from miknock_core.reporting.subjects.slider import coefficient_paths, model_path, path_table, steady_sentence
from miknock_core.reporting.subjects.sources import cited, record_table
from miknock_core.reporting.subjects.variances import caterpillar, slope_caterpillar, variance_sentence, variance_table
from miknock_core.reporting.text import named

# A report's title, the paragraphs of its summary by their leads, and its own sections in front and behind.
Parts: TypeAlias = tuple[str, dict[str, str], dict[str, Blocks], dict[str, Blocks]]

ACCOUNT = "Technical account"
FINDINGS_IN_FRONT = 3  # of more doubtful checks, page 1 has only the names
FIGURES_IN_FRONT = 3  # of curves, interactions and survival
WARNINGS_IN_WORDS = 5  # of the subgroups; more make a table
SUBGROUPS_A_HEATMAP, MOST_FORESTS, MOST_FOREST_ROWS = 30, 12, 1000
PATH_LATER = "This model is slow to refit, so the effect at other thresholds is left to 'miknock report' and the app."
SLOW_TABLES = "'miknock report' and the app add the crude effects and the models side by side, which take further fits."


def compose(
    result: Result,
    calibration: pd.DataFrame | None = None,
    *,
    thorough: bool = False,
    appendix: bool = True,
    describe_by: str | None = None,
    sensitivity: Sensitivity | None = None,
    validation: Validation | None = None,
) -> Report:
    """Sections are generators, so that one that is left out is never worked out."""
    by = describe_by or (None if result.settings.effect_of else arms(result))
    grouped = [] if by is None else list(grouped_tables(result, by))  # first, since it may refuse
    checks, said = diagnose(result, thorough), remarks(result.notices)
    tested = sensitivity if sensitivity is not None and sensitivity.describes(result) else None
    validated = validation if validation is not None and validation.describes(result) else None
    later = [not_at_random.methods(tested)] if tested else []
    later += [predicting.methods(result, validated)] if validated else []
    methods = manuscript_methods(result)
    methods[-1] = " ".join([methods[-1], *later])
    title, leads, front, back = (_of_an_effect if result.settings.effect_of else _of_a_model)(result, grouped, thorough)
    calm = checks and all(check.verdict == "ok" for check in checks)
    leads |= {"Checks.": diagnostics_sentence(checks) if calm else ""}
    leads |= {"If not missing at random.": not_at_random.overview(result, tested) if tested else ""}
    prediction = {"Prediction.": predicting.overview(result, validated) if validated else ""}
    leads = prediction | leads if result.settings.for_prediction else leads | prediction
    (front if result.settings.for_prediction else back)[predicting.TITLE] = predicting.validation_blocks(
        result, validation
    )
    front = {
        "Summary": (Paragraph(text, lead) for lead, text in leads.items() if text),
        "Warnings": _warnings(said, checks, brief=appendix),
        "What was decided": _decided(said),
        **front,
    }
    back = {
        "Notes": _notes(said, _confounding(result)),
        **back,
        not_at_random.TITLE: not_at_random.sensitivity_blocks(result, sensitivity),
        "Rehearsal": _calibration(result, calibration),
        "Diagnostics": _diagnostics(result, checks, thorough),
        ACCOUNT: _account(result, methods, after=later),
        "Record of the run": [record_table(result)],
    }
    return _report(title, result, front, methods, back if appendix else {})


def compose_subgroups(subgroups: Subgroups, *, thorough: bool = False, appendix: bool = True) -> Report:
    """The one report on all subgroups. The first stands for all in the Methods and the record."""
    first, settings, said = subgroups[subgroups.names[0]], subgroups.settings, remarks(subgroups.notices)
    methods = manuscript_methods(first)
    methods[0] = f"{(opening := comparison.methods_paragraph(subgroups))} {methods[0]}"
    samples = comparison.subgroup_samples(subgroups) if thorough else ()  # it loads every subgroup
    front: dict[str, Blocks] = {
        "Summary": _compared_summary(subgroups),
        "Warnings": _compared_warnings(subgroups, said),
        "What was decided": _decided(said),
        "Subgroups": [*samples, comparison.overview_table(subgroups)],
        "Selection": _compared_selection(subgroups),
        "Effects": _compared_effects(subgroups),
    }
    back: dict[str, Blocks] = {
        "Notes": _notes(said, subgroups.selects and bool(settings.always)),
        "Effects by subgroup": _forests(subgroups),
        "Selection proportions": _heatmaps(subgroups),
        ACCOUNT: _account(first, methods, before=[opening]),
        "Record of the run": [record_table(first, settings)],
    }
    kind = "Predictors of" if subgroups.selects else "Models of"
    title = f"{kind} {named(first.dataset.outcome)}, by {joined(settings.by)}"
    return _report(title, first, front, methods, back if appendix else {})


def _report(
    title: str, result: Result, front: Mapping[str, Blocks], methods: list[str], back: Mapping[str, Blocks]
) -> Report:
    subtitle = f"Data: {result.dataset.source_name}. Seed {result.settings.seed}. Written by miknock {__version__}."
    references = (Paragraph(entry, kind="reference") for entry in cited(methods))
    front = {**front, "Methods": map(Paragraph, methods), "References": references}
    return Report(title, subtitle, sections_of(front, back))


def _account(result: Result, methods: list[str], before: Iterable[str] = (), after: Iterable[str] = ()) -> Blocks:
    """With the works that the Methods do not cite."""
    paragraphs, known = [*before, *methods_paragraphs(result), *after], cited(methods)
    yield from map(Paragraph, paragraphs)
    yield from (Paragraph(entry, kind="reference") for entry in cited(paragraphs) if entry not in known)


def _target_sentence(subject: str, analysis: Result | Subgroups) -> str:
    said = f"{subject} uses {target_phrase(analysis.settings)}."
    if analysis.planned is not None:
        said += f" The run was first made at {target_phrase(analysis.planned)}."
    return said


# The sections that every run has.


def _warnings(said: list[Remark], checks: list[Check], brief: bool) -> Blocks:
    """`brief` where the appendix has the doubtful checks in full."""
    yield from (Paragraph(remark.text, kind="warning") for remark in said if _warned_of(remark))
    doubts = [check for check in checks if check.verdict != "ok"]
    if brief and len(doubts) > FINDINGS_IN_FRONT:
        yield Paragraph(diagnostics_sentence(checks), kind="warning")
    else:
        yield from map(check_paragraph, doubts)


def _warned_of(remark: Remark) -> bool:
    """The summary counts the rows without an outcome, and a check speaks up if they are many."""
    return remark.pressing and remark.notices[0].code != "preparing.no_outcome"


def _decided(said: list[Remark]) -> Blocks:
    return (Paragraph(notice.sentence) for remark in said if remark.decided for notice in remark.notices)


def _notes(said: Iterable[Remark], confounding: bool) -> Blocks:
    """All that the front leaves out or shortens."""
    for remark in said:
        if not remark.decided and (not _warned_of(remark) or remark.text != remark.in_full):
            yield Paragraph(remark.in_full, f"{capital(remark.severity)}.")
    yield Paragraph(CONFOUNDERS, "Note.") if confounding else None


def _confounding(result: Result) -> bool:
    """Whether the selection may have dropped a confounder of an always-kept variable."""
    dropped = len(result.selected) < len(result.dataset.candidates)
    return dropped and bool(possible_exposures(result.dataset, result.settings)) and not result.settings.effect_of


def _diagnostics(result: Result, checks: list[Check], thorough: bool) -> Blocks:
    yield Paragraph(diagnostics_sentence(checks)) if checks else None
    for check in sorted(checks, key=lambda check: (check.verdict == "ok", check.verdict != "problem")):
        yield check_paragraph(check)
        if check.verdict != "ok" or check.key == "missing":  # no figure shows the patterns of gaps
            yield check_table(result, check)
        yield check_figure(result, check)
    if not thorough and result.decision and result.settings.traits.controls_errors:
        yield Paragraph("The classifier test of the knockoffs is slower: 'miknock report' and the app's export add it.")


def _rest_of_sample(result: Result, tables: Blocks) -> Blocks:
    if (flow := flow_table(result)) is not None:
        yield from (Paragraph(rows_sentence(result)), flow)
    yield from tables


def _calibration(result: Result, calibration: pd.DataFrame | None) -> Blocks:
    if calibration is None or calibration.empty:
        return
    pfer, fdr = rehearsed_target(calibration, result.planned or result.settings)
    if (pfer, fdr) != (result.settings.pfer, result.settings.fdr):
        target = f"PFER {pfer:g}" if fdr is None else f"FDR {fdr:g}"
        moved = f"The rehearsal had another error target, {target}, so it does not describe this report's selection."
        yield Paragraph(moved, "Warning.", "warning")
    else:
        yield Paragraph(calibration_sentence(calibration, result))
    yield calibration_table(calibration, result.settings.threshold)
    yield calibration_figure(calibration, result.settings)


# A run that asks which variables matter, or a fit.


def _of_a_model(result: Result, grouped: list[Grid], thorough: bool) -> Parts:
    (sample, others), (figures, later) = sample_tables(result), _predictions(result)
    leads = {
        "Analysed.": analysed_sentence(result),
        "Always kept.": kept_sentence(result),
        "Variables.": _variables(result),
        "What matters most.": importance_sentence(result),
        "Variance.": variance_sentence(result),
    }
    effects = effects_table(result)
    front: dict[str, Blocks] = {
        "Sample": grouped or [sample],
        "Selection": [selection_chart(result.decision)] if result.decision else [],
        "Effects": [effects or coefficient_table(result), variance_table(result), *figures],
    }
    back: dict[str, Blocks] = {
        "The model in full": _in_full(result, effects is not None, later, thorough),
        "The sample in full": _rest_of_sample(result, [sample if grouped else None, others]),
        "The selection in full": _selection(result),
        "Sensitivity": _along_the_slider(result, thorough),
    }
    title = f"{'Predictors of' if result.decision else 'Model of'} {named(result.dataset.outcome)}"
    return title, leads, front, back


def _variables(result: Result) -> str:
    terms = "" if result.settings.search and not result.shape.finds else search_sentence(result, fitted=True)
    return " ".join(filter(None, [selection_sentence(result), findings_sentence(result, brief=True), terms]))


def _predictions(result: Result) -> tuple[list[Figure], list[Figure]]:
    """For the front, a few curves and interactions, and the survival by the leading variable; and the others."""
    figures = [term_figure(result, term) for term in drawn_terms(result)]
    own = [figure for name in result.family.figures for figure in OF_A_FAMILY[name](result)]
    count = min(len(figures) + (result.dataset.outcome.event is not None), FIGURES_IN_FRONT)
    return [*figures, *own][:count], [*figures, *own][count:]


def _in_full(result: Result, coefficients: bool, figures: list[Figure], thorough: bool) -> Blocks:
    yield coefficient_table(result) if coefficients else None
    yield from (importance_table(result), plain_effects(result) or forest(result), *figures)
    for level, _ in by_level(result.model.random):
        yield from (slope_caterpillar(result, level), caterpillar(result, level))
    if thorough and result.model.pooled:
        yield from crude_grids(result)
        # Beside the null model alone, it would only repeat the tables of coefficients and variances.
        yield steps_grid(result) if len(model_steps(result)) > 2 else None
    elif len(result.model.variables) > 1:
        yield Paragraph(SLOW_TABLES)


def _selection(result: Result) -> Blocks:
    if (decision := result.decision) is None:
        return
    yield Paragraph(f"{_target_sentence('The selection', result)} {promise(decision)}")
    yield Paragraph(borderline_sentence(decision))
    yield selection_table(decision)
    yield found_table(result)


def _along_the_slider(result: Result, thorough: bool) -> Blocks:
    if (decision := result.decision) is None:
        return
    steps = slider_path(result, decision, thorough)
    if steady := steady_sentence(steps):
        yield Paragraph(steady)
    else:
        yield path_table(result, steps)
        yield model_path(result, steps)
        yield coefficient_paths(result, steps)
    yield votes_figure(decision)


# One variable's effect takes the front, and the rest of the model goes to the appendix.


def _of_an_effect(result: Result, grouped: list[Grid], thorough: bool) -> Parts:
    variable = exposure_of(result)
    leads = {
        "Effect.": exposure.effect_sentence(result),
        "What it rests on.": f"{exposure.assumptions(variable.name)} {exposure.overlap_sentence(result)}".strip(),
        "Adjustment.": f"{exposure.adjustment_sentence(result)} {exposure.terms_sentence(result)}".strip(),
        "Analysed.": analysed_sentence(result),
    }
    curves = [term_figure(result, term) for term in exposure.own_terms(result)]
    front: dict[str, Blocks] = {
        "Sample": [*exposure.balance_tables(result), *grouped],
        "Adjustment": [selection_chart(result.decision)] if result.decision else [],
        "The effect": [exposure.effect_grid(result), *curves],
    }
    back: dict[str, Blocks] = {
        "The effect in full": _the_effect(result, thorough),
        "The adjustment in full": _adjustment(result),
        "The whole model": [Paragraph(exposure.NO_FINDINGS), coefficient_table(result), variance_table(result)],
        "The sample in full": _rest_of_sample(result, sample_tables(result)[:1]),
    }
    return f"The effect of {named(variable)} on {named(result.dataset.outcome)}", leads, front, back


def _the_effect(result: Result, thorough: bool) -> Blocks:
    yield from (exposure.effect_figure(result), exposure.overlap_figure(result))
    if thorough or not result.refitter.slow:
        yield exposure.path_figure(result)
    elif result.decision is not None:
        yield Paragraph(PATH_LATER)


def _adjustment(result: Result) -> Blocks:
    if (decision := result.decision) is not None:
        yield Paragraph(f"{_target_sentence('The selection', result)} {promise(decision)}")
        yield exposure.reasons_table(decision)


# The sections on all subgroups.


def _compared_summary(subgroups: Subgroups) -> Blocks:
    yield Paragraph(f"{comparison.scope(subgroups)} Each subgroup has a full report of its own.", "Subgroups.")
    yield Paragraph(said, "Effects.") if (said := comparison.effects_sentences(subgroups)) else None
    if subgroups.selects:
        yield Paragraph(comparison.selection_sentence(subgroups), "Variables.")
        yield Paragraph(said, "Terms.") if (said := comparison.terms_sentence(subgroups)) else None
        yield Paragraph(comparison.target_caveat(subgroups), "Errors.")


def _compared_warnings(subgroups: Subgroups, said: list[Remark]) -> Blocks:
    yield from (Paragraph(remark.text, kind="warning") for remark in said if _warned_of(remark))
    if (table := comparison.warnings_table(subgroups)) is None or len(table.rows) > WARNINGS_IN_WORDS:
        yield table
    else:
        for where, words in (row.cells for row in table.rows):
            yield Paragraph(str(words), "All subgroups." if where == "all" else f"{where}.", "warning")


def _compared_effects(subgroups: Subgroups) -> Blocks:
    yield comparison.estimates_grid(subgroups) or comparison.heterogeneity_grid(subgroups)
    if subgroups.effects().empty and subgroups.titles:
        yield Paragraph("The model with all the variables could not be fitted in any subgroup.", "Warning.", "warning")


def _forests(subgroups: Subgroups) -> Blocks:
    yield comparison.heterogeneity_grid(subgroups) if len(subgroups) <= comparison.FEW else None
    yield comparison.iccs(subgroups)
    effects, drawn = subgroups.effects(), 0
    selected = set(effects.query("selected")["variable"])
    variables = [name for name in comparison.ranked_variables(subgroups) if name in selected]
    for place, name in enumerate(variables):
        if place == MOST_FORESTS or drawn > MOST_FOREST_ROWS:
            yield Paragraph("These are the variables that are selected most often. by_effects.csv has every estimate.")
            return
        drawn += len(rows := effects[effects["variable"] == name])
        yield comparison.compared_forest(subgroups, rows)


def _compared_selection(subgroups: Subgroups) -> Blocks:
    if not subgroups.selects:
        return
    yield Paragraph(_target_sentence("Each subgroup's selection", subgroups))
    yield comparison.selected_table(subgroups)


def _heatmaps(subgroups: Subgroups) -> Blocks:
    if not subgroups.selects:
        return
    names = subgroups.names
    for places in np.array_split(np.arange(len(names)), -(-len(names) // SUBGROUPS_A_HEATMAP)):
        yield comparison.heatmap(subgroups, [names[k] for k in places])
