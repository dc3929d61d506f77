"""From a table as read to the one that is analysed: its rows, labels, derived columns and filled blanks.

Each column is built after those that it needs.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.doors import hint
from miknock_core.base.errors import InputError
from miknock_core.base.limits import check_shape
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, did_you_mean, listing
from miknock_core.data.columns.dates import days_of
from miknock_core.data.columns.worded import at_limit, scale_points, side_of_limit
from miknock_core.data.formulas import FormulaCells, FormulaError, Node, Scope, needs_clusters, parse
from miknock_core.data.recoding import PLAIN_NUMBER, Recoded, as_levels, as_numbers, cells_of, is_date, recoded
from miknock_core.data.table import (
    Column,
    ColumnKind,
    Table,
    encoding_doubt,
    expand,
    expand_keys,
    matching,
    with_column,
)
from miknock_core.design.dataset import Dataset
from miknock_core.design.links import Link, ancestors
from miknock_core.prepare.blanks import filled_down, not_asked
from miknock_core.prepare.labels import labelled
from miknock_core.prepare.levels import cluster_columns, clusters_of
from miknock_core.prepare.reshaping import Reshaped, by_frequency, stacked, waves_of
from miknock_core.prepare.roles import formula_texts
from miknock_core.prepare.splitting import split_column
from miknock_core.settings.fields import SETTINGS, SHAPING
from miknock_core.settings.settings import Settings

MOST_FORMULAS = 500
AT_A_LOOK = 12  # columns; the first few looks tell nearly all rows of a wide table apart


@dataclass
class Shaped:
    """A step that fails is passed over, so that the app can still show the rest; `checked` refuses it."""

    table: Table  # with every row of the file, stacked or repeated by its frequency
    kept: Array  # (rows,) those to analyse
    notices: list[Notice] = field(default_factory=list)
    links: dict[str, Link] = field(default_factory=dict)  # over every row; a column comes after its sources
    faults: dict[tuple[str, str], str] = field(default_factory=dict)  # by setting and entry
    origin: Array | None = None  # each row's place in the file, if the two differ

    @cached_property
    def repeats(self) -> Array:
        """Whether each row comes from one of the file's that repeats an earlier one in every column."""
        frame = (self.table.as_read or self.table).frame
        found = np.ones(len(frame), bool)
        for start in range(0, frame.shape[1], AT_A_LOOK):
            if found.any():
                found[found] = frame.iloc[:, start : start + AT_A_LOOK][found].duplicated(keep=False)
        found[found] = frame[found].duplicated()
        return found if self.origin is None else found[self.origin]

    @cached_property
    def kept_table(self) -> Table:
        return self.table if self.kept.all() else replace(self.table, frame=self.table.frame[self.kept])

    def checked(self) -> "Shaped":
        for fault in self.faults.values():
            raise InputError(fault)
        return self


def shape(table: Table, settings: Settings) -> Shaped:
    """`table` may have been shaped before, by any settings."""
    table = table.as_read or table
    shaped = Shaped(table, np.ones(len(table.frame), bool))
    if any(getattr(settings, name) for name in SHAPING):
        shaped.table = replace(table, as_read=table)
        _Shaper(shaped, settings).run()
    return shaped


def with_names(table: Table, names: list[str]) -> Table:
    """For finding names and globs before the derived columns exist."""
    return replace(table, columns=table.columns | {n: Column(n, "continuous") for n in names if n not in table.columns})


