/* A full store refuses to grow, and does all else. Each test runs under each limit, on each map. */
#include "image.h"
#include "subject.h"
#include "system.h"

#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum limit {
    DISK,
    MAX_SIZE,
    FILE_SIZE,
    PERSISTENT_MEMORY,
    REAL_DISK,
    LIMITS
};

enum {
    ROOM = 20 * SUPERBLOCK + 5000,
    THREADS = 4,
};

static const char *const causes[LIMITS] = {"disk is full", "max_size", "RLIMIT_FSIZE",
                                           "disk is full", "disk is full"};

static struct subject subject;
static struct test_path mount_point;
static bool mounted;
static enum limit limit;
static rkv_kind kind;

static void set_room(uint64_t bytes)
{
    if (limit == MAX_SIZE) {
        subject.options.max_size = bytes;
    } else if (limit == FILE_SIZE) {
        struct rlimit size;
        require(getrlimit(RLIMIT_FSIZE, &size) == 0);
        size.rlim_cur = bytes != 0 ? bytes : size.rlim_max;
        require(setrlimit(RLIMIT_FSIZE, &size) == 0);
    } else if (limit == REAL_DISK) {
        char option[32];
        (void)snprintf(option, sizeof option, "size=%zu", bytes != 0 ? bytes : 8 * (size_t)ROOM);
        require(mount(NULL, mount_point.text, NULL, MS_REMOUNT, option) == 0);
    } else {
        mock.disk_size = bytes;
    }
}

/* In a mount namespace of its own, which ends with the process. */
static int mount_disk(void **state)
{
    (void)state;
    mount_point = test_path("disk");
    require(mkdir(mount_point.text, 0700) == 0);
    mounted = unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
              mount("tmpfs", mount_point.text, "tmpfs", 0, "size=16m") == 0;
    if (!mounted)
        printf("mounting is not allowed, so the full disk is only simulated\n");
    return 0;
}

static int unmount_disk(void **state)
{
    (void)state;
    return mounted ? umount2(mount_point.text, MNT_DETACH) : 0;
}

/* Even keys come first, so that the index has gaps for the odd ones. */
static void fill_file(void)
{
    subject.excused = EXCUSE(RKV_FULL);
    for (uint32_t key = 2; subject_write(&subject, kind, key, 8) == RKV_OK; key += 2)
        continue;
    subject.excused = 0;
}

/* Takes the last free blocks of every size that is in use, so that only the reserve is left. */
static void fill(void)
{
    static const uint32_t blocks[] = {81920, 4096, 2048, 1024, 512, 256, 192, 128, 64};
    const uint32_t most_overhead = 55;
    uint64_t random = test_seed();
    subject.excused = EXCUSE(RKV_FULL);
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        for (unsigned refusals = 0; refusals < 8;) {
            const uint32_t key = 3 + 2 * (uint32_t)random_below(&random, subject.model.keys / 2);
            if (model_cell(&subject.model, kind, key)->stamp == 0)
                refusals += subject_write(&subject, kind, key, blocks[i] - most_overhead) != RKV_OK;
        }
        require(strstr(rkv_error_message(), causes[limit]) != NULL);
    }
    subject.excused = 0;
}

static void on_a_full_store(void (*test)(void))
{
    trial_begin("limit %d (%s), map \"%s\"", limit, causes[limit], map_names[kind]);
    static uint64_t stores;
    mock_reset(NULL);
    mock.random += stores++ << 20; /* Each has its own hashes, and so its own shape. */
    mock.pmem = limit == PERSISTENT_MEMORY;
    subject_init(&subject, test_path("disk/full"));
    subject.model.has_largest_key = true;
    set_room(ROOM);
    subject_open(&subject);
    subject.options.create = false;
    subject_write(&subject, kind, LARGEST_KEY, 8);
    fill_file();
    fill();

    test();

    subject_verify(&subject);
    subject_close(&subject);
    set_room(0);
    require_whole(subject.path.text, &subject.model);
}

static void *delete_share(void *first)
{
    for (uint32_t key = *(uint32_t *)first; key < subject.model.keys; key += THREADS)
        subject_write(&subject, kind, key, DELETED);
    return NULL;
}

static void delete_all(void)
{
    for (uint32_t first = 0; first < THREADS; first++)
        delete_share(&first);
}

static void require_room_for(uint64_t records)
{
    const uint32_t first = subject.model.keys;
    for (uint32_t key = first; key < first + records; key++)
        subject_write(&subject, kind, key, 8);
}

static void reopen_as(struct image image, rkv_recovery recovery)
{
    subject_close(&subject);
    image_put(image, subject.path.text);
    image_free(image);
    subject_open(&subject);
    require(subject_recovery(&subject) == recovery);
    subject_verify(&subject);
}

static void reads_and_refuses_more(void)
{
    rkv_map *map = NULL;
    subject_verify(&subject);
    require(file_size(subject.path.text) <= ROOM);
    require(file_size(subject.path.text) > ROOM - 2 * SUPERBLOCK);

    subject.excused = EXCUSE(RKV_FULL);
    require_status(subject_write(&subject, kind, 2, MODEL_VALUE_SIZE), RKV_FULL);
    require_status(subject_write(&subject, kind, LARGEST_KEY, 8), RKV_FULL);
    require_status(rkv_map_open(subject.store, "another", kind, &map), RKV_FULL);
    subject.excused = 0;
    require_ok(rkv_sync(subject.store));
}

static void deletes_the_largest_key(void)
{
    subject_write(&subject, kind, LARGEST_KEY, DELETED);
}

static void deletes_every_key_and_fills_again(void)
{
    delete_all();
    require_room_for(500);
}

