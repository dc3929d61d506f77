"""Runs side by side. What concerns the job as a whole, heterogeneity, samples and warnings is for subgroups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.analysis.comparison import MEASURE, RunComparison, Subgroups, heterogeneity_table
from miknock_core.analysis.describing import MOST_GROUPS
from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice
from miknock_core.base.phrases import capital, counted, joined
from miknock_core.design.variable import Variable
from miknock_core.reporting.content import CI, Cell, Grid, Row, cell, interval_cells
from miknock_core.reporting.csv_files import csv_bytes
from miknock_core.reporting.drawing.charts import MUTED, Axis, Cells, Dots, Figure, Mark, Panel, headed
from miknock_core.reporting.subjects.coefficients import coefficient_axis
from miknock_core.reporting.subjects.sample import GROUP_COLUMNS, analysed_terms, by_variable, conditions, grouped_rows
from miknock_core.reporting.subjects.selection import FOR_ITS_TERM, finding
from miknock_core.reporting.text import fixed, number, p_phrase, p_value, percent, ratio_text, shorten, with_interval

MOST_TERMS, MOST_NAMED = 5, 3
CHANCE = 0.05
FEW = 3  # subgroups, whose mean effect says less than their own estimates do

LONGEST_TITLE = 60

MEAN = "Mean of the subgroups"
HETEROGENEITY = (
    "τ is the standard deviation of the true effects, I² the share of the estimates' spread that is beyond chance, and "
    "p tests that all are equal (Cochran's Q). These treat the subgroups as independent."
)


# The job as a whole.


def scope(subgroups: Subgroups) -> str:
    """How many subgroups, and of what."""
    count, rows = (
        len(subgroups) + len(subgroups.skipped),
        sum(summary.fit.rows for summary in subgroups.summaries.values()),
    )
    which = f"{len(subgroups):,} of the {count:,}" if subgroups.skipped else f"each of the {count:,}"
    by = joined(subgroups.settings.by)
    kept = f" Rows were kept where {conditions(subgroups.settings)}." if subgroups.settings.keep else ""
    said = f"The analysis was run separately in {which} subgroups of {by}, with {counted(rows, 'row')} in the models."
    return said + kept


def subgroups_line(subgroups: Subgroups) -> str:
    """As `analysed_line`, for all the subgroups together."""
    fits, by = [summary.fit for summary in subgroups.summaries.values()], joined(subgroups.settings.by)
    clusters = sum(fit.clusters or 0 for fit in fits)
    rows = counted(sum(fit.rows for fit in fits), "row") + f" in {counted(clusters, 'cluster')}" * bool(clusters)
    some = f"{len(subgroups):,} of " * bool(subgroups.skipped)
    which = f"{some}{counted(len(subgroups) + len(subgroups.skipped), 'subgroup')} by {by}"
    parts = [subgroups.first.outcome.name, which, rows]
    return " · ".join([*parts, *analysed_terms(subgroups.settings)])


def methods_paragraph(subgroups: Subgroups) -> str:
    sentences = [scope(subgroups), "Types and codes were the same in all, and nothing was pooled for imputation."]
    if subgroups.lacking:
        sentences.append("A variable or level that a subgroup lacked was left out there.")
    if subgroups.selects:
        if subgroups.settings.traits.controls_errors:
            sentences.append("The error target applied to each subgroup, and not across them.")
        sentences.append("To compare effects, we fitted the model with all candidates in every subgroup.")
        sentences += filter(None, [terms_sentence(subgroups)])
    sentences.append(
        "We summarised each coefficient by a random-effects model (DerSimonian and Laird, 1986), with a t interval for "
        "its mean (Knapp and Hartung, 2003), treating the subgroups as independent. Every subgroup was analysed as "
        f"described next for '{subgroups.names[0]}', whose counts and findings these are."
    )
    return " ".join(sentences)


def overview_table(comparison: RunComparison) -> Grid:
    table, noun = comparison.overview.dropna(subset="rows"), comparison.noun.capitalize()
    shown = {
        "Rows": ("rows", 0),
        "Clusters": ("clusters", 0),
        "Selected" if comparison.selects else "Variables": ("selected", 0),
        "ICC, null": ("icc_null", 3),
        "ICC, all variables": ("icc_full", 3),
        "Warnings": ("warnings", 0),
    }
    columns: dict[str, list[Cell]] = {noun: table["by"].tolist()}
    for title, (name, decimals) in shown.items():
        if table[name].notna().any():
            columns[title] = [cell(value, fixed, decimals) for value in table[name]]
    rows = tuple(map(Row, zip(*columns.values(), strict=True)))
    note = "Rows and clusters are those of the model. Warnings, with doubtful diagnostics, are at the run's own target."
    return Grid(f"{noun}s", tuple(columns), rows, note)


def iccs(comparison: RunComparison) -> Figure | None:
    if (table := comparison.overview.dropna(subset="icc_null").sort_values("icc_null", kind="stable")).empty:
        return None
    marks = []
    for style, (column, name) in enumerate({"icc_null": "Null model", "icc_full": "Given all the variables"}.items()):
        values = table[column].to_numpy()
        notes = tuple((by, f"{name}: {value:.3f}") for by, value in zip(table["by"], values, strict=True))
        marks.append(Dots(values, np.arange(len(table)), name=name, style=style, notes=notes))
    caption = "The share of the outcome's variance that lies between clusters, before and after the variables."
    panel = Panel(Axis("Intraclass correlation", zero=True), Axis(labels=tuple(table["by"])), tuple(marks))
    return Figure(f"ICC by {comparison.noun}", caption, (panel,))


def subgroup_samples(subgroups: Subgroups) -> Iterator[Grid]:
    """Table 1 of the outcome and the variables in any model. Many subgroups have theirs in their own reports."""
    if len(subgroups) > MOST_GROUPS:
        return
    summaries = subgroups.summaries
    wanted = {v.name for s in summaries.values() for v in s.variables if v.role == "always" or v.name in s.selected}
    variables: dict[str, Variable] = {}
    for summary in summaries.values():
        for variable in (summary.outcome, *(v for v in summary.variables if v.name in wanted)):
            levels = (*variables.get(variable.name, variable).levels, *variable.levels)
            variables[variable.name] = replace(variable, levels=tuple(dict.fromkeys(levels)))
    described, weighted = [], False
    for name, result in subgroups.items():
        described.append(result.describe().assign(group=name))
        weighted |= result.dataset.weights is not None
    records = by_variable(pd.concat(described))
    note = "Mean (SD) or n (%) of the observed values in each model's rows."
    if weighted:
        note += " Means and percentages are weighted; counts are not."
    for start in range(0, len(subgroups), GROUP_COLUMNS):
        names = subgroups.names[start : start + GROUP_COLUMNS]
        rows = [Row(("Rows", *(cell(summaries[name].fit.rows, fixed, 0) for name in names)))]
        columns = [(name, "observed") for name in names]
        for name, variable in variables.items():
            rows += grouped_rows(variable, records[name], columns, records[name][0]["completed_sd"])
        title = f"The sample by {joined(subgroups.settings.by)}" + " (continued)" * bool(start)
        yield Grid(title, ("Variable", *(shorten(name, 30) for name in names)), tuple(rows), note)


def warnings_table(subgroups: Subgroups) -> Grid | None:
    """One row for each kind of warning on each column, in the words of the first subgroup that has it."""
    found: dict[object, dict[str, str]] = {}
    for name, cautions in subgroups.cautions.items():
        for said in cautions:
            # A diagnostic's first sentence is its verdict and its title.
            kind, words = (_kind(said), said.text) if isinstance(said, Notice) else (said.partition(". ")[0], said)
            found.setdefault(kind, {}).setdefault(name, str(words))
    rows = tuple(
        Row(("all" if len(texts) == len(subgroups) > 1 else joined(texts, len(texts)), _first_words(texts)))
        for texts in sorted(found.values(), key=len, reverse=True)
    )
    return Grid("Warnings within subgroups", ("Subgroups", "Warning"), rows, text_columns=2) if rows else None


def _first_words(texts: dict[str, str]) -> str:
    """Where the subgroups' figures differ, it says whose these are."""
    name, words = next(iter(texts.items()))
    return words if len(set(texts.values())) == 1 else f"In {name}, for example: {words}"


