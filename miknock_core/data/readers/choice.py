"""The part of a file that the user chose: its sheet, its columns and its rows."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.limits import MAX_COLUMNS
from miknock_core.base.notices import Notice, note, wording
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.data.contents import AmbiguousFile, cell_text
from miknock_core.data.table import encoding_doubt, number_in
from miknock_core.settings.settings import ReadOptions

_DOCUMENTATION = re.compile(
    r"(?i)read ?me|code ?book|codebuch|dictionary|licen[cs]e|legend|meta ?dat"
    r"|\b(cover|about|labels|variable[sn]|variabili)\b|(^|/)(notes?|info)(\.|$)"
)
_DATA = re.compile(r"(?i)(raw[ _]?|roh)?(data|daten|dati|datos|dados|donn[eé]es|dane|dataset)")


def pick_part(sizes: dict[str, int], wanted: str | None, noun: str, notes: list[Notice], ask: bool) -> str:
    """The sheet, member or object with the data. Among several of like size: a question if `ask`, else a guess."""
    if wanted is not None:
        alike = [name for name in sizes if name.strip().casefold() == wanted.strip().casefold()]
        if wanted in sizes or len(alike) == 1:
            return wanted if wanted in sizes else alike[0]
        raise AmbiguousFile(
            f"There is no {noun} '{wanted}'. Set the {reading_option('sheet')} to one of {listing(sizes, 20)}.",
            "sheet",
            list(sizes),
        )
    likely = {name: size for name, size in sizes.items() if size and not _DOCUMENTATION.search(name)}
    if max(likely.values(), default=0) * 20 <= max(sizes.values()):
        likely = sizes
    large = [name for name, size in likely.items() if size * 3 >= max(likely.values())]
    large.sort(key=lambda name: not _DATA.fullmatch(name.strip()))
    if ask and len(large) > 1:
        raise AmbiguousFile(
            f"There are several {noun}s with data. Choose one with the {reading_option('sheet')}: "
            f"{listing(large, 20)}.",
            "sheet",
            list(sizes),
        )
    if others := [name for name in sizes if name != large[0]]:
        notes.append(note(say_part_chosen, noun=noun, name=large[0], others=others))
    return large[0]


@wording("reading.part_chosen")
def say_part_chosen(_: Columns, noun: str, name: str, others: Columns) -> str:
    return f"The {noun} '{name}' was read; the {reading_option('sheet')} can choose {listing(others)}."


def chosen_columns(names: Sequence[str], options: ReadOptions) -> list[int]:
    """The positions to load, in the file's order."""
    if len(names) > MAX_COLUMNS:
        raise InputError(
            f"The file has {len(names):,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Export the columns you need, with one row for each case."
        )
    for name in options.keep_text:
        _position(names, name, "keep_text", options)
    if not options.columns:
        return list(range(len(names)))
    chosen: set[int] = set()
    for wanted in options.columns:
        matching = [] if wanted in names else [i for i, name in enumerate(names) if fnmatchcase(name, wanted)]
        chosen.update(matching or [_position(names, wanted, "columns", options)])
    return sorted(chosen)


def _position(names: Sequence[str], wanted: str, option: str, options: ReadOptions) -> int:
    if wanted in names:
        return names.index(wanted)
    folded = {name.casefold(): name for name in names}
    close = [folded[name] for name in get_close_matches(wanted.casefold(), folded, n=3)]
    hint = f"Did you mean {listing(close)}?" if close else f"Its columns are {listing(names)}."
    hint += encoding_doubt(options, wanted)
    raise InputError(f"The {reading_option(option)} names the column '{wanted}', which the file lacks. {hint}")


class Condition:
    """One column's part of the row filter. A wanted value may be a code or its label, in any letter case."""

    def __init__(self, name: str, position: int, wanted: Sequence[str], labels: dict[Any, str]) -> None:
        self.name, self.position, self._wanted, self._labels = name, position, wanted, labels
        self._verdicts: dict[Any, bool] = {}
        self._found: set[str] = set()

    def accepts(self, cell: Any) -> bool:
        verdict = self._verdicts.get(cell)
        if verdict is None:
            spellings = {_spelling(cell), _spelling(self._labels.get(cell, cell))}
            stored = cell if isinstance(cell, int | float) else None
            hits = [
                w for w in self._wanted if _spelling(w) in spellings or (stored is not None and number_in(w) == stored)
            ]
            self._found.update(hits)
            verdict = bool(hits)
            if len(self._verdicts) < 100_000:
                self._verdicts[cell] = verdict
        return verdict

    def mask(self, cells: Any) -> Array:
        codes, distinct = pd.factorize(cells)
        return np.array([self.accepts(cell) for cell in distinct.tolist()] + [False])[codes]

    def check(self) -> None:
        if absent := [wanted for wanted in self._wanted if wanted not in self._found]:
            present = (self._labels.get(cell) or cell_text(cell) for cell in self._verdicts)
            raise InputError(
                f"No row has {listing(absent)} in column '{self.name}', which holds {listing(present, 12)}. "
                f"Change the {reading_option('where')}."
            )


class RowFilter:
    def __init__(self, names: Sequence[str], options: ReadOptions, labels: Sequence[dict[Any, str]] = ()) -> None:
        self._where = {name: wanted for name, wanted in options.where.items() if wanted}
        places = {name: _position(names, name, "where", options) for name in self._where}
        self.conditions = [
            Condition(name, place, self._where[name], labels[place] if labels else {}) for name, place in places.items()
        ]

    def accepts(self, row: Sequence[Any]) -> bool:
        verdicts = [condition.accepts(row[condition.position]) for condition in self.conditions]
        return all(verdicts)  # not short-circuited: each condition must see every row, to report absent values

    def finish(self, kept: int, total: int, notes: list[Notice]) -> None:
        if not self.conditions or not total:
            return
        for condition in self.conditions:
            condition.check()
        if not kept:
            terms = row_filter(tuple(self._where), tuple(self._where.values()))
            raise InputError(f"There is no row in which {terms}. Change the {reading_option('where')}.")
        notes.append(note(say_rows_filtered, where=self._where, kept=kept, total=total))


@wording("reading.rows_filtered")
def say_rows_filtered(_: Columns, where: dict[str, Columns], kept: int, total: int) -> str:
    terms = row_filter(tuple(where), tuple(where.values()))
    return f"Of {counted(total, 'row')}, the {kept:,} in which {terms} were loaded."


def _spelling(cell: Any) -> str:
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell_text(cell).casefold())


def row_filter(columns: Columns, wanted: tuple[Columns, ...]) -> str:
    return " and ".join(f"'{name}' is {listing(values, 12)}" for name, values in zip(columns, wanted, strict=True))
