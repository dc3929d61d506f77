import numpy as np
import pytest

from miknock_core.base import limits
from miknock_core.base.doors import through
from miknock_core.base.errors import InputError
from miknock_core.cli.parsing import setting_changes
from miknock_core.data.readers import delimited
from miknock_core.data.readers.grid import CellGrid
from miknock_core.data.reading import describe, survey_file
from miknock_core.data.table import expand
from tests.data.samples import BODY, HEADER, by_column


@pytest.mark.parametrize("row", ["1,x\n", '"1","x\ny"\r\n', "1,x\r\r\n", "1,x\r", '1,x\n,\n"",""\n'])
def test_the_limit_on_rows_is_exact_and_known_before_loading(read, monkeypatch, row):
    monkeypatch.setattr(limits, "MAX_ROWS", 500)
    assert len(read("Title\n\na,b\n" + row * 500).frame) == 500
    monkeypatch.delattr(CellGrid, "batches")
    with pytest.raises(InputError, match="limit of 500"):
        read("Title\n\na,b\n" + row * 501)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2.5\n2,3.5\n", {"column_1": [1, 2], "column_2": [2.5, 3.5]}),
        ("land,2019,2020\nA,5,6\nB,7,8\n", {"land": ["A", "B"], "2019": [5, 7], "2020": [6, 8]}),
        ("score\n1,5\n2,25\n3\n", {"score": [1.5, 2.25, 3]}),
        ("view\nStrongly agree\nAgree\n", {"view": ["Strongly agree", "Agree"]}),
        (",a,b\nx,u,v\ny,w,z\n", {"row": ["x", "y"], "a": ["u", "w"], "b": ["v", "z"]}),
        ('"a" "b"\n"1" 1,5 "x y"\n"2" 2,5 "a \\"z\\" b"\n', {"row": [1, 2], "a": [1.5, 2.5], "b": ["x y", 'a "z" b']}),
        ("a\tb\nr1\t5\t6\nr2\t7\t8\n", {"row": ["r1", "r2"], "a": [5, 7], "b": [6, 8]}),
        ("a,b\n1,5.5\n2,6.5\x1a", {"a": [1, 2], "b": [5.5, 6.5]}),
        ("a,b\n1,5,\n2,6,\n", {"a": [1, 2], "b": [5, 6]}),
        ("a,a,a_2\n5,2,3\n4,9,6\n", {"a": [5, 4], "a_3": [2, 9], "a_2": [3, 6]}),
        ("a,b,c\n1,2\n4,5,6\n7\n", {"a": [1, 4, 7], "b": [2, 5, None], "c": [None, 6, None]}),
        ("a,b\n1.5,x\n2.5,x\nabsent,x\n", {"a": [1.5, 2.5, None], "b": ["x", "x", "x"]}),
        ("a,b\nabsent,x\n1.5,y\n2.5,y\n3.5,x\n", {"a": [None, 1.5, 2.5, 3.5], "b": ["x", "y", "y", "x"]}),
        ('a,b\n1,"two\nlines"\n2,5" wide\n', {"a": [1, 2], "b": ["two lines", '5" wide']}),
        ("a,b\n1,x;y;z\n2,u;v;w\n", {"a": [1, 2], "b": ["x;y;z", "u;v;w"]}),
    ],
)
def test_nothing_shifts_or_is_lost(read, cells, content, expected):
    assert cells(read(content)) == expected


@pytest.mark.parametrize(
    ("separator", "written", "expected"),
    [
        (";", ["0,435", "1,250"], [0.435, 1.25]),
        (";", ["1,250", "2,375"], [1.25, 2.375]),
        (",", ["1.250", "2.375"], [1.25, 2.375]),
        (",", ['"1,250"', "950"], [1250, 950]),
        (";", ["1.250", "950"], [1250, 950]),
        (",", ['"1,250"', "1300"], [1250, 1300]),
        (";", ["512.345", "1000"], [512.345, 1000]),
        (";", ["1.250.000", "1.250"], [1_250_000, 1250]),
        (";", ["1'250.5", "1 250", "12,34,567"], [1250.5, 1250, 1_234_567]),
        (";", ["1,5E-03", ",5", "-,25"], [0.0015, 0.5, -0.25]),
        (";", ["−1,5", "(2,5)", "3,5-", "+4"], [-1.5, -2.5, -3.5, 4]),
        (";", ["12,5 %", "1.200,00 €", "-$3"], [12.5, 1200, -3]),
        (";", ["Inf", "-Inf", "1,5"], [float("inf"), float("-inf"), 1.5]),
    ],
)
def test_numbers(read, cells, separator, written, expected):
    content = f"id{separator}x\n" + "".join(f"{i}{separator}{text}\n" for i, text in enumerate(written))
    assert cells(read(content))["x"] == expected


