#!/usr/bin/env bash
# Runs a jtbf command on a Ray across the job's nodes: Python 3.11.7, Ray 2.61.0, jtbf 1.2.0.
# Once, in this folder on a disk that the nodes share:  bash node/install.sh venv
# Then:  sbatch slurm.sbatch sweep --gamma 0:2:20 --out runs/gamma
# To use another environment, name its folder in JTBF_VENV.
#SBATCH --job-name=jtbf
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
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
# Or Ray lingers after SIGTERM until Slurm kills the job, which then cannot clean up.
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
# Short, for the sake of Ray's socket paths, and new: a requeued job keeps its id.
RAY_TMPDIR=$(mktemp -d "/tmp/jtbf-$SLURM_JOB_ID.XXXX")
export RAY_TMPDIR JTBF_SCRATCH=$RAY_TMPDIR
# What Ray prints, in a file for each node.
logs=$PWD/$SLURM_JOB_NAME-$SLURM_JOB_ID-ray/${SLURM_RESTART_COUNT:-0}
mkdir -p "$logs"
start_limit_s=${JTBF_START_LIMIT_S:-180}

# Ray's default ports would clash with another job's on a shared node.
free_port() {
    python -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])'
}
node=(
    --block --log-color=false --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus=0
    --object-store-memory=$(((SLURM_CPUS_PER_TASK + 1) * 128 * 1024 * 1024))
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0
)

quote_log() {
    echo "$2 The end of $logs/$1.log:"
    tail -n 15 "$logs/$1.log" 2>&1 | sed 's/^/    /' || true
} >&2

name_absent_nodes() {
    local name
    for name in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
        if [[ $name != "$SLURMD_NODENAME" ]] && ! grep -qs "Ray runtime started" "$logs/$name.log"; then
            quote_log "$([[ -s $logs/$name.log ]] && echo "$name" || echo srun)" \
                "Warning: node $name has not joined $1."
        fi
    done
}

join() {
    trap 'rm -rf "$RAY_TMPDIR"' TERM # the job has been cancelled or requeued
    ray start "${@:2}" >"$1/$SLURMD_NODENAME.log" 2>&1
}

stop_ray() {
    local pid
    trap '' TERM
    for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
    wait
    # Those of earlier attempts too. srun starts nothing once the job has been cancelled.
    rm -rf "/tmp/jtbf-$SLURM_JOB_ID".*
    srun --quiet sh -c "rm -rf /tmp/jtbf-$SLURM_JOB_ID.*" 2>/dev/null || true
}
trap stop_ray EXIT

ray start --head --port="$(free_port)" --include-dashboard=false \
    --ray-client-server-port="$(free_port)" "${node[@]}" >"$logs/$SLURMD_NODENAME.log" 2>&1 &
head=$!
until [[ -s $RAY_TMPDIR/ray/ray_current_cluster ]]; do
    if ! kill -0 "$head" 2>/dev/null || ((SECONDS > start_limit_s)); then
        quote_log "$SLURMD_NODENAME" "Error: Ray did not start on $SLURMD_NODENAME."
        exit 1
    fi
    sleep 1
done
# The address that Ray listens on. Slurm's name for this node need not be a host name.
address=$(<"$RAY_TMPDIR/ray/ray_current_cluster")

# The sweep starts at once and takes up these nodes as they join.
others=$((SLURM_JOB_NUM_NODES - 1))
if ((others > 0)); then
    srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        --exclude="$SLURMD_NODENAME" --export=ALL --no-kill --kill-on-bad-exit=0 \
        bash -c "$(declare -f join); join \"\$@\"" join "$logs" --address="$address" "${node[@]}" \
        >"$logs/srun.log" 2>&1 &
fi

# A minute before the time limit the sweep is told to keep its finished work.
jtbf "$@" --address "$address" &
sweep=$!
trap 'kill "$sweep" 2>/dev/null || true' TERM
roll_call_s=$((SECONDS + start_limit_s))
while kill -0 "$sweep" 2>/dev/null && ((SECONDS < roll_call_s)); do sleep 1 || true; done
name_absent_nodes "after $SECONDS s"
# A signal ends a wait early.
while kill -0 "$sweep" 2>/dev/null; do wait "$sweep" || true; done
wait "$sweep"
