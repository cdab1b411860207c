import pytest

from gbcomponents.errors import InputError
from gbcomponents.settings.documents import read_yaml

EXPECTED = {"x": [31, 45, 27], "city": ["New York", "Ulm", "Ulm"], "label": ["yes", "no", "no"]}
ROWS = "31,New York,yes\n45,Ulm,no\n27,Ulm,no\n"
PIPED = "| 31 | New York | yes   |\n| 45 | Ulm      | no    |\n| 27 | Ulm      | no    |\n"
BORDER, NAMES = "+----+----------+-------+\n", "| x  | city     | label |\n"
PRINTOUTS = {
    "sqlcmd": f"x,city,label\n-,----,-----\n{ROWS}\n(3 rows affected)\n\nCompletion time: 2024-05-01T10:00:00\n",
    "sqlcmd in German": f"x;city;label\n-;----;-----\n{ROWS.replace(',', ';')}\n(3 Zeilen betroffen)\n",
    "sqlcmd aligned": "x   city     label\n--- -------- -----\n 31 New York yes\n 45 Ulm      no\n 27 Ulm      no\n"
    "\n(3 rows affected)\n",
    "psql": " x  | city | label\n----+------+------\n" + ROWS.replace(",", " | ") + "(3 rows)\n",
    "psql unaligned": f"x,city,label\n{ROWS}(3 rows)\n".replace(",", "|"),
    "mysql": f"{BORDER}{NAMES}{BORDER}{PIPED}{BORDER}3 rows in set (0.00 sec)\n",
    "spark": f"{BORDER}{NAMES}{BORDER}{PIPED}{BORDER}only showing top 3 rows\n",
    "markdown": f"{NAMES}|---:|:---|:---:|\n{PIPED}",
    "short markdown": f"{NAMES}|-|-|-|\n{PIPED}",
    "fenced": f"```csv\nx,city,label\n{ROWS}```\n",
    "saved by a spreadsheet": f"x,city,label\n{ROWS}---,---,---\n(3 rows affected),,\n",
}


@pytest.mark.parametrize("tool", PRINTOUTS)
@pytest.mark.parametrize("target", ["label", "last"])
def test_lines_that_a_tool_added_are_skipped_and_named(read, tool, target):
    table = read(PRINTOUTS[tool], target)
    assert table.frame.to_dict("list") == EXPECTED
    assert "a tool added" in table.warnings[0]


def test_a_stated_footer_counts_added_lines(read):
    assert read(PRINTOUTS["psql unaligned"], skip_footer=1).frame.to_dict("list") == EXPECTED


def test_a_row_of_dashes_for_missing_values_is_data(read):
    assert len(read(f"x,city,label\n{ROWS}-,-,-\n", missing_labels=[]).frame) == 4


@pytest.mark.parametrize("total", ["Subtotal,,yes", "103,Gesamtergebnis,3", ",Ulm Total,2"])
def test_totals_are_named_wherever_they_are(read, total):
    assert "look like totals" in " ".join(read(f"x,city,label\n{ROWS}{total}\n{ROWS}").warnings)


@pytest.mark.parametrize(
    "text",
    [
        '"x" "city" "label"\n"1" 31 "New York" "yes"\n"3" 45 "Ulm" "no"\n"8" 27 "Ulm" "no"\n',
        '"x" "city" "label"\n"A, a" 31 "New York" "yes"\n"B, b" 45 "Ulm" "no"\n"C, c" 27 "Ulm" "no"\n',
        "x\tcity\tlabel\nann\t31\tNew York\tyes\nbo\t45\tUlm\tno\ncy\t27\tUlm\tno\n",
        f"x,city,label\n{ROWS}".replace(",", "\x01"),
        f"x,city,label\n{ROWS}".replace("Ulm", "Ulm\0\0"),
    ],
    ids=["R", "R with commas", "R with tabs", "Hive", "padded with zeros"],
)
def test_other_tools_dialects(read, text):
    assert read(text).frame[list(EXPECTED)].to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"24\" monitor"', '24" monitor'),
        (r'"24\""', '24"'),
        ('"a\\""\nb"', 'a\\"\nb'),
        ('"a\nb\\""', 'a\nb"'),
        (r'"{\"a\": \"b,\\c\"}"', r'{"a": "b,\c"}'),
        ('"C:\\dir\\"', "C:\\dir\\"),
        (r'"say \""hi\"""', r"say \"hi\""),
    ],
)
def test_a_backslash_escapes_a_quote_only_where_nothing_else_parses(read, written, meant):
    assert read(f"item,label\n{written},a\nd\\e,b\n").frame["item"].tolist() == [meant, "d\\e"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('// export\n{"x": 1}\n', "Line 1 .* comment"),
        ('{"x": 1}\n{"x": 1,}\n', "Line 2 .* comma too many"),
        ('[\n{"x": 1},\n{"x": }\n]', "Line 3"),
        ('{"x": "\\ud83d"}\n', "half of a character"),
    ],
)
def test_bad_json_is_refused_for_its_true_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name="t.json")


def test_a_hole_of_zeros_is_damage(read):
    with pytest.raises(InputError, match="zero bytes"):
        read("x,city,label\n" + ROWS * 2000 + "\0" * 4096 + "\n")


SETTINGS = "target: Kündigung\nread:\n  sheet: März\n"


@pytest.mark.parametrize(
    "content",
    [
        *(SETTINGS.encode(name) for name in ["cp1252", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
        f"```yaml\n{SETTINGS}```\n",
        SETTINGS.replace(" ", "\xa0"),
    ],
)
def test_settings_are_decoded_like_tables(save, content):
    assert read_yaml(save(content, "c.yaml")) == {"target": "Kündigung", "read": {"sheet": "März"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [("read:\n\tsheet: 1\n", "line 2 .* tab"), (bytes(range(256)), "binary"), ("a: !!int x", "no valid int")],
)
def test_bad_settings_are_refused_for_their_true_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_yaml(save(content, "c.yaml"))
