#!/usr/bin/env bash
# firmware.sh BUILD COMPILER LEVEL RUNS
# Each story in firmware/ is silent, and each of its mutants is reported at its lines, RUNS times.
# shellcheck source=tests/check/common.sh
source "$(dirname "$0")/common.sh"
compiler=$2 level=$3 runs=$4
command -v "$compiler" >/dev/null || exit 77
# Some distributions pass this, in a way that no -U undoes.
fortify=()
[[ $level == -O0 ]] || fortify=("-Wp,-D_FORTIFY_SOURCE=3")
compile liblibxmp-check "$compiler" -g "$level" "${fortify[@]}" -Werror "$here"/firmware/*.c \
    -o "$work/firmware"

# run WORD...: sets `status` and `output`. A core ends at its first report.
run() {
    status=0
    output=$(XMP_SEED=$RANDOM XMP_CHECK_HALT=1 "$work/firmware" "$@" 2>&1) || status=$?
}

# silent STORY [STYLE...]
silent() {
    for ((i = 0; i < runs; ++i)); do
        run "$@"
        [[ $status == 0 && -z $output ]] || fail "$*: status $status" "$output"
    done
}

# names MUTANT: the output has every line that is marked for it.
names() {
    local marks mark
    mapfile -t marks < <(cd "$here/firmware" && grep -nE "/\* ([a-z-]+ )*$1( [a-z-]+)*: " ./*.c |
        sed -E 's|^\./([a-z]+\.c:[0-9]+):.*: ([a-z ]+) \*/$|  \2 +[^ ]*/\1[^0-9]|')
    ((${#marks[@]} > 0)) || fail "$1 has no marked line"
    for mark in "${marks[@]}"; do
        [[ $output =~ $mark ]] || fail "$1: the report lacks '$mark'" "$output"
    done
}

# reported WORDS MUTANT STORY [STYLE...]
reported() {
    for ((i = 0; i < runs; ++i)); do
        run "${@:3}" "$2"
        [[ $status == 66 && $output == *"$1"* ]] || fail "${*:2}: status $status" "$output"
        [[ $output != *mutex* ]] || fail "${*:2}: the advice is about a mutex" "$output"
        names "$2"
    done
}

late='not written back before' stale='may miss another core' evicted='can be evicted'

# These take a second or two to be sure, so they run beside the rest.
slow=()
reported 'poll can never end: it misses a new' blind flag & slow+=($!)
reported 'poll can never end: it misses a new' blind flag cold & slow+=($!)
reported 'poll can never end: it misses a store' mute flag & slow+=($!)
reported 'poll can never end: it misses a new' unheard wake_up & slow+=($!)
reported 'poll can never end: it misses a store' unasked wake_up & slow+=($!)
trap 'wait; rm -rf "$work"' EXIT

echo "A lock-free ring."
for style in "" "spin cold" fenced "atomic spin" alias "doorbell" "doorbell volatile spin" \
    "doorbell semaphore" "doorbell condition"; do
    read -ra words <<<"$style"
    silent ring_buffer "${words[@]}"
    for mutant in unwritten late short; do
        reported "$late" "$mutant" ring_buffer "${words[@]}"
    done
    reported "$stale" stale ring_buffer "${words[@]}"
    reported "$stale" early ring_buffer "${words[@]}"
done
for style in pipe eventfd; do
    silent ring_buffer doorbell "$style"
    reported "$stale" stale ring_buffer doorbell "$style"
done
silent ring_buffer thread
silent ring_buffer thread spin
XMP_LINE=16 silent ring_buffer
XMP_CACHE=writethrough silent ring_buffer doorbell unwritten
XMP_CACHE=writethrough reported "$stale" stale ring_buffer

echo "Other hand-overs."
for story in relay mailbox sequence_lock freed_block whole_cache strings flag statistics wake_up; do
    silent "$story"
    silent "$story" spin cold
done
silent mailbox doorbell
silent flag lazy
reported "$late" relay-unwritten relay
reported "$stale" relay-stale relay alias
reported "$late" dirty freed_block
reported 'throws away' needed freed_block
reported "$late" all-unwritten whole_cache
reported 'poll can never end: it misses a store' gone flag
for mutant in all-stale all-early; do
    reported "$stale" "$mutant" whole_cache
done
for mutant in strcmp strlen memcmp memchr memcpy strcpy strcat strnlen; do
    reported "$stale" "$mutant" strings
done
for mutant in undeclared beyond; do
    reported "$stale" "$mutant" statistics
done
for style in flag start join; do
    silent workers "$style"
    reported "$late" worker-unwritten workers "$style"
done
reported "$stale" worker-stale workers
XMP_LINE=16 silent short_lines
reported 'hold one line dirty' long-lines short_lines

echo "DMA, with the device as a process and as a thread."
for style in "" "volatile spin" thread "thread volatile spin" "thread semaphore" "thread condition"; do
    read -ra words <<<"$style"
    for story in transmit receive descriptor; do
        silent "$story" "${words[@]}"
    done
    reported 'reads bytes that were not written back' tx-unwritten transmit "${words[@]}"
    reported 'reads bytes that were not written back' tx-late transmit "${words[@]}"
    reported 'may miss what a device' rx-stale receive "${words[@]}"
    reported 'may miss what a device' rx-early receive "${words[@]}"
    reported 'may miss what a device' owned-stale descriptor "${words[@]}"
    reported "$evicted" rx-dirty receive "${words[@]}"
    reported "$evicted" rx-neighbour receive "${words[@]}"
done
silent both_views
for mutant in view-load view-store view-stale; do
    reported 'cached and the uncached view' "$mutant" both_views
done

echo "Buffers in a core's own memory."
for place in static stack heap; do
    for device in function engine model; do
        unwritten='reads bytes that were not written back' missed='may miss what a device' lost=$evicted
        [[ $device == engine ]] || unwritten='if the alias stands for a device' missed=$unwritten
        [[ $device == engine ]] || lost=device
        silent own_buffer "$place" "$device"
        reported "$unwritten" tx-none own_buffer "$place" "$device"
        reported "$unwritten" tx-short own_buffer "$place" "$device"
        reported "$missed" own-stale own_buffer "$place" "$device"
        reported "$lost" own-dirty own_buffer "$place" "$device"
        reported "$lost" own-neighbour own_buffer "$place" "$device"
    done
    reported 'throws away' tx-drop own_buffer "$place"
    reported device tx-all own_buffer "$place"
done
silent bit_fields

echo "One mistake gets one report, and a count of the rest."
silent sector
output=$("$work/firmware" sector sector-unwritten 2>&1) && fail "the sector passed"
[[ $(grep -c '^xmp-check: ' <<<"$output") == 1 && $output == *"found 3 more lines"* ]] ||
    fail "$output"

echo "Interrupts, narrow races and a cache that is off."
for style in "" spin "spin handler" sigsuspend "sigsuspend handler" sigwait; do
    read -ra words <<<"$style"
    silent completion "${words[@]}"
    reported 'may miss what a device' irq-stale completion "${words[@]}"
done
silent ticker
reported "$late" tick-unwritten ticker
silent packed
reported "$evicted" cached-slots packed
silent cache_off
reported 'not written back' off-unwritten cache_off
reported "$late" on-again cache_off

echo "A lock of the firmware's own."
for style in swap compare ticket pthread; do
    silent spin_lock "$style"
    silent spin_lock "$style" spin cold
    reported "$late" lock-unwritten spin_lock "$style"
    reported "$late" lock-late spin_lock "$style"
    reported "$stale" lock-stale spin_lock "$style"
done
for mutant in cached careful; do
    reported 'atomic on cached memory' "$mutant" spin_lock swap
    reported 'atomic on cached memory' "$mutant" spin_lock compare
done

echo "A report has four frames: try_lock(), lock(), spin_lock() and boot()."
[[ $output =~ atomic\ +[^\ ]*locks.c[^$'\n']*(.\ +from\ [^\ ]*locks.c:[0-9]+){2}.\ +from\ [^\ ]*chip.c ]] ||
    fail "frames are missing" "$output"

echo "Cache calls on memory that nobody else touches get one warning, which is no failure."
silent outside
run outside stack
[[ $status == 0 && $(grep -c 'xmp-check: warning' <<<"$output") == 1 ]] || fail "$output"
names stack

for job in "${slow[@]}"; do
    wait "$job"
done
