/* The address space that a store reserves is no burden to its process, or to other handles. */
#include "kv/fixture.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* The size of this process's mappings that have the two-letter `flag`, or that lack it. */
static uint64_t mapped_bytes(const char *flag, bool present)
{
    FILE *mappings = fopen("/proc/self/smaps", "re");
    require(mappings != NULL);
    uint64_t total = 0;
    uint64_t size = 0;
    for (char line[1024]; fgets(line, sizeof line, mappings) != NULL;) {
        if (strncmp(line, "Size:", 5) == 0)
            size = strtoull(line + 5, NULL, 10) * KIB;
        if (strncmp(line, "VmFlags:", 8) == 0 && (strstr(line + 8, flag) != NULL) == present)
            total += size;
    }
    require(fclose(mappings) == 0);
    return total;
}

static uint64_t peak_memory(void)
{
    struct rusage usage;
    require(getrusage(RUSAGE_SELF, &usage) == 0);
    return (uint64_t)usage.ru_maxrss * KIB;
}

/* This one also runs under qemu-user, which takes memory for each page of address space. */
static void an_open_takes_little_memory(void **state)
{
    struct fixture *f = *state;
    if (SANITIZED)
        skip();
    put_range(f->map, 1000, 1, 1000);
    for (int opens = 0; opens < 10; opens++)
        fixture_reopen(f);
    assert_in_range(peak_memory(), 0, 200 * MIB);
}

static void a_core_dump_leaves_the_store_out(void **state)
{
    struct fixture *f = *state;
    skip_if_memory_is_distorted();
    for (int copying = 0; copying < 2; copying++) {
        fixture_close(f);
        const uint64_t before = mapped_bytes(" dd", false);
        f->options.read_only = f->options.exclusive = copying;
        fixture_open(f);
        assert_in_range(mapped_bytes(" dd", false), 0, before + 4 * MIB);
    }

    const uint64_t before = mapped_bytes(" dd", false);
    ralloc_heap *heap = fresh_heap(0);
    assert_in_range(mapped_bytes(" dd", false), 0, before + 4 * MIB);
    close_heap(heap);
}

static void work_with_locked_memory(void *fixture)
{
    struct fixture *f = fixture;
    const uint64_t before = peak_memory();
    require(mlockall(MCL_FUTURE) == 0);
    fixture_open(f);
    put_range(f->map, 1000, 1, KIB);
    require(geteuid() == 0 || mapped_bytes(" lo", true) < 2 * MIB);
    must(rkv_backup(f->store, test_path("copy").text, &f->options));
    fixture_close(f);
    require(peak_memory() < before + 16 * MIB);
}

static void work_as_a_user_who_may_lock_little(void *fixture)
{
    struct rlimit limit;
    require(getrlimit(RLIMIT_MEMLOCK, &limit) == 0);
    limit.rlim_cur = limit.rlim_max < 8 * MIB ? limit.rlim_max : 8 * MIB;
    require(setrlimit(RLIMIT_MEMLOCK, &limit) == 0);
    require(geteuid() != 0 || (chmod(test_path("").text, 0777) == 0 && setuid(65534) == 0));
    work_with_locked_memory(fixture);
}

static void a_process_may_lock_its_memory(void **state)
{
    struct fixture *f = *state;
    struct rlimit limit;
    skip_if_memory_is_distorted();
    if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0 || limit.rlim_max < 4 * MIB) {
        print_message("skipped: this user may lock too little memory\n");
        skip();
    }
    fixture_close(f);
    for (int trial = 0; trial < 4; trial++) {
        f->path = test_path("locked");
        f->options.max_size = trial % 2 == 0 ? 4 * MIB : 0;
        assert_child_succeeds(start_process(
            trial < 2 ? work_with_locked_memory : work_as_a_user_who_may_lock_little, f));
    }
}

enum {
    ROOM = 128 << 20, /* bytes of address space that the limited process has left */
    LARGE = 1 << 20
};

static struct {
    _Atomic uint64_t written; /* records, once the writer has finished */
    _Atomic bool is_open;
} * exchange;

static void idle_under_a_limit(void *fixture)
{
    struct fixture *f = fixture;
    const rlim_t limit = mapped_bytes("", true) + ROOM;
    require(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    fixture_open(f);
    void *own = ralloc_pages(ROOM / 2); /* Nothing is taken before it is needed. */
    require(own != NULL);
    ralloc_pages_free(own, ROOM / 2);

    exchange->is_open = true;
    await(exchange->written != 0);
    require(count_by_scan(f->map) == exchange->written);
    own = ralloc_pages(ROOM / 16);
    require(own != NULL);
    must(rkv_close(f->store));
}

static pid_t start_limited(struct fixture *f, bool read_only)
{
    skip_if_memory_is_distorted();
    exchange = memory_for_children(sizeof *exchange);
    struct fixture limited = *f;
    limited.options.read_only = read_only;
    fixture_close(f);
    const pid_t child = start_process(idle_under_a_limit, &limited);
    await(exchange->is_open);
    fixture_open(f);
    return child;
}

static uint64_t fill_from(const struct fixture *f, uint64_t key)
{
    static uint8_t value[LARGE - KIB];
    rkv_status status = RKV_OK;
    while ((status = rkv_put(f->map, &key, sizeof key, value, sizeof value)) == RKV_OK)
        key++;
    refused(status, RKV_FULL, "another handle's max_size or address space");
    return key;
}

static void an_idle_reader_maps_more_as_the_file_grows(void **state)
{
    struct fixture *f = *state;
    const pid_t reader = start_limited(f, true);
    exchange->written = fill_from(f, 0);
    assert_in_range(file_size(f->path.text), ROOM / 4 * 3, ROOM);
    assert_child_succeeds(reader);
}

static void so_does_an_idle_writer_unless_it_is_stopped(void **state)
{
    struct fixture *f = *state;
    const pid_t writer = start_limited(f, false);
    assert_int_equal(kill(writer, SIGSTOP), 0);
    await_stop(writer);
    const uint64_t written = fill_from(f, 0);
    assert_in_range(file_size(f->path.text), ROOM / 8, ROOM / 3);

    resume_child(writer);
    exchange->written = fill_from(f, written);
    assert_in_range(file_size(f->path.text), ROOM / 4 * 3, ROOM);
    assert_child_succeeds(writer);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(an_open_takes_little_memory),
        ON_HASH(a_core_dump_leaves_the_store_out),
        ON_HASH(a_process_may_lock_its_memory),
        ON_HASH(an_idle_reader_maps_more_as_the_file_grows),
        ON_HASH(so_does_an_idle_writer_unless_it_is_stopped),
    };
    return RUN_TESTS(tests, argv);
}
