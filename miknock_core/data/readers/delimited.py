"""Delimited text (CSV, TSV and their relatives): its encoding, its dialect and its rows."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, islice, repeat
from pathlib import Path
from typing import TextIO

import chardet
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from miknock_core.base import limits
from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, wording
from miknock_core.base.phrases import Columns
from miknock_core.data.columns.numerals import looks_numeric
from miknock_core.data.contents import Contents, RawColumn
from miknock_core.data.readers.grid import BLANKS, CellGrid
from miknock_core.data.readers.layout import HEAD_ROWS, FileRow
from miknock_core.data.table import FileOutline
from miknock_core.settings.settings import ReadOptions

# The encoding.

ENCODING_BYTES = 1 << 24  # from the start of the file; the encoding that is named decodes all of them
# A table has few words, and each further candidate makes a mix-up likelier. With the Baltic, Thai, East Asian and Mac
# encodings among them, chardet misreads nearly half of small Western European tables. Those must be named.
CANDIDATES = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "iso8859-2"),
)
# chardet names none for what looks binary, which reading the lines then refuses with its cause.
_READ_AS = {"ascii": "utf-8", "utf-8-sig": "utf-8", None: "utf-8"}


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(ENCODING_BYTES + 1)  # the last byte tells chardet that a character may be cut in two
    found = chardet.detect(start, max_bytes=ENCODING_BYTES, include_encodings=CANDIDATES, compat_names=False)
    return _READ_AS.get(found["encoding"], str(found["encoding"]))


def checked_encoding(name: str) -> str:
    try:
        b"\0\0\0\0".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise InputError(
            f"There is no encoding '{name}'. Set the {reading_option('encoding')} to one such as utf-8, cp1252 or "
            "utf-16."
        ) from None
    return name


# How the lines are split into cells.

SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
NO_SEPARATOR = "\x1f"  # for a file of one column
_SEPARATOR_LINE = re.compile(r'\ufeff?"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_WRAPPED = re.compile(r'"((?:[^"]|"")++)"\s*')
_RIVAL_OF_SPACE = re.compile(r"[;\t|]|(?<!\d),|,(?!\d)")  # any other separator but a decimal comma
LONGEST_SAMPLE = 20_000  # characters for the detector, which is slow on more
_LONG_CELL = re.compile(r'([^"]{5000})[^"]+')


@dataclass(frozen=True)
class Dialect:
    separator: str
    backslash_quotes: bool = False  # R's write.table escapes a quote as \"
    quotes_text: bool = False  # all text is quoted, as by R, so a bare NA is missing and "NA" is an answer
    wrapped: bool = False  # a spreadsheet held each line in one cell, and saved that cell in quotes

    def records(self, lines: Iterable[str]) -> Iterator[tuple[list[str], int]]:
        """The cells of each record, and the number of lines that it took."""
        if self.wrapped:
            lines = map(_unwrapped, lines)
        if self.separator == " ":
            lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        if self.backslash_quotes:
            lines = (line.replace('\\"', '""') for line in lines)
        lines, separator = iter(lines), self.separator
        for line in lines:
            if '"' in line or separator == " ":
                reader = csv.reader(chain([line], lines), delimiter=separator, skipinitialspace=True)
                yield next(reader), reader.line_num
            else:
                yield line.rstrip("\r\n").split(separator), 1  # several times faster

    def table(self, lines: list[str], width: int) -> pa.Table | None:
        """The same cells far sooner, by Arrow. None unless each line is a record of this width, and none is blank."""
        text, separator = "".join(lines), self.separator
        if self.wrapped or self.backslash_quotes or separator == " " or not separator.isascii():
            return None
        if '"' in text and " " in text and (f"{separator} " in text or any(line[:1] == " " for line in lines)):
            return None  # `records` drops such a space, and Arrow does not
        if not all(map(str.lstrip, lines, repeat(f'{BLANKS}{separator}"'))):
            return None
        names = list(map(str, range(width)))
        # In Arrow's own memory: its reading thread could not free Python's while the interpreter ends.
        content = pa.scalar(text.encode(), pa.large_binary()).as_buffer()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        return table if len(table) == len(lines) else None


def is_separator_line(line: str) -> bool:
    """Excel's "sep=;"."""
    return bool(_SEPARATOR_LINE.fullmatch(line))


