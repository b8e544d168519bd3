#!/usr/bin/env bash
# sbatch [--mem=32G or --mem-per-cpu=2G] THIS_SCRIPT PROBLEM RESULT [options for pbigamp solve]
# dask-mpi starts the scheduler on rank 0, and a worker on each other rank. MPI ends all ranks when
# one dies, so the driver stays outside it. PBIGAMP_MPIRUN replaces the launcher.
#SBATCH --job-name=pbigamp --nodes=2 --ntasks-per-node=4 --cpus-per-task=4
#SBATCH --time=04:00:00 --signal=B:USR1@300 --requeue --open-mode=append

python=python
# shellcheck source=job.sh
source "$("$python" -P -m pbigamp_dist.batch)/job.sh" || exit 2

begin_job "$@"
# On pre-emption, Open MPI would give the ranks one second to write their checkpoint.
export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-300}
read -ra launcher <<<"${PBIGAMP_MPIRUN:-mpirun --bind-to none}"
helper "${launcher[@]}" -np "$SLURM_NTASKS" "${node[@]}" mpi "$folder"
drive $((SLURM_NTASKS - 1))
finish_job $? scontrol requeue "$SLURM_JOB_ID"
