/* Two parties race: one stops at some step, the other at some step, and then each ends in turn. */
#include "txn/stage.h"

#include <unistd.h>

enum {
    PATIENCE = 3000 /* steps, after which a party is taken to be waiting for the other */
};

struct party {
    void (*act)(struct party *party);
    uint8_t side;
    bool by_cursor;
    bool guarded;
    bool is_plain;    /* it makes only gets and puts */
    bool saw_nothing; /* of the other's write, and has made its own */
};

struct race {
    void (*prepare)(void);
    void (*judge)(void);
    rkv_kind kind;
    size_t trials;
    struct party parties[2];
};

static struct race race;
static rkv_map *map;
static rkv_map *other_map;

static void act(void *party)
{
    ((struct party *)party)->act(party);
}

static void run_for(struct thread *thread, uint64_t steps)
{
    thread_allow(thread, steps);
    thread_await(thread);
}

static struct thread *start_stopped(void (*body)(void *context), void *context)
{
    struct thread *thread = thread_start(body, context);
    thread_allow(thread, 0);
    return thread;
}

/* Runs it to its end. */
static uint64_t count_steps(struct thread *thread)
{
    uint64_t steps = 0;
    for (; !thread_has_ended(thread); steps += 4)
        run_for(thread, 4);
    thread_join(thread);
    return steps;
}

static void open_maps(void)
{
    store = stage_open();
    map = map_named(store, "map", race.kind);
    other_map = map_named(store, "other", race.kind);
}

/* Such a party gets to its end, wherever the other has stopped. */
static void pass_by(struct thread *thread)
{
    run_for(thread, 1000000);
    DEMAND(thread_has_ended(thread), "a stopped thread has stopped a plain call");
}

static void run_trials(void *none)
{
    (void)none;
    uint64_t steps[2];
    open_maps();
    for (size_t i = 0; i < 4; i++) { /* The first calls take longer. */
        race.prepare();
        steps[i % 2] = count_steps(start_stopped(act, &race.parties[i % 2]));
    }

    for (size_t trial = test_rounds(race.trials); trial > 0; trial--) {
        race.prepare();
        struct thread *threads[2];
        for (size_t i = 0, side = trial % 2; i < 2; i++, side = 1 - side) {
            threads[i] = start_stopped(act, &race.parties[side]);
            if (i == 0 || !ONE_IN(&world->random, 3))
                run_for(threads[i], 1 + random_below(&world->random, steps[side]));
            else if (race.parties[side].is_plain)
                pass_by(threads[i]);
            else
                run_for(threads[i], PATIENCE);
        }
        run_for(threads[0], PATIENCE);
        thread_allow(threads[0], UINT64_MAX);
        thread_allow(threads[1], UINT64_MAX);
        thread_join(threads[0]);
        thread_join(threads[1]);
        race.judge();
    }
    DEMAND_OK(rkv_close(store));
}

static void run_life(void (*body)(void *none))
{
    world_begin(test_seed(), DISK, 0);
    assert_true(live(body));
    demand_sound(world->path.text);
}

static void hold(struct race chosen)
{
    race = chosen;
    run_life(run_trials);
}

/* Write skew. Each sets its key only if the other's is absent. */

static bool is_absent(rkv_txn *txn, const struct party *party, uint8_t key)
{
    if (!party->by_cursor)
        return number_get(txn, map, key) == 0;
    rkv_cursor *cursor = NULL;
    DEMAND_OK(rkv_txn_cursor_open(txn, map, &cursor));
    const bool is_empty = rkv_cursor_first(cursor, NULL, NULL) == RKV_NOT_FOUND;
    rkv_cursor_close(cursor);
    return is_empty;
}

static void claim_in_transaction(struct party *party)
{
    rkv_txn *txn = txn_begun(store);
    party->saw_nothing = is_absent(txn, party, 1 - party->side);
    if (party->guarded)
        make_guarded(txn, other_map);
    if (party->saw_nothing)
        number_put(txn, map, party->side, 1);
    const rkv_status status = rkv_txn_commit(txn);
    DEMAND(status == RKV_OK || status == RKV_CONFLICT, "a commit failed: %s", rkv_error_message());
    party->saw_nothing &= status == RKV_OK;
}

