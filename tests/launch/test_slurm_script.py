"""The batch script with real Ray on its first node. A stand-in for srun records the rest."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from ray.scripts.scripts import start

from jtbf_dist.cache import cache_folder

SRUN = """#!/bin/sh
[ "$1" = rm ] && exec "$@"
echo "${#RAY_AUTH_TOKEN} $*" > srun.txt
"""


@pytest.mark.slow
def test_the_script_runs_a_sweep_and_cleans_up(jtbf, stored_rows, tmp_path):
    assert jtbf("cluster", "config", "slurm", "--out", ".").code == 0
    Path("ray_bootstrap_config.yaml").write_text("{}")  # in HOME, keeps Ray from probing clouds
    srun = Path("srun")
    srun.write_text(SRUN)
    srun.chmod(0o755)
    job_id = f"test{os.getpid()}"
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
            "SLURMD_NODENAME": "127.0.0.1",
        },
        capture_output=True,
        text=True,
    )

    assert script.returncode == 0, script.stderr
    assert stored_rows("my run").num_rows == 30 * 3
    assert not Path(f"/tmp/jtbf-{job_id}").exists()
    slurm_part, _, ray_part = Path("srun.txt").read_text().partition(" ray start ")
    assert slurm_part.startswith("64 --nodes=2 --ntasks=2 ")
    worker = start.make_context("start", ray_part.split()).params
    assert worker["address"].startswith("127.0.0.1:")
    assert worker["num_cpus"] == 1
