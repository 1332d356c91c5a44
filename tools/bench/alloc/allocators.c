#include "allocator.h"

#include "common/suite.h"
#include "heap.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <string.h>

/* ---- ralloc ---- */

static ralloc_heap *heap;

static void open_ralloc(void)
{
    heap = heap_open(0);
}

static void close_ralloc(void)
{
    heap_check(ralloc_close(heap));
}

static void *allocate_ralloc(size_t size)
{
    return ralloc_malloc(heap, size);
}

static void release_ralloc(void *block)
{
    ralloc_free(heap, block);
}

const struct allocator allocator_ralloc = {
    {.name = "ralloc"}, open_ralloc, close_ralloc, allocate_ralloc, release_ralloc};

/* ---- glibc, jemalloc and mimalloc ----
 *
 * All three export malloc() and free(). The program is linked with glibc first, so those names stay
 * glibc's, and each library's own pair is looked up through its handle. (The other two cannot be
 * loaded later: jemalloc needs more static thread-local storage than dlopen() can give.) */

static void *(*library_malloc)(size_t);
static void (*library_free)(void *);

static void *look_up(const char *library, const char *name)
{
    void *handle = dlopen(library, RTLD_NOW | RTLD_NOLOAD);
    void *function = handle != NULL ? dlsym(handle, name) : NULL;
    if (function == NULL)
        die("%s is not loaded, or has no %s()", library, name);
    return function;
}

static void use_library(const char *library)
{
    void *const glibc_malloc = look_up(LIBC_SO, "malloc");
    if (dlsym(RTLD_DEFAULT, "malloc") != glibc_malloc)
        die("another library has replaced glibc's malloc()");

    void *const functions[] = {look_up(library, "malloc"), look_up(library, "free")};
    if (functions[0] == glibc_malloc && strcmp(library, LIBC_SO) != 0)
        die("%s has no malloc() of its own", library);
    memcpy(&library_malloc, &functions[0], sizeof library_malloc);
    memcpy(&library_free, &functions[1], sizeof library_free);
}

static void *allocate_library(size_t size)
{
    return library_malloc(size);
}

static void release_library(void *block)
{
    library_free(block);
}

static void open_glibc(void)
{
    use_library(LIBC_SO);
}

const struct allocator allocator_glibc = {
    {.name = "glibc", .package = "libc6"}, open_glibc, NULL, allocate_library, release_library};

#ifdef JEMALLOC_PATH
static void open_jemalloc(void)
{
    use_library(JEMALLOC_PATH);
}
#endif

const struct allocator allocator_jemalloc = {
    .engine = {.name = "jemalloc", .package = "libjemalloc-dev"},
#ifdef JEMALLOC_PATH
    .open = open_jemalloc,
    .allocate = allocate_library,
    .release = release_library,
#endif
};

#ifdef MIMALLOC_PATH
static void open_mimalloc(void)
{
    use_library(MIMALLOC_PATH);
}
#endif

const struct allocator allocator_mimalloc = {
    .engine = {.name = "mimalloc", .package = "libmimalloc-dev"},
#ifdef MIMALLOC_PATH
    .open = open_mimalloc,
    .allocate = allocate_library,
    .release = release_library,
#endif
};

/* ---- libpmemobj ---- */

#ifdef PMEMOBJ_PATH
#include <libpmemobj.h>

/* A pool cannot grow. This holds Threadtest on 32 threads. */
#define POOL_SIZE ((size_t)512 << 20)

static PMEMobjpool *pool;
static uint64_t pool_id;

static void open_pool(void)
{
    const struct path path = scratch_path("pool");
    pool = pmemobj_create(path.text, NULL, POOL_SIZE, 0600);
    if (pool == NULL)
        die("%s: %s", path.text, pmemobj_errormsg());
    pool_id = pmemobj_root(pool, 1).pool_uuid_lo;
}

static void close_pool(void)
{
    pmemobj_close(pool);
}

/* As in the paper, a local variable stands for the persistent link that the interface expects. */
static void *allocate_pool(size_t size)
{
    PMEMoid object;
    return pmemobj_alloc(pool, &object, size, 0, NULL, NULL) == 0 ? (char *)pool + object.off
                                                                  : NULL;
}

static void release_pool(void *block)
{
    PMEMoid object = {pool_id, (uint64_t)((char *)block - (char *)pool)};
    pmemobj_free(&object);
}
#endif

const struct allocator allocator_libpmemobj = {
    .engine = {.name = "libpmemobj", .package = "libpmemobj-dev"},
#ifdef PMEMOBJ_PATH
    .open = open_pool,
    .close = close_pool,
    .allocate = allocate_pool,
    .release = release_pool,
#endif
};