static void claim_plainly(struct party *party)
{
    number_put(NULL, map, party->side, 1);
    party->saw_nothing = number_get(NULL, map, 1 - party->side) == 0;
}

static void withdraw_claims(void)
{
    numbers_put(NULL, map, 0, 2, 0);
}

static void judge_claims(void)
{
    DEMAND(!race.parties[0].saw_nothing || !race.parties[1].saw_nothing, "both came first");
    DEMAND(number_get(NULL, map, 0) != 0 || number_get(NULL, map, 1) != 0, "neither came first");
}

static void no_two_writers_skew(void **state)
{
    (void)state;
    for (unsigned sort = 0; sort < 12; sort++) {
        const bool by_cursor = sort & 1;
        const unsigned rival = sort / 4;
        hold((struct race){withdraw_claims,
                           judge_claims,
                           sort % 3 == 0 ? RKV_HASH : RKV_SKIPLIST,
                           200,
                           {{claim_in_transaction, 0, by_cursor, .guarded = sort & 2},
                            {rival == 0 ? claim_plainly : claim_in_transaction, 1, by_cursor,
                             rival == 2, rival == 0, false}}});
    }
}

/* A range is deleted, while a key at each end of it is written or read. */

enum {
    LOW = 10,
    HIGH = 90 /* in another leaf */
};

static void fill_range(void)
{
    rkv_txn *txn = txn_begun(store);
    numbers_put(txn, map, LOW + 1, HIGH, 1);
    number_put(txn, map, LOW, 0);
    number_put(txn, map, HIGH, 0);
    DEMAND_OK(rkv_txn_commit(txn));
    reclaim();
}

static void delete_the_range(struct party *party)
{
    (void)party;
    numbers_delete(map, LOW, HIGH + 1);
}

static void put_low_then_high(struct party *party)
{
    rkv_txn *txn = party->guarded ? txn_begun(store) : NULL;
    if (number_get(NULL, map, LOW + 1) == 0)
        DEMAND(number_get(NULL, map, HIGH - 1) == 0, "a get saw half of a range");
    number_put(txn, map, LOW, 2);
    number_put(txn, map, HIGH, 2);
    if (txn != NULL)
        DEMAND_OK(rkv_txn_commit(txn));
}

static void judge_range(void)
{
    const uint64_t low = number_get(NULL, map, LOW);
    const uint64_t high = number_get(NULL, map, HIGH);
    DEMAND(race.parties[1].guarded ? low == high : low <= high, "the range went at two instants");
    DEMAND(number_get(NULL, map, (LOW + HIGH) / 2) == 0, "the range is still there");
}

static void a_range_goes_at_one_instant(void **state)
{
    (void)state;
    for (int together = 0; together <= 1; together++)
        hold((struct race){fill_range,
                           judge_range,
                           RKV_SKIPLIST,
                           60,
                           {{.act = delete_the_range},
                            {put_low_then_high, .guarded = together, .is_plain = !together}}});
}

/* A map is drained: what it holds is moved to another, and it is cleared. */

static rkv_status drain(rkv_txn *txn, void *party)
{
    if (((const struct party *)party)->guarded)
        make_guarded(txn, other_map);
    number_put(txn, other_map, 0, number_get(txn, map, 0));
    return rkv_txn_map_clear(txn, map);
}

static void run_drain(struct party *party)
{
    DEMAND_OK(rkv_txn_run(store, drain, party));
}

static void put_first(struct party *party)
{
    (void)party;
    number_put(NULL, map, 0, 1);
}

static void empty_both(void)
{
    number_put(NULL, map, 0, 0);
    number_put(NULL, other_map, 0, 0);
}

static void judge_drain(void)
{
    DEMAND(number_get(NULL, map, 0) + number_get(NULL, other_map, 0) == 1, "a put is lost");
}

static void a_map_that_is_read_and_cleared_loses_no_put(void **state)
{
    (void)state;
    for (int guarded = 0; guarded <= 1; guarded++)
        hold((struct race){empty_both,
                           judge_drain,
                           RKV_HASH,
                           400,
                           {{run_drain, .guarded = guarded}, {put_first, .is_plain = true}}});
}

