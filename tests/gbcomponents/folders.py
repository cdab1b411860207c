"""Tables as Parquet folders, and a real Dask cluster to read them."""

from contextlib import contextmanager
from functools import partial

import dask
import numpy as np
import pandas as pd
from distributed import LocalCluster

from gbcomponents.cluster import balls, opening, parts
from gbcore.data.flips import flip_labels

# Dask's own bookkeeping takes longer than the tiny tasks of the tests.
_LIGHT = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.preload": ["import gc\ngc.set_threshold(200_000)\n"],
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


@contextmanager
def two_workers():
    """A cluster would give up a worker that is killed a second time just as its patience with the first death ends."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h", **_LIGHT}),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
    ):
        yield cluster


def work_in_small_parts(monkeypatch):
    """Make each file a part of its own, and several buckets, without millions of rows."""
    monkeypatch.setattr(opening, "list_pieces", partial(opening.list_pieces, rows=10))
    monkeypatch.setattr(balls, "_TASK_CELLS", 4_000)
    monkeypatch.setattr(parts, "_BUCKET_ROWS", 1_000)


def orders(rows, classes=3, seed=0):
    """Numbers, levels, gaps and times, with a tenth of the labels flipped."""
    rng = np.random.default_rng(seed)
    X, city = rng.normal(size=(rows, 3)), rng.choice(["Oslo", "Lima", "Pune", "Kobe"], rows)
    score = X[:, 0] + X[:, 1] * X[:, 2] + (city == "Oslo") + rng.normal(0, 0.2, rows)
    y = np.digitize(score, np.linspace(-1.5, 1.8, classes + 1)[1:-1])
    frame = pd.DataFrame(X, columns=["price", "width", "depth"]).assign(city=city, items=rng.integers(9, size=rows))
    frame["at"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(10**7, size=rows), "s")
    frame.loc[::17, ["width", "city"]] = None
    frame.insert(0, "ref", [f"r{seed}-{number}" for number in range(rows)])
    return frame.assign(label=np.array(["ant", "bee", "cat"])[flip_labels(X, y, 0.1)])


def write_folder(frame, folder, files=3):
    folder.mkdir(exist_ok=True)
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), files)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    return str(folder)
