"""The speed of predictions: python benchmarks/serving.py DATA

The model is the champion of a run on adult with a column of dates. Each ratio is of two medians in this process.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import psutil
from lightgbm import LGBMClassifier
from workloads import show

BATCH_ROWS, RECORDED_ROWS, REQUESTS = 200_000, 1_000_000, 300


def seconds(work: Callable[[], object], calls: int) -> float:
    return float(np.median(timeit.repeat(work, number=calls, repeat=5))) / calls


def requests_a_second(name: str, row: dict[str, object]) -> float:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    command = ["-m", "mlflow", "models", "serve", "-m", f"models:/{name}@champion", "--env-manager", "local"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": {**os.environ, "PATH": path}}
    server = psutil.Popen([sys.executable, *command, "--host", "127.0.0.1", "--port", str(port)], **quiet)
    body, connection = json.dumps({"dataframe_records": [row]}, default=str), HTTPConnection("127.0.0.1", port)

    def ask() -> None:
        connection.request("POST", "/invocations", body, {"Content-Type": "application/json"})
        assert b"predictions" in connection.getresponse().read()

    try:
        while server.poll() is None:
            with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.5)
        return 1 / seconds(ask, REQUESTS)
    finally:
        for process in (*server.children(recursive=True), server):
            process.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds business/adult.parquet")
    frame = pd.read_parquet(parser.parse_args().data / "business" / "adult.parquet")
    frame["joined"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(frame)) * 7919 % 10**8, "s")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        os.environ.update(
            GBFLOW_HOME=home, PREFECT_LOGGING_LEVEL="ERROR", MLFLOW_TRACKING_URI=f"sqlite:///{home}/mlflow.db"
        )
        import gbflow
        from gbcomponents import tracking

        frame.to_parquet(f"{home}/adult.parquet")
        gbflow.retrain(f"{home}/adult.parquet", "label")
        model, inner = gbflow.load_model("adult"), tracking.load_champion(tracking.open_store(), "adult").model
        X = frame.drop(columns="label")
        native, row, batch = peers.native(X)[0], X.iloc[0].to_dict(), X.sample(BATCH_ROWS, replace=True, random_state=0)
        peer = LGBMClassifier(n_estimators=inner.estimator.num_trees(), verbose=-1).fit(native, frame["label"])
        first, matrix = native[:1], inner._encode(batch)
        times = {
            "one dict, beside LGBMClassifier": [
                seconds(lambda: model.predict_proba(row), 300),
                seconds(lambda: peer.predict_proba(first), 100),
            ],
            "a batch, beside the bare booster": [
                seconds(lambda: model.predict_proba(batch), 1),
                seconds(lambda: inner.estimator.predict(matrix), 1),
            ],
        }
        table = 1000 * pd.DataFrame(times, index=["gbflow, ms", "peer, ms"]).T
        show("predict_proba", table.assign(ratio=table["gbflow, ms"] / table["peer, ms"]))
        X.sample(RECORDED_ROWS, replace=True, random_state=0).to_parquet(f"{home}/million.parquet", index=False)
        command = [sys.executable, "-m", "gbflow", "predict", "adult", f"{home}/million.parquet"]
        command += ["--out", f"{home}/answers.parquet"]
        plain, recorded = (
            seconds(partial(subprocess.run, [*command, *flags], capture_output=True, check=True), 1)
            for flags in ([], ["--record"])
        )
        print(f"\ngbflow predict, a million rows: {plain:.1f} s, and {recorded / plain:.2f} times that with --record")
        print(f"\nmlflow models serve: {requests_a_second('adult', row):.0f} requests a second, from one client")


if __name__ == "__main__":
    main()
