#!/usr/bin/env bash
# Builds and tests rkv for other platforms, on an x86-64 Debian.
#
#   tools/platforms.sh [--quick] PLATFORM...
#
#   musl          gcc and musl, without libpmem
#   clang         clang and glibc
#   arm64         gcc for arm64, run under qemu-user
#   arm64-clang   the same with clang
#
# With --quick it builds and runs only a few tests. The libraries that a platform needs come from
# Debian's archive, and are unpacked in the build folder, not installed.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(realpath -m "${BUILD_DIR:-build-platforms}")
export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
export CTEST_PARALLEL_LEVEL=${CTEST_PARALLEL_LEVEL:-$(nproc)}

# An apt with lists of its own, which sees Debian's sources and its arm64 packages.
private_apt() {
    local state=$work/apt
    apt-get -qq -o Dir::Etc::SourceList="$state/sources.list" -o Dir::Etc::SourceParts=- \
        -o Dir::State::Lists="$state/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$state" \
        -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" "$@"
}

update_private_apt() {
    local release
    [[ ! -e $work/apt/updated ]] || return 0
    release=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
    mkdir -p "$work"/apt/{lists,archives}/partial
    # shellcheck disable=SC2016 # apt expands these.
    apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE) main' \
        "Release: $release" 'Component: main' |
        sort -u | sed 's/.*/deb &\ndeb-src &/' >"$work/apt/sources.list"
    private_apt update
    touch "$work/apt/updated"
}

make_arm64_root() {
    local root=$1 package link
    private_apt install --download-only --yes --no-install-recommends libc6-dev \
        "libgcc-$(gcc -dumpversion)-dev" lib{xxhash,pmem,csv,jansson,cmocka}-dev
    for package in "$work"/apt/archives/*.deb; do
        dpkg-deb --extract "$package" "$root"
    done
    [[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
    find "$root" -type l -lname '/*' | while read -r link; do
        ln -sfn "$root$(readlink "$link")" "$link"
    done
}

# Unpacks the Debian source package in a folder of its name.
fetch_source() {
    mkdir -p "$work/sources/$1"
    (cd "$work/sources/$1" && private_apt source --download-only "$1" &&
        tar -xf ./*.orig.tar.?z --strip-components=1)
}

build_for_musl() {
    local root=$1 name=$2
    shift 2
    fetch_source "$name"
    cmake -S "$work/sources/$name" -B "$work/sources/$name/for-musl" -DCMAKE_C_COMPILER=musl-gcc \
        -DCMAKE_C_FLAGS=-w -DCMAKE_INSTALL_PREFIX="$root/usr" "$@"
    cmake --build "$work/sources/$name/for-musl" --target install
}

# Debian builds no libraries for musl. The kernel's headers and xxHash's suit any C library.
make_musl_root() {
    local root=$1
    mkdir -p "$root"/usr/{include,lib}
    ln -sf /usr/include/{linux,asm-generic,xxhash.h,"$(gcc -dumpmachine)"/asm} "$root/usr/include"
    build_for_musl "$root" cmocka -DWITH_EXAMPLES=OFF
}

add_kvtool_libraries_for_musl() {
    local root=$1 csv=$work/sources/libcsv
    build_for_musl "$root" jansson -DJANSSON_{BUILD_DOCS,EXAMPLES}=OFF -DJANSSON_WITHOUT_TESTS=ON
    fetch_source libcsv
    musl-gcc -O2 -fPIC -shared -I"$csv" "$csv/libcsv.c" -o "$root/usr/lib/libcsv.so"
    cp "$csv/csv.h" "$root/usr/include"
}

# Runs the function on the folder, unless it has succeeded there before.
once() {
    [[ ! -e $2/$1.done ]] || return 0
    update_private_apt
    "$1" "$2" >/dev/null
    touch "$2/$1.done"
}

# Sets `options` to what CMake must know of the platform.
prepare() {
    local root=$work/root-${1%-clang}
    options=(-DCMAKE_FIND_ROOT_PATH="$root" -DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY
        -DCMAKE_FIND_ROOT_PATH_MODE_LIBRARY=ONLY)
    case $1 in
    musl)
        once make_musl_root "$root"
        $quick || once add_kvtool_libraries_for_musl "$root"
        options+=(-DCMAKE_C_COMPILER=musl-gcc -DCMAKE_C_FLAGS="-isystem $root/usr/include"
            -DRKV_LIBPMEM=OFF)
        ;;
    clang) options=(-DCMAKE_C_COMPILER=clang) ;;
    arm64*)
        # On a later processor libpmem would flush with an instruction that qemu-user 7 lacks.
        once make_arm64_root "$root"
        options+=(-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_SYSROOT="$root"
            -DCMAKE_LIBRARY_ARCHITECTURE=aarch64-linux-gnu -DRKV_INSTALL=OFF
            -DCMAKE_CROSSCOMPILING_EMULATOR="qemu-aarch64;-cpu;cortex-a72;-L;$root")
        ;;&
    arm64) options+=(-DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc) ;;
    arm64-clang)
        options+=(-DCMAKE_C_COMPILER=clang -DCMAKE_C_COMPILER_TARGET=aarch64-linux-gnu
            -DCMAKE_{EXE,SHARED,MODULE}_LINKER_FLAGS=-fuse-ld=lld)
        ;;
    esac
}

test_quickly() {
    local IFS='|' build=$work/$1-quick tests=(kv_linearizable kv_commits samples system_stacks)
    [[ $1 == arm64* ]] || tests+=(kv_guest sharing_kills system_names) # qemu-user is slow at these.
    cmake -S . -B "$build" -DRKV_WERROR=ON -DCMAKE_C_FLAGS_RELEASE=-O1 "${options[@]}" \
        --log-level=ERROR >/dev/null
    cmake --build "$build" --target "${tests[@]/#/test_}" >/dev/null
    RKV_TEST_SCALE=0.1 ctest --test-dir "$build" --output-on-failure --no-tests=error \
        --tests-regex "^(${tests[*]})(_pmem)?$"
}

test_fully() {
    cmake -S . -B "$work/$1" -DRKV_WERROR=ON "${options[@]}"
    cmake --build "$work/$1"
    ctest --test-dir "$work/$1" --output-on-failure --no-tests=error
}

quick=false
if [[ ${1-} == --quick ]]; then
    quick=true
    shift
fi
if [[ ! " $*" =~ ^(\ (musl|clang|arm64|arm64-clang))+$ ]]; then
    echo "usage: $0 [--quick] musl|clang|arm64|arm64-clang..." >&2
    exit 2
fi

tools/packages.sh build test "$@"
for platform; do
    echo "Platform $platform (at $SECONDS s)"
    prepare "$platform"
    if $quick; then test_quickly "$platform"; else test_fully "$platform"; fi
done
