if(NOT TARGET lmdb_objects)
    return()
endif()

add_library(lmdb_fixture STATIC fixture.c)
target_link_libraries(lmdb_fixture PUBLIC lmdb_calls test_support)
rkv_warnings(lmdb_fixture)

# Each is linked with this library, and loads LMDB's own beside it if it needs that.
function(lmdb_test name)
    cmake_parse_arguments(PARSE_ARGV 1 TEST "" "" "SOURCES;LIBRARIES")
    rkv_test(lmdb_${name} SOURCES ${name}.c ${TEST_SOURCES}
             LIBRARIES ${TEST_LIBRARIES} lmdb_fixture lmdb_objects)
    rkv_warnings(test_lmdb_${name})
endfunction()

lmdb_test(differential SOURCES pair.c)
lmdb_test(environments)
lmdb_test(databases)
lmdb_test(sharing LIBRARIES test_processes)
lmdb_test(crashes LIBRARIES disk_fixture test_processes)

# Programs that were not built with a sanitizer cannot load a library that was, so those tests skip.
rkv_test(lmdb_clients SOURCES clients.c LIBRARIES test_shell)
add_dependencies(test_lmdb_clients kvtool rkv_lmdb)
rkv_warnings(test_lmdb_clients)
string(REPLACE "," "-" sanitizers "${RKV_SANITIZE}")
target_compile_definitions(test_lmdb_clients PRIVATE LIBRARY="$<TARGET_FILE:rkv_lmdb>"
    HEADER="${LMDB_INCLUDE_DIR}/lmdb.h" IS_SANITIZED=$<BOOL:${sanitizers}>)
