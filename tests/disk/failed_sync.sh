#!/bin/sh
# A real ext4 fails to write data back, and is then mended. All that was acknowledged before and
# after must be there once it is mounted again. Its image lies on a tmpfs, which is made to run full.
# Usage: failed_sync.sh KVTOOL
set -eu
kvtool=$1

skip() {
    echo "skipped: $1"
    exit 77
}

if [ $# = 1 ]; then
    [ "$(id -u)" = 0 ] || skip "a loop device needs root"
    [ -w /dev/loop-control ] || skip "there are no loop devices"
    command -v mkfs.ext4 debugfs >/dev/null || skip "e2fsprogs is missing"
    unshare --mount true || skip "cannot make a mount namespace"
    scratch=$(mktemp -d)
    trap 'rmdir "$scratch"' EXIT
    for variant in cached header_dropped; do
        unshare --mount sh "$0" "$kvtool" "$scratch" $variant
    done
    exit 0
fi

load() {
    awk -v tag="$1" -v count="$2" \
        'BEGIN { print "key,value"; while (count--) printf "%s%d,%0400d\n", tag, count, count }' |
        "$kvtool" load disk/store
}

mount -t tmpfs -o size=60M none "$2"
cd "$2"
mkdir disk
truncate -s 200M image
mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0,nodiscard image

# The file system's own tables and journal get real space, so that only data fails.
fallocate -l 8M image
debugfs -R 'blocks <8>' image 2>/dev/null | awk '{ print $1 * 4096, NF * 4096 }' | {
    read -r offset length
    fallocate -o "$offset" -l "$length" image
}
mount -o loop image disk

load before 10000
dd if=disk/store of=header bs=4096 count=1 status=none
cat /dev/zero >filler 2>/dev/null || :
if load during 10000 2>/dev/null; then
    echo "the failure was not reported"
    exit 1
fi
sync disk/store 2>/dev/null || :
rm filler
if [ "$3" = header_dropped ]; then # This disk took the header's mark. Another would have lost it.
    dd if=header of=disk/store bs=8 skip=66 seek=66 count=1 conv=notrunc status=none
fi
load after 1000

umount disk
mount -o loop image disk
"$kvtool" scan disk/store --keys >keys
[ "$(grep -c before keys)" = 10000 ]
[ "$(grep -c after keys)" = 1000 ]
"$kvtool" check disk/store
