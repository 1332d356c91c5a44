/* Many snapshots beside deletes and reclaiming: each goes on seeing exactly what it saw. */
#include "kv/rivals.h"

enum {
    KEYS = 1200,
    VIEWS = 6,
    LONG_KEY = 300, /* more than a scan has room for as a bound */
    WRITERS = 2,
};

static size_t key_size;

/* The number comes last, so that the towers of long keys are long too. */
static const uint8_t *key_bytes(uint64_t number)
{
    static _Thread_local uint8_t bytes[LONG_KEY];
    memset(bytes, 0, key_size);
    memcpy(bytes + key_size - sizeof number, key_for(number).bytes, sizeof number);
    return bytes;
}

static uint64_t number_of(rkv_bytes key)
{
    require(key.size == key_size);
    const uint64_t number = key_number((const uint8_t *)key.data + key_size - 8, 8);
    require(number < KEYS);
    return number;
}

struct view {
    rkv_snapshot *snapshot; /* or else */
    rkv_txn *txn;
    uint64_t values[KEYS]; /* 0 for an absent key */
};

static void view_begin(struct view *view, rkv_store *store, bool as_transaction)
{
    view->snapshot = as_transaction ? NULL : begin_snapshot(store);
    view->txn = as_transaction ? begin_txn(store) : NULL;
}

static void view_end(struct view *view)
{
    if (view->snapshot != NULL)
        must(rkv_snapshot_end(view->snapshot));
    rkv_txn_abort(view->txn);
}

static uint64_t view_get(const struct view *view, rkv_map *map, uint64_t key)
{
    rkv_bytes value;
    const rkv_status status =
        view->txn != NULL ? rkv_txn_get_bytes(view->txn, map, key_bytes(key), key_size, &value)
                          : rkv_snapshot_get(view->snapshot, map, key_bytes(key), key_size, &value);
    if (status == RKV_NOT_FOUND)
        return 0;
    must(status);
    return value_number(value.data, value.size);
}

static void view_scan(const struct view *view, const struct fixture *f, bool backward,
                      uint64_t values[KEYS])
{
    rkv_cursor *cursor = NULL;
    must(view->txn != NULL ? rkv_txn_cursor_open(view->txn, f->map, &cursor)
                           : rkv_cursor_open(view->snapshot, f->map, &cursor));
    memset(values, 0, KEYS * sizeof *values);
    rkv_bytes key;
    rkv_bytes value;
    rkv_status status = RKV_OK;
    for (uint64_t last = KEYS;
         (status = (backward ? rkv_cursor_previous : rkv_cursor_next)(cursor, &key, &value)) ==
         RKV_OK;
         last = number_of(key)) {
        require(values[number_of(key)] == 0);
        require(f->kind == RKV_HASH || last == KEYS || (number_of(key) < last) == backward);
        values[number_of(key)] = value_number(value.data, value.size);
    }
    expect(status, RKV_NOT_FOUND);
    rkv_cursor_close(cursor);
}

static void view_verify(const struct view *view, const struct fixture *f, uint64_t *random)
{
    uint64_t values[KEYS];
    view_scan(view, f, f->kind == RKV_SKIPLIST && random_below(random, 2) == 0, values);
    require(memcmp(values, view->values, sizeof values) == 0);
    for (size_t i = 0; i < 100; i++) {
        const uint64_t key = random_below(random, KEYS);
        require(view_get(view, f->map, key) == view->values[key]);
    }
}

/* Puts or deletes a run of the keys that are `first` modulo `stride`. */
static void write_run(const struct fixture *f, uint64_t *random, uint64_t values[KEYS],
                      uint64_t first, uint64_t stride)
{
    const bool deleting = random_below(random, 2) == 0;
    rkv_txn *txn = random_below(random, 8) == 0 ? begin_txn(f->store) : NULL;
    uint64_t key = random_below(random, KEYS / stride) * stride + first;
    for (size_t left = random_below(random, 400); left > 0; left--, key = (key + stride) % KEYS) {
        const uint64_t value = deleting ? 0 : random_next(random) | 1;
        const uint8_t *bytes = key_bytes(key);
        if (txn != NULL)
            must(deleting ? rkv_txn_delete(txn, f->map, bytes, key_size)
                          : rkv_txn_put(txn, f->map, bytes, key_size, &value, sizeof value));
        else if (deleting)
            expect(rkv_delete(f->map, bytes, key_size), values[key] ? RKV_OK : RKV_NOT_FOUND);
        else
            must(rkv_put(f->map, bytes, key_size, &value, sizeof value));
        values[key] = value;
    }
    if (txn != NULL)
        must(rkv_txn_commit(txn));
}

static void reopen_without_timer(struct fixture *f)
{
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    assert_int_equal(stats_of(f->store).recovery, RKV_RECOVERY_NONE);
}

