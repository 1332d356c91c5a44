/* New heaps in an empty file, and on file systems that lack the usual ways to name one. */
#include "alloc/system.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>

static const ralloc_new_file adopting = {.adopt = true};

static uint64_t chosen_call;

static void lack_links(void **state)
{
    (void)mock_reset(state);
    mock.no_links = mock.no_nameless_files = true;
}

static ralloc_status add_root(ralloc_heap *heap, void *unused)
{
    (void)unused;
    return ralloc_set_root(heap, 0, item_make(heap, MIB, 1, NULL));
}

static void without_links_a_heap_is_made_and_replaces_nothing(void **state)
{
    lack_links(state);
    assert_ok(ralloc_engine_create(heap_path(), NULL, (ralloc_new_file){0}, add_root, NULL));
    assert_fails(ralloc_engine_create(heap_path(), NULL, (ralloc_new_file){0}, NULL, NULL),
                 RALLOC_EXISTS, "exists");
    ralloc_heap *heap = open_heap(0);
    assert_int_equal(list_length(heap, ralloc_get_root(heap, 0, NULL)), 1);
    close_heap(heap);

    (void)mock_reset(state);
    mock.no_links = true;
    assert_fails(ralloc_open(heap_path(), NULL, &heap), RALLOC_DENIED, "hard links");
}

static bool rival_has_written;

/* Like any creator, it takes the name, or an empty file whose open lock it can have. */
static void let_a_rival_in(void)
{
    if (mock.calls != chosen_call)
        return;
    const int file = open(heap_path(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    struct flock open_lock = {.l_type = F_WRLCK, .l_len = 1};
    rival_has_written = fcntl(file, F_OFD_SETLK, &open_lock) == 0 && file_size(heap_path()) == 0 &&
                        write(file, "rival", 5) == 5;
    require(close(file) == 0);
}

static void without_links_a_rivals_file_is_never_lost(void **state)
{
    unsigned wins = 0;
    for (chosen_call = 0; chosen_call == 0 || chosen_call < mock.calls; chosen_call++) {
        lack_links(state);
        mock.will_call = let_a_rival_in;
        rival_has_written = false;
        const ralloc_status status =
            ralloc_engine_create(heap_path(), NULL, (ralloc_new_file){0}, NULL, NULL);
        assert_int_equal(status, rival_has_written ? RALLOC_EXISTS : RALLOC_OK);
        if (rival_has_written)
            assert_file_holds((const uint8_t *)"rival", 5);
        wins += rival_has_written;
        mock.calls += rival_has_written ? 2 : 0; /* The creator stopped early. */
    }
    assert_true(wins > 5);
}

static void die_at_the_chosen_call(void)
{
    if (mock.calls == chosen_call)
        _exit(EXIT_FAILURE);
}

static void create_until_killed(void *unused)
{
    mock.will_call = die_at_the_chosen_call;
    assert_ok(ralloc_engine_create(heap_path(), NULL, adopting, add_root, unused));
}

/* Returns whether the heap had been finished. */
static bool open_whole_or_new(void)
{
    ralloc_heap *heap = open_heap(0);
    assert_false(ralloc_needs_recovery(heap));
    const size_t items = list_length(heap, ralloc_get_root(heap, 0, NULL));
    assert_int_equal(statistics_of(heap).allocated_blocks, items);
    close_heap(heap);
    return items == 1;
}

static void a_creator_may_be_killed_at_any_call(void **state)
{
    for (int empty_file = 0; empty_file < 2; empty_file++) {
        chosen_call = 0;
        for (int ended = EXIT_FAILURE; ended != 0; chosen_call++) {
            lack_links(state);
            if (empty_file)
                file_write(heap_path(), "", 0);
            require(waitpid(start_child(create_until_killed, NULL), &ended, 0) > 0);
            assert_true(open_whole_or_new() || ended != 0);
        }
        assert_true(chosen_call > 10);
    }
}

static struct {
    uint8_t magic[8];
    uint64_t size;
} synced[4];
static size_t sync_count;

static void note_sync(uint64_t offset, const uint8_t *bytes, size_t size)
{
    (void)offset, (void)bytes;
    const int file = open(heap_path(), O_RDONLY | O_CLOEXEC);
    require(sync_count < COUNT_OF(synced) && read(file, synced[sync_count].magic, 8) == 8);
    synced[sync_count++].size = size;
    require(close(file) == 0);
}

/* So a power cut leaves a file that counts as empty, or a whole heap. */
static void an_adopted_file_is_marked_first_and_gets_its_magic_number_last(void **state)
{
    (void)mock_reset(state);
    file_write(heap_path(), "", 0);
    mock.made_durable = note_sync;
    assert_ok(ralloc_engine_create(heap_path(), NULL, adopting, add_root, NULL));
    assert_int_equal(sync_count, 3);
    assert_int_equal(synced[0].size, 8);
    assert_int_equal(synced[1].size, file_size(heap_path()));
    assert_memory_equal(synced[1].magic, synced[0].magic, 8);
    assert_memory_not_equal(synced[2].magic, synced[0].magic, 8);
}

static void require_a_private_hidden_file(void)
{
    glob_t found;
    struct stat status;
    if (glob(test_path("private/.ralloc-*").text, 0, NULL, &found) == 0) {
        require(stat(found.gl_pathv[0], &status) == 0 && (status.st_mode & 077) == 0);
        chosen_call++;
    }
    globfree(&found);
}

static void a_copy_under_a_hidden_name_is_never_more_open_than_its_source(void **state)
{
    lack_links(state);
    close_heap(open_heap(0));
    assert_true(chmod(heap_path(), 0600) == 0 && mkdir(test_path("private").text, 0700) == 0);
    chosen_call = 0;
    mock.will_call = require_a_private_hidden_file;
    assert_ok(ralloc_engine_create(test_path("private/copy").text, NULL,
                                   (ralloc_new_file){.source_path = heap_path()}, NULL, NULL));
    assert_true(chosen_call > 5);
}

int main(void)
{
    (void)umask(0);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(without_links_a_heap_is_made_and_replaces_nothing),
        cmocka_unit_test(without_links_a_rivals_file_is_never_lost),
        cmocka_unit_test(a_creator_may_be_killed_at_any_call),
        cmocka_unit_test(an_adopted_file_is_marked_first_and_gets_its_magic_number_last),
        cmocka_unit_test(a_copy_under_a_hidden_name_is_never_more_open_than_its_source),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
