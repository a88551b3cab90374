"""A Ray for one sweep alone: on loopback, behind a one-off token, and gone afterwards."""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.ray_runtime.environment import LOOPBACK_ONLY, ONE_THREAD, ray_environment

# Ray's sockets lie 66 characters below this folder, and macOS allows a socket's path 103.
_MAX_SCRATCH_CHARS = 37
# Each worker is a Python process, and Ray starts them all at once.
_MAX_WORKERS_PER_CORE = 8


@contextmanager
def private_ray(workers: int | None) -> Iterator[str]:
    """Start Ray in a process of its own and give its address; this process holds the token."""
    cores = os.cpu_count() or 1
    if workers and workers > _MAX_WORKERS_PER_CORE * cores:
        raise InputError(
            f"--workers {workers} would swamp this machine, which has {cores} cores. "
            "Leave it out to use them all, or give a cluster's --address."
        )
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    command = [sys.executable, "-P", "-m", "jtbf_dist.ray_runtime.host", str(os.getpid())]
    with (
        _scratch_folder() as scratch,
        tempfile.TemporaryFile("w+", dir=scratch, errors="replace") as log,
        subprocess.Popen(
            command + ([str(workers)] if workers else []),
            env=_host_environment(scratch) | token,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,  # Ctrl-C is for the driver, which then saves finished work
        ) as host,
    ):
        assert host.stdout is not None
        try:
            with ray_environment(token):  # imports Ray while the host starts
                address = host.stdout.readline().strip()
                if not address:
                    host.wait()
                    log.seek(0)
                    cause = log.read().strip().rpartition("\n")[2] or "its process was killed"
                    raise RunError(f"Ray did not start: {cause}\nUse --no-ray to run without it.")
                yield address
        finally:
            host.terminate()
            host.wait()  # after Ctrl-C, Popen would not


@contextmanager
def _scratch_folder() -> Iterator[str]:
    parent = tempfile.gettempdir()
    is_plain = shlex.quote(parent) == parent  # Ray puts the path in command lines
    if not is_plain or len(parent) + len("/jtbf-12345678") > _MAX_SCRATCH_CHARS:
        parent = "/tmp"
    try:
        scratch = tempfile.mkdtemp(prefix="jtbf-", dir=parent)
    except OSError as error:
        raise RunError(
            f"Ray needs a temporary folder, and {parent} gives: {error.strerror}. "
            "Set TMPDIR to a writable folder with a short path, or use --no-ray."
        ) from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _host_environment(scratch: str) -> dict[str, str]:
    """What Ray's processes, and so the tasks, inherit."""
    # The user's RAY_* variables describe some other cluster.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {
        **inherited,
        **LOOPBACK_ONLY,
        **ONE_THREAD,
        "RAY_TMPDIR": scratch,
        # Tasks import exactly what the driver does, however its path came about.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
