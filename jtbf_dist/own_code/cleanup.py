"""A small process that cleans up after a user's function if jtbf's own process is killed.

`python cleanup.py FOLDER` waits until its stdin closes, which happens however its parent ends. It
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
    # Ray kills a worker's children with the worker, so fork and go on as an orphan.
    if sys.platform != "win32" and os.fork():
        os._exit(0)
    numbers = sys.stdin.read().split()
    leader_pid = int(numbers[-1]) if numbers else 0
    if leader_pid:
        kill_process_group(leader_pid)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