def test_r_quotes_tell_namibia_from_missing(read, cells):
    assert cells(read('"n","land"\n1,"ZA"\n2,NA\n3,"BW"\n'))["land"] == ["ZA", None, "BW"]
    assert cells(read('"n","land"\n1,"ZA"\n2,"NA"\n3,"BW"\n'))["land"] == ["ZA", "NA", "BW"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Malmö", "São Paulo", "Besançon", "sœur", "l’été"]),
        ("cp1250", ["Plzeň", "České Budějovice", "Žďár"]),
        ("cp1250", ["Łódź", "Gdańsk", "Białystok"]),
        ("iso8859-2", ["Śląsk", "Łódź", "Dąbrowa"]),
        ("cp1254", ["İzmir", "Muğla", "Eskişehir"]),
        ("cp1254", ["Kız", "Hayır"]),
        ("cp1250", ["férfi", "nő", "Győr"]),
        ("cp1252", ["Võru", "Pärnu"]),
        ("cp1252", ["região", "opções"]),
        ("cp1251", ["да", "нет"]),
        ("cp1253", ["ναι", "όχι"]),
        ("cp1255", ["כן", "לא", "אולי"]),
        ("cp1251", ["Москва", "Новосибирск", "городская школа", "сельская школа"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "δημόσιο σχολείο", "ιδιωτικό σχολείο"]),
        ("utf-16", ["Plzeň", "Köln"]),
        ("utf-16-le", ["Plzeň", "Köln"]),
        ("utf-16-be", ["Plzeň", "Köln"]),
        ("utf-32", ["Plzeň", "Köln"]),
    ],
)
def test_encodings(read, cells, encoding, words):
    content = "id;town\n" + "".join(f"{i};{word}\n" for i, word in enumerate(words * 5))
    assert cells(read(content.encode(encoding)))["town"] == words * 5


@pytest.mark.parametrize("encoding", ["cp850", "koi8-r", "utf-16-le", "utf-16-be"])
def test_an_encoding_that_is_not_guessed_can_be_named(read, cells, encoding):
    town = "Москва" if encoding == "koi8-r" else "Gießen"
    assert cells(read(f"id;town\n1;{town}\n2;Bonn\n".encode(encoding), encoding=encoding))["town"] == [town, "Bonn"]


@pytest.mark.parametrize("town", ["Bonn", "Köln"])
@pytest.mark.parametrize("cell", ["a\x01b", "a\x1b$B12\x1b(Bb", "<meta charset=utf-16>", "<meta charset=cp1251>"])
def test_no_cell_makes_utf_8_read_as_something_else(read, cell, town):
    frame = read(f"id,remark,town\n1,{cell},{town}\n" + "2,none,Ulm\n" * 50).frame
    assert frame.iloc[0].tolist() == [1, cell, town]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1257", ["Rīga", "Jēkabpils"]),
        ("mac-roman", ["Zürich", "Genève", "Köln", "Neuchâtel"]),
        ("cp874", ["โรงเรียน", "ใช่", "ไม่ใช่"]),
        ("cp932", ["東京の学校", "大阪の学校", "とてもそう思う", "あまり思わない"]),
        ("gb18030", ["母亲的教育程度", "同意", "不同意"]),
        ("big5hkscs", ["母親的教育程度", "同意", "不同意"]),
        ("cp949", ["어머니의 학력", "예", "아니오"]),
    ],
)
def test_an_encoding_that_is_no_candidate_is_doubted_and_can_be_named(read, cells, encoding, words):
    content = ("id;town\n" + "".join(f"{i};{word}\n" for i, word in enumerate(words * 5))).encode(encoding)
    guessed = read(content)
    assert [notice.figures["unsure"] for notice in guessed.notices if notice.code == "reading.encoding"] == [True]
    assert len(set(cells(guessed)["town"])) == len(words)
    assert cells(read(content, encoding=encoding))["town"] == words * 5


