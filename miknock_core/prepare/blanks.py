"""Blanks that are not gaps: values entered once a cluster, and questions that were not asked."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammaln

from miknock_core.base.arrays import Array
from miknock_core.base.doors import comma_list, hint
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.data.formulas import quoted_name, quoted_text
from miknock_core.data.ids import holds_codes, is_id, words
from miknock_core.data.recoding import PLAIN_NUMBER, Recoded, kind_of, recoded, reference_of
from miknock_core.data.table import Table, number_text, with_column
from miknock_core.design.grouping import ROUNDING, cluster_ranges, cluster_values
from miknock_core.prepare.findings import Finding, Remedy, screened_rows
from miknock_core.prepare.levels import cluster_columns, clusters_of, read_ids
from miknock_core.prepare.recognition import is_jackknife
from miknock_core.prepare.roles import predictors_of
from miknock_core.prepare.weights import is_weight
from miknock_core.settings.settings import Settings

# Filling them as the settings say.


def filled_down(table: Table, settings: Settings, name: str) -> tuple[Table, list[Notice]]:
    if (clusters := clusters_of(table, settings)) is None:
        raise InputError(f"Filling down '{name}' needs a cluster id. Choose one, or do not fill it down.")
    column = recoded(table, settings, name)
    seen = ~np.isnan(column.values) & (clusters >= 0)
    low, high = cluster_ranges(column.values[seen], clusters[seen], int(clusters.max()) + 1)
    if seen.any() and (mixed := np.flatnonzero(high - low > ROUNDING * np.ptp(column.values[seen]))).size:
        example = read_ids(table, settings, cluster_columns(settings)).names[mixed[0]]
        raise InputError(
            f"Column '{name}' cannot be filled down: it holds different values within "
            f"{counted(len(mixed), 'cluster')}, such as '{example}'. Correct them, or derive a column "
            f"as cluster_first({quoted_name(name)})."
        )
    donors = np.full(len(low) + 1, -1)
    donors[clusters[seen]] = np.flatnonzero(seen)
    filled = np.isnan(column.values) & (donors[clusters] >= 0)
    cells = table.frame[name].mask(np.isnan(column.values))
    cells = cells.take(np.where(filled, donors[clusters], np.arange(len(cells))))
    notice = note(say_filled_down, name, cells=filled.sum(), blank=np.isnan(low).sum())
    return _replaced(table, name, cells), [*column.notices, notice]


@wording("shaping.filled_down")
def say_filled_down(columns: Columns, cells: int, blank: int) -> str:
    rest = f" It is still missing in {counted(blank, 'cluster')} with no value." if blank else ""
    return f"Column '{columns[0]}' is filled down: {counted(cells, 'blank cell')} took the cluster's value.{rest}"


def not_asked(table: Table, settings: Settings, name: str, holds: Array) -> tuple[Table, list[Notice], str]:
    """`holds` is the condition in each row. The text is the level that a blank now counts as; empty for zero."""
    column, condition = recoded(table, settings, name), settings.not_asked[name]
    blank, level, place = np.isnan(column.values), "", 0
    filled = blank & (holds == 1)
    if blank.all():
        raise InputError(f"Column '{name}' is empty, so nobody was asked. Leave it out.")
    if column.kind == "continuous":
        cells = pd.Series(np.where(filled, 0.0, column.values))
    else:
        place = reference_of(column, settings)
        level, cells = column.levels[place], table.frame[name].mask(blank)
        cells = cells.take(np.where(filled, np.argmax(column.values == place), np.arange(len(cells))))
    counts = {"cells": filled.sum(), "gaps": (blank & ~filled).sum()}
    said = note if filled.any() else warning
    notices = [*column.notices, said(say_not_asked, name, condition=condition, level=level, **counts)]
    if answered := int(((holds == 1) & ~blank & (column.values != place)).sum()):
        notices.append(warning(say_answered_unasked, name, condition=condition, rows=answered))
    return _replaced(table, name, cells), notices, level


@wording("shaping.not_asked")
def say_not_asked(columns: Columns, condition: str, level: str, cells: int, gaps: int) -> str:
    value = f"its reference level '{level}'" if level else "zero"
    rest = f" True gaps that remain: {gaps:,}." if gaps else ""
    return f"Column '{columns[0]}' was not asked where {condition}: {counted(cells, 'blank')} counted as {value}.{rest}"


@wording("shaping.answered_unasked")
def say_answered_unasked(columns: Columns, condition: str, rows: int) -> str:
    return (
        f"Column '{columns[0]}' has an answer in {counted(rows, 'row')} where {condition}, though it was not asked "
        "there. Those answers are kept: check them."
    )


def _replaced(table: Table, name: str, cells: pd.Series) -> Table:
    return with_column(table, replace(table.columns[name], codes_blanked=True), cells)


# Finding them.

LEAST_BLANKS = 10
SKIPPED = 0.95  # the share of blanks under an answer that skips the question; a few answer all the same
EXPLAINED = 0.6  # the share of a column's blanks that the skip must account for
MOST_GAPS = 0.4  # among those who were asked
MOST_ANSWERS = 12
NEARBY = 10  # a filter question comes shortly before its follow-up, and need not be in the analysis
LOG_CHANCE = np.log(1e-8)
# Questions that were left out of some forms at random are true gaps.
_ROTATION = re.compile(r"\b(id)?(book(let)?|form|version|ballot|split|rotation|quest)(id)?\d*\b")


@dataclass(frozen=True)
class _Skip:
    gate: str
    condition: str
    rows: Array


def once_findings(
    table: Table, settings: Settings, names: list[str], known: Mapping[str, Recoded] = {}
) -> list[Finding]:
    """`known` are columns of the table that the caller has recoded already."""
    if not names or (clusters := clusters_of(table, settings)) is None:
        return []
    unfilled = (name for name in names if name not in settings.fill_down)
    columns = (known.get(name) or recoded(table, settings, name) for name in unfilled)
    placed = slice(None) if (clusters >= 0).all() else clusters >= 0
    sizes = np.bincount(clusters := clusters[placed])
    once = [column.name for column in columns if _once_a_cluster(column.values[placed], clusters, sizes)]
    return [
        Finding(
            "once-a-cluster",
            warning(say_once_a_cluster, name),
            (Remedy(f"Fill down {name}", adds={"fill_down": (name,)}),),
        )
        for name in once
    ]


@wording("shaping.once_a_cluster")
def say_once_a_cluster(columns: Columns) -> str:
    typed = comma_list(columns)
    return (
        f"Entered once a cluster, and blank in its other rows: {listing(columns)}. Those blanks count as gaps, which "
        f"distorts the effects. If the value holds for all its rows, fill it down{hint('fill_down', typed)}."
    )


def blank_findings(whole: Table, settings: Settings, table: Table) -> list[Finding]:
    """`table` has the rows that are kept. A cluster's one value may stand in another row of the `whole`."""
    columns = {name: recoded(table, settings, name) for name in predictors_of(settings)}
    gappy = [c for c in columns.values() if np.isnan(c.values).sum() >= LEAST_BLANKS]
    findings = once_findings(whole, settings, [column.name for column in gappy], columns if table is whole else {})
    settled = {*(name for finding in findings for name in finding.columns), *settings.not_asked, *settings.derive}
    if not (open_ := [column for column in gappy if column.name not in settled and not np.isnan(column.values).all()]):
        return findings
    gates, clusters = _gates(table, settings, columns, [c.name for c in open_]), clusters_of(table, settings)
    for column, suspects in zip(open_, _suspects(open_, gates), strict=True):
        blank = np.isnan(column.values)
        skips = [skip for gate in suspects if (skip := _skip(blank, gate)) and _convincing(blank, skip, clusters)]
        if skips:
            skip = min(skips, key=lambda skip: (blank != skip.rows).sum())
            findings.append(_skip_finding(table, column, skip, columns.get(skip.gate)))
    return findings


