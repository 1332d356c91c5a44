#include "txn/cursor.h"

enum {
    LONG_GAP = 8 /* deleted records */
};

rkv_status txn_cursor_open(struct txn_cursor *cursor, rkv_txn *txn, rkv_map *map)
{
    struct transaction *whole = txn->whole;
    struct txn_map *txn_map = NULL;
    TRY(txn_map_to_read(whole, map, &txn_map));
    if (txn_map->gaps == NULL) {
        if ((txn_map->gaps = arena_allocate(&whole->arena, 2 * sizeof(struct gap))) == NULL)
            return fail_memory(map->store);
        memset(txn_map->gaps, 0, 2 * sizeof(struct gap));
    }

    memset(cursor, 0, offsetof(struct txn_cursor, snapshot));
    cursor->txn = txn;
    cursor->map = txn_map;
    cursor->snapshot.snapshot = &whole->snapshot;
    cursor->snapshot.index = txn_map->base;
    cursor->snapshot.scan.skipped = 0;
    cursor->snapshot.by_hash = txn_map->base != NULL && txn_map->base->kind == RKV_HASH;
    if ((cursor->next = txn->cursors) != NULL)
        cursor->next->link = &cursor->next;
    cursor->link = &txn->cursors;
    txn->cursors = cursor;
    return RKV_OK;
}

void txn_cursor_close(struct txn_cursor *cursor)
{
    if (cursor->txn != NULL && (*cursor->link = cursor->next) != NULL)
        cursor->next->link = cursor->link;
}

void txn_cursors_end(rkv_txn *txn)
{
    for (struct txn_cursor *cursor = txn->cursors; cursor != NULL; cursor = cursor->next)
        cursor->txn = NULL;
}

void gaps_forget(struct txn_map *map)
{
    if (map->gaps != NULL)
        map->gaps[0].is_known = map->gaps[1].is_known = false;
}

/* Each keeps the end that its cursors come from. */
void gaps_note_put(struct txn_map *map, struct arena *arena, struct key hashed)
{
    for (int forward = 0; map->gaps != NULL && forward <= 1; forward++) {
        struct gap *gap = &map->gaps[forward];
        if (gap->is_known && range_holds_key(map->view.writes.kind, range_of(&gap->range), hashed))
            gap->is_known =
                hold_key(forward ? &gap->range.to : &gap->range.from, arena, hashed, !forward);
    }
}

/* One move of a cursor. */
struct search {
    struct txn_cursor *cursor;
    rkv_kind kind;
    bool forward;
    struct key start;
    struct key limit;
    uint64_t passed; /* records that were deleted, or have expired */

    const struct version *record; /* or NULL */
    struct key key;               /* the record's */
};

/* Whether the search comes to `key` before it comes to `bound`. */
static bool comes_before(const struct search *search, struct key key, struct key bound)
{
    return (key_order(search->kind, key, bound) < 0) == search->forward;
}

static struct key snapshot_key(const struct search *search)
{
    const struct cursor *snapshot = &search->cursor->snapshot;
    const struct key key = version_key(snapshot->record);
    return search->kind == RKV_HASH ? key_hashed(snapshot->snapshot->store, key) : key;
}

/* Puts both halves on their first key from `start` on. If they are `near`, that is a step away. */
static rkv_status align(const struct search *search, struct key start, bool near)
{
    struct txn_cursor *cursor = search->cursor;
    const struct txn_map *map = cursor->map;
    near = near && cursor->forward == search->forward && cursor->generation == map->generation;
    if (!near || cursor->changes != map->changes)
        cursor->own = write_set_seek(&map->view.writes, search->forward, start);
    else if (cursor->own.leaf != NULL &&
             comes_before(search, entry_key(entry_at(cursor->own)), start))
        cursor->own = write_place_step(cursor->own, search->forward);
    cursor->forward = search->forward;
    cursor->changes = map->changes;
    cursor->generation = map->generation;

    if (map->base == NULL || map->view.fate != MAP_KEPT)
        cursor->snapshot.record = NULL;
    else if (!near)
        TRY(cursor_seek(&cursor->snapshot, search->forward, start));
    while (cursor->snapshot.record != NULL && comes_before(search, snapshot_key(search), start))
        TRY(cursor_step(&cursor->snapshot, search->forward));
    return RKV_OK;
}

