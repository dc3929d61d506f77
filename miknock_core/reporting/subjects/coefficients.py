"""The model's coefficients: what their intervals are worth, their table, and the forest plot."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.base.phrases import capital, joined
from miknock_core.design.dataset import Dataset
from miknock_core.design.holdout import holdout_blocks
from miknock_core.design.levels import level_above
from miknock_core.design.terms import Term
from miknock_core.design.variable import Variable
from miknock_core.models.effects import standard_deviation
from miknock_core.models.families.family import Family, Ratio
from miknock_core.models.model import Model
from miknock_core.reporting.content import Cell, Grid, Row, cell
from miknock_core.reporting.drawing.charts import Axis, Dots, Figure, Panel, Rule, headed
from miknock_core.reporting.subjects.sample import level_legend, level_mark
from miknock_core.reporting.subjects.selection import target_phrase
from miknock_core.reporting.text import (
    degrees,
    fixed,
    named,
    number,
    optional,
    p_phrase,
    p_value,
    ratio_text,
    shorten,
    with_interval,
)

ALWAYS = "§"
LONGEST_TERM = 48  # a longer title would wrap many times beside its numbers

LONGEST_CONTRAST = 46  # characters in the two levels
PER_UNIT, PER_STEP = ["estimate", "ci_low", "ci_high"], ["effect", "low", "high"]
Fitted: TypeAlias = dict[str, dict[str, Any]]  # rows of the coefficient table, by level; a plain number's is empty

FINDINGS = (
    "A firm finding has p < 0.05, jointly where it has several coefficients. A firm term makes its variables firm. "
    "A tentative one needs confirming in new data."
)

TERM_NOTES = {
    "curve": "A curve is a natural cubic spline: its coefficients mean something only together, so read its figure.",
    "interaction": "Products are uncentred, so a variable's own coefficients hold only where its partner is zero or at "
    "its reference level. Its overall test takes in its products.",
    "mean": "Beside its cluster mean, a variable's coefficient is its effect within clusters, and the mean's is what "
    "the effect between clusters adds to that.",
}


def fitted_terms(model: Model) -> dict[Term, Fitted]:
    """The model's variables, those without a column too, and then its other terms."""
    fitted: dict[Term, Fitted] = {Term.main(name): {} for name in model.variables}
    rows = model.labelled.iloc[len(model.coefficients) - len(model.columns) :]
    for column, row in zip(model.columns, rows.to_dict("records"), strict=True):
        fitted.setdefault(column.term, {})[row["level"]] = row
    return fitted


def fitted_constants(model: Model) -> list[dict[Any, Any]]:
    """The rows of the coefficients that come before the slopes."""
    return model.coefficients.iloc[: len(model.coefficients) - len(model.columns)].to_dict("records")


def term_title(term: Term, dataset: Dataset) -> str:
    """As a table or a figure heads it."""
    first = next(v for v in dataset.variables if v.name == term.parents[0])
    match term.kind:
        case "interaction":
            return " × ".join(term.parents)
        case "mean":
            what = "shares" if first.categorical else "mean"
            return f"{capital(level_above(first).whose.replace(' ', '-'))} {what} of {first.name}"
    return first.title


def marked_title(variable: Variable, longest: int | None = None) -> str:
    title = variable.title if longest is None else shorten(variable.title, longest)
    return title + level_mark(variable) + ALWAYS * (variable.role == "always")


def marks_legend(variables: Collection[Variable]) -> str:
    always = f" {ALWAYS} Always in the model." * any(variable.role == "always" for variable in variables)
    return (level_legend(variables) + always).strip()


def overall_p_value(result: Result, name: str, plain: bool = False) -> float:
    """Of the test that a variable has no effect at all, by itself or in any term."""
    if (estimates := result.estimates) is None:
        return np.nan
    if len(places := estimates.places_of(name)) == 1 and not plain:
        return float(result.model.coefficients["p_value"].iloc[places[0] - len(estimates.columns)])
    return estimates.p_value(places) if plain else result.p_value_of(places)


