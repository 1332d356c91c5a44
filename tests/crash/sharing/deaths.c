/* One of several handles is killed at each step of a call, or of reaping another: see trial.h. */
#include "sharing/series.h"

/* Single keys. */

static void insert(void)
{
    put(VICTIM, FIRST_KEYS);
}

static void overwrite(void)
{
    put(VICTIM, MAP_SKIPLIST);
}

static void put_large(void)
{
    put_sized(VICTIM, MAP_HASH, 100000);
}

static void delete_key(void)
{
    erase(VICTIM, MAP_OWN);
}

/* After this the victim's caches have blocks, so its steps are those of the call itself. */
static void warm_up(void)
{
    commit(VICTIM, 3, 3, 0);
    put(VICTIM, 3);
}

static const struct scene inserting = {"an insert", insert, .prepare = warm_up};
static const struct scene overwriting = {"an overwrite", overwrite, .prepare = warm_up};
static const struct scene deleting = {"a delete", delete_key, .prepare = warm_up};

static void a_write_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&inserting, 4);
    kill_at_each_step(&overwriting, 32);
    kill_at_each_step(&deleting, 4);
    kill_at_each_step(&(struct scene){"a handle's first put", .act = overwrite}, 2);
    kill_at_each_step(&(struct scene){"a large put", .act = put_large}, 2);
}

/* Commits. */

static void commit_three(void)
{
    commit(VICTIM, FIRST_KEYS - 2, 3, 1);
}

static void pay(void)
{
    transfer(VICTIM, 0, 1);
}

static rkv_txn *outdated;

/* Its writes are not in the history, so they must never show. */
static void begin_outdated_transaction(void)
{
    const struct record_key hot = record_key(OWNER_HOT, 0);
    rkv_map *const *maps = writer_of(VICTIM)->maps;
    uint8_t value[16];
    size_t size = 0;
    warm_up();
    DEMAND_OK(rkv_txn_begin(victim, &outdated));
    DEMAND_OK(rkv_txn_get(outdated, maps[MAP_HOT], &hot, sizeof hot, value, sizeof value, &size));
    for (uint32_t number = FIRST_KEYS - 2; number <= FIRST_KEYS; number++) {
        const struct record_key key = record_key(VICTIM, number);
        DEMAND_OK(rkv_txn_put(outdated, maps[number % KEY_MAPS], &key, sizeof key, value, size));
    }
    put_hot(VICTIM);
}

static void commit_in_vain(void)
{
    DEMAND(rkv_txn_commit(outdated) == RKV_CONFLICT, "an outdated transaction has committed");
}

static const struct scene committing = {"a commit", commit_three, .prepare = warm_up};
static const struct scene aborting = {"an aborted commit", commit_in_vain,
                                      .prepare = begin_outdated_transaction};

static void a_commit_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&committing, 12);
    kill_at_each_step(&aborting, 4);
    reap_after_each_step(&aborting, 60);
    kill_at_each_step(&(struct scene){"a transfer", pay, .prepare = pay}, 2);
}

/* Indexes. The longest insert is the one that replaces the largest leaf. */

static void insert_in_hash(void)
{
    put(VICTIM, FIRST_KEYS + scene_round * KEY_MAPS + MAP_HASH);
}

static void insert_in_skiplist(void)
{
    put(VICTIM, FIRST_KEYS + scene_round * KEY_MAPS + MAP_SKIPLIST);
}

static void the_growth_of_an_index_may_be_killed_at_every_step(void **state)
{
    (void)state;
    static const struct scene scenes[] = {
        {"a hash leaf's growth", insert_in_hash, warm_up, .rounds = 8},
        {"a hash leaf's split", insert_in_hash, warm_up, .rounds = 490},
        {"a skiplist leaf's split", insert_in_skiplist, warm_up, .rounds = 70},
    };
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        kill_at_each_step(&scenes[i], 2);
}

/* Reclaiming. */

/* Blocks come to wait at each of the three stages. */
static void retire_some(void)
{
    put(VICTIM, 2);
    put(VICTIM, 3);
    reclaim_now(victim, false);
    for (int i = 0; i < 3; i++)
        put(VICTIM, 0);
    put(VICTIM, FIRST_KEYS);
    erase(VICTIM, FIRST_KEYS);
    erase(VICTIM, 1);
}

static void reclaim_some(void)
{
    reclaim_now(victim, false);
}

