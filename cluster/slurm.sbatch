#!/usr/bin/env bash
# sbatch cluster/slurm.sbatch PROBLEM RESULT [options for pbigamp solve]
# A worker for each task, with the scheduler and the driver on the first node. Five minutes before
# the wall time it writes a checkpoint and requeues itself.
#SBATCH --job-name=pbigamp --nodes=2 --ntasks-per-node=1 --cpus-per-task=16 --mem=32G
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append --no-kill

# Slurm runs a copy of this file, so ask it where the original lies.
cluster=${PBIGAMP_CLUSTER:-$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[a-z-]*\.sbatch.*|\1|p')}
source "$cluster/job.sh" || exit 2

begin_job "$@"
share_slurm_memory
run_job "$SLURM_NTASKS" srun --kill-on-bad-exit=0 --no-kill --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"
finish_job $? scontrol requeue "$SLURM_JOB_ID"