def guess_dialect(lines: list[str], chosen: str | None) -> Dialect:
    if chosen != "none" and (separator := _inner_separator(lines)):
        return Dialect(separator if chosen is None else _named(chosen), wrapped=True)
    if chosen is not None:
        separator = _named(chosen)
    elif declared := _SEPARATOR_LINE.fullmatch(lines[0]):
        separator = _named(declared[1])
    else:
        separator = _likeliest([line for line in lines if line.strip()])
    quotes_text = lines[0].startswith('"') and '"' in "".join(lines[1:])
    return Dialect(separator, _has_backslash_quotes(lines, separator), quotes_text)


def _unwrapped(line: str) -> str:
    return wrapped[1].replace('""', '"') + "\n" if (wrapped := _WRAPPED.fullmatch(line)) else line


def _inner_separator(lines: list[str]) -> str | None:
    """The separator that splits every line alike, once the quotes around whole lines of data are taken off."""
    lines = [line for line in lines if line.strip()]
    if any(map(_WRAPPED.fullmatch, lines[1:-1])):
        for separator in ",;\t":
            with suppress(csv.Error):
                widths = {len(cells) for cells, _ in Dialect(separator, wrapped=True).records(lines)}
                if len(widths) == 1 and widths != {1}:
                    return separator
    return None


def _has_backslash_quotes(lines: list[str], separator: str) -> bool:
    return bool(re.search(rf'\\"[^{re.escape(separator)}\r\n]', "".join(lines)))


def _named(chosen: str) -> str:
    by_name = {name: mark for mark, name in SEPARATOR_NAMES.items()} | {"\\t": "\t", "none": NO_SEPARATOR}
    separator = by_name.get(chosen.casefold(), chosen)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(
            f"The separator cannot be {chosen!r}. Set the {reading_option('separator')} to one character, "
            "or to tab, space or none."
        )
    return separator


def _likeliest(lines: list[str]) -> str:
    if len(lines) > 1 and "," not in lines[0] and all(looks_numeric(line.strip()) for line in lines[1:]):
        return NO_SEPARATOR  # one column, perhaps with decimal commas
    # Spaces also stand inside cells, so they can separate only if nearly every line has one, and few have a rival.
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    rivalled = sum(bool(_RIVAL_OF_SPACE.search(line)) for line in unquoted) > len(lines) / 2
    spaced = sum(" " in line.strip() for line in lines) > 0.9 * len(lines) and not rivalled
    candidates = [mark for mark in SEPARATOR_NAMES if mark != " " or spaced]
    counts = {mark: {line.count(mark) for line in unquoted} for mark in candidates}
    match [mark for mark in candidates if any(counts[mark])]:
        case [mark] if mark != " " and len(counts[mark]) == 1:  # it has no rival, and splits every line alike
            return mark
    from clevercsv import Detector  # slow to load

    lines = [_LONG_CELL.sub(r"\1", line) for line in lines]
    sizes = accumulate(map(len, lines))
    sample = [line for k, (line, size) in enumerate(zip(lines, sizes, strict=True)) if size < LONGEST_SAMPLE or k < 3]
    found = Detector().detect("".join(sample), delimiters=candidates)
    return found.delimiter if found and found.delimiter else NO_SEPARATOR


# The reader.

BLOCK = 1 << 20
LONGEST_LINE = 4 * BLOCK
STRETCH_CELLS = 1_000_000  # that Arrow splits in one go, unless an odd row stands among them
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))  # it has one limit, for the whole process
_FILLERS = b",;|\t \0\x1a"  # of which a blank row may consist
_LINE_FEEDS = bytes.maketrans(b"\r", b"\n")
_END = "\0"  # a last line, which an unclosed quote would swallow
_ZERO_BYTES = (
    "The file has zero bytes among its text, so it is damaged or in another encoding. "
    "Export it again, or set the {}, for example to utf-16-le."
)
_QUOTED_NA = "NA\u200b"  # the added mark is one that names and filters ignore


