"""From a reader's raw columns to a Table, with a note of each thing that was decided on the way."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from miknock_core.base.arrays import Array
from miknock_core.base.doors import reading_option
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.data.columns.kinds import (
    column_of_levels,
    column_of_numbers,
    kind_notes,
    negative_codes,
    say_suspected_code,
)
from miknock_core.data.columns.missing import (
    is_marker,
    reserved_words,
    without_reserved_codes,
    without_sas_zeros,
    without_unanswered_boxes,
)
from miknock_core.data.columns.natural_order import NOTHING, display_order
from miknock_core.data.columns.numerals import MARK_NAMES, OTHER, TextCells, matches, read_numbers
from miknock_core.data.columns.select_all import read_ticks
from miknock_core.data.columns.worded import at_limit, side_of_limit
from miknock_core.data.contents import Contents, RawColumn, labelled_levels, tidy
from miknock_core.data.ids import name_says
from miknock_core.data.table import BOOKKEEPING, Column, Table, number_text
from miknock_core.data.tools import Tool, tool_of
from miknock_core.settings.settings import ReadOptions

_SHORT_CODE = re.compile(r"[A-Z]{2,4}")
_ROUNDED_BY_EXCEL = r"^\d([.,]\d{1,5})?E\+1\d$"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def assemble(contents: Contents) -> Table:
    if not contents.columns:
        raise InputError("The data has no columns. Check that it is the right file, or choose another sheet.")
    first = contents.columns[0]
    if not any(part is not None and len(part) for part in (first.numbers, first.text, first.levels)):
        raise InputError("The data has column names but no rows. Export it again, with its cases.")
    notes = list(contents.notes)
    raws = [_as_text(raw) if raw.name in contents.options.keep_text else raw for raw in contents.columns]
    tool = tool_of(contents.all_names or [raw.name for raw in raws])
    values, options = TextParser(contents.options, notes, tool).parse(raws)
    without_sas_zeros(raws, values, notes)
    spent: list[str] = []
    if contents.options.missing_markers is None:
        without_reserved_codes(raws, values, tool, notes)
        spent = without_unanswered_boxes(raws, values, tool, notes)
    if not contents.options.to_predict:
        read_ticks(raws, values, contents.options.keep_text, notes)
    _release_text([*contents.columns, *raws])
    columns = {}
    for raw, cells, (column, counts) in zip(raws, values, _guesses(raws, values), strict=True):
        if raw.name in spent:
            column = replace(column, kind="unusable", reason="marks the gaps of other columns")
        elif tool and tool.keeps_for_itself(raw.name):
            column = replace(column, aside=BOOKKEEPING)
        columns[raw.name] = column
        notes += kind_notes(column, cells)
        notes += [note(say_suspected_code, raw.name, shown=shown, rows=rows) for shown, rows in counts.items()]
    frame = pd.DataFrame(dict(zip(columns, values, strict=True)))
    return Table(frame, columns, tuple(notes), sheets=contents.sheets, options=options)


def _release_text(raws: Sequence[RawColumn]) -> None:
    """The cells' text takes more memory than their values, and the frame is about to copy those."""
    for raw in raws:
        raw.text = None
    pa.default_memory_pool().release_unused()  # Arrow would keep it, and NumPy cannot use it there


def _guesses(
    raws: Sequence[RawColumn], values: Sequence[Array | pd.Categorical]
) -> list[tuple[Column, dict[str, int]]]:
    """The plain codes of some columns settle the doubt about others."""
    guesses = [
        column_of_levels(raw, cells) if isinstance(cells, pd.Categorical) else column_of_numbers(raw, cells)
        for raw, cells in zip(raws, values, strict=True)
    ]
    if codes := negative_codes(column for column, _ in guesses):
        for place, (raw, cells) in enumerate(zip(raws, values, strict=True)):
            if isinstance(cells, np.ndarray) and not guesses[place][1] and (cells < 0).any():
                guesses[place] = column_of_numbers(raw, cells, codes)
    return guesses


