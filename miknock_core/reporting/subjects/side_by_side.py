"""The models side by side, and crude effects beside adjusted ones."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd

from miknock_core.analysis.explaining import MOST_SLOW_COLUMNS, ModelStep, model_steps, outcome_level_of, too_wide
from miknock_core.analysis.result import Result
from miknock_core.base.phrases import capital, joined
from miknock_core.design.terms import Term
from miknock_core.models.model import Model
from miknock_core.reporting.content import Cell, Grid, Row, cell
from miknock_core.reporting.subjects.coefficients import (
    Fitted,
    fitted_constants,
    fitted_terms,
    selection_caveat,
    term_title,
)
from miknock_core.reporting.subjects.effect_numbers import SCOPES, change_text, plain_scale
from miknock_core.reporting.subjects.variances import component_titles
from miknock_core.reporting.text import degrees, fixed, number, optional, p_value, percent, ratio_text, shorten

TITLES = {"null": "Null", "always": "Always kept", "selected": "Selected", "full": "Full", "all": "All candidates"}
LONGEST_TITLE = 60
CRUDE_SCOPES = SCOPES | {"contextual": ", added between clusters"}
CRUDE = (
    "A crude one is from the model with that variable alone, on the same rows, with the same levels and weights; an "
    "adjusted one is from the model with all of them."
)


def steps_grid(result: Result) -> Grid | None:
    if not result.model.pooled or len(steps := model_steps(result)) < 2:
        return None
    header = ("Term", *(title for step in steps for title in (TITLES[step.name], "SE")))
    rows = (*_coefficient_rows(result, steps), *_variance_rows(result, steps), *_test_rows(steps))
    return Grid("Models side by side", header, rows, " ".join(_step_notes(result, steps)))


def _pair(row: dict[Any, Any] | None) -> tuple[Cell, Cell]:
    if row is None or not row["std_error"] >= 0:
        return "", ""
    return cell(row["estimate"], number, row["std_error"]), cell(row["std_error"], number)


def _of(fitted: dict[Term, Fitted], term: Term, level: str) -> Any:
    return fitted.get(term, {}).get(level)


def _coefficient_rows(result: Result, steps: list[ModelStep]) -> Iterator[Row]:
    for name, model in result.model.equations.items():
        yield from [Row((f"Outcome: {name}",), strong=True)] if name else []
        yield from _equation_rows(result, model, [step.model.equations[name] for step in steps])


def _equation_rows(result: Result, model: Model, steps: list[Model]) -> Iterator[Row]:
    def constants(model: Model) -> dict[str, Any]:
        rows = fitted_constants(model)
        return {f"{result.family.constant} {row['level']}" if row["level"] else row["variable"]: row for row in rows}

    firsts, fitted = list(map(constants, steps)), list(map(fitted_terms, steps))
    for title in constants(model):
        yield Row((title, *(c for first in firsts for c in _pair(first.get(title)))))
    for term, levels in fitted_terms(model).items():
        title = shorten(term_title(term, result.refitter.dataset), LONGEST_TITLE)
        reference = model.references.get(term.name) if term.kind == "main" else None
        if reference and len(levels) == 1:
            (level,) = levels
            yield Row(
                (f"{title}, {level} vs {reference}", *(c for each in fitted for c in _pair(_of(each, term, level))))
            )
            continue
        title += f" (reference: {reference})" if reference else ""
        title += ", linear part" if term.kind == "main" and term.name in model.knots else ""
        if any(levels):
            yield Row((f"{title}, curvature" if term.kind == "curve" else title,))
        for level in levels:
            cells = (c for each in fitted for c in _pair(_of(each, term, level)))
            yield Row((level or title, *cells), indented=bool(level))


def _line(title: str, figures: list[Cell]) -> Row:
    return Row((title, *(c for figure in figures for c in (figure, ""))), indented=True)


def _variance_rows(result: Result, steps: list[ModelStep]) -> Iterator[Row]:
    tables = [step.model.variance.set_index("component") for step in steps]
    figures = [_variances(step.model, result.model) for step in steps]
    yield Row(("Variances",))
    for name, title in component_titles(result).items():
        write = percent if name.startswith("icc") else number
        yield _line(title, [cell(each[name], write) for each in figures])
        for slope in (slope for term in result.model.random if term.component == name for slope in term.slopes):
            yield _line(f"Slope of {slope}", [cell(each.get(f"slope({slope})", math.nan), write) for each in figures])
    yield _line("Explained", ["", *(cell(table["explained"]["total"], percent) for table in tables[1:])])


def _variances(model: Model, like: Model) -> dict[str, float]:
    """Named as in `like`, since a model without its slopes has a term's variance in another row."""
    own = dict(zip(model.variance["component"], model.variance["full"], strict=True))
    return own | {other.component: own[term.component] for term, other in zip(model.random, like.random, strict=True)}


def _test_rows(steps: list[ModelStep]) -> Iterator[Row]:
    yield Row(("Against the model to the left",))
    yield _line("Coefficients added", ["", *(cell(s.added, fixed, 0) if s.model.pooled else "" for s in steps[1:])])
    yield _line("F", [cell(step.statistic, fixed, 2) for step in steps])
    yield _line("Denominator df", [cell(step.df2, degrees) for step in steps])
    yield _line("p", [cell(step.p_value, p_value) for step in steps])