def test_an_accent_far_into_the_file_still_decides_the_encoding(read):
    table = read(("id,town\n" + f"1,{'x' * 500}\n" * 2500 + "2,Köln\n").encode("cp1252"))
    assert table.frame["town"].iloc[-1] == "Köln"


SCRIPTS = [
    ("cp1252", "Größe der Bücherei"),
    ("cp1250", "Wykształcenie ojca, średnie"),
    ("cp1251", "образование матери"),
    ("cp1253", "δημόσιο σχολείο"),
    ("cp1254", "öğrenci sayısı"),
    ("cp1255", "השכלת האם"),
    ("cp1256", "المدرسة الابتدائية"),
    ("cp932", "とてもそう思う"),
    ("gbk", "母亲的教育程度"),
    ("big5", "母親的教育程度"),
    ("cp949", "어머니의 학력"),
]


def coded_survey(text, place):
    """The header and the rows of a table of numbers, in which `text` stands at that place."""
    rows, width = (30, 200) if place == "wide rows" else (1500, 10)
    numbers = np.random.default_rng(0).integers(1, 99, (rows, width)).tolist()
    first = {"header": rows, "late rows": 1401}.get(place, 0)
    header = [*(f"q{k}" for k in range(width)), text if place == "header" else "answer"]
    return header, [[*row, text if k >= first else "Agree"] for k, row in enumerate(numbers)]


def saved(header, rows, encoding):
    return "".join(";".join(map(str, line)) + "\r\n" for line in [header, *rows]).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "answers"),
    [
        ("cp1252", ["città", "Sì", "più di 100", "università"]),
        ("cp1250", ["Wykształcenie ojca", "średnie", "płeć", "wyższe"]),
        ("cp1251", ["образование матери", "да", "нет", "городская школа"]),
        ("cp1253", ["δημόσιο σχολείο", "ναι", "όχι", "Αθήνα"]),
        ("cp1254", ["öğrenci sayısı", "Hayır", "katılıyorum", "İstanbul"]),
        ("cp1255", ["השכלת האם", "כן", "לא", "אולי"]),
        ("cp1256", ["المدرسة الابتدائية", "نعم", "لا", "أوافق"]),
    ],
)
def test_the_answers_of_a_survey_show_its_encoding(read, encoding, answers):
    header, rows = coded_survey("", "every row")
    rows = [[*row[:-1], answers[k % len(answers)]] for k, row in enumerate(rows)]
    assert read(saved(header, rows, encoding)).frame.to_numpy().tolist() == rows


@pytest.mark.parametrize("place", ["header", "every row", "wide rows", "late rows"])
@pytest.mark.parametrize(("encoding", "text"), SCRIPTS)
def test_where_numbers_drown_the_words_the_guess_is_named_moves_no_number_and_can_be_mended(
    read, encoding, text, place
):
    header, rows = coded_survey(text, place)
    guessed, named = (read(saved(header, rows, encoding), **options) for options in ({}, {"encoding": encoding}))
    assert guessed.frame.iloc[:, :-1].to_numpy().tolist() == [row[:-1] for row in rows]
    assert (list(named.frame), named.frame.to_numpy().tolist()) == (header, rows)
    for table, unsure in ((guessed, True), (named, False)):
        said = [notice.figures for notice in table.notices if notice.code == "reading.encoding"]
        assert said == [{"name": table.options.encoding, "unsure": unsure}]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["BMI", "ID3", "MZ", "RIFF", "OTTO"])
def test_a_first_name_like_the_signature_of_a_binary_file_is_a_name(read, name, encoding):
    assert list(read(f"{name};Größe\n1;2\n3;4\n".encode(encoding)).frame) == [name, "Größe"]


def test_a_character_across_the_end_of_the_examined_bytes_is_still_utf_8(read, monkeypatch):
    for examined in (200, 201):
        monkeypatch.setattr(delimited, "ENCODING_BYTES", examined)
        assert read("id,word\n1," + "é" * 300 + "\n2,x\n").frame["word"].iloc[0] == "é" * 300


