"""MLflow behind a gateway that refuses, or whose artifact store is down."""

import shutil
import sys

import pytest

from gbcomponents import tracking
from gbcomponents.errors import GbflowError, InputError
from gbcomponents.tracking.faults import Unreachable
from tests.gbcomponents.local_server import LocalServer
from tests.gbcomponents.publishing import compute, publish
from tests.gbcomponents.unruly_server import unruly_server


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.mark.parametrize("body", [b'{"message": "Sign in"}', b'{"error": "expired"}', b"<html>Sign in</html>"])
def test_a_gateways_refusal_is_no_outage(monkeypatch, body):
    with unruly_server(lambda request: request.answer(401, body)) as gateway:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", gateway.url)
        with pytest.raises(InputError, match=r"refused the request \(.*401"):
            tracking.open_store().find_experiment("any")
        assert sum("experiments" in request.path for request in gateway.seen) == 1


@pytest.mark.slow
def test_an_artifact_stores_outage_is_waited_out_and_is_no_lost_file(tmp_path, monkeypatch):
    files = tmp_path / "files"
    arguments = ["server", "--backend-store-uri", f"sqlite:///{tmp_path}/mlflow.db", "--artifacts-destination", files]
    faults = []

    def respond(request):
        if faults and failing in request.path:
            request.answer(faults.pop())
        else:
            request.relay(server.url)

    with LocalServer([sys.executable, "-m", "mlflow", *arguments], tmp_path) as server, unruly_server(respond) as front:
        server.start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", front.url)
        patient, hasty = tracking.open_store(), tracking.open_store(patience=0)
        publish(patient, "gateway", compute())
        version = tracking.get_version(patient, "gateway")
        for failing in ("/mlflow-artifacts/artifacts/", "/mlflow-artifacts/"):  # downloads, then listings too
            faults[:] = [503] * 3
            assert tracking.load_champion(patient, "gateway").version == 1 and not faults, failing
            faults[:] = [503] * 100
            with pytest.raises(Unreachable, match="503"):
                tracking.load_champion(hasty, "gateway")
            with pytest.raises(Unreachable, match="503"):
                tracking.verify_version(hasty, version)
            faults[:] = [403] * 100
            with pytest.raises(InputError, match=r"refused the request \(.*403"):
                tracking.load_champion(hasty, "gateway")
        faults.clear()
        shutil.rmtree(files)
        with pytest.raises(GbflowError, match=r"(?s)does not open.*Restore the files"):
            tracking.load_champion(hasty, "gateway")
