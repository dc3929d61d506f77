"""Random tables, written in random dialects, must come back equal."""

import csv
import gzip
import io
import random

import pytest
import xlsxwriter

from miknock_core.data.reading import AmbiguousFile

WORDS = ["Bäckerei", "école", "two words", "a, b", "semi; colon", 'say "hi"', "None", "x|y", "Straße", "it's", "=sum"]
NAMES = ["âge", "score", "hours, weekly", "Größe", "q 1", "weight", "income", "item_b", "track", "a;b"]


def random_table(rng):
    """Column name -> (values, decimal places or None for text)."""
    rows, table = rng.choice([6, 15, 40, 200]), {}
    for name in rng.sample(NAMES, rng.randint(2, 7)):
        if rng.random() < 0.35:
            pool = rng.choice([rng.sample(WORDS, 3), ["007", "07", "7", "012"]])
            values, places = [pool[i % 3] for i in range(rows)], None
        else:
            places = rng.choice([0, 0, 1, 2, 3, 5])
            low, high = rng.choice([(1, 4), (-3, 3), (200, 800), (100, 5000), (-9e4, 3e6)])
            values = [round(rng.uniform(low, high), places) + 0.0 for _ in range(rows)]
        if table:  # the first column is complete, since a wholly blank row is no case
            values = [None if i > 2 and rng.random() < 0.1 else value for i, value in enumerate(values)]
        table[name] = values, places
    return table


def written_rows(table, rng, write_number):
    marker = rng.choice(["", "", "NA", "N/A", ".", "#N/A", "NULL"])
    pad = rng.choice(["", "", " "])

    def cell(value, places):
        return marker if value is None else value + pad if places is None else write_number(value, places)

    columns = [[cell(value, places) for value in values] for values, places in table.values()]
    rows = [[name + pad for name in table], *map(list, zip(*columns, strict=True))]
    if rng.random() < 0.3:
        rows.insert(rng.randint(2, len(rows)), [])
    above = rng.choice([[], [], [["Pupil survey, wave 2"], []], [["Survey"], ["Invented data"], []]])
    below = rng.choice([[], [], [[], ["Source: school survey"]], [["Note: not weighted."]]])
    return above + rows + below


def as_text_file(table, rng, decimal):
    thousands = rng.choice(["", "", "\u00a0", "." if decimal == "," else ","])
    marks = str.maketrans({",": thousands, ".": decimal})
    rows = written_rows(table, rng, lambda value, places: f"{value:,.{places}f}".translate(marks))
    if rng.random() < 0.3:  # as a spreadsheet pads its rows
        width = len(table) + rng.randint(0, 2)
        rows = [row + [""] * (width - len(row)) for row in rows]
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=line_end).writerows(rows)
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]))
    return gzip.compress(content) if rng.random() < 0.2 else content


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_text_files_come_back_equal_or_ask_for_the_decimal_mark(read, cells, seed):
    rng, questions, wrong_guesses = random.Random(seed), 0, 0
    for _ in range(30):
        table, decimal = random_table(rng), rng.choice(".,")
        content = as_text_file(table, rng, decimal)
        try:
            found = read(content)
        except AmbiguousFile as question:
            questions += 1
            found = read(content, **{question.option: decimal})
        if list(found.frame) != list(table):  # one or two words can fit another encoding, so a note doubts the guess
            assert any(notice.figures.get("unsure") for notice in found.notices if notice.code == "reading.encoding")
            wrong_guesses += 1
            found = read(content, encoding="cp1252", decimal=decimal)
        assert cells(found) == {name: values for name, (values, _) in table.items()}, content
    assert questions <= 4 and wrong_guesses <= 1


@pytest.mark.parametrize("seed", range(3))
def test_sheets_come_back_equal(read, cells, seed):
    rng = random.Random(seed)
    for _ in range(12):
        table, content = random_table(rng), io.BytesIO()
        rows = written_rows(table, rng, lambda value, _: value)
        with xlsxwriter.Workbook(content, {"in_memory": True, "strings_to_formulas": False}) as book:
            sheet, top, left = book.add_worksheet(), rng.randint(0, 2), rng.randint(0, 2)
            for offset, row in enumerate(rows):
                sheet.write_row(top + offset, left, row)
        assert cells(read(content.getvalue())) == {name: values for name, (values, _) in table.items()}, rows