def _as_text(raw: RawColumn) -> RawColumn:
    if raw.numbers is None or raw.text is not None:
        return raw
    places, distinct = pd.factorize(raw.numbers, sort=True)
    levels = labelled_levels(places, [number_text(value) for value in distinct.tolist()])
    return replace(raw, numbers=None, levels=levels, value_labels={})


class TextParser:
    """Parses the columns of one file together, since one column's habits settle another's doubts."""

    def __init__(self, options: ReadOptions, notes: list[Notice], tool: Tool | None) -> None:
        self.tool = tool
        self.options = options
        self.notes = notes
        self._markers: Counter[str] = Counter()
        self._marks_used: set[str] = set()
        self._grouped: set[str] = set()
        self._gap_words: set[str] = set()  # what the file writes for gaps among measurements

    def parse(self, columns: Sequence[RawColumn]) -> tuple[list[Array | pd.Categorical], ReadOptions]:
        """Each column's values, and the options with the guesses filled in."""
        values: list[Array | pd.Categorical | None] = [self._ready(raw) for raw in columns]
        plain = [
            raw.text for raw, ready in zip(columns, values, strict=True) if raw.text is not None and ready is not None
        ]
        file_marks = {"."} if any(matches(text[:1000].drop_null(), r"\.").any() for text in plain) else set()
        self._marks_used |= file_marks
        pending = {
            i: TextCells.of(raw, self.options, self.tool)
            for i, raw in enumerate(columns)
            if raw.text and values[i] is None
        }
        for cells in pending.values():
            if cells.holds_numbers:
                file_marks |= cells.readings.marks()
                if self.options.decimal and cells.readings.twofold.any():
                    file_marks.add(self.options.decimal)
                if cells.many_numbers:
                    self._gap_words |= set(filter(_could_mark_gaps, cells.words.values()))
        parsed = []
        for position, (raw, ready) in enumerate(zip(columns, values, strict=True)):
            if position in pending:
                ready = self._from_cells(cells := pending.pop(position), file_marks)
                raw.value_labels = cells.points or raw.value_labels
            parsed.append(self._from_levels(raw) if ready is None else ready)
        return parsed, self._summarise()

    def _ready(self, raw: RawColumn) -> Array | None:
        if raw.text is None:
            return raw.numbers
        overridden = self.options.decimal == "," or self.options.thousands or self.options.missing_markers is not None
        if raw.numbers is not None or overridden or raw.name in self.options.keep_text or name_says(raw.name):
            return None
        return _plain_numbers(raw.text)

    def _from_cells(self, cells: TextCells, file_marks: set[str]) -> Array | pd.Categorical:
        if cells.name in self.options.keep_text:
            return _ordered(labelled_levels(cells.codes, cells.texts.to_pylist()).remove_unused_categories())
        if cells.lists_codes:
            example = max(cells.answers, key=lambda text: (len(re.findall(r"\d+", text)), text))
            self.notes.append(note(say_code_lists, cells.name, example=example))
            return _ordered(self._levels(cells.name, cells.codes, cells.texts.to_pylist(), cells.na_is_answer))
        only_gaps = all(word in self._gap_words or cells.is_marker(word) for word in cells.words.values())
        if cells.holds_numbers or (only_gaps and cells.readings.numeric.any() and not cells.has_codes):
            return self._numbers(cells, file_marks)
        if cells.has_codes:
            self.notes.append(note(say_codes_as_text, cells.name))
        elif (
            cells.many_numbers
            and cells.counts[cells.readings.numeric].sum() * 2 > cells.counts.sum()
            and not name_says(cells.name)
        ):
            words = [word for word in cells.words.values() if not cells.is_marker(word)]
            self.notes.append(note(say_numbers_as_text, cells.name, words=words))
        return _ordered(self._levels(cells.name, cells.codes, cells.texts.to_pylist(), cells.na_is_answer))

    def _numbers(self, cells: TextCells, file_marks: set[str]) -> Array:
        values, mark = read_numbers(cells, file_marks, self.notes)
        if mark is not None:
            self._marks_used.add(mark)
            if matches(cells.texts, rf"\d[{OTHER[mark]}]\d{{3}}").any():
                self._grouped.add(OTHER[mark])
        if mark == "," == self.options.separator and not self.options.decimal and (pair := _doubtful_pair(cells)):
            self.notes.append(warning(say_number_or_list, cells.name, example=pair))
        if name_says(cells.name) and (rounded := matches(cells.texts, _ROUNDED_BY_EXCEL)).any():
            example = cells.texts[int(rounded.argmax())].as_py()
            self.notes.append(warning(say_ids_rounded, cells.name, example=example))
        if cells.bounds:
            values = _at_their_bounds(cells, values)
            count = cells.counts[list(cells.bounds)].sum()
            self.notes.append(note(say_bounds, cells.name, cells=count, words=list(cells.bounds.values())))
        strays: Counter[str] = Counter()
        for place, word in cells.words.items():
            (self._markers if cells.is_marker(word) else strays)[word] += int(cells.counts[place])
        if strays:
            self.notes.append(warning(say_stray_text, cells.name, cells=strays.total(), words=list(strays)))
        if (percent := _percent_among_fractions(cells, values)) is not None:
            values = np.where(percent, values / 100, values)
            self.notes.append(note(say_percentages, cells.name))
        elif cells.readings.units:
            self.notes.append(note(say_signs_dropped, cells.name, signs=sorted(cells.readings.units)))
        return np.append(values, np.nan)[cells.codes]

    def _from_levels(self, raw: RawColumn) -> pd.Categorical:
        assert raw.levels is not None
        levels = raw.levels.remove_unused_categories()
        if raw.name in self.options.keep_text or raw.measure == "date":
            return levels
        texts = levels.categories.tolist()
        if raw.measure == "ordinal":
            as_given = labelled_levels(levels.codes, [tidy(text) for text in texts], ordered=True)
            return as_given.remove_categories([""]) if "" in as_given.categories else as_given
        cleaned = self._levels(raw.name, levels.codes, texts, raw.na_is_answer)
        names = cleaned.categories.tolist()
        # Alphabetical order is only the default of R and pandas; any other order was somebody's choice.
        return _ordered(cleaned) if names in (sorted(names), sorted(names, key=str.casefold)) else cleaned

    def _levels(self, name: str, codes: Array, written: list[str], na_is_answer: bool | None) -> pd.Categorical:
        texts = [tidy(text) for text in written]
        counts = np.bincount(codes[codes >= 0], minlength=len(texts)).tolist()
        missing = self._missing_words(name, set(texts), bool((codes < 0).any()), na_is_answer)
        spellings: Counter[str] = Counter()
        for text, count in zip(texts, counts, strict=True):
            if text and count:
                (self._markers if text in missing else spellings)[text] += count
        usual = self._usual_spellings(name, spellings)
        levels = labelled_levels(codes, [usual.get(text, "") for text in texts])
        return levels.remove_categories([""]) if "" in levels.categories else levels

    def _missing_words(self, name: str, texts: set[str], has_empty: bool, na_is_answer: bool | None) -> set[str]:
        if self.options.missing_markers is not None:
            return texts & set(map(tidy, self.options.missing_markers))
        missing = set(filter(is_marker, texts)) | reserved_words(texts, False, self.tool)
        answers = texts - missing - {""}
        if "+" in answers:
            missing -= {"-", "--"}
        if "None" in answers & self._gap_words and not has_empty and not missing:
            missing.add("None")
        if "NA" in missing and (_are_letter_codes(answers) if na_is_answer is None else na_is_answer):
            missing -= {"NA"}
            self.notes.append(note(say_na_kept, name, among=() if na_is_answer else sorted(answers)[:2]))
        return missing

    def _usual_spellings(self, name: str, spellings: Counter[str]) -> dict[str, str]:
        """Each spelling to the commonest one that differs from it only by letter case or a final full stop."""
        if len(spellings) > max(20, spellings.total() / 2):  # ids, in which case can matter
            return {text: text for text in spellings}
        commonest: dict[str, str] = {}
        for text in sorted(spellings, key=lambda text: (-spellings[text], text)):
            commonest.setdefault(_folded(text), text)
        usual = {text: commonest[_folded(text)] for text in spellings}
        if merged := [text for text in usual if usual[text] != text]:
            joined = list(dict.fromkeys(usual[text] for text in merged))
            self.notes.append(note(say_spellings_joined, name, spellings=merged, usual=joined))
        return usual

    def _summarise(self) -> ReadOptions:
        guesses: dict[str, object] = {}
        if self._markers:
            self.notes.append(note(say_markers, cells=dict(self._markers.most_common(12))))
            guesses["missing_markers"] = tuple(sorted(self._markers))
        if len(self._marks_used) == 1:
            (mark,) = self._marks_used
            guesses |= {"decimal": mark, "thousands": OTHER[mark] if self._grouped else None}
            if mark == "," or self._grouped:
                self.notes.append(note(say_decimal_mark, mark=mark, thousands=guesses["thousands"]))
        elif self._marks_used:
            self.notes.append(note(say_marks_differ))
        unset = {key: value for key, value in guesses.items() if getattr(self.options, key) is None}
        return self.options.model_copy(update=unset)


