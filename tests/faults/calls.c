/*
 * Each system call and allocation of a scenario fails in turn: first alone, then with all that
 * follow it. The scenario must get statuses, leak nothing and lose nothing.
 */
#include "specimen.h"
#include "system.h"

#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

struct scenario {
    void (*run)(void);
    enum ending start; /* ENDINGS for no file */
    bool no_nameless_files;
    bool pmem;
    bool shared; /* another handle is open throughout */
};

static struct specimen specimen;
static struct subject subject;
static struct test_path directory;
static struct test_path copy;
static enum ending start;
static bool copied;

static int make_specimen(void **state)
{
    mock_reset(state);
    specimen_make(&specimen, FEW_KEYS);
    directory = test_path("files");
    require(mkdir(directory.text, 0700) == 0);

    /* A thread's first message takes pages that it keeps. */
    require_status(rkv_sync(NULL), RKV_INVALID);
    return 0;
}

static int free_specimen(void **state)
{
    (void)state;
    specimen_free(&specimen);
    return 0;
}

static bool exists(struct test_path path)
{
    return access(path.text, F_OK) == 0;
}

/* Returns how many there were. */
static int remove_files(void)
{
    DIR *listing = opendir(directory.text);
    require(listing != NULL);
    int removed = 0;
    for (const struct dirent *entry; (entry = readdir(listing)) != NULL;)
        removed += unlinkat(dirfd(listing), entry->d_name, 0) == 0;
    require(closedir(listing) == 0);
    return removed;
}

static rkv_store *open_host(void)
{
    rkv_store *host = NULL;
    require_ok(rkv_open(subject.path.text, &subject.options, &host));
    mock.calls = 0;
    return host;
}

/* Only a failed sync may have reached it. */
static void close_host(rkv_store *host)
{
    rkv_stats stats = RKV_STATS_INIT;
    require_ok(rkv_stat(host, &stats));
    require(stats.handles == 1 && stats.snapshots == 0);
    require(stats.records == model_records(&subject.model));
    const rkv_status status = rkv_close(host);
    require(status == RKV_OK || (status == RKV_IO && mock.failures != 0));
}

/* Returns whether any call failed. */
static bool try_failing(const struct scenario *scenario, uint64_t from, uint64_t to)
{
    mock_reset(NULL);
    mock.random = 0; /* not the specimen's salts again */
    subject_init(&subject, test_path("files/store"));
    copy = test_path("files/copy");
    copied = false;
    start = scenario->start;
    if (start != ENDINGS) {
        subject_expect(&subject, specimen_model(&specimen, start));
        image_put(specimen.images[start], subject.path.text);
    }
    subject.excused = EXCUSE(RKV_IO) | EXCUSE(RKV_NO_MEMORY) | EXCUSE(RKV_FULL);

    const struct holdings before = mock_holdings();
    mock.no_nameless_files = scenario->no_nameless_files;
    mock.pmem = scenario->pmem;
    rkv_store *host = scenario->shared ? open_host() : NULL;
    mock.fail_from = from;
    mock.fail_to = to;
    scenario->run();
    mock.fail_to = 0;
    if (host != NULL)
        close_host(host);
    require_holdings(before);
    require(subject.refusals == 0 || mock.failures != 0);

    /* A new file is whole or absent, even if the call that made it failed. */
    require(exists(subject.path) || (start == ENDINGS && subject.refusals != 0));
    require(exists(copy) || !copied);
    if (exists(subject.path))
        require_whole(subject.path.text, &subject.model);
    if (exists(copy))
        require_whole(copy.text, &subject.model);
    const int named = exists(subject.path) + exists(copy);
    require(remove_files() == named || to != from); /* or else unlinking has failed too */
    return mock.failures != 0;
}

/* A lower RKV_TEST_SCALE passes over calls. */
static void fail_each_call(void **state)
{
    const uint64_t step = test_rounds(10) < 10 ? 10 / test_rounds(10) : 1;
    uint64_t call = 1 + test_seed() % step;
    for (;; call += step) {
        trial_begin("call %llu fails", (unsigned long long)call);
        if (!try_failing(*state, call, call))
            break;
        trial_begin("all calls fail from %llu on", (unsigned long long)call);
        require(try_failing(*state, call, UINT64_MAX));
    }
    require(call > 10);
}

static void creating(void)
{
    if (subject_open(&subject) != RKV_OK)
        return;
    subject_write(&subject, RKV_HASH, 0, 8);
    subject_write(&subject, RKV_SKIPLIST, 0, 8);
    subject_close(&subject);
}

static void reading(void)
{
    subject.options.checkpoint_ms = 1000000; /* a timer that starts, but does not run */
    if (subject_open(&subject) != RKV_OK)
        return;
    subject_verify(&subject);
    subject_close(&subject);
}

static void reading_only(void)
{
    subject.options.read_only = true;
    subject.options.exclusive = start != CLOSED;
    reading();
    mock.fail_to = 0;
    require(image_matches(specimen.images[start], subject.path.text));
}

static void writing(void)
{
    if (subject_open(&subject) != RKV_OK)
        return;
    subject_exercise(&subject, test_seed());
    subject_write(&subject, RKV_HASH, 3, 3000);
    subject_write(&subject, RKV_SKIPLIST, 3, MODEL_VALUE_SIZE);
    settle(&subject, rkv_sync(subject.store));
    subject_verify(&subject);
    subject_close(&subject);
}

