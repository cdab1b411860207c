import datetime
import decimal
import pickle
import sqlite3
from contextlib import closing

import fsspec
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.secrets import expand, has_password, redact, scrub
from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import SourceChanged, read_table, table_from_frame, write_table
from gbcomponents.tables.formats.parquet import list_pieces, read_piece
from gbcomponents.tables.sources.files import fetched

LARGE = 2**53 + 1


def workbook(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_finds_the_sheet_and_the_table_on_it(read, tmp_path):
    day = datetime.datetime(2024, 2, 1)
    rows = [["Report"], [], [None, "x", "sum", "day", "label"], [None, 1.5, "1,055", day, 1], []]
    rows += [[None, "2.5", "2,000", "2024-02-02", "1.0"], [None, "?", 7, None, 2]]
    table = read(workbook(tmp_path / "book.xlsx", notes=[["Read me"]], data=rows))
    assert table.guesses["sheet"] == "data"
    assert table.frame.iloc[1].tolist() == [2.5, 2000, pd.Timestamp("2024-02-02"), 1]
    assert table.schema.roles == {"x": "numeric", "sum": "numeric", "day": "datetime"}


def test_excel_asks_when_several_sheets_fit(read, tmp_path):
    path = workbook(tmp_path / "book.xlsx", May=[["x", "label"], [1, "a"]], June=[["x", "label"], [2, "b"]])
    with pytest.raises(InputError, match=r"read\.sheet"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'June'"):
        read(path, sheet="Juni")
    assert read(path, sheet="june").labels.tolist() == read(path, sheet=2).labels.tolist() == ["b"]


def test_a_key_keeps_the_zeros_of_its_number_format(read, tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", data=[["key", "label"], [7, "a"], [1234, "b"]]))
    book.active["A2"].number_format = "0000"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", top={"id": "key"}).keys.tolist() == ["0007", "1234"]


def test_a_formula_without_a_value_is_not_taken_for_a_blank(read, tmp_path):
    with pytest.raises(InputError, match="cell A402"):
        read(workbook(tmp_path / "book.xlsx", data=[["x", "label"], *[[1, "a"]] * 400, ["=A2*2", "b"]]))


def test_a_merged_cell_belongs_to_every_row_that_it_spans(read, tmp_path):
    rows = [["Sales"], ["region", "x", "label"], ["north", 1, "a"], [None, 2], ["south", 3], [None, 4, "b"]]
    book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", data=rows))
    for cells in ("A1:C1", "A3:A4", "C3:C5"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "book.xlsx")
    table = read(tmp_path / "book.xlsx")
    assert table.frame["region"].fillna("blank").tolist() == ["north", "north", "south", "blank"]
    assert table.labels.tolist() == ["a", "a", "a", "b"]


def test_json_lines_keep_large_integers_and_flatten_objects(read):
    table = read(f'{{"key": {LARGE}, "a": {{"b": 1}}, "label": "NA"}}\n\n{{"label": "x", "a": {{"b": "2"}}}}\n')
    assert table.frame["key"][0] == LARGE
    assert table.frame[["a.b", "label"]].to_dict("list") == {"a.b": [1, 2], "label": ["NA", "x"]}
    assert len(read('[{"x": 1, "label": "a"},\n {"x": 2, "label": "b"}]').frame) == 2


@pytest.mark.parametrize("line", ['{"x": 2, "lab', "[1, 2]", '{"x": 1, "x": 2}', "# a note"])
def test_a_bad_json_line_is_named(read, line):
    with pytest.raises(InputError, match="Line 2"):
        read(f'{{"x": 1, "label": "a"}}\n{line}\n')


def test_weka_arff(read):
    head = (
        "% note\n@RELATION r\n@ATTRIBUTE 'size, km' REAL\n@attribute grade {1,2}\n@attribute label {'a, b',c}\n@DATA\n"
    )
    table = read(head + "1.5,2,'a, b'\n% note\n?,1,c\n{0 4, 2 c}\n")
    assert table.schema.roles == {"size, km": "numeric", "grade": "categorical"}
    assert table.frame.fillna(-1).to_numpy().tolist() == [[1.5, "2", "a, b"], [-1, "1", "c"], [4, "1", "c"]]
    with pytest.raises(InputError, match="line 7 has 2"):
        read(head + "1.5,2\n")


def test_keel(read):
    head = (
        "@relation r\n@attribute At1 real [0.0, 9.0]\n@attribute Class{-1.0,1.0}\n@inputs At1\n@outputs Class\n@data\n"
    )
    table = read(head + "1.125, -1.0\n<null>, 1.0\n3, 1.0\n", "last", name="banana.dat")
    assert table.frame.fillna(0).to_dict("list") == {"At1": [1.125, 0, 3], "Class": [-1, 1, 1]}


def test_parquet_keeps_types(read, tmp_path):
    columns = {
        "key": [LARGE, None],
        "price": [decimal.Decimal("1.50"), None],
        "day": [datetime.date(2024, 2, 1), None],
        "code": ["01", "02"],
        "tags": [[1], [1, 2]],
        "label": ["1", "2"],
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    table = read(tmp_path / "t.parquet")
    assert table.frame.iloc[0].tolist() == [LARGE, 1.5, pd.Timestamp("2024-02-01"), "01", "[1]", "1"]


def test_an_index_saved_in_parquet_is_not_the_last_column(read, tmp_path):
    frame = pd.DataFrame({"x": [1, 2, 4], "y": ["a", "b", "a"]}, index=[7, 3, 4])
    frame.to_parquet(tmp_path / "plain.parquet")
    frame.rename_axis("key").to_parquet(tmp_path / "named.parquet")
    assert list(read(tmp_path / "plain.parquet", "last").frame) == ["x", "y"]
    assert list(read(tmp_path / "named.parquet", "last").frame) == ["key", "x", "y"]


def test_a_partitioned_folder(read, tmp_path):
    folder = tmp_path / "parts"
    pd.DataFrame({"x": [1.5, 2.5], "label": [0, 1]}).to_parquet(folder, partition_cols=["label"])
    (folder / "_SUCCESS").touch()
    assert read(folder).frame.to_dict("list") == {"x": [1.5, 2.5], "label": [0, 1]}
    pd.DataFrame({"z": [1], "label": [0]}).to_parquet(folder / "other.parquet")
    with pytest.raises(InputError, match=r"other\.parquet differs"):
        read(folder)


def test_pieces_add_up_to_the_table(read, tmp_path):
    folder = tmp_path / "parts"
    for part, x, labels in [("k=1", [1, 2, 4], ["a", "b", "a"]), ("k=x", [0.5, 1, 2], [None, None, "b"])]:
        (folder / part).mkdir(parents=True)
        pd.DataFrame({"x": x, "label": labels}).to_parquet(folder / part / "0.parquet", row_group_size=1)
    whole, settings = read(folder), Settings(data=str(folder), target="label")
    pieces = pickle.loads(pickle.dumps(list_pieces(str(folder), settings.read, rows=4)))
    assert [(piece.start, piece.rows) for piece in pieces] == [(0, 4), (4, 2)]
    for size in (4, 1):
        frames = [read_piece(piece, settings.read) for piece in list_pieces(str(folder), settings.read, rows=size)]
        parts = [table_from_frame(frame, settings.table, whole.schema).frame for frame in frames]
        pd.testing.assert_frame_equal(pd.concat(parts), whole.frame)
    pd.DataFrame({"x": [1], "label": ["a"]}).to_parquet(folder / "k=1" / "0.parquet")
    with pytest.raises(SourceChanged):
        read_piece(pieces[0], settings.read)


@pytest.fixture
def database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "shop.db")) as connection, connection:
        connection.execute("CREATE TABLE t (key INTEGER, at TEXT, label TEXT)")
        connection.executemany("INSERT INTO t VALUES (?, ?, ?)", [(LARGE, "10:30", "NA"), (None, "9:00", "b")])
    return f"sqlite:///{tmp_path}/shop.db"


def query(url, text):
    return read_table(Settings(data=url, target="label", read={"query": text}).table)


def test_a_sql_query(database, monkeypatch):
    monkeypatch.setenv("SHOP", database)
    table = query("${SHOP}", "SELECT * FROM t WHERE at LIKE '%:30' OR key IS NULL")
    assert (table.frame["key"][0], table.labels.tolist(), table.source) == (LARGE, ["NA", "b"], "${SHOP}")


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, r"read\.query"), ("SELECT * FROM u", "no such table"), ("DROP TABLE t", "readonly")],
)
def test_a_bad_query_is_refused_and_changes_nothing(database, text, message):
    with pytest.raises(InputError, match=message):
        query(database, text)
    assert len(query(database, "SELECT * FROM t").frame) == 2


