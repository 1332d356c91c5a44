# The dependencies of the libraries, and the settings that all targets share.

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
add_compile_definitions(_GNU_SOURCE)

find_package(Threads REQUIRED)
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)
# On Arm, xxHash's default way to read unaligned words rests on a compiler's extension.
add_compile_definitions(XXH_FORCE_MEMORY_ACCESS=0)
if(RKV_LIBPMEM)
    find_path(PMEM_INCLUDE_DIR libpmem.h)
    find_library(PMEM_LIBRARY pmem)
    if(NOT PMEM_INCLUDE_DIR OR NOT PMEM_LIBRARY)
        message(FATAL_ERROR "libpmem was not found. Install it, or pass -DRKV_LIBPMEM=OFF")
    endif()
else()
    set(PMEM_LIBRARY "") # hides what an earlier run has cached
endif()

if(RKV_CHECK_INVARIANTS)
    add_compile_definitions(RKV_CHECK_INVARIANTS)
endif()

if(RKV_SANITIZE)
    add_compile_options(-fsanitize=${RKV_SANITIZE} -fno-sanitize-recover=all
                        -fno-omit-frame-pointer -g)
    add_link_options(-fsanitize=${RKV_SANITIZE})
endif()

function(rkv_warnings target)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -Wshadow
        $<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes -Wmissing-prototypes>
        $<$<BOOL:${RKV_WERROR}>:-Werror>)
endfunction()

# Makes NAME_objects from the sources, and from those the shared NAME and NAME_static.
# Private headers are included by their path from the calling folder.
function(rkv_library name)
    add_library(${name}_objects OBJECT ${ARGN})
    set_target_properties(${name}_objects PROPERTIES
        POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
    target_include_directories(${name}_objects PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}
        ${PROJECT_SOURCE_DIR}/include ${XXHASH_INCLUDE_DIR})
    target_compile_options(${name}_objects PRIVATE -fno-semantic-interposition -fno-plt)
    rkv_warnings(${name}_objects)

    add_library(${name} SHARED $<TARGET_OBJECTS:${name}_objects>)
    add_library(${name}_static STATIC $<TARGET_OBJECTS:${name}_objects>)
    set_target_properties(${name} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
    set_target_properties(${name}_static PROPERTIES OUTPUT_NAME ${name})
    foreach(target ${name} ${name}_static)
        add_library(rkv::${target} ALIAS ${target})
        target_include_directories(${target} PUBLIC
            $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
            $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
        target_link_libraries(${target} PRIVATE Threads::Threads)
    endforeach()
endfunction()