static const struct scene reclaiming = {"reclaiming", reclaim_some, .prepare = retire_some};
static const struct scene splicing = {"splicing", reclaim_some, retire_some, .watched = true};

static void reclaiming_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&reclaiming, 5);
    reap_after_each_step(&reclaiming, 80);
    kill_at_each_step(&splicing, 8);
}

/* The file's growth. */

static void put_largest(void)
{
    put_sized(VICTIM, scene_round, MAX_VALUE);
}

static void take_a_zone(void)
{
    DEMAND(hog_space(victim, 64 << 20), "%s", rkv_error_message());
}

/* Where the victim's new table of descriptors was to lie. */
static void grow_a_little(void)
{
    for (uint32_t key = FIRST_KEYS; key < FIRST_KEYS + 3; key++)
        put_sized(SURVIVOR, key, MAX_VALUE);
}

static void the_growth_of_the_file_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&(struct scene){"a growth", put_largest, warm_up, .rounds = 5}, 2);
    kill_at_each_step(&(struct scene){"a growth into a new zone", take_a_zone,
                                      .follow = grow_a_little, .most_steps = 11,
                                      .max_size = MEDIUM_SIZE},
                      2);
}

/* Maps. */

static void create_map(void)
{
    change_map(VICTIM, CALL_CREATE);
}

static void clear_map(void)
{
    change_map(VICTIM, CALL_CLEAR);
}

static void drop_map(void)
{
    change_map(VICTIM, CALL_DROP);
}

static const struct scene clearing = {"a clear", clear_map, .prepare = warm_up};

static void a_change_of_maps_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_at_each_step(&(struct scene){"a create", create_map, .prepare = drop_map}, 4);
    kill_at_each_step(&clearing, 4);
    kill_at_each_step(&(struct scene){"a drop", drop_map, .prepare = warm_up}, 3);
    kill_at_each_step(&(struct scene){"a watched drop", drop_map, warm_up, .watched = true}, 6);
}

/* Checkpoints, opens and closes. */

static void sync_victim(void)
{
    DEMAND_OK(sync_noted(victim, &world->history));
}

static void a_checkpoint_may_be_killed_at_every_step(void **state)
{
    (void)state;

    /* The later steps of a sync reclaim. */
    kill_at_each_step(&(struct scene){"a sync", sync_victim, overwrite, .most_steps = 15}, 16);
}

static void open_victim(void)
{
    victim = life_join(RKV_BUFFERED);
}

static void close_victim(void)
{
    life_close(victim);
}

static void an_open_or_a_close_may_be_killed_at_every_step(void **state)
{
    (void)state;
    static const struct scene scenes[] = {
        {"a join", open_victim, .prepare = close_victim},
        {"the first open", open_victim, close_victim, .alone = true},
        {"a close", close_victim, .prepare = overwrite},
        {"the last close", close_victim, overwrite, .alone = true},
    };
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        kill_at_each_step(&scenes[i], 3);
}

/* Reaping. */

static void reaping_may_be_killed_at_every_step(void **state)
{
    (void)state;
    kill_the_reaper_of_a_close_call(&overwriting, 8);
    kill_the_reaper_of_a_close_call(&committing, 4);
    const struct scene scenes[] = {inserting, overwriting, deleting, committing,
                                   aborting,  splicing,    clearing};
    for (size_t i = 0; i < COUNT_OF(scenes); i++)
        kill_the_reaper_at_each_step(&scenes[i], 2);
}

static void others_may_write_at_every_step_of_the_reaping(void **state)
{
    (void)state;
    overtake_the_reaper_of_a_close_call(&overwriting, 10);
    overtake_the_reaper_of_a_close_call(&committing, 4);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        SCRIPT(a_write_may_be_killed_at_every_step),
        SCRIPT(a_commit_may_be_killed_at_every_step),
        SCRIPT(the_growth_of_an_index_may_be_killed_at_every_step),
        SCRIPT(reclaiming_may_be_killed_at_every_step),
        SCRIPT(the_growth_of_the_file_may_be_killed_at_every_step),
        SCRIPT(a_change_of_maps_may_be_killed_at_every_step),
        SCRIPT(a_checkpoint_may_be_killed_at_every_step),
        SCRIPT(an_open_or_a_close_may_be_killed_at_every_step),
        SCRIPT(reaping_may_be_killed_at_every_step),
        SCRIPT(others_may_write_at_every_step_of_the_reaping),
    };
    select_tests(count, arguments);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
