"""The effects in words: which variables matter most, and what the always-kept ones do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.analysis.explaining import outcome_level_of, through_a_link, told_in_ratios
from miknock_core.analysis.result import Result
from miknock_core.base.phrases import capital, joined
from miknock_core.design.batteries import scales_of
from miknock_core.prepare.variables import RARE_ROWS
from miknock_core.reporting.content import CI
from miknock_core.reporting.subjects.coefficients import overall_p_value
from miknock_core.reporting.subjects.effect_numbers import (
    Effects,
    change_text,
    is_always_kept,
    level_sizes,
    plain_scale,
    printed_effects,
    ratio_cells,
    reference_level,
    step_text,
    with_errors,
)
from miknock_core.reporting.text import named, number, optional, p_phrase, percent

MOST_NAMED = 3
MOST_KEPT, MOST_CONTRASTS = 5, 4  # in a summary: always-kept variables, and the effects of one
CLEAR = 0.05  # from this p-value on, no direction is stated
LEADING = 0.1  # a variable is among those that matter most from this part of the explained variance
LONGEST_LABEL = 40  # of a variable that a sentence names by it

CONFOUNDERS = (
    "Selecting predictors of the outcome does not choose confounders for an always-kept exposure: a variable that is "
    "strongly tied to the exposure and weakly to the outcome can be dropped, and a mediator selected. For a causal "
    "claim, make it the exposure, so that its confounders are selected too."
)


def importance_sentence(result: Result, most: int = MOST_CONTRASTS) -> str:
    """Which few variables matter most, and their effects: of a factor, those of up to `most` levels."""
    if (leading := _leading(result)) is None:
        return ""
    listed = joined(f"{row.variable} ({percent(row.share)})" for row in leading.itertuples())
    largest, go = ("shares", "go") if len(leading) > 1 else ("share", "goes")
    opening = f"The largest {largest} of the {result.family.variance} {go} to {listed}." * (len(result.players) > 1)
    return " ".join([opening, *_directions(leading, result, most)]).strip()


def leading_sentence(result: Result) -> str:
    """The same in brief, for the top of a page."""
    if (leading := _leading(result)) is None:
        return ""
    opening = f"What matters most: {joined(leading['variable'])}." * (len(result.players) > 1)
    return " ".join([opening, *_directions(leading, result, 1)]).strip()


def _leading(result: Result) -> pd.DataFrame | None:
    if (shares := result.shares) is None or not (total := shares["share"].sum()) > 0:
        return None
    return shares.head(int((shares["share"] >= LEADING * total).sum().clip(1, MOST_NAMED)))


def _directions(leading: pd.DataFrame, result: Result, most: int) -> Iterator[str]:
    """A battery speaks through the item with the clearest effect. Always-kept variables have their own sentence."""
    effects, members = with_errors(printed_effects(result)), dict(result.players)
    for player in leading["variable"]:
        if not (rows := [row for row in effects if row.variable in members[player]]):
            continue
        name = _clearest(rows).variable
        own = [row for row in rows if row.variable == name]
        if not is_always_kept(name, result) and (said := effect_clause(own, result, most)):
            yield capital(said) + f", which is the clearest effect in {player}" * (name != player) + "."


def _clearest(rows: Effects) -> Any:
    """The one that lies the most standard errors from zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return max(rows, key=lambda row: np.fmax(abs(np.divide(row.effect, row.std_error)), 0))


