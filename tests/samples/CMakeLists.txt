foreach(format format-1 format-2)
    set(archive ${CMAKE_CURRENT_SOURCE_DIR}/${format}.tar.xz)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${archive})
    file(ARCHIVE_EXTRACT INPUT ${archive} DESTINATION ${CMAKE_CURRENT_BINARY_DIR}/${format})
endforeach()

rkv_test(samples SOURCES samples.c LIBRARIES faults_fixture)
target_compile_definitions(test_samples PRIVATE SAMPLES="${CMAKE_CURRENT_BINARY_DIR}")

# See README.md before building this. The seed is one that no test run has: a reader with the
# writer's seed would carve spans with the same salts, and stale versions would pass as intact.
add_custom_target(renew_samples
    COMMAND ${CMAKE_COMMAND} -E env RKV_TEST_SEED=2718281828 $<TARGET_FILE:test_samples> --write
    COMMAND ${CMAKE_COMMAND} -E tar cJf ${CMAKE_CURRENT_SOURCE_DIR}/format-2.tar.xz
            --mtime=2000-01-01UTC closed.rkv killed.rkv torn.rkv killed-pmem.rkv
    WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/format-2)
