/* Power cuts while records expire, are removed, and are buried for a snapshot. */
#include "plain.h"

enum {
    KEYS = 240,
    SHORT_MS = 1,
    LONG_MS = 1000000,
    SLACK_MS = LONG_MS / 10, /* more than a life takes */
};

/* A key's fate is its number modulo FATES. */
enum {
    LASTS,
    LIVES_LONG,
    EXPIRES,
    IS_DELETED,
    FATES
};

static const uint64_t lifetimes[FATES] = {RKV_FOREVER, LONG_MS, SHORT_MS, LONG_MS};

static rkv_kind kind;
static uint64_t promised; /* the keys below it are durable */
static bool deleting;

static void judge_key(rkv_map *map, uint64_t key)
{
    uint64_t lifetime = 0;
    const uint64_t due = lifetimes[key % FATES];
    const rkv_status status = rkv_get_lifetime(map, &key, sizeof key, &lifetime);
    if (status == RKV_NOT_FOUND) {
        DEMAND(key >= promised || key % FATES == EXPIRES || (key % FATES == IS_DELETED && deleting),
               "a live record is lost");
        return;
    }
    DEMAND_OK(status);
    DEMAND(lifetime <= due && due - lifetime <= (due == RKV_FOREVER ? 0 : SLACK_MS),
           "a deadline has changed");
}

static void count_image(void)
{
    rkv_store *image = open_for_reading(world->image.text);
    const bool scanned = stats_of(image).recovery == RKV_RECOVERY_CHECKPOINT;
    world->counts.images++;
    world->counts.heap_scans += scanned;
    world->counts.replays += scanned && has_replayed(image, world->image.text);
    DEMAND_OK(rkv_close(image));
}

static void cut_and_judge(void)
{
    rkv_store *image = NULL;
    rkv_report report = RKV_REPORT_INIT;
    machine_catch_up();
    medium_cut(world->image.text, &world->random);
    count_image();
    rkv_map *map = open_plainly(world->image.text, kind, &image);
    for (uint64_t key = 0; key < KEYS; key++)
        judge_key(map, key);
    const uint64_t present = demand_all_noted(map);
    DEMAND_OK(rkv_close(image));
    DEMAND_OK(rkv_check(world->image.text, NULL, &report));
    DEMAND(report.recovery == RKV_RECOVERY_NONE && report.records == present,
           "a close has left expired records");
}

static void cut_now_and_then(enum event event)
{
    if (ONE_IN(&world->random, event == EVENT_SYNC ? 2 : event == EVENT_FENCE ? 100 : 1000))
        threads_aside(cut_and_judge);
}

static void write_and_let_expire(void *none)
{
    (void)none;
    static const uint8_t value[200];
    rkv_map *map = open_plainly(world->path.text, kind, &store);
    machine.observe = cut_now_and_then;
    for (uint64_t key = 0; key < KEYS; key++) {
        DEMAND_OK(rkv_put_expiring(map, &key, sizeof key, value, key % sizeof value,
                                   lifetimes[key % FATES]));
        if (key % (KEYS / 4) == 0)
            DEMAND_OK(rkv_sync(store));
        if (key % (KEYS / 4) == 0 || machine.pmem)
            promised = key + 1;
    }

    rkv_snapshot *snapshot = NULL;
    DEMAND_OK(rkv_snapshot_begin(store, &snapshot));
    deleting = true;
    for (uint64_t key = IS_DELETED; key < KEYS; key += FATES)
        DEMAND_OK(rkv_delete(map, &key, sizeof key));
    DEMAND_OK(rkv_sync(store));
    promised = KEYS;
    threads_aside(cut_and_judge);
    DEMAND_OK(rkv_snapshot_end(snapshot));
    DEMAND_OK(rkv_close(store));

    /* Its notes are trusted now. */
    machine.observe = NULL;
    DEMAND(medium_doubts() == 0, "a closed file is not durable");
    sleep_ms(LONG_MS);
    DEMAND(demand_all_noted(open_plainly(world->path.text, kind, &store)) == KEYS / FATES,
           "a deadline has not held");
}

static void run_on(enum storage storage)
{
    for (size_t round = 0; round < 2 * test_rounds(1); round++) {
        kind = round % 2 == 0 ? RKV_HASH : RKV_SKIPLIST;
        world_begin(test_seed() + round, storage, 1);
        assert_true(live(write_and_let_expire));
    }
    assert_true(storage == PMEM || world->counts.heap_scans > 0);
    assert_true(world->counts.images > world->counts.heap_scans);
}

static void deadlines_survive_cuts_and_replays(void **state)
{
    (void)state;
    world_use_journal(true);
    run_on(DISK);
    assert_true(world->counts.replays > 0);
}

static void deadlines_survive_cuts_with_no_journal(void **state)
{
    (void)state;
    world_use_journal(false);
    run_on(DISK);
}

static void deadlines_survive_cuts_of_persistent_memory(void **state)
{
    (void)state;
    run_on(PMEM);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(deadlines_survive_cuts_and_replays),
        SCRIPT(deadlines_survive_cuts_with_no_journal),
        SCRIPT(deadlines_survive_cuts_of_persistent_memory),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