class TextFile:
    def __init__(self, file: TextIO, options: ReadOptions, notes: list[Notice]) -> None:
        self.last_line = ""
        self._stretch = 1  # lines
        lines = self._lines(file)
        self.first_lines: list[str] = []
        for line in lines:
            self.first_lines.append(line)
            if len(self.first_lines) >= HEAD_ROWS or sum(map(len, self.first_lines)) > LONGEST_LINE:
                break
        if not self.first_lines:
            raise InputError("The file is empty: it holds no data. Export it again.")
        self.dialect = guess_dialect(self.first_lines, options.separator)
        if is_separator_line(self.first_lines[0]):
            self.first_lines[0] = "\n"
        separator = "none" if self.dialect.separator == NO_SEPARATOR else self.dialect.separator
        if separator != ",":
            notes.append(note(say_separator, name=SEPARATOR_NAMES.get(separator, separator)))
        if self.dialect.wrapped:
            notes.append(note(say_lines_unquoted))
        lines = chain(self.first_lines, lines)
        rows = self._rows(map(_with_quoted_na_marked, lines) if self.dialect.quotes_text else lines)
        self.grid = CellGrid(rows, options.model_copy(update={"separator": separator}), notes)
        # With commas, the extra cell could as well come from an unquoted decimal comma.
        if self.grid.header_lacks_first_name() and (separator != "," or self.first_lines[-1].startswith('"')):
            self.grid.add_row_names()

    def split_in_stretches(self) -> None:
        """For a load of all rows and most columns. Where most cells are dropped, Arrow is the slower way."""
        self._stretch = max(STRETCH_CELLS // len(self.grid.names), 1)

    def _rows(self, lines: Iterator[str]) -> Iterator[FileRow]:
        """Row by row, but for the middle of each stretch of lines that holds cases alone."""
        number = 1
        while stretch := list(islice(lines, self._stretch)):
            end = number + len(stretch)
            if len(stretch) > HEAD_ROWS and (middle := self._middle(stretch)) is not None:
                *first, last = _single_rows(stretch[: self.grid.margins[0]], self.dialect, number)
                yield from (*first, last._replace(below=middle))
                number = last.number + len(middle) + 1
                stretch = stretch[number - end :]
            for row in _single_rows(chain(stretch, lines), self.dialect, number):
                yield row
                if (number := row.number + row.lines) >= end:
                    break

    def _middle(self, stretch: list[str]) -> pa.Table | None:
        above, below = self.grid.margins
        table = self.dialect.table(stretch, len(self.grid.names)) if len(stretch) > above + below else None
        return table[above:-below] if table is not None and self.grid.are_cases(table) else None

    def _lines(self, file: TextIO) -> Iterator[str]:
        for line in iter(partial(file.readline, LONGEST_LINE), ""):
            if len(line) == LONGEST_LINE:
                raise InputError("The file has a line of millions of characters, so it is not a table. Export a CSV.")
            if "\0" in line:
                raise InputError(_ZERO_BYTES.format(reading_option("encoding")))
            self.last_line = line
            # Joined files have a byte-order mark at each joint, and those of DOS programs an end-of-file mark.
            yield line.lstrip("\ufeff").replace("\x1a", "")


@wording("reading.separator")
def say_separator(_: Columns, name: str) -> str:
    return f"The separator is: {name}."


@wording("reading.lines_unquoted")
def say_lines_unquoted(_: Columns) -> str:
    return "Whole lines stand in quotation marks, which were taken off."


def _with_quoted_na_marked(line: str) -> str:
    """Splitting takes the quotes off, after which only the mark tells the text "NA" from R's missing value."""
    return re.sub(r'(?<!")"NA"(?!")', f'"{_QUOTED_NA}"', line) if '"NA"' in line else line


def _column_as_r_wrote_it(column: RawColumn, cells: pa.ChunkedArray) -> RawColumn:
    """Where all text is quoted, a bare NA is missing, and a quoted one beside it is an answer."""
    if not pc.any(quoted := pc.equal(cells, _QUOTED_NA)).as_py():
        return replace(column, na_is_answer=False)
    bare = pc.equal(cells, "NA")
    text = pc.if_else(quoted, "NA", pc.if_else(bare, "", cells))
    return replace(column, text=text, na_is_answer=pc.any(bare).as_py() or None)


def _single_rows(lines: Iterable[str], dialect: Dialect, number: int) -> Iterator[FileRow]:
    try:
        for cells, line_count in dialect.records(chain(lines, [_END])):
            if cells == [_END]:
                return
            if line_count > 1 and _swallowed_rows(cells, dialect.separator):
                break
            yield FileRow(number, cells, line_count)
            number += line_count
    except csv.Error:
        pass
    raise InputError(
        f"A quotation mark that opens in line {number:,} is never properly closed, so the file may be cut short. "
        "Close or remove the mark, or export the file again."
    )


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell with line breaks holds whole rows of the table, as after a stray quotation mark."""
    for cell in cells:
        lines = re.split(r"\r\n|\r|\n", cell)
        if _END in cell:
            return True
        if len(lines) > 1 and len(cells) > 2 and separator != " ":
            inner = [line.count(separator) for line in lines[1:-1]] + [(lines[0] + lines[-1]).count(separator)]
            if set(inner) == {len(cells) - 1} and f"{separator} " not in cell:
                return True
    return False


@contextmanager
def _opened(path: Path, options: ReadOptions, notes: list[Notice]) -> Iterator[TextFile]:
    encoding = checked_encoding(options.encoding) if options.encoding else encoding_of(path)
    if encoding != "utf-8":
        notes.append(note(say_encoding, name=encoding, unsure=not (options.encoding or encoding.startswith("utf"))))
    try:
        with path.open(encoding=encoding, newline="") as file:
            yield TextFile(file, options.model_copy(update={"encoding": encoding}), notes)
    except UnicodeError:
        raise InputError(
            f"The file is not valid text in the encoding {encoding}, or is cut short. "
            f"Set the {reading_option('encoding')} to the right one, or export the file again as UTF-8."
        ) from None


@wording("reading.encoding")
def say_encoding(_: Columns, name: str, unsure: bool) -> str:
    doubt = f" That is a guess: if words look wrong, set the {reading_option('encoding')}, or export the file as UTF-8."
    return f"The text was read in the encoding {name}.{doubt if unsure else ''}"


def outline(path: Path, options: ReadOptions) -> FileOutline:
    with _opened(path, options, []) as text:
        return FileOutline("", text.grid.outline(), options=text.grid.options)


def read(path: Path, options: ReadOptions) -> Contents:
    notes: list[Notice] = []
    with _opened(path, options, notes) as text:
        grid, chosen = text.grid, text.grid.chosen()
        if not options.where:
            _refuse_early(path, len(chosen), grid.layout.first_data + (options.footer_rows or 0))
            if 2 * len(chosen) > len(grid.names):
                text.split_in_stretches()
        chunks: list[list[pa.Array]] = [[] for _ in chosen]
        for batch in grid.batches(chosen):
            for offset, column in enumerate(chunks):
                column += (
                    [pa.array(batch[offset :: len(chosen)], pa.string())]
                    if isinstance(batch, list)
                    else batch[offset].chunks
                )
    if grid.last_row_short and not text.last_line.endswith(("\n", "\r")):
        raise InputError(
            "The file stops in the middle of its last row, so it looks truncated. Copy or export it again; "
            f"to read it without that row, set the {reading_option('footer_rows')} to 1."
        )
    columns = []
    for position, parts in zip(chosen, chunks, strict=True):
        name, cells = grid.names[position], pa.chunked_array(parts, pa.string())
        if grid.is_unnamed(position) and not pc.any(pc.match_substring_regex(cells, r"\S")).as_py():
            continue
        raw = RawColumn(name, text=cells, label=grid.labels[position])
        columns.append(_column_as_r_wrote_it(raw, cells) if text.dialect.quotes_text else raw)
    return Contents(columns, notes, grid.options, all_names=grid.names)


def _refuse_early(path: Path, columns: int, not_data: int) -> None:
    """Count the rows of a file that is large enough to pass a limit, before any of it is kept."""
    most_rows = min(limits.MAX_ROWS, limits.MAX_CELLS // columns)
    if path.stat().st_size <= most_rows * columns:
        return
    rows, quotes = -not_data, 0
    with path.open("rb") as file:
        while rows <= most_rows and (block := file.read(BLOCK) + file.readline(BLOCK)):
            # With the fillers gone, a row ends at each line break that follows something else outside quotes.
            codes = np.frombuffer(b"\n" + block.translate(_LINE_FEEDS, _FILLERS) + b"\n", np.uint8)
            marks, ends = np.flatnonzero(codes == ord('"')), np.flatnonzero(codes == ord("\n"))
            marks_before = np.searchsorted(marks, ends)
            filled = np.diff(ends) - 1 > np.diff(marks_before)
            inside = (quotes + marks_before[1:]) % 2 == 1
            rows += int((filled & ~inside).sum())
            quotes += len(marks)
    limits.check_shape(rows, columns)
