foreach(format format-1 format-2)
    set(archive ${CMAKE_CURRENT_SOURCE_DIR}/${format}.tar.xz)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${archive})
    file(ARCHIVE_EXTRACT INPUT ${archive} DESTINATION ${CMAKE_CURRENT_BINARY_DIR}/${format})
endforeach()

rkv_test(samples SOURCES samples.c LIBRARIES faults_fixture)
target_compile_definitions(test_samples PRIVATE SAMPLES="${CMAKE_CURRENT_BINARY_DIR}")

# See README.md before building this.
add_custom_target(renew_samples
    COMMAND test_samples --write
    COMMAND ${CMAKE_COMMAND} -E tar cJf ${CMAKE_CURRENT_SOURCE_DIR}/format-2.tar.xz
            --mtime=2000-01-01UTC closed.rkv killed.rkv torn.rkv killed-pmem.rkv
    WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/format-2)