class _Shaper:
    def __init__(self, shaped: Shaped, settings: Settings) -> None:
        self.shaped, self.settings, self.original = shaped, settings, shaped.table
        self.undefined: dict[str, Array] = {}
        self.undated: dict[str, str] = {}  # why a column's dates are no days

    def run(self) -> None:
        self._reshape()
        self._split()
        shaped, rows = self.shaped, len(self.original.frame)
        with self._step("derive"):
            if len(formula_texts(self.settings)) > MOST_FORMULAS:
                raise InputError(f"There are more than {MOST_FORMULAS} formulas, which is the limit. Remove some.")
            check_shape(rows, len(self.original.columns) + len(self.settings.derive))
            for name in (name for name in self.settings.derive if name not in self.original.columns):
                empty = Column(name, "unusable", reason="empty")
                shaped.table = with_column(shaped.table, empty, np.full(rows, np.nan))
            self._expand_names()
            for name in self._in_order():
                self._build(name)
        for condition in self.settings.keep:
            with self._step("keep", condition, f"The condition for rows to keep, {condition}"):
                self._keep(condition)
        for name, undefined in self.undefined.items():
            if (undefined := undefined & shaped.kept).any():
                shaped.faults["derive", name] = (
                    f"Column '{name}' ({self.settings.derive[name]}) is undefined in "
                    f"{counted(int(undefined.sum()), 'row')}, first in row {np.argmax(undefined) + 1:,}: there it "
                    "takes the log of zero, divides by zero, or the like. Change the formula, as in log(x + 1) or "
                    f"log(x) if x > 0 else None, or keep only the other rows{hint('keep')}."
                )

    @contextmanager
    def _step(self, setting: str, entry: str = "", formula: str = "") -> Iterator[None]:
        try:
            yield
        except FormulaError as error:
            cause = next((why for name, why in self.undated.items() if name in formula), error)
            self.shaped.faults[setting, entry] = f"{formula[:300]}, has a fault. {cause}"
        except InputError as error:
            self.shaped.faults[setting, entry] = str(error)

    def _reshape(self) -> None:
        """People come before their waves, unless the frequency is itself stacked, as from counts of yes and no."""
        settings = self.settings
        steps = [*([self._repeat] if settings.frequency else ()), *([self._stack] if settings.stack else ())]
        for step in steps[::-1] if settings.frequency in settings.stack else steps:
            step()
        self.original = self.shaped.table

    def _repeat(self) -> None:
        with self._step("frequency"):
            self._take(by_frequency(self.shaped.table, self._so_far()))

    def _stack(self) -> None:
        stacks = {}
        for name, patterns in self.settings.stack.items():
            with self._step("stack", name):
                stacks[name] = waves_of(self.shaped.table, name, patterns)
        if stacks:
            with self._step("stack", list(stacks)[-1]):
                self._take(stacked(self.shaped.table, self._so_far(), stacks))

    def _take(self, reshaped: Reshaped) -> None:
        shaped = self.shaped
        shaped.table, shaped.kept = reshaped.table, shaped.kept[reshaped.origin]
        shaped.origin = reshaped.origin if shaped.origin is None else shaped.origin[reshaped.origin]
        shaped.notices += reshaped.notices

    def _so_far(self) -> Settings:
        """With the missing codes of the columns that exist by now."""
        table = self.shaped.table
        missing = {key: codes for key, codes in self.settings.missing.items() if matching(table, key)}
        return self.settings.model_copy(update={"missing": expand_keys(table, missing, "")})

    def _split(self) -> None:
        """Early, so that formulas and rules can name the options as they name the file's columns."""
        shaped = self.shaped
        if not self.settings.split:
            return
        with self._step("split"):
            settings = self._so_far()
            for name in expand(self.original, settings.split, SETTINGS["split"].each):
                with self._step("split", name):
                    shaped.table, notices = split_column(shaped.table, settings, name)
                    shaped.notices += notices
        self.original = shaped.table

    def _expand_names(self) -> None:
        """A name that is no column is left for the check of the roles, which words that best."""
        table, changes = self.shaped.table, {}
        for name, about in SETTINGS.items():
            value = getattr(self.settings, name)
            if value and about.shape.by_column:
                changes[name] = {column: entry for column, entry in value.items() if column in table.columns}
                with suppress(InputError):
                    changes[name] = expand_keys(table, value, about.each)
        self.settings = self.settings.model_copy(update=changes)
        for name in ("cluster", "nested_in", "crossed_with", "fill_down"):
            found: tuple[str, ...] = ()
            with self._step(name):
                found = expand(table, getattr(self.settings, name), SETTINGS[name].each)
            self.settings = self.settings.model_copy(update={name: found})

    def _in_order(self) -> list[str]:
        settings = self.settings
        touched = (*settings.labels, *settings.level_labels, *settings.fill_down, *settings.not_asked, *settings.derive)
        needs: dict[str, list[str]] = {name: [] for name in touched}
        for name in settings.fill_down:
            needs[name] += cluster_columns(settings)
        for name, text in (*settings.derive.items(), *settings.not_asked.items()):
            with suppress(FormulaError):
                formula = parse(text)
                needs[name] += [
                    *formula.columns,
                    *(cluster_columns(settings) if needs_clusters(formula) else ()),
                ]
        for name in settings.derive.keys() & self.original.columns.keys():
            needs[name] = []  # refused for its name
        while True:
            try:
                return [name for name in TopologicalSorter(needs).static_order() if name in needs]
            except CycleError as error:
                ring = error.args[1][:-1]
                fault = f"{listing(ring)} need each other" if ring[1:] else f"'{ring[0]}' needs itself"
                for name in ring:
                    setting = next(s for s in ("derive", "not_asked", "fill_down") if name in getattr(settings, s))
                    self.shaped.faults[setting, name] = f"Nothing can be computed while {fault}. Name other columns."
                    del needs[name]

    def _build(self, name: str) -> None:
        shaped, settings = self.shaped, self.settings
        settled: dict[str, Array] = {}
        link, result = Link(name, FormulaCells(np.empty(0)), settled=settled), None
        if text := settings.derive.get(name, ""):
            with self._step("derive", name, f"The formula of '{name}', {text}"):
                result = self._derive(name, parse(text), settled)
        shaped.table = labelled(shaped.table, settings, name)
        if result is not None and name not in settings.fill_down:
            with self._step("derive", name):
                link = replace(link, formula=text, places=_places(result, self._known(name)))
        if name in settings.fill_down:
            with self._step("fill_down", name):
                shaped.table, notices = filled_down(shaped.table, settings, name)
                shaped.notices += notices
        if text := settings.not_asked.get(name, ""):
            with self._step("not_asked", name, f"The condition under which '{name}' was not asked, {text}"):
                holds = self._scope(parse(text), settled).holds(parse(text))
                shaped.table, notices, level = not_asked(shaped.table, settings, name, holds)
                shaped.notices += notices
                link = replace(link, not_asked=text, skipped=self._known(name).levels.index(level) if level else 0)
        if link.formula or link.not_asked:
            shaped.links[name] = replace(link, known=self._known(name))

    def _derive(self, name: str, formula: Node, settled: dict[str, Array]) -> FormulaCells:
        if name in self.original.columns:
            raise InputError(f"There is a column '{name}' already. Give the derived column another name.")
        result = self._scope(formula, settled).value(formula)
        self.shaped.table = with_result(self.shaped.table, name, formula, result)
        self.undefined[name] = np.isinf(result.values)
        gaps = np.isnan(result.values).sum()
        self.shaped.notices.append(note(say_derived, name, formula=formula.text, gaps=gaps))
        return result

    def _keep(self, condition: str) -> None:
        shaped, formula = self.shaped, parse(condition)
        holds = self._scope(formula, {}).holds(formula)
        unknown, kept = shaped.kept & ~np.isfinite(holds), shaped.kept & (holds == 1)
        if not kept.any():
            others = " and the other conditions" if (holds == 1).any() else ""
            raise InputError(f"No row meets {condition}{others}. Change the condition for rows to keep{hint('keep')}.")
        counts = {"kept": kept.sum(), "rows": shaped.kept.sum(), "unknown": unknown.sum()}
        shaped.notices.append((warning if unknown.any() else note)(say_kept, condition=condition, **counts))
        shaped.kept = kept

    def _known(self, name: str) -> FormulaCells:
        return cells_of(self._seen(name))

    def _seen(self, name: str) -> Recoded:
        """Dates are days. Those that cannot be read so are still levels, which serves some formulas."""
        table, settings = self.shaped.table, self.settings
        if is_date(table, name) and name not in settings.types:
            formulas = " ".join(formula_texts(settings)).replace('"', "'")
            try:
                for text in (text for text in table.categories(name).categories if f"'{text}'" in formulas):
                    days_of(name, [text])  # a formula may name a doubtful date as the file writes it
                return as_numbers(table, settings, name)
            except InputError as error:
                self.undated[name] = str(error)
        return recoded(table, settings, name)

    def _scope(self, formula: Node, settled: dict[str, Array]) -> Scope:
        table = self.shaped.table
        clusters = clusters_of(table, self.settings) if needs_clusters(formula) else None
        return Scope(len(table.frame), self._column, clusters, settled, lambda: self.shaped.repeats)

    def _column(self, node: Node) -> FormulaCells:
        table, links = self.shaped.table, self.shaped.links
        if node.name not in table.columns:
            usual = " Only some columns are loaded." if table.options.columns else " A level goes in 'quotes'."
            guess = did_you_mean(node.name, list(table.columns)) or usual
            raise node.fault(f"There is no such column.{guess}{encoding_doubt(table.options, node.name)}")
        if node.name not in links:
            column = self._seen(node.name)
            self.shaped.notices += column.notices
            links[node.name] = Link(node.name, cells_of(column))
        return links[node.name].known


