#!/usr/bin/env bash
# Cross-builds the library, crash and simulator suites, and runs them under an arm64 kernel in QEMU.
set -euo pipefail
cd "$(dirname "$0")/../.."
here=$PWD/tests/arm work=$PWD/build-arm

usage() {
    cat <<'END'
usage: ./run arm [--kernel PACKAGE] [--deadline SECONDS] [--real-time] [SUITE...]

  --kernel     a Debian arm64 kernel package (linux-image-cloud-arm64)
  --deadline   how long the guest may run, by the host's clock (3600)
  --real-time  run two cores in parallel, on the host's clock; this needs a fast and idle host
  SUITE        a group such as crash, or one suite such as crash/deaths (all)
END
}

kernel=linux-image-cloud-arm64 deadline=3600 wanted=()
# The guest's clock counts instructions, so that neither emulation nor the host's load slows it.
# On such a clock a guest with two cores has been seen to stall under QEMU 7.2, so there is one.
timing=(-smp 1 -icount 'shift=0,sleep=off')
while [ $# -gt 0 ]; do
    if [[ $1 == --kernel && ${2:-} =~ ^linux-image-[a-z0-9.+-]+$ ]]; then
        kernel=$2 && shift
    elif [[ $1 == --deadline && ${2:-} =~ ^[1-9][0-9]*$ ]]; then
        deadline=$2 && shift
    elif [[ $1 == --real-time ]]; then
        timing=(-smp 2)
    elif [[ $1 == -h || $1 == --help ]]; then
        usage && exit
    elif [[ $1 == -* ]]; then
        usage >&2 && exit 2
    else
        wanted+=("$1")
    fi
    shift
done

declare -A triplets=([arm64]=aarch64-linux-gnu [armhf]=arm-linux-gnueabihf)

# Debian's cross compilers conflict with g++-multilib, so they are unpacked and not installed.
unpack_tools() {
    local version architecture triplet tool packages=()
    version=$(g++ -dumpversion)
    for architecture in arm64 armhf; do
        triplet=${triplets[$architecture]}
        packages+=({binutils,{cpp,gcc,g++}-"$version"}-"$triplet")
        packages+=({linux-libc,libc6,{libgcc,libstdc++}-"$version"}-dev-"$architecture"-cross)
    done
    "$here/unpack.sh" "$work/tools" "$(dpkg --print-architecture)" "${packages[@]}"
    "$here/unpack.sh" "$work/busybox" arm64 busybox-static
    "$here/unpack.sh" "$work/$kernel" arm64 "$kernel"
    for tool in "${triplets[@]/%/-gcc}" "${triplets[@]/%/-g++}"; do
        ln -sf "$tool-$version" "$work/tools/usr/bin/$tool"
    done
    PATH=$work/tools/usr/bin:$PATH
    LD_LIBRARY_PATH=$work/tools/usr/lib/$(g++ -print-multiarch)${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
    export LD_LIBRARY_PATH
    unset CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CC_LD CXX_LD # these are meant for the host's compiler
}

# configure ARCHITECTURE
configure() {
    local build=$work/$1 recipe log
    # Meson reads a cross file only once, so any change starts a new build.
    recipe=$(cat "$here/static.ini" "$here/$1.ini" "$work/tools/.packages")
    if [ "$(cat "$build/recipe" 2>/dev/null)" != "$recipe" ]; then
        rm -rf "$build"
        log=$(meson setup "$build" --cross-file "$here/static.ini" --cross-file "$here/$1.ini") ||
            { echo "$log" >&2 && exit 1; }
        echo "$recipe" >"$build/recipe"
    fi
    ninja -C "$build" build.ninja >&2 # brings the list of tests up to date
}

# Prints the wanted suites as plan.jq describes them.
choose_suites() {
    meson introspect "$work/arm64" --tests --targets | jq -f "$here/plan.jq" | jq '
        def matches($word): .name == $word or (.name | startswith($word + "/"));
        $ARGS.positional as $wanted
        | ($wanted - [.[] as $suite | $wanted[] | select(. as $word | $suite | matches($word))])
            as $unknown
        | if $unknown != [] then
              "arm: there is no suite \($unknown[0]); there are \(map(.name) | join(" "))\n"
              | halt_error(2)
          else map(select($wanted == [] or any(matches($wanted[]); .))) end' --args "${wanted[@]}"
}

# pack FILE...: the files keep their paths, because tests have those of their peers compiled in.
pack() (
    umask 022
    local root=$work/root
    rm -rf "$root"
    mkdir -p "$root"/{bin,dev,proc,sys,tmp}
    chmod 1777 "$root/tmp"
    install "$(find "$work/busybox" -type f -path '*/bin/busybox')" "$root/bin"
    install "$here/init.sh" "$root/init"
    for file in "$@"; do
        install -D "$file" "$root$file"
    done
    jq -r --arg build "$work/arm64" '.[] | ["suite", .name, .timeout, .workdir // $build,
        (.env | to_entries[] | "\(.key)=\(.value)"), .cmd[]] | @sh' <<<"$suites" >"$root/plan"
    cd "$root"
    find . | cpio --quiet --create --format=newc --owner=0:0 >"$work/tests.cpio"
)

# This core runs 32-bit programs and every page size, and has atomics that can be single-stepped.
boot() {
    local status=0
    timeout --foreground --signal=KILL "$deadline" \
        qemu-system-aarch64 -M virt -cpu neoverse-n1 -m 2048 "${timing[@]}" -nic none \
        -no-reboot -display none -monitor none -serial stdio \
        -kernel "$work/$kernel"/boot/vmlinuz-* -initrd "$work/tests.cpio" \
        -append 'console=ttyAMA0 quiet panic=-1 mitigations=off' </dev/null || status=$?
    [ "$status" -ne 137 ] || echo "arm: the guest was killed; its deadline was $deadline s"
}

# Reads the console, prints a verdict for each suite, and counts those that passed.
judge() {
    local line name='' output='' start=0 begun=0
    while IFS= read -r line || [ -n "$line" ]; do
        if [[ $line == '@begin '* ]]; then
            name=${line#* } output='' start=$SECONDS
            ((++begun))
        elif [ -z "$name" ]; then
            echo "$line"
        elif [[ $line == '@end 0' ]]; then
            echo "ok      $name ($((SECONDS - start)) s)"
            sed -n 's/.*SKIPPED/        SKIPPED/p' <<<"$output" | sort -u
            name=''
            ((++passed))
        elif [[ $line == '@end '* ]]; then
            printf 'FAILED  %s (status %s)\n%s' "$name" "${line#* }" "$output"
            name=''
        else
            output+="        $line"$'\n'
        fi
    done
    [ -z "$name" ] || printf 'FAILED  %s (the guest ended during it)\n%s' "$name" "$output"
    for name in "${names[@]:begun}"; do
        echo "FAILED  $name (the guest ended before it)"
    done
}

unpack_tools
configure arm64
configure armhf
chosen=$(choose_suites)
jq -r '.[] | select(.left_out) | "left out: \(.name), because \(.left_out)"' <<<"$chosen" \
    >"$work/left-out"
suites=$(jq 'map(select(.left_out | not))' <<<"$chosen")
mapfile -t names < <(jq -r '.[].name' <<<"$suites")
mapfile -t files < <(jq -r '[.[].files[]] | unique[]' <<<"$suites")
if [ ${#names[@]} -eq 0 ]; then
    cat "$work/left-out"
    echo "arm: no suite is left to run" >&2
    exit 1
fi

peer32=tests/crash/crash_peer
ninja -C "$work/arm64" -j "$(nproc)" "${files[@]#"$work/arm64/"}" >&2
ninja -C "$work/armhf" -j "$(nproc)" "$peer32" >&2
pack "${files[@]}" "$work/armhf/$peer32"
passed=0
judge < <(boot | sed -u 's/\x1b\[[0-9;]*m//g' | tee "$work/console.log")
cat "$work/left-out"
echo "$passed passed, $((${#names[@]} - passed)) failed"
[ "$passed" -eq ${#names[@]} ]