def test_a_missing_database_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no such database"):
        query(f"sqlite:///{tmp_path}/none.db", "SELECT 1")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://ann:hunter2@db/shop",
        "postgresql+psycopg2://ann@corp:p@ss/hunter2@db:5432/shop",
        "mysql://ann:12/hunter2@db/shop",
        "mysql://ann:my hunter2@db/shop",
        "postgresql://db/shop?sslmode=require&password=hunter2",
        "mssql+pyodbc:///?odbc_connect=UID%3Dann%3BPWD%3Dhunter2",
        "https://files.example/t.csv?X-Amz-Signature=hunter2",
        "https://hunter2@files.example/t.csv",
    ],
)
def test_secrets_are_redacted(url):
    assert has_password(url)
    assert "hunter2" not in redact(f"Cannot read {url}: refused")
    assert not has_password(redact(url))


@pytest.mark.parametrize(
    "text",
    ["postgresql://ann:${PASSWORD}@db/shop", "s3://bucket/a@b.csv", "http://host:80/a@b", "see http://host:80 or a@b"],
)
def test_other_text_is_not_redacted(text):
    assert redact(text) == text


def test_a_variable_is_escaped_in_the_url_and_kept_out_of_messages(monkeypatch):
    source = "nosuchdb+driver://ann:${SHOP_PASSWORD}@db/shop"
    with pytest.raises(InputError, match="SHOP_PASSWORD, which is not set"):
        query(source, "SELECT 1")
    monkeypatch.setenv("SHOP_PASSWORD", "p@ss/word")
    assert expand(source) == "nosuchdb+driver://ann:p%40ss%2Fword@db/shop"
    assert scrub("p@ss/word is wrong", source) == "*** is wrong"
    with pytest.raises(InputError) as refusal:
        query("nosuchdb+driver://ann:hunter2@db/shop", "SELECT 1")
    assert "hunter2" not in str(refusal.value)


