# shellcheck shell=bash
# What the batch scripts share. They set $python, and source this file.
: "${python:?}"
node=("$python" -P -m pbigamp_dist.batch.node)
helpers=() folder='' cancelled=0 signalled=0
TEMPORARY_FAILURE=75
# Processes that have not ended so many seconds after they were asked to are killed.
CLOSING_SECONDS=10

# Takes the job's arguments, and makes its key where all nodes can read it: beside the result, or
# here if the result is a URL.
begin_job() {
    if (($# < 2)); then
        echo "error: give the problem and the result, then any options for pbigamp solve." >&2
        exit 2
    fi
    solve_arguments=("$@")
    trap 'signalled=1' USR1
    trap 'signalled=1 cancelled=1' TERM
    trap end_job EXIT
    local home=$PWD
    if [[ $2 != *://* ]]; then home=$(realpath -m -- "$(dirname -- "$2")"); fi
    if mkdir -p -- "$home" && folder=$(mktemp -d "$home/.pbigamp-job-XXXXXX") &&
        bash "$(dirname -- "${BASH_SOURCE[0]}")/keys.sh" "$folder"; then
        return
    fi
    echo "error: the job's key cannot be written in $home." >&2
    # A folder that may be written to, and yet takes no file, is full or failing.
    if [[ -d $home && -w $home ]]; then signalled=1; else exit 2; fi
}

# Starts a command that is ended with the job.
helper() {
    if ((signalled)); then return; fi
    "$@" &
    helpers+=($!)
}

end_job() {
    local n deadline
    for ((n = ${#helpers[@]} - 1; n >= 0; n--)); do
        kill "${helpers[n]}" 2>/dev/null
        deadline=$((SECONDS + CLOSING_SECONDS))
        while kill -0 "${helpers[n]}" 2>/dev/null && ((SECONDS < deadline)); do sleep 0.1; done
        kill -KILL "${helpers[n]}" 2>/dev/null
    done
    helpers=()
    if [[ $folder ]]; then rm -rf -- "$folder"; fi
}

# Runs a command, and passes on the queue's signals, which may reach only this shell. Returns its exit code.
with_signals() {
    local pid code
    if ((signalled)); then return $TEMPORARY_FAILURE; fi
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
    # It was still loading and had no handler yet, or it was killed from outside.
    if ((code > 128 && (signalled || code == 128 + 9))); then code=$TEMPORARY_FAILURE; fi
    return "$code"
}

# Solves on the job's scheduler, once so many workers have come: drive COUNT
drive() {
    with_signals "$python" -P -m pbigamp_dist solve "${solve_arguments[@]}" \
        --scheduler-file "$folder/scheduler.json" --tls "$folder" --expect-workers "$1"
}

# Solves on a scheduler here, and on the workers that the given launcher starts: run_job COUNT LAUNCHER...
run_job() {
    helper "${node[@]}" scheduler "$folder"
    # On SIGTERM, srun kills its tasks at once. So it leaves the group that Slurm may signal.
    local apart=()
    if [[ $2 == srun ]]; then apart=(setsid); fi
    helper "${apart[@]}" "${@:2}" "${node[@]}" worker "$folder"
    drive "$1"
}

# Exits with the driver's code, or has a job that can go on run again: finish_job CODE COMMAND...
# SIGTERM means that the job was cancelled, or that the queue will requeue it by itself.
finish_job() {
    local so_far=${SLURM_RESTART_COUNT:-${PBIGAMP_RESTART_COUNT:-0}} most=${PBIGAMP_REQUEUES:-20}
    end_job
    if (($1 == TEMPORARY_FAILURE && !cancelled)); then
        if ((so_far >= most)); then
            echo "error: the job is not requeued again, because PBIGAMP_REQUEUES is $most. Submit it again to go on." >&2
        elif PBIGAMP_RESTART_COUNT=$((so_far + 1)) "${@:2}"; then
            exit 0
        fi
    fi
    exit "$1"
}
