add_library(test_support STATIC support.c)
target_include_directories(test_support PUBLIC ${PROJECT_SOURCE_DIR}/tests ${CMOCKA_INCLUDE_DIR})
target_link_libraries(test_support PUBLIC ${CMOCKA_LIBRARY} Threads::Threads)
target_link_options(test_support INTERFACE LINKER:--wrap=ralloc_os_is_in_memory)

# Its object goes into each program, so that the linker always finds the wrapper.
add_library(test_processes_objects OBJECT processes.c)
target_link_libraries(test_processes_objects PRIVATE test_support)
add_library(test_processes INTERFACE)
add_dependencies(test_processes test_processes_objects)
target_link_libraries(test_processes INTERFACE $<TARGET_OBJECTS:test_processes_objects>
    test_support ${PMEM_LIBRARY})
target_link_options(test_processes INTERFACE LINKER:--wrap=pmem_is_pmem,--wrap=pthread_cond_timedwait)
