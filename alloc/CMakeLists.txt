# Each folder uses only those above it.
rkv_library(ralloc
    os/files.c os/memory.c os/residence.c
    os/permissions.c os/sparse.c os/threads.c os/writeback.c
    process/failure.c process/services.c process/thread.c
    file/create.c file/growth.c file/header.c file/holes.c file/locks.c file/mapping.c file/open.c
    file/paging.c file/probe.c file/resume.c file/sharing.c file/sync.c
    file/adopt.c file/extension.c file/permissions.c file/rewrite.c
    heap/cache.c heap/classes.c heap/extents.c heap/inspect.c heap/lifetime.c heap/malloc.c
    heap/paging.c heap/persist.c heap/refill.c heap/registry.c heap/reserve.c heap/roots.c
    heap/scavenge.c heap/sharing.c heap/spans.c heap/statistics.c heap/trim.c
    heap/evacuation.c heap/pause.c
    gc/audit.c gc/collection.c gc/live.c gc/mark.c gc/marks.c gc/sweep.c)
if(RKV_LIBPMEM)
    target_sources(ralloc_objects PRIVATE os/pmem.c)
    target_include_directories(ralloc_objects PRIVATE ${PMEM_INCLUDE_DIR})
else()
    target_sources(ralloc_objects PRIVATE os/no_pmem.c)
endif()
target_link_libraries(ralloc PRIVATE ${PMEM_LIBRARY})
target_link_libraries(ralloc_static PRIVATE ${PMEM_LIBRARY})

# A thread may be inside the library's exit handler at the instant of a dlclose().
target_link_options(ralloc PRIVATE LINKER:-z,nodelete)
