"""One variable's effect: the answer in words, its table and figures, why each variable is in, and the two groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.analysis.explaining import INTERVAL
from miknock_core.analysis.exposure import COEFFICIENT, CONTRAST, REMOTE, effect_path, exposure_of, overlap_of
from miknock_core.analysis.result import Result
from miknock_core.base.phrases import capital, counted, joined
from miknock_core.design.terms import Term
from miknock_core.reporting.content import CI, Cell, Grid, Row, cell, interval_cells
from miknock_core.reporting.drawing.charts import Axis, Curve, Dots, Figure, Mark, Panel, Rule, headed
from miknock_core.reporting.subjects.effect_numbers import (
    Effects,
    contrast_label,
    in_plain_units,
    plain_scale,
    ratio_cells,
    with_errors,
    with_ratios,
)
from miknock_core.reporting.subjects.effect_sentences import MOST_CONTRASTS, amount, effect_clause, in_ratios, verdict
from miknock_core.reporting.subjects.effects import MOST_SERIES
from miknock_core.reporting.subjects.predictions import drawn_terms
from miknock_core.reporting.subjects.sample import GROUP_COLUMNS, LONGEST_TITLE, by_variable, level_legend, level_mark
from miknock_core.reporting.subjects.selection import PRECAUTION, REASONS, finding, ranking
from miknock_core.reporting.text import fixed, named, number, p_value, percent, shorten, with_interval
from miknock_core.selection.decision import Decision

MODELS = {"crude": "Crude", "adjusted": "Adjusted", "all": "Adjusted for all candidates"}
MOST_PANELS, BINS = 6, 20
NO_FINDINGS = "The other variables only adjust the exposure's effect. Their coefficients are not findings."


def assumptions(name: str) -> str:
    return (
        f"This is the effect of {name} only if every candidate was settled before {name} was: one that follows from it "
        "must be left out. Confounding by what was not measured remains."
    )


def _scaled(table: pd.DataFrame | None, result: Result) -> pd.DataFrame | None:
    return None if table is None else in_plain_units(table, result)


def _printed(result: Result) -> pd.DataFrame | None:
    """The effect in each model, with the columns of `printed_effects`. A model that repeats another is left out."""
    if (table := _scaled(result.exposure_effect, result)) is None or result.estimates is None:
        return None
    adjusted = table["adjusted_for"][table["model"] == "adjusted"]
    table = table[(table["model"] == "adjusted") | ~table["adjusted_for"].isin(adjusted)]
    logs = table[COEFFICIENT[:3]].to_numpy(float) if result.family.ratio else np.full((len(table), 3), np.nan)
    return with_ratios(table, logs).assign(precision=4 * table["std_error"].min())


# In words.


def effect_sentence(result: Result) -> str:
    name, table = exposure_of(result).name, _printed(result)
    rows = with_errors([] if table is None else list(table.itertuples()))
    if not (own := [row for row in rows if row.model == "adjusted"]):
        return f"The effect of {name} could not be estimated. The warnings say why."
    count = own[0].adjusted_for
    opening = f"Adjusted for {counted(count, 'variable')}" if count else "With no variable to adjust for"
    first, *others = _by_outcome_level(own, result)
    said = [f"{opening}: {first}.", *(f"{capital(other)}." for other in others), verdict(own, result)]
    if len(own) > 1:
        return " ".join(said).strip()
    as_ratio, ratio = in_ratios(own, result), result.family.ratio
    if ratio and not as_ratio and not np.isnan(own[0].ratio_low):
        said.append(f"The {ratio.name} is {amount(own[0], result, as_ratio=True)}.")
    for model, words in {"crude": "Without adjustment", "all": "Adjusted for all candidates"}.items():
        if len(other := [row for row in rows if row.model == model]) == 1:
            what = f"the {ratio.name}" if ratio and as_ratio else plain_scale(result).predicted
            said.append(f"{words}, {what} is {amount(other[0], result, as_ratio, titled=False)}.")
    return " ".join(filter(None, said))


def _by_outcome_level(rows: Effects, result: Result) -> list[str]:
    """The effect on each of a few levels of a nominal outcome, since what one gains the others lose."""
    if not 0 < len(result.model.outcome_levels) <= MOST_SERIES:
        return [effect_clause(rows, result)]
    levels = dict.fromkeys(row.outcome_level for row in rows)
    most = max(MOST_CONTRASTS // len(levels), 2)
    return [effect_clause([row for row in rows if row.outcome_level == level], result, most) for level in levels]


def adjustment_sentence(result: Result) -> str:
    """Which variables adjust the effect, and why."""
    name = exposure_of(result).name
    kept = [v.name for v in result.dataset.variables if v.role == "always" and v.name != name]
    if (decision := result.decision) is None:
        others = [other for other in result.model.variables if other != name]
        return f"The model holds {joined(others, 40)}, as specified; no selection was made." if others else ""
    table = decision.first_layer.table()
    whom = {"both": "both", "exposure": f"{name} alone", "outcome": f"{result.dataset.outcome.name} alone"}
    lists = {words: table["variable"][table["selected_for"] == reason] for reason, words in whom.items()}
    said = [
        f"The analysis selects {len(result.selected)} of {counted(len(result.dataset.candidates), 'candidate')}, for "
        f"predicting the outcome or the exposure.",
        *(f"For {words}: {joined(names, 20)}." for words, names in lists.items() if len(names)),
    ]
    if len(untested := table["variable"][table["selected_for"] == "precaution"]):
        said.append(f"As a precaution, being too like other candidates to be tested: {joined(untested, 20)}.")
    return " ".join([*said, *[f"Always kept: {joined(kept, 12)}."] * bool(kept)])


def terms_sentence(result: Result) -> str:
    shape, data = result.shape, result.dataset
    searches = {data.outcome.name: shape.finds, exposure_of(result).name: shape.exposure_finds}
    said = [
        f"For {name}, the search found that {'; '.join(finding(find.term, data.variables) for find in finds)}."
        for name, finds in searches.items()
        if finds
    ]
    if means := [term.parents[0] for term in shape.exposure_means if term in result.model.terms]:
        said.append(f"The model holds the cluster means of {joined(means, 12)}, which predict the exposure.")
    return " ".join(said)


def own_terms(result: Result) -> list[Term]:
    """The curves and interactions that the exposure is in."""
    return [term for term in drawn_terms(result) if result.settings.effect_of in term.parents]


# The effect in each model, and along the slider.


def _model_title(row: Any) -> str:
    return MODELS[row.model] + ("" if row.model == "crude" else f" ({counted(row.adjusted_for, 'variable')})")


def _contrasts(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows for _, rows in table.groupby([key for key in CONTRAST if key in table], sort=False, dropna=False)]


def _heading(rows: pd.DataFrame, result: Result) -> str:
    row = next(rows.itertuples())
    return f"{row.variable}: {contrast_label(row, result, round_step=True)}"


def _meaning(result: Result) -> str:
    scale = plain_scale(result)
    unit = f", in {scale.unit}," if scale.unit else ","
    return f"The difference in {scale.predicted}{unit} averaged over the rows, with its 95% interval."


def effect_grid(result: Result) -> Grid | None:
    if (table := _printed(result)) is None:
        return None
    ratio, rows = result.family.ratio, []
    for own in _contrasts(table):
        rows.append(Row((_heading(own, result),)))
        for row in own.itertuples():
            figures = interval_cells((getattr(row, end) for end in INTERVAL), number, 4 * own["std_error"].min())
            cells = (*ratio_cells(row), *figures, cell(row.p_value, p_value))
            rows.append(Row((_model_title(row), *cells), strong=row.model == "adjusted", indented=True))
    note = _meaning(result)
    if ratio and ratio.caveat:
        note += f" {ratio.caveat}"
    if result.decision is not None and "all" not in set(table["model"]) and not result.decision.selected.all():
        note += " The candidates are too many for a model with all of them."
    difference = "Difference" + ", points" * plain_scale(result).chance
    header = ("Model", capital(ratio.name) if ratio else "", CI, difference, CI, "p")
    return Grid(f"The effect of {named(exposure_of(result))}", header, tuple(rows), note).without_blanks()


def _axis(result: Result) -> Axis:
    scale = plain_scale(result)
    return Axis(f"Difference in {scale.predicted}" + (f" ({scale.unit})" if scale.unit else ""), zero=True)


def effect_figure(result: Result) -> Figure | None:
    if (table := _printed(result)) is None or (table := table.dropna(subset="std_error")).empty:
        return None
    groups = _contrasts(table)
    y, places = headed((_heading(own, result), [MODELS[model] for model in own["model"]]) for own in groups)
    table = pd.concat(groups)
    centre, low, high = table[INTERVAL].to_numpy().T
    notes = tuple((_model_title(row), with_interval(row.effect, row.ci_low, row.ci_high)) for row in table.itertuples())
    panel = Panel(_axis(result), y, (Rule(0), Dots(centre, places, low, high, notes=notes)))
    return Figure("The effect, crude and adjusted", "The bars are 95% intervals.", (panel,))


def path_figure(result: Result) -> Figure | None:
    if result.decision is None or result.estimates is None or (path := _scaled(effect_path(result), result)) is None:
        return None
    x, here, panels = Axis("Threshold"), Rule(result.decision.slider[1]), []
    for own in _contrasts(path)[:MOST_PANELS]:
        curve = Curve(own["threshold"].to_numpy(), *own[INTERVAL].to_numpy().T)
        panels.append(Panel(x, _axis(result), (curve, here), _heading(own, result)))
    counts, ends = path["adjusted_for"], [f"{path['threshold'].iloc[k]:g}" for k in (0, -1)]
    caption = (
        f"The adjusted effect with its 95% interval. It is adjusted for {counted(counts.iloc[0], 'variable')} at "
        f"threshold {ends[0]}, and for {counts.iloc[-1]} at {ends[1]}. The dashed line is the current threshold. Where "
        "the curve is flat, the choice hardly matters."
    )
    return Figure("The effect along the threshold", caption, tuple(panels), columns=min(len(panels), 2))


# Why each variable is in.


def reasons_table(decision: Decision) -> Grid:
    layer = decision.first_layer
    table, variables, rows = layer.table().to_dict("records"), layer.evidence.variables, []
    for j in ranking(layer):
        own, title = table[j], shorten(variables[j].title, LONGEST_TITLE) + level_mark(variables[j])
        reason = REASONS.get(own["selected_for"], "not selected") + ", by a term" * (own["selected_by"] == "term")
        shares = (cell(own[f"{side}_proportion"], fixed, 2) for side in ("outcome", "exposure"))
        rows.append(Row((title, reason, *shares), strong=own["selected"]))
    note = (
        "Each proportion is how often the candidate was selected, for the outcome and for the exposure. It adjusts the "
        f"effect if either reaches {decision.slider[1]:g}, or if the search found a term that holds it. "
        f"{(PRECAUTION + ' ') * bool(layer.evidence.hidden.any())}{level_legend(variables)}"
    )
    header = ("Variable", "Selected for", "Outcome", "Exposure")
    return Grid("Why each variable is in the model", header, tuple(rows), note.strip(), text_columns=2)


# The exposure's groups.


def balance_tables(result: Result) -> Iterator[Grid]:
    """Table 1, in as many parts as the page's width needs."""
    table, exposure = result.balance, exposure_of(result)
    assert table is not None
    records, groups = by_variable(table), list(dict.fromkeys(table["group"]))
    sizes = {r["group"]: r["n"] for r in records.pop(exposure.name) if r["level"] == r["group"]}
    known = {v.name: v for v in (*result.dataset.outcome.columns, *result.variables.values())}
    gaps = {name: rows[0]["missing"] for name, rows in by_variable(result.describe()).items()}
    shown = (
        *(name for name in records if name in result.variables),
        *(n for n in records if n not in result.variables),
    )
    for part, places in enumerate(np.array_split(np.arange(len(groups)), -(-len(groups) // (GROUP_COLUMNS - 2)))):
        own = [groups[k] for k in places]
        rows = [Row(("Rows", *(cell(sizes[group], fixed, 0) for group in own), "", ""))]
        for name in shown:
            mark = " (outcome)" if name not in result.variables else "*" * (name in result.model.variables)
            title = shorten(known[name].title, LONGEST_TITLE) + level_mark(known[name]) + mark
            rows += _balance_rows(title, records[name], own, cell(gaps[name], fixed, 0))
        heads = (f"{exposure.name} = {group}" if group.isdigit() else shorten(group, 30) for group in own)
        title = f"The sample by {named(exposure)}" + " (continued)" * bool(part)
        note = _balance_note(result, len(groups), gaps)
        grid = Grid(title, ("Variable", *heads, "Std. difference", "Missing rows"), tuple(rows), note)
        yield grid if any(gaps.values()) else grid.without("Missing rows")


def _balance_rows(title: str, records: list[dict[Any, Any]], groups: list[str], missing: Cell) -> Iterator[Row]:
    found = {(record["level"], record["group"]): record for record in records}
    if not records[0]["level"]:
        scale, own = records[0]["completed_sd"], [found["", group] for group in groups]
        means = (f"{number(r['completed'], scale)} ({number(r['completed_sd'], scale) or '–'})" for r in own)
        yield Row((title, *means, cell(records[0]["difference"], fixed, 2), missing))
        return
    yield Row((title, *[""] * (len(groups) + 1), missing))
    for level in dict.fromkeys(record["level"] for record in records):
        own = [found[level, group] for group in groups]
        shares = (cell(record["completed"], percent) for record in own)
        yield Row((level, *shares, cell(own[0]["difference"], fixed, 2), ""), indented=True)


def _balance_note(result: Result, groups: int, gaps: dict[str, int]) -> str:
    exposure, which = exposure_of(result), "second group less the first" if groups == 2 else "highest less the lowest"
    notes = (
        f"Means (SDs) and percentages{', after imputation' * any(gaps.values())}.",
        "They are weighted; counts are not." * (result.dataset.weights is not None),
        f"The rows are split at the median of {exposure.name}." * (not exposure.categorical),
        f"The counts leave out the {counted(gaps[exposure.name], 'row')} without it." * bool(gaps[exposure.name]),
        f"The standardised difference is the {which}, over the root of the groups' mean variance, before adjustment.",
        "* Adjusts the effect." * (len(result.model.variables) > 1),
        level_legend(list(result.variables.values())),
    )
    return " ".join(filter(None, notes))


def overlap_sentence(result: Result) -> str:
    if (found := overlap_of(result)) is None:
        return ""
    name = exposure_of(result).name
    if not found.chances:
        left = "little" if found.poor else "enough"
        share = percent(found.share)
        return f"The variables that adjust the effect explain {share} of the variance of {name}, which leaves {left}."
    return (
        f"The groups of {name} overlap {'poorly' if found.poor else 'well enough'}: {percent(found.share)} of the rows "
        f"had next to no chance of one of its levels (under 1/{REMOTE} of that level's share)."
    )


def overlap_figure(result: Result) -> Figure | None:
    if (found := overlap_of(result)) is None or not found.chances:
        return None
    exposure, codes, panels = exposure_of(result), list(found.chances), []
    for code in [code for code in codes if len(codes) > 2 or code == codes[-1]][:MOST_PANELS]:
        chances, level, marks = found.chances[code], exposure.levels[code], list[Mark]()
        edges, there = np.histogram_bin_edges(chances, BINS, (0, chances.max())), found.values == code
        other = f"{exposure.name} = {exposure.levels[codes[0]]}" if len(codes) == 2 else "The other rows"
        for style, (label, rows) in enumerate([(other, ~there), (f"{exposure.name} = {level}", there)]):
            shares = np.histogram(chances[rows], edges, weights=found.weights[rows] / found.weights[rows].sum())[0]
            marks.append(Curve((edges[1:] + edges[:-1]) / 2, shares, name=label, style=style))
        x, y = Axis(f"Chance of '{level}'", percent=True), Axis("Share of the group", percent=True, zero=True)
        panels.append(Panel(x, y, tuple(marks)))
    caption = (
        f"Each row's chance of a level of {exposure.name}, from a logit on the variables that adjust the effect (the "
        "propensity score). The groups can be compared where both lines are above zero."
    )
    return Figure("Overlap", caption, tuple(panels), columns=min(len(panels), 2))
