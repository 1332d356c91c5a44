#include "txn/validate.h"

#include "records/catalog.h"
#include "records/scan.h"
#include "txn/decide.h"

/* Moves `*version`, a key's newest, past a commit that has not taken effect before this one. */
static rkv_status find_committed(struct validation *validation, struct version **version)
{
    const rkv_store *store = validation->store;
    struct version *head = *version;

    /* Before the commit's state: once that is DONE, `previous` may be spliced. */
    const pptr_word previous = link_load(&head->previous);
    const uint64_t born = stamp_load(&head->born);
    if (LIKELY(born <= PENDING))
        return RKV_OK;

    struct commit *other = NULL;
    TRY(commit_of(store, head, born, &other));
    const enum commit_state state =
        validation->time == 0 ? commit_await(store, other, validation->own) : commit_state(other);
    if (state == COMMIT_LINKED && commit_time(store, other) < validation->time) {
        validation->earlier = other;
        return RKV_BUSY;
    }
    return state == COMMIT_DONE ? RKV_OK : chain_follow(store, head, previous, version);
}

static rkv_status validate_key(struct validation *validation, const struct read *read)
{
    const rkv_store *store = validation->store;
    if (read->sort == READ_NAME && catalog_is_unchanged(store, validation->catalog_changes))
        return RKV_OK;

    struct place place;
    TRY(index_find(store, read->index, &read->range.from, &place));
    if (place.head != NULL) {
        TRY(version_verify_if_old(store, place.head, read->map));
        TRY(find_committed(validation, &place.head));
    }

    /* A name that has changed is looked up again, and is a conflict only if the map was read. */
    struct map_name_value name;
    if (read->sort == READ_NAME)
        return version_is_live(place.head) && catalog_parse_name(place.head, &name) &&
                       name.map == read->named
                   ? RKV_OK
                   : RKV_BUSY;
    if (key_is_unchanged(place.head, read->sort == READ_PRESENT, read->since))
        return RKV_OK;
    return read->sort == READ_UNUSED ? RKV_BUSY : RKV_CONFLICT;
}

static rkv_status validate_head(struct validation *validation, const struct read *read,
                                const struct index *index, struct version *head)
{
    if (index != read->index)
        return grave_is_visible(head, read->since) ? RKV_CONFLICT : RKV_OK;
    TRY(find_committed(validation, &head));
    return key_is_unchanged(head, version_is_live(head), read->since) ? RKV_OK : RKV_CONFLICT;
}

/* A record that has been deleted since is behind a tombstone, or else buried (B1). */
static rkv_status validate_range(struct validation *validation, const struct read *read)
{
    struct scan scan;
    struct batch batch;
    for (struct index *index = read->index; index != NULL;
         index = graveyard_for(validation->store, index, read->since)) {
        for (scan_init(&scan, validation->store, index, HEADS, read->range); !scan.done;) {
            TRY(scan_next_in_op(&scan, true, &batch));
            for (size_t i = 0; i < batch.count; i++)
                TRY(validate_head(validation, read, index, (struct version *)batch.versions[i]));
            commit_note_progress(validation->store, validation->own);
        }
    }
    return RKV_OK;
}

rkv_status validate(struct validation *validation, const struct read *read)
{
    INVARIANT(D7, validation->own == NULL || validation->own->write_count == 0);
    commit_note_progress(validation->store, validation->own);
    return read->sort == READ_RANGE ? validate_range(validation, read)
                                    : validate_key(validation, read);
}
