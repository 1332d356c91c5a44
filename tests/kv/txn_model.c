/* Random calls in transactions agree with a model: cursors, children, maps and drafts. */
#include "kv/fixture.h"

enum {
    MAPS = 3,
    KEYS = 364, /* all strings of up to five letters from three */
    LONG_STEM = 150,
    DEPTH = 4,
    CURSORS = 4,
    NOWHERE = -2, /* a cursor's place, beside -1 and KEYS for past the ends */
};

static const char *const names[MAPS] = {"map", "second", "third"};

/* In byte order. Some are longer than what a cursor or a scan keeps inline. */
static struct model_key {
    uint8_t bytes[5 + LONG_STEM];
    size_t size;
} keys[KEYS];

struct model_map {
    bool exists;
    rkv_kind kind;
    uint64_t values[KEYS]; /* 0 for none */
};

struct model_cursor {
    rkv_cursor *cursor;
    size_t map;
    rkv_kind kind;
    int prefix; /* a key */
    int place;

    /* A hash map has no order to model: it must give each key once, if that stays all along. */
    bool seen[KEYS];
    bool owed[KEYS];
};

struct level {
    rkv_txn *txn;
    struct model_map maps[MAPS];
    struct model_cursor cursors[CURSORS];
};

struct model {
    struct fixture *f;
    rkv_map *handles[MAPS];
    struct level levels[1 + DEPTH]; /* the first is the store */
    size_t depth;
    uint64_t stamp;
    uint64_t deletes; /* of 100 writes */
};

static size_t add_keys(size_t count, struct model_key key, unsigned letters)
{
    static const uint8_t alphabet[] = {0, 'k', UINT8_MAX};
    keys[count++] = key;
    for (size_t i = 0; letters < 5 && i < sizeof alphabet; i++) {
        struct model_key longer = key;
        const size_t repeats = letters == 0 && i == 1 ? LONG_STEM : 1;
        memset(longer.bytes + key.size, alphabet[i], repeats);
        longer.size += repeats;
        count = add_keys(count, longer, letters + 1);
    }
    return count;
}

static int number_of(rkv_bytes key)
{
    int number = 0;
    while (number < KEYS &&
           (keys[number].size != key.size || memcmp(keys[number].bytes, key.data, key.size) != 0))
        number++;
    assert_true(number < KEYS);
    return number;
}

static size_t pick(struct model *m, size_t bound)
{
    return random_below(&m->f->random, bound);
}

static struct level *top(struct model *m)
{
    return &m->levels[m->depth];
}

static void forgive(struct model *m, size_t map, int key)
{
    for (struct level *level = m->levels; level <= top(m); level++) {
        for (size_t i = 0; i < CURSORS; i++)
            level->cursors[i].owed[key] &= level->cursors[i].map != map;
    }
}

static void write_key(struct model *m, size_t number, int key, bool deletes)
{
    struct model_map *map = &top(m)->maps[number];
    rkv_map *handle = m->handles[number];
    const struct model_key *bytes = &keys[key];
    const uint64_t value[] = {m->stamp + 1, m->stamp + 1, m->stamp + 1};
    const size_t size = 8 + pick(m, sizeof value - 7);
    rkv_status due = map->exists ? RKV_OK : RKV_NO_MAP;
    m->stamp++;
    if (deletes) {
        expect(rkv_txn_delete(top(m)->txn, handle, bytes->bytes, bytes->size), due);
        forgive(m, number, key);
    } else if (pick(m, 4) != 0) {
        expect(rkv_txn_put(top(m)->txn, handle, bytes->bytes, bytes->size, value, size), due);
    } else {
        due = map->values[key] != 0 ? RKV_EXISTS : due;
        expect(rkv_txn_put_if_absent(top(m)->txn, handle, bytes->bytes, bytes->size, value, size),
               due);
    }
    if (due == RKV_OK)
        map->values[key] = deletes ? 0 : m->stamp;
}