def interval_sentence(result: Result, plain: bool = False) -> str:
    """Which kind of standard errors and intervals the model shows."""
    clustered = bool(result.model.random or result.dataset.sampling_units or _in_errors_only(result))
    kind = {
        "model": "Standard errors are model-based.",
        "robust": f"Standard errors are {'cluster-' * clustered}robust.",
        "sandwich": "Standard errors are sandwich estimates that allow for the sampling weights.",
        "replicate": "Standard errors are design-based, from replicate weights.",
    }[result.model.errors]
    if result.model.errors == "sandwich" and (result.dataset.strata is not None or _in_errors_only(result)):
        kind = "Standard errors are design-based, by linearisation over the sampling units."
    if result.decision is None:
        return f"{kind} miknock made no selection; if these data guided the choice of variables, the errors ignore it."
    if result.held_out is None:
        if result.decision.sides:
            return f"{kind} Selecting for the exposure too is what makes its interval hold after the selection."
        if plain:
            return f"{kind} These intervals and p-values ignore the selection, and so overstate weak effects."
        return f"{kind} Intervals and p-values allow for the selection, which widens weak effects' intervals."
    blocks = holdout_blocks(result.dataset)
    if blocks.are_strata:
        kind += f" They describe the {blocks.noun} that were set aside, which may differ from the others."
    holdout = (
        f"{kind} These are holdout intervals: the model is fitted on {blocks.noun} that took no part in the selection"
    )
    if result.planned is None:
        return f"{holdout}, so selection does not bias them."
    return (
        f"{holdout}. But the run was made at {target_phrase(result.planned)}, and that was moved afterwards: "
        "if the estimates guided the move, selection biases them again."
    )


def _in_errors_only(result: Result) -> bool:
    return bool(result.dataset.random) and not result.family.random_effects


def selection_caveat(result: Result, allowing: bool = True) -> str:
    """For intervals that are `allowing` for the selection, or are not."""
    if result.held_out is None:
        said = " The intervals allow for the selection." if allowing else " The intervals take the model as given."
        return said * result.fitted_after_selection
    moved = "" if result.planned is None else ", unless they guided the move of the threshold or target"
    return f" These are holdout intervals, free of selection{moved}."


# The table, with reference levels and joint tests.


def coefficient_table(result: Result, plain: bool = False) -> Grid:
    """`plain` intervals and p-values ignore the selection."""
    model, outcome = result.plain_model if plain else result.model, result.dataset.outcome
    family, ratio, interval = result.family, result.family.ratio, ["95% low", "95% high"]
    scale = f"Estimates are {family.scale}{family.meaning(outcome, result.settings)}" if family.scale else ""
    if ratio is not None:
        interval = [capital(ratio.name), f"{ratio.short} low", f"{ratio.short} high"]
        scale += f"; {ratio.short} low and high bound the 95% interval of the {ratio.name}"
    header = ("Term", "Estimate", "Std. error", *interval, "df", "p", "FMI", "Finding")
    tests, used = _joint_tests(model), [result.variables[name] for name in model.variables]
    # A test of its own coefficients alone would be that of its effect where its partners are zero.
    for name in (name for name in model.variables if _where(name, model)):
        p = overall_p_value(result, name, plain)
        tests[name] = f"; overall test {p_phrase(p)}" if np.isfinite(p) else ""
    rows: list[Row] = []
    for name, own in model.equations.items():
        rows += [Row((f"Outcome: {name}",), strong=True)] if name else []
        rows += _equation(result, own, {} if name else tests)
    if model.outcome_levels and tests:
        rows.append(Row(("Over all the outcome's levels",), strong=True))
        rows += (Row((name + test,)) for name, test in tests.items())
    plausible = " and to measurement error" if result.dataset.outcome.versions > 1 else ""
    lacking = model.coefficients["std_error"].isna().any()
    notes = (
        optional("{}.", scale),
        *dict.fromkeys(TERM_NOTES[term.kind] for term in model.terms),
        interval_sentence(result, plain),
        FINDINGS * (judged := any(model.coefficients["finding"])),
        f"FMI is the fraction of information lost to missing values{plausible}." if model.pooled > 1 else "",
        "The warnings say why some terms have no standard error." if lacking else "",
        marks_legend(used),
    )
    grid = Grid(f"Coefficients for {named(outcome)}", header, tuple(rows), " ".join(filter(None, notes)))
    grid = grid if judged else grid.without("Finding")
    return grid if model.pooled > 1 else grid.without("FMI")


def _equation(result: Result, model: Model, tests: dict[str, str]) -> Iterator[Row]:
    """The rows of one linear predictor."""
    by_name, fitted, ratio = result.variables, fitted_terms(model), result.family.ratio
    yield from _constants(model, result.family)
    # A battery's items stand together under its joint test, after the other variables.
    wholes = [battery for battery in result.dataset.batteries if set(battery.items) <= set(model.variables)]
    for name in (name for name in model.variables if not any(name in battery.items for battery in wholes)):
        yield from _variable(by_name[name], fitted, tests, model, ratio)
    for battery in wholes:
        yield Row((f"Battery {battery.name}: the next {len(battery.items)} items{tests.get(battery.name, '')}",))
        yield from (row for item in battery.items for row in _variable(by_name[item], fitted, tests, model, ratio))
    for term in (term for term in model.terms if term.kind != "curve"):
        yield from _term(term_title(term, result.dataset), fitted[term], tests.get(term.name, ""), ratio)


