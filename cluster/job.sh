# shellcheck shell=bash
# What the batch scripts share. They source it from $cluster, this folder.
: "${cluster:?}"

# Takes the job's arguments, and makes its key beside the result, where all nodes can read it.
begin_job() {
    if (($# < 2)); then
        echo "error: give the problem and the result, then any options for pbigamp solve." >&2
        exit 2
    fi
    solve_arguments=("$@")
    helpers=() cancelled=0
    folder=$(mktemp -d "$(realpath -- "$(dirname -- "$2")")/.pbigamp-job-XXXXXX") || exit 2
    trap end_job EXIT
    bash "$cluster/keys.sh" "$folder" || exit 2
}

# Starts a command that is ended with the job.
helper() {
    "$@" &
    helpers+=($!)
}

end_job() {
    for ((n = ${#helpers[@]} - 1; n >= 0; n--)); do
        kill "${helpers[n]}" 2>/dev/null && wait "${helpers[n]}"
    done
    helpers=()
    rm -rf -- "$folder"
}

# Runs a command, and passes on the queue's signals, which reach only this shell. Returns its exit code.
with_signals() {
    local pid code signalled=0
    "$@" &
    pid=$!
    trap 'signalled=1; kill -USR1 "$pid" 2>/dev/null' USR1
    trap 'signalled=1 cancelled=1; kill -TERM "$pid" 2>/dev/null' TERM
    while :; do
        wait "$pid"
        code=$?
        kill -0 "$pid" 2>/dev/null || break
    done
    if ((code > 128)); then # that may have been the signal's code, not the command's
        wait "$pid"
        code=$?
    fi
    # A driver that was still loading has no handler yet, and nothing to lose.
    if ((signalled && code > 128)); then code=75; fi
    return "$code"
}

# Solves on a scheduler here, and on the workers that the given launcher starts: run_job COUNT LAUNCHER...
run_job() {
    local count=$1
    shift
    helper bash "$cluster/node.sh" scheduler "$folder"
    helper "$@" bash "$cluster/node.sh" worker "$folder"
    with_signals pbigamp solve "${solve_arguments[@]}" \
        --scheduler-file "$folder/scheduler.json" --tls "$folder" --expect-workers "$count"
}

# Exits with the driver's code, or has an interrupted job run again: finish_job CODE COMMAND...
# SIGTERM means that the job was cancelled, or that the queue will requeue it by itself.
finish_job() {
    end_job
    if (($1 == 75 && !cancelled)); then
        "${@:2}" && exit 0
    fi
    exit "$1"
}

# Gives each of Slurm's tasks its share of the node's memory, less a part for the driver and the scheduler.
share_slurm_memory() {
    local tasks=${SLURM_TASKS_PER_NODE%%[(,]*}
    local node=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * ${SLURM_CPUS_PER_TASK:-1} * tasks))}
    if ((node > 2000)); then
        export PBIGAMP_MEMORY_LIMIT=${PBIGAMP_MEMORY_LIMIT:-$(((node - 1000) / tasks))MiB}
    fi
}
