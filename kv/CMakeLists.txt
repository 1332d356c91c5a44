# Each folder uses only those listed before it.
rkv_library(rkv
    base/failure.c base/key.c base/epoch.c base/snapshot_slot.c base/retire.c base/table.c base/thread_digest.c
    base/version.c
    index/tower_index.c index/hash.c index/index.c index/skiplist_change.c index/skiplist_search.c
    index/slot.c index/tower.c
    records/catalog.c records/chain.c records/checkpoint.c records/commit.c records/decide.c
    records/read.c records/reclaim.c records/scan.c records/write.c
    maps/change.c maps/handle.c maps/dropped.c maps/snapshot.c
    txn/apply.c txn/write_set.c
    recovery/reap.c recovery/recover.c recovery/trace.c recovery/trace_hash.c
    recovery/trace_skiplist.c recovery/heap_scan.c
    life/life.c life/timer.c
    api/maps.c api/records.c api/snapshots.c api/transactions.c
    files/backup.c files/check.c files/salvaged.c files/salvage.c)
target_compile_definitions(rkv_objects PRIVATE RKV_VERSION="${PROJECT_VERSION}")
target_link_libraries(rkv PRIVATE ralloc)
target_link_libraries(rkv_static PUBLIC ralloc_static)
