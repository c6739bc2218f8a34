#!/usr/bin/env bash
# control.sh QEMU IMAGE CORES: the example without its lock must run to its end and lose updates.
set -euo pipefail

status=0
output=$("$@") || status=$?
[ "$status" -ne 77 ] || exit 77
if [ "$status" -ne 1 ] || [[ $output != *"updates were lost" ]]; then
    echo "without the lock, expected status 1 and lost updates, but got $status and: $output" >&2
    exit 1
fi
output=${output#*: }
echo "control: without the lock, ${output%%:*}: ok"
