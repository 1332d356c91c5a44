find_path(LMDB_INCLUDE_DIR lmdb.h)
find_library(LMDB_LIBRARY lmdb)
if(NOT LMDB_INCLUDE_DIR OR NOT LMDB_LIBRARY)
    message(WARNING "liblmdb-dev was not found, so liblmdb.so.0 and kvtool convert are not built")
    return()
endif()

add_library(lmdb_objects OBJECT
    catalog.c copy.c cursor.c database.c encoding.c env.c errors.c items.c lock_file.c moves.c
    pages.c settings.c stand_in.c txn.c updates.c view.c)
set_target_properties(lmdb_objects PROPERTIES
    POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_include_directories(lmdb_objects SYSTEM PUBLIC ${LMDB_INCLUDE_DIR})
target_compile_options(lmdb_objects PRIVATE -fno-semantic-interposition -fno-plt)
target_link_libraries(lmdb_objects PUBLIC rkv_static Threads::Threads)
rkv_warnings(lmdb_objects)

# It has rkv inside, so its folder is all that a program needs. It is never unloaded, as it leaves
# handlers for forks and for the ends of threads.
add_library(rkv_lmdb SHARED)
target_link_libraries(rkv_lmdb PRIVATE lmdb_objects)
target_link_options(rkv_lmdb PRIVATE LINKER:--exclude-libs,ALL LINKER:-Bsymbolic LINKER:-z,nodelete)
set_target_properties(rkv_lmdb PROPERTIES OUTPUT_NAME lmdb SOVERSION 0
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lmdb)

# LMDB's own library is loaded by its full path, since a search might find ours.
file(REAL_PATH ${LMDB_LIBRARY} real_library)
cmake_path(REPLACE_FILENAME real_library liblmdb.so.0)
add_library(lmdb_calls STATIC calls.c)
target_include_directories(lmdb_calls INTERFACE ${PROJECT_SOURCE_DIR}/tools)
target_include_directories(lmdb_calls SYSTEM PUBLIC ${LMDB_INCLUDE_DIR})
target_compile_definitions(lmdb_calls INTERFACE REAL_LMDB_PATH="${real_library}")
target_link_libraries(lmdb_calls PRIVATE ${CMAKE_DL_LIBS})
rkv_warnings(lmdb_calls)