/* Often a run of them, which makes gaps for cursors, and whole leaves for a commit. */
static void write_keys(struct model *m, size_t map)
{
    const bool deletes = pick(m, 100) < m->deletes;
    size_t count = pick(m, 8) != 0 ? 1 : pick(m, 4) != 0 ? pick(m, 40) : KEYS;
    for (int key = (int)pick(m, KEYS); key < KEYS && count > 0; key++, count--)
        write_key(m, map, key, deletes);
}

static void read_key(struct model *m, size_t number)
{
    const struct model_map *map = &top(m)->maps[number];
    const size_t key = pick(m, KEYS);
    void *copy = NULL;
    rkv_bytes value;
    const rkv_status due = !map->exists ? RKV_NO_MAP : map->values[key] ? RKV_OK : RKV_NOT_FOUND;
    expect(
        rkv_txn_get_bytes(top(m)->txn, m->handles[number], keys[key].bytes, keys[key].size, &value),
        due);
    if (due == RKV_OK)
        assert_int_equal(value_number(value.data, value.size), map->values[key]);
    expect(rkv_txn_get_alloc(top(m)->txn, m->handles[number], keys[key].bytes, keys[key].size,
                             &copy, &value.size),
           due);
    if (due == RKV_OK)
        assert_memory_equal(copy, value.data, value.size);
    free(copy);
}

static void change_map(struct model *m, size_t number)
{
    struct model_map *map = &top(m)->maps[number];
    rkv_txn *txn = top(m)->txn;
    rkv_kind kind = pick(m, 2) == 0 ? RKV_HASH : RKV_SKIPLIST;
    rkv_map *handle = NULL;
    const rkv_status due = map->exists ? RKV_OK : RKV_NO_MAP;
    const size_t choice = pick(m, 12);
    if (choice < 2) {
        expect((choice == 0 ? rkv_txn_map_clear : rkv_txn_map_drop)(txn, m->handles[number]), due);
        *map = (struct model_map){map->exists && choice == 0, map->kind, {0}};
        for (int key = 0; key < KEYS; key++)
            forgive(m, number, key);
    } else if (choice < 4) {
        expect(rkv_txn_map_find(txn, names[number], &kind, &handle), due);
        assert_true(!map->exists || (kind == map->kind && handle == m->handles[number]));
    } else {
        map->kind = map->exists ? map->kind : kind;
        map->exists = true;
        expect(rkv_txn_map_open(txn, names[number], kind, &handle),
               kind == map->kind ? RKV_OK : RKV_WRONG_KIND);
    }
}

static void open_cursor(struct model *m, struct model_cursor *c, size_t number)
{
    const struct model_map *map = &top(m)->maps[number];
    rkv_cursor_close(c->cursor);
    *c = (struct model_cursor){.map = number, .kind = map->kind, .place = NOWHERE};
    expect(rkv_txn_cursor_open(top(m)->txn, m->handles[number], &c->cursor),
           map->exists ? RKV_OK : RKV_NO_MAP);
}

/* The first record from `key` on, in steps of `step`. */
static int find_from(const struct model_cursor *c, const struct model_map *map, int key, int step)
{
    const struct model_key *prefix = &keys[c->prefix];
    while (key >= 0 && key < KEYS &&
           (map->values[key] == 0 || keys[key].size < prefix->size ||
            memcmp(keys[key].bytes, prefix->bytes, prefix->size) != 0))
        key += step;
    return key < 0 ? -1 : key < KEYS ? key : KEYS;
}

