"""What was analysed: the rows and their units, Table 1, and the flow of rows."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.base.phrases import counted, exact_percent, joined
from miknock_core.design.batteries import scales_of
from miknock_core.design.levels import CLUSTERS, LEVELS, Level, by_level, level_of, top_level
from miknock_core.design.variable import Variable
from miknock_core.models.model import Model
from miknock_core.reporting.content import Cell, Grid, Row, cell
from miknock_core.reporting.text import fixed, named, number, optional, percent, shorten
from miknock_core.settings.declarations import listed
from miknock_core.settings.settings import Settings

LONGEST_TITLE, GROUP_COLUMNS, MOST_ARMS = 72, 6, 3
Records = list[dict[Any, Any]]


# The rows and their units, in words.


def analysed_sentence(result: Result) -> str:
    """The outcome, the model, and how the gaps and the sampling were handled."""
    data, model = result.dataset, result.model
    values, name = data.outcome.versions, model_name(result)
    outcome = named(data.outcome) + (f" ({values} plausible values)" if values > 1 else "")
    weighted = "weighted " if data.weights is not None else ""
    rows = f"{counted(model.rows, 'row')}{sample_units(result)}"
    said = f"{outcome} was analysed by a {weighted}{name}, on {rows}."
    said += optional(" {}", result.family.tally(result.estimation_data.outcome))
    if result.settings.keep:
        said += f" Rows were kept where {conditions(result.settings)}."
    if outcomes := result.estimation_data.imputed_outcomes:
        said += f" The outcome was imputed in {counted(outcomes, 'row')}."
    elif without := int((~data.modelled).sum()):
        said += f" Another {counted(without, 'row')} had no outcome."
    if result.fills.shape[1] > data.imputed_outcomes:
        whose = "candidates'" if result.decision else "predictors'"
        share = f" ({percent(rate)} of the {whose} values)" if (rate := data.missing_rate) else ""
        said += f" Missing values{share} were imputed {counted(len(result.fills), 'time')}."
    return said


def sample_units(result: Result) -> str:
    """As `units_phrase`, but also where the units enter the standard errors only."""
    data, settings = result.estimation_data, result.settings
    if data.groupings:
        return counted_units([(level, g.take(data.modelled).count) for level, g in by_level(data.groupings)], settings)
    if data.sampling_units is None or not settings.units:
        return ""
    return f" from {counted(data.sampling_units.take(data.modelled).count, 'unit')} ({joined(settings.units)})"


def analysed_line(result: Result) -> str:
    """The same in one line, for the top of a page. It does not wait for the model."""
    data = result.dataset
    rows = data.modelled if result.held_out is None else data.modelled & result.held_out
    units = counted_units([(level, each.take(rows).count) for level, each in by_level(data.groupings)], None)
    return " · ".join([data.outcome.name, counted(int(rows.sum()), "row") + units, *analysed_terms(result.settings)])


def analysed_terms(settings: Settings) -> Iterator[str]:
    """The weights, the plausible values, the filters and the holdout."""
    if not (settings.weights or settings.cluster_weights):
        yield "unweighted"
    if design := design_summary(settings):
        yield design
    if len(settings.outcome) > 1:
        yield f"{len(settings.outcome)} plausible values"
    loaded = [f"{name} is {' or '.join(values)}" for name, values in settings.reading.where.items()]
    if filters := " and ".join(filter(None, [*loaded, conditions(settings)])):
        yield f"only where {filters}"
    if settings.holdout:
        yield f"these are the {exact_percent(settings.holdout)} held out for the model; the others made the selection"


def rows_sentence(result: Result) -> str:
    """The rows that were used, and those that were left out."""
    data, model = result.dataset, result.model
    total, no_outcome = max(data.source_row_count, len(data.values)), int((~data.modelled).sum())
    within = f",{units_phrase(model)}" if model.random else ""
    used = "all" if model.rows == total else f"{model.rows:,} of the"
    source = "made from the file" if result.settings.stack or result.settings.frequency else "read"
    sentences = [f"The model uses {used} {counted(total, 'row')} {source}{within}."]
    if result.held_out is not None:
        selecting = int((data.has_outcome & ~result.held_out).sum())
        sentences.append(f"These were held out of the selection, which used another {counted(selecting, 'row')}.")
    if no_outcome:
        fate = "served only to impute" if result.fills.size else "could not be used"
        sentences.append(f"{counted(no_outcome, 'row')} without an outcome {fate}.")
    if dropped := total - len(data.values):
        verb = "was" if dropped == 1 else "were"
        sentences.append(f"{counted(dropped, 'row')} {verb} left out altogether; the flow of rows says why.")
    return " ".join(sentences)


def model_name(result: Result) -> str:
    model, title = result.model, result.family.title
    if (top := top_level(model.random)) is None:
        return title
    if model.random_slopes:
        return f"{top.model} {title}"
    return f"random-intercept {title}" if top is CLUSTERS else f"{top.model} random-intercept {title}"


def units_phrase(model: Model) -> str:
    """Where the model's rows lie, to follow a count of them."""
    return counted_units([(level, term.units) for level, term in by_level(model.random)], None)