/* A write hides the snapshot's record of its key. */
static rkv_status merge(struct search *search)
{
    struct txn_cursor *cursor = search->cursor;
    for (;; search->passed++) {
        const struct write_entry *own = entry_at(cursor->own);
        search->record = cursor->snapshot.record;
        search->key = search->record != NULL ? snapshot_key(search) : OPEN_BOUND;
        if (own == NULL || !comes_before(search, entry_key(own), search->limit))
            return RKV_OK;

        const int order = key_order(search->kind, entry_key(own), search->key);
        if (search->record != NULL && order != 0 && (order < 0) != search->forward)
            return RKV_OK;
        if (version_is_present_at(entry_image(own), cursor->snapshot.snapshot->wall_ms)) {
            search->record = entry_image(own);
            search->key = entry_key(own);
            return RKV_OK;
        }
        cursor->own = write_place_step(cursor->own, search->forward);
        if (order == 0)
            TRY(cursor_step(&cursor->snapshot, search->forward));
    }
}

static bool starts_in_gap(const struct search *search, const struct gap *gap)
{
    const struct key_range range = range_of(&gap->range);
    return gap->is_known && key_order(search->kind, range.from, search->start) < search->forward &&
           key_order(search->kind, search->start, range.to) < !search->forward;
}

static void note_gap(const struct search *search, struct gap *gap, bool is_same)
{
    struct arena *arena = &search->cursor->txn->whole->arena;
    struct held_key *near = search->forward ? &gap->range.from : &gap->range.to;
    struct held_key *far = search->forward ? &gap->range.to : &gap->range.from;
    gap->is_known = (is_same || hold_key(near, arena, search->start, false)) &&
                    (search->record != NULL ? hold_key(far, arena, search->key, !search->forward)
                                            : hold_key(far, arena, search->limit, false));
}

/* Takes the record's place, and notes the way there as read. */
static bool arrive(const struct search *search)
{
    struct txn_cursor *cursor = search->cursor;
    struct transaction *txn = cursor->txn->whole;
    struct txn_map *map = cursor->map;
    struct key end = search->limit;
    if (search->record != NULL) {
        struct held_key *place = &cursor->places[cursor->place = !cursor->place];
        if (!hold_key(place, &txn->arena, search->key, true))
            return false;
        end = search->forward ? place->key : search->key;
    }
    if (map->view.fate != MAP_KEPT)
        return true;

    map->was_read = true;
    txn->reads.passed += cursor->snapshot.scan.skipped + search->passed + 1;
    cursor->snapshot.scan.skipped = 0;
    if (cursor->last_range == NULL)
        cursor->last_range = map->last_range;
    const struct key_range range = search->forward ? (struct key_range){search->start, end}
                                                   : (struct key_range){end, search->start};
    const bool added =
        read_set_add_range(&txn->reads, &txn->arena, map, search->kind, range, &cursor->last_range);
    map->last_range = cursor->last_range;
    return added;
}

static rkv_status move(struct txn_cursor *cursor, bool forward, struct key start, bool near,
                       const struct version **record)
{
    const struct key_range *range = &cursor->snapshot.range;
    struct search search = {cursor, cursor->map->view.writes.kind, forward, start,
                            .limit = forward ? range->to : range->from};
    struct gap *gap = &cursor->map->gaps[forward];
    const bool jumps = starts_in_gap(&search, gap);
    if (jumps)
        start = forward ? gap->range.to.key : gap->range.from.key;

    TRY(align(&search, start, near && !jumps));
    TRY(merge(&search));
    if (jumps || search.passed >= LONG_GAP)
        note_gap(&search, gap, jumps);
    *record = search.record;
    return arrive(&search) ? RKV_OK : fail_memory(cursor->map->map->store);
}

rkv_status txn_cursor_seek(struct txn_cursor *cursor, bool forward, struct key start,
                           const struct version **record)
{
    return move(cursor, forward, start, false, record);
}

rkv_status txn_cursor_step(struct txn_cursor *cursor, bool forward, const struct version **record)
{
    struct key start = cursor->places[cursor->place].key;
    start.size -= !forward;
    return move(cursor, forward, start, true, record);
}