/* The drain stops, then the put does, and the drain goes on. Returns how many had stopped. */
static unsigned put_late(uint64_t drain_steps, uint64_t put_steps)
{
    struct party parties[] = {{.act = run_drain}, {.act = put_first}};
    empty_both();
    struct thread *drainer = start_stopped(act, &parties[0]);
    run_for(drainer, drain_steps);
    struct thread *putter = start_stopped(act, &parties[1]);
    run_for(putter, put_steps);
    const unsigned stopped = thread_has_ended(drainer) ? 0 : thread_has_ended(putter) ? 1 : 2;

    run_for(drainer, PATIENCE);
    thread_allow(drainer, UINT64_MAX);
    thread_join(putter);
    thread_join(drainer);
    judge_drain();
    return stopped;
}

static void put_late_everywhere(void *none)
{
    (void)none;
    open_maps();
    for (uint64_t drain_steps = 1, stopped = 1; stopped != 0; drain_steps += 40) {
        for (uint64_t put_steps = 1; (stopped = put_late(drain_steps, put_steps)) == 2;)
            put_steps += 10 + put_steps / 8;
    }
    DEMAND_OK(rkv_close(store));
}

static void a_put_that_begins_during_such_a_commit_is_not_lost(void **state)
{
    (void)state;
    race.kind = RKV_HASH;
    run_life(put_late_everywhere);
}

/* Drafts beside a collection, and beside a writer that aborts their commit. */

enum {
    DRAFTS = 70
};

static uint64_t round_number;
static rkv_txn *large;

static void begin_large(void)
{
    rkv_txn_abort(large);
    DEMAND_OK(rkv_map_clear(map));
    large = txn_begun(store);
    make_large(large, map);
    numbers_put(large, map, 0, DRAFTS, ++round_number);
}

static void finish_large(struct party *party)
{
    (void)party;
    numbers_put(large, map, 0, 4, round_number);
    DEMAND_OK(rkv_txn_commit(large));
    large = NULL;
}

/* Whatever a collection has freed by mistake is soon overwritten. */
static void collect_and_reuse(struct party *party)
{
    (void)party;
    (void)collect_now(store);
    numbers_put(NULL, other_map, 0, DRAFTS, round_number);
}

static void put_the_same(struct party *party)
{
    (void)party;
    number_put(NULL, map, 0, round_number);
}

static void judge_large(void)
{
    for (int key = 0; key < DRAFTS; key++)
        DEMAND(number_get(NULL, map, (uint8_t)key) == round_number, "a draft is lost");
}

static void drafts_outlast_a_collection_and_an_aborted_attempt(void **state)
{
    (void)state;
    for (unsigned sort = 0; sort < 4; sort++)
        hold((struct race){
            begin_large,
            judge_large,
            sort % 2 == 0 ? RKV_HASH : RKV_SKIPLIST,
            30,
            {{.act = finish_large}, {.act = sort < 2 ? collect_and_reuse : put_the_same}}});
}

/* Progress. A step is a microsecond. */

enum {
    MANY = 250
};

static uint64_t pause_steps;

static void write_steadily(void *none)
{
    (void)none;
    for (uint64_t turn = 0;; turn++) {
        number_put(NULL, map, 1, turn + 1);
        thread_sleep(pause_steps);
    }
}

static void (*long_work)(void);

static void work_beside_writers(void *none)
{
    (void)none;
    open_maps();
    numbers_put(NULL, map, 0, MANY, 1);
    for (int writer = 0; writer < (pause_steps > 1000 ? 1 : 10); writer++)
        thread_start(write_steadily, NULL);
    demand_an_end_within(pause_steps > 1000 ? 20 : 5);
    long_work();
    _exit(0);
}

static void must_end(void (*work)(void), uint64_t pause)
{
    race.kind = RKV_SKIPLIST;
    long_work = work;
    pause_steps = pause;
    world_begin(test_seed(), DISK, 0);
    assert_true(live(work_beside_writers));
}

static rkv_status sum_slowly(rkv_txn *txn, void *none)
{
    (void)none;
    uint64_t sum = 0;
    for (int key = 0; key < MANY; key++)
        sum += number_get(txn, map, (uint8_t)key);
    thread_sleep(5000);
    number_put(txn, other_map, 0, sum);
    return RKV_OK;
}

static void run_long_transaction(void)
{
    DEMAND_OK(rkv_txn_run(store, sum_slowly, NULL));
}

static void delete_many(void)
{
    numbers_delete(map, 0, MANY);
}

