# The store among other programs, and on systems that behave in unusual ways.
foreach(name names permissions limits)
    rkv_test(system_${name} SOURCES ${name}.c LIBRARIES kv_fixture)
endforeach()

rkv_test(system_stacks SOURCES stacks.c LIBRARIES kv_fixture)
target_link_options(test_system_stacks PRIVATE LINKER:--wrap=pthread_create)
add_test(NAME system_stacks_tuned COMMAND test_system_stacks)
set_tests_properties(system_stacks_tuned PROPERTIES
    ENVIRONMENT GLIBC_TUNABLES=glibc.rtld.optional_static_tls=245000)

rkv_test(system_write_back SOURCES write_back.c page_cache.c LIBRARIES kv_fixture)
target_include_directories(test_system_write_back PRIVATE ${PROJECT_SOURCE_DIR}/alloc)
foreach(call map write sync_file sync_range evict mark_inode inode_is_marked unmark_inode
        has_unwritten_data)
    target_link_options(test_system_write_back PRIVATE LINKER:--wrap=ralloc_os_${call})
endforeach()

rkv_test(system_no_libpmem SOURCES no_libpmem.c LIBRARIES kv_fixture)
target_include_directories(test_system_no_libpmem PRIVATE ${PROJECT_SOURCE_DIR}/alloc)
target_link_options(test_system_no_libpmem PRIVATE
    LINKER:--wrap=ralloc_os_can_flush,--wrap=ralloc_os_map)

find_program(QEMU qemu-${CMAKE_SYSTEM_PROCESSOR})
if(QEMU AND NOT RKV_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
    add_test(NAME system_qemu COMMAND ${QEMU} $<TARGET_FILE:test_system_limits> "an_open_takes*")
endif()
