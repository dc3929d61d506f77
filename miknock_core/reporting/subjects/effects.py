"""The average effects as a table and a figure, on the scale that suits the outcome."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from miknock_core.analysis.explaining import (
    IN_DEVIATIONS,
    INTERVAL,
    outcome_level_of,
    standardising_deviation,
    through_a_link,
    told_in_ratios,
)
from miknock_core.analysis.result import Result
from miknock_core.base.phrases import capital, counted, joined
from miknock_core.prepare.variables import RARE_ROWS
from miknock_core.reporting.content import CI, Grid, Row, cell, interval_cells
from miknock_core.reporting.drawing.charts import Axis, Dots, Figure, Mark, Panel, Rule, headed
from miknock_core.reporting.subjects.coefficients import (
    marked_title,
    marks_legend,
    overall_p_value,
    selection_caveat,
    term_title,
)
from miknock_core.reporting.subjects.effect_numbers import (
    SCOPES,
    Effects,
    change_text,
    contrast_label,
    level_sizes,
    plain_scale,
    printed_effects,
    ranked_effects,
    ratio_cells,
    reference_level,
    with_errors,
)
from miknock_core.reporting.text import fixed, named, number, optional, p_value, shorten, with_interval

LONGEST_TITLE = 60
MOST_SERIES = 4  # in one row of a figure or a table


def effects_note(result: Result) -> str:
    scale, model = plain_scale(result), result.model
    note = f"Differences are in {scale.predicted}{optional(', in {}', scale.unit)}, with the other variables held fixed"
    if through_a_link(result.estimates) or model.entangled:
        random = " and the random effects" * bool(through_a_link(result.estimates) and model.random)
        note += f", and averaged over the rows{random} (average marginal effects)"
    note += "."
    if model.knots:
        note += " A curve's changes are between its 10th, 50th and 90th percentiles, which are shown rounded."
    if any(term.kind == "mean" for term in model.terms):
        note += " Within clusters, two rows of one cluster differ; between them, two clusters differ in every row."
    if deviation := standardising_deviation(result.estimates):
        note += f" One SD of the outcome is {number(deviation)}."
    return note + selection_caveat(result)


def effects_table(result: Result) -> Grid | None:
    """Each variable's effects with one overall test, and then the tests of the terms."""
    if not (effects := printed_effects(result)):
        return None
    model, ratio = result.model, result.family.ratio
    levels = model.outcome_levels if len(model.outcome_levels) <= MOST_SERIES else ()
    titles = [shorten(level, 24) for level in levels] or ["Difference" + ", points" * plain_scale(result).chance]
    header = ("Variable", capital(ratio.name) if ratio else "", CI, *(t for own in titles for t in (own, CI)))
    header, blank = (*header, "In SDs", "p"), [""] * len(header)
    tests = dict(zip(model.joint_tests["variable"], model.joint_tests["p_value"], strict=True))
    batteries = {item: player for player, items in result.players for item in items if items != (player,)}
    rows: list[Row] = []
    for name, own in groupby(effects, lambda row: row.variable):
        if (battery := batteries.get(name)) in tests:
            rows.append(Row((f"Battery {battery}, as a whole", *blank, cell(tests.pop(battery), p_value)), strong=True))
        rows += _effect_rows(result, list(own), len(titles))
    if model.terms:
        rows.append(Row(("Tests of the terms", *blank, "")))
    for term in model.terms:
        title = "Curvature of " * (term.kind == "curve") + term_title(term, result.refitter.dataset)
        rows.append(Row((title, *blank, cell(tests.get(term.own_name, math.nan), p_value)), indented=True))
    outcome = result.dataset.outcome
    title = f"Effects on {f'the event ({named(outcome.status)})' if outcome.status else named(outcome)}"
    return Grid(title, header, tuple(rows), " ".join(filter(None, _table_notes(result, effects)))).without_blanks()


