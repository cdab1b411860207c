"""Sources that are busy, refuse, break off or quote a secret: web servers, S3 and databases on loopback."""

import base64
import gzip
import os
import socket
import sqlite3
import threading
import time
import traceback
from contextlib import closing
from urllib.parse import quote, quote_plus

import pandas as pd
import pytest

from gbcomponents.errors import GbflowError, InputError
from gbcomponents.secrets import scrub
from gbcomponents.settings import Settings
from gbcomponents.settings.reading import ReadSettings
from gbcomponents.tables import SourceChanged, read_table
from gbcomponents.tables.formats.parquet import list_pieces, read_piece
from gbcomponents.tables.sources import web
from gbcomponents.tables.sources.files import list_files
from tests.gbcomponents.unruly_server import unruly_server

CSV = b"x,label\n1,a\n2,b\n3,a\n"
TOKEN = "s3cr3t/Tok+en=é~1"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def server():
    with unruly_server(lambda request: request.answer(200, CSV)) as running:
        yield running


def rows(source, **read):
    return len(read_table(Settings(data=source, target="label", name="t", read=read).table).frame)


def failure(source, **read):
    with pytest.raises(GbflowError) as caught:
        rows(source, **read)
    return caught.value


@pytest.mark.parametrize(
    "fault",
    [
        lambda request: request.answer(503),
        lambda request: request.answer(429, headers={"Retry-After": "0"}),
        lambda request: request.answer(200, CSV[:12], {"Content-Length": len(CSV)}),
        lambda request: None,
    ],
    ids=["503", "429", "cut short", "hung up"],
)
def test_a_passing_fault_is_waited_out(server, fault):
    server.respond = lambda request: fault(request) if len(server.seen) == 1 else request.answer(200, CSV)
    assert (rows(f"{server.url}/t.csv"), len(server.seen)) == (3, 2)


@pytest.mark.parametrize(
    ("status", "words", "exit_status"),
    [(503, "unavailable", 1), (429, "unavailable", 1), (401, "refused", 2), (403, "refused", 2), (404, "not exist", 2)],
)
def test_a_lasting_fault_is_named_and_only_an_outage_is_tried_again(server, monkeypatch, status, words, exit_status):
    monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0.05")
    server.respond = lambda request: request.answer(status)
    error = failure(f"{server.url}/t.csv")
    assert words in str(error) and f"HTTP {status}" in str(error)
    assert (error.exit_status, len(server.seen) > 1) == (exit_status, exit_status == 1)


def test_a_server_that_asks_for_a_long_pause_is_left_alone(server):
    server.respond = lambda request: request.answer(429, headers={"Retry-After": "3600"})
    assert "pause of 3600 s" in str(failure(f"{server.url}/t.csv"))
    assert len(server.seen) == 1


def test_a_reply_without_a_length_is_fetched_once(server):
    server.respond = lambda request: request.answer(200, gzip.compress(CSV), {"Content-Encoding": "gzip"}, length=False)
    assert (rows(f"{server.url}/export"), len(server.seen)) == (3, 1)


def test_only_silence_ends_a_download(server, monkeypatch):
    def trickle(request):
        request.answer(200, CSV, length=False)
        for _ in range(25):
            time.sleep(0.05)
            request.wfile.write(b"4,b\n")

    monkeypatch.setattr(web, "_SILENT_SECONDS", 1)
    monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0")
    server.respond = trickle
    assert rows(f"{server.url}/t.csv") == 28
    monkeypatch.setattr(web, "_SILENT_SECONDS", 0.05)
    server.respond = lambda request: time.sleep(1)
    assert "timed out" in str(failure(f"{server.url}/t.csv"))


def test_a_stored_file_that_changes_is_noticed_and_a_large_one_is_refused(server):
    server.respond = lambda request: request.answer(200, CSV, {"ETag": len(server.seen)})
    assert isinstance(failure(f"{server.url}/t.csv"), SourceChanged)
    server.respond = lambda request: request.answer(200, CSV, {"Content-Length": 10**12})
    assert "read.max_megabytes" in str(failure(f"{server.url}/t.csv"))


