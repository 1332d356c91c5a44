#!/usr/bin/env bash
# Fuzzes the readers of `kvtool load` with libFuzzer, under ASan and UBSan. It needs clang.
#
#   tools/fuzz-kvtool.sh                                 a short, seeded run
#   tools/fuzz-kvtool.sh -runs=-1 -max_total_time=600    arguments go to libFuzzer
#
# An input that fails is left in build-fuzz-kvtool/.
set -euo pipefail
cd "$(dirname "$0")/.."

out=build-fuzz-kvtool
rm -rf "$out/corpus"
mkdir -p "$out/corpus"
clang -std=c11 -D_GNU_SOURCE -DKVTOOL_HAS_LIBCSV -DKVTOOL_HAS_JANSSON -g -O1 \
    -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -Iinclude -Itools/kvtool \
    tests/kvtool/fuzz_readers.c tools/kvtool/{base,formats,formats/*}/*.c \
    -lcsv -ljansson -o "$out/fuzz_readers"

# The first three bytes of each choose the options.
seeds=(
    '\0\0\0VERSION=3\nformat=bytevalue\ndatabase=d\ntype=btree\nHEADER=END\n 61\n 00ff\nDATA=END\n'
    '\0\0\0VERSION=3\r\nformat=print\r\nintegerkey=1\r\nHEADER=END\r\n a\\\\\r\n \\0a\r\nDATA=END'
    '\0\0\0Title\n\nKey,Value\n"a ""b""","x\r\ny"\n\x27=1+1,-1.5e3\n,,\n'
    '\0\0\0\xef\xbb\xbfsep=;\r\nkey; value; more\r\ncaf\xc3\xa9; 1,5; "x"\r\n'
    '\0\0\0\xff\xfek\0\t\0v\0\r\0\x3d\xd8\x00\xde\t\0\xe9\0'
    '\0\0\0caf\xe9|\x80\rgro\xdf\x93|2'
    '\x08\0\0a,b,,c\n1,"2",3,4\n'
    '\0\0\0# a, b\n\n#key|value\n#1|"1,20\n2|12"\n'
    '\x08\0\x05# x\na\tb\tb\t\t4\n1\t2\n#\n1\t2\t3\t4\t5\t6'
    '\0\0\0VERSION=3\ndatabase=caf\\c3\\a9\nmapsize=1\nHEADER=END\nDATA=END\n'
    '\0\0\0{"key": "a\\u00e9\\n", "value": {"x": [1.10, null]}}\n\n{"Value": "", "KEY": 7}'
    '\x48\0\0{"a": "1", "b": "\\ud83d\\ude00", "c": true}\r\n'
    '\0\0\0{"key": 1, "value": [{"a": ['"$(seq -s, 400)"'], "b": "]"}, 2]}'
)
for index in "${!seeds[@]}"; do
    printf '%b' "${seeds[index]}" >"$out/corpus/seed-$index"
done

"$out/fuzz_readers" -seed="${RKV_TEST_SEED:-1}" -runs=20000 -max_len=2048 -timeout=10 \
    -verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix="$out/" "$@" "$out/corpus"