def _effect_rows(result: Result, effects: Effects, across: int) -> Iterator[Row]:
    """Of one variable. So many of its effects, one for each level of the outcome, stand side by side."""
    variable = result.variables[effects[0].variable]
    title, p = marked_title(variable, LONGEST_TITLE), cell(overall_p_value(result, variable.name), p_value)
    lines = []
    for start in range(0, len(effects), across):
        first, side_by_side = effects[start], effects[start : start + across]
        label = first.level if len(effects) > across and first.level else change_text(first, result, round_step=True)
        label += SCOPES[first.scope] + optional(": {}", outcome_level_of(first)) * (across == 1)
        cells = (
            c
            for row in side_by_side
            for c in interval_cells((row.effect, row.ci_low, row.ci_high), number, row.precision)
        )
        in_deviations = cell(getattr(first, IN_DEVIATIONS[0], math.nan), fixed, 2)
        lines.append(Row((label, *ratio_cells(first), *cells, in_deviations, ""), indented=True))
    if len(lines) == 1:
        yield Row((f"{title}, {lines[0].cells[0]}", *lines[0].cells[1:-1], p))
        return
    title += f" (ref. {reference_level(variable.name, result)})" if variable.categorical else ""
    yield from (Row((title, *[""] * (len(lines[0].cells) - 2), p)), *lines)


def _table_notes(result: Result, effects: Effects) -> Iterator[str]:
    model, family, without_ratio = result.model, result.family, [math.isnan(row.ratio) for row in effects]
    if family.ratio and not all(without_ratio):
        yield f"{capital(family.ratio.name)}s{family.meaning(result.dataset.outcome, result.settings)} are adjusted for"
        yield "the other variables" + (", and hold within a cluster." if model.random else ".")
        yield "An effect that takes several coefficients has none." * any(without_ratio)
        if told_in_ratios(result.estimates) and model.entangled:
            yield "A ratio that differs from row to row is given as its geometric mean."
    yield effects_note(result)
    if through_a_link(result.estimates) and any(not row.level and math.isnan(row.start) for row in effects):
        yield "A number's difference is its mean slope times the step shown."
    if len({row.variable for row in effects}) < len(effects):
        yield (
            "A variable's p tests all its coefficients together" + ", with those of its terms" * bool(model.terms) + "."
        )
    factors = dict.fromkeys(row.variable for row in effects if row.level)
    rare = [
        f"{name} = '{level}' ({counted(size, 'row')})"
        for name in factors
        for level, size in level_sizes(name, result).items()
        if 0 < size < RARE_ROWS
    ]
    yield optional("Little can be said of {}.", joined(rare, 4))
    yield "The warnings say why some effects have no interval." * (len(with_errors(effects)) < len(effects))
    yield marks_legend([result.variables[name] for name in model.variables])


def plain_effects(result: Result) -> Figure | None:
    if (effects := ranked_effects(result)) is None or (effects := effects.dropna(subset="std_error")).empty:
        return None
    scale, standardised = plain_scale(result), IN_DEVIATIONS[0] in effects
    effects = effects.assign(**{name: effects[name] * scale.factor for name in INTERVAL})
    drawn, titles = IN_DEVIATIONS if standardised else INTERVAL, {v.name: v.title for v in result.variables.values()}
    unit = "standard deviations" if standardised else scale.unit
    # The outcome's levels are series within a row, as far as the colours go round.
    levels = result.model.outcome_levels
    series = levels if 0 < len(levels) <= MOST_SERIES else ("",)
    groups: dict[str, dict[str, None]] = {}
    notes, lines = [], []
    for row in effects.itertuples():
        title, label = titles.get(row.variable, row.variable), contrast_label(row, result)
        line = change_text(row, result) + SCOPES[row.scope] if series[0] else label
        groups.setdefault(title, {})[line] = None
        lines.append(sum(map(len, groups.values())) - 1)
        shown, plain = (with_interval(*(getattr(row, end) for end in ends)) for ends in (drawn, INTERVAL))
        also = [f"In the outcome's units: {plain}"] * standardised
        notes.append((title, f"{label}: {shown} {unit}".strip(), *also))
    (y, places), marks = headed(groups.items()), list[Mark]([Rule(0)])
    for style, level in enumerate(series):
        own = np.flatnonzero(effects["outcome_level"] == level) if level else np.arange(len(effects))
        centre, low, high = effects[drawn].to_numpy()[own].T
        rows = places[lines][own] + 0.9 * ((style + 0.5) / len(series) - 0.5)
        marks.append(Dots(centre, rows, low, high, level, style, notes=tuple(notes[k] for k in own)))
    x = Axis(f"Difference in {scale.predicted}" + (f" ({unit})" if unit else ""))
    panel = Panel(x, y, tuple(marks))
    per_sd = " A number's mean slope is drawn per SD of its values, so that all share one scale."
    caption = f"With 95% intervals.{per_sd * bool(effects['level'].eq('').any())} {effects_note(result)}"
    return Figure("Effects in plain units", caption, (panel,))
