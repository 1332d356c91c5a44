/* One thread stands still at each of its steps in turn, while another surveys deadlines, buries a
 * record, or waits for a change. */
#include "plain.h"

enum {
    LIFETIME_MS = 10000,
    LARGE = 8000, /* few fit into a superblock, so a survey is short */
    LEAD = 0,
    OTHER = 1,
};

struct scene {
    void (*before)(void);
    void (*stopped)(void);
    void (*meanwhile)(void);
    void (*after)(void);
};

static const struct scene *scene;
static rkv_kind kind;
static rkv_map *map;
static rkv_snapshot *snapshot;

static void run_stopped(void *none)
{
    (void)none;
    scene->stopped();
}

static void play_at_each_step(void *none)
{
    (void)none;
    map = open_plainly(world->path.text, kind, &store);
    for (uint64_t steps = 1, endings = 0; endings < 2; steps++) {
        for (int slot = 0; slot < 2; slot++) { /* in_another_slot() takes two by turns */
            scene->before();
            struct thread *thread = thread_start(run_stopped, NULL);
            thread_allow(thread, steps);
            thread_await(thread);
            endings = thread_has_ended(thread) ? endings + 1 : 0;
            scene->meanwhile();
            thread_join(thread);
            scene->after();
        }
    }
    DEMAND_OK(rkv_close(store));
}

static void play(struct scene played, rkv_kind of_kind)
{
    scene = &played;
    kind = of_kind;
    world_begin(test_seed(), PMEM, 1); /* It needs no flush to free a record. */
    assert_true(live(play_at_each_step));
    demand_sound(world->path.text);
    scene = NULL;
}

static void put_for(uint8_t key, size_t size, uint64_t lifetime_ms)
{
    static const uint8_t value[LARGE];
    DEMAND_OK(rkv_put_expiring(map, &key, 1, value, size, lifetime_ms));
}

static void erase_key(uint8_t key)
{
    DEMAND_OK(rkv_delete(map, &key, 1));
}

/* A1 and A2. */

static void make_a_note_due(void)
{
    put_for(OTHER, LARGE, 0);
}

static void survey(void)
{
    expire_now(store);
}

static void put_beside_it(void)
{
    put_for(LEAD, LARGE, LIFETIME_MS);
}

static void demand_its_note(void)
{
    sleep_ms(LIFETIME_MS);
    DEMAND(demand_all_noted(map) == 0, "a record has outlived its deadline");
    survey();
    reclaim();
}

static void a_survey_loses_no_deadline(void **state)
{
    (void)state;
    play((struct scene){make_a_note_due, survey, put_beside_it, demand_its_note}, RKV_HASH);
    play((struct scene){make_a_note_due, put_beside_it, survey, demand_its_note}, RKV_HASH);
}

/* B1 and B2. */

static void erase_lead(void)
{
    erase_key(LEAD);
}

/* The record that the snapshot sees and its key's tombstone are in different epoch slots. */
static void delete_under_a_snapshot(void)
{
    put_for(LEAD, 1, RKV_FOREVER);
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    put_for(LEAD, 2, RKV_FOREVER);
    in_another_slot(store, erase_lead);
}

static void demand_the_record(void)
{
    rkv_cursor *cursor = NULL;
    rkv_bytes value;
    DEMAND_OK(rkv_snapshot_get(snapshot, map, &(uint8_t){LEAD}, 1, &value));
    DEMAND(value.size == 1, "a snapshot gets another record");
    DEMAND_OK(rkv_cursor_open(snapshot, map, &cursor));
    DEMAND_OK(rkv_cursor_first(cursor, NULL, &value));
    DEMAND(value.size == 1 && rkv_cursor_next(cursor, NULL, NULL) == RKV_NOT_FOUND,
           "a snapshot scans another record");
    rkv_cursor_close(cursor);
}

static void end_the_snapshot(void)
{
    DEMAND_OK(rkv_snapshot_end(snapshot));
    reclaim();
}

/* A scan verifies all that a graveyard's leaf links to. */
static void demand_no_freed_grave(void)
{
    rkv_cursor *cursor = NULL;
    rkv_bytes key;
    reclaim();
    put_for(OTHER, 100, RKV_FOREVER);
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    erase_key(OTHER);
    reclaim();
    DEMAND_OK(rkv_cursor_open(snapshot, map, &cursor));
    DEMAND_OK(rkv_cursor_first(cursor, &key, NULL));
    DEMAND(*(const uint8_t *)key.data == OTHER, "a snapshot scans another record");
    rkv_cursor_close(cursor);
    end_the_snapshot();
}

static void a_snapshot_misses_no_record_that_is_being_buried(void **state)
{
    (void)state;
    for (rkv_kind each = RKV_HASH; each <= RKV_SKIPLIST; each++) {
        play((struct scene){delete_under_a_snapshot, reclaim, demand_the_record, end_the_snapshot},
             each);
        play((struct scene){delete_under_a_snapshot, demand_the_record, reclaim, end_the_snapshot},
             each);
    }
}

static void a_late_burial_leaves_no_freed_record_in_a_graveyard(void **state)
{
    (void)state;
    play((struct scene){delete_under_a_snapshot, reclaim, end_the_snapshot, demand_no_freed_grave},
         RKV_HASH);
}

/* M1. */

static uint64_t token;
static bool has_seen_it;

static void nothing_yet(void)
{
    token = 0;
}

static void put_lead(void)
{
    put_for(LEAD, 1, RKV_FOREVER);
}

static void commit_lead(void)
{
    rkv_txn *txn = NULL;
    DEMAND_OK(rkv_txn_begin(store, &txn));
    DEMAND_OK(rkv_txn_put(txn, map, &(uint8_t){LEAD}, 1, "", 0));
    DEMAND_OK(rkv_txn_commit(txn));
}

static void take_a_token_and_look(void)
{
    uint64_t lifetime = 0;
    DEMAND_OK(rkv_map_wait(map, &token, 0));
    has_seen_it = rkv_get_lifetime(map, &(uint8_t){LEAD}, 1, &lifetime) == RKV_OK;
}

static void demand_a_change(void)
{
    DEMAND(has_seen_it || rkv_map_wait(map, &token, 0) == RKV_OK, "a wake-up is lost");
    erase_lead();
    reclaim();
}

static void a_waiter_sees_a_write_or_is_told_of_it(void **state)
{
    (void)state;
    play((struct scene){nothing_yet, put_lead, take_a_token_and_look, demand_a_change}, RKV_HASH);
    play((struct scene){nothing_yet, commit_lead, take_a_token_and_look, demand_a_change},
         RKV_HASH);
    play((struct scene){nothing_yet, take_a_token_and_look, put_lead, demand_a_change}, RKV_HASH);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_survey_loses_no_deadline),
        cmocka_unit_test(a_snapshot_misses_no_record_that_is_being_buried),
        cmocka_unit_test(a_late_burial_leaves_no_freed_record_in_a_graveyard),
        cmocka_unit_test(a_waiter_sees_a_write_or_is_told_of_it),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
