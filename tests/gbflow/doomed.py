"""Runs `gbflow` in a child process that meets a fault. Children fork from one process that has done the imports."""

import logging
import multiprocessing
import os
import resource
import signal
import sys

from gbflow.cli import main

_LOADED_LATE = [
    "gbcomponents.validation.engine",
    "mlflow.store.model_registry.sqlalchemy_store",
    "mlflow.store.tracking.sqlalchemy_store",
    "skops.io",
    "tests.gbflow.warmed",
]
_children = multiprocessing.get_context("forkserver")
_children.set_forkserver_preload([__name__, "gbflow.retraining", *_LOADED_LATE])


def run_doomed(arguments, *, api_url, log, sent=signal.SIGKILL, at=(), room=None):
    """Return the exit status of a command that has little room for files, or is sent a signal.

    The signal comes once the command has entered the functions `at`, given as (module, name), in that order.
    """
    child = _children.Process(target=_run, args=(arguments, dict(os.environ), api_url, log, sent, list(at), room))
    child.start()
    child.join(600)
    child.kill()
    return child.exitcode


def _run(arguments, environment, api_url, log, sent, ahead, room):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    def signal_on_entry(frame, *_):
        if ahead and (frame.f_globals.get("__name__"), frame.f_code.co_name) == ahead[0]:
            del ahead[0]
            if not ahead:
                signal.raise_signal(sent)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on "ignore"
    os.environ.update(environment)
    logging.disable(logging.ERROR)  # the libraries were imported before the command could silence them
    with open(log, "w") as sys.stderr, temporary_settings({PREFECT_API_URL: api_url}):
        if room is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        if ahead:
            sys.settrace(signal_on_entry)
        status = main([str(argument) for argument in arguments], standalone_mode=False)
    os._exit(status or 0)
