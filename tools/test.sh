#!/bin/sh
# Installs what is missing, builds everything and runs the tests. Arguments go to CMake.
#
#   BUILD_DIR=build-asan tools/test.sh -DRKV_SANITIZE=address,undefined
#   TESTS='kv_commits kv_maps' tools/test.sh    # builds and runs only these programs
#
# RKV_TEST_SEED picks the seed of the randomised tests, and RKV_TEST_SCALE multiplies their rounds.
set -eu
cd "$(dirname "$0")/.."
build=${BUILD_DIR:-build}

targets=
pattern=
for name in ${TESTS-}; do
    targets="$targets test_$name"
    pattern="$pattern${pattern:+|}$name"
done

tools/packages.sh build test
cmake -S . -B "$build" -DBUILD_TESTING=ON "$@"
# shellcheck disable=SC2086 # one word for each target
cmake --build "$build" --parallel "$(nproc)" --target ${targets:-all}
ctest --test-dir "$build" --parallel "$(nproc)" --output-on-failure --no-tests=error \
    --tests-regex "^(${pattern:-.*})(_pmem)?\$"