def _once_a_cluster(values: Array, clusters: Array, sizes: Array) -> bool:
    """One value at most in nearly every cluster, more often than gaps at random would leave it so."""
    seen = ~np.isnan(values)
    counts = sizes - np.bincount(clusters[~seen], minlength=len(sizes))
    partial, repeated = ((counts > 0) & (counts < sizes)).sum(), (counts > 1).sum()
    # Where many repeats show that a value is the cluster's, preparing copies it by itself.
    if partial < 5 or repeated > 0.2 * partial:
        return False
    low, high = cluster_ranges(values, clusters, len(sizes))
    alone = np.log(np.maximum(bdtr(1, sizes[sizes > 1], seen.mean()), 1e-300))
    return bool((high > low).sum() <= 0.05 * partial and alone.sum() < np.log(0.01) - 5 * repeated)


def _gates(table: Table, settings: Settings, columns: dict[str, Recoded], gappy: list[str]) -> list[Recoded]:
    order = list(table.columns)
    places = {name: k for k, name in enumerate(order)}
    near = {order[k] for name in gappy for k in range(max(places[name] - NEARBY, 0), places[name])}
    names = [
        name
        for name in order
        if (name in columns or name in near)
        and name not in (*settings.outcome, *settings.cluster, *settings.derive)
        and kind_of(table, settings, name) not in ("identifier", "unusable")
        and not table.columns[name].aside  # those who broke off were not asked, but their answers are true gaps
        and not (is_id(table, name) or is_weight(table, name) or is_jackknife(name) or _ROTATION.search(words(name)))
    ]
    gates = []
    for name in names:
        with suppress(InputError):  # the settings of a column that is not analysed need not fit it
            gates.append(columns.get(name) or recoded(table, settings, name))
    return gates


