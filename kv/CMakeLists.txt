# Each folder uses only those listed before it.
rkv_library(rkv
    base/deadlines.c base/decimal.c base/epoch.c base/failure.c base/hash_avx2.c base/key.c
    base/paging.c base/probe.c base/retire.c base/snapshot_slot.c base/sort.c base/table.c
    base/thread_digest.c base/version.c
    durability/changes.c durability/checkpoint.c durability/flush.c durability/frame.c
    durability/journal.c durability/segments.c
    index/counts.c index/hash.c index/hash_merge.c index/index.c index/skiplist_change.c
    index/skiplist_search.c index/slot.c index/tower.c index/tower_index.c index/visit.c
    records/catalog.c records/chain.c records/graveyard.c records/priority.c records/read.c
    records/reclaim.c records/scan.c records/write.c
    maps/change.c maps/cursor.c maps/dropped.c maps/handle.c maps/optimistic.c maps/snapshot.c
    maps/wait.c
    space/collect.c space/due.c space/expired.c space/expiry.c space/mark.c space/room.c
    space/shrink.c
    txn/access.c txn/advance.c txn/apply.c txn/arena.c txn/commit.c txn/contention.c txn/cursor.c txn/decide.c
    txn/delete_range.c txn/drafts.c txn/guard.c txn/link.c txn/nesting.c txn/plan.c txn/read.c
    txn/read_set.c txn/transaction.c txn/validate.c txn/write_set.c
    recovery/heap_scan.c recovery/reap.c recovery/rebuild.c recovery/recover.c recovery/replay.c
    recovery/trace.c recovery/trace_hash.c recovery/trace_leaves.c recovery/trace_skiplist.c
    store/attach.c store/close.c store/create.c store/open.c store/options.c store/prefault.c
    store/timer.c store/upgrade.c
    api/cursors.c api/maps.c api/read.c api/snapshots.c api/store.c api/transactions.c
    api/txn_records.c api/write.c
    files/backup.c files/check.c files/committed.c files/rescue.c files/salvage.c files/salvaged.c)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    set_source_files_properties(base/hash_avx2.c PROPERTIES COMPILE_OPTIONS -mavx2)
endif()
target_compile_definitions(rkv_objects PRIVATE RKV_VERSION="${PROJECT_VERSION}")
target_link_libraries(rkv PRIVATE ralloc)
target_link_libraries(rkv_static PUBLIC ralloc_static)