@wording("reading.markers")
def say_markers(_: Columns, cells: dict[str, int]) -> str:
    found = [f"'{word}' ({counted(count, 'cell')})" for word, count in cells.items()]
    return f"Read as missing: {', '.join(found)}."


@wording("reading.decimal_mark")
def say_decimal_mark(_: Columns, mark: str, thousands: str | None) -> str:
    grouping = f" and {MARK_NAMES[thousands]}s between thousands" if thousands else ""
    return f"Numbers were read with a decimal {MARK_NAMES[mark]}{grouping}."


@wording("reading.marks_differ")
def say_marks_differ(_: Columns) -> str:
    return "Some columns were read with a decimal point and others with a decimal comma."


@wording("reading.codes_as_text")
def say_codes_as_text(columns: Columns) -> str:
    return f"Column '{columns[0]}' was kept as text: as numbers, its codes would lose digits."


@wording("reading.numbers_as_text")
def say_numbers_as_text(columns: Columns, words: Columns) -> str:
    return (
        f"Column '{columns[0]}' was read as text: among its numbers it holds {listing(words, 4)}. "
        f"For numbers, correct those cells or list them in the {reading_option('missing_markers')}."
    )


@wording("reading.ids_rounded")
def say_ids_rounded(columns: Columns, example: str) -> str:
    return (
        f"Column '{columns[0]}' holds ids that a spreadsheet has rounded, such as "
        f"'{example}', so different ids may have become one. Export them as text."
    )


