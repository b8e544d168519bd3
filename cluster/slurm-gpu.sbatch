#!/usr/bin/env bash
# sbatch cluster/slurm-gpu.sbatch PROBLEM RESULT [options for pbigamp solve]
# As slurm.sbatch, with a worker for each GPU. Slurm shows each task only its own.
#SBATCH --job-name=pbigamp --nodes=1 --ntasks-per-node=4 --gpus-per-task=1 --cpus-per-task=4 --mem=64G
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append --no-kill

cluster=${PBIGAMP_CLUSTER:-$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[a-z-]*\.sbatch.*|\1|p')}
source "$cluster/job.sh" || exit 2

begin_job "$@" --device cuda
share_slurm_memory
run_job "$SLURM_NTASKS" srun --kill-on-bad-exit=0 --no-kill --gpus-per-task=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"
finish_job $? scontrol requeue "$SLURM_JOB_ID"