def _kind(notice: Notice) -> object:
    return (notice.code, notice.columns) if notice.code != "stored.as_written" else notice.text


def subgroup_files(subgroups: Subgroups) -> dict[str, bytes]:
    """Each CSV file's name and contents."""
    frames = {
        "by.csv": subgroups.selection,
        "by_subgroups.csv": subgroups.overview,
        "by_effects.csv": subgroups.effects(),
        "by_heterogeneity.csv": subgroups.heterogeneity,
    }
    return {name: csv_bytes(frame) for name, frame in frames.items()}


# Who selects what.


def selection_sentence(comparison: RunComparison) -> str:
    chosen, noun = [set(names) for names in comparison.selected.values()], comparison.noun
    if not (anywhere := set.union(*chosen)):
        return f"No variable is selected in any {noun}."
    fewest, most = min(map(len, chosen)), max(map(len, chosen))
    everywhere = [name for name in comparison.titles if all(name in names for names in chosen)]
    return (
        f"A {noun} selects {f'{fewest} to ' if fewest < most else ''}{counted(most, 'variable')}, and "
        f"{len(anywhere):,} {'is' if len(anywhere) == 1 else 'are'} selected in at least one. "
        + (f"Selected in every {noun}: {joined(everywhere, 12)}." if everywhere else "None is selected in all.")
    )