static void move_in_order(struct model *m, struct model_cursor *c, const struct model_map *map)
{
    rkv_bytes key;
    rkv_bytes value;
    rkv_status status = RKV_OK;
    const size_t choice = pick(m, 20);
    if (choice == 0) {
        c->prefix = pick(m, 2) == 0 ? 0 : (int)pick(m, KEYS);
        while (keys[c->prefix].size % LONG_STEM > 2)
            c->prefix--;
        c->place = NOWHERE;
        must(rkv_cursor_prefix(c->cursor, keys[c->prefix].bytes, keys[c->prefix].size));
        return;
    }
    if (choice < 3) {
        const int target = (int)pick(m, KEYS);
        status = rkv_cursor_seek(c->cursor, keys[target].bytes, keys[target].size, &key, &value);
        c->place = find_from(c, map, target, 1);
    } else if (choice < 12) {
        status = (choice < 5 ? rkv_cursor_first : rkv_cursor_next)(c->cursor, &key, &value);
        c->place = find_from(c, map, choice < 5 || c->place == NOWHERE ? 0 : c->place + 1, 1);
    } else {
        status = (choice < 14 ? rkv_cursor_last : rkv_cursor_previous)(c->cursor, &key, &value);
        c->place =
            find_from(c, map, (choice < 14 || c->place == NOWHERE ? KEYS : c->place) - 1, -1);
    }

    expect(status, c->place >= 0 && c->place < KEYS ? RKV_OK : RKV_NOT_FOUND);
    if (status == RKV_OK) {
        assert_int_equal(number_of(key), c->place);
        assert_int_equal(value_number(value.data, value.size), map->values[c->place]);
    }
}

static void move_by_hash(struct model *m, struct model_cursor *c, const struct model_map *map)
{
    rkv_bytes key;
    rkv_bytes value;
    const bool starts = c->place == NOWHERE || c->place == KEYS || pick(m, 300) == 0;
    for (int i = 0; starts && i < KEYS; i++) {
        c->seen[i] = false;
        c->owed[i] = map->values[i] != 0;
    }

    const rkv_status status =
        (starts ? rkv_cursor_first : rkv_cursor_next)(c->cursor, &key, &value);
    if (status == RKV_NOT_FOUND) {
        for (int i = 0; i < KEYS; i++)
            assert_true(c->seen[i] || !c->owed[i]);
        c->place = KEYS;
        return;
    }
    must(status);
    c->place = number_of(key);
    assert_false(c->seen[c->place]);
    c->seen[c->place] = true;
    assert_int_equal(value_number(value.data, value.size), map->values[c->place]);
}

static void use_cursor(struct model *m, size_t number)
{
    struct model_cursor *c = &top(m)->cursors[pick(m, CURSORS)];
    const struct model_map *map = &top(m)->maps[c->map];
    if (c->cursor == NULL || pick(m, 30) == 0) {
        open_cursor(m, c, number);
        return;
    }
    if (!map->exists || map->kind != c->kind) {
        expect(rkv_cursor_next(c->cursor, NULL, NULL), RKV_NO_MAP);
        return;
    }

    const bool deletes = pick(m, 8) == 0;
    for (size_t moves = 1 + pick(m, 40); moves > 0; moves--) {
        (c->kind == RKV_HASH ? move_by_hash : move_in_order)(m, c, map);
        if (deletes && c->place >= 0 && c->place < KEYS)
            write_key(m, c->map, c->place, true);
    }
}

/* Later writes are drafts in the file. */
static void spill(struct model *m)
{
    static const uint8_t ballast[MIB];
    rkv_txn *child = NULL;
    rkv_map *map = NULL;
    must(rkv_txn_begin_nested(top(m)->txn, &child));
    must(rkv_txn_map_open(child, "ballast", RKV_HASH, &map));
    must(rkv_txn_put(child, map, "", 0, ballast, sizeof ballast));
    rkv_txn_abort(child);
}

static void begin(struct model *m)
{
    const struct level *parent = &m->levels[m->depth++];
    memcpy(top(m)->maps, parent->maps, sizeof parent->maps);
    if (parent->txn != NULL) {
        must(rkv_txn_begin_nested(parent->txn, &top(m)->txn));
        expect(rkv_txn_commit(parent->txn), RKV_BUSY);
        return;
    }
    top(m)->txn = begin_txn(m->f->store);
    m->deletes = 10 + 20 * pick(m, 4);
    if (pick(m, 3) == 0)
        spill(m);
}

