#!/bin/sh
# The store's examples print what they should, on a new file and on the one that they left.
# Usage: store.sh HELLO TRANSFER RANGE
set -eu

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

{
    "$1"
    "$1"
    "$2" bank.rkv alice bob 30
    "$2" bank.rkv bob carol 120
    "$2" bank.rkv bob alice 11 2>&1 || echo "exit $?"
    (ulimit -f 1 && "$2" small.rkv alice bob 1 2>&1) | grep -o "store is full"
    "$3" weather.rkv
    "$3" weather.rkv
} >found

cat >range <<'END'
January:
  2024-01-15 -3
  2024-01-31 1
February, latest first:
  2024-02-29 9
  2024-02-01 4
END
cat - range range <<'END' | diff - found
pear: ripe
pear: ripe
alice 70, bob 130
bob 10, carol 220
bob has only 10
exit 1
store is full
END
