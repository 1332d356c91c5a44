/* What cannot be opened gets its own status and a message that names it, and is left as it was. */
#include "kv/fixture.h"

#include <errno.h>
#include <sys/stat.h>

static rkv_status try_open(const char *path, const rkv_options *options)
{
    rkv_store *store = (rkv_store *)path;
    const rkv_status status = rkv_open(path, options, &store);
    require((store != NULL) == (status == RKV_OK));
    if (store != NULL)
        must(rkv_close(store));
    return status;
}

static rkv_options reading(void)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = true;
    return options;
}

static void assert_path_is_refused(const char *path, rkv_status status, const char *words)
{
    const rkv_options read_only = reading();
    refused(try_open(path, NULL), status, words);
    refused(try_open(path, &read_only), status, words);
    refused(rkv_check(path, NULL, NULL), status, words);
    refused(rkv_compact(path, NULL), status, words);
    assert_non_null(strstr(rkv_error_message(), path));
}

static void assert_file_is_refused(const char *path, rkv_status status, const char *words)
{
    const uint64_t before = file_digest(path);
    assert_path_is_refused(path, status, words);
    assert_int_equal(file_digest(path), before);
}

static void a_file_of_another_kind_is_not_a_store(void **state)
{
    (void)state;
    static uint8_t bytes[MIB];
    const struct test_path path = test_path("other");
    file_write(path.text, bytes, sizeof bytes);
    assert_file_is_refused(path.text, RKV_NOT_A_STORE, "not a store");

    memset(bytes, 'x', sizeof bytes);
    for (size_t size = 1; size <= sizeof bytes; size = 16 * size + 1) {
        file_write(path.text, bytes, size);
        assert_file_is_refused(path.text, RKV_NOT_A_STORE, "not a store");
    }
    close_heap(fresh_heap(0));
    assert_file_is_refused(heap_path(), RKV_NOT_A_STORE, "plain heap");
}

static void a_directory_or_a_pipe_is_not_a_store(void **state)
{
    (void)state;
    const struct test_path directory = test_path("directory");
    assert_int_equal(mkdir(directory.text, 0700), 0);
    assert_path_is_refused(directory.text, RKV_NOT_A_STORE, "directory");
    assert_int_equal(rkv_error_number(), EISDIR);

    const struct test_path pipe = test_path("pipe");
    assert_int_equal(mkfifo(pipe.text, 0600), 0);
    assert_path_is_refused(pipe.text, RKV_NOT_A_STORE, "not a regular file");
}

static void a_newer_format_is_left_untouched(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    size_t size = 0;
    uint8_t *bytes = file_read(f->path.text, &size);
    const uint64_t format = ralloc_seal(200);
    memcpy(bytes + 8, &format, sizeof format);
    file_write(f->path.text, bytes, size);
    free(bytes);
    assert_file_is_refused(f->path.text, RKV_NEWER_FORMAT, "format 200");
}

static void reading_a_missing_file_does_not_create_it(void **state)
{
    (void)state;
    const struct test_path path = test_path("missing");
    rkv_options options = reading();
    refused(try_open(path.text, &options), RKV_NO_FILE, path.text);
    options.read_only = options.create = false;
    refused(try_open(path.text, &options), RKV_NO_FILE, strerror(ENOENT));
    assert_int_equal(rkv_error_number(), ENOENT);
    refused(rkv_check(path.text, NULL, NULL), RKV_NO_FILE, path.text);
    refused(rkv_compact(path.text, NULL), RKV_NO_FILE, path.text);
    refused(try_open(test_path("missing/store").text, NULL), RKV_NO_FILE, path.text);
    assert_int_equal(access(path.text, F_OK), -1);
}

static void open_without_permission(void *path)
{
    if (geteuid() == 0 && setuid(65534) != 0)
        return; /* This root cannot stop being one. */
    refused(try_open(path, NULL), RKV_DENIED, path);
    require(rkv_error_number() == EACCES);
}

static void a_file_that_may_not_be_written_is_denied(void **state)
{
    struct fixture *f = *state;
    fixture_close(f);
    const uint64_t before = file_digest(f->path.text);
    assert_int_equal(chmod(f->path.text, 0400), 0);
    assert_child_succeeds(start_child(open_without_permission, f->path.text));
    f->options = reading();
    fixture_open(f);
    assert_int_equal(count_by_scan(f->map), 0);
    fixture_close(f);
    assert_int_equal(file_digest(f->path.text), before);
}

