add_library(kv_fixture STATIC fixture.c rivals.c reference.c history.c actor.c bank.c)
target_include_directories(kv_fixture PRIVATE ${XXHASH_INCLUDE_DIR})
target_link_libraries(kv_fixture PUBLIC rkv_static alloc_fixture test_processes)

foreach(name records linearizable frozen space transactions commits snapshots maps opening misuse
        files guest idle churn moves large_recovery)
    rkv_test(kv_${name} SOURCES ${name}.c LIBRARIES kv_fixture)
endforeach()

rkv_test(kv_limits SOURCES limits.c LIBRARIES kv_fixture)
target_link_options(test_kv_limits PRIVATE
    LINKER:--wrap=ralloc_engine_create,--wrap=reclaim_all,--wrap=ops_await,--wrap=hash_descend)
rkv_test(kv_optimistic SOURCES optimistic.c LIBRARIES kv_fixture)
target_include_directories(test_kv_optimistic PRIVATE ${PROJECT_SOURCE_DIR}/kv)
target_link_options(test_kv_optimistic PRIVATE
    LINKER:--wrap=ralloc_inspect,--wrap=version_is_intact,--wrap=towers_descend,--wrap=leaf_probe)
rkv_test(kv_costs SOURCES costs.c LIBRARIES kv_fixture)
target_link_options(test_kv_costs PRIVATE LINKER:--wrap=array_at_far,--wrap=hash_descend)
rkv_test(kv_increments SOURCES increments.c LIBRARIES kv_fixture)
rkv_test(kv_graveyards SOURCES graveyards.c LIBRARIES kv_fixture)
rkv_test(kv_old_views SOURCES old_views.c LIBRARIES kv_fixture)
target_link_options(test_kv_old_views PRIVATE
    LINKER:--wrap=entries_verify,--wrap=calloc,--wrap=guard_publish)

add_library(kv_wall_clock STATIC wall_clock.c)
target_link_libraries(kv_wall_clock PUBLIC kv_fixture)
target_link_options(kv_wall_clock INTERFACE
    LINKER:--wrap=clock_gettime,--undefined=__wrap_clock_gettime)
rkv_test(kv_expiry SOURCES expiry.c LIBRARIES kv_wall_clock)
rkv_test(kv_expiry_space SOURCES expiry_space.c LIBRARIES kv_wall_clock)
target_include_directories(test_kv_misuse PRIVATE ${PROJECT_SOURCE_DIR}/kv)

rkv_test(kv_txn_model SOURCES txn_model.c LIBRARIES kv_fixture)
rkv_test(kv_txn_rules SOURCES txn_rules.c LIBRARIES kv_fixture)
target_link_options(test_kv_txn_rules PRIVATE LINKER:--wrap=malloc)

rkv_test(kv_hashing SOURCES hashing.c LIBRARIES rkv_static)
target_include_directories(test_kv_hashing PRIVATE ${PROJECT_SOURCE_DIR}/kv ${XXHASH_INCLUDE_DIR})

# These run again, for fewer rounds, on the protocol for persistent memory. ThreadSanitizer is slow,
# and gets only those that race.
set(again linearizable frozen commits maps graveyards)
if(NOT RKV_SANITIZE MATCHES "thread")
    list(APPEND again records transactions space snapshots files idle txn_model expiry)
endif()
if(NOT RKV_LIBPMEM)
    set(again "")
endif()
foreach(name ${again})
    add_test(NAME kv_${name}_pmem COMMAND test_kv_${name})
    set_tests_properties(kv_${name}_pmem PROPERTIES TIMEOUT 300
        ENVIRONMENT "PMEM_IS_PMEM_FORCE=1;RKV_TEST_SCALE=0.1")
endforeach()

# A plug-in with both libraries linked in, which dlclose() really unloads.
add_library(kv_plugin MODULE $<TARGET_OBJECTS:rkv_objects> $<TARGET_OBJECTS:ralloc_objects>)
target_link_libraries(kv_plugin PRIVATE ${PMEM_LIBRARY} Threads::Threads)
add_dependencies(test_kv_guest rkv kv_plugin)
target_link_libraries(test_kv_guest PRIVATE ${CMAKE_DL_LIBS})
target_compile_definitions(test_kv_guest PRIVATE
    SHARED_LIBRARY="$<TARGET_FILE:rkv>" PLUGIN="$<TARGET_FILE:kv_plugin>")

if(VALGRIND AND NOT RKV_SANITIZE)
    add_test(NAME kv_valgrind COMMAND ${VALGRIND} --quiet --error-exitcode=1 --leak-check=full
        $<TARGET_FILE:test_kv_records> "tiny_keys*")
    set_tests_properties(kv_valgrind PROPERTIES ENVIRONMENT RKV_TEST_SCALE=0.1)
endif()

function(kv_script_test name script)
    add_test(NAME kv_${name} COMMAND sh ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${ARGN})
endfunction()

kv_script_test(headers_c headers.sh ${PROJECT_SOURCE_DIR}/include ${CMAKE_C_COMPILER} c c11)
find_program(CXX_COMPILER NAMES c++ g++ clang++)
if(CXX_COMPILER)
    kv_script_test(headers_cxx headers.sh ${PROJECT_SOURCE_DIR}/include ${CXX_COMPILER} c++ c++17)
endif()

# The sanitizers add names of their own.
if(NOT RKV_SANITIZE)
    kv_script_test(exports exports.sh $<TARGET_FILE:rkv> $<TARGET_FILE:ralloc>)
endif()