@wording("reading.stray_text")
def say_stray_text(columns: Columns, cells: int, words: Columns) -> str:
    return (
        f"Column '{columns[0]}': {counted(cells, 'cell')} of text among the numbers, read as missing: "
        f"{listing(words)}. To keep the text, name the column in the {reading_option('keep_text')}."
    )


@wording("reading.bounds")
def say_bounds(columns: Columns, cells: int, words: Columns) -> str:
    return f"Column '{columns[0]}': {listing(words, 4)} read as the number at that bound ({counted(cells, 'cell')})."


@wording("reading.percentages")
def say_percentages(columns: Columns) -> str:
    return f"Column '{columns[0]}' mixes fractions and percentages: 50% was read as 0.5."


@wording("reading.signs_dropped")
def say_signs_dropped(columns: Columns, signs: Columns) -> str:
    return f"Column '{columns[0]}': the sign {listing(signs)} was dropped and the numbers kept as written."


@wording("reading.na_kept")
def say_na_kept(columns: Columns, among: Columns) -> str:
    why = f"it stands among codes such as {listing(among)}" if among else "the file marks gaps in another way"
    return (
        f"Column '{columns[0]}': 'NA' was kept as a level, since {why}. "
        "If it means missing, add it to the column's missing codes."
    )


@wording("reading.spellings_joined")
def say_spellings_joined(columns: Columns, spellings: Columns, usual: Columns) -> str:
    return (
        f"Column '{columns[0]}': {listing(spellings)} joined {listing(usual)}, "
        "from which only the letter case or a final full stop differs."
    )


