"""What a worker logs while LightGBM trains on it."""

import logging
import threading

from distributed.spill import SpillBuffer
from lightgbm.dask import _RemoteSocket

from gbcomponents.cluster import lightgbm_fit


def test_a_full_worker_reports_what_it_cannot_spill_but_for_lightgbms_socket(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
    lightgbm_fit._hush_spilling()
    socket = _RemoteSocket()
    socket.socket = threading.Lock()  # as unfit for pickling as an open socket, without opening a port

    def logged_on_spilling(value):
        caplog.clear()
        memory = SpillBuffer(str(tmp_path), target=10_000)
        memory["key"] = value
        memory.evict()
        return caplog.text

    assert "Failed to pickle" in logged_on_spilling(threading.Lock())
    assert not logged_on_spilling(socket)
