#!/usr/bin/env bash
# trace.sh QEMU IMAGE +INSTRUCTION... -INSTRUCTION...: two cores execute the first kind, and none of
# the second. QEMU logs a block of code when a core first reaches it.
set -euo pipefail
qemu=$1 image=$2
shift 2

trace=$(mktemp)
trap 'rm -f "$trace"' EXIT
"$qemu" "$image" 2 -d in_asm -D "$trace" >/dev/null
executed=$(awk '/^0x/ { print $2 }' "$trace")

for wanted in "$@"; do
    found=-${wanted:1}
    if grep -qxF "${wanted:1}" <<<"$executed"; then
        found=+${wanted:1}
    fi
    if [ "$found" != "$wanted" ]; then
        echo "expected $wanted in QEMU's trace of $image, but found $found" >&2
        exit 1
    fi
done
echo "trace: $*: ok"
