#!/usr/bin/env bash
# Runs the scheduler or one worker of a job: node.sh scheduler|worker FOLDER [options for dask]
# FOLDER holds the job's key, and all nodes can read it.
set -euo pipefail
role=$1 folder=$2
shift 2

options=(
    --scheduler-file "$folder/scheduler.json" --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0
    ${PBIGAMP_INTERFACE:+--interface "$PBIGAMP_INTERFACE"}
)
# As flags, these could not be combined with an interface.
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__{CA_FILE,SCHEDULER__CERT,WORKER__CERT}="$folder/job.pem"
export DASK_DISTRIBUTED__COMM__TLS__{SCHEDULER,WORKER}__KEY="$folder/job.key"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
trap '' USR1 # that signal is for the driver, which needs us alive for its checkpoint

if [[ $role == scheduler ]]; then
    export DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING=False
    exec dask scheduler --port 0 "${options[@]}" "$@"
fi

# The solver's own plan keeps memory in bounds. A worker that Dask paused would only hang the run.
export DASK_DISTRIBUTED__WORKER__MEMORY__{TARGET,SPILL,PAUSE}=False
export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False
threads=${PBIGAMP_THREADS:-${SLURM_CPUS_PER_TASK:-${NCPUS:-1}}}
scratch=$(mktemp -d "${PBIGAMP_SCRATCH:-${TMPDIR:-/tmp}}/pbigamp-XXXXXX")
trap 'rm -rf -- "$scratch"' EXIT
dask worker --nthreads "$threads" --memory-limit "${PBIGAMP_MEMORY_LIMIT:-auto}" \
    --local-directory "$scratch" --death-timeout 120 "${options[@]}" "$@" &
worker=$!
trap 'kill "$worker"; wait "$worker"' TERM INT
wait "$worker"
