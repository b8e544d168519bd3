#!/usr/bin/env bash
# sbatch [--mem=64G or --mem-per-gpu=16G] THIS_SCRIPT PROBLEM RESULT [options for pbigamp solve]
# Each task is a worker, and Slurm shows it one GPU. Five minutes before the wall time, the job
# writes a checkpoint and requeues itself. It keeps within the memory that it gets.
#SBATCH --job-name=pbigamp --nodes=1 --ntasks-per-node=4 --gpus-per-task=1 --cpus-per-task=4
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append --no-kill

python=python
# shellcheck source=job.sh
source "$("$python" -P -m pbigamp_dist.batch)/job.sh" || exit 2

begin_job "$@" --device cuda
run_job "$SLURM_NTASKS" srun --kill-on-bad-exit=0 --wait=0 --no-kill --gpus-per-task=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"
finish_job $? scontrol requeue "$SLURM_JOB_ID"