static void ask_to_be_alone(void *path)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.exclusive = true;
    refused(try_open(path, &options), RKV_BUSY, "alone");
    refused(rkv_check(path, &options, NULL), RKV_BUSY, "alone");
    refused(rkv_compact(path, NULL), RKV_BUSY, path);
    refused(rkv_salvage(path, test_path("new").text, NULL, NULL), RKV_BUSY, path);
}

static void open_beside_an_exclusive_handle(void *path)
{
    const rkv_options options = reading();
    refused(try_open(path, NULL), RKV_BUSY, "exclusive");
    refused(try_open(path, &options), RKV_BUSY, "exclusive");
    refused(rkv_check(path, NULL, NULL), RKV_BUSY, path);
}

static void what_needs_the_store_alone_says_so(void **state)
{
    struct fixture *f = *state;
    ask_to_be_alone(f->path.text);
    assert_child_succeeds(start_child(ask_to_be_alone, f->path.text));
    put_number(f->map, 1, 1);

    f->options.exclusive = true;
    fixture_reopen(f);
    open_beside_an_exclusive_handle(f->path.text);
    assert_child_succeeds(start_child(open_beside_an_exclusive_handle, f->path.text));
}

static void a_read_only_store_reads_and_refuses_every_write(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 500, 7, 8);
    fixture_close(f);
    const uint64_t before = file_digest(f->path.text);
    f->options = reading();
    f->options.exclusive = true; /* Sharing, it would keep so many snapshots in the heap. */
    fixture_open(f);

    rkv_map *map = NULL;
    rkv_txn *txn = begin_txn(f->store);
    refused(rkv_put(f->map, "k", 1, "v", 1), RKV_READ_ONLY, f->path.text);
    refused(rkv_put_if_absent(f->map, "k", 1, "v", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_compare_and_swap(f->map, "k", 1, "v", 1, "w", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_compare_and_delete(f->map, "k", 1, "v", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_delete(f->map, "k", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_map_clear(f->map), RKV_READ_ONLY, "reading only");
    refused(rkv_map_drop(f->map), RKV_READ_ONLY, "reading only");
    refused(rkv_txn_put(txn, f->map, "k", 1, "v", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_txn_delete(txn, f->map, "k", 1), RKV_READ_ONLY, "reading only");
    refused(rkv_map_open(f->store, "new", f->kind, &map), RKV_NO_MAP, "\"new\"");
    assert_int_equal(txn_get_number(txn, f->map, 1), 7);
    must(rkv_txn_commit(txn));
    must(rkv_sync(f->store));

    rkv_snapshot *snapshots[500];
    for (size_t i = 0; i < 500; i++)
        snapshots[i] = begin_snapshot(f->store);
    assert_int_equal(count_by_scan(f->map), 500);
    for (size_t i = 0; i < 500; i++) {
        assert_int_equal(snapshot_number(snapshots[i], f->map, i), 7);
        must(rkv_snapshot_end(snapshots[i]));
    }
    fixture_close(f);
    assert_int_equal(file_digest(f->path.text), before);
}

static void bad_options_create_nothing(void **state)
{
    (void)state;
    const struct test_path path = test_path("new");
    rkv_options options = {0};
    refused(try_open(path.text, &options), RKV_INVALID, "RKV_OPTIONS_INIT");
    options = (rkv_options)RKV_OPTIONS_INIT;
    options.durability = (rkv_durability)7;
    refused(try_open(path.text, &options), RKV_INVALID, "durability 7");
    options.durability = RKV_SYNC;
    options.max_size = 1000;
    refused(try_open(path.text, &options), RKV_FULL, "max_size");
    refused(rkv_open(path.text, NULL, NULL), RKV_INVALID, "store is NULL");
    refused(try_open(NULL, NULL), RKV_INVALID, "path is NULL");
    refused(try_open("", NULL), RKV_INVALID, "path is empty");
    assert_int_equal(access(path.text, F_OK), -1);
}

static void every_status_has_its_own_text(void **state)
{
    (void)state;
    for (int status = RKV_OK; status <= RKV_CANCELLED; status++)
        for (int other = -1; other < status; other++)
            assert_string_not_equal(rkv_strerror(status), rkv_strerror(other));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(a_file_of_another_kind_is_not_a_store),
        ON_HASH(a_directory_or_a_pipe_is_not_a_store),
        ON_HASH(a_newer_format_is_left_untouched),
        ON_HASH(reading_a_missing_file_does_not_create_it),
        ON_HASH(a_file_that_may_not_be_written_is_denied),
        ON_HASH(what_needs_the_store_alone_says_so),
        ON_BOTH(a_read_only_store_reads_and_refuses_every_write),
        ON_HASH(bad_options_create_nothing),
        cmocka_unit_test(every_status_has_its_own_text),
    };
    return RUN_TESTS(tests, argv);
}
