#!/usr/bin/env bash
# Runs the scheduler or one worker of a job: node.sh scheduler|worker FOLDER [options for dask]
# FOLDER holds the job's key, and all nodes can read it.
exec python -m pbigamp_dist.batch.node "$@"