static void syncing_each_write(void)
{
    subject.options.durability = RKV_SYNC;
    if (subject_open(&subject) != RKV_OK)
        return;
    for (rkv_kind kind = 0; kind <= RKV_SKIPLIST; kind++) {
        subject_write(&subject, kind, 0, 8);
        subject_write(&subject, kind, 2, DELETED);
        subject_commit(&subject, (struct change[]){{kind, 6, 8}, {1 - kind, 7, DELETED}}, 2);
    }
    subject_clear(&subject, RKV_SKIPLIST);
    subject_drop(&subject, RKV_HASH);
    subject_close(&subject);
}

/* Large enough for the write set to grow, and the file. */
static void committing(void)
{
    struct change changes[150];
    for (uint32_t i = 0; i < COUNT_OF(changes); i++)
        changes[i] = (struct change){i % 2, i, i % 50 == 0 ? 70000 : i % 3 == 1 ? DELETED : 900};
    if (subject_open(&subject) != RKV_OK)
        return;
    subject_commit(&subject, changes, COUNT_OF(changes));
    subject_verify(&subject);
    subject_close(&subject);
}

/* The snapshot puts off the emptying until the close. */
static void dropping(void)
{
    rkv_snapshot *snapshot = NULL;
    if (subject_open(&subject) != RKV_OK)
        return;
    subject_drop(&subject, RKV_SKIPLIST);
    settle(&subject, rkv_snapshot_begin(subject.store, &snapshot));
    subject_clear(&subject, RKV_HASH);
    if (snapshot != NULL)
        require_ok(rkv_snapshot_end(snapshot));
    subject_close(&subject);
}

/* The reader is last out, and so has to close the file. */
static void outstaying_a_writer(void)
{
    rkv_options options = subject.options;
    options.read_only = true;
    rkv_store *reader = NULL;
    if (settle(&subject, rkv_open(subject.path.text, &options, &reader)) != RKV_OK)
        return;
    subject.excused |= EXCUSE(RKV_BUSY); /* if the reader has had to take a copy */
    dropping();
    require_ok(rkv_close(reader));
}

static void backing_up(void)
{
    if (subject_open(&subject) != RKV_OK)
        return;
    copied = settle(&subject, rkv_backup(subject.store, copy.text, NULL)) == RKV_OK;
    subject_close(&subject);
}

static void compacting(void)
{
    settle(&subject, rkv_compact(subject.path.text, NULL));
}

/* A failure of ours must not be taken for damage. */
static void checking(void)
{
    rkv_report report = RKV_REPORT_INIT;
    settle(&subject, rkv_check(subject.path.text, NULL, &report));
    require(report.faults == 0);
}

static void salvaging(void)
{
    rkv_report report = RKV_REPORT_INIT;
    copied = settle(&subject, rkv_salvage(subject.path.text, copy.text, NULL, &report)) == RKV_OK;
    require(report.faults == 0);
}

static void salvaging_without_a_label(void)
{
    const struct image image = specimen.images[start];
    image.bytes[0] ^= 1;
    image_put(image, subject.path.text);
    image.bytes[0] ^= 1;
    salvaging();
    image_put(image, subject.path.text);
}

#define EACH(name, ...)                                                                            \
    {                                                                                              \
        "no_failure_loses_anything_" #name, fail_each_call, NULL, NULL, &(struct scenario)         \
        {                                                                                          \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        EACH(in_creating, creating, ENDINGS),
        EACH(in_creating_under_a_hidden_name, creating, ENDINGS, .no_nameless_files = true),
        EACH(in_reading, reading, CLOSED),
        EACH(in_recovering_by_trace, reading, KILLED),
        EACH(in_recovering_by_heap_scan, reading, TORN),
        EACH(in_recovering_a_private_copy, reading_only, TORN),
        EACH(in_writing, writing, CLOSED),
        EACH(in_writing_persistent_memory, writing, KILLED, .pmem = true),
        EACH(in_syncing_each_write, syncing_each_write, CLOSED),
        EACH(in_committing, committing, CLOSED),
        EACH(in_dropping, dropping, CLOSED),
        EACH(in_backing_up, backing_up, CLOSED),
        EACH(in_compacting, compacting, CLOSED),
        EACH(in_compacting_under_a_hidden_name, compacting, KILLED, .no_nameless_files = true),
        EACH(in_checking, checking, CLOSED),
        EACH(in_checking_a_crashed_file, checking, KILLED),
        EACH(in_salvaging, salvaging, KILLED),
        EACH(in_salvaging_a_damaged_file, salvaging_without_a_label, CLOSED),
        EACH(in_joining, reading, CLOSED, .shared = true),
        EACH(in_sharing, syncing_each_write, CLOSED, .shared = true),
        EACH(in_sharing_a_growth, committing, KILLED, .shared = true),
        EACH(in_checking_a_store_in_use, checking, CLOSED, .shared = true),
        EACH(in_outstaying_a_writer, outstaying_a_writer, CLOSED),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, make_specimen, free_specimen);
}
