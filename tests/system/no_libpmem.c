/* A build without libpmem, on simulated persistent memory and beside a build that has it. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

#include "os/os.h"

static bool has_libpmem;

WRAP(bool, ralloc_os_can_flush, (void))
{
    return has_libpmem;
}

WRAP(int, ralloc_os_map, (void *start, size_t size, ralloc_mapping kind, int file))
{
    return __real_ralloc_os_map(start, size, kind == RALLOC_MAP_SYNC ? RALLOC_MAP_SHARED : kind,
                                file);
}

static void a_build_with_libpmem_follows_one_without(void **state)
{
    struct fixture *f = *state;
    assert_false(stats_of(f->store).persistent_memory);
    has_libpmem = true;
    const struct fixture joiner = fixture_join(f);
    has_libpmem = false;
    assert_false(stats_of(joiner.store).persistent_memory);
    must(rkv_close(joiner.store));
}

/* Its writes would be neither flushed nor synced. */
static void one_without_stays_out_while_flushes_are_relied_on(void **state)
{
    struct fixture *f = *state;
    has_libpmem = true;
    fixture_reopen(f);
    assert_true(stats_of(f->store).persistent_memory);
    put_number(f->map, 1, 1);

    rkv_store *joiner = NULL;
    has_libpmem = false;
    refused(rkv_open(f->path.text, NULL, &joiner), RKV_BUSY, "no libpmem");
    fixture_reopen(f);
    assert_int_equal(get_number(f->map, 1), 1);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_build_with_libpmem_follows_one_without),
        ON_HASH(one_without_stays_out_while_flushes_are_relied_on),
    };
    return RUN_TESTS(tests, argv);
}
