#!/usr/bin/env bash
# sbatch cluster/mpi.sbatch PROBLEM RESULT [options for pbigamp solve]
# dask-mpi starts the scheduler on rank 0, and a worker on each other rank. MPI ends all ranks when
# one dies, so the driver stays outside it. PBIGAMP_MPIRUN replaces the launcher.
#SBATCH --job-name=pbigamp --nodes=2 --ntasks-per-node=4 --cpus-per-task=4 --mem=32G
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append

cluster=${PBIGAMP_CLUSTER:-$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[a-z-]*\.sbatch.*|\1|p')}
source "$cluster/job.sh" || exit 2

begin_job "$@"
share_slurm_memory
read -ra launcher <<<"${PBIGAMP_MPIRUN:-mpirun --bind-to none}"
helper "${launcher[@]}" -np "$SLURM_NTASKS" python "$cluster/mpi_ranks.py" "$folder"
with_signals pbigamp solve "$@" --scheduler-file "$folder/scheduler.json" --tls "$folder" \
    --expect-workers $((SLURM_NTASKS - 1))
finish_job $? scontrol requeue "$SLURM_JOB_ID"
