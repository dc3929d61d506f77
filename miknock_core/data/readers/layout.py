"""Where the table stands among the rows of a text file or a sheet: titles, header, label rows and footnotes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import pyarrow as pa

from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.data.columns.missing import is_marker, is_non_response
from miknock_core.data.columns.numerals import looks_numeric
from miknock_core.data.columns.worded import is_bound
from miknock_core.data.contents import cell_text
from miknock_core.data.tools import TOOLS, Tool

# The first rows, and what a row is when set beside them: data, heading or note.

HEAD_ROWS = 120
_COLUMNS_JUDGED = 60
_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt\w*|insgesamt|somme|suma|mean|average|median|mittelwert"
    r"|durchschnitt|moyenne|promedio|sd|std\.? ?dev\w*|count|min|max)( ?[:(].*)?"
)
_DIGITS = re.compile(r"(\d{1,300})([.,]\d)?")
_SUM = re.compile(r"(?i)(sub-?)?total[e]?|(zwischen)?summe|(teil)?ergebnis|sous-total|subtotaal")
_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|quellen?|anmerkung(en)?|hinweis|fuente|notas?|fonte|bron|legend)\b ?[:.].*"
    r"|[*†©`].*|# .*|\(\d+ rows.*"
)


class FileRow(NamedTuple):
    number: int  # the line of a text file or the row of a sheet, from 1
    cells: list[Any]
    lines: int = 1  # more if a cell holds a line break
    below: pa.Table | None = None  # the rows that follow it, if they are surely cases and were split in one go

    def is_apart_from(self, above: "FileRow") -> bool:
        """Whether blank rows stand between the two."""
        return self.number > above.number + above.lines


def _is_number(text: str) -> bool:
    return bool(text) and looks_numeric(text)


def _is_word(text: str) -> bool:
    return bool(text) and not (looks_numeric(text) or is_marker(text) or is_bound(text))


class Head:
    """Blank rows are left out."""

    def __init__(self, rows: Sequence[FileRow]) -> None:
        self.rows = rows
        start = min(next(i for i, cell in enumerate(row.cells) if cell_text(cell)) for row in rows)
        self._window = slice(start, start + _COLUMNS_JUDGED)
        self._width = min(_COLUMNS_JUDGED, max(len(row.cells) for row in rows) - start)
        self.texts = [self.texts_of(row) for row in rows]
        self.columns = list(zip(*self.texts, strict=True))

    def texts_of(self, row: FileRow) -> list[str]:
        texts = [cell_text(cell) for cell in row.cells[self._window]][: self._width]
        return texts + [""] * (self._width - len(texts))

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        later = [column[len(column) // 3 :][:40] for column in self.columns]
        return [j for j, column in enumerate(later) if sum(map(_is_number, column)) > sum(map(_is_word, column))]

    def recurs(self, column: int, text: str) -> bool:
        return self.columns[column].count(text) > 1

    def is_heading(self, index: int) -> bool:
        """Words over the numeric columns, and no answer that other rows give too."""
        texts = self.texts[index]
        words = [j for j in self.numeric if _is_word(texts[j]) and not is_non_response(texts[j])]
        if not words or any(_is_number(texts[j]) for j in self.numeric):
            return False
        # Joined files repeat their labels, but only below a repeat of the header.
        later = [row for above, row in pairwise(self.texts[index + 2 :]) if not index or above != self.texts[index - 1]]
        return not any(_is_word(text) and any(row[j] == text for row in later) for j, text in enumerate(texts))

    def is_under_header(self, index: int) -> bool:
        """Questions, units, the columns' numbers, or a rule of dashes."""
        rule = not "".join(self.texts[index]).strip("-–—=")
        return rule or self.is_heading(index) or self._is_questions(index) or self.is_numbering(index)

    def is_numbering(self, index: int) -> bool:
        """1, 2, 3 across the columns, as official forms have it. In a few columns of numbers it could be answers."""
        texts = [text.strip("()") for text in self.texts[index] if text]
        counts = texts == [str(k + 1) for k in range(len(texts))] and len(texts) > max(2, len(self.numeric) - 1)
        closed = (j for j, text in enumerate(self.texts[index]) if text and j not in self.numeric)
        return counts and (len(texts) > 7 or any(not self.recurs(j, self.texts[index][j]) for j in closed))

    def is_sentence(self, index: int) -> bool:
        """A title that its own commas have split: a space follows each, unlike in the next row."""
        own, following = ([str(cell)[:1] for cell in row.cells[1:] if cell] for row in self.rows[index : index + 2])
        return set(own) == {" "} and " " not in following

    def _is_questions(self, index: int) -> bool:
        """In a table of words alone: a text of its own in every column whose answers otherwise repeat."""
        if self.numeric or len(self.rows) < 20:
            return False
        closed = [j for j, column in enumerate(self.columns) if 1 < len(set(column[index + 1 :])) * 4 <= len(column)]
        return len(closed) > 1 and all(
            self.texts[index][j] and not self.recurs(j, self.texts[index][j]) for j in closed
        )

    def is_data(self, index: int) -> bool:
        """Numbers where the other rows have them, other than years or serial numbers used as names."""
        texts = self.texts[index]
        numbers = [texts[j] for j in self.numeric if _is_number(texts[j])]
        if not numbers or any(_is_word(texts[j]) for j in self.numeric):
            return False
        if any(_is_word(text) and self.recurs(j, text) for j, text in enumerate(texts)):
            return True
        if any(map(_is_word, texts)) and all(self._is_foreign(index, j) for j in self.numeric):
            return False
        if not all(text.isdecimal() for text in numbers):
            return True
        years = all(1700 <= int(text) <= 2100 for text in numbers)
        serial = len(numbers) > 1 and [int(text) - int(numbers[0]) for text in numbers] == list(range(len(numbers)))
        return not (years or serial)

    def _is_foreign(self, index: int, column: int) -> bool:
        """Item 101 or 1.2 above answers from 1 to 5: far larger than the numbers below it, or alone in its decimals."""
        text = self.texts[index][column]
        below = [_DIGITS.search(other) for other in self.columns[column][index + 1 :] if _is_number(other)]
        if not (own := _DIGITS.search(text)) or len(below) < 10:
            return False
        if own[2] and not any(other and other[2] for other in below):
            return True
        return int(own[1]) > 5 * max(int(other[1]) + 1 if other else 1 for other in below)

    def is_remark(self, row: FileRow) -> bool:
        """A comment or a section's title, alone in its row and in a column of numbers."""
        first, *rest = self.texts_of(row)
        prose = first.startswith("# ") or (" " in first and _is_word(first) and not is_non_response(first))
        return (
            prose
            and 0 in self.numeric
            and len(rest) > 1
            and not any(map(cell_text, row.cells[self._window.start + 1 :]))
        )

    def is_subtotal(self, row: FileRow, previous: FileRow, last: bool) -> bool:
        """Such as "North total" below the rows of North, or a bare "Subtotal" with blanks that other rows lack."""
        texts, before = self.texts_of(row), self.texts_of(previous)
        words = [j for j, text in enumerate(texts) if _is_word(text)]
        if len(words) != 1 or not any(map(_is_number, texts)):
            return False
        label, group = texts[words[0]], before[words[0]]
        if group and label != group and (label.startswith(f"{group} ") or label.endswith(f" {group}")):
            rest = label.replace(group, "", 1).strip(" :")
            return bool(_SUM.fullmatch(rest) or _TOTAL.fullmatch(rest))
        if last:  # a bare total there is a footer, which has a reading option of its own
            return False
        blank = [self.columns[j] for j, text in enumerate(texts) if not text and before[j]]
        return bool(_SUM.fullmatch(label)) and any(
            column.count("") <= self.columns[words[0]].count(label) for column in blank
        )

    def is_another_header(self, row: FileRow) -> bool:
        """A different word over each of several numeric columns."""
        texts = self.texts_of(row)
        words = {texts[j] for j in self.numeric if _is_word(texts[j]) and not is_non_response(texts[j])}
        return len(words) >= max(2, len(self.numeric) / 2) and not any(map(_is_number, texts))

    def is_footer(self, row: FileRow) -> bool:
        texts = self.texts_of(row)
        filled = [(j, text) for j, text in enumerate(texts) if text]
        if not filled or not _is_word(filled[0][1]) or is_non_response(filled[0][1]):
            return False
        column, first = filled[0]
        if self.columns[column].count(first) > (row.number <= self.rows[-1].number):
            return False
        if any(_is_word(text) and self.recurs(j, text) for j, text in filled[1:]):
            return False
        if _TOTAL.fullmatch(first):
            return len(self.columns) > 1 and not any(_is_word(text) for _, text in filled[1:])
        if any(_is_number(text) for j, text in filled if j in self.numeric) and len(filled) * 2 > len(self.columns):
            return bool(_FOOTNOTE.fullmatch(first)) and column in self.numeric
        spaced = Counter(" " in text for text in self.columns[column] if text)
        prose = " " in first and spaced[True] < spaced[False] and len(filled) == 1 < len(self.columns)
        misplaced = column in self.numeric and len(self.columns) > 1 and (column == 0 or len(first) > 20)
        return bool(_FOOTNOTE.fullmatch(first)) or prose or misplaced


