add_library(test_shell STATIC shell.c)
target_link_libraries(test_shell PUBLIC test_support rkv_static)
add_dependencies(test_shell kvtool)
target_compile_definitions(test_shell PRIVATE
    KVTOOL="${KVTOOL}" SOURCE_DIRECTORY="${PROJECT_SOURCE_DIR}")

set(subjects records usage terminal files dump watch)
if(LIBCSV_INCLUDE_DIR AND LIBCSV_LIBRARY AND JANSSON_INCLUDE_DIR AND JANSSON_LIBRARY)
    list(APPEND subjects tables dialects columns jsonl load lifetimes)
endif()
foreach(subject ${subjects})
    rkv_test(kvtool_${subject} SOURCES ${subject}.c LIBRARIES test_shell)
endforeach()

# tools/fuzz-kvtool.sh builds and runs the fuzz target. This keeps it compiling, and linted.
add_library(kvtool_fuzz_readers OBJECT fuzz_readers.c)
target_link_libraries(kvtool_fuzz_readers PRIVATE kvtool_formats)
