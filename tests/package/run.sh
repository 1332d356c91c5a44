#!/usr/bin/env bash
# Builds a copy of the checkout, installs and packages it, and uses the results as outside programs
# would. Everything happens in a temporary directory; it needs no privileges.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Shows the output only if the command fails. It stays in the file `log`.
quietly() {
    "$@" >log 2>&1 || { cat log >&2; fail "$*"; }
}

expect() {
    local wanted=$1 got
    shift
    got=$("$@") || fail "$*"
    [[ $got == "$wanted" ]] || fail "$* gave '$got', not '$wanted'"
}

run_job() {
    rm -f job.rkv
    quietly "$@" job.rkv
}

copy_sources() {
    mkdir source
    tar -C "$checkout" -c CMakeLists.txt alloc kv include tools examples | tar -C source -x
    cp -r "$checkout/tests/package/consumer" .
    quietly git -C source init --initial-branch=main
    quietly git -C source add .
    quietly git -C source -c user.name=test -c user.email=test -c commit.gpgsign=false \
        commit --message=Sources
}

# Only what is installed is built, to save time.
build() {
    quietly cmake -S source -B source/build -DBUILD_TESTING=OFF
    quietly cmake --build source/build --target kvtool rkv_lmdb rkv ralloc rkv_sealed ralloc_sealed
}

libraries_export_only_public_names() {
    local name strays
    for name in rkv ralloc; do
        strays=$({
            nm --dynamic --defined-only --just-symbols "$1/lib$name.so"
            nm --extern-only --defined-only --just-symbols "$1/lib$name.a"
        } | grep -v -e "^${name}_" -e '^$' -e ':$' || true)
        [[ -z $strays ]] || fail "lib$name exports $strays"
        quietly readelf --dynamic "$1/lib$name.so"
        grep -q "soname: \[lib$name.so.0\]" log || fail "lib$name has no soname"
        ! grep -q -e libcsv -e libjansson log || fail "lib$name needs a library of kvtool's"
    done
}

headers_stand_alone() {
    local header
    [[ ! -e $1/ralloc/engine.h ]] || fail "engine.h is installed"
    for header in rkv/rkv.h ralloc/ralloc.h ralloc/pptr.h; do
        echo "#include <$header>" >alone.c
        quietly cc -std=c11 -Wall -Wextra -Wpedantic -Werror -I"$1" -fsyntax-only alone.c
        quietly c++ -std=c++17 -Wall -Wextra -Wpedantic -Werror -I"$1" -fsyntax-only -x c++ alone.c
    done
}

pkg_config_serves() {
    local -x PKG_CONFIG_PATH=$1/pkgconfig
    local name=$2 job=consumer/$3.c compiler compile shared static
    read -ra shared < <(pkg-config --cflags --libs "$name")
    read -ra static < <(pkg-config --cflags --libs --static "$name" |
        sed -E 's/-l(rkv|ralloc)\b/-l:lib\1.a/g')

    for compiler in "cc -std=c11" "c++ -std=c++17 -x c++"; do
        read -ra compile <<<"$compiler"
        quietly "${compile[@]}" "$job" -o job "${shared[@]}" -Wl,-rpath,"$1"
        run_job ./job
        quietly "${compile[@]}" "$job" -o job "${static[@]}"
        run_job ./job
        quietly readelf --dynamic job
        ! grep -q -e librkv -e libralloc log || fail "the static $name job needs a shared library"
    done
}

cmake_serves() {
    local directory=$1 job
    shift
    quietly cmake -S consumer -B "$directory" "$@"
    quietly cmake --build "$directory"
    for job in "$directory"/job_{rkv,ralloc}{,_static}_{c,cpp}; do
        run_job "$job"
    done
}

kvtool_serves() {
    local kvtool=$1/bin/kvtool
    rm -f fruit.rkv
    printf 'key,value\npear,ripe\n' | quietly "$kvtool" load fruit.rkv
    expect ripe "$kvtool" get fruit.rkv pear
    quietly "$kvtool" check fruit.rkv
    quietly zgrep '^[.]TH KVTOOL 1' "$1"/share/man/man1/kvtool.1*
    # shellcheck disable=SC2016 # The inner shell expands it.
    expect compact bash -c '. "$0"; COMP_WORDS=("$1" com) COMP_CWORD=1; _kvtool; echo "$COMPREPLY"' \
        "$1/share/bash-completion/completions/kvtool" "$kvtool"
}

