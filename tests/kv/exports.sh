#!/bin/sh
# A shared library exports no name but its own, and the two that musl's start files add.
# Usage: exports.sh LIBRARY...
set -eu

for library in "$@"; do
    names=$(nm --dynamic --defined-only --just-symbols "$library")
    printf '%s\n' "$names" | grep -Eq '^(rkv|ralloc)_open(@|$)'
    if printf '%s\n' "$names" | grep -Ev '^(rkv|ralloc)_|^_(init|fini)$'; then
        echo "$library exports the names above"
        exit 1
    fi
done