# The layout that follows from that.

MOST_TITLES = 6  # rows that someone may have put above a tool's header


@dataclass(frozen=True)
class Export:
    """The header of a survey tool, in the head's rows from `index` on."""

    tool: Tool
    index: int
    header: list[list[str]]


@dataclass(frozen=True)
class Layout:
    header_row: int  # 0 if there is none
    names: list[str]  # as written
    labels: list[str]
    first_data: int  # an index into the head's rows


def find_layout(head: Head, header_row: int | None, notes: list[Notice]) -> Layout:
    rows = head.rows
    given = None if header_row is None else _index_of(rows, header_row or rows[0].number)
    export = None if header_row == 0 else _find_export(rows, range(MOST_TITLES) if given is None else [given])
    index = export.index if export else _find_header(head) if given is None else given
    if index:
        above = [" ".join(filter(None, texts)) for texts in head.texts[:index]]
        notes.append(note(say_rows_above, row=rows[index].number, texts=above))
    if export:
        notes.append(note(say_tool_header, tool=export.tool.name, rows=len(export.header)))
        return _export_layout(export, rows[index].number)
    if header_row == 0 or (header_row is None and head.is_data(index)):
        notes.append(note(say_no_header))
        width = max(len(row.cells) for row in rows[index:])
        return Layout(0, [""] * width, [], index)
    first_data = index + 1
    while first_data < min(index + 3, len(rows) - 1) and head.is_under_header(first_data):
        first_data += 1
    labels = [cell_text(cell).strip("-–—=") for cell in rows[index + 1].cells] if first_data > index + 1 else []
    for extra in range(index + 1, first_data):
        notes.append(note(say_label_row, row=rows[extra].number, texts=[*filter(None, head.texts[extra])]))
    names = _joined_names([cell_text(cell) for cell in rows[index].cells], labels)
    return Layout(rows[index].number, names, labels, first_data)


