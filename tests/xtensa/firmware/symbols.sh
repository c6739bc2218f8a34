#!/usr/bin/env bash
# symbols.sh LIBRARY HEADER NM SIZE COMPILER...: the library is all that the header promises, and
# asks nothing of the firmware.
set -euo pipefail
library=$1 header=$2 nm=$3 size=$4
shift 4

whole=$(mktemp)
trap 'rm -f "$whole"' EXIT
"$@" -nostdlib -r -o "$whole" -Wl,--whole-archive "$library"

# none DESCRIPTION FINDINGS
none() {
    if [ -n "$2" ]; then
        printf '%s has %s:\n%s\n' "$library" "$1" "$2" >&2
        exit 1
    fi
}

undefined=$("$nm" --undefined-only "$whole")
none "undefined symbols" "$undefined"

# That leaves no room for variables, static constructors or unwinding tables.
sections=$("$size" -A "$whole" |
    awk '/^\./ && $2 != 0 && $1 !~ /^\.(text|literal|debug|comment|xt\.|xtensa\.info|group)/')
none "more than code" "$sections"

# Only the port can supply the uncached alias.
declared=$("$@" -E -P -x c "$header" | grep -oE '\bxmp_[a-z_]+\(' | tr -d '(' |
    grep -vx xmp_cache_bypass | sort)
defined=$("$nm" --extern-only "$whole" | awk '$3 !~ /^_Z+NK?3xmp/ { print $3 }' | sort)
none "other functions (>) than the header declares (<)" \
    "$(diff <(echo "$declared") <(echo "$defined"))"

echo "symbols: the header's $(wc -l <<<"$declared") functions, no data, nothing undefined: ok"
