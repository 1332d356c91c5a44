/*
 * MDB_GET_MULTIPLE and its kin. A key's duplicates are cut into pages by their rank, from the
 * first. Their records are not adjacent in the store, so a page is a copy. It must last until the
 * next update or the transaction's end, and is kept in a tree so that each is made only once.
 */
#include "cursor.h"

#include <search.h>
#include <stdlib.h>

struct page {
    const void *first; /* the address of its first duplicate in the store */
    size_t size;
    uint8_t bytes[];
};

static int compare_pages(const void *a, const void *b)
{
    const uintptr_t first_a = (uintptr_t)((const struct page *)a)->first;
    const uintptr_t first_b = (uintptr_t)((const struct page *)b)->first;
    return (first_a > first_b) - (first_a < first_b);
}

void lmdb_pages_free(MDB_txn *txn)
{
    if (txn->pages != NULL)
        tdestroy(txn->pages, free);
    txn->pages = NULL;
}

static int keep(MDB_txn *txn, const void *first, const uint8_t *bytes, size_t size, MDB_val *kept)
{
    struct page *page = malloc(sizeof *page + size);
    if (page == NULL)
        return ENOMEM;
    *page = (struct page){first, size};
    memcpy(page->bytes, bytes, size);

    struct page *const *node = tsearch(page, &txn->pages, compare_pages);
    if (node == NULL || *node != page)
        free(page);
    if (node == NULL)
        return ENOMEM;
    *kept = (MDB_val){(*node)->size, (*node)->bytes};
    return MDB_SUCCESS;
}

static size_t duplicate_size(const MDB_cursor *cursor)
{
    return cursor->position.place.size - cursor->position.place.stem_size;
}

static size_t page_capacity(const MDB_cursor *cursor)
{
    return PAGE_ROOM / (duplicate_size(cursor) != 0 ? duplicate_size(cursor) : 1);
}

static int find_rank(MDB_cursor *cursor, size_t *rank)
{
    *rank = cursor->tally.rank;
    if (*rank != 0)
        return MDB_SUCCESS;

    struct view *view = cursor_view(cursor);
    const struct place *place = &cursor->position.place;
    struct record record;
    TRY(lmdb_find_key(cursor->txn, view, &view->finder, place, &record));
    for (*rank = 1; lmdb_compare(record.key, place_key(place), false) < 0; ++*rank)
        TRY(lmdb_walk(cursor->txn, view, &view->finder, TO_NEXT, NO_TARGET, &record));
    return MDB_SUCCESS;
}

static int step_back(MDB_cursor *cursor, size_t steps, struct record *record)
{
    if (steps == 0)
        TRY(lmdb_cursor_look(cursor, TO_AT_OR_AFTER, place_key(&cursor->position.place), record));
    for (size_t step = 0; step < steps; step++) {
        TRY(lmdb_cursor_look(cursor, TO_PREVIOUS, NO_TARGET, record));
        TRY(lmdb_cursor_land(cursor, record));
    }
    return MDB_SUCCESS;
}

/* Gives the page that starts at the rank `start`, and leaves the cursor on its last duplicate. */
static int read_page(MDB_cursor *cursor, size_t rank, size_t start, MDB_val *page)
{
    const size_t size = duplicate_size(cursor), capacity = page_capacity(cursor);
    uint8_t bytes[PAGE_ROOM];
    const void *first = NULL;
    struct record record;
    size_t count = 0;
    int error = step_back(cursor, rank - start, &record);
    while (error == MDB_SUCCESS && has_stem_of(record.key, &cursor->position.place)) {
        struct item item;
        TRY(lmdb_cursor_land(cursor, &record));
        TRY(view_item(cursor->txn, cursor->dbi, record, &item));
        if (item.value.mv_size != size)
            return MDB_BAD_VALSIZE;
        first = count == 0 ? record.key.data : first;
        memcpy(bytes + count * size, item.value.mv_data, size);
        if (++count == capacity)
            break;
        error = lmdb_cursor_look(cursor, TO_NEXT, NO_TARGET, &record);
    }
    if (error != MDB_NOTFOUND)
        TRY(error);
    cursor->tally.rank = start + count - 1;

    /* LMDB has no page for a single value, and leaves in place the one that it last returned. */
    return cursor->tally.rank > 1 ? keep(cursor->txn, first, bytes, count * size, page) : 0;
}

static size_t page_start(const MDB_cursor *cursor, size_t rank)
{
    return rank - (rank - 1) % page_capacity(cursor);
}

int lmdb_page_get(MDB_cursor *cursor, MDB_val *page)
{
    if (cursor->position.spot != ON_ITEM)
        return MDB_SUCCESS;
    size_t rank = 0;
    TRY(find_rank(cursor, &rank));
    return read_page(cursor, rank, page_start(cursor, rank), page);
}

int lmdb_page_get_previous(MDB_cursor *cursor, MDB_val *page)
{
    if (cursor->position.spot != ON_ITEM)
        return MDB_NOTFOUND;
    size_t rank = 0;
    TRY(find_rank(cursor, &rank));
    const size_t start = page_start(cursor, rank);
    return start > 1 ? read_page(cursor, rank, start - page_capacity(cursor), page) : MDB_NOTFOUND;
}
