# These run on real file systems, on loop devices. Without root they skip.
add_library(disk_fixture STATIC fixture.c)
target_link_libraries(disk_fixture PUBLIC disk_tools rkv_static test_support)
rkv_warnings(disk_fixture)

rkv_test(disk_cuts SOURCES cuts.c history.c writer.c LIBRARIES disk_fixture test_processes)
rkv_warnings(test_disk_cuts)
target_link_options(test_disk_cuts PRIVATE LINKER:-z,stack-size=1048576) # for musl's threads

if(NOT RKV_SANITIZE) # It counts bytes in large stores, which a sanitizer only makes slow.
    rkv_test(disk_costs SOURCES costs.c LIBRARIES disk_fixture test_processes)
    rkv_warnings(test_disk_costs)
endif()

rkv_test(disk_space SOURCES space.c LIBRARIES disk_fixture test_processes)
rkv_warnings(test_disk_space)

rkv_test(disk_shutdown SOURCES shutdown.c LIBRARIES disk_fixture)
target_link_options(test_disk_shutdown PRIVATE
    LINKER:--wrap=ralloc_os_sync_file,--wrap=ralloc_os_sync_range)
rkv_warnings(test_disk_shutdown)

if(TARGET kvtool)
    add_test(NAME disk_failed_sync COMMAND sh ${CMAKE_CURRENT_SOURCE_DIR}/failed_sync.sh ${KVTOOL})
    set_tests_properties(disk_failed_sync PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 300)
endif()
