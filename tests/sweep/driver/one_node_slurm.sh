# Start a one-node Slurm in the working folder, then run the command given as arguments.
# Run it as root in network, host-name and process namespaces of its own, so that the daemons end with it.
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo
hostname localhost

home=$PWD/slurm
mkdir -p "$home/state" "$home/spool"
head -c 128 /dev/urandom > "$home/munge.key"
chmod 600 "$home/munge.key"
munged --force --key-file="$home/munge.key" --socket="$home/munge" --pid-file="$home/munge.pid" \
    --log-file="$home/munge.log" --seed-file="$home/munge.seed"

export SLURM_CONF=$home/slurm.conf
cat > "$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format=%T)" = idle ] && break
    sleep 1
done

# Pre-empt every job once, as soon as the first case is stored.
[ -n "$UNDISTURBED" ] || (
    until ls runs.zarr/cases/*/zarr.json > /dev/null 2>&1; do sleep 0.02; done
    scancel --signal=KILL --full --partition=all
) &
"$@"