def test_every_guess_can_be_overridden(read, cells):
    content = "x|y|z\na|b|c\n1.250|-1|Yes\n2.500|NA|yes\n9|9|9\n".encode("utf-16-le")
    options = {"encoding": "utf-16-le", "separator": "|", "header_row": 2, "footer_rows": 1, "decimal": ","}
    table = read(content, **options, thousands=".", missing_markers=("-1", "NA"), keep_text=("c",))
    assert cells(table) == {"a": [1250, 2500], "b": [None, None], "c": ["Yes", "yes"]}
    assert cells(read("a,b\n1,x\n2,NA\n", missing_markers=()))["b"] == ["x", "NA"]
    assert len(read(HEADER + BODY + "Total,28.75,\n", footer_rows=0).frame) == 5
    assert len(read(HEADER + BODY, header_row=0).frame) == 5


def test_the_guesses_are_reported_as_options_that_read_the_same(read, cells):
    content = "Titel\n\nid;Größe (âge)\n1;1.234,5\n2;NA\n3;7,5\nQuelle: Amt\n".encode("cp1252")
    table = read(content)
    guesses = {"encoding": "cp1252", "separator": ";", "decimal": ",", "thousands": ".", "header_row": 3}
    assert table.options.model_dump(exclude_defaults=True) == guesses | {"footer_rows": 1, "missing_markers": ("NA",)}
    assert cells(read(content, **table.options.model_dump())) == cells(table)


