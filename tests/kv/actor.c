#include "kv/actor.h"

enum {
    KEYS_IN_A_MAP = HISTORY_KEYS / 2,
    SPACING = 100, /* of the history's keys; the numbers between are for churning */
    SPAN = KEYS_IN_A_MAP * SPACING,
};

static rkv_map *map_of(const struct actor *actor, size_t key)
{
    return actor->maps[key / KEYS_IN_A_MAP];
}

static uint64_t number_of(size_t key)
{
    return key % KEYS_IN_A_MAP * SPACING + SPACING / 2;
}

/* No value is written twice. */
static uint64_t fresh_value(struct actor *actor)
{
    return ++actor->writes * HISTORY_ACTORS + actor->number;
}

static bool chance(struct actor *actor, uint64_t one_in)
{
    return random_below(&actor->random, one_in) == 0;
}

static void note_found(struct touch *touch, enum finding finding, uint64_t value)
{
    touch->finding = finding;
    touch->found = value;
}

static void note_written(struct touch *touch, uint64_t value)
{
    touch->wrote = true;
    touch->written = value;
}

/* For a write that asks only whether the key is there. */
static void note_presence(struct touch *touch, bool present)
{
    note_found(touch, present ? FOUND_OTHER_VALUE : FOUND_VALUE, ABSENT);
}

static void get(struct actor *actor, struct action *action, size_t key)
{
    note_found(&action->keys[key], FOUND_VALUE, get_number(map_of(actor, key), number_of(key)));
}

static void put(struct actor *actor, struct action *action, size_t key)
{
    note_written(&action->keys[key], fresh_value(actor));
    put_number(map_of(actor, key), number_of(key), action->keys[key].written);
}

static void erase(struct actor *actor, struct action *action, size_t key)
{
    note_presence(&action->keys[key], delete_number(map_of(actor, key), number_of(key)));
    note_written(&action->keys[key], ABSENT);
}

static void put_if_absent(struct actor *actor, struct action *action, size_t key)
{
    const uint64_t value = fresh_value(actor);
    const rkv_status status = rkv_put_if_absent(map_of(actor, key), key_for(number_of(key)).bytes,
                                                sizeof(struct key), &value, sizeof value);
    note_presence(&action->keys[key], status == RKV_EXISTS);
    if (status != RKV_EXISTS) {
        must(status);
        note_written(&action->keys[key], value);
    }
}

static void compare_and_write(struct actor *actor, struct action *action, size_t key)
{
    rkv_map *map = map_of(actor, key);
    const struct key name = key_for(number_of(key));
    const uint64_t guess = get_number(map, number_of(key));
    const uint64_t value = chance(actor, 3) ? ABSENT : fresh_value(actor);
    const rkv_status status =
        value == ABSENT ? rkv_compare_and_delete(map, &name, sizeof name, &guess, sizeof guess)
                        : rkv_compare_and_swap(map, &name, sizeof name, &guess, sizeof guess,
                                               &value, sizeof value);
    if (status == RKV_NOT_FOUND) {
        note_presence(&action->keys[key], false);
    } else if (status == RKV_CONFLICT) {
        note_found(&action->keys[key], FOUND_OTHER_VALUE, guess);
    } else {
        must(status);
        note_found(&action->keys[key], FOUND_VALUE, guess);
        note_written(&action->keys[key], value);
    }
}

enum {
    DAY_MS = 86400000
};

/* A lifetime of 0 is as good as a delete, and the timer races to remove the record. */
static void put_expiring(struct actor *actor, struct action *action, size_t key)
{
    const uint64_t value = fresh_value(actor);
    const uint64_t lifetime = chance(actor, 2) ? 0 : DAY_MS;
    must(rkv_put_expiring(map_of(actor, key), key_for(number_of(key)).bytes, sizeof(struct key),
                          &value, sizeof value, lifetime));
    note_written(&action->keys[key], lifetime != 0 ? value : ABSENT);
}

static void set_lifetime(struct actor *actor, struct action *action, size_t key)
{
    const uint64_t lifetime = chance(actor, 3) ? 0 : DAY_MS;
    const rkv_status status = rkv_set_lifetime(map_of(actor, key), key_for(number_of(key)).bytes,
                                               sizeof(struct key), lifetime);
    if (status != RKV_NOT_FOUND)
        must(status);
    note_presence(&action->keys[key], status == RKV_OK);
    if (lifetime == 0)
        note_written(&action->keys[key], ABSENT);
}

struct sighting {
    struct touch *keys; /* those of one map */
    bool seen[SPAN];
};

static struct sighting sighting_for(struct action *action, size_t key)
{
    struct sighting sighting = {.keys = &action->keys[key - key % KEYS_IN_A_MAP]};
    for (size_t i = 0; i < KEYS_IN_A_MAP; i++)
        note_presence(&sighting.keys[i], false);
    return sighting;
}

static bool sight(void *context, const void *key, size_t key_size, const void *value,
                  size_t value_size)
{
    struct sighting *sighting = context;
    const uint64_t number = key_number(key, key_size);
    require(number < SPAN && !sighting->seen[number]);
    sighting->seen[number] = true;
    if (number == number_of(number / SPACING))
        sighting->keys[number / SPACING].found = value_number(value, value_size);
    else
        require(value_number(value, value_size) == number);
    return true;
}

