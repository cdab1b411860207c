"""Any input gives a table or an `InputError`, within caps on processor time and memory. `make fuzz` runs these long."""

import csv
import io
import json
import resource
import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gbcomponents.errors import InputError
from gbcomponents.settings.documents import parse_value
from gbcomponents.settings.loading import load_settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables.formats.detection import read_cells

MAX_SECONDS = 20
"""Of processor time, which a busy machine does not stretch. It stops a runaway, and measures no speed."""
MAX_GROWTH = 2**30


class Runaway(BaseException):
    """No parser may catch this."""


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@contextmanager
def capped(content):
    """Yield a file with the content, and fail if reading it passes a cap."""

    def stop(*_):
        raise Runaway

    before, handler = peak_bytes(), signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, MAX_SECONDS)
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "input")
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            yield path
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
    assert peak_bytes() - before < MAX_GROWTH


def check_table(content, **options):
    with capped(content) as path, suppress(InputError):
        frame = read_cells(str(path), ReadSettings(max_unpacked_megabytes=64, **options), ["label"]).frame
        assert frame.size
        assert frame.columns.is_unique
        assert frame.index.tolist() == list(range(len(frame)))


def check_settings(content):
    with capped(content) as path, suppress(InputError):
        assert isinstance(load_settings(path, {}).target, str)


def soup(*tokens):
    return st.lists(st.sampled_from(tokens) | st.text(max_size=2), max_size=40).map("".join)


@st.composite
def damaged(draw, samples, scraps):
    """A sound sample with a few stretches replaced, which gets deeper into a parser than noise does."""
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(scraps)[:12] + content[start + draw(st.integers(0, 6)) :]
    return content


DELIMITED = soup(*',;\t| \n\r"\\#\0\x01\ufeff', "\n", "label", "1", "2,5", "---", "-- --", "(2 rows)", "sep=", "Total")
TABLES = [
    'Title\n\nx,note,label\n1,"a, ""b""\nc",yes\n2,,no\nTotal,,\n',
    "x   label\n--- -----\n  1 yes\n  2 no\n\n(2 rows affected)\n",
    '"x" "label"\n"1" 5 "a\\"b"\n"2" 6 "c"\n"4" 7 "c"\n',
    "+---+-------+\n| x | label |\n+---+-------+\n| 1 | a     |\n+---+-------+\n",
    "sep=;\n1;2;\n3;4;\n",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "header": st.booleans(),
        "skip_rows": st.integers(0, 4),
        "skip_footer": st.integers(0, 3),
        "delimiter": st.sampled_from([",", "space", "tab", "\\", "]", "^", "-"]),
    },
)
ARFF = soup("@attribute ", "@data\n", "real", *"{}'\",%?\\ \n01", "label")
ARFF_FILE = "@relation r\n@attribute 'a b' real\n@attribute label {a,'b c'}\n@data\n1,'b c'\n{0 2, 1 a}\n{}\n"
KEYS = st.sampled_from(["label", "data", "columns", "index", "schema", "primaryKey", "0", "1", "a", "a.a", "", " "])
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | KEYS | st.just("\ud800") | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=12,
)
JSON_FILES = [
    '{"x":{"0":1,"2":2},"label":{"0":"a","2":"b"}}',
    '{"columns":["x","label"],"index":[0,5],"data":[[1,"a"],[2.5,"b"]]}',
    '{"schema":{"primaryKey":["index"]},"data":[{"index":3,"label":"a"}]}',
    '{"x": [1, 2], "a": {"b": null}}\n{"x": "1", "label": true}\n',
]
YAML = soup(
    *":-[]{},'\"\n\t#|>?\\", ": ", "  ", "&a ", "*a", "<<", "!!int ", "!!set ", "!!binary ", "1e999", "\\U", "read"
)
YAML_FILE = 'data: "t.csv"\ntarget: y\nread:\n  roles: {a: numeric}\n  missing: [1, x]\nsampling:\n  rho: 7\n'


@given(DELIMITED | damaged(TABLES, DELIMITED), OPTIONS)
def test_layout(text, options):
    check_table(text, **options)


@given(
    st.binary()
    | damaged([f"x,label\n1,Köln\n2,{'é' * 5}\n".encode(name) for name in ("utf-8", "utf-16", "cp1252")], st.binary()),
    st.sampled_from([None, None, "utf-8", "utf-16", "cp932", "utf-7", "unicode_escape", "idna", "hex", "\0"]),
)
def test_decoding(content, encoding):
    check_table(content, encoding=encoding)


@given(ARFF | damaged([ARFF_FILE], ARFF))
def test_arff(text):
    check_table(text, format="arff")


@given(
    st.lists(JSON_VALUES.map(json.dumps), min_size=1, max_size=3).map("\n".join)
    | damaged(JSON_FILES, soup(*'{}[]",:\n1', "null", "[]", "{}"))
)
def test_json(text):
    check_table(text, format="jsonl")


@given(YAML | damaged([YAML_FILE], YAML) | damaged([YAML_FILE.encode("utf-16"), YAML_FILE.encode()], st.binary()))
def test_settings(content):
    check_settings(content)
    if isinstance(content, str):
        parse_value(content)


@given(
    st.lists(st.text('ab1,;|\t "\\\n\ré-', max_size=8), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_csv_cells_come_back_as_written(notes, delimiter, encoding, quoting):
    rows = [[str(at), note.strip(), "yes"] for at, note in enumerate(notes)]
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows([["x", "note", "label"], *rows])
    with capped(text.getvalue().encode(encoding)) as path:
        assert read_cells(str(path), ReadSettings(), ["label"]).frame.to_numpy().tolist() == rows


LONG = 200_000
STRAINS = {
    "spaces in a number": "x,label\n1" + " " * LONG + "x,a\n2,b\n",
    "spaces after a quote": 'x,label\n"a\n"' + " " * LONG + "x,a\n",
    "one long line": "a," * LONG,
    "quotes": 'x,label\n"' + '\\",' * LONG,
    "strokes": "a b\n" + "- " * LONG + "x\n",
    "digits": "x,label\n" + "1" * LONG + " x\n",
    "zeros": "x,label\n" + "1,a\n" * 20_000 + "\0" * LONG,
    "spaces in ARFF": ARFF_FILE + "'a'," + " " * LONG + "b c'\n",
    "digits in ARFF": ARFF_FILE + "{" + "1" * LONG + "}\n",
    "sparse ARFF": "@attribute a real\n" * 5000 + "@data\n" + "{}\n" * LONG,
    "sparse JSON": json.dumps(dict.fromkeys(range(5000), 1)) + "\n{}" * LONG,
    "deep JSON": '{"a":' * 600 + "1" + "}" * 600,
    "deeper JSON": "[" * LONG,
}


@pytest.mark.parametrize("name", STRAINS)
def test_inputs_that_strain_a_parser(name):
    check_table(STRAINS[name])


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 700,
        "read: &a {roles: *a}",
        "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}, *a{n}]}}\n" for n in range(25)),
        "sampling: {rho: " + "9" * 5000 + "}",
    ],
    ids=["deep", "circle", "aliases", "digits"],
)
def test_settings_that_strain_the_parser(text):
    with capped("data: t.csv\ntarget: y\n" + text) as path, pytest.raises(InputError, match="not valid YAML"):
        load_settings(path, {})