def counted_units(counts: list[tuple[Level, int]], settings: Settings | None) -> str:
    """From the number of each random term's units. With `settings`, it names their ids."""
    ids = {level: optional(" ({})", joined(level.ids(settings))) if settings else "" for level in LEVELS}
    return "".join(f" {level.holding} {counted(count, level.unit)}{ids[level]}" for level, count in counts)


def level_mark(variable: Variable) -> str:
    return level.mark if (level := level_of(variable)) else ""


def level_legend(variables: Collection[Variable]) -> str:
    """What the marks of these variables mean."""
    present = set(map(level_of, variables))
    return " ".join(f"{level.mark} Measured at {level.place}." for level in LEVELS if level in present)


def conditions(settings: Settings) -> str:
    return " and ".join(f"({text})" if len(settings.keep) > 1 else text for text in settings.keep)


def design_summary(settings: Settings) -> str:
    """In a line; empty without a design."""
    method = settings.replicate_method if settings.fay is None else f"Fay {settings.fay:g}"
    replicates = counted(len(settings.replicate_weights), "replicate") + (f" ({method})" if method else "")
    parts = {
        f"weight {settings.weights}": settings.weights,
        f"cluster weight {' × '.join(listed(settings.cluster_weights))}": settings.cluster_weights,
        f"strata {joined(settings.strata)}": settings.strata,
        f"PSUs {joined(settings.psu)}": settings.psu,
        replicates: settings.replicate_weights,
        f"jackknife with {'two replicates' if method == 'jk2-both' else 'one replicate'} a zone": settings.jackknife,
    }
    return ", ".join(text for text, given in parts.items() if given)


# Table 1, and the flow of rows.


def _in_model(result: Result) -> list[Variable]:
    return [*result.dataset.outcome.columns, *(result.variables[name] for name in result.model.variables)]


def _title(variable: Variable) -> str:
    return shorten(variable.title, LONGEST_TITLE) + level_mark(variable)


def by_variable(table: pd.DataFrame) -> dict[str, Records]:
    found: dict[str, Records] = {}
    for record in table.to_dict("records"):
        found.setdefault(record["variable"], []).append(record)
    return found


def _figure(record: dict[Any, Any], kind: str, scale: float) -> str:
    """Mean (SD) or n (%). Once the gaps are filled, a level has a share but no one count."""
    if pd.isna(record[kind]):
        return ""
    if not record["level"]:
        return number(record[kind], scale) + optional(" ({})", number(record[f"{kind}_sd"], scale))
    return f"{record['n']:,} ({percent(record[kind])})" if kind == "observed" else percent(record[kind])


def _count(value: float) -> Cell:
    return cell(value, fixed, 0)


def sample_tables(result: Result) -> tuple[Grid, Grid | None]:
    """Of the outcome and the model's variables, and of the other candidates."""
    records, own, model = by_variable(result.describe()), _in_model(result), result.model
    others = [v for v in result.dataset.candidates if v.name not in model.variables]
    title = f"The sample: {counted(model.rows, 'row')}{sample_units(result)}"
    first = _sample_table(result, title, own, records)
    return first, _sample_table(result, "The other candidates and items", others, records) if others else None


def _sample_table(result: Result, title: str, variables: list[Variable], records: dict[str, Records]) -> Grid:
    rows, total = [], result.model.rows
    for variable in variables:
        own = records[variable.name]
        gaps, scale = own[0]["missing"], own[0]["completed_sd"]
        missing = f"{gaps:,} ({percent(gaps / total)})" if gaps else ""
        figures = [(_figure(r, "observed", scale), _figure(r, "completed", scale) if gaps else "") for r in own]
        if not variable.categorical:
            rows.append(Row((_title(variable), figures[0][0], missing, figures[0][1])))
            continue
        rows.append(Row((_title(variable), "", missing, "")))
        rows += (
            Row((r["level"], seen, "", filled), indented=True) for r, (seen, filled) in zip(own, figures, strict=True)
        )
    meaning = "No value is missing."
    if any(records[v.name][0]["missing"] for v in variables):
        imputations = counted(len(result.fills), "imputation")
        meaning = f"The first figures describe the observed values, and the last are averaged over {imputations}."
    kinds = sorted({"n (%)" if variable.categorical else "Mean (SD)" for variable in variables})
    header = ("Variable", " or ".join(kinds), "Missing, n (%)", "After imputation")
    return Grid(title, header, tuple(rows), _note(result, variables, meaning)).without_blanks()


