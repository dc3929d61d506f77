"""What matters most: shares of variance and average effects, on the scale that suits the outcome."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from miknock_core.analysis.explaining import (
    IN_DEVIATIONS,
    INTERVAL,
    LOG_RATIO,
    outcome_level_of,
    standardising_deviation,
    through_a_link,
    told_in_ratios,
)
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.phrases import capital, counted, joined
from miknock_core.design.batteries import scales_of
from miknock_core.design.terms import Term
from miknock_core.models.effects import typical_values
from miknock_core.models.families.family import PlainScale
from miknock_core.models.shares import shares as shares_of
from miknock_core.prepare.variables import RARE_ROWS
from miknock_core.reporting.content import CI, Cell, Grid, Row, cell, interval_cells
from miknock_core.reporting.drawing.charts import MUTED, Axis, Dots, Figure, Mark, Panel, Rule, headed
from miknock_core.reporting.subjects.coefficients import (
    PER_UNIT,
    fitted_terms,
    marked_title,
    marks_legend,
    overall_p_value,
    selection_caveat,
    term_title,
)
from miknock_core.reporting.text import (
    fixed,
    named,
    number,
    optional,
    p_phrase,
    p_value,
    percent,
    ratio_text,
    shorten,
    value_text,
    with_interval,
)

MOST_NAMED = 3
MOST_KEPT, MOST_CONTRASTS = 5, 4  # in a summary: always-kept variables, and the effects of one
CLEAR = 0.05  # from this p-value on, no direction is stated
LEADING = 0.1  # a variable is among those that matter most from this part of the explained variance

LONGEST_TITLE, LONGEST_LABEL = 60, 40  # in a table, and in a sentence
RATIO = ["ratio", "ratio_low", "ratio_high"]
PARTS = {"within": "Within clusters", "between": "Between clusters", "above": "Between top units"}
SCOPES = {"": "", "within": ", within clusters", "between": ", between clusters"}

MOST_SERIES = 4  # in one row of a figure or a table
APART = 0.15  # of a row, between a share and its unique part

CONFOUNDERS = (
    "Selecting predictors of the outcome does not choose confounders for an always-kept exposure: a variable that is "
    "strongly tied to the exposure and weakly to the outcome can be dropped, and a mediator selected. For a causal "
    "claim, make it the exposure, so that its confounders are selected too."
)


# The effects as they are printed.

Effects: TypeAlias = Sequence[Any]  # rows of a table of effects, as `itertuples` gives them

# A result is frozen, so the console and every part of its reports can share them.
_PRINTED: WeakKeyDictionary[Result, Effects] = WeakKeyDictionary()


def plain_scale(result: Result, outcome_level: str = "") -> PlainScale:
    measure = result.estimates.measure if result.estimates else None
    return result.family.plain_scale(result.dataset.outcome, measure, outcome_level)


def ranked_effects(result: Result) -> pd.DataFrame | None:
    """`Result.effects`, those of the always-kept variables first, and then in the order of the shares."""
    if (effects := result.effects) is None or effects.empty:
        return None
    shares, members = result.shares, dict(result.players)
    names = [name for player in (members if shares is None else shares["variable"]) for name in members[player]]
    ranks = {name: rank for rank, name in enumerate(sorted(names, key=lambda name: not _is_kept(name, result)))}
    return effects.sort_values("variable", key=lambda names: names.map(ranks), kind="stable", ignore_index=True)


def _is_kept(name: str, result: Result) -> bool:
    return result.variables[name].role == "always"


def in_plain_units(effects: pd.DataFrame, result: Result) -> pd.DataFrame:
    """On the scale that `plain_scale` names. A slope is for a power of ten of its units, in place of their SD."""
    slopes = effects["level"].eq("") & effects["start"].isna()
    steps = np.where(slopes, 10.0 ** np.floor(np.log10(1.5 * effects["step"].astype(float))), 1.0)
    scaled = {name: effects[name] * steps / effects["step"] for name in IN_DEVIATIONS + LOG_RATIO if name in effects}
    factors = plain_scale(result).factor * steps / effects["step"].astype(float)
    scaled |= {name: effects[name] * factors for name in (*INTERVAL, "std_error")}
    return effects.assign(**scaled, step=steps)


def with_ratios(effects: pd.DataFrame, per_unit: Array) -> pd.DataFrame:
    """`effects` in plain units, with `RATIO`: from (effects, 3) coefficients, or else from any mean log ratio."""
    logs = per_unit * effects[["step"]].to_numpy(float)
    if LOG_RATIO[0] in effects:
        logs = np.where(np.isnan(logs[:, :1]), effects[LOG_RATIO].to_numpy(float), logs)
    return effects.assign(**dict(zip(RATIO, np.exp(logs.clip(-700, 700)).T, strict=True)))


def printed_effects(result: Result) -> Effects:
    """What the table and the sentences both print: `in_plain_units`, with `RATIO` and the `precision` to round to."""
    if result not in _PRINTED:
        effects = ranked_effects(result)
        _PRINTED[result] = () if effects is None else tuple(_printed(effects, result).itertuples())
    return _PRINTED[result]


def _printed(effects: pd.DataFrame, result: Result) -> pd.DataFrame:
    effects, model, logs = in_plain_units(effects, result), result.model, np.full((len(effects), 3), np.nan)
    if result.family.ratio and not model.outcome_levels:
        fitted, entangled = fitted_terms(model), model.entangled
        for k, row in enumerate(effects.to_dict("records")):
            if row["variable"] not in entangled and row["scope"] != "between":
                own = fitted[Term.main(row["variable"])][row["level"]]
                logs[k] = [own[name] for name in PER_UNIT]
    widths = effects["ci_high"] - effects["ci_low"]
    usual = 3 * widths.median() if widths.notna().any() else np.nan
    return with_ratios(effects, logs).assign(precision=np.fmin(usual, 20 * widths))


def with_errors(rows: Effects) -> Effects:
    return [row for row in rows if not math.isnan(row.std_error)]


def _units(step: float) -> str:
    return "unit" if step == 1 else f"{value_text(step)} units"


def change_text(row: Any, result: Result, round_step: bool = False) -> str:
    """What a row of `Result.effects` compares. One that is `in_plain_units` has a `round_step`."""
    estimates = result.estimates
    assert estimates is not None
    if row.level:
        return f"{row.level} vs {_reference(row.variable, result)}"
    if math.isnan(row.start):
        curved = any(column.term == Term("curve", (row.variable,)) for column in estimates.columns)
        step = _units(row.step) if round_step else f"SD ({number(row.step)} units)"
        return f"per {step}" + ", on average" * curved
    typical = typical_values(estimates, row.variable)
    return f"from {value_text(row.start, typical)} to {value_text(row.end, typical)}"


def _reference(name: str, result: Result) -> str:
    assert result.estimates is not None
    coded = result.estimates.design.coded[name]
    return coded.variable.levels[coded.reference]


def _level_rows(name: str, result: Result) -> dict[str, int]:
    assert result.estimates is not None
    coded = result.estimates.design.coded[name]
    levels = coded.variable.levels
    return dict(zip(levels, np.bincount(coded.completed(0), minlength=len(levels)).tolist(), strict=True))


# In words.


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
        if not _is_kept(name, result) and (said := effect_clause(own, result, most)):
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
        levels, reference = _telling_levels(own, result, most), _reference(name, result)
        sizes = [amount(row, result, as_ratio, not k) for k, row in enumerate(levels)]
        said = f"for {spoken} = '{levels[0].level}' against '{reference}', {subject} is {sizes[0]}"
        said += "".join(f"; for '{row.level}', {size}" for row, size in zip(levels[1:], sizes[1:], strict=True))
    elif stretches:
        first, *later = stretches
        said = f"as {spoken} goes {change_text(first, result)}, {subject} {_move(first, result, as_ratio, True)}"
        said += "".join(f"; {change_text(row, result)}, it {_move(row, result, as_ratio, False)}" for row in later)
    else:
        said = f"for every {_units(own[0].step)} more of {spoken}, {subject} is {amount(own[0], result, as_ratio)}"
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
    variable, sizes = result.variables[name := rows[0].variable], _level_rows(name, result)
    reference = variable.levels.index(_reference(name, result))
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


def ratio_cells(row: Any) -> tuple[Cell, Cell]:
    return interval_cells((getattr(row, name) for name in RATIO), ratio_text, row.ratio_high - row.ratio_low)


# Shares of the variance.


def player_titles(result: Result) -> dict[str, str]:
    titles = {variable.name: variable.title for variable in result.variables.values()}
    return {
        name: titles.get(name, name) if members == (name,) else f"{name} ({len(members)} items)"
        for name, members in result.players
    }


def shares_note(result: Result, shares: pd.DataFrame) -> str:
    """What a share is, and how the total relates to the variance table's."""
    assert result.estimates is not None
    orders = shares_of(result.estimates, result.players).orders
    over = "all orders" if orders is None else f"{orders:,} random orders"
    scale = optional(", on the {}", result.family.variance_scale)
    total, table = shares["share"].sum(), result.model.variance.set_index("component").loc["total", "explained"]
    note = (
        f"A share is what a variable adds to the explained variance, with its terms, averaged over {over} of entry "
        "(its Shapley value); correlated variables split what they have in common. The unique share is what it adds to "
        f"all the others. The shares add up to the marginal R², {percent(total)}{scale}"
    )
    if percent(table) not in ("", percent(total)):
        note += f"; the variance table's {percent(table)} is another measure, the fall from the null model"
    return f"{note}.{selection_caveat(result, allowing=False)}"


