"""The races by which a worker could outlive its Ray, each forced on a tree of plain processes."""

import subprocess
import sys

import psutil
import pytest

# The node starts a worker for each line that it reads, and answers with the worker's id.
HOST = """
import os, subprocess, sys, threading, types
import psutil
from jtbf_dist.cluster.runtime.process_tree import kill_process_tree

sys.modules["ray"] = types.ModuleType("ray")
race = sys.argv[1]
start, options = "sleep 60 >/dev/null & echo $!", {"process_group": 0}
if race == "is an orphan in another session":
    start, options = f"echo $({start})", {"start_new_session": True}
node = subprocess.Popen(
    ["sh", "-c", f"while read line; do {start}; done"],
    stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options,
)

def start_worker():
    print(file=node.stdin, flush=True)
    print(int(node.stdout.readline()), flush=True)

def racing_kill(process, kill=psutil.Process.kill):
    if process.pid == node.pid and race == "starts after the listing":
        start_worker()
    if process.pid != node.pid and race == "is slow to die":
        threading.Timer(0.1, kill, [process]).start()
    else:
        kill(process)

start_worker()
if race == "has lost its parent":
    node.kill()
    node.wait()
psutil.Process.kill = racing_kill
kill_process_tree(os.getpid())
os._exit(0)
"""


@pytest.mark.parametrize(
    ("race", "count"),
    [
        ("is slow to die", 1),
        ("starts after the listing", 2),
        ("has lost its parent", 1),
        ("is an orphan in another session", 1),
    ],
)
def test_no_worker_outlives_the_host(race, count, still_running):
    printed = subprocess.check_output([sys.executable, "-c", HOST, race], start_new_session=True)
    pids = [int(word) for word in printed.split()]
    survivors = still_running(process for process in psutil.process_iter() if process.pid in pids)
    for process in survivors:
        process.kill()
    assert len(pids) == count
    assert not survivors