def _constants(model: Model, family: Family) -> Iterator[Row]:
    """The intercept, or what the family lists in its place."""
    ratio, constants = family.ratio, fitted_constants(model)
    if model.coefficients.empty:
        yield Row((f"None: the model has {family.null_model} only.",))
    if not any(row["level"] for row in constants):
        yield from (Row((row["variable"], *_estimates(row, ratio))) for row in constants)
        return
    yield Row((family.constants_heading,))
    yield from (Row((row["level"], *_estimates(row, ratio, as_ratio=False)), indented=True) for row in constants)


def _variable(
    variable: Variable, fitted: dict[Term, Fitted], tests: dict[str, str], model: Model, ratio: Ratio | None
) -> Iterator[Row]:
    title, where = marked_title(variable), _where(variable.name, model)
    own, curve, test = fitted[Term.main(variable.name)], Term("curve", (variable.name,)), tests.get(variable.name, "")
    if variable.categorical:
        reference = model.references[variable.name]
        yield Row((f"{title} (reference: {reference}){optional(', {}', where)}{test}",))
        others = (level for level in variable.levels if level != reference)
        yield from (Row((level, *_estimates(own.get(level), ratio)), indented=True) for level in others)
    elif curve in fitted:
        knots = "; ".join(f"{knot:.4g}".replace("-", "−") for knot in model.knots[variable.name])
        bends = tests.get(curve.own_name, "").replace("joint test", "of the curvature")
        yield Row((f"{title} (knots: {knots}){optional(', {}', where)}{test}{bends}",))
        for level, row in {"linear part": own.get(""), **fitted[curve]}.items():
            yield Row((level, *_estimates(row, ratio, as_ratio=False)), indented=True)
    elif where:
        yield from (Row((title + test,)), Row((where, *_estimates(own.get(""), ratio)), indented=True))
    else:
        yield from _term(title, own, "", ratio)


def _where(name: str, model: Model) -> str:
    """Where the own coefficients of a variable in an interaction hold; empty for any other."""
    products = (term.parents for term in model.terms if term.kind == "interaction" and name in term.parents)
    partners = dict.fromkeys(other for parents in products for other in parents if other != name)
    return optional("at {}", joined(f"{other} = {model.references.get(other, 0)}" for other in partners))


def _term(title: str, fitted: Fitted, test: str, ratio: Ratio | None) -> Iterator[Row]:
    if any(fitted):
        yield Row((title + test,))
        yield from (Row((level, *_estimates(row, ratio)), indented=True) for level, row in fitted.items())
    elif len(title) > LONGEST_TERM:
        yield from (Row((title,)), Row(("per unit", *_estimates(fitted.get(""), ratio)), indented=True))
    else:
        yield Row((title, *_estimates(fitted.get(""), ratio)))


def _estimates(row: Any, ratio: Ratio | None, as_ratio: bool = True) -> tuple[Cell, ...]:
    """Without `as_ratio`, exp(estimate) is the ratio of nothing, and is left blank."""
    if row is None or pd.isna(row["estimate"]):
        return ("not estimable", *[""] * (8 if ratio else 7))
    error = row["std_error"]
    if ratio is not None:
        width = row[ratio.columns[2]] - row[ratio.columns[1]]
        interval = [cell(row[column], ratio_text, width) if as_ratio and error >= 0 else "" for column in ratio.columns]
    else:
        interval = [cell(row[end], number, error) for end in ("ci_low", "ci_high")]
    return (
        cell(row["estimate"], number, error),
        cell(error, number),
        *interval,
        cell(row["df"], degrees),
        cell(row["p_value"], p_value),
        cell(row["fmi"], fixed, 2),
        row["finding"],
    )


def _joint_tests(model: Model) -> dict[str, str]:
    said = {}
    for test in model.joint_tests.to_dict("records"):
        if test["df1"] > 1 and np.isfinite(test["p_value"]):
            freedom = f"{test['df1']:g}, {degrees(test['df2']).replace(',', '')}"
            said[test["variable"]] = f"; joint test F({freedom}) = {test['statistic']:.2f}, {p_phrase(test['p_value'])}"
    return said


