# `cpack` makes one Debian package of all that is installed.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The rkv project" CACHE STRING "The Debian package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION
"rkv keeps named maps of keys and values in one file, for any number of
threads, and recovers by itself after a crash. This package has its library,
the ralloc allocator under it, their headers, and the kvtool command.")
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/compress_manual.cmake)

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
# dpkg-shlibdeps finds what the binaries need. Linking with the static archives needs -lpmem too.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
if(RKV_LIBPMEM)
    set(CPACK_DEBIAN_PACKAGE_DEPENDS libpmem-dev)
endif()
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, liblmdb0, lmdb-utils")

include(CPack)
