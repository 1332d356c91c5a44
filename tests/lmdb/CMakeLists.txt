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