def _note(result: Result, variables: list[Variable], meaning: str) -> str:
    data = result.dataset
    scales = {scale.name for scale in scales_of(data)}
    plausible = data.outcome.versions > 1 and data.outcome in variables
    notes = (
        "" if data.weights is None else "Means, SDs and percentages are weighted; counts are not.",
        meaning,
        "The outcome's mean and variance are averaged over its plausible values." * plausible,
        f"The mean of {data.outcome.name} takes in the censored rows."
        * (data.outcome in variables and data.outcome.event is not None),
        "A case counts once for each of its waves." * bool(result.settings.stack),
        "A scale counts as missing where any of its items is." * any(v.name in scales for v in variables),
        "" if result.held_out is None else "These are the held-out rows, on which the model is fitted.",
        f"{legend} Such a variable counts once for each row." if (legend := level_legend(variables)) else "",
    )
    return " ".join(filter(None, notes))


def arms(result: Result) -> str | None:
    """The variable that Table 1 is grouped by unasked: the only always-kept one, if it makes a few groups."""
    kept = [variable for variable in result.dataset.variables if variable.role == "always"]
    return kept[0].name if len(kept) == 1 and 0 < len(kept[0].levels) <= MOST_ARMS else None


def grouped_tables(result: Result, by: str) -> Iterator[Grid]:
    """The variables of Table 1 within each level of `by`, in as many tables as the page's width needs."""
    table = result.describe(by)
    table, grouping = table[table["group"] != ""], result.variables.get(by, result.dataset.outcome.columns[-1])
    variables, records = [v for v in _in_model(result) if v.name != by], by_variable(table)
    overall = by_variable(result.describe())
    unplaced = result.model.rows - sum(r["n"] for r in records[by])
    gaps = unplaced > 0 or any(overall[v.name][0]["missing"] for v in variables)
    kinds = {"observed": ", observed", "completed": ", completed"} if gaps else {"observed": ""}
    sizes = {r["group"]: r["n"] for r in records[by] if r["level"] == r["group"]}
    present = [group for group in grouping.levels if sizes[group]]
    meaning = "Mean (SD) or n (%) within each group."
    if gaps:
        meaning += " Completed is after imputation, and averaged over the imputations."
    if unplaced:
        meaning += f" {counted(unplaced, 'row')} without {by} count only there, in the group imputed for them."
    for part, places in enumerate(
        np.array_split(np.arange(len(present)), -(-len(present) * len(kinds) // GROUP_COLUMNS))
    ):
        groups = [present[k] for k in places]
        columns = [(group, kind) for group in groups for kind in kinds]
        rows = [Row(("Rows", *(_count(sizes[group]) if kind == "observed" else "" for group, kind in columns)))]
        for variable in variables:
            rows += grouped_rows(variable, records[variable.name], columns, overall[variable.name][0]["completed_sd"])
        heads = {group: f"{by} = {group}" if group.isdigit() else group for group in groups}
        header = ("Variable", *(shorten(heads[group], 30) + kinds[kind] for group, kind in columns))
        title = f"The sample by {named(grouping)}" + " (continued)" * bool(part)
        yield Grid(title, header, tuple(rows), _note(result, variables, meaning))


def grouped_rows(variable: Variable, records: Records, columns: list[tuple[str, str]], scale: float) -> Iterator[Row]:
    found = {(record["group"], record["level"]): record for record in records}

    def figures(level: str) -> list[str]:
        return [_figure(found[g, level], kind, scale) if (g, level) in found else "" for g, kind in columns]

    if variable.categorical:
        yield Row((_title(variable), *[""] * len(columns)))
        yield from (Row((level, *figures(level)), indented=True) for level in variable.levels)
    else:
        yield Row((_title(variable), *figures("")))
    missing = {record["group"]: record["missing"] for record in records}
    if any(missing.values()):
        counts = (_count(missing[group]) if kind == "observed" and group in missing else "" for group, kind in columns)
        yield Row(("missing (rows)", *counts), indented=True)


def flow_table(result: Result) -> Grid | None:
    """None if every row is in the model."""
    first, *steps = result.row_flow.to_dict("records")
    if not steps:
        return None
    rows = (
        Row((first["step"], "", _count(first["rows"]))),
        *(Row((step["step"], _count(step["left_out"]), _count(step["rows"])), indented=True) for step in steps),
        Row(("In the model", "", _count(result.model.rows)), True),
    )
    note = "Each row is counted under the first reason that applies."
    if result.fills.size:
        note += " No row is left out for a missing predictor."
    return Grid("The flow of rows, from the data to the model", ("Rows", "Left out", "Remaining"), rows, note)