def terms_sentence(comparison: RunComparison) -> str:
    """What the runs' own searches found, which the comparison of effects leaves out."""
    found: dict[str, list[str]] = {}
    for name, summary in comparison.summaries.items():
        for term in summary.found:
            found.setdefault(finding(term, summary.variables), []).append(name)
    if not found:
        return ""
    ranked = sorted(found.items(), key=lambda entry: -len(entry[1]))
    said = "; ".join(f"{what} ({joined(where, 4)})" for what, where in ranked[:MOST_TERMS])
    more = f"; and {counted(len(ranked) - MOST_TERMS, 'other term')}" if ranked[MOST_TERMS:] else ""
    sentences = [f"The search found that {said}{more}. The effects that are compared leave such terms out."]
    table = comparison.selection
    if len(by_term := table[table["selected_by"] == "term"]):
        where = (f"{name} ({joined(rows['by'], 4)})" for name, rows in by_term.groupby("variable", sort=False))
        sentences.append(f"Selected for that reason alone, from below the threshold: {joined(where, MOST_TERMS)}.")
    return " ".join(sentences)


def target_caveat(subgroups: Subgroups) -> str:
    settings, count = subgroups.settings, len(subgroups)
    if not settings.traits.controls_errors:
        return f"{settings.method} has no error control, in a subgroup or across them."
    said = "The error target holds for each subgroup, and not across them."
    if settings.pfer is None:
        return f"{said} Among the variables that are selected somewhere, the share of false ones can be much higher."
    return (
        f"{said} False selections add up: {settings.pfer:g} in each would be {settings.pfer * count:,g} over "
        f"{counted(count, 'subgroup')}, so a variable that only a few of them select may be there by chance."
    )


def scales_caveat(comparison: RunComparison) -> str:
    """To follow a note on the proportions."""
    several = len({summary.settings.method for summary in comparison.summaries.values()}) > 1
    return " Proportions of different methods are on different scales, so compare the decisions first." * several