@wording("shaping.derived")
def say_derived(columns: Columns, formula: str, gaps: int) -> str:
    rest = f"; a gap in a source leaves it blank in {counted(gaps, 'row')}" if gaps else ""
    return f"Column '{columns[0]}' is computed as {formula}{rest}."


@wording("shaping.kept")
def say_kept(_: Columns, condition: str, kept: int, rows: int, unknown: int) -> str:
    rest = f" Among those left out, a gap leaves it unknown in {counted(unknown, 'row')}." if unknown else ""
    return f"Kept {kept:,} of {counted(rows, 'row')}, where {condition}.{rest}"


def _places(result: FormulaCells, known: FormulaCells) -> tuple[tuple[float, float], ...]:
    """Which level each value of a formula became, after any merges."""
    if not known.levels:
        return ()
    seen = ~np.isnan(known.values)
    values, rows = np.unique(result.values[seen], return_index=True)
    return tuple(zip(values.tolist(), known.values[seen][rows].tolist(), strict=True))


def with_result(table: Table, name: str, formula: Node, result: FormulaCells) -> Table:
    """The table with a formula's result as a column, whose type follows from the formula."""
    values = np.where(np.isinf(result.values), np.nan, result.values)
    distinct = len(np.unique(values[~np.isnan(values)]))
    kind: ColumnKind = "continuous"
    if distinct <= 2:
        kind = "binary" if distinct == 2 else "unusable"
    elif result.levels or _picks_constants(formula):
        kind = "ordinal" if result.ordered or not result.levels else "nominal"
    column = Column(name, kind, reason=("empty", "constant")[distinct] if distinct < 2 else "from its formula")
    numbers = result.holding(values).numbers
    if numbers is not None and list(result.codes) == sorted({code for code in result.codes if code is not None}):
        named = zip(result.codes, result.levels, strict=True)
        labels = {code: level for code, level in named if code is not None and not PLAIN_NUMBER.fullmatch(level)}
        return with_column(table, replace(column, value_labels=labels), numbers)
    codes = np.nan_to_num(values, nan=-1).astype(np.intp)
    levels = pd.Categorical.from_codes(codes, pd.Index(result.levels, dtype=object), ordered=result.ordered)
    return with_column(table, column, levels)


