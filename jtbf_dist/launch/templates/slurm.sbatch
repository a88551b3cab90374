#!/usr/bin/env bash
# Runs a jtbf command on a Ray across the job's nodes: Python @python@, Ray @ray@, jtbf @jtbf@.
# Once, in this folder on a disk that the nodes share:  bash node/install.sh venv
# Then:  sbatch slurm.sbatch sweep --gamma 0:2:20 --out runs/gamma
# To use another environment, name its folder in JTBF_VENV.
#SBATCH --job-name=@name@
#SBATCH --nodes=@workers@
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=@cpus@
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=%x-%j.log
set -euo pipefail

venv=${JTBF_VENV:-$PWD/venv}
if [[ $# -eq 0 || ! -x $venv/bin/jtbf ]]; then
    echo "Usage: sbatch slurm.sbatch sweep ...  (with jtbf installed in $venv)" >&2
    exit 2
fi
export PATH=$venv/bin:$PATH

# The token lives in this job's environment only; srun passes it on.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Short, for the sake of Ray's socket paths, and apart from other jobs on the same node.
export RAY_TMPDIR=/tmp/jtbf-$SLURM_JOB_ID

# Ray's default ports would clash with another job's on a shared node.
free_port() {
    python -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])'
}
port=$(free_port)
address=$SLURMD_NODENAME:$port
node=(
    --block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus=0
    --object-store-memory=$(((SLURM_CPUS_PER_TASK + 1) * 128 * 1024 * 1024))
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0
)

stop_ray() {
    local pid
    for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
    wait
    srun rm -rf "$RAY_TMPDIR"
}
trap stop_ray EXIT

ray start --head --port="$port" --include-dashboard=false \
    --ray-client-server-port="$(free_port)" "${node[@]}" >/dev/null &
head=$!
until [[ -s $RAY_TMPDIR/ray/ray_current_cluster ]]; do
    kill -0 "$head" # ends the job if the head has died
    sleep 1
done

# The sweep starts at once and takes up these nodes as they join.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        --exclude="$SLURMD_NODENAME" --export=ALL --no-kill --kill-on-bad-exit=0 \
        ray start --address="$address" "${node[@]}" >/dev/null &
fi

# A minute before the time limit the sweep is told to keep its finished work.
jtbf "$@" --address "$address" &
sweep=$!
trap 'kill "$sweep"; wait "$sweep"' TERM
wait "$sweep"