def test_columns_and_rows_are_chosen(read, cells, tmp_path):
    table = read(HEADER + BODY, columns=("sc*", "id"), where={"sex": ("BOY",)})
    assert cells(table) == {"id": [2, 4], "score": [7.25, 9]}
    assert cells(read("s,x\n007,1\n7,2\n7.0,3\n", where={"s": ("7",)}))["x"] == [2, 3]
    assert list(survey_file(tmp_path / "file.dat").columns) == ["s", "x"]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        ("\ufeff \n,,\n", {}, "empty"),
        (HEADER, {}, "no rows"),
        (HEADER + BODY + "5,8,5,boy\n6,7,boy\n", {}, "Line 6 has 4 fields"),
        ("id,score\n1,12,5\n2,7,25\n3,8,5\n", {}, "Line 2 has 3 fields"),
        (HEADER + BODY + "5,1", {}, "truncated"),
        (HEADER + '0,1,"boy\n' + BODY, {}, "line 2 .*closed"),
        (HEADER + '0,1,"boy\n' + BODY + '5,1,girl"\n', {}, "line 2 .*closed"),
        (HEADER + BODY * 500 + "\0" * 50, {}, "zero bytes"),
        ("a,b\n1,Köln\n", {"encoding": "ascii"}, "encoding ascii"),
        (HEADER + BODY, {"encoding": "klingon"}, "no encoding"),
        (HEADER + BODY, {"separator": "::"}, "one character"),
        (HEADER + BODY, {"decimal": ","}, "'score'.*'12.5'.*'decimal'"),
        (HEADER + BODY, {"decimal": ",", "thousands": ","}, "thousands separator"),
        (HEADER + BODY, {"header_row": 40}, "Row 40.*'header_row'"),
        (HEADER + BODY, {"footer_rows": 40}, "no rows"),
        (HEADER + BODY, {"columns": ("Scor",)}, "'Scor'.*mean 'score'"),
        (HEADER + BODY, {"where": {"sex": ("boy", "gril")}}, "'gril'.*'sex'.*'girl'"),
        (HEADER + BODY, {"where": {"sex": ("boy",), "id": ("1",)}}, "'sex'.*'boy'.*'id'.*'1'"),
    ],
)
def test_refusals_name_the_cause(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_quoted_and_bare_na_stay_apart_in_each_column(read, cells):
    content = '"n","province","land"\n1,"NA","ZA"\n2,NA,NA\n3,"Roma","BW"\n'
    found = cells(read(content))
    assert (found["province"], found["land"]) == (["NA", None, "Roma"], ["ZA", None, "BW"])
    assert cells(read(content, where={"land": ("ZA",)}, keep_text=("province",)))["province"] == ["NA"]
    assert cells(read('"n","x"\n"1","NA"\n"2","3.5"\n'))["x"] == [None, 3.5]


def test_too_many_quoted_rows_are_refused_before_any_is_loaded(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 20_000)
    assert len(read('"a","b"\n' + '1,"x\ny\nz"\n' * 8_000).frame) == 8_000
    monkeypatch.delattr(CellGrid, "batches")
    with pytest.raises(InputError, match="limit of 20,000"):
        read('"a","b"\n' + '1,"x"\n' * 22_000)


def test_a_note_names_its_option_as_the_door_offers_it_and_inspect_as_a_page_does(read):
    table = read(HEADER + BODY + "Total,28.75,\n")
    with through("command line"):
        assert "--footer-rows" in table.notices[0].text
        assert "'footer_rows'" in describe(table)["notes"][0]


def test_sentences_in_every_cell_are_not_split_at_their_spaces(read):
    rows = "".join(f'we met {i} times a week,"so, that is all",and then {i} more came\n' for i in range(20))
    assert list(read("q1,q2,q3\n" + rows).columns) == ["q1", "q2", "q3"]


@pytest.mark.parametrize("row", [0, 200])
def test_a_very_long_quoted_cell_is_read(read, cells, row):
    notes = ["short"] * 201
    notes[row] = "word, and " * 20_000 + "end"
    assert cells(read(by_column({"n": range(201), "note": notes})))["note"] == notes


@pytest.mark.parametrize(("encoding", "doubted"), [("cp1250", True), ("utf-8", False)])
def test_a_column_that_is_not_found_may_be_in_another_encoding(read, encoding, doubted):
    content = "n,città\n1,2\n3,4\n".encode("cp1252" if doubted else "utf-8")
    wanted, table = "città" if doubted else "età", read(content, encoding=encoding)
    for attempt in (
        lambda: expand(table, [wanted], "the outcome"),
        lambda: read(content, encoding=encoding, columns=(wanted,)),
        lambda: setting_changes({"types": [f"{wanted}=nominal"]}, table.columns, table.options),
    ):
        with pytest.raises(InputError) as caught:
            attempt()
        assert (encoding in str(caught.value)) == doubted


@pytest.mark.parametrize("blank", ["\f", "\u3000,\u2009", "\u200b"])
def test_a_row_of_any_kind_of_space_is_blank(read, blank):
    assert read(f"a,b\n1,2\n{blank}\n3,4\n").frame.to_dict("list") == {"a": [1, 3], "b": [2, 4]}


ODD_LINES = [
    *("", ",,,", '"",""," ",""', "id,town,x,y", "n,m,o,p", "\nn,m,o,p", "# a comment,,,", "Subtotal,,3,", "Source: us"),
    *("7,a", "7,a,1,2,", "7,a,1,2,3", ",,,2", '7,"a\nb",1,2', '7,"a,""b""",1,2', '7,5" a,1,2', '7,"a"b,1,2'),
    *('7,"a,1,2', '7, "a,b",1,2', ' "7",a,1,2', '7,"NA",NA,2', "\ufeff7,é,1,2", '7,"a\\"b",1,2', "7,a,1,2\r"),
]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"columns": ("town", "x", "y"), "footer_rows": 40}])
def test_rows_that_are_split_in_one_go_read_as_they_do_singly(read, cells, monkeypatch, options):
    def outcome(content, stretch):
        monkeypatch.setattr(delimited, "STRETCH_CELLS", 4 * stretch)
        try:
            table = read(content, encoding="utf-8", separator=",", **options)
        except InputError as error:
            return str(error)
        return cells(table), table.notices, table.options

    lines = ["id,town,x,y", *(f'{k},"{"abc"[k % 3]}",{k % 7},{k / 8}' for k in range(400))]
    places = (120, 200, 249, 251, 399, 401)  # the stretches begin at 120 and 250
    for k, odd in enumerate(ODD_LINES):
        place = places[(k + len(options)) % len(places)]
        content = "\n".join([*lines[:place], odd, *lines[place:]]) + "\n"
        assert outcome(content, 130) == outcome(content, 1), odd
    assert delimited.Dialect(",").table([f"{line}\n" for line in lines], 4).shape == (401, 4)


@pytest.mark.parametrize(("options", "shape"), [({"where": {"a": ("1",)}}, (200, 3)), ({"columns": ("b",)}, (400, 1))])
def test_a_part_of_a_file_is_read_row_by_row(read, monkeypatch, options, shape):
    """Arrow would build every cell, which takes three times as long."""
    monkeypatch.setattr(delimited.Dialect, "table", None)
    assert read("a,b,c\n" + "".join(f"{k % 2},{k},{k / 8}\n" for k in range(400)), **options).frame.shape == shape
