# The formats are a library of their own, so that the fuzz target can link them without a store.
add_library(kvtool_formats STATIC
    base/buffer.c base/clock.c base/text.c
    formats/comments.c formats/decoder.c formats/guard.c formats/input.c formats/read.c
    formats/write.c
    formats/dump/descriptor.c formats/dump/name.c formats/dump/read_dump.c)
target_include_directories(kvtool_formats PUBLIC . ${PROJECT_SOURCE_DIR}/include)
rkv_warnings(kvtool_formats)

# Builds the sources if the library is there. If not, formats/missing.c stands in for them.
function(kvtool_reader name header library package formats)
    find_path(${name}_INCLUDE_DIR ${header})
    find_library(${name}_LIBRARY ${library})
    if(${name}_INCLUDE_DIR AND ${name}_LIBRARY)
        target_sources(kvtool_formats PRIVATE ${ARGN})
        target_compile_definitions(kvtool_formats PRIVATE KVTOOL_HAS_${name})
        target_include_directories(kvtool_formats SYSTEM PRIVATE ${${name}_INCLUDE_DIR})
        target_link_libraries(kvtool_formats PRIVATE ${${name}_LIBRARY})
    else()
        message(WARNING "${package} was not found, so kvtool will not load ${formats}")
        target_sources(kvtool_formats PRIVATE formats/missing.c)
    endif()
endfunction()

kvtool_reader(LIBCSV csv.h csv libcsv-dev "CSV or TSV"
    formats/table/delimiter.c formats/table/dialect.c formats/table/header.c formats/table/layout.c
    formats/table/mask.c formats/table/members.c formats/table/preamble.c formats/table/read_table.c
    formats/table/sample.c formats/table/stray_quotes.c formats/table/tokenizer.c)
kvtool_reader(JANSSON jansson.h jansson libjansson-dev "JSON Lines"
    formats/json/read_jsonl.c formats/json/chunked.c)

add_executable(kvtool main.c
    cli/arguments.c cli/help.c cli/hint.c cli/message.c cli/progress.c cli/signals.c cli/streams.c
    commands/dump.c commands/maps.c commands/record.c commands/scan.c commands/store.c
    commands/delete_range.c commands/iterate.c commands/listing.c commands/whole_file.c
    commands/watch/inventory.c commands/watch/watch.c
    commands/load/load.c commands/load/duplicates.c commands/load/spool.c)
target_include_directories(kvtool PRIVATE ${XXHASH_INCLUDE_DIR})
# Linked statically, so that it runs from any prefix and can be copied alone.
target_link_libraries(kvtool PRIVATE kvtool_formats rkv_static)
set_target_properties(kvtool PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
rkv_warnings(kvtool)

if(TARGET lmdb_objects)
    target_sources(kvtool PRIVATE commands/convert/convert.c commands/convert/transfer.c)
    target_link_libraries(kvtool PRIVATE lmdb_objects lmdb_calls)
else()
    target_sources(kvtool PRIVATE commands/convert/missing.c)
endif()
