"""The rows of a text file or a sheet, streamed: only the chosen cells are kept."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from miknock_core.base.arrays import Array
from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.limits import check_shape
from miknock_core.base.notices import Notice, note, wording
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.data.contents import cell_text, unique_names
from miknock_core.data.readers.choice import RowFilter, chosen_columns
from miknock_core.data.readers.layout import HEAD_ROWS, FileRow, Head, count_footer, find_layout
from miknock_core.settings.settings import ReadOptions

TAIL_ROWS = 30
TITLE_ROWS = 4  # how far below a blank row the header of a second table may stand
BATCH_ROWS = 1000
BLANKS = "\ufeff\u200b\x1a" + "".join(filter(str.isspace, map(chr, range(0x3001))))  # with all that `tidy` takes out
_END = FileRow(0, [])
_TOTAL_WORD = re.compile("tota|sum|ergebnis|mean|average|mittelwert|moyenne")


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip(BLANKS)


def _may_be_total(cells: list[Any]) -> bool:
    """A quick first look at every row. A pattern that ignores case would be several times as slow."""
    return bool(_TOTAL_WORD.search(str(cells).casefold()))


class CellGrid:
    def __init__(self, rows: Iterable[FileRow], options: ReadOptions, notes: list[Notice]) -> None:
        self.options, self.notes = options, notes
        self._last_line: int | None = None  # of the data, unless a footer follows
        self._blank: set[int] = set()
        self._empty: deque[int] = deque()  # the rows of empty cells that are to be kept
        self._odd: dict[str, list[int]] = defaultdict(list)
        self._rest = self._not_blank(rows)
        first = list(islice(self._rest, HEAD_ROWS + (options.header_row or 0)))
        if not first:
            raise InputError("The file is empty: it holds no data. Export it again, or choose another sheet.")
        self._head = Head(first)
        self.layout = find_layout(self._head, options.header_row, notes)
        self.sample = first[self.layout.first_data :]
        if not self.sample:
            raise InputError("The file has a header row but no rows of data. Export it again, with its cases.")
        self.options = options.model_copy(update={"header_row": self.layout.header_row})
        self._usual_width = Counter(len(row.cells) for row in self.sample).most_common(1)[0][0]
        above = first[: self.layout.first_data] if self.layout.header_row else []
        self._headers = [row.cells for row in above if row.number >= self.layout.header_row]
        self._headings = {cell for cells in self._headers[:1] for cell in cells if cell}
        self._name_columns(self.layout.names, self.layout.labels)

    def _name_columns(self, written: list[str], labels: list[str]) -> None:
        self._written = written
        self._name_notes: list[Notice] = []
        self.names = unique_names(written, self._name_notes)
        self.labels = (labels + [""] * len(written))[: len(written)]

    def header_lacks_first_name(self) -> bool:
        """R's write.table gives the row names no heading, so the header is one cell short."""
        width = len(self.names) + 1
        return (
            all(len(row.cells) == width for row in self.sample)
            and any(cell_text(row.cells[-1]) for row in self.sample)
            and len({row.cells[0] for row in self.sample}) == len(self.sample)
        )

    def add_row_names(self) -> None:
        self._name_columns(["", *self._written], ["", *self.labels])
        self.notes.append(note(say_row_names, name=self.names[0]))

    @property
    def last_row_short(self) -> bool:
        return self._odd["short"] == [self._last_line]

    def is_unnamed(self, position: int) -> bool:
        return not self._written[position]

    def outline(self) -> dict[str, str]:
        def in_use(j: int) -> bool:
            return not self.is_unnamed(j) or any(cell_text(c) for row in self.sample for c in row.cells[j : j + 1])

        return {name: self.labels[j] for j, name in enumerate(self.names) if in_use(j)}

    def chosen(self) -> list[int]:
        return chosen_columns(self.names, self.options)

    def batches(self, chosen: list[int]) -> Iterator[list[Any] | pa.Table]:
        """The chosen cells of the chosen rows: row after row in flat lists, or as a table where they came as one."""
        self.notes += self._name_notes
        row_filter, width = RowFilter(self.names, self.options), len(self.names)
        batch: list[Any] = []
        kept = total = 0
        for row in self._with_empty(self._cases(self._without_footer(chain(self.sample, self._rest)))):
            cells = row.cells if len(row.cells) == width else self._fitted(row)
            total += 1
            if not row_filter.conditions or row_filter.accepts(cells):
                kept += 1
                batch += cells if len(chosen) == width else [cells[j] for j in chosen]
            if row.below is not None or len(batch) >= BATCH_ROWS * len(chosen):
                check_shape(kept, len(chosen))
                yield batch
                batch = []
            if row.below is not None:
                assert not row_filter.conditions
                kept += len(row.below)
                yield row.below.select(chosen)
        check_shape(kept, len(chosen))
        yield batch
        row_filter.finish(kept, total, self.notes)
        self._note_odd_rows()

    def _with_empty(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        """Those below the header, back in their places. Below a sheet's last row, or above a footer, they are none."""
        header = max((row.number for row in self._head.rows[: self.layout.first_data]), default=0)
        for row in chain(rows, [None]):
            while self._empty and (self._empty[0] < row.number if row else self.options.separator and self._last_line):
                if (number := self._empty.popleft()) > header:
                    yield FileRow(number, [""] * len(self.names))
            yield from [row] if row else ()

    def _cases(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        """The rows less repeated headers, remarks and subtotals. A second table is refused."""
        head, previous, since_blank = self._head, self.sample[0], TITLE_ROWS
        double_spaced = len(self._blank) * 2 > len(head.rows)  # then a blank row marks nothing
        for row, following in pairwise(chain(rows, [_END])):
            since_blank = 0 if row.number - 1 in self._blank and not double_spaced else since_blank + 1
            if row.cells in self._headers:
                self._odd["header"].append(row.number)
            elif " " in str(row.cells[0]) and not any(row.cells[1:3]) and head.is_remark(row):
                self._odd["remark"].append(row.number)
            elif (since_blank < TITLE_ROWS or row.cells[0] in self._headings) and head.is_another_header(row):
                raise InputError(
                    f"Row {row.number:,} looks like the header of a second table: {listing(head.texts_of(row), 3)}. "
                    f"Keep one table in the file, or leave out its last rows with the {reading_option('footer_rows')}."
                )
            elif _may_be_total(row.cells[:3]) and head.is_subtotal(row, previous, last=following is _END):
                self._odd["subtotal"].append(row.number)
            else:
                previous = row
                yield row

    def are_cases(self, rows: pa.Table) -> bool:
        """Whether `_cases` would pass all these rows, of which none is blank or stands just below a blank one."""
        headings = pa.array(self._headings.union(cells[0] for cells in self._headers), pa.string())
        words = [pc.ascii_trim(column, "0123456789.,-").unique().to_pylist() for column in rows.columns[:3]]
        return not (
            pc.any(pc.is_in(rows[0], headings)).as_py()
            or (0 in self._head.numeric and " " in "".join(words[0]))
            or _may_be_total(words)
        )

    @property
    def margins(self) -> tuple[int, int]:
        """The first and last rows of a stretch that must come singly: they could be a second header, or a footer."""
        return TITLE_ROWS + 1, max(TAIL_ROWS, self.options.footer_rows or 0) + 1

    def _not_blank(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        for row in rows:
            if not all(map(_is_blank, row.cells)):
                yield row
            elif self.options.to_predict and (
                row.cells[1:] or not self.options.separator or self.options.separator == "none"
            ):
                self._empty.append(row.number)
            elif len(self._blank) < 1_000_000:
                self._blank.add(row.number)

    def _without_footer(self, rows: Iterable[FileRow]) -> Iterator[FileRow]:
        given = self.options.footer_rows
        held: deque[FileRow] = deque()
        for row in rows:
            held.append(row)
            if len(held) > (TAIL_ROWS if given is None else given):
                yield held.popleft()
        tail = list(held)
        count = count_footer(self._head, tail) if given is None else len(tail)
        data, footer = tail[: len(tail) - count], tail[len(tail) - count :]
        yield from data
        self.options = self.options.model_copy(update={"footer_rows": count})
        if data:
            self._last_line = None if footer else data[-1].number
            self._blank = {number for number in self._blank if self.sample[0].number < number < data[-1].number}
        if footer:
            texts = [" ".join(filter(None, map(cell_text, row.cells))) for row in footer]
            self.notes.append(note(say_rows_below, texts=texts))

    def _fitted(self, row: FileRow) -> list[Any]:
        width, cells = len(self.names), row.cells
        if len(cells) < width and self.options.separator == " ":
            raise InputError(
                f"Line {row.number:,} has {len(cells)} fields, but the table has {width} columns, and spaces cannot "
                "show which cell is empty. Write NA in the empty cells, or export the file with commas or tabs."
            )
        if len(cells) < width:
            if any(self._written[len(cells) :]) or not self.layout.header_row:
                self._odd["short"].append(row.number)
            return cells + [""] * (width - len(cells))
        if any(map(cell_text, cells[width:])):
            raise InputError(
                f"Line {row.number:,} has {len(cells)} fields, but the header has {width} columns. A cell there may "
                "hold the separator without quotes around it: correct the line, or set the "
                f"{reading_option('separator')} or the {reading_option('header_row')}."
            )
        if len(cells) != self._usual_width:
            self._odd["long"].append(row.number)
        return cells[:width]

    def _note_odd_rows(self) -> None:
        odd = self._odd | {"blank": sorted(self._blank)}
        for kind in ("blank", "header", "remark", "subtotal", "short", "long"):
            if numbers := odd.get(kind):
                self.notes.append(note(say_odd_rows, kind=kind, count=len(numbers), first=numbers[:5]))


@wording("reading.rows_below")
def say_rows_below(_: Columns, texts: Columns) -> str:
    return f"Left out below the table ({reading_option('footer_rows')}): {listing(texts)}."


@wording("reading.row_names")
def say_row_names(_: Columns, name: str) -> str:
    return f"The header is one name short, so the first column was read as row names, '{name}'."


_ODD_ROWS = {
    "blank": "blank, and left out",
    "header": "a repeat of the header, and left out",
    "remark": "text alone, such as a comment or a title, and left out",
    "subtotal": "a subtotal, and left out",
    "short": "shorter than the header: the last cells were read as missing",
    "long": "longer than the header by empty cells: check that no value has shifted",
}


@wording("reading.odd_rows")
def say_odd_rows(_: Columns, kind: str, count: int, first: tuple[int, ...]) -> str:
    where = ", ".join(map(str, first)) + (", ..." if count > len(first) else "")
    return f"{counted(count, 'row')} ({where}) {'is' if count == 1 else 'are'} {_ODD_ROWS[kind]}."


# Sums and means below a table, known by their values where no label gives them away.

MOST_ROWS = 6
LEAST_ROWS_ABOVE = 8
CHANCE = 1e-5  # that an ordinary row would pass for a summary


def summary_rows(frame: pd.DataFrame) -> int:
    """How many last rows sum up the others. One must hold sums or means; the rest may hold counts, spreads or so."""
    for count in range(1, min(MOST_ROWS, len(frame) - LEAST_ROWS_ABOVE) + 1):
        if any(_chance(frame, count, row) < CHANCE for row in range(-count, 0)):
            return count if count == 1 or all(_stands_apart(frame, count, row) for row in range(-count, 0)) else 0
    return 0


def _chance(frame: pd.DataFrame, count: int, row: int) -> float:
    chance = 1.0
    for above, value in _numbers(frame, count, row):
        decimals = next((places for places in range(9) if abs(round(value, places) - value) < 1e-11), 9)
        rounding = 10.0**-decimals / 2 + 1e-9 * abs(value)
        if abs(value - above.sum()) <= rounding and abs(value) > 2 * np.abs(above).max():
            chance *= CHANCE / 10
        elif abs(value - above.mean()) <= rounding:
            # A value that other rows hold too is an ordinary answer, however near the mean.
            chance *= 1.0 if (above == value).mean() > 0.05 else min(1.0, rounding / above.std())
        else:
            return 1.0
    return chance / 100 if chance < 1 and _has_new_gap(frame, count, row) else chance


def _numbers(frame: pd.DataFrame, count: int, row: int) -> Iterator[tuple[Array, float]]:
    """Each varying column that has a number in the row: the values above the last `count`, and that number."""
    for _, column in frame.items():
        if column.dtype == float and np.isfinite(value := column.iloc[row]):
            above = column.to_numpy()[:-count]
            above = above[np.abs(above) < 1e100]
            if len(above) >= LEAST_ROWS_ABOVE and np.ptp(above):
                yield above, float(value)


def _has_new_gap(frame: pd.DataFrame, count: int, row: int) -> bool:
    return any(pd.isna(column.iloc[row]) and column.iloc[:-count].notna().all() for _, column in frame.items())


def _stands_apart(frame: pd.DataFrame, count: int, row: int) -> bool:
    texts = (column for _, column in frame.items() if column.dtype != float and pd.notna(column.iloc[row]))
    return _has_new_gap(frame, count, row) or any((column == column.iloc[row]).sum() == 1 for column in texts)
