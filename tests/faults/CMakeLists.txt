# All of these run on a stand-in for the system. An OBJECT library, so that it is always linked.
add_library(faults_fixture OBJECT frames.c image.c journaled.c model.c require.c specimen.c
    subject.c system.c)
target_include_directories(faults_fixture PRIVATE ${PROJECT_SOURCE_DIR}/alloc
    ${PROJECT_SOURCE_DIR}/kv ${XXHASH_INCLUDE_DIR})
target_link_libraries(faults_fixture PUBLIC rkv_static test_support)
foreach(call open close stat_file stat_path read write lock find_lock allocate punch truncate link rename
        unlink resolve copy_permissions sync_file sync_range sync_directory is_pmem reserve map
        reserve_at unmap advise pages pages_free seed)
    target_link_options(faults_fixture INTERFACE LINKER:--wrap=ralloc_os_${call})
endforeach()
foreach(call malloc calloc realloc free realpath tsearch pthread_create pthread_join)
    target_link_options(faults_fixture INTERFACE LINKER:--wrap=${call})
endforeach()

foreach(name calls damage full journal_damage journal_room journal_salvage recovery salvage sync)
    rkv_test(faults_${name} SOURCES ${name}.c LIBRARIES faults_fixture)
endforeach()
set_tests_properties(faults_damage PROPERTIES ENVIRONMENT RKV_TEST_DAMAGES=1)
target_link_options(test_faults_salvage PRIVATE LINKER:--wrap=slot_swing,--wrap=commit_outcome)

# tools/fuzz-store.sh builds and runs the fuzz target. Other builds keep it compiling, and linted.
if(RKV_SANITIZE MATCHES fuzzer)
    add_executable(fuzz_store fuzz_store.c)
    target_link_options(fuzz_store PRIVATE -fsanitize=fuzzer)
else()
    add_library(fuzz_store OBJECT fuzz_store.c)
endif()
target_link_libraries(fuzz_store PRIVATE faults_fixture)