def test_proxy_variables_are_followed(server, monkeypatch):
    with unruly_server(lambda request: request.answer(200, CSV + b"4,b\n")) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert (rows(f"{server.url}/t.csv"), proxy.seen[0].path) == (4, f"{server.url}/t.csv")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        assert rows(f"{server.url}/t.csv") == 3


@pytest.mark.parametrize(("login", "sent"), [("ann:${TOKEN}", f"ann:{TOKEN}"), ("${TOKEN}", f"{TOKEN}:")])
def test_a_login_arrives_as_it_is(server, monkeypatch, login, sent):
    monkeypatch.setenv("TOKEN", TOKEN)
    rows(server.url.replace("//", f"//{login}@"))
    assert base64.b64decode(server.seen[0].headers["Authorization"].split()[1]).decode() == sent


@pytest.mark.parametrize("shape", ["{}/t.csv?auth=${{TOKEN}}", "{}/${{TOKEN}}/t.csv", "${{URL}}"])
def test_no_failure_shows_a_token(server, monkeypatch, caplog, shape):
    monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0.01")
    monkeypatch.setenv("TOKEN", quote(TOKEN, safe=""))

    def shown(root):
        monkeypatch.setenv("URL", f"{root}/{quote(TOKEN, safe='')}/t.csv?auth={quote(TOKEN, safe='')}")
        return "".join(traceback.format_exception(failure(shape.format(root)))) + caplog.text

    for respond in (
        lambda request: request.answer(500, request.path.encode()),
        lambda request: request.answer(403, request.path.encode()),
        lambda request: request.answer(302, headers={"Location": request.path}),
        lambda request: request.wfile.write(f"no such page: {request.path}\r\n".encode()),
    ):
        server.respond = respond
        assert "s3cr3t" not in shown(server.url)
    with socket.socket() as unused:  # bound and not listening, so it refuses
        unused.bind(("127.0.0.1", 0))
        text = shown(f"http://127.0.0.1:{unused.getsockname()[1]}")
    assert "s3cr3t" not in text and "Connection refused" in text


@pytest.mark.parametrize("source", ["https://host/${TOKEN}/t.csv", "s3://bucket/t.csv?x=${TOKEN}", "${URL}"])
@pytest.mark.parametrize("spell", [str, quote, quote_plus, ascii, lambda text: quote(quote_plus(text)).lower()])
def test_a_secret_is_hidden_in_any_spelling(monkeypatch, source, spell):
    monkeypatch.setenv("TOKEN", TOKEN)
    monkeypatch.setenv("URL", f"https://host/t.csv?auth={quote_plus(TOKEN)}")
    assert scrub(f"bad%20{spell(TOKEN)}, sorry", source).replace("'", "") in (
        "bad%20${TOKEN}, sorry",
        "bad%20***, sorry",
    )


def test_a_locked_database_is_waited_for(tmp_path, caplog):
    with closing(sqlite3.connect(tmp_path / "shop.db", check_same_thread=False)) as writer:
        writer.executescript("CREATE TABLE t AS SELECT 1 AS x, 'a' AS label; BEGIN EXCLUSIVE")

        def finish_writing():
            while not caplog.text and not done.wait(0.01):
                pass
            writer.rollback()

        done, thread = threading.Event(), threading.Thread(target=finish_writing)
        thread.start()
        try:
            assert rows(f"sqlite:///{tmp_path}/shop.db?timeout=0", query="SELECT * FROM t") == 1
        finally:
            done.set()
            thread.join()
    assert "database is locked" in caplog.text


@pytest.fixture
def s3(monkeypatch):
    """A gateway before an S3 folder of two files, with every kind of folder marker."""
    import boto3
    from moto.server import ThreadedMotoServer

    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    origin = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    with unruly_server(lambda request: request.relay(origin)) as gateway:
        monkeypatch.delenv("AWS_PROFILE", raising=False)
        for name, value in {
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
            "AWS_ENDPOINT_URL": gateway.url,
            "AWS_ENDPOINT_URL_S3": gateway.url,
        }.items():
            monkeypatch.setenv(name, value)
        client = boto3.Session().client("s3", endpoint_url=origin)
        client.create_bucket(Bucket="faults")
        part = pd.DataFrame({"x": [1.5, 2.5], "label": ["a", "b"]}).to_parquet()
        for key in ("", "year=2024/", "year=2025", "year=2025_$folder$", "year=2026/"):
            client.put_object(Bucket="faults", Key=f"parts/{key}", Body=b"")
        for year in (2024, 2025):
            client.put_object(Bucket="faults", Key=f"parts/year={year}/0.parquet", Body=part)
        yield gateway
    moto.stop()


