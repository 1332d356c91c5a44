/* The skiplist's filter. It follows the bottom level alone, and makes the hints agree with that. */
#include "recovery/trace.h"

/* At each level, the last hint that the bottom level has come past. */
struct hints {
    pptr *last[MAX_HEIGHT];
    uint64_t levels;
};

static void pass_tower(struct trace *trace, struct hints *hints, struct tower *tower)
{
    for (unsigned level = 0; level < tower->height; level++) {
        /* At rest, a dying tower may be missing from a level. */
        pptr *last = hints->last[level];
        if (last == &tower->hints[level] ||
            (trace->checking && link_follow(trace->store, last, link_load(last), 0) != tower))
            continue;
        trace_repair(trace, last, link_encode(last, tower, 0));
        hints->last[level] = &tower->hints[level];
        if (level >= hints->levels)
            hints->levels = level + 1;
    }

    /* `parties` is the top byte of the first word. */
    uint64_t first_word = 0;
    memcpy(&first_word, tower, sizeof first_word);
    trace_repair(trace, tower, (first_word & UINT64_MAX >> 8) | UINT64_C(1) << 56);
}

_Static_assert(offsetof(struct tower, parties) == 7, "tower layout");

static void end_hints(struct trace *trace, const struct hints *hints, struct index *index)
{
    for (unsigned level = 0; level < MAX_HEIGHT; level++) {
        pptr *last = hints->last[level];
        if (trace->checking && !link_is_null(link_load(last)))
            trace_fault(trace, "the index", last);
        trace_repair(trace, last, link_encode(last, NULL, 0));
    }
    trace_repair(trace, &index->levels, hints->levels);
}

static bool reach_tower(struct trace *trace, const pptr *link, const struct tower *tower)
{
    if (tower != NULL && !tower_is_intact(trace->store, tower, trace->index->map)) {
        trace_fault(trace, "the index", tower);
        return false;
    }
    return trace_node(trace, link, tower, tower != NULL ? tower_size(tower) : 0);
}

bool skiplist_leaf_suits(const rkv_store *store, const struct listed_leaf *listed,
                         const struct version *record, uint16_t tag)
{
    const struct target target = target_of(version_key(record), false);
    if (skiplist_tag(key_hashed(store, version_key(record)).hash) != tag)
        return false;
    return LIKELY(listed->prefixes[0] < target.prefix && target.prefix < listed->prefixes[1]) ||
           (tower_precedes(store, listed->tower, &target) &&
            (listed->next == NULL || !tower_precedes(store, listed->next, &target)));
}

/* Recovery drops it. At rest, no damage inside it can do harm (G3). */
static void trace_tower_index(struct trace *trace, struct index *index)
{
    const pptr_word word = link_load(&index->tower_index);
    if (trace->checking && !link_is_null(word))
        trace_node(trace, &index->tower_index, tower_index_of(trace->store, index, word),
                   sizeof(struct tower_index));
    trace_repair(trace, &index->tower_index, link_encode(&index->tower_index, NULL, 0));
}

void trace_skiplist(struct trace *trace, struct index *index)
{
    const rkv_store *store = trace->store;
    struct tower *tower = tower_first(store, index);
    if (!reach_tower(trace, &index->top, tower))
        return;
    if (tower->key_size != 0 || tower->height != MAX_HEIGHT) {
        trace_fault(trace, "the index", tower);
        return;
    }

    struct hints hints = {.levels = 0};
    for (unsigned level = 0; level < MAX_HEIGHT; level++)
        hints.last[level] = &tower->hints[level];
    while (tower != NULL) {
        const pptr_word word = link_load(&tower->leaf);
        struct leaf *leaf = link_follow(store, &tower->leaf, word, sizeof *leaf);
        if (!trace_goes_on(trace) || !trace_node(trace, &tower->leaf, leaf, sizeof *leaf))
            return;
        trace_repair(trace, &tower->leaf, link_encode(&tower->leaf, leaf, 0));
        prefetch(pptr_load(&tower->hints[tower->height - 1]), LINE);
        pass_tower(trace, &hints, tower);

        const pptr_word onward = link_load(&leaf->next);
        struct tower *next = link_follow(store, &leaf->next, onward, sizeof *next);
        if (!link_is_null(onward) && !reach_tower(trace, &leaf->next, next))
            return;
        if (next != NULL && key_compare(tower_key(tower), tower_key(next)) >= 0) {
            trace_fault(trace, "the index", &leaf->next);
            return;
        }
        trace_list_leaf(trace,
                        (struct listed_leaf){
                            leaf_view_of(leaf), .tower = tower, .next = next,
                            .prefixes = {tower->prefix, next != NULL ? next->prefix : UINT64_MAX}});
        tower = next;
    }
    end_hints(trace, &hints, index);
    trace_tower_index(trace, index);
}
