/* The journal in a file that cannot grow: a flush does without it, and a replay has room. */
#include "frames.h"
#include "image.h"
#include "subject.h"
#include "system.h"

#include <sys/resource.h>

enum {
    ROOM = 72 * SUPERBLOCK,
    WHOLE_SUPERBLOCK = 65000, /* a value that takes one */
};

static struct subject subject;

static void begin(bool by_max_size, uint64_t seed)
{
    mock_reset(NULL);
    mock.random = seed << 32;
    subject_init(&subject, test_path("store"));
    subject.options.max_size = by_max_size ? ROOM : 0;
    mock.disk_size = by_max_size ? 0 : ROOM;
    subject_open(&subject);
}

static void reopen(void)
{
    subject_close(&subject);
    subject_open(&subject);
}

/* Returns how many frames that took. The copy is under the same limit as the store. */
static size_t recover_a_torn_copy(struct image image)
{
    static struct subject copy;
    const size_t frames = frames_in(image.bytes, image.size).count;
    subject_init(&copy, test_path("copy"));
    subject_expect(&copy, &subject.model);
    copy.options.max_size = subject.options.max_size;
    image_lose_thread_digests(image);
    image_put(image, copy.path.text);
    image_free(image);

    subject_open(&copy);
    require(subject_recovery(&copy) == RKV_RECOVERY_CHECKPOINT);
    subject_verify(&copy);
    subject_close(&copy);
    return frames;
}

static size_t sync_and_recover(void)
{
    require_ok(rkv_sync(subject.store));
    return recover_a_torn_copy(image_take(subject.path.text));
}

static rkv_status try_put(uint32_t key, uint32_t size)
{
    subject.excused = EXCUSE(RKV_FULL);
    const rkv_status status = subject_write(&subject, RKV_HASH, key, size);
    subject.excused = 0;
    return status;
}

/* Returns the first key that did not fit. Small records still do, beside key 0. */
static uint32_t fill_superblocks(void)
{
    uint32_t key = 1;
    subject_write(&subject, RKV_HASH, 0, 8);
    while (try_put(key, WHOLE_SUPERBLOCK) == RKV_OK)
        key++;
    return key;
}

static void delete_run(uint32_t first, uint32_t count)
{
    for (uint32_t key = first; key < first + count; key++)
        subject_write(&subject, RKV_HASH, key, DELETED);
}

static void a_flush_with_no_room_for_a_frame_takes_a_checkpoint(void **state)
{
    (void)state;
    for (int by_max_size = 0; by_max_size <= 1; by_max_size++) {
        trial_begin("max_size: %d", by_max_size);
        begin(by_max_size, test_seed());
        fill_superblocks();
        subject_write(&subject, RKV_HASH, 0, 8);
        require(sync_and_recover() == 0);

        delete_run(1, 3);
        reopen();
        subject_write(&subject, RKV_HASH, 0, 8);
        require(sync_and_recover() == 1);
        subject_close(&subject);
    }
}

/* The smaller values share a span of five superblocks, and only one gap is that long. */
static void a_replay_leaves_a_long_gap_to_the_values_that_need_it(void **state)
{
    (void)state;
    enum {
        SMALLER_VALUES = 16,
        VALUES = SMALLER_VALUES + 7,
    };
    trial_begin("one long gap among short ones");
    begin(true, 1); /* The hashes decide where the index lies between the values. */
    const uint32_t keys = fill_superblocks();
    delete_run(1, 3);
    delete_run(15, 5);
    for (uint32_t key = 21; key < 41; key += 5)
        delete_run(key, 4);
    reopen();

    for (uint32_t i = 0; i < VALUES; i++) {
        subject_write(&subject, RKV_HASH, keys + i, i < SMALLER_VALUES ? 20000 : WHOLE_SUPERBLOCK);
        require_ok(rkv_sync(subject.store));
    }
    require(sync_and_recover() == VALUES);
    subject_close(&subject);
}

/* Their blocks come in spans of one to seven superblocks, and a larger value may need a shorter. */
static const uint32_t mixed_sizes[] = {5000,  10000, 12000, 14000, 16000, 20000,  24000, 28000,
                                       32000, 40000, 49000, 57000, 65000, 130000, 190000};

static void make_gaps(uint32_t keys, uint64_t *random)
{
    for (uint32_t key = 1; key < keys; key += 1 + (uint32_t)random_below(random, 6)) {
        for (uint64_t run = 1 + random_below(random, 7); run > 0 && key < keys; run--)
            subject_write(&subject, RKV_HASH, key++, DELETED);
    }
    reopen();
}

/* Only the last flush before the store is full is tried, as it leaves the least room. */
static size_t fill_the_gaps_and_recover(uint64_t seed)
{
    begin(seed % 2 == 0, seed);
    uint32_t key = fill_superblocks();
    make_gaps(key, &seed);

    struct image image = image_take(subject.path.text);
    while (try_put(key++, mixed_sizes[random_below(&seed, COUNT_OF(mixed_sizes))]) == RKV_OK) {
        require_ok(rkv_sync(subject.store));
        image_free(image);
        image = image_take(subject.path.text);
    }
    subject_close(&subject);
    return recover_a_torn_copy(image);
}

static void a_replay_has_room_for_values_of_mixed_sizes(void **state)
{
    (void)state;
    size_t frames = 0;
    for (uint64_t seed = test_seed(), end = seed + test_rounds(30); seed < end || frames == 0;
         seed++) {
        trial_begin("RKV_TEST_SEED=%llu", (unsigned long long)seed);
        frames += fill_the_gaps_and_recover(seed);
    }
}

static void limit_file_size(rlim_t bytes)
{
    struct rlimit limit;
    require(getrlimit(RLIMIT_FSIZE, &limit) == 0);
    limit.rlim_cur = bytes != 0 ? bytes : limit.rlim_max;
    require(setrlimit(RLIMIT_FSIZE, &limit) == 0);
}

/* A write past the limit raises SIGXFSZ even inside the file, and one across it is cut short. */
static void a_limit_below_the_files_size_raises_no_signal(void **state)
{
    (void)state;
    static const size_t allowances[] = {0, 100, 4096};
    for (size_t i = 0; i < COUNT_OF(allowances); i++) {
        trial_begin("%zu bytes of the journal may be written", allowances[i]);
        begin(false, test_seed());
        subject_write(&subject, RKV_HASH, 0, 8);
        require_ok(rkv_sync(subject.store));
        subject_write(&subject, RKV_HASH, 1, 6000);
        const struct image image = image_take(subject.path.text);
        const struct frames frames = frames_in(image.bytes, image.size);
        image_free(image);
        require(frames.count == 1);

        limit_file_size(frames.at[0].offset + frames.at[0].size + allowances[i]);
        require_ok(rkv_sync(subject.store));
        limit_file_size(0);
        require(sync_and_recover() == 0);

        subject_write(&subject, RKV_HASH, 0, 8);
        require(sync_and_recover() == 1);
        subject_close(&subject);
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flush_with_no_room_for_a_frame_takes_a_checkpoint),
        cmocka_unit_test(a_limit_below_the_files_size_raises_no_signal),
        cmocka_unit_test(a_replay_leaves_a_long_gap_to_the_values_that_need_it),
        cmocka_unit_test(a_replay_has_room_for_values_of_mixed_sizes),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