def side_by_side(comparison: RunComparison) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Proportions and decisions, as variables by names, by falling mean proportion. NaN marks a lacking one."""
    table = comparison.selection
    shares = table.pivot(index="variable", columns="by", values="proportion")
    shares = shares.reindex(index=table["variable"].unique(), columns=comparison.names)
    shares = shares.loc[shares.mean(axis=1).sort_values(ascending=False, kind="stable").index]
    return shares, table.pivot(index="variable", columns="by", values="selected").reindex_like(shares).eq(True)


def proportions_table(comparison: RunComparison) -> Grid:
    """A column for each, so it suits only a few."""
    shares, chosen = side_by_side(comparison)
    rows = tuple(
        Row((comparison.titles[name], *(fixed(share, 2) + " ✓" * kept for share, kept in zip(*pair, strict=True))))
        for name, *pair in zip(shares.index, shares.to_numpy(), chosen.to_numpy().tolist(), strict=True)
    )
    note = (
        f"✓ marks a variable that the {comparison.noun} selects; an empty cell, one that was not among its candidates."
    )
    first = "Variable " if "Variable" in comparison.names else "Variable"
    title = f"Selection proportions by {comparison.noun}"
    return Grid(title, (first, *comparison.names), rows, note + scales_caveat(comparison))


def selected_table(comparison: RunComparison) -> Grid:
    shares, chosen = side_by_side(comparison)
    rows = []
    for name in chosen.sum(axis=1).sort_values(ascending=False, kind="stable").index:
        kept, tested = chosen.loc[name], shares.loc[name].notna()
        others = kept.index[tested & ~kept]
        where = joined(kept.index[kept], len(kept))
        if 2 * len(others) < kept.sum():
            where = f"all but {joined(others, len(kept))}" if len(others) else "all"
        counts = (cell(count, fixed, 0) for count in (kept.sum(), tested.sum()))
        rows.append(Row((shorten(comparison.titles[name], LONGEST_TITLE), where, *counts), strong=kept.any()))
    note = f"Tested counts the {comparison.noun}s that have the variable, and 'all' means all of those."
    return Grid("Where each variable is selected", ("Variable", "Where", "Selected", "Tested"), tuple(rows), note, 2)


def heatmap(comparison: RunComparison, names: Sequence[str]) -> Figure:
    """Variables by these names. The rows are in the same order whichever are shown."""
    shares, chosen = (table[list(names)] for table in side_by_side(comparison))
    labels = tuple(comparison.titles[name] for name in shares.index)
    reasons = comparison.selection.pivot(index="variable", columns="by", values="selected_by").reindex_like(chosen)
    by_term = reasons.eq("term").to_numpy()
    marks: list[Mark] = [Cells(shares.to_numpy(), "Selection proportion")]
    for name, style, marked in (("Selected", 4, chosen.to_numpy() & ~by_term), (FOR_ITS_TERM, 1, by_term)):
        rows, columns = np.nonzero(marked)
        notes = tuple(
            (labels[j], f"{names[k]}: {shares.iat[j, k]:.0%}, {name.lower()}")
            for j, k in zip(rows.tolist(), columns.tolist(), strict=True)
        )
        marks += [Dots(columns + 1.0, rows, name=name, style=style, notes=notes)] if notes else []
    noun, sizes = comparison.noun, ": smaller subgroups select less" if comparison.independent else ""
    lacking = np.argwhere(shares.isna().to_numpy())  # a gap alone looks like a proportion of 0
    if notes := tuple((labels[j], f"{names[k]}: not tested") for j, k in lacking.tolist()):
        marks.append(
            Dots(lacking[:, 1] + 1.0, lacking[:, 0], name=f"Not tested in this {noun}", style=MUTED, notes=notes)
        )
    caption = (
        f"Each {noun}'s selection proportions, with a mark where the variable is selected. "
        f"Not being selected is no evidence of no effect{sizes}.{scales_caveat(comparison)}"
    )
    panel = Panel(Axis(names=tuple(names)), Axis(labels=labels), tuple(marks))
    return Figure(f"Selection by {noun}", caption, (panel,))


# The effects, and their heterogeneity.


def measure_title(measure: Mapping[Any, Any]) -> str:
    return f"{measure['level']} {measure['contrast']}".strip()


def on_reading_scale(comparison: RunComparison, values: Array) -> Array:
    """As ratios, in a family whose effects are read so."""
    return np.exp(np.clip(values, -700, 700)) if comparison.first.family.ratio else values


def adjustment(comparison: RunComparison, own_models: bool = False) -> str:
    if own_models:
        spread = ", which adds to the heterogeneity" if comparison.independent else ""
        return (
            f"The variable is added to each {comparison.noun}'s own selection, without terms that the search found. "
            f"The models differ{spread}. Where the variable was selected, its interval allows for that."
        )
    if not comparison.independent:
        return (
            "Each run's model has all its candidates, selected or not, without terms that the search found. The runs "
            "share their data, so their estimates are not pooled."
        )
    if not comparison.selects:
        return "Every subgroup has the same model, less the variables that it lacks."
    return (
        "Every subgroup has the same model: all the candidates that it has, selected or not, without terms that the "
        "search found. So selection does not inflate these estimates, and they differ from a subgroup's own table."
    )


def heterogeneity_phrase(spread: Mapping[Any, Any]) -> str:
    p = p_value(spread["p_value"])
    p = p.replace("<", "< ") if "<" in p else f"= {p}"
    return (
        f"τ = {number(spread['tau'])}, I² = {percent(spread['i_squared'], 0)}, "
        f"Q = {fixed(spread['q'], 1)} on {spread['subgroups'] - 1} df, p {p}"
    )


def effects_sentences(subgroups: Subgroups) -> str:
    table, first = subgroups.heterogeneity.query("subgroups > 1"), subgroups.first
    if table.empty:
        return ""
    family = first.family
    scale = f"{family.ratio.name}s" if family.ratio else family.scale
    sentences = [f"Effects are {scale}{family.meaning(first.outcome, first.settings)}." if scale else ""]
    # Bonferroni's bound keeps one of many effects from heading the report by chance.
    differing = table[table["p_value"] < CHANCE / len(table)].sort_values("p_value")
    sentences += (_range(subgroups, row) for row in differing.head(MOST_NAMED).to_dict("records"))
    if len(differing) > MOST_NAMED:
        sentences.append(f"In all, {len(differing)} of {len(table)} effects differ clearly.")
    if differing.empty:
        sentences.append("No effect differs clearly between the subgroups, given how many were compared.")
    shared = table.drop(differing.index).query("mean_low > 0 or mean_high < 0")
    shared = shared.loc[(shared["mean"].abs() / (shared["mean_high"] - shared["mean_low"])).nlargest(MOST_NAMED).index]
    if len(shared):
        means = (_mean(subgroups, row) for row in shared.to_dict("records"))
        sentences.append(f"The clearest mean effects over the subgroups, with 95% intervals: {'; '.join(means)}.")
    return " ".join(filter(None, sentences))


def _range(subgroups: Subgroups, row: dict[Any, Any]) -> str:
    effects = subgroups.effects(row["variable"])
    alike = effects[(effects["level"] == row["level"]) & (effects["contrast"] == row["contrast"])]
    ends = alike.sort_values("estimate").iloc[[0, -1]]
    sizes = on_reading_scale(subgroups, ends["estimate"].to_numpy())
    texts = (ratio_text(size, np.ptp(sizes)) if subgroups.first.family.ratio else number(size) for size in sizes)
    low, high = (f"{text} in {name}" for text, name in zip(texts, ends["by"], strict=True))
    return (
        f"The effect of {row['variable']} ({measure_title(row)}) differs between the subgroups, from {low} to {high} "
        f"({p_phrase(row['p_value'])})."
    )


def _mean(subgroups: Subgroups, row: dict[Any, Any]) -> str:
    figures = on_reading_scale(subgroups, np.array([row["mean"], row["mean_low"], row["mean_high"]]))
    return f"{row['variable']}, {measure_title(row)}, {with_interval(*figures)}"


def ranked_variables(comparison: RunComparison) -> list[str]:
    """Those with an effect to compare; the most often selected first, then the always-kept ones and the terms."""
    _, chosen = side_by_side(comparison)
    ranked = chosen.sum(axis=1).sort_values(ascending=False, kind="stable").index
    compared = comparison.estimated
    return [name for name in dict.fromkeys([*ranked, *compared]) if name in compared]


def heterogeneity_grid(subgroups: Subgroups) -> Grid | None:
    table, ratio, rows = subgroups.heterogeneity.query("subgroups > 1"), subgroups.first.family.ratio, []
    records = by_variable(table)
    for name in ranked_variables(subgroups):
        for row in records.get(name, ()):
            mean, low, high = on_reading_scale(subgroups, np.array([row["mean"], row["mean_low"], row["mean_high"]]))
            cells = (
                shorten(subgroups.titles.get(name, name), LONGEST_TITLE),
                measure_title(row),
                cell(row["subgroups"], fixed, 0),
                *(cell(value, number, min(high - low, abs(mean)) or None) for value in (mean, low, high)),
                cell(row["tau"], number),
                cell(row["i_squared"], percent, 0),
                cell(row["p_value"], p_value),
            )
            rows.append(Row(cells))
    header = (
        "Variable",
        "Effect",
        "Subgroups",
        f"Mean {ratio.short}" if ratio else "Mean",
        "Low",
        "High",
        "τ",
        "I²",
        "p",
    )
    note = f"{adjustment(subgroups)} Low and High bound the mean's 95% interval. {HETEROGENEITY}"
    note += f" τ is on the scale of the log {ratio.name}." if ratio else ""
    return Grid("Effects across subgroups", header, tuple(rows), note, text_columns=2) if rows else None


def estimates_grid(subgroups: Subgroups) -> Grid | None:
    """Each subgroup's estimates side by side; None if they are more than a `FEW`."""
    if len(subgroups) > FEW or (effects := subgroups.effects()).empty:
        return None
    family, records, rows = subgroups.first.family, by_variable(effects), []
    write, tests = ratio_text if family.ratio else number, by_variable(subgroups.heterogeneity)
    for name in ranked_variables(subgroups):
        for test in tests.get(name, ()):
            found = {}
            for row in (row for row in records[name] if all(row[key] == test[key] for key in MEASURE)):
                own = on_reading_scale(subgroups, np.array([row["estimate"], row["ci_low"], row["ci_high"]]))
                found[row["by"]] = interval_cells(own, write, own[2] - own[1])
            title = f"{shorten(subgroups.titles.get(name, name), LONGEST_TITLE)}, {measure_title(test)}"
            cells = (each for by in subgroups.names for each in found.get(by, ("", "")))
            rows.append(Row((title, *cells, cell(test["p_value"], p_value))))
    header = ("Variable", *(title for by in subgroups.names for title in (shorten(by, 24), CI)), "p")
    what = f"{capital(family.ratio.name)}s" if family.ratio else "Coefficients"
    note = f"{adjustment(subgroups)} p tests that the subgroups' effects are equal (Cochran's Q)."
    return Grid(f"{what} by {joined(subgroups.settings.by)}", header, tuple(rows), note)


