#!/usr/bin/env bash
# A one-node Slurm in this network namespace, until standard input closes: slurm.sh FOLDER
set -eu
folder=$1 node=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo # with one address only, Slurm resolves none
mkdir "$folder/state" "$folder/spool"
mungekey --create --keyfile "$folder/munge.key"
export SLURM_CONF=$folder/slurm.conf
printf '%s\n' >"$SLURM_CONF" \
    ClusterName=test "SlurmctldHost=$node(127.0.0.1)" SlurmUser=root \
    CommunicationParameters=NoCtldInAddrAny,NoInAddrAny \
    AuthType=auth/munge "AuthInfo=socket=$folder/munge.sock,cred_expire=10" \
    "StateSaveLocation=$folder/state" "SlurmdSpoolDir=$folder/spool" \
    "SlurmctldPidFile=$folder/ctld.pid" "SlurmdPidFile=$folder/node.pid" \
    ProctrackType=proctrack/pgid TaskPlugin=task/none JobAcctGatherType=jobacct_gather/none \
    MpiDefault=none MailProg=/bin/true KillWait=30 ReturnToService=2 \
    SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides \
    SchedulerParameters=sched_interval=2,batch_sched_delay=0 \
    "NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000" \
    "PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP"

munged --foreground --socket="$folder/munge.sock" --key-file="$folder/munge.key" \
    --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" >"$folder/munge.log" 2>&1 &
munge=$!
timeout 30 sh -c "until [ -S '$folder/munge.sock' ]; do sleep 0.1; done"
slurmctld -D >"$folder/ctld.log" 2>&1 &
controller=$!
slurmd -D >"$folder/node.log" 2>&1 &
daemon=$!
stop() {
    set +e
    scancel --partition=all
    timeout 30 sh -c 'while squeue --noheader | grep -q .; do sleep 0.5; done'
    kill "$daemon" "$controller"
    wait "$daemon" "$controller"
    kill "$munge"
}
trap stop EXIT
timeout 60 sh -c 'until sinfo --noheader --format=%t | grep -qx idle; do sleep 0.5; done'
echo ready
cat >/dev/null