# The job is linked with LMDB's own library, so only the variable can make it write a store.
lmdb_library_serves() {
    local kvtool=$1/bin/kvtool libraries=$2
    [[ $(cd "$libraries" && find . -name 'liblmdb*') == ./rkv/lmdb/liblmdb.so.0 ]] ||
        fail "liblmdb.so.0 is not alone in its folder"
    quietly cc consumer/lmdb_job.c -o job -llmdb
    run_job env LD_LIBRARY_PATH="$libraries/rkv/lmdb" ./job
    expect ripe "$kvtool" get job.rkv pear
    rm -f job.mdb
    quietly "$kvtool" convert job.rkv job.mdb
    quietly mdb_stat -n job.mdb
}

tree_serves() {
    local libraries
    libraries=$(dirname "$(find "$1" -name librkv.so)")
    libraries_export_only_public_names "$libraries"
    headers_stand_alone "$1/include"
    pkg_config_serves "$libraries" rkv main_job
    pkg_config_serves "$libraries" ralloc heap_job
    kvtool_serves "$1"
    lmdb_library_serves "$1" "$libraries"
}

package_names_its_dependencies() {
    local depends needed
    depends=$(dpkg-deb --field "$1" Depends)
    for needed in libc6 libpmem1 libpmem-dev libcsv3 libjansson4; do
        grep -qw "$needed" <<<"$depends" || fail "Depends lacks $needed: $depends"
    done
    quietly dpkg-checkbuilddeps -d "$depends" /dev/null
}

kvtool_works_without_its_optional_libraries() {
    local kvtool=source/build/kvtool
    quietly cmake source/build -DLIBCSV_LIBRARY=OFF -DJANSSON_LIBRARY=OFF -DLMDB_LIBRARY=OFF
    grep -q 'libcsv-dev was not found' log || fail "no warning about libcsv"
    grep -q 'liblmdb-dev was not found' log || fail "no warning about LMDB"
    quietly cmake --build source/build --target kvtool
    "$kvtool" dump fruit.rkv | quietly "$kvtool" load bare.rkv
    expect ripe "$kvtool" get bare.rkv pear
    ! "$kvtool" load bare.rkv <<<'key,value' 2>log || fail "CSV was loaded without libcsv"
    grep -q 'install libcsv' log || fail "no word of libcsv"
    ! "$kvtool" load bare.rkv <<<'{"key":1}' 2>log || fail "JSON was loaded without Jansson"
    grep -q 'install Jansson' log || fail "no word of Jansson"
    ! "$kvtool" convert job.mdb bare.mdb 2>log || fail "it was converted without LMDB"
    grep -q 'install liblmdb-dev' log || fail "no word of LMDB"
}

a_static_program_works_without_libpmem() {
    local flags
    quietly cmake source/build -DRKV_LIBPMEM=OFF
    quietly cmake --build source/build --target kvtool rkv ralloc rkv_sealed ralloc_sealed
    quietly cmake --install source/build --prefix no-libpmem
    read -ra flags < <(PKG_CONFIG_PATH=$(dirname "$(find no-libpmem -name rkv.pc)") \
        pkg-config --cflags --libs --static rkv)
    quietly cc -static -Wl,--fatal-warnings consumer/main_job.c -o job "${flags[@]}"
    run_job ./job
    quietly readelf --dynamic job
    grep -q 'no dynamic section' log || fail "the static job needs a shared library"
}

# The README's commands are for a checkout, and find most of its build done.
pages_work_as_typed() {
    local run_page=$checkout/tests/package/run_page.sh
    mkdir empty
    quietly env -C empty "$run_page" "$checkout/docs/tutorial.md" "$1"
    quietly env -C source "$run_page" "$checkout/README.md" "$1"
}

copy_sources
build

echo "An installed tree works, after it has been moved"
quietly cmake --install source/build --prefix first-place
mv first-place installed
tree_serves "$work/installed"

echo "The tutorial and the README work as typed"
pages_work_as_typed "$work/installed"

echo "The Debian package works, through pkg-config and find_package"
quietly cpack --config source/build/CPackConfig.cmake -B packages
package_names_its_dependencies packages/rkv_*.deb
quietly dpkg-deb --extract packages/rkv_*.deb unpacked
tree_serves "$work/unpacked/usr"
cmake_serves found -DCMAKE_PREFIX_PATH="$work/unpacked/usr"

echo "FetchContent builds just the libraries"
cmake_serves fetched -DRKV_GIT_URL="file://$work/source"
[[ -z $(find fetched/_deps/rkv-build -name kvtool) ]] || fail "the subproject builds kvtool"
! grep -q -i -e cmocka -e libcsv -e jansson fetched/CMakeCache.txt ||
    fail "the subproject looks for more than xxHash and libpmem"

echo "kvtool works without libcsv, Jansson and LMDB"
kvtool_works_without_its_optional_libraries

echo "A fully static program works, without libpmem"
a_static_program_works_without_libpmem
