"""One column after its missing codes, merges, order and type are applied."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, did_you_mean, listing
from miknock_core.data.columns.dates import are_dates, days_of
from miknock_core.data.columns.kinds import DATES
from miknock_core.data.columns.worded import stated_numbers
from miknock_core.data.formulas import FormulaCells
from miknock_core.data.table import ColumnKind, Table, number_in, number_text
from miknock_core.settings.fields import NUMERIC_KINDS, Kind
from miknock_core.settings.settings import Settings

PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")


_WHOLE = re.compile(r"-?\d{1,15}")


@dataclass(frozen=True)
class Recoded:
    """`values` are numbers, or positions in `levels`; NaN where missing."""

    name: str
    kind: Kind
    values: Array
    levels: tuple[str, ...] = ()
    by_code: dict[float, str] = field(default_factory=dict)  # the file's code -> level
    notices: tuple[Notice, ...] = ()

    def find(self, text: str) -> str | None:
        """The level that `text` means: its name, its code, or its name in another case."""
        if text in self.levels:
            return text
        if (level := self.by_code.get(number_in(text))) in self.levels:
            return level
        similar = [level for level in self.levels if level.strip().casefold() == text.strip().casefold()]
        return similar[0] if len(similar) == 1 else None

    def relevel(self, levels: list[str], renamed: dict[str, str] | None = None) -> "Recoded":
        """With these levels, in this order. Cells of any other level become missing."""
        renamed = renamed or {}
        place = {level: float(k) for k, level in enumerate(levels)}
        lookup = np.array([*(place.get(renamed.get(old, old), np.nan) for old in self.levels), np.nan])
        values = lookup[np.where(np.isnan(self.values), -1, self.values).astype(np.intp)]
        by_code = {code: renamed.get(old, old) for code, old in self.by_code.items()}
        return replace(self, values=values, levels=tuple(levels), by_code=by_code)

    def counts(self, rows: Array | slice = slice(None)) -> Array:
        values = self.values[rows]
        return np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(self.levels))

    def noting(self, notice: Notice) -> "Recoded":
        return replace(self, notices=(*self.notices, notice))


def kind_of(table: Table, settings: Settings, name: str) -> ColumnKind:
    return settings.types.get(name, table.columns[name].kind)


def recoded(table: Table, settings: Settings, name: str) -> Recoded:
    """As the analysis sees the column: after its missing codes, merges and order."""
    kind = kind_of(table, settings, name)
    if kind in NUMERIC_KINDS:
        return as_numbers(table, settings, name)
    if kind != "identifier" and kind != "unusable":
        return recode(table, settings, name, kind)
    if table.numbers(name) is None or table.columns[name].value_labels:
        return recode(table, settings, name, "nominal")
    return as_numbers(table, settings, name)


def is_date(table: Table, name: str) -> bool:
    return table.columns[name].reason == DATES


def column_levels(table: Table, settings: Settings, name: str) -> dict[str, int]:
    """A column's levels after missing codes, merges and order, with their rows. Levels not in the order come last."""
    column = _ordered(_merged(as_levels(table, settings, name), settings), settings, strict=False)
    return dict(zip(column.levels, column.counts().tolist(), strict=True))


def recode(table: Table, settings: Settings, name: str, kind: Kind) -> Recoded:
    if kind not in NUMERIC_KINDS:
        return replace(_ordered(_merged(as_levels(table, settings, name), settings), settings, strict=True), kind=kind)
    column = replace(as_numbers(table, settings, name), kind=kind)
    unused = len(settings.merges.get(name, ())) > len(_renumbered(table, settings, name))
    if settings.references.get(name) or settings.orders.get(name) or unused:
        return column.noting(warning(say_levels_unused, name))
    return column


@wording("recoding.levels_unused")
def say_levels_unused(columns: Columns) -> str:
    return f"Column '{columns[0]}' is continuous, so the settings for its levels have no effect."


def as_levels(table: Table, settings: Settings, name: str) -> Recoded:
    """The column as categories, less its missing codes."""
    numbers = table.numbers(name)
    places, distinct = (np.empty(0, int), np.empty(0)) if numbers is None else table.distinct(name)
    codes = distinct.tolist()
    if numbers is None or table.columns[name].value_labels:
        categories = table.categories(name)
        places, levels = categories.codes, tuple(map(str, categories.categories))
    else:  # bare codes are the common case, and much quicker without a Categorical
        levels = tuple(map(number_text, codes))
    values = np.append(np.arange(len(levels)), np.nan).take(places)
    column = Recoded(name, "nominal", values, levels, dict(zip(codes, levels, strict=False)))
    if not (found := {code: column.find(code) for code in _missing_codes(table, settings, name)}):
        return column
    column = column.relevel([level for level in levels if level not in found.values()])
    return _noting_missing(column, values, {code: level is not None for code, level in found.items()})


def as_numbers(table: Table, settings: Settings, name: str) -> Recoded:
    """The column as numbers, less its missing codes."""
    numbers = table.numbers(name)
    if numbers is None:
        return parsed(as_levels(table, settings, name))
    values, found = numbers.copy(), {}
    for code in _missing_codes(table, settings, name):
        labelled = [k for k, label in table.columns[name].value_labels.items() if label.casefold() == code.casefold()]
        hit = np.isin(numbers, labelled or [number_in(code)])
        values[hit], found[code] = np.nan, bool(hit.any())
    column = _noting_missing(Recoded(name, "continuous", values), numbers, found)
    for old, new in _renumbered(table, settings, name).items():
        if (hit := (numbers == old) & ~np.isnan(values)).any():
            values[hit] = new
            column = column.noting(note(say_merged, name, levels=[number_text(old)], into=number_text(new)))
    return column


