#!/usr/bin/env bash
# alias.sh LIBRARY COMPILER...: xmp_cache_bypass() links only if the port supplies it.
set -euo pipefail
library=$1
shift
image=$(mktemp)
trap 'rm -f "$image"' EXIT
compiler=("$@")

# link SOURCE
link() {
    "${compiler[@]}" -include xmp/xmp.h -nostdlib -Wl,--entry=0 -x c - -x none "$library" \
        -o "$image" <<<"$1" 2>&1
}

user='void* use(void* p) { return xmp_cache_bypass(p); }'
link 'void use(void) { xmp_cache_writeback_all(); }'
link "$user void* xmp_cache_bypass(const void* p) { return (char*)p + 0x20000000; }"
if output=$(link "$user") || [[ $output != *"undefined reference to"*xmp_cache_bypass* ]]; then
    echo "with no alias, expected the link to fail, but it said: $output" >&2
    exit 1
fi
echo "alias: it links with the port's, and not without: ok"