static void drain_once(void)
{
    run_drain(&(struct party){0});
}

static void steady_writers_starve_nothing(void **state)
{
    (void)state;
    must_end(run_long_transaction, 200);
    must_end(delete_many, 200);
    must_end(drain_once, 0);
}

static void overwrite_many(void *none)
{
    (void)none;
    rkv_txn *txn = txn_begun(store);
    numbers_put(txn, map, 0, MANY, 2);
    DEMAND_OK(rkv_txn_commit(txn));
}

/* As under a CPU quota. */
static void commit_by_fits(void)
{
    struct thread *committer = start_stopped(overwrite_many, NULL);
    for (; !thread_has_ended(committer); thread_sleep(50000))
        run_for(committer, 4000);
}

static void a_commit_that_is_stopped_again_and_again_ends(void **state)
{
    (void)state;
    must_end(commit_by_fits, 10000);
}

static void commit_large(void *none)
{
    (void)none;
    DEMAND_OK(rkv_txn_commit(large));
}

static void get_written(void *none)
{
    (void)none;
    (void)number_get(NULL, map, 0);
}

/* It has read many keys, or else a range that holds many of its own writes. */
static void get_beside_a_commit(bool by_cursor)
{
    large = txn_begun(store);
    (void)is_absent(large, &(struct party){.by_cursor = by_cursor}, 0);
    for (uint8_t key = 0; key < MANY && !by_cursor; key++)
        (void)(number_get(large, map, key) + number_get(large, other_map, key));
    numbers_put(large, map, 0, by_cursor ? MANY : 1, 1);

    struct thread *committer = start_stopped(commit_large, NULL);
    for (; !thread_has_ended(committer); run_for(committer, 8))
        DEMAND(count_steps(start_stopped(get_written, NULL)) < 150, "a get has checked the reads");
    thread_join(committer);
}

static void get_beside_commits(void *none)
{
    (void)none;
    open_maps();
    get_beside_a_commit(true);
    get_beside_a_commit(false);
    DEMAND_OK(rkv_close(store));
}

static void a_get_takes_few_steps_however_much_a_commit_has_read(void **state)
{
    (void)state;
    race.kind = RKV_SKIPLIST;
    run_life(get_beside_commits);
}

static void try_to_commit(void *none)
{
    (void)none;
    (void)rkv_txn_commit(large);
}

/* A key that it found absent is there while it takes its time, and is gone before the check. */
static void hide_a_key_at_each_step(void *none)
{
    (void)none;
    open_maps();
    bool has_ended = false;
    for (uint64_t step = 1; !has_ended; step++) {
        withdraw_claims();
        large = txn_begun(store);
        number_put(large, map, 0, 1 + number_get(large, map, 1));
        number_put(NULL, map, 1, 1);

        struct thread *committer = start_stopped(try_to_commit, NULL);
        run_for(committer, step);
        has_ended = thread_has_ended(committer);
        rkv_snapshot *snapshot = NULL;
        DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
        number_put(NULL, map, 1, 0);
        reclaim();
        thread_join(committer);

        rkv_bytes value;
        DEMAND(rkv_snapshot_get(snapshot, map, "", 1, &value) == RKV_NOT_FOUND,
               "a commit has taken effect while a read of its was false");
        DEMAND_OK(rkv_snapshot_end(snapshot));
    }
    DEMAND_OK(rkv_close(store));
}

static void a_late_check_still_finds_a_key_that_came_and_went(void **state)
{
    (void)state;
    race.kind = RKV_HASH;
    run_life(hide_a_key_at_each_step);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_two_writers_skew),
        cmocka_unit_test(a_late_check_still_finds_a_key_that_came_and_went),
        cmocka_unit_test(a_range_goes_at_one_instant),
        cmocka_unit_test(a_map_that_is_read_and_cleared_loses_no_put),
        cmocka_unit_test(a_put_that_begins_during_such_a_commit_is_not_lost),
        cmocka_unit_test(drafts_outlast_a_collection_and_an_aborted_attempt),
        cmocka_unit_test(steady_writers_starve_nothing),
        cmocka_unit_test(a_commit_that_is_stopped_again_and_again_ends),
        cmocka_unit_test(a_get_takes_few_steps_however_much_a_commit_has_read),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