def _suspects(columns: list[Recoded], gates: list[Recoded]) -> list[list[Recoded]]:
    """For each column, the gates with an answer under which it is nearly always blank: one product over some rows."""
    rows = screened_rows(len(columns[0].values))
    answers: list[Array] = []
    owners: list[int] = []
    for k, gate in enumerate(gates):
        values = gate.values[rows]
        if 0 < len(gate.levels) <= MOST_ANSWERS:
            answers += [values == level for level in range(len(gate.levels))]
        elif not gate.levels and (seen := values[~np.isnan(values)]).size:
            low, high = np.quantile(seen, [0.02, 0.98])
            answers += [values <= low, values >= high]
        owners += [k] * (len(answers) - len(owners))
    marks = np.array(answers, dtype=np.float32).reshape(-1, len(rows))
    blanks = np.isnan([column.values[rows] for column in columns]).astype(np.float32) @ marks.T
    hits = (blanks >= 0.9 * marks.sum(1)) & (blanks >= 3)
    return [[gates[k] for k in dict.fromkeys(owners[j] for j in np.flatnonzero(hit))] for hit in hits]


def _skip(blank: Array, gate: Recoded) -> _Skip | None:
    name, seen = quoted_name(gate.name), ~np.isnan(gate.values)
    if not (answered := gate.values[seen & ~blank]).size:
        return None
    if not gate.levels:
        low, high = answered.min(), answered.max()
        below = _Skip(gate.name, f"{name} < {number_text(low)}", gate.values < low)
        above = _Skip(gate.name, f"{name} > {number_text(high)}", gate.values > high)
        return max(below, above, key=lambda skip: skip.rows.sum())
    counts = gate.counts()
    skipping = np.flatnonzero((gate.counts(blank) >= SKIPPED * counts) & (counts >= 3))
    bare = {level for code, level in gate.by_code.items() if PLAIN_NUMBER.fullmatch(level) and float(level) == code}
    texts = [gate.levels[k] if gate.levels[k] in bare else quoted_text(gate.levels[k]) for k in skipping]
    condition = f"{name} == {texts[0]}" if len(texts) == 1 else f"{name} in ({', '.join(texts)})"
    return _Skip(gate.name, condition, np.isin(gate.values, skipping))


def _convincing(blank: Array, skip: _Skip, clusters: Array | None) -> bool:
    inside = skip.rows
    if inside.all() or (blank & inside).sum() < max(LEAST_BLANKS, EXPLAINED * blank.sum()):
        return False
    if blank[~inside].mean() > MOST_GAPS:
        return False
    if clusters is not None and cluster_values(blank[clusters >= 0] * 1.0, clusters[clusters >= 0]) is not None:
        first = np.unique(clusters, return_index=True)[1]  # a school that did not answer counts once
        blank, inside = blank[first], inside[first]

    def ways(count: int, chosen: int) -> float:
        return float(gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1))

    # The hypergeometric chance of this table; the tail beyond it is hardly larger.
    within, outside = ways(inside.sum(), (blank & inside).sum()), ways((~inside).sum(), (blank & ~inside).sum())
    return bool(within + outside - ways(len(blank), int(blank.sum())) < LOG_CHANCE)


def _skip_finding(table: Table, column: Recoded, skip: _Skip, gate: Recoded | None) -> Finding:
    """`gate` is the filter question, if it is among the predictors."""
    name, blank = column.name, np.isnan(column.values)
    counts = {"blank": (blank & skip.rows).sum(), "rows": skip.rows.sum(), "gaps": (blank & ~skip.rows).sum()}
    notice = warning(say_skip_pattern, name, skip.gate, condition=skip.condition, **counts)
    rule = {"not_asked": {name: skip.condition}}
    remedies = [Remedy(f"Not asked: count these blanks as {'the reference level' if column.levels else 'zero'}", rule)]
    if table.numbers(name) is not None and not table.columns[name].value_labels and column.kind == "ordinal":
        remedies.append(Remedy("It is a number: count them as zero", {"types": {name: "continuous"}} | rule))
    # The filter's own effect takes up whatever the blanks count as. A cut through a number has no such effect.
    exact = gate is not None and bool(gate.levels) and counts["blank"] == counts["rows"]
    kind = "blank-stretch" if not _may_filter(table, skip.gate) else "skip-pattern" if exact else "likely-skip"
    return Finding(kind, notice, tuple(remedies), "They are gaps: impute them")


def _may_filter(table: Table, name: str) -> bool:
    """A questionnaire routes by an answer, an age or a small count. Early years or small areas merely lack data."""
    if re.search(r"\b(year|yr|date|quarter)$", words(name)) and table.frame[name].nunique() > 2:
        return False
    values = table.numbers(name)
    small = values is None or (holds_codes(table, name) and bool(np.nanmax(values) < 200))
    return small or table.columns[name].kind != "continuous"


@wording("shaping.skip_pattern")
def say_skip_pattern(columns: Columns, condition: str, blank: int, rows: int, gaps: int) -> str:
    name, gate = columns
    elsewhere = f"in {counted(gaps, 'other row')}" if gaps else "nowhere else"
    return (
        f"The blanks of '{name}' follow the answer to '{gate}': it is blank in {blank:,} of the {rows:,} rows where "
        f"{condition}, and {elsewhere}. If the question did not apply there, imputing invents answers and distorts "
        f"its effect. Declare it not asked{hint('not_asked', f'{name}={condition}')}."
    )