def _renumbered(table: Table, settings: Settings, name: str) -> dict[float, float]:
    """The merges that hold among numbers too, such as a code for "None" that counts as 0."""
    merges = settings.merges.get(name, {}) if table.numbers(name) is not None else {}
    return {float(old): float(new) for old, new in merges.items() if all(map(PLAIN_NUMBER.fullmatch, (old, new)))}


def reference_of(column: Recoded, settings: Settings) -> int:
    wanted = settings.references.get(column.name)
    if wanted is None or column.kind == "continuous":
        return 0
    if (level := column.find(wanted)) is None:
        raise InputError(
            f"The reference level '{wanted}' of column '{column.name}' does not occur in the rows analysed. "
            f"Choose one of {listing(column.levels, 12)}.{did_you_mean(wanted, column.levels)}"
        )
    return column.levels.index(level)


def _missing_codes(table: Table, settings: Settings, name: str) -> tuple[str, ...]:
    return () if table.columns[name].codes_blanked else settings.missing.get(name, ())


def _noting_missing(column: Recoded, before: Array, found: dict[str, bool]) -> Recoded:
    if used := [code for code, hit in found.items() if hit]:
        cells = int(np.isnan(column.values).sum() - np.isnan(before).sum())
        column = column.noting(note(say_set_missing, column.name, codes=used, cells=cells))
    if unused := [code for code, hit in found.items() if not hit]:
        column = column.noting((note if used else warning)(say_no_such_code, column.name, codes=unused))
    return column


@wording("recoding.set_missing")
def say_set_missing(columns: Columns, codes: Columns, cells: int) -> str:
    return f"Column '{columns[0]}': {listing(codes)} set to missing ({counted(cells, 'cell')})."


@wording("recoding.no_such_code")
def say_no_such_code(columns: Columns, codes: Columns) -> str:
    return f"Column '{columns[0]}' has no value {listing(codes)} to set to missing."


def _merged(column: Recoded, settings: Settings) -> Recoded:
    if not (merges := settings.merges.get(column.name)):
        return column
    found = {old: column.find(old) for old in merges}
    renamed = {level: merges[old] for old, level in found.items() if level is not None}
    column = column.relevel(list(dict.fromkeys(renamed.get(level, level) for level in column.levels)), renamed)
    if unknown := [old for old, level in found.items() if level is None]:
        column = column.noting(warning(say_no_such_level, column.name, levels=unknown))
    for new in dict.fromkeys(renamed.values()):
        if olds := [old for old in renamed if renamed[old] == new and old != new]:
            column = column.noting(note(say_merged, column.name, levels=olds, into=new))
    return column


@wording("recoding.no_such_level")
def say_no_such_level(columns: Columns, levels: Columns) -> str:
    return f"Column '{columns[0]}' has no level {listing(levels)} to merge."


@wording("recoding.merged")
def say_merged(columns: Columns, levels: Columns, into: str) -> str:
    return f"Column '{columns[0]}': {listing(levels)} recoded as '{into}'."


def _ordered(column: Recoded, settings: Settings, strict: bool) -> Recoded:
    if not (order := settings.orders.get(column.name)):
        return column
    listed = [level for level in dict.fromkeys(map(column.find, order)) if level is not None]
    rest = [level for level in column.levels if level not in listed]
    if rest and strict:
        raise InputError(
            f"The order given for column '{column.name}' leaves out {listing(rest)}. "
            "List every level, or declare those left out missing."
        )
    return column.relevel(listed + rest)


def parsed(column: Recoded) -> Recoded:
    """Text as numbers, only where no locale could read it otherwise."""
    if are_dates(column.levels):
        return _numbered(column, days_of(column.name, column.levels)).noting(note(say_days, column.name))
    if numbers := stated_numbers(column.levels):
        return _numbered(column, numbers)
    if words := [level for level in column.levels if not PLAIN_NUMBER.fullmatch(level)]:
        raise InputError(
            f"Column '{column.name}' must hold numbers, but it holds text such as {listing(words[:3])}. "
            "If that text means missing, list it among the missing markers of the file; "
            "if the column has categories, make it ordinal or nominal."
        )
    pointed = [level for level in column.levels if "." in level]
    if pointed and all(map(GROUPED_NUMBER.fullmatch, pointed)):
        raise InputError(
            f"Column '{column.name}' was read as text, and the point in '{pointed[0]}' could mark decimals or "
            "thousands. List the column's words among the missing markers of the file, so that it is read as numbers."
        )
    return _numbered(column, list(map(float, column.levels)))


def _numbered(column: Recoded, numbers: Array | list[float]) -> Recoded:
    values = np.append(numbers, np.nan)[np.where(np.isnan(column.values), -1, column.values).astype(np.intp)]
    return Recoded(column.name, "continuous", values, notices=column.notices)


@wording("recoding.days")
def say_days(columns: Columns) -> str:
    return f"The dates of '{columns[0]}' count as days since 1 January 1970."


def cells_of(column: Recoded) -> FormulaCells:
    """A level's number is its code in the file. One that merges several has none, unless its name is a number."""
    codes: dict[str, list[float]] = {}
    for code, level in column.by_code.items():
        codes.setdefault(level, []).append(code)

    def number(level: str) -> float | None:
        if len(codes.get(level, ())) == 1 and not PLAIN_NUMBER.fullmatch(level):
            return codes[level][0]
        return float(level) if (PLAIN_NUMBER if codes else _WHOLE).fullmatch(level) else None

    numbers = (not codes and stated_numbers(column.levels)) or map(number, column.levels)
    return FormulaCells(column.values, column.levels, tuple(numbers), column.kind in ("ordinal", "binary"))
