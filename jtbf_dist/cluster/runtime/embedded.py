"""A Ray for one sweep alone: on loopback, behind a one-off token, and gone afterwards."""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path

from jtbf_dist.cluster.runtime.environment import LOOPBACK_ONLY, ONE_THREAD, ray_environment
from jtbf_dist.cluster.runtime.host import FAILED
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.system.background import in_background
from jtbf_dist.system.scratch import SCRATCH_VARIABLE, has_room, no_room_in

# Ray's sockets lie 66 characters below this folder, and macOS allows a socket's path 103.
_MAX_SCRATCH_CHARS = 37
# Each worker is a Python process, and Ray starts them all at once.
_MAX_WORKERS_PER_CORE = 8
START_LIMIT_S = 120.0  # importing Ray from a busy shared disk can take a minute
_END_LIMIT_S = 15.0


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
    with (
        _scratch_folder() as scratch,
        _host(workers, _host_environment(scratch) | token) as line,
        ray_environment(token | {SCRATCH_VARIABLE: scratch}),  # imports Ray while the host starts
    ):
        if not wait([line], START_LIMIT_S).done:
            raise did_not_start(f"it gave no answer in {START_LIMIT_S:.0f} s")
        address = line.result().decode(errors="replace").strip()
        if not address or address.startswith(FAILED):
            raise did_not_start(address.removeprefix(FAILED).strip() or "its process ended")
        yield address


def did_not_start(cause: object) -> RunError:
    return RunError(f"Ray did not start: {cause}\nUse --no-ray to run without it.")


@contextmanager
def _host(workers: int | None, environment: dict[str, str]) -> Iterator[Future[bytes]]:
    """Run the host process. Yields the line that it is going to print."""
    command = [sys.executable, "-P", "-m", "jtbf_dist.cluster.runtime.host"]
    try:
        # Ctrl-C is for the driver, which then saves finished work. Each system has its own option.
        host = subprocess.Popen(
            command + ([str(workers)] if workers else []),
            env=environment,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise did_not_start(error) from None
    assert host.stdin is not None and host.stdout is not None
    with host:
        try:
            yield in_background(host.stdout.readline)
        finally:
            with suppress(OSError):  # closing is not enough if this process has forked
                host.stdin.write(b"\n")
            try:
                host.wait(_END_LIMIT_S)
            except subprocess.TimeoutExpired:
                host.kill()


@contextmanager
def _scratch_folder() -> Iterator[str]:
    try:
        parent = _scratch_parent()
        if not has_room(parent) and os.access(parent, os.W_OK):
            raise did_not_start(no_room_in(parent))
        scratch = tempfile.mkdtemp(prefix="jtbf-", dir=parent)
    except OSError as error:
        raise did_not_start(
            f"it needs a temporary folder ({error}). Set TMPDIR to a short, writable one."
        ) from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _scratch_parent() -> str:
    parent = tempfile.gettempdir()
    if sys.platform != "win32":  # where Ray has no socket files, and uses no shell
        is_plain = shlex.quote(parent) == parent  # Ray puts the path in command lines
        if not is_plain or len(parent) + len("/jtbf-12345678") > _MAX_SCRATCH_CHARS:
            return "/tmp"
    return parent


def _host_environment(scratch: str) -> dict[str, str]:
    """What Ray's processes, and so the tasks, inherit."""
    # The user's RAY_* variables describe some other cluster.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {
        **inherited,
        **LOOPBACK_ONLY,
        **ONE_THREAD,
        "RAY_TMPDIR": scratch,
        SCRATCH_VARIABLE: scratch,
        # Tasks import exactly what the driver does, however its path came about.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
