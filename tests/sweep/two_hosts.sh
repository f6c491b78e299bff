# Make this the host "first", wire it to a host "second", and run the command given as arguments.
# Run it as root in network, host-name, mount and process namespaces of its own, so that both hosts end with it.
# They share the working folder, but no network, shared memory or temporary folder. ./enter takes the place of ssh.
set -e
hostname first
printf '127.0.0.1 localhost\n192.0.2.1 first\n192.0.2.2 second\n' > hosts
mount --bind hosts /etc/hosts
mount -t sysfs none /sys  # MPI looks there for the network's devices.
export TMPDIR=$PWD/scratch
mkdir "$TMPDIR"

unshare --net --uts --ipc --mount sleep infinity &
second=$!
until [ "$(cat /proc/$second/comm)" = sleep ]; do sleep 0.02; done
ip link add wire type veth peer name wire netns $second
ip address add 192.0.2.1/24 dev wire
ip link set wire up
ip link set lo up

cat > enter <<ENTER
#!/bin/sh
shift
# As with ssh, the command is no descendant of its caller, and outlives it.
setsid --fork nsenter --target $second --net --uts --ipc --mount --wd="$PWD" sh -c "\$*" | cat
ENTER
chmod +x enter
./enter second "hostname second && ip address add 192.0.2.2/24 dev wire && ip link set wire up && ip link set lo up"
./enter second "mount -t sysfs none /sys && mount -t tmpfs none /dev/shm && mount -t tmpfs none '$TMPDIR'"
until [ "$(cat /sys/class/net/wire/operstate)$(./enter second cat /sys/class/net/wire/operstate)" = upup ]; do
    sleep 0.05
done
"$@"