def importance_table(result: Result, intervals: bool = True) -> Grid | None:
    if (shares := result.importance if intervals else result.shares) is None:
        return None
    columns = {"share": "Share", "share_low": "95% low", "share_high": "95% high", "unique": "Unique"}
    columns |= {name: title for name, title in PARTS.items() if name in shares}
    titles = player_titles(result)
    rows = [
        Row((shorten(titles[row["variable"]], LONGEST_TITLE), *(cell(row[c], percent, 2) for c in columns)))
        for row in shares.to_dict("records")
    ]
    sums = (cell(shares[c].sum(), percent, 2) if c == "share" or c in PARTS else "" for c in columns)
    note = "Shapley values, which add up to the marginal R², and what each adds last."
    note += selection_caveat(result, allowing=False)
    note += f" {result.family.variance_note}" * (not result.family.random_effects)  # it has no table of variances
    if "within" in shares:
        note += (
            " The part within clusters is a variable's share of the variation around the cluster means, out of the "
            "same total; the rest lies between clusters, and can be slightly negative."
        )
    header = ("Variable", *columns.values())
    return Grid("Shares of the variance", header, (*rows, Row(("All", *sums), strong=True)), note)


def importance(result: Result, intervals: bool = True) -> Figure | None:
    if (shares := result.importance if intervals else result.shares) is None:
        return None
    titles, notes, unique_notes = player_titles(result), [], []
    for row in shares.to_dict("records"):
        title, ends = titles[row["variable"]], [percent(row[end], 2) for end in ("share_low", "share_high")]
        interval = " ({} to {})".format(*ends) if all(ends) else ""
        parts = (f"{name}: {percent(row[part], 2)}" for part, name in PARTS.items() if part in row)
        notes.append((title, f"Share: {percent(row['share'], 2)}{interval}", *parts))
        unique_notes.append((title, f"Unique share: {percent(row['unique'], 2)}"))
    rows, bounded = np.arange(len(shares)), shares["share_low"].notna().any()
    share, unique, low, high = (shares[name].to_numpy() for name in ("share", "unique", "share_low", "share_high"))
    name = "Share, with its 95% interval" if bounded else "Share"
    marks = (
        Dots(unique, rows + APART, name="Unique share", style=MUTED, notes=tuple(unique_notes)),
        Dots(share, rows - APART, low if bounded else None, high if bounded else None, name, notes=tuple(notes)),
    )
    x = Axis(f"Share of the {result.family.variance} of {result.dataset.outcome.name}", percent=True, zero=True)
    y = Axis(labels=tuple(titles[name] for name in shares["variable"]))
    return Figure("What matters most", shares_note(result, shares), (Panel(x, y, marks),))


# The table of effects, and their figure.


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


def contrast_label(row: Any, result: Result, round_step: bool = False) -> str:
    return change_text(row, result, round_step) + SCOPES[row.scope] + optional(": {}", outcome_level_of(row))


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
    title += f" (ref. {_reference(variable.name, result)})" if variable.categorical else ""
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
        for level, size in _level_rows(name, result).items()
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