@wording("reading.rows_above")
def say_rows_above(_: Columns, row: int, texts: Columns) -> str:
    return f"The table starts in row {row}; left out above it: {listing(texts)}."


@wording("reading.no_header")
def say_no_header(_: Columns) -> str:
    return f"The file has no header row, so the columns are numbered ({reading_option('header_row')})."


@wording("reading.label_row")
def say_label_row(_: Columns, row: int, texts: Columns) -> str:
    return f"Row {row} holds labels or units rather than data: {listing(texts, 3)}."


@wording("reading.tool_header")
def say_tool_header(_: Columns, tool: str, rows: int) -> str:
    return f"This is an export of {tool}, whose header takes {rows} rows."


def _find_export(rows: Sequence[FileRow], starts: Iterable[int]) -> Export | None:
    deepest = max(tool.header_rows for tool in TOOLS)
    for index in starts:
        texts = [list(map(cell_text, row.cells)) for row in rows[index : index + deepest]]
        if len(texts) < 2 or sum(map(bool, texts[0])) < 2:
            continue
        texts = [(row + [""] * len(texts[0]))[: len(texts[0])] for row in texts]
        for tool in TOOLS:
            if depth := tool.header_depth(texts):
                return Export(tool, index, texts[:depth])
    return None


def _export_layout(export: Export, header_row: int) -> Layout:
    written, *below = export.header
    readable = [row for row in below if not any(re.match(export.tool.machine_cell, cell) for cell in row)]
    names, labels = export.tool.naming(written, readable[0]) if readable else (written, [])
    return Layout(header_row, names, labels, export.index + len(export.header))


