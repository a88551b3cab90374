"""A small process that cleans up after a sandbox whose owner was killed.

`python cleanup.py FOLDER` waits until its stdin closes, which happens however the owner ends. It
then kills the process group whose number is the last that it read (0 for none), and removes FOLDER.
It imports nothing of jtbf, so that it starts quickly and stays small.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress


def kill_process_group(leader_pid: int) -> None:
    """Kill a process that leads its own group, and all that it has started."""
    if sys.platform == "win32":
        import subprocess

        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader_pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):  # none of them is left
            os.killpg(leader_pid, signal.SIGKILL)


def main(folder: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to every process
    # Ray kills a worker's children with the worker, so this goes on as nobody's child.
    if sys.platform != "win32" and os.fork():
        os._exit(0)
    leader_pid = int(["0", *sys.stdin.read().split()][-1])
    if leader_pid:
        kill_process_group(leader_pid)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
