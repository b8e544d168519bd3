#!/usr/bin/env bash
# Makes one job's TLS key in a new folder that only you can read: keys.sh FOLDER
# Scheduler, workers and driver all hold this key, and trust nobody who does not.
set -euo pipefail
umask 077
mkdir -p -- "$1"
chmod 700 -- "$1"
cd -- "$1"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 60 \
    -subj /CN=pbigamp-job -addext keyUsage=digitalSignature,keyCertSign \
    -keyout job.key -out job.pem 2>openssl.log || { cat openssl.log >&2; exit 1; }
rm openssl.log