def test_a_file_that_changes_while_read_is_noticed(save, tmp_path):
    path = save("x,label\n1,a\n")
    with pytest.raises(SourceChanged), fetched(str(path), tmp_path, ReadSettings()):
        path.write_text("x,label\n1,a\n2,b\n")


def test_a_missing_file_gets_a_suggestion(read, save):
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        read(save("x").with_name("tabel.csv"))


def check_remote(root):
    frame = pd.DataFrame({"x": [1.5, 2.5], "label": ["a", "b"]})
    for name in ["t.csv.gz", "parts/0.parquet", "parts/1.parquet"]:
        write_table(frame, f"{root}/{name}")
    pd.testing.assert_frame_equal(read_table(Settings(data=f"{root}/t.csv.gz", target="label").table).frame, frame)
    assert len(read_table(Settings(data=f"{root}/parts/", target="label").table).frame) == 4
    assert read_piece(list_pieces(f"{root}/parts", ReadSettings(), rows=2)[1], ReadSettings()).index.tolist() == [2, 3]
    with pytest.raises(InputError, match="does not exist"):
        read_table(Settings(data=f"{root}/none.csv", target="label").table)
    with pytest.raises(GbflowError, match="overwrite"):
        write_table(frame, f"{root}/parts/2.parquet", inputs=[f"{root}/parts"])


def test_an_fsspec_url():
    check_remote("memory:///tables")
    fsspec.filesystem("memory").rm("/tables", recursive=True)


@pytest.mark.slow
def test_s3(monkeypatch):
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        monkeypatch.delenv("AWS_PROFILE", raising=False)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ENDPOINT_URL_S3": endpoint,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            monkeypatch.setenv(name, value)
        fsspec.filesystem("s3", endpoint_url=endpoint, skip_instance_cache=True).mkdir("tables")
        check_remote("s3://tables")
    finally:
        server.stop()