@pytest.mark.slow
def test_s3_folder_markers_are_no_files_and_its_faults_are_named(s3, monkeypatch):
    source, relay = "s3://faults/parts", s3.respond
    assert [file.name for file in list_files(f"{source}/")] == ["year=2024/0.parquet", "year=2025/0.parquet"]
    assert rows(source) == 4
    (piece,) = list_pieces(source, ReadSettings())

    faults = [429] * 2
    s3.respond = lambda request: (
        request.answer(faults.pop()) if faults and "Range" in request.headers else relay(request)
    )
    assert len(read_piece(piece, ReadSettings())) == 4 and not faults

    monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0")
    for status, exit_status in [(503, 1), (403, 2)]:
        s3.respond = lambda request, status=status: request.answer(status)
        for action in (lambda: rows(source), lambda: read_piece(piece, ReadSettings())):
            with pytest.raises(GbflowError, match=f"HTTP {status}") as caught:
                action()
            assert caught.value.exit_status == exit_status


@pytest.mark.slow
def test_a_dask_worker_waits_out_an_outage_and_names_a_lasting_one(s3, monkeypatch):
    from distributed import LocalCluster

    from gbcomponents.cluster.connection import connect, result_of

    (piece,), relay, faults = list_pieces("s3://faults/parts", ReadSettings()), s3.respond, [429]
    s3.respond = lambda request: request.answer(faults.pop()) if faults else relay(request)
    cluster = LocalCluster(n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None)
    with cluster, connect(cluster.scheduler_address) as client:
        assert len(result_of(client.submit(read_piece, piece, ReadSettings(), pure=False))) == 4
        monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0")
        s3.respond = lambda request: request.answer(503)
        with pytest.raises(GbflowError, match=r"s3://faults/parts is unavailable .*HTTP 503"):
            result_of(client.submit(read_piece, piece, ReadSettings(), pure=False))


@pytest.mark.team
def test_postgres_drops_logins_and_binary_cells(tmp_path, monkeypatch):
    import psycopg2

    from gbcomponents.tables.hashing import frame_digest
    from tests.team.processes import free_port
    from tests.team.stack import postgres

    port = free_port()
    passwords = dict.fromkeys(["POSTGRES_PASSWORD", "PREFECT_DB_PASSWORD", "MLFLOW_DB_PASSWORD"], "hunter2")
    with postgres(port, {**passwords, "POSTGRES_USER": "postgres"}, tmp_path / "postgres.log"):
        url = f"postgresql://postgres:hunter2@127.0.0.1:{port}/postgres"
        binary = "SELECT n, decode(md5(n::text), 'hex') AS b, ARRAY['ab'::bytea] AS c, 'a' AS label"
        settings = Settings(data=url, target="label", read={"query": f"{binary} FROM generate_series(1, 9) AS n"})
        first, second = read_table(settings.table).frame, read_table(settings.table).frame
        assert frame_digest(first) == frame_digest(second) and "memory" not in first.to_csv()

        with closing(psycopg2.connect(url)) as connection, connection:
            connection.cursor().execute("CREATE SEQUENCE tries")
        dropping = "SELECT CASE WHEN {} THEN pg_terminate_backend(pg_backend_pid()) END AS x, 'a' AS label"
        assert rows(url, query=dropping.format("nextval('tries') < 3")) == 1
        monkeypatch.setenv("GBFLOW_SOURCE_PATIENCE", "0")
        error = failure(url, query=dropping.format("true"))
        assert error.exit_status == 1 and "connection was lost" in str(error) and "read.query" not in str(error)
        with pytest.raises(InputError, match=r"read\.query failed"):
            rows(url, query="SELECT * FROM nothing")
        with pytest.raises(InputError, match="authentication failed"):
            rows(url.replace("hunter2", "wrong"), query="SELECT 1")
    assert failure(url, query="SELECT 1").exit_status == 1
