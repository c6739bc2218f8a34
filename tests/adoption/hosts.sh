#!/usr/bin/env bash
# The library inside a plug-in, under another kind of C library, and under ThreadSanitizer.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools gcc clang readelf

flags=("${strict[@]}" "${in_tree_headers[@]}" -g -pthread)
shared=(-L"$build/lib" -llibxmp "-Wl,-rpath,$build/lib")

echo "A plug-in with the library linked in is unloaded, and a thread then ends."
echo '{ global: lock; local: *; };' >plugin.map
gcc "${flags[@]}" -DPLUGIN -shared -fPIC "$here/plugin.c" "$build/lib/liblibxmp.a" -lstdc++ \
    -Wl,--version-script=plugin.map -o plugin.so
gcc "${flags[@]}" "$here/plugin.c" -ldl -o host
timeout 60 ./host ./plugin.so "$segments-plugin" || fail "the host ended with status $?"
CLOSE=1 timeout 60 ./host ./plugin.so "$segments-closed" || fail "its close did nothing"

echo "The manual's limit on static TLS holds, and so do its ways round it."
library=$build/lib/liblibxmp.so.1
(($(readelf -lW "$library" | awk '$1 == "TLS" { print $6 }') <= 512)) || fail "it needs over 512 bytes"
gcc "${flags[@]}" -DFILLER -shared -fPIC "$here/static_tls.c" -o filler.so
gcc "${flags[@]}" "$here/static_tls.c" -ldl -o loader
./loader ./filler.so "$library" >said || grep -q 'static TLS' said || fail "$(<said)"
GLIBC_TUNABLES=glibc.rtld.optional_static_tls=4096 ./loader ./filler.so "$library" ||
    fail "the tunable did not help"
LD_PRELOAD=$library ./loader ./filler.so "$library" || fail "preloading did not help"

echo "A robust list that is registered late is used."
gcc "${flags[@]}" "$here/late_list.c" "${shared[@]}" -ldl -o late_list
timeout 60 ./late_list "$segments-list" || fail "a thread's end went unnoticed"

echo "Another C library is refused at configure time, with a sentence."
mkdir other && printf '#include_next <features.h>\n#undef __GLIBC__\n' >other/features.h
meson setup other/build "$source" -Dtests=disabled -Dprograms=disabled \
    -Dcpp_args="-I$work/other" >said && fail "it was accepted"
grep -q 'needs glibc' said || fail "$(<said)"

for compiler in gcc clang; do
    echo "ThreadSanitizer with $compiler reports the races and nothing else."
    "$compiler" "${flags[@]}" -fsanitize=thread "$here/threads.c" "${shared[@]}" -o threads
    for story in locking signalling meeting nesting reading pooling sending repairing segments \
        transacting lending racy-mutexes racy-signal racy-readers racy-arena racy-workers; do
        status=0
        # Older sanitizers cannot cope with a newer kernel's random addresses.
        timeout 60 setarch -R ./threads "$segments-$compiler-$story" "$story" 2>said || status=$?
        if [[ $story == racy* ]]; then
            grep -q "Location is global 'count'" said || fail "$story: no report: $(<said)"
        elif [ "$status" -ne 0 ] || [ -s said ]; then
            fail "$story: status $status: $(<said)"
        fi
    done
done
