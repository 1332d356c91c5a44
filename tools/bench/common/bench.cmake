# What both suites share. Nothing here is in the default build: ask for the target `bench`.
include_guard(GLOBAL)

add_custom_target(bench)

add_subdirectory(${CMAKE_CURRENT_LIST_DIR}/../disk ${PROJECT_BINARY_DIR}/tools/bench/disk)

add_library(bench_common STATIC EXCLUDE_FROM_ALL)
foreach(source chart.c harness.c options.c results.c scratch.c suite.c tables.c)
    target_sources(bench_common PRIVATE ${CMAKE_CURRENT_LIST_DIR}/${source})
endforeach()
target_include_directories(bench_common PUBLIC ${CMAKE_CURRENT_LIST_DIR}/..)
target_link_libraries(bench_common PUBLIC disk_tools Threads::Threads m)
rkv_warnings(bench_common)

function(bench_program name)
    add_executable(${name} EXCLUDE_FROM_ALL ${ARGN})
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
    target_compile_options(${name} PRIVATE -fno-plt)
    target_link_libraries(${name} PRIVATE bench_common)
    rkv_warnings(${name})
    add_dependencies(bench ${name})
endfunction()

# If the peer is installed, links `program` with it and defines NAME_PATH as the library's path.
function(bench_peer program name header)
    string(TOUPPER ${name} upper)
    find_path(BENCH_${upper}_INCLUDE_DIR ${header})
    find_library(BENCH_${upper}_LIBRARY ${name})
    if(BENCH_${upper}_INCLUDE_DIR AND BENCH_${upper}_LIBRARY)
        target_include_directories(${program} SYSTEM PRIVATE ${BENCH_${upper}_INCLUDE_DIR})
        target_link_libraries(${program} PRIVATE ${BENCH_${upper}_LIBRARY})
        target_compile_definitions(${program} PRIVATE ${upper}_PATH="${BENCH_${upper}_LIBRARY}")
    endif()
endfunction()
