#!/usr/bin/env bash
# size.sh LIBRARY NM SIZE COMPILER...: all the mutex and barrier calls, with all that they call in
# turn and their literals, take no more than the 1,623 bytes of the first release.
set -euo pipefail
library=$1 nm=$2 size=$3
shift 3

image=$(mktemp)
trap 'rm -f "$image"' EXIT
calls=$("$nm" --defined-only "$library" | awk '$3 ~ /^xmp_(mutex|barrier)_/ && $3 !~ /recursive/ { print "-u" $3 }')
mapfile -t roots <<<"$calls"
"$@" -nostdlib -Wl,--gc-sections,--entry=xmp_mutex_lock "${roots[@]}" -o "$image" "$library"

bytes=$("$size" "$image" | awk 'NR == 2 { print $4 }')
if [ "$bytes" -gt 1623 ]; then
    echo "mutex and barrier take $bytes bytes, which is more than 1623" >&2
    exit 1
fi
echo "size: ${#roots[@]} mutex and barrier calls in $bytes bytes: ok"
