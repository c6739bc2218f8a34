#!/usr/bin/env bash
# Runs one image on every core of an emulated Xtensa machine, and exits with the image's status.
set -euo pipefail

if [ $# -lt 2 ] || ! [[ $2 =~ ^[1-4]$ ]]; then
    echo "usage: qemu.sh IMAGE CORES [QEMU flags]   (the machine has 1 to 4 cores)" >&2
    exit 2
fi
image=$1 cores=$2
shift 2

if ! command -v qemu-system-xtensa >/dev/null; then
    echo "qemu.sh: qemu-system-xtensa is not installed; Debian has it in qemu-system-misc" >&2
    exit 77 # Meson's "skipped"
fi

loaders=(-device "loader,addr=0x60000000,data=$cores,data-len=4") # board_cores in memory.ld
for ((core = 0; core < cores; ++core)); do
    loaders+=(-device "loader,file=${image//,/,,},cpu-num=$core")
done

deadline=60 status=0
timeout --foreground --signal=KILL "$deadline" \
    qemu-system-xtensa -M sim -cpu de212 -smp "$cores" -semihosting \
    -display none -monitor none -serial none "${loaders[@]}" "$@" || status=$?
if [ "$status" -eq 137 ]; then
    echo "qemu.sh: $image ran for $deadline s and was killed; add -d int to see if a core faulted" >&2
fi
exit "$status"