@wording("reading.code_lists")
def say_code_lists(columns: Columns, example: str) -> str:
    doubt = f" If that is a number, set the {reading_option('decimal')} to a comma." if example.count(",") == 1 else ""
    return f"Column '{columns[0]}': '{example}' was read as a list of ticked options.{doubt}"


@wording("reading.number_or_list")
def say_number_or_list(columns: Columns, example: str) -> str:
    return (
        f"Column '{columns[0]}': '{example}' was read as a number. If it lists the options that were ticked, "
        f"name the column in the {reading_option('keep_text')}."
    )


def _at_their_bounds(cells: TextCells, values: Array) -> Array:
    """In rows to predict, a limit that is not given stays open: the run's measurements say where it lies."""
    sides = {place: side for place, word in cells.bounds.items() if (side := side_of_limit(word))}
    measured, values = np.delete(values, list(sides)), values.copy()
    values[list(sides)] = [s * np.inf if cells.options.to_predict else at_limit(s, measured) for s in sides.values()]
    return values


def _could_mark_gaps(word: str) -> bool:
    """Not an amount, as "never" and "<5" are. Python writes None for any gap."""
    return word == "None" or not (re.search(r"\d", word) or NOTHING.fullmatch(word.casefold()))


def _doubtful_pair(cells: TextCells) -> str:
    """Between commas, "2,5" beside a plain 2 and a plain 5 could be either."""
    fit = all({*text.split(",")} <= {*cells.answers} for text in cells.answers) if len(cells.answers) < 200 else False
    return next((text for text in cells.answers if fit and "," in text), "")


def _folded(text: str) -> str:
    folded = text.translate(_FULL_WIDTH).casefold()
    return folded[:-1] if folded.endswith(".") and folded[-2:-1].isalpha() else folded


def _percent_among_fractions(cells: TextCells, values: Array) -> Array | None:
    """Which texts are percentages, if the others are fractions: a sheet stores a formatted 25% as 0.25."""
    if "%" not in cells.readings.units:
        return None
    percent = matches(cells.texts, "[%％]")
    bare = np.abs(values[~percent & ~np.isnan(values)])
    fractions = ((bare > 0) & (bare < 1)).any() and np.median(bare) <= 1
    return percent if fractions and np.nanmedian(np.abs(values[percent])) > 1 else None


def _are_letter_codes(answers: set[str]) -> bool:
    """Such as countries, provinces or markets, among which NA is Namibia, Naples or North America."""
    if answers & {"EMEA", "APAC", "LATAM"}:
        return True
    if len(answers) < 2 or answers <= {"YES", "NO", "SI", "JA", "NEIN", "OK", "DK"}:
        return False
    return all(map(_SHORT_CODE.fullmatch, answers)) and sum(len(code) == 2 for code in answers) * 2 > len(answers)


def _plain_numbers(text: pa.Array | pa.ChunkedArray) -> Array | None:
    """The short way, for a column of numbers and empty cells that can be read in one way only."""
    lengths = np.asarray(pc.binary_length(text))
    filled = text if lengths.all() else pc.if_else(lengths == 0, None, text)
    try:
        first = pc.cast(filled[:200], pa.float64())  # a failing cast is slow, so fail on little
        values = pc.cast(filled, first.type).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    gaps = np.isnan(values)
    if np.count_nonzero(gaps) > filled.null_count:
        return None
    if lengths.max() == 1:  # single digits
        return values
    if (gaps | (values == np.round(values))).all():
        return None if pc.any(pc.match_substring_regex(filled.unique(), r"^0\d|\d{16}|\.\d{3}$")).as_py() else values
    only_decimal = r"\.(\d{1,2}|\d{4,})$|^-?0?\."
    return values if pc.any(pc.match_substring_regex(filled[:1000], only_decimal)).as_py() else None


def _ordered(levels: pd.Categorical) -> pd.Categorical:
    return levels.reorder_categories(pd.Index(display_order(levels.categories.tolist()), dtype=object))