static void deletes_while_puts_take_the_room(void)
{
    for (uint32_t key = 2; key < 300; key += 60) {
        subject_write(&subject, kind, key, DELETED);
        fill();
    }
    deletes_the_largest_key();
}

static void deletes_from_several_threads(void)
{
    pthread_t threads[THREADS];
    uint32_t firsts[THREADS];
    for (uint32_t i = 0; i < THREADS; i++) {
        firsts[i] = i;
        require(pthread_create(&threads[i], NULL, delete_share, &firsts[i]) == 0);
    }
    for (size_t i = 0; i < THREADS; i++)
        require(pthread_join(threads[i], NULL) == 0);
    require_room_for(500);
}

static void commit_deletes(uint32_t first, uint32_t count)
{
    struct change changes[100];
    for (uint32_t i = 0; i < count; i++)
        changes[i] = (struct change){kind, first + 2 * i, DELETED};
    subject_commit(&subject, changes, count);
}

static void commits_a_delete_of_the_largest_key(void)
{
    commit_deletes(LARGEST_KEY, 1);
}

static void commits_a_hundred_deletes(void)
{
    commit_deletes(2, 100);
}

static void drops_a_map(void)
{
    subject_drop(&subject, kind);
    kind = 1 - kind;
    require_room_for(500);
    kind = 1 - kind;
}

static void commits_nothing_that_does_not_fit(void)
{
    static struct change changes[100];
    for (uint32_t key = 2; key < 600; key++)
        subject_write(&subject, kind, key, DELETED);

    subject.excused = EXCUSE(RKV_FULL);
    const struct change large[] = {{kind, 2, 8}, {kind, 600, DELETED}, {kind, 602, 100000}};
    require_status(subject_commit(&subject, large, COUNT_OF(large)), RKV_FULL);

    /* Ever more keys for the other map, until a commit finds no room for its values or nodes. */
    rkv_status status = RKV_OK;
    for (uint32_t key = 2; status == RKV_OK; key += COUNT_OF(changes)) {
        for (uint32_t i = 0; i < COUNT_OF(changes); i++)
            changes[i] = (struct change){1 - kind, key + i, 8};
        changes[0] = (struct change){kind, 600, 8};
        status = subject_commit(&subject, changes, COUNT_OF(changes));
    }
    subject.excused = 0;
}

static void closes_and_reopens(void)
{
    subject_close(&subject);
    subject_open(&subject);
    require(subject_recovery(&subject) == RKV_RECOVERY_NONE);
    subject_verify(&subject);
    deletes_the_largest_key();
    deletes_every_key_and_fills_again();
}

static void recovers_from_a_kill(void)
{
    reopen_as(image_take(subject.path.text), RKV_RECOVERY_KEPT_ALL);
    fill();
    deletes_the_largest_key();
    deletes_every_key_and_fills_again();
}

/* The indexes must be built anew in a file that cannot grow. */
static void recovers_by_heap_scan(void)
{
    if (limit == PERSISTENT_MEMORY)
        return;
    require_ok(rkv_sync(subject.store));
    const struct image image = image_take(subject.path.text);
    image_lose_thread_digests(image);
    reopen_as(image, RKV_RECOVERY_CHECKPOINT);
    fill();
    deletes_the_largest_key();
    deletes_every_key_and_fills_again();
}

static void grows_once_there_is_room(void)
{
    set_room(0);
    if (limit == MAX_SIZE) {
        subject_close(&subject);
        subject_open(&subject);
    }
    require_room_for(3000);
    subject_write(&subject, kind, 2, MODEL_VALUE_SIZE);
}

static void is_not_copied_to_where_it_does_not_fit(void)
{
    const struct test_path copy = test_path("disk/copy");
    set_room(limit == REAL_DISK ? ROOM + ROOM / 2 : ROOM / 2);
    require_status(rkv_backup(subject.store, copy.text, &subject.options), RKV_FULL);
    subject_close(&subject);
    require_status(rkv_compact(subject.path.text, &subject.options), RKV_FULL);
    require_status(rkv_salvage(subject.path.text, copy.text, &subject.options, NULL), RKV_FULL);
    require(access(copy.text, F_OK) != 0);
    subject_open(&subject);
}

/* At a lower RKV_TEST_SCALE the tests share the limits and the maps out among them. */
static void run(void **state)
{
    static unsigned turn;
    const unsigned limits = mounted ? LIMITS : REAL_DISK;
    const unsigned cases = KINDS * limits;
    for (size_t round = 0; round < test_rounds(cases) && round < cases; round++, turn++) {
        limit = turn / KINDS % limits;
        kind = turn % KINDS;
        on_a_full_store(*(void (**)(void)) * state);
    }
}

#define FULL_STORE(test)                                                                           \
    {                                                                                              \
        "full_store_" #test, run, NULL, NULL, &(void (*)(void))                                    \
        {                                                                                          \
            test                                                                                   \
        }                                                                                          \
    }

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        FULL_STORE(reads_and_refuses_more),
        FULL_STORE(deletes_the_largest_key),
        FULL_STORE(deletes_every_key_and_fills_again),
        FULL_STORE(deletes_while_puts_take_the_room),
        FULL_STORE(deletes_from_several_threads),
        FULL_STORE(commits_a_delete_of_the_largest_key),
        FULL_STORE(commits_a_hundred_deletes),
        FULL_STORE(drops_a_map),
        FULL_STORE(commits_nothing_that_does_not_fit),
        FULL_STORE(closes_and_reopens),
        FULL_STORE(recovers_from_a_kill),
        FULL_STORE(recovers_by_heap_scan),
        FULL_STORE(grows_once_there_is_room),
        FULL_STORE(is_not_copied_to_where_it_does_not_fit),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, mount_disk, unmount_disk);
}
