# What `cmake --install` puts in place. Every file finds the others by relative paths, so the prefix
# may be chosen at install time, and the tree may be moved afterwards.

include(CMakePackageConfigHelpers)

# An archive has no notion of a hidden symbol, so a program's own names could clash with ours. The
# installed one is a single object in which those symbols are local. NAME_static stays as it is.
function(rkv_sealed_archive name)
    set(directory ${PROJECT_BINARY_DIR}/sealed)
    set(object ${directory}/${name}.o)
    file(MAKE_DIRECTORY ${directory})
    separate_arguments(flags NATIVE_COMMAND "${CMAKE_C_FLAGS}")
    list(FILTER flags INCLUDE REGEX "^(-m|--target|-flto)")
    if(flags MATCHES "-flto" AND CMAKE_C_COMPILER_ID STREQUAL GNU)
        list(APPEND flags -flinker-output=nolto-rel)
    endif()
    add_custom_command(OUTPUT ${object}
        COMMAND ${CMAKE_C_COMPILER} ${flags} -r -nostdlib -o ${object}
                $<TARGET_OBJECTS:${name}_objects>
        COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${object}
        DEPENDS ${name}_objects $<TARGET_OBJECTS:${name}_objects>
        COMMAND_EXPAND_LISTS VERBATIM)

    add_library(${name}_sealed STATIC ${object})
    set_target_properties(${name}_sealed PROPERTIES LINKER_LANGUAGE C OUTPUT_NAME ${name}
        EXPORT_NAME ${name}_static ARCHIVE_OUTPUT_DIRECTORY ${directory})
    target_include_directories(${name}_sealed INTERFACE
        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
    target_link_libraries(${name}_sealed PRIVATE ${ARGN})
endfunction()

set(system_libraries -pthread)
if(RKV_LIBPMEM)
    list(PREPEND system_libraries -lpmem)
endif()
rkv_sealed_archive(ralloc ${system_libraries})
rkv_sealed_archive(rkv ralloc_sealed)

# A program's own search path does not reach the libraries that its libraries need.
set_property(TARGET rkv APPEND PROPERTY INSTALL_RPATH $ORIGIN)

install(TARGETS ralloc rkv ralloc_sealed rkv_sealed EXPORT rkv)
install(FILES include/rkv/rkv.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/rkv)
install(FILES include/ralloc/ralloc.h include/ralloc/pptr.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/ralloc)

set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/rkv)
install(EXPORT rkv NAMESPACE rkv:: FILE rkv-config.cmake DESTINATION ${package_directory})
write_basic_package_version_file(${PROJECT_BINARY_DIR}/rkv-config-version.cmake
                                 COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/rkv-config-version.cmake DESTINATION ${package_directory})

function(rkv_pkg_config name description private_requires private_libraries)
    file(RELATIVE_PATH up ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
    string(REGEX REPLACE "/$" "" up ${up})
    set(prefix "\${prefix}")
    cmake_path(APPEND prefix ${CMAKE_INSTALL_LIBDIR} OUTPUT_VARIABLE libdir)
    cmake_path(APPEND prefix ${CMAKE_INSTALL_INCLUDEDIR} OUTPUT_VARIABLE includedir)
    configure_file(tools/cmake/library.pc.in ${name}.pc @ONLY)
    install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

list(JOIN system_libraries " " link_flags)
rkv_pkg_config(ralloc "Lock-free allocator for a persistent heap" "" ${link_flags})
rkv_pkg_config(rkv "${PROJECT_DESCRIPTION}" "ralloc = ${PROJECT_VERSION}" "")

# In a folder of its own, it shadows LMDB only for programs that are pointed there.
if(TARGET rkv_lmdb)
    install(TARGETS rkv_lmdb LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/rkv/lmdb NAMELINK_SKIP)
endif()

if(TARGET kvtool)
    install(TARGETS kvtool)
    install(FILES tools/kvtool/kvtool.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
    install(FILES tools/kvtool/completion.bash RENAME kvtool
            DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()
