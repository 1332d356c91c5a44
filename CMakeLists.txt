cmake_minimum_required(VERSION 3.21)
project(rkv VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "Embedded, persistent key-value store")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(RKV_INSTALL "Make install rules" ${PROJECT_IS_TOP_LEVEL})
option(RKV_LIBPMEM "Use libpmem; without it, persistent memory is treated as a disk" ON)
option(RKV_CHECK_INVARIANTS "Abort if a numbered invariant is broken; for tests only" OFF)
option(RKV_WERROR "Treat warnings as errors" OFF)
set(RKV_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

include(GNUInstallDirs)
include(tools/cmake/targets.cmake)

add_subdirectory(alloc)
add_subdirectory(kv)

if(PROJECT_IS_TOP_LEVEL)
    option(BUILD_TESTING "Build the tests" ON)
    add_subdirectory(tools)
    add_subdirectory(examples)
    if(BUILD_TESTING)
        enable_testing()
        add_subdirectory(tests)
    endif()
endif()

if(RKV_INSTALL)
    include(tools/cmake/install.cmake)
    if(PROJECT_IS_TOP_LEVEL)
        include(tools/cmake/package.cmake)
    endif()
endif()
