#include "specimen.h"

const char *const ending_names[ENDINGS] = {"closed", "killed", "torn"};

static void write_every(struct subject *subject, uint32_t first, uint32_t step, uint32_t end,
                        uint32_t size)
{
    for (uint32_t key = first; key < end; key += step) {
        require_ok(subject_write(subject, RKV_HASH, key, size));
        require_ok(subject_write(subject, RKV_SKIPLIST, key, size));
    }
}

static void drop_a_map(rkv_store *store)
{
    rkv_map *map = NULL;
    require_ok(rkv_map_open(store, "dropped", RKV_HASH, &map));
    require_ok(rkv_put(map, "gone", 4, "for good", 8));
    require_ok(rkv_map_drop(map));
}

static void end_batch(const struct specimen *specimen, rkv_store *store)
{
    if (specimen->syncs_often)
        require_ok(rkv_sync(store));
}

void specimen_make(struct specimen *specimen, uint32_t keys)
{
    static struct subject subject;
    subject_init(&subject, test_path("specimen"));
    subject_open(&subject);
    drop_a_map(subject.store);
    write_every(&subject, 0, 1, keys, 8);
    end_batch(specimen, subject.store);
    write_every(&subject, 0, 9, keys, 40);
    end_batch(specimen, subject.store);
    write_every(&subject, 1, 7, keys, DELETED);
    end_batch(specimen, subject.store);
    write_every(&subject, 2, keys, keys, 0);
    if (keys >= MANY_KEYS)
        require_ok(subject_write(&subject, RKV_SKIPLIST, 6, 60000));
    (void)model_cell(&subject.model, RKV_HASH, keys + 8);
    require_ok(rkv_sync(subject.store));
    model_copy(&specimen->synced, &subject.model);
    const struct image synced = image_take(subject.path.text);

    write_every(&subject, 3, 12, keys, 8);
    write_every(&subject, 4, 12, keys, DELETED);
    write_every(&subject, keys, 1, keys + 4, 8);
    const struct change changes[] = {{RKV_HASH, 5, 30}, {RKV_SKIPLIST, 5, DELETED}};
    require_ok(subject_commit(&subject, changes, COUNT_OF(changes)));
    model_copy(&specimen->latest, &subject.model);

    specimen->images[KILLED] = image_take(subject.path.text);
    specimen->images[TORN] = image_copy(specimen->images[KILLED]);
    image_tear(specimen->images[TORN], synced);
    subject_close(&subject);
    specimen->images[CLOSED] = image_take(subject.path.text);
    image_free(synced);
}

void specimen_free(struct specimen *specimen)
{
    for (size_t i = 0; i < ENDINGS; i++)
        image_free(specimen->images[i]);
}

void subject_exercise(struct subject *subject, uint64_t seed)
{
    static const uint32_t sizes[] = {8, 8, 40, 460, DELETED, DELETED};
    const uint32_t keys = subject->model.keys;
    const uint32_t run = (uint32_t)random_below(&seed, keys);
    const bool empties_a_leaf = random_below(&seed, 2) == 0;

    for (rkv_kind kind = 0; kind <= RKV_SKIPLIST; kind++) {
        for (uint32_t i = 0; i < 40; i++) {
            subject_write(subject, kind, (uint32_t)random_below(&seed, keys),
                          sizes[random_below(&seed, COUNT_OF(sizes))]);
            subject_write(subject, kind, keys + i, 8);
        }
        for (uint32_t key = run; empties_a_leaf && key < run + 64 && key < keys; key++)
            subject_write(subject, kind, key, DELETED);
    }

    struct change changes[6];
    for (uint32_t i = 0; i < COUNT_OF(changes); i++)
        changes[i] = (struct change){i % 2, (run + 11 * i) % keys, sizes[i]};
    subject_commit(subject, changes, COUNT_OF(changes));
}
