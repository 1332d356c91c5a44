find_path(CMOCKA_INCLUDE_DIR cmocka.h)
find_library(CMOCKA_LIBRARY cmocka)
if(NOT CMOCKA_INCLUDE_DIR OR NOT CMOCKA_LIBRARY)
    message(WARNING "cmocka was not found, so the tests are not built")
    return()
endif()

include(CheckSymbolExists)
check_symbol_exists(__GLIBC__ features.h HAS_GLIBC)
add_compile_definitions(HAS_GLIBC=$<BOOL:${HAS_GLIBC}> HAS_LIBPMEM=$<BOOL:${RKV_LIBPMEM}>
    EMULATED=$<BOOL:${CMAKE_CROSSCOMPILING}>)
add_subdirectory(support)

# rkv_test(NAME SOURCES ... LIBRARIES ...) makes the cmocka program test_NAME.
function(rkv_test name)
    cmake_parse_arguments(PARSE_ARGV 1 TEST "" "" "SOURCES;LIBRARIES")
    add_executable(test_${name} ${TEST_SOURCES})
    target_link_libraries(test_${name} PRIVATE ${TEST_LIBRARIES} test_support)
    add_test(NAME ${name} COMMAND test_${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT 300)
endfunction()

# Sets `path` to a file that a shell can run for the target, which may need an emulator.
function(rkv_runnable target path)
    set(program $<TARGET_FILE:${target}>)
    if(CMAKE_CROSSCOMPILING_EMULATOR)
        list(JOIN CMAKE_CROSSCOMPILING_EMULATOR " " emulator)
        set(script ${PROJECT_BINARY_DIR}/emulated/$<TARGET_FILE_NAME:${target}>)
        file(GENERATE OUTPUT ${script} CONTENT "#!/bin/sh\nexec ${emulator} '${program}' \"$@\"\n"
             FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE)
        set(program ${script})
    endif()
    set(${path} ${program} PARENT_SCOPE)
endfunction()

rkv_runnable(kvtool KVTOOL)

# Valgrind runs native programs, and follows only glibc's malloc().
if(HAS_GLIBC AND NOT CMAKE_CROSSCOMPILING AND NOT RKV_SANITIZE)
    find_program(VALGRIND valgrind)
endif()

add_subdirectory(alloc)
add_subdirectory(kv)
add_subdirectory(crash)
add_subdirectory(disk)
add_subdirectory(kvtool)
add_subdirectory(examples)
add_subdirectory(faults)
add_subdirectory(lmdb)
add_subdirectory(samples)
add_subdirectory(sharing)
add_subdirectory(system)
