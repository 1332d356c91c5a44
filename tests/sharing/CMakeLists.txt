# ThreadSanitizer cannot follow synchronisation through a second mapping or process.
if(RKV_SANITIZE MATCHES "thread")
    return()
endif()

function(sharing_run name program filter)
    if(name MATCHES "pmem|mistaken" AND NOT RKV_LIBPMEM)
        return()
    endif()
    add_test(NAME sharing_${name} COMMAND ${program} ${filter})
    set_tests_properties(sharing_${name} PROPERTIES TIMEOUT 300 ENVIRONMENT "${ARGN}")
endfunction()

# The store's own races run again between handles and processes (../kv/rivals.h).
function(sharing_races name)
    sharing_run(linearizable_${name} test_kv_linearizable * ${ARGN})
    sharing_run(commits_${name} test_kv_commits * ${ARGN})
    sharing_run(increments_${name} test_kv_increments rivals_* ${ARGN})
    sharing_run(maps_${name} test_kv_maps rivals_* ${ARGN})
endfunction()

set(brief RKV_TEST_SCALE=0.1)
set(pmem PMEM_IS_PMEM_FORCE=1)
sharing_races(handles RKV_TEST_RIVALS=handles ${brief})

# qemu-user 7 aborts when the child of a process with several threads starts one.
if(CMAKE_CROSSCOMPILING)
    return()
endif()

sharing_races(processes RKV_TEST_RIVALS=processes RKV_TEST_SCALE=0.3)
sharing_races(containers RKV_TEST_RIVALS=containers ${brief})
sharing_races(mistaken RKV_TEST_RIVALS=mistaken ${brief})
sharing_races(mistaken_pmem RKV_TEST_RIVALS=mistaken ${pmem} ${brief})
sharing_run(stopped test_kv_frozen * RKV_TEST_RIVALS=processes ${brief})
sharing_run(stopped_pmem test_kv_frozen a_process_* RKV_TEST_RIVALS=processes ${pmem} ${brief})

set(oracle demand.c history.c records.c writer.c)
list(TRANSFORM oracle PREPEND ../crash/oracle/)
rkv_test(sharing_kills SOURCES kills.c ${oracle} LIBRARIES rkv_static test_processes)
target_include_directories(test_sharing_kills PRIVATE ../crash)
sharing_run(kills_pmem test_sharing_kills * ${pmem} RKV_TEST_SCALE=0.5)

add_library(sharing_holder STATIC holder.c)
target_link_libraries(sharing_holder PUBLIC kv_fixture)
foreach(name handles growth deaths leaks readers shrinking)
    rkv_test(sharing_${name} SOURCES ${name}.c LIBRARIES sharing_holder)
endforeach()
target_include_directories(test_sharing_leaks PRIVATE ${PROJECT_SOURCE_DIR}/kv ${XXHASH_INCLUDE_DIR})
sharing_run(deaths_pmem test_sharing_deaths * ${pmem} ${brief})

foreach(name heap pausing)
    rkv_test(sharing_${name} SOURCES ${name}.c LIBRARIES alloc_fixture test_processes)
endforeach()
rkv_test(sharing_tool SOURCES tool.c LIBRARIES kv_fixture test_shell)

# These step in at calls inside the libraries.
function(sharing_windows name sources library)
    rkv_test(sharing_${name} SOURCES ${name}.c LIBRARIES ${library} test_processes)
    target_include_directories(test_sharing_${name} PRIVATE
        ${PROJECT_SOURCE_DIR}/${sources} ${XXHASH_INCLUDE_DIR})
    list(TRANSFORM ARGN PREPEND LINKER:--wrap=)
    target_link_options(test_sharing_${name} PRIVATE ${ARGN})
endfunction()

sharing_windows(heap_windows alloc alloc_fixture open open64 ralloc_extent_release ralloc_os_map
    ralloc_os_sync_range ralloc_os_truncate ralloc_os_lock ralloc_os_sync_file)
sharing_windows(resuming alloc sharing_holder ralloc_os_find_residence ralloc_os_sync_range)
sharing_windows(waiting kv sharing_holder slot_swing syscall)
sharing_windows(stalls kv sharing_holder ralloc_os_allocate ralloc_file_lock sched_yield)
sharing_windows(store_windows kv sharing_holder slot_swing leaf_freeze index_unlink ralloc_reap
    ralloc_sync_growth clock_gettime)
sharing_run(store_windows_pmem test_sharing_store_windows * ${pmem})
target_sources(test_sharing_store_windows PRIVATE miscount.c)
