"""Figures of what the model predicts: along its curves and interactions, for each level, and over time."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.design.terms import Term
from miknock_core.design.variable import Variable
from miknock_core.models.effects import MOST_LINES, plot_order, predicted_levels, predictions
from miknock_core.models.families.family import PlainScale
from miknock_core.models.model import Estimates
from miknock_core.reporting.drawing.charts import Axis, Bars, Curve, Dots, Figure, Mark, Panel, headed
from miknock_core.reporting.subjects.coefficients import selection_caveat, term_title
from miknock_core.reporting.subjects.effect_numbers import plain_scale, ranked_effects
from miknock_core.reporting.text import optional, p_phrase, percent, shorten, value_text, with_interval

TERMS_TITLE = "Curves and interactions"
ENDS = ["estimate", "ci_low", "ci_high"]
MOST_SURVIVALS = 6  # figures
MOST_SHADES = 7
_AVERAGED = (
    "The other variables are as observed, and the shares are averaged over the rows and any cluster effects; "
    "the table of coefficients shows how uncertain they are."
)


# Curves and interactions.


def drawn_terms(result: Result) -> list[Term]:
    """The curves and interactions that have predictions to draw."""
    return [] if result.effects is None else [term for term in result.model.terms if term.kind != "mean"]


def term_figure(result: Result, term: Term) -> Figure:
    estimates = result.estimates
    assert estimates is not None
    first, *others = (estimates.design.coded[name].variable for name in plot_order(estimates, term))
    table, levels = predictions(estimates, term), result.model.outcome_levels
    tables = {level: table[table["outcome_level"] == level] for level in levels} or {"": table}
    panels = [_term_panel(own, first, others, plain_scale(result, level)) for level, own in tables.items()]
    if levels and first.categorical:
        panels = [_stacked(panels, levels, plain_scale(result))]
    elif levels:
        panels = [
            replace(p, y=replace(p.y, title="Chance"), title=name) for p, name in zip(panels, levels, strict=True)
        ]
    title = f"{'Curve of' if term.kind == 'curve' else 'Interaction'} {term_title(term, result.dataset)}"
    return Figure(title, _caption(result, estimates, term, first, others), tuple(panels), min(len(panels), 3))


def _term_panel(table: pd.DataFrame, first: Variable, others: list[Variable], scale: PlainScale) -> Panel:
    outcome = Axis(scale.axis, percent=scale.chance)
    lines = list(table.groupby(list(range(1, len(others) + 1)))) if others else [((), table)]
    names = [
        ", ".join(f"{v.name} {_shown(v, x, table[1])}" for v, x in zip(others, cell, strict=True)) for cell, _ in lines
    ]
    marks: list[Mark] = []
    if first.categorical:
        labels = tuple(_shown(first, code) for code in lines[0][1][0])
        for style, (name, (_, line)) in enumerate(zip(names, lines, strict=True)):
            rows = np.arange(len(labels)) + 0.6 * ((style + 0.5) / len(lines) - 0.5)
            centre, low, high = line[ENDS].to_numpy().T
            marks.append(Dots(centre, rows, low, high, name, style, notes=_notes(line, first, name, scale)))
        return Panel(outcome, Axis(labels=tuple(f"{first.name} {label}" for label in labels)), tuple(marks))
    for style, (name, (_, line)) in enumerate(zip(names, lines, strict=True)):
        centre, low, high = line[ENDS].to_numpy().T
        marks.append(Curve(line[0].to_numpy(), centre, low, high, name, style))
    return Panel(Axis(first.title), outcome, tuple(marks))


def _stacked(panels: list[Panel], headings: tuple[str, ...], scale: PlainScale) -> Panel:
    """Panels with the same categories, as one."""
    y, rows = headed(zip(headings, (panel.y.labels for panel in panels), strict=True))
    firsts = zip(panels, rows[:: len(panels[0].y.labels)], strict=True)
    marks = (
        replace(dots, y=dots.y + first) for panel, first in firsts for dots in panel.marks if isinstance(dots, Dots)
    )
    return Panel(Axis(scale.axis, percent=True), y, tuple(marks))


def _shown(variable: Variable, value: float, among: Iterable[float] = ()) -> str:
    return f"= {variable.levels[int(value)] if variable.categorical else value_text(value, among)}"


def _notes(line: pd.DataFrame, first: Variable, name: str, scale: PlainScale) -> tuple[tuple[str, ...], ...]:
    def said(*ends: float) -> str:
        return "{} ({} to {})".format(*map(percent, ends)) if scale.chance else with_interval(*ends)

    rows = line[[0, *ENDS]].to_numpy()
    return tuple((f"{first.name} {_shown(first, code)}, {name}", said(*ends)) for code, *ends in rows)


def _caption(result: Result, estimates: Estimates, term: Term, first: Variable, others: list[Variable]) -> str:
    held = " and the cluster means" if any(each.kind == "mean" for each in result.model.terms) else ""
    sentences = [
        f"The mean prediction if every row had {'these values' if others else 'this value'}, with the other "
        f"variables{held} as they are, and its pointwise 95% interval."
    ]
    if not first.categorical:
        sentences.append(f"{first.name} runs from its 1st to its 99th percentile.")
    for variable in others:
        if not variable.categorical:
            sentences.append(f"{variable.name} stands at its 10th, 50th and 90th percentiles.")
        elif len(variable.levels) > MOST_LINES:
            sentences.append(f"The {MOST_LINES} commonest levels of {variable.name} are drawn.")
    sentences.append(selection_caveat(result, allowing=False).strip())
    p = result.p_value_of([place for place, column in enumerate(estimates.columns) if column.term == term])
    if np.isfinite(p):
        scale = optional(" in the {}", result.family.scale)
        sentences.append(f"Test of {'no interaction' if others else 'a straight line'}{scale}: {p_phrase(p)}.")
    return " ".join(filter(None, sentences))


# The shares of the outcome's levels.


def predicted_shares(result: Result) -> list[Figure]:
    """Stacked bars, for each level of a factor and for typical values of a number."""
    estimates, outcome = result.estimates, result.dataset.outcome
    if estimates is None or not all(fit.converged and (fit.components >= 0).all() for fit in estimates.fits.each):
        return []
    if not (found := predicted_levels(estimates)):
        return []
    used = [variable for variable in result.variables.values() if variable.name in found]
    labels = {v: [_shown(v, value, found[v.name][0]).removeprefix("= ") for value in found[v.name][0]] for v in used}
    y, rows = headed((variable.title, own) for variable, own in labels.items())
    said = [f"{variable.name} = {label}" for variable, own in labels.items() for label in own]
    names, merging = _bands(outcome.levels, len(outcome.levels) if outcome.unordered else MOST_SHADES)
    shares, bars = np.vstack([found[variable.name][1] for variable in used]) @ merging, []
    for k, (name, share, end) in enumerate(zip(names, shares.T, shares.cumsum(1).T, strict=True)):
        notes = tuple((row, f"{name}: {percent(each)}") for row, each in zip(said, share, strict=True))
        bars.append(Bars(rows, end - share, end, name, k, None if outcome.unordered else k / (len(names) - 1), notes))
    typical = "" if all(v.categorical for v in used) else " (of a number, its 10th, 50th and 90th percentiles)"
    caption = f"The share of each level of {outcome.name} if every row had the value shown{typical}. {_AVERAGED}"
    x = Axis("Predicted share", percent=True, limits=(0.0, 1.0))
    return [Figure("Predicted shares", caption, (Panel(x, y, tuple(bars)),))]


def _bands(levels: tuple[str, ...], most: int) -> tuple[list[str], Array]:
    """Neighbouring levels share a series when they outnumber the shades. The matrix sums levels into series."""
    bands = np.array_split(np.arange(len(levels)), min(len(levels), most))
    names = [" to ".join(shorten(levels[k], 24) for k in dict.fromkeys(band[[0, -1]])) for band in bands]
    return names, np.array([np.isin(np.arange(len(levels)), band) for band in bands], float).T


# Survival over time.


def survival_figures(result: Result) -> list[Figure]:
    """One a variable: those always kept, and then those that matter most. A model without any has one curve."""
    if (table := result.survival) is None:
        return []
    effects = ranked_effects(result)
    names = [] if effects is None else list(dict.fromkeys(effects["variable"]))
    figures = [_survival(result, name, table[table["variable"] == name]) for name in names[:MOST_SURVIVALS] or [""]]
    if names[MOST_SURVIVALS:]:
        figures[-1] = replace(figures[-1], caption=f"{figures[-1].caption} survival.csv has the other variables.")
    return figures


def _survival(result: Result, name: str, table: pd.DataFrame) -> Figure:
    outcome, curves = result.dataset.outcome, []
    for style, (_, line) in enumerate(table.groupby(["level", "value"], sort=False, dropna=False)):
        x, y = np.append(0, line["time"].to_numpy().repeat(2)), np.append(1, line["survival"]).repeat(2)[:-1]
        shown = name and f"{name} = {line['level'].iloc[0] or value_text(line['value'].iloc[0], table['value'])}"
        curves.append(Curve(x, y, name=shown, style=style))
    share = Axis("Share without the event", percent=True, limits=(0.0, 1.0))
    panel = Panel(Axis(outcome.title, zero=True), share, tuple(curves))
    averaged = "averaged over the rows and any cluster effects."
    averaged += " It is among those who reach the earliest entry." * (outcome.entry is not None)
    if not name:
        return Figure("Survival", f"The share without the event, {averaged}", (panel,))
    variable = result.variables[name]
    typical = "" if variable.categorical else " (its 10th, 50th and 90th percentiles)"
    caption = (
        f"The share without the event if every row had the value shown{typical}, with the other variables as they "
        f"are, {averaged} The table of effects gives the difference at one time, with its interval."
    )
    if len(variable.levels) > MOST_LINES:
        caption += f" The {MOST_LINES} commonest levels are drawn."
    return Figure(f"Adjusted survival by {variable.title}", caption, (panel,))


# As `Family.figures` names them, and the app's tabs.
OF_A_FAMILY = {"Predicted shares": predicted_shares, "Survival curves": survival_figures}