static void follow_the_model(struct fixture *f, size_t size, size_t rounds)
{
    static struct view views[VIEWS];
    uint64_t values[KEYS] = {0};
    key_size = size;
    memset(views, 0, sizeof views);
    reopen_without_timer(f);
    for (size_t round = 0; round < VIEWS + test_rounds(rounds); round++) {
        write_run(f, &f->random, values, 0, 1);
        const uint64_t choice = random_below(&f->random, 100);
        if (choice < 30)
            must(rkv_sync(f->store));
        if (choice == 99) {
            must(rkv_map_clear(f->map));
            memset(values, 0, sizeof values);
        }

        /* The higher a view's number, the longer it lasts. */
        const size_t at = round < VIEWS ? round : random_below(&f->random, VIEWS);
        if (round >= VIEWS)
            view_verify(&views[at], f, &f->random);
        if (round < VIEWS || random_below(&f->random, 1 + at * at) == 0) {
            view_end(&views[at]);
            view_begin(&views[at], f->store, random_below(&f->random, 4) == 0);
            memcpy(views[at].values, values, sizeof values);
        }
    }
    for (size_t i = 0; i < VIEWS; i++)
        view_end(&views[i]);
    reopen_without_timer(f);
}

static void views_agree_with_a_model(void **state)
{
    follow_the_model(*state, sizeof(uint64_t), 500);
}

static void they_do_so_with_long_keys(void **state)
{
    follow_the_model(*state, LONG_KEY, 250);
}

static _Atomic size_t writing;

static void write_or_watch(struct fixture *f, void *context, size_t index)
{
    (void)context;
    uint64_t random = f->random + index;
    struct view views[VIEWS / 2] = {0};
    if (index < WRITERS) {
        for (size_t round = test_rounds(SANITIZED ? 100 : 400); round > 0; round--)
            write_run(f, &random, views[0].values, index, WRITERS);
        writing--;
        return;
    }

    for (size_t round = 0; round < COUNT_OF(views) || writing > 0; round++) {
        const size_t at = round % COUNT_OF(views);
        if (round == at || random_below(&random, 1 + 8 * at) == 0) {
            view_end(&views[at]);
            view_begin(&views[at], f->store, random_below(&random, 4) == 0);
            view_scan(&views[at], f, false, views[at].values);
        }
        view_verify(&views[at], f, &random);
    }
    for (size_t i = 0; i < COUNT_OF(views); i++)
        view_end(&views[i]);
}

static void views_stand_still_beside_threads(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 1;
    fixture_reopen(f);
    key_size = sizeof(uint64_t);
    writing = WRITERS;
    run_rivals(f, WRITERS + 2, write_or_watch, NULL);
    reopen_without_timer(f);
}

/* There are more generations than graveyards, and their snapshots end in any order. */
static void each_snapshot_sees_its_own_generation_of_a_key(void **state)
{
    struct fixture *f = *state;
    rkv_snapshot *snapshots[200];
    uint64_t seen[COUNT_OF(snapshots)];
    reopen_without_timer(f);
    for (size_t i = 0; i < COUNT_OF(snapshots); i++) {
        if (i % 2 == 0)
            put_number(f->map, 1, i);
        else
            assert_true(delete_number(f->map, 1));
        must(rkv_sync(f->store));
        snapshots[i] = begin_snapshot(f->store);
        seen[i] = get_number(f->map, 1);
    }
    for (size_t open = COUNT_OF(snapshots); open > 0;) {
        for (size_t i = 0; i < open; i++)
            assert_int_equal(snapshot_number(snapshots[i], f->map, 1), seen[i]);
        const size_t at = random_below(&f->random, open--);
        must(rkv_snapshot_end(snapshots[at]));
        snapshots[at] = snapshots[open];
        seen[at] = seen[open];
        must(rkv_sync(f->store));
    }
    assert_int_equal(stats_of(f->store).held_bytes, 0);
}

/* With two handles, shrinking also collects. */
static void buried_records_outlast_a_collection_and_shrinking(void **state)
{
    struct fixture *f = *state;
    reopen_without_timer(f);
    struct fixture other = fixture_join(f);
    put_range(f->map, 20000, 1, 100);
    rkv_snapshot *snapshot = begin_snapshot(f->store);
    for (uint64_t key = 0; key < 20000; key++)
        assert_true(key % 10 == 0 || delete_number(other.map, key));
    must(rkv_shrink(other.store));
    put_range(open_map(f->store, "more", f->kind), 20000, 2, 100);
    for (uint64_t key = 0; key < 20000; key++)
        assert_int_equal(snapshot_number(snapshot, f->map, key), 1);
    must(rkv_snapshot_end(snapshot));
    must(rkv_close(other.store));
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(views_agree_with_a_model),
        ON_SKIPLIST(they_do_so_with_long_keys),
        ON_BOTH(views_stand_still_beside_threads),
        ON_BOTH(each_snapshot_sees_its_own_generation_of_a_key),
        ON_BOTH(buried_records_outlast_a_collection_and_shrinking),
    };
    return RUN_TESTS(tests, argv);
}
