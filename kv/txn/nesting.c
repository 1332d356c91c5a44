/* Children, and the undo log that lets one be aborted alone. */
#include "txn/transaction.h"

#include "txn/commit.h"
#include "txn/cursor.h"

enum {
    READS_BEFORE_FOLDING = 256
};

/* One change: of a key's image, or else of the whole view. */
struct undo {
    struct txn_map *map;
    struct version *image;
    struct version *old_image; /* NULL if the key had none */
    struct map_view *old_view;
};

static void discard_image(struct transaction *txn, struct version *image)
{
    if (image != NULL && is_draft(txn->snapshot.store, image))
        draft_free(&txn->drafts, image);
}

static void discard_view(struct transaction *txn, const struct map_view *view)
{
    FOR_EACH_WRITE(place, &view->writes)
    discard_image(txn, entry_image(entry_at(place)));
}

static bool is_nested(const struct transaction *txn)
{
    return txn->outermost.child != NULL;
}

static void set_image(struct write_entry *entry, const struct version *image)
{
    entry->word = (uintptr_t)image | (entry->word & WRITE_TAGS);
}

/* Not in a child, whose reads must outlast its writes. */
static void fold_read(struct transaction *txn, struct txn_map *map, struct key key,
                      struct write_entry *entry)
{
    if (txn->reads.key_count < READS_BEFORE_FOLDING || is_nested(txn) ||
        map->view.fate != MAP_KEPT || !version_is_live(entry_image(entry)))
        return;
    const struct key_read *read = read_set_take_newest(&txn->reads, map, key);
    if (read != NULL) {
        entry->word |= read->version != NULL ? EXPECT_PRESENT : EXPECT_ABSENT;
        map->has_folded_reads = true;
    }
}

rkv_status txn_replace_image(struct transaction *txn, struct txn_map *map, struct key key,
                             struct version *image)
{
    struct undo *undo = is_nested(txn) ? vector_add(&txn->undo, sizeof *undo) : NULL;
    struct write_entry *entry =
        undo != NULL || !is_nested(txn) ? write_set_add(&map->view.writes, &txn->arena, key) : NULL;
    map->changes++;
    if (entry == NULL) {
        txn->undo.count -= undo != NULL;
        discard_image(txn, image);
        return fail_memory(txn->snapshot.store);
    }

    if (undo != NULL)
        *undo = (struct undo){map, image, entry_image(entry), NULL};
    else
        discard_image(txn, entry_image(entry));
    set_image(entry, image);
    fold_read(txn, map, key, entry);
    return RKV_OK;
}

static void set_view(struct txn_map *map, struct map_view view)
{
    map->view = view;
    map->generation++;
    gaps_forget(map);
}

rkv_status txn_replace_view(struct transaction *txn, struct txn_map *map, struct map_view view)
{
    TRY(txn_unfold_reads(txn, map));
    if (is_nested(txn)) {
        struct map_view *old = arena_allocate(&txn->arena, sizeof *old);
        struct undo *undo = old != NULL ? vector_add(&txn->undo, sizeof *undo) : NULL;
        if (undo == NULL)
            return fail_memory(txn->snapshot.store);
        *old = map->view;
        *undo = (struct undo){.map = map, .old_view = old};
    } else {
        discard_view(txn, &map->view);
    }
    set_view(map, view);
    return RKV_OK;
}

rkv_status txn_begin_child(rkv_txn *parent, rkv_txn **child)
{
    if ((*child = malloc(sizeof **child)) == NULL)
        return fail_memory(parent->whole->snapshot.store);
    **child = (rkv_txn){parent->whole, parent, .undo_start = parent->whole->undo.count};
    parent->child = *child;
    return RKV_OK;
}

static void end_child(rkv_txn *child)
{
    txn_cursors_end(child);
    child->parent->child = NULL;
    free(child);
}

void txn_commit_child(rkv_txn *child)
{
    struct transaction *txn = child->whole;
    end_child(child);

    /* Its part of the log is now its parent's, and the outermost needs none. */
    for (; !is_nested(txn) && txn->undo.count > 0; txn->undo.count--) {
        const struct undo *undo = (const struct undo *)txn->undo.items + txn->undo.count - 1;
        if (undo->old_view != NULL)
            discard_view(txn, undo->old_view);
        else
            discard_image(txn, undo->old_image);
    }
}

static void undo_write(struct transaction *txn, const struct undo *undo)
{
    struct write_set *writes = &undo->map->view.writes;
    const struct key key = key_hashed(txn->snapshot.store, version_key(undo->image));
    if (undo->old_image != NULL)
        set_image(write_set_find(writes, key), undo->old_image);
    else
        write_set_remove(writes, key);
    undo->map->changes++;
    gaps_note_put(undo->map, &txn->arena, key); /* It may be there again. */
    discard_image(txn, undo->image);
}

void txn_abort_child(rkv_txn *child)
{
    /* A forked child has no mapping, so it cannot read a draft. It can only end what it has. */
    struct transaction *txn = child->whole;
    while (txn->undo.count > child->undo_start && !txn->snapshot.store->view->inherited) {
        const struct undo *undo = (const struct undo *)txn->undo.items + --txn->undo.count;
        if (undo->old_view != NULL)
            set_view(undo->map, *undo->old_view);
        else
            undo_write(txn, undo);
    }
    end_child(child);
}
