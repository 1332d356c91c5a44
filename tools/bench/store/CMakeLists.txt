include(../common/bench.cmake)

bench_program(bench-store device.c latency.c main.c pacing.c records.c trial.c usage.c workloads.c
    drivers/lmdb.c drivers/rkv.c drivers/rocksdb.c drivers/tkrzw.c
    groups/bulk.c groups/jobs.c groups/lmdb.c groups/opening.c groups/paced.c groups/processes.c
    groups/scale.c groups/steady.c groups/sync.c groups/throughput.c groups/transaction.c
    groups/vacation.c groups/wear.c)
target_include_directories(bench-store PRIVATE .)
target_link_libraries(bench-store PRIVATE rkv)

if(TARGET rkv_lmdb)
    target_link_libraries(bench-store PRIVATE lmdb_calls)
    target_compile_definitions(bench-store PRIVATE OUR_LMDB_PATH="$<TARGET_FILE:rkv_lmdb>")
    add_dependencies(bench-store rkv_lmdb)
endif()
bench_peer(bench-store rocksdb rocksdb/c.h)
bench_peer(bench-store tkrzw tkrzw_langc.h)
