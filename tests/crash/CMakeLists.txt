set(oracle oracle/demand.c oracle/history.c oracle/records.c oracle/writer.c)

rkv_test(crash_kills SOURCES kills.c ${oracle} LIBRARIES rkv_static)
target_include_directories(test_crash_kills PRIVATE .)

# The simulated machine (machine/machine.h) takes ThreadSanitizer's hooks for itself, and switches
# stacks behind AddressSanitizer's back. It does that with swapcontext(), which musl lacks.
check_symbol_exists(swapcontext ucontext.h HAS_SWAPCONTEXT)
if(RKV_SANITIZE MATCHES "thread" OR NOT HAS_SWAPCONTEXT)
    return()
endif()

add_library(crash_machine OBJECT ${oracle} inside.c life.c script.c sharing/leftovers.c
            journal/milestones.c journal/rounds.c
            ../support/support.c machine/accesses.c machine/medium.c machine/processes.c
            machine/system.c machine/threads.c)
target_include_directories(crash_machine PUBLIC . .. ${CMOCKA_INCLUDE_DIR} ${XXHASH_INCLUDE_DIR}
    ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/kv ${PROJECT_SOURCE_DIR}/alloc)
target_compile_options(crash_machine PUBLIC -fno-sanitize=address)
target_link_options(crash_machine PUBLIC -fno-sanitize=address)
target_link_libraries(crash_machine PUBLIC ${CMOCKA_LIBRARY} ${PMEM_LIBRARY} Threads::Threads)
foreach(call open close lock unlock map unmap allocate punch truncate link rename sync_file sync_range
        sync_directory is_pmem is_in_memory find_residence write flush fence seed)
    target_link_options(crash_machine PUBLIC LINKER:--wrap=ralloc_os_${call})
endforeach()
foreach(call memcpy memmove memset pthread_mutex_lock pthread_mutex_trylock pthread_mutex_unlock
        pthread_cond_wait sched_yield nanosleep syscall clock_gettime)
    target_link_options(crash_machine PUBLIC LINKER:--wrap=${call})
endforeach()

# Without builtins no copy is inlined past the hooks.
foreach(library rkv ralloc)
    get_target_property(sources ${library}_objects SOURCES)
    get_target_property(folder ${library}_objects SOURCE_DIR)
    list(TRANSFORM sources PREPEND ${folder}/)
    add_library(crash_${library} STATIC ${sources})
    set_target_properties(crash_${library} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
    target_include_directories(crash_${library} PRIVATE
        $<TARGET_PROPERTY:${library}_objects,INCLUDE_DIRECTORIES>)
    target_compile_definitions(crash_${library} PRIVATE
        $<TARGET_PROPERTY:${library}_objects,COMPILE_DEFINITIONS>)
    target_compile_options(crash_${library} PRIVATE
        -UXXH_FORCE_MEMORY_ACCESS -DXXH_FORCE_MEMORY_ACCESS=1)
    target_compile_options(crash_${library} PRIVATE -O1 -w -fno-sanitize=address -fsanitize=thread
                           -fno-builtin -U_FORTIFY_SOURCE)
endforeach()

foreach(program cuts steps races recoveries mixtures heap_scans files heap sharing/deaths sharing/crowds
        sharing/leaders sharing/space journal/flushes journal/orders journal/replays journal/upgrades
        txn/commits txn/interleavings expiry windows)
    get_filename_component(name ${program} NAME)
    add_executable(test_crash_${name} ${program}.c)
    target_link_libraries(test_crash_${name} PRIVATE crash_machine crash_rkv crash_ralloc)
    add_test(NAME crash_${name} COMMAND test_crash_${name})
    set_tests_properties(crash_${name} PROPERTIES TIMEOUT 300)
endforeach()
foreach(name commits interleavings)
    target_sources(test_crash_${name} PRIVATE txn/stage.c)
endforeach()
foreach(name deaths space)
    target_sources(test_crash_${name} PRIVATE sharing/series.c sharing/trial.c)
endforeach()
