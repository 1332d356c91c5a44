add_library(alloc_fixture STATIC fixture.c)
target_link_libraries(alloc_fixture PUBLIC ralloc_static test_support)

foreach(name blocks opening space recovery threads damage guest engine purge)
    rkv_test(alloc_${name} SOURCES ${name}.c LIBRARIES alloc_fixture)
endforeach()
set_tests_properties(alloc_damage PROPERTIES ENVIRONMENT RKV_TEST_DAMAGES=1)

# These run on a stand-in for the system layer.
add_library(alloc_system OBJECT system.c)
target_include_directories(alloc_system PRIVATE ${PROJECT_SOURCE_DIR}/alloc)
target_link_libraries(alloc_system PUBLIC alloc_fixture)
foreach(call open close stat_file stat_path read lock find_lock allocate punch link rename sync_file
        sync_range sync_directory is_pmem flush fence reserve map unmap advise pages pages_free
        reserve_at start_thread sync_inode page_size)
    target_link_options(alloc_system INTERFACE LINKER:--wrap=ralloc_os_${call})
endforeach()
target_link_options(alloc_system INTERFACE LINKER:--wrap=fallocate,--wrap=fallocate64)
foreach(name faults power creation)
    rkv_test(alloc_${name} SOURCES ${name}.c LIBRARIES alloc_system)
endforeach()

# A plug-in with the library linked in, which dlclose() really unloads.
add_library(alloc_plugin MODULE $<TARGET_OBJECTS:ralloc_objects>)
target_link_libraries(alloc_plugin PRIVATE ${PMEM_LIBRARY} Threads::Threads)
add_dependencies(test_alloc_guest ralloc alloc_plugin)
target_link_libraries(test_alloc_guest PRIVATE ${CMAKE_DL_LIBS})
target_compile_definitions(test_alloc_guest PRIVATE
    SHARED_LIBRARY="$<TARGET_FILE:ralloc>" PLUGIN="$<TARGET_FILE:alloc_plugin>")

if(VALGRIND AND NOT RKV_SANITIZE)
    add_test(NAME alloc_valgrind
        COMMAND ${VALGRIND} --quiet --error-exitcode=1 $<TARGET_FILE:test_alloc_blocks>)
endif()
