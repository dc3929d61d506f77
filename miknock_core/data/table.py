"""A file's contents as read, with what is known about each column, and how a setting names its columns."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, wraps
from typing import Any, Literal, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice
from miknock_core.base.phrases import did_you_mean, listing
from miknock_core.settings.fields import Kind
from miknock_core.settings.settings import ReadOptions

ColumnKind: TypeAlias = Kind | Literal["identifier", "unusable"]
BOOKKEEPING = "a survey tool's bookkeeping"
STACKED = "one wave of a stacked column"
TABLE_ROW = "numbers the rows of a frequency table"  # the people of one row share its number, but are no cluster


@dataclass(frozen=True)
class Column:
    name: str
    kind: ColumnKind
    label: str = ""
    value_labels: dict[float, str] = field(default_factory=dict)
    suggested_missing: tuple[str, ...] = ()
    reason: str = ""  # why this kind was guessed
    parts: tuple[str, ...] = ()  # the columns of its options, once it is split
    codes_blanked: bool = False  # the settings' missing codes are applied already
    aside: str = ""  # why it is a variable only where it is named as one
    waves: tuple[str, ...] = ()  # the columns that were stacked into it


@dataclass(frozen=True)
class Table:
    """Each column of `frame` is float64 (the codes, if labelled) or a Categorical of text in display order."""

    frame: pd.DataFrame
    columns: dict[str, Column]
    notices: tuple[Notice, ...] = ()
    name: str = "data"
    checksum: str = ""  # SHA-256 of the file, or of the frame's contents
    format: str = "data frame"
    sheets: tuple[str, ...] = ()  # what `options.sheet` can be: sheets, an archive's members or R objects
    options: ReadOptions = ReadOptions()  # as used, guesses filled in; None where one does not apply to the format
    as_read: "Table | None" = field(default=None, repr=False)  # before the settings added columns, labels or values

    @cached_property
    def found(self) -> dict[str, Any]:
        """See `searched_once`."""
        return {}

    @cached_property
    def _numbers(self) -> dict[str, Array | None]:
        """The checks ask for each column many times, and pandas is slow to hand one out."""
        return {}

    @cached_property
    def _distinct(self) -> dict[str, tuple[Array, Array]]:
        return {}

    def afresh(self) -> "Table":
        """Without what it remembers. A table that comes from a user needs this, as they may have edited its frame."""
        return replace(self)

    def numbers(self, name: str) -> Array | None:
        """The column as floats, or None if it is stored as text."""
        if name not in self._numbers:
            values = self.frame[name]
            self._numbers[name] = None if isinstance(values.dtype, pd.CategoricalDtype) else values.to_numpy(float)
        return self._numbers[name]

    def distinct(self, name: str) -> tuple[Array, Array]:
        """Each row's place among the column's different numbers, or -1 in a gap; and those numbers, sorted."""
        if name not in self._distinct:
            places, numbers = pd.factorize(self.numbers(name), sort=True)
            self._distinct[name] = places.astype(np.min_scalar_type(-1 - len(numbers))), numbers
        return self._distinct[name]

    def categories(self, name: str) -> pd.Categorical:
        """The column as text levels: the observed ones, in order, with value labels applied."""
        if self.numbers(name) is None:
            return pd.Categorical(self.frame[name]).remove_unused_categories()
        codes, values = self.distinct(name)
        labels = self.columns[name].value_labels
        texts = [number_text(value) for value in values.tolist()]
        levels = told_apart([labels.get(*pair) for pair in zip(values.tolist(), texts, strict=True)], texts)
        return pd.Categorical.from_codes(codes, categories=pd.Index(levels, dtype=object))


Value = TypeVar("Value")


def searched_once(search: Callable[[Table], Value]) -> Callable[[Table], Value]:
    """Keep the answer of a costly search with its table. Callers share it, and must not change it."""

    @wraps(search)
    def once(table: Table) -> Value:
        if (key := search.__name__) not in table.found:
            table.found[key] = search(table)
        return cast(Value, table.found[key])

    return once


@dataclass(frozen=True)
class FileOutline:
    """What a file holds, found without loading its data."""

    format: str
    columns: dict[str, str]  # name -> label
    rows: int | None = None  # None if the file does not say
    sheets: tuple[str, ...] = ()
    options: ReadOptions = ReadOptions()
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # column -> code -> label


def told_apart(labels: Sequence[str], codes: Iterable[str]) -> list[str]:
    """Levels that share a label gain their code."""
    shared = pd.Index(labels, dtype=object).duplicated(keep=False)
    return [f"{label} ({code})" if twin else label for label, code, twin in zip(labels, codes, shared, strict=True)]


def number_in(text: str) -> float:
    """NaN if the text is no number."""
    try:
        return float(text)
    except ValueError:
        return np.nan


def number_text(value: float) -> str:
    """A code as a level: whole numbers lose their decimal point."""
    return str(int(value)) if math.isfinite(value) and value == int(value) else repr(float(value))


def with_column(table: Table, column: Column, values: Array | pd.Categorical | pd.Series) -> Table:
    frame = table.frame.copy(deep=False)
    frame[column.name] = values.array if isinstance(values, pd.Series) else values
    return replace(table, frame=frame, columns=table.columns | {column.name: column})


# Finding the columns that a setting names.


def matching(table: Table, pattern: str) -> list[str]:
    """The column of exactly this name, or else those that fit it as a glob."""
    if pattern in table.columns:
        return [pattern]
    return [name for name in table.columns if fnmatchcase(name, pattern)]


def expand(table: Table, patterns: Iterable[str], purpose: str) -> tuple[str, ...]:
    """The columns named, in the table's order, so that the order of typing never changes a result."""
    found: set[str] = set()
    for pattern in patterns:
        if not (names := matching(table, pattern)):
            hint = did_you_mean(pattern, list(table.columns)) or f" Its columns are {listing(table.columns, 12)}."
            doubt = encoding_doubt(table.options, pattern)
            raise InputError(f"There is no column '{pattern}' ({purpose}) in {table.name}.{hint}{doubt}")
        found.update(names)
    return tuple(name for name in table.columns if name in found)


def encoding_doubt(options: ReadOptions, wanted: str) -> str:
    """A sentence to follow a column that is not found, if the wrong code page may have garbled its name."""
    if wanted.isascii() or (options.encoding or "utf").casefold().startswith("utf"):
        return ""
    return (
        f" The likely cause is the encoding: the file is not Unicode, and was read as {options.encoding}. "
        f"Set the {reading_option('encoding')} to the right one, such as cp1252, or export the file as UTF-8."
    )


def expand_one(table: Table, pattern: str, purpose: str) -> str:
    names = expand(table, [pattern], purpose)
    if len(names) > 1:
        raise InputError(f"'{pattern}' ({purpose}) fits {listing(names)}. Name one column.")
    return names[0]


def expand_keys(table: Table, entries: Mapping[str, Value], purpose: str) -> dict[str, Value]:
    """Per-column settings by column name. An exact name wins over a glob."""
    exact = {name: value for name, value in entries.items() if name in table.columns}
    globs = [pattern for pattern in entries if pattern not in exact]
    return {name: entries[pattern] for pattern in globs for name in expand(table, [pattern], purpose)} | exact