def compared_forest(comparison: RunComparison, effects: pd.DataFrame, own_models: bool = False) -> Figure | None:
    """One variable's rows of `RunComparison.effects`: a block for each of its levels, sorted by estimate."""
    if effects.empty:
        return None
    blocks, said = [], []
    spreads = heterogeneity_table(effects).to_dict("records")
    for spread, (_, alike) in zip(spreads, effects.groupby(MEASURE, sort=False), strict=True):
        title = measure_title(spread)
        alike = alike.sort_values("estimate", kind="stable").assign(kind=lambda rows: rows["selected"].astype(int))
        if comparison.independent and len(alike) > 1:
            said.append(f"{capital(title)}: {heterogeneity_phrase(spread)}.")
        # On one degree of freedom, the mean's interval would dwarf the others.
        if comparison.independent and len(alike) > 2:
            mean = {
                "by": MEAN,
                "estimate": spread["mean"],
                "ci_low": spread["mean_low"],
                "ci_high": spread["mean_high"],
            }
            alike = pd.concat([alike, pd.DataFrame([mean | {"kind": 2}])])
        blocks.append((title, alike))
    y, places = headed((title, alike["by"]) for title, alike in blocks)
    points, first = pd.concat([alike for _, alike in blocks]).assign(place=places), comparison.first
    variable, (x, no_effect) = effects["variable"].iloc[0], coefficient_axis(first.family, first.outcome)
    having = [comparison.summaries[name] for name in effects["by"]]
    selects = comparison.selects and not all(variable in s.settings.always for s in having)
    marks: list[Mark] = [no_effect]
    for kind, name, style in (
        (1, "Selected there" if selects else capital(comparison.noun), 0),
        (0, "Not selected", MUTED),
        (2, MEAN, 2),
    ):
        if len(rows := points[points["kind"] == kind]):
            centre, low, high = on_reading_scale(comparison, rows[["estimate", "ci_low", "ci_high"]].to_numpy(float).T)
            notes = tuple(
                (by, f"{number(mid)} ({number(a)} to {number(b)})")
                for by, mid, a, b in zip(rows["by"], centre, low, high, strict=True)
            )
            marks.append(Dots(centre, rows["place"].to_numpy(), low, high, name, style, notes=notes))
    caption = " ".join([f"Estimates with 95% intervals. {adjustment(comparison, own_models)}", *said])
    panel = Panel(x, y, tuple(marks))
    return Figure(f"{comparison.titles.get(variable, variable)} by {comparison.noun}", caption, (panel,))