def _picks_constants(node: Node) -> bool:
    """As in 1 if a else 2 if b else 3: these are codes, and no quantity."""
    return node.op == "constant" or (node.op == "if" and all(map(_picks_constants, node.args[1:])))


# Which derived columns and skip rules the imputation has to keep true.


def with_recipes(dataset: Dataset, shaped: Shaped, settings: Settings) -> Dataset:
    """With what it takes to read another file in the same way."""
    sources, none = ancestors(list(shaped.links.values())), np.empty(0, np.intp)
    used = {*(variable.name for variable in dataset.variables), settings.per, settings.weights}
    used.update(name for condition in settings.keep for name in parse(condition).columns)
    used.update([source for name in sources.keys() & used for source in sources[name]])
    recipes = tuple(replace(link.take(none), settled={}) for link in shaped.links.values() if link.name in used)
    used.update((*cluster_columns(settings), *settings.crossed_with))
    columns = (column for column in shaped.table.columns.values() if not used.isdisjoint((column.name, *column.parts)))
    numeric = {v.name for v in dataset.variables if not v.categorical} | {r.name for r in recipes if not r.known.levels}
    columns = (_with_words(each, shaped.table, settings) if each.name in numeric else each for each in columns)
    told = tuple(column for column in columns if column.value_labels or column.parts or column.waves)
    return replace(dataset, recipes=recipes, columns=told)


def _with_words(column: Column, table: Table, settings: Settings) -> Column:
    """A column of numbers, labelled with the words that got their numbers from the other cells."""
    name, words = column.name, {}
    if (numbers := table.numbers(name)) is None:
        texts = as_levels(table, settings, name).levels
        if points := scale_points(texts):
            words = dict(zip(map(float, points), texts, strict=True))
    else:
        bounds = (each for each in table.notices if each.code == "reading.bounds" and each.columns == (name,))
        limits = (word for notice in bounds for word in notice.figures["words"] if side_of_limit(word))
        words = {at_limit(side_of_limit(word), numbers): word for word in limits}
    return replace(column, value_labels=words | column.value_labels)


def with_links(dataset: Dataset, shaped: Shaped, settings: Settings) -> Dataset:
    links = list(shaped.links.values())
    sources, names = ancestors(links), [variable.name for variable in dataset.variables]
    imputed = {name for name, gaps in zip(names, np.isnan(dataset.values).sum(0) > 0, strict=True) if gaps}
    following = [
        link
        for link in links
        if link.name in names and (sources[link.name] & imputed or (link.not_asked and link.name in imputed))
    ]
    if not following:
        return dataset
    if not settings.traits.chained:
        raise InputError(
            f"{settings.method} cannot keep {listing(link.name for link in following)} true to their formulas or skip "
            f"rules while it fills gaps. Choose another method{hint('method')}, or leave those columns out."
        )
    needed = {name for link in following for name in (link.name, *sources[link.name])}
    notices = [
        note(say_recomputed, link.name, *sorted(sources[link.name] & imputed))
        for link in following
        if link.formula and link.name in imputed
    ]
    kept = tuple(link.take(dataset.source_rows) for link in links if link.name in needed)
    return replace(dataset, links=kept, notices=(*dataset.notices, *notices))


@wording("shaping.recomputed")
def say_recomputed(columns: Columns) -> str:
    return (
        f"Column '{columns[0]}' is computed again in each imputation from {listing(columns[1:])}, "
        "and does not help to impute its own sources."
    )
