/* A get stores nothing to the file, and is right although what it is reading is reused under it. */
#include "kv/fixture.h"
#include "sharing/wrap.h"

#include "base/store.h"

#include <sys/mman.h>

enum {
    KEYS = 6000, /* enough for a branch, and for a tower index */
    UNTOUCHED = 0xa5,
};

static struct fixture *without_timer(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 0;
    fixture_reopen(f);
    return f;
}

static void get_from_a_read_only_mapping(void *context)
{
    static uint8_t value[32 * KIB];
    const struct fixture own = fixture_join(context);
    must(rkv_put(own.map, "longest", 7, value, sizeof value));
    require(delete_number(own.map, 0));
    require(mprotect(own.store->base, *own.store->length, PROT_READ) == 0);

    /* So many that some share their tag with another key of their leaf. */
    for (uint64_t key = 0; key < UINT64_C(2) * KEYS; key++)
        require(get_number(own.map, key) == (key != 0 && key < KEYS ? 1 : ABSENT));
    size_t size = 0;
    expect(rkv_get(own.map, "longest", 7, NULL, 0, &size), RKV_BUFFER_TOO_SMALL);
    must(rkv_get(own.map, "longest", 7, value, size, &size));

    const struct key keys[] = {key_for(1), key_for(KEYS)};
    rkv_lookup lookups[] = {{&keys[0], sizeof *keys, value, 8}, {&keys[1], sizeof *keys, value, 8}};
    must(rkv_get_many(own.map, lookups, COUNT_OF(lookups)));
    require(lookups[0].status == RKV_OK && lookups[1].status == RKV_NOT_FOUND);

    require(mprotect(own.store->base, *own.store->length, PROT_READ | PROT_WRITE) == 0);
    must(rkv_close(own.store));
}

static void a_get_stores_nothing(void **state)
{
    struct fixture *f = without_timer(state);
    put_range(f->map, KEYS, 1, 8);
    assert_child_succeeds(start_process(get_from_a_read_only_mapping, f));
}

/* Overtaking a get, at one of the calls that it makes. */

static struct {
    struct fixture *f;
    rkv_map *litter;
    unsigned calls; /* counts down to it */
    uint64_t value; /* that the keys then get, or ABSENT */
} rival;

/* Words that pass for links to their neighbourhood, with any marks, and some that do not. */
static void put_litter(uint64_t key, size_t size)
{
    uint64_t words[MOST_FILLED / sizeof(uint64_t)];
    uint64_t *random = &rival.f->random;
    for (size_t i = 0; i < COUNT_OF(words) && i * sizeof *words < size; i++) {
        const pptr *link = (const pptr *)words;
        const uintptr_t target = (uintptr_t)link + 8 * random_below(random, 512) - 2048;
        words[i] = random_below(random, 8) == 0
                       ? random_next(random)
                       : pptr_encode(link, (void *)target, (uint16_t)random_next(random));
    }

    /* After the version's header, a key of four bytes leaves the words aligned. */
    must(rkv_put(rival.litter, &(uint32_t){(uint32_t)key}, 4, words, size));
}

static void overtake(void)
{
    if (!is_speculating || rival.calls == 0 || --rival.calls != 0)
        return;
    is_speculating = false;
    for (uint64_t key = 0; key < KEYS; key++)
        assert_true(delete_number(rival.f->map, key));
    for (int pass = 0; pass < 3; pass++)
        must(rkv_sync(rival.f->store));

    static const size_t blocks[] = {64, 96, 128, 256, 512, 1024, 2048, 4096};
    for (uint64_t key = 0; key < 2000; key++)
        put_litter(key, blocks[key % (key < 400 ? COUNT_OF(blocks) : 5)] - 48);
    if (rival.value != ABSENT)
        put_range(rival.f->map, KEYS, rival.value, 8);
    is_speculating = true;
}

WRAP(ralloc_block, ralloc_inspect, (const ralloc_heap *heap, const void *address))
{
    const ralloc_block block = __real_ralloc_inspect(heap, address);
    overtake();
    return block;
}

WRAP(bool, version_is_intact, (const void *version, uint64_t offset, ralloc_block block))
{
    const bool intact = __real_version_is_intact(version, offset, block);
    overtake();
    return intact;
}

/* A tower, and the marks that ask a reader to flush its link and then to take them off. */
struct tower {
    uint64_t header[2];
    uint64_t leaf;
};

#define UNFLUSHED (UINT64_C(3) << (PPTR_MARKS_SHIFT + 14))

static bool marks_a_tower;
static struct tower *marked;

WRAP(rkv_status, towers_descend,
     (const rkv_store *store, const void *target, uint64_t steps, void *descent))
{
    overtake();
    const rkv_status status = __real_towers_descend(store, target, steps, descent);
    overtake();
    if (marks_a_tower) {
        marked = *(struct tower **)descent;
        marked->leaf ^= UNFLUSHED;
        marks_a_tower = false;
    }
    return status;
}

WRAP(rkv_status, leaf_probe, (const rkv_store *store, uint32_t map, const void *key, void *place))
{
    overtake();
    return __real_leaf_probe(store, map, key, place);
}

static void get_while_overtaken(struct fixture *f, unsigned calls)
{
    uint8_t buffer[64];
    size_t size = 0;
    memset(buffer, UNTOUCHED, sizeof buffer);
    expect(rkv_get(NULL, "", 0, NULL, 0, &size), RKV_INVALID);

    const struct key key = key_for(random_below(&f->random, KEYS));
    rival.calls = calls;
    const rkv_status status = rkv_get(f->map, &key, sizeof key, buffer, sizeof buffer, &size);
    assert_int_equal(rival.calls, 0);
    assert_int_equal(status, rival.value != ABSENT ? RKV_OK : RKV_NOT_FOUND);
    if (status == RKV_OK)
        assert_int_equal(value_number(buffer, size), rival.value);
    for (size_t i = size; i < sizeof buffer; i++)
        assert_int_equal(buffer[i], UNTOUCHED);
    assert_string_equal(rkv_error_message(), "map is NULL");
}

static void a_get_starts_again_if_its_blocks_are_reused(void **state)
{
    struct fixture *f = without_timer(state);
    rival.f = f;
    rival.litter = open_map(f->store, "litter", RKV_HASH);
    const unsigned calls = f->kind == RKV_HASH ? 2 : 5;
    for (size_t round = 0; round < test_rounds(30); round++) {
        put_range(f->map, KEYS, 1, 16);
        assert_int_equal(get_number(f->map, 0), 1);
        rival.value = round / calls % 2 == 0 ? ABSENT : 2;
        get_while_overtaken(f, 1 + (unsigned)round % calls);

        assert_int_equal(count_by_scan(rival.litter), 2000); /* It verifies each. */
        must(rkv_map_clear(rival.litter));
        must(rkv_map_clear(f->map));
    }
}

/* In a block that has been reused, they would be someone's value. */
static void a_get_leaves_the_marks_of_a_link_alone(void **state)
{
    struct fixture *f = without_timer(state);
    put_number(f->map, 1, 1);
    marks_a_tower = true;
    assert_int_equal(get_number(f->map, 1), 1);
    assert_true((marked->leaf >> (PPTR_MARKS_SHIFT + 14) & 1) != 0);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_BOTH(a_get_stores_nothing),
        ON_BOTH(a_get_starts_again_if_its_blocks_are_reused),
        ON_SKIPLIST(a_get_leaves_the_marks_of_a_link_alone),
    };
    return RUN_TESTS(tests, argv);
}
