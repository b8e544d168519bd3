# shellcheck shell=bash
# For your own scripts that source this file from $cluster, this folder.
python=${python:-python}
# shellcheck source=../pbigamp_dist/batch/job.sh
source "$("$python" -P -m pbigamp_dist.batch)/job.sh" || exit 2

# Workers find their share by themselves.
share_slurm_memory() { :; }
