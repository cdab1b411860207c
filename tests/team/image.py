"""Builds docker/Dockerfile, and starts commands in the image: with Docker if an engine runs, and else with buildah."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.team.compose import DOCKER

TAG = "gbflow:test"
USER = 10001
_SET_BY_THE_IMAGE = ("PATH", "GBFLOW_HOME", "PREFECT_HOME")
_BUILDAH = {"BUILDAH_ISOLATION": "chroot", "STORAGE_DRIVER": "vfs"}  # these need no daemon and no kernel features


def _has_engine():
    return shutil.which("docker") and subprocess.run(["docker", "info"], capture_output=True).returncode == 0


@contextmanager
def built_image(shared):
    """Yield a `launch` for `running_stack`. Its commands see the folder `shared` at the same path."""
    host = {**_BUILDAH, **os.environ}
    program = "docker" if _has_engine() else "buildah"
    assert shutil.which(program), "this test needs a Docker engine, or else buildah: apt-get install buildah"
    subprocess.run(
        [program, "build", "--file", DOCKER / "Dockerfile", "--tag", TAG, DOCKER.parent], env=host, check=True
    )
    if program == "docker":
        start, container = ["docker", "run", "--rm", "--init", "--network", "host"], TAG
    else:
        start = ["buildah", "run"]
        container = subprocess.check_output(["buildah", "from", TAG], env=host, text=True).strip()

    def launch(command, env):
        state = Path(env["GBFLOW_HOME"])  # a folder for each service, which stands in for its volume
        state.chmod(0o777)
        own = {key: value for key, value in env.items() if key not in _SET_BY_THE_IMAGE and host.get(key) != value}
        options = [f"--volume={shared}:{shared}", f"--volume={state}:/state"]
        options += [f"--env={key}={value}" for key, value in own.items()]
        return [*start, *options, container, *map(str, command)], host

    try:
        yield launch
    finally:
        if program == "buildah":
            subprocess.run(["buildah", "rm", container], env=host, check=True)
