import bz2
import gzip
import io
import zipfile

import pandas as pd
import pytest

from gbcomponents.errors import InputError

ROWS = [
    ["age", "income", "city", "label"],
    ["31", "1200.5", "Köln", "yes"],
    ["45", "", "São Paulo", "no"],
    ["27", "980.25", "Köln", "no"],
    ["52", "15300.75", "São Paulo", "yes"],
]
EXPECTED = pd.DataFrame(
    {
        "age": [31, 45, 27, 52],
        "income": [1200.5, None, 980.25, 15300.75],
        "city": ["Köln", "São Paulo"] * 2,
        "label": ["yes", "no", "no", "yes"],
    }
)


def lines(delimiter=",", end="\n", cell="{}", rows=ROWS):
    return "".join(delimiter.join(map(cell.format, row)) + end for row in rows)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


CLEAN = lines()
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]},
    "tabs": lines("\t"),
    "pipes": lines("|"),
    "spaces": lines("  ", cell='"{}"'),
    "decimal commas": lines(";").replace(".", ","),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("15300.75", '"15,300.75"'),
    "german": lines(";").replace("1200.5", "1.200,5").replace("980.25", "980,25").replace("15300.75", "15 300,75 €"),
    "stated delimiter": "sep=;\n" + lines(";"),
    "crlf": lines(end="\r\n"),
    "cr": lines(end="\r"),
    "no last newline": CLEAN.rstrip(),
    "title": "Customers, May 2024\n\n" + CLEAN,
    "padded title": "Customers;;;\nExported;2024-05-01;;\n;;;\n" + lines(";"),
    "title of two lines": '"Customers\nof May",,,\n' + CLEAN,
    "blank rows": "\n" + lines(end="\n\n,,,\n   \n"),
    "saved index": lines(rows=[[key, *row] for key, row in zip(["", *"0123"], ROWS, strict=True)]),
    "row names": lines(rows=[ROWS[0]] + [[key, *row] for key, row in zip("1234", ROWS[1:], strict=True)]),
    "padded": lines(cell="  {} "),
    "padded quotes": lines(cell=' "{}" '),
    "trailing delimiters": lines(end=",\n"),
    "trailing delimiters below the header": lines(rows=ROWS[:1]) + lines(end=",\n", rows=ROWS[1:]),
    "repeated header": lines(rows=[*ROWS[:3], ROWS[0], *ROWS[3:]]),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ["?", "<null>", "NA", " "]},
    "wide digits": CLEAN.replace("31", "３１"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_give_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form], "LABEL").frame, EXPECTED)


def test_a_file_without_a_header_keeps_its_first_row(read):
    table = read(lines(rows=ROWS[1:]), "last")
    pd.testing.assert_frame_equal(table.frame, EXPECTED.set_axis([f"column_{n}" for n in "1234"], axis=1))
    assert table.guesses["header"] is False


@pytest.mark.parametrize(
    ("text", "first_column", "rows"),
    [
        ("low,red,a\nlow,blue,b\nhigh,red,a\n", "column_1", 3),
        ("size,colour,class\nlow,red,a\nlow,blue,b\nhigh,red,a\n", "size", 3),
        ("2019,2020,class\n1,2,0\n3,4,1\n", "2019", 2),
        ("0,1,2,3\n5,6,7,0\n8,9,4,1\n", "0", 2),
        ("1,5;2,5;a\n3,5;4,5;b\n5,5;6,5;a\n", "column_1", 3),
        ("oops,2,a\n3,4,b\n5,6,a\n7,8,a\n", "column_1", 4),
        ("x,tags,class\n1,a;b,y\n2,a;c,n\n3,a;b,n\n", "x", 3),
        ('"two\nlines",class\n1,a\n2,b\n', "two\nlines", 2),
    ],
)
def test_header_and_delimiter_are_found_without_a_name_to_look_for(read, text, first_column, rows):
    frame = read(text, "last").frame
    assert (frame.columns[0], len(frame)) == (first_column, rows)


def test_each_guess_can_be_overridden(read):
    text = "a note\n1:2\n3,500:a\n4,250:б\ntotal\n".encode("koi8-r")
    table = read(text, "2", encoding="koi8-r", delimiter=":", skip_rows=1, header=True, skip_footer=1, decimal=",")
    assert table.frame.to_dict("list") == {"1": [3.5, 4.25], "2": ["a", "б"]}
    assert table.warnings == ()


