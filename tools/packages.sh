#!/bin/sh
# Installs the Debian packages of the named groups that are missing: build, test, clients, lint,
# bench, and the platforms of platforms.sh.
set -eu

packages=
for group; do
    case $group in
    build)
        add="gcc libc6-dev cmake make libxxhash-dev libpmem-dev libcsv-dev libjansson-dev"
        add="$add liblmdb-dev"
        ;;
    test)
        add="g++ libcmocka-dev pkg-config lmdb-utils wamerican unicode-data valgrind"
        add="$add e2fsprogs xfsprogs"
        ;;
    # Programs that use LMDB. They are not among "test", as Postfix replaces any other mail server.
    clients) add="python3-lmdb php8.2-cli php8.2-dba postfix-lmdb" ;;
    lint) add="clang clang-format clang-tidy libclang-rt-14-dev shellcheck git dpkg-dev file" ;;
    bench)
        add="libtkrzw-dev librocksdb-dev libjemalloc-dev libmimalloc-dev"
        add="$add libpmemobj-dev gnuplot-nox e2fsprogs"
        ;;
    musl) add="musl-tools xz-utils" ;;
    clang) add="clang" ;;
    arm64) add="gcc-aarch64-linux-gnu qemu-user" ;;
    arm64-clang) add="clang lld qemu-user" ;;
    *)
        echo "usage: $0 build|test|clients|lint|bench|PLATFORM..." >&2
        exit 2
        ;;
    esac
    packages="$packages $add"
done

if ! command -v apt-get >/dev/null; then
    echo "This is not Debian, so make sure yourself that you have the likes of:$packages" >&2
    exit 0
fi

missing=
for package in $packages; do
    state=$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null || true)
    [ "$state" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing:$missing" >&2
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
$sudo apt-get update -qq
case $missing in
*postfix*) # The tests need only postmap. Left unconfigured, Postfix starts no daemon.
    command -v postconf >/dev/null ||
        echo "postfix postfix/main_mailer_type select No configuration" |
        $sudo debconf-set-selections
    ;;
esac
# shellcheck disable=SC2086 # one word for each package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing \
    >/dev/null
