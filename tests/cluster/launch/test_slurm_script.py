"""The batch script with real Ray on its first node. tests/peers has a real Slurm, too."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from ray.scripts.scripts import start

from jtbf_dist.system.cache import cache_folder

STAND_INS = {
    "srun": '[ "$1" = --quiet ] || echo "${#RAY_AUTH_TOKEN} $*" > srun.txt',
    "scontrol": "echo no-such-host second third",
}


@pytest.mark.slow
def test_the_script_runs_a_sweep_and_cleans_up(jtbf, stored_rows, tmp_path):
    assert jtbf("cluster", "config", "slurm", "--out", ".").code == 0
    Path("ray_bootstrap_config.yaml").write_text("{}")  # in HOME, keeps Ray from probing clouds
    for name, line in STAND_INS.items():
        Path(name).write_text(f"#!/bin/sh\n{line}\n")
        Path(name).chmod(0o755)
    job_id = f"test{os.getpid()}"
    earlier_attempt = Path(f"/tmp/jtbf-{job_id}.abcd/ray")
    earlier_attempt.mkdir(parents=True)
    (earlier_attempt / "ray_current_cluster").write_text("127.0.0.1:1")
    sweep = ["sweep", "--schemes", "zf", "--realizations", "30", "--out", "my run"]
    script = subprocess.run(
        ["bash", "slurm.sbatch", *sweep],
        env=os.environ
        | {
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "HOME": str(tmp_path),
            "JTBF_CACHE_DIR": str(cache_folder()),
            "JTBF_VENV": sys.prefix,
            "RAY_OVERRIDE_RESOURCES": '{"TPU": 0}',
            "SLURM_JOB_ID": job_id,
            "SLURM_JOB_NUM_NODES": "3",
            "SLURM_CPUS_PER_TASK": "1",
            "SLURM_JOB_NAME": "jtbf",
            "SLURM_JOB_NODELIST": "no-such-host,second,third",
            "SLURMD_NODENAME": "no-such-host",
        },
        capture_output=True,
        text=True,
    )

    assert script.returncode == 0, script.stderr
    assert stored_rows("my run").num_rows == 30 * 3
    assert not any(Path("/tmp").glob(f"jtbf-{job_id}*"))
    assert re.findall(r"node (\S+) has not joined", script.stderr) == ["second", "third"]
    slurm_part, ray_part = re.split(r"(?s) bash -c .* (?=--address)", Path("srun.txt").read_text())
    assert slurm_part.startswith("64 --nodes=2 --ntasks=2 ")
    worker = start.make_context("start", ray_part.split()).params
    assert worker["address"].startswith("127.0.0.1:")
    assert worker["num_cpus"] == 1