static void end(struct model *m, bool commits)
{
    struct level *level = &m->levels[m->depth--];
    if (commits) {
        must(rkv_txn_commit(level->txn));
        memcpy(top(m)->maps, level->maps, sizeof level->maps);
    } else {
        rkv_txn_abort(level->txn);
    }
    for (struct model_cursor *c = level->cursors; c < level->cursors + CURSORS; c++) {
        expect(rkv_cursor_next(c->cursor, NULL, NULL), RKV_INVALID);
        rkv_cursor_close(c->cursor);
        c->cursor = NULL;
    }
}

static void compare_map(struct model *m, size_t number)
{
    const struct model_map *map = &m->levels[0].maps[number];
    rkv_map *handle = NULL;
    rkv_kind kind = RKV_HASH;
    expect(rkv_map_find(m->f->store, names[number], &kind, &handle),
           map->exists ? RKV_OK : RKV_NO_MAP);
    if (!map->exists)
        return;

    uint64_t count = 0;
    for (int key = 0; key < KEYS; key++) {
        uint8_t value[24];
        size_t size = 0;
        expect(rkv_get(handle, keys[key].bytes, keys[key].size, value, sizeof value, &size),
               map->values[key] != 0 ? RKV_OK : RKV_NOT_FOUND);
        assert_true(size == 0 || value_number(value, size) == map->values[key]);
        count += size != 0;
    }
    assert_int_equal(kind, map->kind);
    assert_int_equal(count_by_scan(handle), count);
    assert_int_equal(map_stats_of(handle).records, count);
}

static void delete_a_range(struct model *m, size_t number)
{
    struct model_map *map = &m->levels[0].maps[number];
    const size_t from = pick(m, KEYS);
    const size_t to = pick(m, KEYS + KEYS / 4);
    const rkv_status due = !map->exists            ? RKV_NO_MAP
                           : map->kind == RKV_HASH ? RKV_WRONG_KIND
                                                   : RKV_OK;
    expect(rkv_delete_range(m->handles[number], keys[from].bytes, keys[from].size,
                            to < KEYS ? keys[to].bytes : NULL, to < KEYS ? keys[to].size : 0),
           due);
    for (size_t key = from; due == RKV_OK && key < to && key < KEYS; key++)
        map->values[key] = 0;
}

static void run_transaction(struct model *m)
{
    begin(m);
    for (size_t steps = pick(m, 200); steps > 0; steps--) {
        const size_t map = pick(m, MAPS);
        const size_t choice = pick(m, 100);
        if (choice < 35)
            write_keys(m, map);
        else if (choice < 45)
            read_key(m, map);
        else if (choice < 50)
            change_map(m, map);
        else if (choice < 54 && m->depth < DEPTH)
            begin(m);
        else if (choice < 60 && m->depth > 1)
            end(m, pick(m, 2) == 0);
        else
            use_cursor(m, map);
    }
    while (m->depth > 0)
        end(m, pick(m, 5) != 0);
}

static void transactions_agree_with_a_model(void **state)
{
    static struct model m;
    m = (struct model){.f = *state};
    assert_int_equal(add_keys(0, (struct model_key){{0}, 0}, 0), KEYS);
    for (size_t map = 0; map < MAPS; map++) {
        m.handles[map] = open_map(m.f->store, names[map], m.f->kind);
        m.levels[0].maps[map] = (struct model_map){true, m.f->kind, {0}};
    }

    for (size_t round = test_rounds(200); round > 0; round--) {
        run_transaction(&m);
        if (pick(&m, 3) == 0)
            delete_a_range(&m, pick(&m, MAPS));
        for (size_t map = 0; map < MAPS; map++)
            compare_map(&m, map);
    }
    assert_int_equal(stats_of(m.f->store).leaked_bytes, 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {ON_BOTH(transactions_agree_with_a_model)};
    return RUN_TESTS(tests, argv);
}