def kept_sentence(result: Result, most: int = MOST_CONTRASTS) -> str:
    """The estimates and intervals of the always-kept variables."""
    kept = [variable.name for variable in result.dataset.variables if variable.role == "always"]
    if not kept or not (effects := printed_effects(result)):
        return ""
    sentences, most = [], max(most // len(kept), 1)
    for name in kept[:MOST_KEPT]:
        rows = with_errors([row for row in effects if row.variable == name])
        if said := effect_clause(rows, result, most):
            sentences.append(f"{capital(said)}. {verdict(rows, result)}".strip())
    if rest := kept[MOST_KEPT:]:
        sentences.append(f"The table of effects has those of {joined(rest, 12)}.")
    return " ".join(sentences)


def verdict(rows: Effects, result: Result) -> str:
    """The overall test, after one variable's `rows` in words."""
    name, estimates = rows[0].variable, result.estimates
    if estimates is None or math.isnan(p := overall_p_value(result, name)):
        return ""
    if len(estimates.places_of(name)) == 1:
        return f"The data show {'no' if p >= CLEAR else 'a'} clear effect ({p_phrase(p)})."
    unclear = p >= CLEAR and all(row.ci_low * row.ci_high <= 0 for row in rows)
    return (
        f"The test that {name} has no effect of any kind gives {p_phrase(p)}."
        + " The data show no clear effect." * unclear
    )


def effect_clause(rows: Effects, result: Result, most: int = MOST_CONTRASTS) -> str:
    """One variable's rows of `printed_effects`, as a sentence without its capital and its full stop."""
    predicted, rows = _most_moved(rows, result)
    own, between = ([row for row in rows if (row.scope == "between") == side] for side in (False, True))
    if not own:
        return ""
    name, as_ratio = own[0].variable, in_ratios(own, result)
    subject = f"the {result.family.ratio.name}" if as_ratio and result.family.ratio else predicted
    spoken, stretches = _spoken(name, result), [row for row in own if not math.isnan(row.start)]
    if own[0].level:
        levels, reference = _telling_levels(own, result, most), reference_level(name, result)
        sizes = [amount(row, result, as_ratio, not k) for k, row in enumerate(levels)]
        said = f"for {spoken} = '{levels[0].level}' against '{reference}', {subject} is {sizes[0]}"
        said += "".join(f"; for '{row.level}', {size}" for row, size in zip(levels[1:], sizes[1:], strict=True))
    elif stretches:
        first, *later = stretches
        said = f"as {spoken} goes {change_text(first, result)}, {subject} {_move(first, result, as_ratio, True)}"
        said += "".join(f"; {change_text(row, result)}, it {_move(row, result, as_ratio, False)}" for row in later)
    else:
        said = f"for every {step_text(own[0].step)} more of {spoken}, {subject} is {amount(own[0], result, as_ratio)}"
    if between:
        said = f"within clusters, {said}"
    # Between clusters, a factor of many levels would compare clusters that hold one level only.
    if len(between) == 1 and not stretches:
        said += f"; between clusters, it is {amount(between[0], result, as_ratio, titled=False)}"
    return said + modifiers(name, result)


def in_ratios(rows: Effects, result: Result) -> bool:
    """A sentence gives a rate and a hazard in ratios, and a chance in percentage points."""
    return told_in_ratios(result.estimates) and not any(math.isnan(row.ratio) for row in rows)


def _spoken(name: str, result: Result) -> str:
    if scale := next((battery for battery in scales_of(result.dataset) if battery.name == name), None):
        return f"{name} (a score that rises with {next(i for i in scale.items if i not in scale.reversed)})"
    return named(variable) if len((variable := result.variables[name]).label) <= LONGEST_LABEL else name


def _most_moved(rows: Effects, result: Result) -> tuple[str, Effects]:
    """What is predicted, and its rows. Of an outcome's levels, it is the one whose chance moves most clearly."""
    if result.dataset.outcome.versions > 1 and not through_a_link(result.estimates):
        return "the outcome", rows  # a name such as 'PV1 to PV5' would read as a range
    level = outcome_level_of(_clearest(rows)) if rows else ""
    return plain_scale(result, level).predicted, [row for row in rows if outcome_level_of(row) == level]


def _telling_levels(rows: Effects, result: Result, most: int) -> Effects:
    """The commonest, or of ordered levels those furthest from the reference. Their estimates play no part in that."""
    variable, sizes = result.variables[name := rows[0].variable], level_sizes(name, result)
    reference = variable.levels.index(reference_level(name, result))
    distances = {level: abs(place - reference) for place, level in enumerate(variable.levels)}
    ranks = distances if variable.kind == "ordinal" else sizes
    common = [row for row in rows if sizes[row.level] >= RARE_ROWS] or rows
    places = sorted(range(len(common)), key=lambda place: -ranks[common[place].level])
    return [common[place] for place in sorted(places[:most])]


def modifiers(name: str, result: Result) -> str:
    """A declared interaction may be nil, so only one that its test supports is called a dependence."""
    model = result.model
    terms = [term for term in model.terms if term.kind == "interaction" and name in term.parents]
    p_values = dict(zip(model.joint_tests["variable"], model.joint_tests["p_value"], strict=True))
    clear = (term for term in terms if p_values[term.name] < CLEAR)
    if others := list(dict.fromkeys(other for term in clear for other in term.parents if other != name)):
        return f", on average; this depends on {joined(others)}"
    return ", on average" if terms else ""


def amount(row: Any, result: Result, as_ratio: bool = False, titled: bool = True) -> str:
    """Such as '3.1 percentage points lower (95% CI 1.2 to 5.0)', or a ratio. Only a sentence's first is `titled`."""
    if as_ratio:
        return "{} ({}{})".format((cells := ratio_cells(row))[0], f"{CI} " * titled, cells[1])
    return f"{_size(row, result, titled)} {'lower' if row.effect < 0 else 'higher'} {_reach(row, titled)}"


def _move(row: Any, result: Result, as_ratio: bool, titled: bool) -> str:
    if as_ratio:
        return f"is {amount(row, result, as_ratio, titled)}"
    return f"{'falls' if row.effect < 0 else 'rises'} by {_size(row, result, titled)} {_reach(row, titled)}"


def _size(row: Any, result: Result, titled: bool) -> str:
    unit = plain_scale(result).unit
    return number(abs(row.effect), row.precision) + optional(" {}", unit if titled else unit.rpartition(" ")[2])


def _reach(row: Any, titled: bool) -> str:
    """An interval that holds zero names the direction of each end."""
    low, high = (number(abs(end), row.precision) for end in (row.ci_low, row.ci_high))
    if row.ci_low < 0 < row.ci_high:
        low, high = f"{low} lower", f"{high} higher"
    elif row.effect < 0:
        low, high = high, low
    return f"({f'{CI} ' * titled}{low} to {high})"