def test_a_guessed_code_page_is_shown(read):
    table = read("x,label\n1,Москва столица\n2,Новосибирск\n3,Екатеринбург\n".encode("cp1251"))
    assert table.labels[1] == "Новосибирск"
    assert table.guesses["encoding"] == "cp1251"
    assert "read.encoding" in table.warnings[0]


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [("cp1252", ["Málaga", "Logroño"]), ("cp1252", ["Århus", "Tromsø"]), ("cp932", ["東京", "さいたま"])],
)
def test_a_code_page_is_found_when_accents_come_late(read, encoding, cities):
    text = "city,label\n" + "Ulm,a\n" * 30_000 + "".join(f"{city},b\n" for city in cities)
    table = read(text.encode(encoding))
    assert table.frame["city"].tolist()[-2:] == cities
    assert repr(cities[1]) in table.warnings[0]


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_byte_order_mark_wins_over_the_stated_encoding(read, marked):
    pd.testing.assert_frame_equal(read(CLEAN.encode(marked), encoding="cp1252").frame, EXPECTED)


def test_padded_ascii_lines_do_not_hide_the_utf8_below_them(read):
    table = read("city,label\n" + "Kaiserslautern an der Lauter\0,a\n" * 600 + "Köln,b\n")
    assert (table.frame["city"].iloc[-1], table.guesses["encoding"]) == ("Köln", "utf-8")


def test_mixed_encodings_get_a_warning_and_a_stated_one_names_the_line(read):
    content = CLEAN.encode() + b"60,1,Caf\xe9,no\n"
    assert "read.encoding" in read(content).warnings[0]
    with pytest.raises(InputError, match="Line 6 is not valid utf-8"):
        read(content, encoding="utf-8")


def test_quoted_cells_keep_delimiters_quotes_and_line_breaks(read):
    table = read('note,label\n"a, ""b""\n\nc",x\n5" disk,y\n')
    assert table.frame["note"].tolist() == ['a, "b"\n\nc', '5" disk']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("\n \n", "empty"),
        ("x,label\n", "no data rows"),
        ("x,label", "no data rows"),
        (bytes(range(256)) * 8, "binary"),
        ("<!DOCTYPE html><p>Sign in", "HTML"),
        ("label\na\nb\n", "read.delimiter"),
        (CLEAN + "\n60,1,Köln,no,extra\n61,2\n", "line 7 has 5, line 8 has 2"),
        (CLEAN + "1,2,a,no\n" * 400 + "1,2,a", "line 406 has 3"),
        ("x,y,label\n1,2\n3,4,a\n5,6,b\n7,8,a\n", "line 2 has 2"),
        ('x,label\n1,a\n2,"b\n3,a\n4,b\n', "quote on line 3"),
        ('x,label\n1,"a\n2,b\n3,"a\n4,b\n', "quote on line 2"),
        ('x,label\n1,"a"\n2,"b', "quote on line 3"),
        (CLEAN.encode() + b"60,1,Caf\xc3", "Line 6 is not valid utf-8"),
        (gzip.compress(CLEAN.encode())[:-12], "truncated"),
        (zipped(table=CLEAN)[:-30], "truncated"),
        (zipped(train=CLEAN, test=CLEAN), "one table"),
        (b"PAR1\x15\x04" + b"\0" * 40, "truncated"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "file",
)
def test_broken_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "60,1,Köln,ye", "truncated"),
        (CLEAN + "60,1,Köln, Germany,\n", "extra blank cells, which are left out: 6"),
        (CLEAN + "Total,17481.5,,\n", "read.skip_footer"),
        ("x,x,label\n1,2,a\n3,4,b\n", "'x_2'"),
    ],
)
def test_suspicious_rows_and_names_are_pointed_out(read, text, message):
    assert message in " ".join(read(text).warnings)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (CLEAN, {"max_megabytes": 1e-5}),
        (CLEAN, {"max_columns": 3}),
        (gzip.compress(CLEAN.encode() * 1000), {"max_unpacked_megabytes": 0.01}),
        (zipped(table=CLEAN * 1000), {"max_unpacked_megabytes": 0.01}),
    ],
    ids=["size", "columns", "gzip", "zip"],
)
def test_a_limit_names_its_setting(read, content, limit):
    with pytest.raises(InputError, match=f"read.{next(iter(limit))}"):
        read(content, **limit)


def test_a_small_file_may_not_expand_without_end(read):
    with pytest.raises(InputError, match=r"read\.max_expansion"):
        read(gzip.compress(b"0" * 2**20) * 300)
