/* Transactions that race are serializable, and get through. */
#include "kv/bank.h"
#include "kv/rivals.h"

static void transfer_or_audit(struct fixture *f, void *accounts, size_t index)
{
    const struct bank bank = bank_open(f->store, *(const uint64_t *)accounts);
    uint64_t random = test_seed() + index;
    for (size_t step = test_rounds(8000); step > 0; step--) {
        if (index == 0 && step % (1 + bank.accounts / 20) == 0)
            bank_audit(&bank);
        else
            bank_transfer(&bank, &random);
    }
}

static void transfers_balance_in_every_snapshot(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 1;
    for (uint64_t accounts = 4; accounts <= 400; accounts *= 10) {
        fixture_reopen(f);
        struct bank bank = bank_open(f->store, accounts);
        bank_endow(&bank);
        run_rivals(f, 4, transfer_or_audit, &accounts);
        bank_audit(&bank);
    }
}

enum {
    RIVALS = 8,
    COUNTERS = 16
};

struct rival {
    rkv_map *map;
    size_t index;
    size_t runs;
};

/* Each rival goes through the counters in an order of its own. */
static rkv_status add_to_all(rkv_txn *txn, void *context)
{
    struct rival *rival = context;
    rival->runs++;
    for (uint64_t i = 0; i < COUNTERS; i++) {
        const uint64_t key = i * (2 * rival->index + 1) % COUNTERS;
        txn_put_number(txn, rival->map, key, txn_get_number(txn, rival->map, key) + 1);
    }
    return RKV_OK;
}

static void compete(struct fixture *f, void *unused, size_t index)
{
    (void)unused;
    struct rival rival = {f->map, index, 0};
    const size_t commits = test_rounds(300);
    for (size_t i = 0; i < commits; i++)
        must(rkv_txn_run(f->store, add_to_all, &rival));

    /* Each lost run must be owed to another rival's commit. */
    require(rival.runs <= RIVALS * commits);
}

static void rivals_for_the_same_keys_all_get_through(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, COUNTERS, 0, 8);
    run_rivals(f, RIVALS, compete, NULL);
    for (uint64_t key = 0; key < COUNTERS; key++)
        assert_int_equal(get_number(f->map, key), RIVALS * test_rounds(300));
}

/* Rival 0 commits, and the others only read, until its last commit. */
static void commit_or_watch(struct fixture *f, void *unused, size_t index)
{
    (void)unused;
    struct rival writer = {f->map, 0, 0};
    const size_t commits = test_rounds(1000);
    for (size_t i = 0; index == 0 && i < commits; i++)
        must(rkv_txn_run(f->store, add_to_all, &writer));
    require(index != 0 || writer.runs == commits);

    for (uint64_t last = 0, key = 0; last < commits; key = (key + 7) % COUNTERS) {
        const uint64_t found = get_number(f->map, key);
        require(found >= last && count_by_scan(f->map) == COUNTERS);
        last = found;
    }
}

static void readers_neither_abort_a_commit_nor_see_half_of_it(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, COUNTERS, 0, 8);
    run_rivals(f, 3, commit_or_watch, NULL);
}

/* Each of two rivals may set its key only while it reads the other's as absent. */
static void take_turns(struct fixture *f, void *unused, size_t index)
{
    (void)unused;
    for (size_t step = test_rounds(20000); step > 0; step--) {
        rkv_txn *txn = begin_txn(f->store);
        const bool clear = txn_get_number(txn, f->map, 1 - index) == ABSENT;
        if (clear)
            txn_put_number(txn, f->map, index, step);
        const rkv_status status = rkv_txn_commit(txn);
        require(status == RKV_OK || status == RKV_CONFLICT);
        if (clear && status == RKV_OK)
            require(get_number(f->map, 1 - index) == ABSENT && delete_number(f->map, index));
    }
}

static void racing_commits_never_skew(void **state)
{
    run_rivals(*state, 2, take_turns, NULL);
}

/* Few keys take no guard, and many do. */
struct census {
    rkv_map *map;
    uint64_t limit;
    uint64_t random;
};

static rkv_status count_and_adjust(rkv_txn *txn, void *context)
{
    struct census *census = context;
    rkv_cursor *cursor = NULL;
    rkv_bytes key;
    uint64_t count = 0;
    must(rkv_txn_cursor_open(txn, census->map, &cursor));
    while (rkv_cursor_next(cursor, NULL, NULL) == RKV_OK)
        count++;
    require(count <= census->limit);

    if (count < census->limit)
        txn_put_number(txn, census->map, random_next(&census->random), 1);
    else if (rkv_cursor_first(cursor, &key, NULL) == RKV_OK)
        must(rkv_txn_delete(txn, census->map, key.data, key.size));
    rkv_cursor_close(cursor);
    return RKV_OK;
}

static void take_censuses(struct fixture *f, void *limit, size_t index)
{
    struct census census = {f->map, *(const uint64_t *)limit, test_seed() + index};
    for (size_t step = test_rounds(census.limit < 10 ? 3000 : 200); step > 0; step--)
        must(rkv_txn_run(f->store, count_and_adjust, &census));
}

static void counting_transactions_never_pass_their_limit(void **state)
{
    struct fixture *f = *state;
    for (uint64_t limit = 5; limit <= 300; limit += 295) {
        must(rkv_map_clear(f->map));
        put_range(f->map, limit - 1, 1, 8);
        run_rivals(f, 6, take_censuses, &limit);
        assert_in_range(count_by_scan(f->map), limit - 1, limit);
    }
}

enum {
    SPAN = 300
};

static rkv_status fill_span(rkv_txn *txn, void *map)
{
    for (uint64_t key = 0; key < SPAN; key++)
        txn_put_number(txn, map, key, 1);
    return RKV_OK;
}

static void fill_delete_or_count(struct fixture *f, void *unused, size_t index)
{
    (void)unused;
    for (size_t step = test_rounds(400); step > 0; step--) {
        if ((step + index) % 2 == 0)
            must(rkv_txn_run(f->store, fill_span, f->map));
        else
            must(rkv_delete_range(f->map, NULL, 0, key_for(SPAN).bytes, sizeof(struct key)));
        require(count_by_scan(f->map) % SPAN == 0);
    }
}

static void no_scan_sees_half_of_a_range(void **state)
{
    run_rivals(*state, 4, fill_delete_or_count, NULL);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(transfers_balance_in_every_snapshot),
        ON_BOTH(rivals_for_the_same_keys_all_get_through),
        ON_BOTH(readers_neither_abort_a_commit_nor_see_half_of_it),
        ON_BOTH(racing_commits_never_skew),
        ON_BOTH(counting_transactions_never_pass_their_limit),
        ON_SKIPLIST(no_scan_sees_half_of_a_range),
    };
    return RUN_TESTS(tests, argv);
}