static void scan(struct actor *actor, struct action *action, size_t key)
{
    struct sighting sighting = sighting_for(action, key);
    must(rkv_scan(map_of(actor, key), NULL, 0, NULL, 0, sight, &sighting));
}

/* Reads one map by gets, and the other by a cursor, backwards if it can. */
static void snapshot(struct actor *actor, struct action *action, size_t key)
{
    rkv_snapshot *view = begin_snapshot(actor->store);
    rkv_cursor *cursor = NULL;
    must(rkv_cursor_open(view, map_of(actor, key), &cursor));
    const bool ordered = map_stats_of(map_of(actor, key)).kind == RKV_SKIPLIST;
    struct sighting sighting = sighting_for(action, key);
    rkv_bytes name;
    rkv_bytes value;
    rkv_status status = RKV_OK;
    while ((status = (ordered ? rkv_cursor_previous : rkv_cursor_next)(cursor, &name, &value)) ==
           RKV_OK)
        (void)sight(&sighting, name.data, name.size, value.data, value.size);
    expect(status, RKV_NOT_FOUND);
    rkv_cursor_close(cursor);

    for (size_t other = 0; other < HISTORY_KEYS; other++)
        if (map_of(actor, other) != map_of(actor, key))
            note_found(&action->keys[other], FOUND_VALUE,
                       snapshot_number(view, map_of(actor, other), number_of(other)));
    must(rkv_snapshot_end(view));
}

/* One that loses has still read one instant, so it stays in the history without its writes. */
static void transact(struct actor *actor, struct action *action, size_t key)
{
    bool read = false;
    bool wrote = false;
    rkv_txn *txn = begin_txn(actor->store);
    for (size_t steps = 2 + random_below(&actor->random, 4); steps > 0; steps--) {
        struct touch *touch = &action->keys[key];
        if (chance(actor, 2)) {
            note_written(touch, chance(actor, 4) ? ABSENT : fresh_value(actor));
            txn_put_number(txn, map_of(actor, key), number_of(key), touch->written);
            wrote = true;
        } else if (touch->wrote || touch->finding == FOUND_VALUE) {
            require(txn_get_number(txn, map_of(actor, key), number_of(key)) ==
                    (touch->wrote ? touch->written : touch->found));
        } else {
            note_found(touch, FOUND_VALUE, txn_get_number(txn, map_of(actor, key), number_of(key)));
            read = true;
        }
        key = random_below(&actor->random, HISTORY_KEYS);
    }
    const rkv_status status = rkv_txn_commit(txn);
    if (status != RKV_CONFLICT || !read || !wrote)
        must(status);
    for (key = 0; status == RKV_CONFLICT && key < HISTORY_KEYS; key++)
        action->keys[key].wrote = false;
}

static void clear(struct actor *actor, struct action *action, size_t key)
{
    must(rkv_map_clear(map_of(actor, key)));
    for (size_t i = 0; i < KEYS_IN_A_MAP; i++)
        note_written(&action->keys[key - key % KEYS_IN_A_MAP + i], ABSENT);
}

/* Each actor has its own share of the other keys. All add theirs for a while and then remove them,
 * roughly in step, since the turn is taken from the history's clock. */
static void churn(struct actor *actor, uint64_t time)
{
    const bool adding = time / (4 * (uint64_t)SPAN) % 2 == 0;
    for (size_t i = 0; i < 2; i++) {
        const uint64_t number = (actor->churned * HISTORY_ACTORS + actor->number) % SPAN;
        if (number == number_of(number / SPACING))
            break;
        if (adding)
            put_number(actor->maps[i], number, number);
        else
            (void)delete_number(actor->maps[i], number);
        const uint64_t found = get_number(actor->maps[i], number);
        require(found == (adding ? number : ABSENT) ||
                (found == ABSENT && (actor->repertoire & WITH_CLEARS) != 0));
    }
    actor->churned++;
}

static const struct deed {
    const char *name;
    void (*run)(struct actor *actor, struct action *action, size_t key);
    unsigned needs;
    unsigned percent; /* of the times that it is drawn, it is done */
} deeds[] = {
    {"get", get, 0, 100},
    {"put", put, 0, 50},
    {"delete", erase, 0, 30},
    {"put if absent", put_if_absent, WITH_CONDITIONS, 40},
    {"compare", compare_and_write, WITH_CONDITIONS, 60},
    {"put expiring", put_expiring, WITH_CONDITIONS, 30},
    {"set lifetime", set_lifetime, WITH_CONDITIONS, 20},
    {"scan", scan, WITH_SCANS, 15},
    {"snapshot", snapshot, WITH_SCANS, 15},
    {"transaction", transact, WITH_TRANSACTIONS, 100},
    {"clear", clear, WITH_CLEARS, 1},
};

void actor_act(struct actor *actor)
{
    const struct deed *deed = NULL;
    do
        deed = &deeds[random_below(&actor->random, COUNT_OF(deeds))];
    while ((deed->needs & ~actor->repertoire) != 0 ||
           random_below(&actor->random, 100) >= deed->percent);

    const size_t key = random_below(&actor->random, HISTORY_KEYS);
    struct action *action = history_call(actor->history, actor->number, deed->name);
    deed->run(actor, action, key);
    history_return(actor->history, action);
    if ((actor->repertoire & WITH_CHURN) != 0)
        churn(actor, action->returned);
}
