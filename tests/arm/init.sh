#!/bin/busybox sh
# shellcheck shell=dash
# Process 1 of the guest. It runs the plan that run.sh wrote, and turns the machine off.
/bin/busybox --install -s /bin
export PATH=/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mkdir /dev/shm
mount -t tmpfs tmpfs /dev/shm
ln -s /proc/self/fd /dev/fd
stty -onlcr

# suite NAME SECONDS DIRECTORY [VARIABLE=value...] COMMAND...
# run.sh reads the two marks.
suite() {
    local name="$1" limit="$2" directory="$3"
    shift 3
    echo "@begin $name"
    (cd "$directory" && exec timeout -s KILL "$limit" env "$@") </dev/null
    printf '\n@end %d\n' $?
}

page=$(awk '/^KernelPageSize/ { print $2; exit }' /proc/self/smaps)
echo "Linux $(uname -rm), $page KiB pages, cores: $(nproc)"
# shellcheck source=/dev/null
. /plan
poweroff -f