# The forest plot.


def effect_sizes(result: Result) -> pd.DataFrame:
    """One row a coefficient that can be read alone: term, level, equation, step, `PER_UNIT` and `PER_STEP`.

    The step of a continuous variable, and of its cluster mean, is the variable's standard deviation. Where the family
    reads effects as ratios, they are.
    """
    by_name, entangled = result.variables, set(result.model.entangled)
    rows = [
        (term, level, equation, _step(result, by_name[term.parents[0]]), *(row[name] for name in PER_UNIT))
        for equation, model in result.model.equations.items()
        for term, fitted in fitted_terms(model).items()
        for level, row in fitted.items()
        if np.isfinite(row["std_error"]) and entangled.isdisjoint(term.parents)
    ]
    table = pd.DataFrame(rows, columns=["term", "level", "equation", "step", *PER_UNIT])
    per_unit = table[PER_UNIT].to_numpy(dtype=float)
    per_step = per_unit * table[["step"]].to_numpy(dtype=float)
    if result.family.ratio is not None:
        per_unit, per_step = np.exp(per_unit.clip(-700, 700)), np.exp(per_step.clip(-12, 12))
    table[PER_UNIT], table[PER_STEP] = per_unit, per_step
    return table


def _step(result: Result, variable: Variable) -> float:
    assert result.estimates is not None
    return 1.0 if variable.categorical else standard_deviation(result.estimates, variable.name)


def _contrast(level: str, reference: str) -> str:
    """Shortened apart: a cut through the whole would join the start of one level to the end of the other."""
    reference = shorten(reference, max(LONGEST_CONTRAST - len(level), LONGEST_CONTRAST // 2))
    return f"{shorten(level, LONGEST_CONTRAST - len(reference))} vs {reference}"


def without_reference(label: str, model: Model) -> str:
    """For a figure, which names the outcome's reference level once."""
    return label.removesuffix(f" vs {model.outcome_levels[0]}") if model.outcome_levels else label


def coefficient_axis(family: Family, outcome: Variable) -> tuple[Axis, Rule]:
    """The scale on which coefficients are read, and the line of no effect."""
    if family.ratio is not None:
        return Axis(capital(family.ratio.name), log=True), Rule(1.0)
    return Axis(f"Difference in {family.scale or outcome.name}"), Rule(0.0)


def forest(result: Result) -> Figure | None:
    if (sizes := effect_sizes(result)).empty:
        return None
    groups: list[tuple[str, list[str]]] = []
    notes = []
    for _, fitted in sizes.groupby(["equation", "term"], sort=False):
        term, equation = fitted[["term", "equation"]].iloc[0]
        reference, title = result.model.references.get(term.parents[0]), term_title(term, result.refitter.dataset)
        title = optional("{}: ", without_reference(equation, result.model)) + title
        labels: list[str] = []
        groups.append((title, labels))
        for row in fitted.to_dict("records"):
            drawn, per_unit = (with_interval(*(row[end] for end in ends)) for ends in (PER_STEP, PER_UNIT))
            step = f"{row['level']} vs {reference}" if reference else f"per SD ({number(row['step'])} units)"
            notes.append((title, f"{step}: {drawn}", *([] if reference else [f"per unit: {per_unit}"])))
            labels.append(_contrast(row["level"], reference) if reference else step)
    (y, rows), (centre, low, high) = headed(groups), sizes[PER_STEP].to_numpy().T
    x, no_effect = coefficient_axis(result.family, result.dataset.outcome)
    if levels := result.model.outcome_levels:
        x = replace(x, title=f"{x.title}, against {levels[0]}")
    title = f"{capital(ratio.name)}s" if (ratio := result.family.ratio) else "Coefficients"
    marks = (no_effect, Dots(centre, rows, low, high, notes=tuple(notes)))
    caption = "Estimates with 95% intervals."
    if len(result.model.references) < len(result.model.variables):
        caption += (
            " A continuous variable is shown per standard deviation (SD) of its observed values, so that all share "
            "one scale; the table gives it per unit."
        )
    caption += selection_caveat(result)
    if entangled := [name for name in result.model.variables if name in result.model.entangled]:
        caption += f" Left out, as a curve or an interaction leaves them no single coefficient: {joined(entangled)}."
    if result.model.slopes["std_error"].isna().any():
        caption += " Terms without a standard error are left out."
    panel = Panel(x, y, marks)
    return Figure(title, caption, (panel,))