def _joined_names(upper: list[str], lower: list[str]) -> list[str]:
    """A name that spans several columns joins the names below it: 'Maths pre', 'Maths post'."""
    names, start = list(upper), 0
    for j, below in enumerate(lower[: len(upper)]):
        if upper[j] or not below:
            start = j
        elif upper[start] and lower[start]:
            names[start], names[j] = f"{upper[start]} {lower[start]}", f"{upper[start]} {below}"
        else:
            names[j] = below
    return names


def _index_of(rows: Sequence[FileRow], header_row: int) -> int:
    numbers = [row.number for row in rows]
    if header_row not in numbers:
        raise InputError(
            f"Row {header_row} is blank or past the end of the data, so it cannot be the header. "
            f"Change the {reading_option('header_row')}."
        )
    return numbers.index(header_row)


def _find_header(head: Head) -> int:
    """The first row that spans the table, unless a fuller heading follows before the data starts."""
    later = head.texts[len(head.texts) // 2 :]
    used = sum(sum(bool(texts[j]) for texts in later) * 5 > len(later) for j in range(len(head.columns)))
    fills = [len(set(texts) - {""}) for texts in head.texts]
    spans = [sum(map(bool, texts)) + (not texts[0]) for texts in head.texts]
    best = next((i for i, span in enumerate(spans) if span * 2 > used), 0)
    for index in range(best + 1, min(len(head.rows) - 1, best + 30)):
        after_gap = head.rows[index].is_apart_from(head.rows[index - 1])
        if head.numeric:
            fuller = fills[index] > fills[best] + (not head.texts[best][0] and fills[best] == len(head.columns) - 1)
            no_names = index == best + 1 and (head.is_sentence(best) or head.is_numbering(best))
            if head.is_heading(index) and (fuller or no_names or (after_gap and fills[index] >= fills[best])):
                best = index
            elif head.is_data(index) and head.is_data(index + 1) and spans[index] >= used > spans[best]:
                break
        elif after_gap and fills[index] > max(fills[:index]):
            best = index
    return best


def count_footer(head: Head, tail: Sequence[FileRow]) -> int:
    """How many of the last rows are notes or totals. Below a blank row, one such row takes the rest with it."""
    start = len(tail)
    for index in range(len(tail) - 1, 0, -1):
        after_gap = tail[index].is_apart_from(tail[index - 1])
        apart = after_gap and _no_data(head, tail[index:start])
        if ((apart or start == index + 1) and head.is_footer(tail[index])) or (
            apart and _is_key(head, tail[index:start])
        ):
            start = index
    lone = 0 < start == len(tail) - 1 and not tail[-1].is_apart_from(tail[-2])
    if lone and next(filter(None, head.texts_of(tail[-1]))) in ("Max", "Min"):  # a pupil, with no other statistic near
        return 0
    return len(tail) - start


def _is_key(head: Head, rows: Sequence[FileRow]) -> bool:
    """Codes with their meanings, such as 99 and "refused", in words that the table's own cells do not use."""
    filled = [[(j, text) for j, text in enumerate(head.texts_of(row)) if text] for row in rows]
    return all(
        len(pair) == 2 and not looks_numeric(pair[1][1]) and not head.recurs(*pair[1]) and len(head.numeric) > 1
        for pair in filled
    )


def _no_data(head: Head, rows: Sequence[FileRow]) -> bool:
    return all(sum(map(bool, head.texts_of(row))) <= max(1, len(head.columns) / 2) for row in rows)
