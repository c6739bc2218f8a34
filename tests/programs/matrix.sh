#!/usr/bin/env bash
# Runs xmp_stress on every machine, building it for each line size.
set -euo pipefail
cd "$(dirname "$0")/../.."

usage() {
    cat <<'END'
usage: ./run stress [--seconds S | --kills N] [--seeds N] [--lines "64 32"] [--overlay]
                    [-- xmp_stress flags]

  --seconds S  time for each line size, shared among its runs (default 30)
  --kills N    make only runs with kills, and N kills at least for each line size
  --seeds N    seeds 1 to N; each runs on four machines, with kills, without, and with no timer
               (default 3)
  --lines L    cache line sizes, each a build of its own (default "64 32")
  --overlay    put the segments on overlayfs, in a mount namespace of each run's own
END
}

refuse() {
    echo "run: $1" >&2
    usage >&2
    exit 2
}

seconds=30 kills='' seeds=3 lines='64 32' within=()
while [ $# -gt 0 ]; do
    case $1 in
        --seconds | --kills | --seeds)
            [[ ${2:-} =~ ^[1-9][0-9]{0,8}$ ]] || refuse "$1 needs a whole number above 0"
            declare "${1#--}=$2"
            ;;
        --lines)
            [[ "${2:-} " =~ ^((16|32|64|128|256)\ )+$ ]] || refuse "--lines takes 16, 32, 64, 128, 256"
            lines=$2
            ;;
        --overlay) within=(tests/programs/on_overlay.sh) && shift && continue ;;
        -h | --help) usage && exit ;;
        --) shift && break ;;
        *) refuse "unknown flag $1" ;;
    esac
    shift 2
done

machines=(native:coherent s32c1i:coherent s32c1i:writeback s32c1i:writethrough)
runs=$((seeds * ${#machines[@]}))
if [ -n "$kills" ]; then
    workloads=("--kills $(((kills + runs - 1) / runs))")
else
    each=$((seconds * 1000 / (4 * runs) + 1))e-3
    workloads=("--seconds $each" "--seconds $each --kill" "--seconds $each --no-timer")
fi

for line in $lines; do
    build=build-stress-$line
    [ -f "$build/build.ninja" ] || meson setup "$build" -Dtests=disabled -Dcache_line="$line" >&2
    meson compile -C "$build" xmp_stress >&2
    program=$build/demos/xmp_stress
    for ((seed = 1; seed <= seeds; seed++)); do
        for machine in "${machines[@]}"; do
            for workload in "${workloads[@]}"; do
                # shellcheck disable=SC2086 # a workload is several words
                "${within[@]}" "$program" --backend "${machine%:*}" --cache "${machine#*:}" \
                    --seed "$seed" $workload --json "$@"
            done
        done
    done
    echo "run: $((runs * ${#workloads[@]})) runs with $line-byte lines found nothing" >&2
done