def _changes_meaning(name: str, steps: list[ModelStep]) -> bool:
    models = (step.model for step in steps if name in step.model.variables)
    return len({tuple(term for term in model.terms if name in term.parents) for model in models}) > 1


def _step_notes(result: Result, steps: list[ModelStep]) -> Iterator[str]:
    model, family, last = result.model, result.family, steps[-1]
    scale = f", as {family.scale}{family.meaning(result.dataset.outcome, result.settings)}," if family.scale else ""
    pooled = "the pooled Wald test D1" if any(step.model.pooled > 1 for step in steps) else "a Wald test"
    yield f"Coefficients{scale} with standard errors (SE), all from the same rows. F is {pooled} of the added ones."
    if result.fitted_after_selection:
        yield "Its p ignores the selection, so it is too small for the selected variables, and too large for others."
    if last.name == "all":
        yield "The other candidates' coefficients are not shown."
    elif too_wide(result) and len(result.selected) < len(result.dataset.candidates):
        yield f"The model of all candidates is left out: over {MOST_SLOW_COLUMNS} coefficients are slow to fit."
    if moved := [name for name in model.variables if _changes_meaning(name, steps)]:
        yield (
            f"The coefficients of {joined(moved)} cannot be compared across the models: in some they stand in a "
            "product, and hold only where the other variable is zero or at its reference level."
        )
    if family.ratio and family.ratio.caveat and len(steps) > 2:
        yield family.ratio.caveat
    if model.random_slopes:
        yield "The null model has no random slope, and F tests the mean slopes only."
    for step in steps[1:]:
        if not step.model.pooled:
            yield f"'{TITLES[step.name]}' could not be fitted: it has too many columns, or collinear ones."
        elif math.isnan(step.p_value):
            yield f"'{TITLES[step.name]}' has no test: too few degrees of freedom, or a term without a standard error."


def crude_grids(result: Result) -> Iterator[Grid]:
    """A table for each measure, since a difference under the heading of a ratio would be misread.

    There is none unless there is another variable to adjust for.
    """
    if len(result.model.variables) < 2 or (table := result.crude_effects) is None:
        return
    caveat = " Only the adjusted intervals allow for the selection."
    caveat = caveat if result.fitted_after_selection else selection_caveat(result)
    for measure, effects in table.groupby("measure"):
        title, short, notes = _heads(result, marginal=measure == "marginal")
        header = ("Change", *(t for side in ("Crude", "Adjusted") for t in (f"{side} {short}", "95% low", "95% high")))
        yield Grid(title, header, tuple(_crude_rows(result, effects)), " ".join(notes) + caveat)


def _heads(result: Result, marginal: bool) -> tuple[str, str, list[str]]:
    """A table's title, the name of its measure, and its notes."""
    ratio, scale = result.family.ratio, plain_scale(result)
    if marginal:
        what = f"Differences in {scale.predicted}" + (f", in {scale.unit}" if scale.unit else "")
        why = "A variable with a curve or an interaction has no one coefficient, so this is its average effect."
        return "Crude and adjusted average effects", "difference", [f"{what}, with 95% intervals.", why, CRUDE]
    meaning = result.family.meaning(result.dataset.outcome, result.settings)
    what = capital(f"{ratio.name}s" if ratio else result.family.scale or "coefficients") + meaning
    notes = [f"{what}, with 95% intervals.", CRUDE, *([ratio.caveat] if ratio and ratio.caveat else [])]
    return "Crude and adjusted effects", "coefficient" if ratio is None else ratio.short, notes


def _crude_rows(result: Result, effects: pd.DataFrame) -> Iterator[Row]:
    for name, own in groupby(effects.itertuples(), lambda row: str(row.variable)):
        title = shorten(result.variables[name].title, LONGEST_TITLE)
        lines = [(_change(row, result), *_both(row, result)) for row in own]
        if len(lines) == 1:
            yield Row((f"{title}, {lines[0][0]}", *lines[0][1:]))
        else:
            yield from (Row((title,)), *(Row(line, indented=True) for line in lines))


def _change(row: Any, result: Result) -> str:
    plain = row.measure == "coefficient" and not row.level
    of = optional(": {}", outcome_level_of(row))
    if of and row.measure == "coefficient":
        of += f" vs {result.model.outcome_levels[0]}"
    return ("per unit" if plain else change_text(row, result)) + CRUDE_SCOPES[row.scope] + of


def _both(row: Any, result: Result) -> Iterator[Cell]:
    for side in ("crude", "adjusted"):
        error = getattr(row, f"{side}_std_error")
        for end in ("estimate", "ci_low", "ci_high"):
            value = getattr(row, f"{side}_{end}") if error >= 0 else math.nan
            if row.measure == "marginal":
                factor = plain_scale(result).factor
                yield cell(value * factor, number, error * factor)
            elif result.family.ratio is None:
                yield cell(value, number, error)
            else:
                ratio = math.exp(min(value, 700))
                yield cell(ratio, ratio_text, 4 * error * ratio)
