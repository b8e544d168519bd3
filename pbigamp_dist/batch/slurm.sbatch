#!/usr/bin/env bash
# sbatch [--mem=32G or --mem-per-cpu=2G] THIS_SCRIPT PROBLEM RESULT [options for pbigamp solve]
# Each task is a worker, and the scheduler and the driver run on the first node. Five minutes before
# the wall time, the job writes a checkpoint and requeues itself. It keeps within the memory that it
# gets. The script asks for none, because Slurm would then refuse the other way of asking.
#SBATCH --job-name=pbigamp --nodes=2 --ntasks-per-node=1 --cpus-per-task=16
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append --no-kill

python=python
# shellcheck source=job.sh
source "$("$python" -P -m pbigamp_dist.batch)/job.sh" || exit 2

begin_job "$@"
run_job "$SLURM_NTASKS" srun --kill-on-bad-exit=0 --wait=0 --no-kill --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"
finish_job $? scontrol requeue "$SLURM_JOB_ID"
