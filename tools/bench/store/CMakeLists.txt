include(../common/bench.cmake)

bench_program(bench-store device.c latency.c main.c pacing.c records.c trial.c usage.c workloads.c
    drivers/lmdb.c drivers/rkv.c drivers/rocksdb.c drivers/tkrzw.c
    groups/bulk.c groups/jobs.c groups/opening.c groups/paced.c groups/processes.c groups/scale.c groups/steady.c
    groups/sync.c groups/throughput.c groups/vacation.c groups/wear.c)
target_include_directories(bench-store PRIVATE .)
target_link_libraries(bench-store PRIVATE rkv)

bench_peer(bench-store lmdb lmdb.h)
bench_peer(bench-store rocksdb rocksdb/c.h)
bench_peer(bench-store tkrzw tkrzw_langc.h)
