#include "txn/apply.h"

#include "base/snapshot_slot.h"
#include "maps/change.h"
#include "maps/dropped.h"
#include "records/closing.h"
#include "records/priority.h"
#include "records/reclaim.h"
#include "space/room.h"
#include "txn/advance.h"
#include "txn/validate.h"

enum {
    PREFETCH_AHEAD = 8
};

struct application {
    struct transaction *txn;
    rkv_store *store;
    struct txn_plan planned;
    uint64_t marks;  /* of the maps that it closes */
    bool urgent;     /* it only deletes */
    bool is_held_up; /* the last attempt has given way to another's priority */
};

static bool is_held_up(const struct application *job)
{
    for (const struct txn_map *map = job->txn->maps; map != NULL; map = map->next) {
        FOR_EACH_WRITE(place, &map->view.writes)
        {
            const struct key key = key_hashed(job->store, entry_key(entry_at(place)));
            if (priority_holds_up(job->store, map->target, &key))
                return true;
        }
    }
    return false;
}

/* D7. */
static rkv_status validate_all(const struct application *job, struct commit *own)
{
    const struct plan *plan = &job->planned.plan;
    struct validation validation = {job->store, plan->catalog_changes, .own = own};
    for (size_t i = 0; i < plan->read_count; i++)
        TRY(validate(&validation, &plan->reads[i]));
    return RKV_OK;
}

static rkv_status add_name(struct attempt *attempt, const struct txn_map *map)
{
    const struct index *target = map->target;
    const struct map_name_value value = {target ? target->map : 0, target ? target->kind : 0};
    const struct content content = name_content(map->map, target != NULL ? &value : NULL);
    return attempt_add(attempt, map->map->store->catalog, &content, EXPECT_NOTHING);
}

/* After a failure it still hands the drafts over (F2). */
static rkv_status add_records(struct attempt *attempt, const struct txn_map *map, rkv_status status)
{
    FOR_EACH_WRITE(place, &map->view.writes)
    {
        if (place.at + PREFETCH_AHEAD < place.leaf->count)
            __builtin_prefetch(entry_image(entry_at(place) + PREFETCH_AHEAD));
        const struct write_entry *write = entry_at(place);
        struct version *image = entry_image(write);
        if (is_draft(map->map->store, image)) {
            attempt_adopt(attempt, map->target, image, write->word & EXPECTATIONS);
        } else if (status == RKV_OK && (write->word & WRITE_NEEDLESS) == 0) {
            const struct content content = version_content(image);
            status = attempt_add(attempt, map->target, &content, write->word & EXPECTATIONS);
        }
    }
    return status;
}

/* All before any is linked: a long copy would look like standing still (D1). Only a holder of the
 * catalog's lock writes names, so they need no order among themselves. */
static rkv_status add_writes(struct application *job, struct attempt *attempt)
{
    struct transaction *txn = job->txn;
    rkv_status status = RKV_OK;
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (changes_name(map))
            TRY(add_name(attempt, map));
    }
    txn->drafts.are_taken = true;
    for (size_t i = 0; i < txn->map_count; i++)
        status = add_records(attempt, job->planned.maps[i], status);
    return status;
}

/* Others may have seen the drafts of an aborted attempt, so the next cannot link them again. */
static rkv_status recall_drafts(const struct application *job)
{
    struct transaction *txn = job->txn;
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        FOR_EACH_WRITE(place, &map->view.writes)
        {
            struct write_entry *write = entry_at(place);
            if (!is_draft(job->store, entry_image(write)))
                continue;
            const struct content content = version_content(entry_image(write));
            const struct version *image = image_create(&txn->arena, &content);
            if (image == NULL)
                return fail_memory(job->store);
            write->word = (uintptr_t)image | (write->word & WRITE_TAGS);
        }
    }
    return RKV_OK;
}

static rkv_status attempt_in(struct application *job, struct attempt *attempt)
{
    const struct plan *plan = &job->planned.plan;
    TRY(plan_commit(job->txn, &job->planned));
    if (UNLIKELY(priority_is_taken(job->store)) && (job->is_held_up = is_held_up(job)))
        return RKV_BUSY;

    /* An abort does not say why. Only a read that has failed is the caller's concern. */
    if (plan->aborts > 0 && !plan->is_guarded)
        TRY(validate_all(job, NULL));

    TRY(attempt_begin(attempt));
    rkv_status status = plan->is_guarded ? validate_all(job, attempt->commit) : RKV_OK;
    if (status == RKV_OK)
        status = add_writes(job, attempt);
    if (status == RKV_OK)
        status = attempt_link(attempt);
    status = attempt_decide(attempt, status);

    if ((status == RKV_BUSY || status == RKV_FULL) && job->txn->drafts.are_taken &&
        recall_drafts(job) != RKV_OK)
        status = RKV_NO_MEMORY;
    attempt_end(attempt);
    return status;
}

static rkv_status attempt_once(struct application *job)
{
    struct op op;
    struct attempt attempt = {&op, .plan = &job->planned.plan};
    job->is_held_up = false;
    TRY(write_begin(job->store, job->urgent, &op, &attempt.thread_digest));
    const rkv_status status = attempt_in(job, &attempt);
    job->txn->must_reclaim = status == RKV_OK && reclaim_is_due(&op);
    if (job->txn->must_reclaim)
        op_end(&op);
    else
        write_end(&op);
    return status;
}

/* Any write to one of its maps aborts it, so after that it takes priority. */
static rkv_status attempt_closing(struct application *job)
{
    static const struct claim everything = {.count = PRIORITY_MAPS + 1};
    const unsigned aborts = job->planned.plan.aborts;
    const uint64_t taken =
        aborts > 0 ? priority_take(job->store, &everything, lease_after(aborts)) : 0;
    closing_begin(job->store, job->marks);
    const rkv_status status = attempt_once(job);
    closing_end(job->store);
    if (taken != 0)
        priority_release(job->store, taken);
    return status;
}

static rkv_status advance_if_full(struct application *job, rkv_status status)
{
    return status == RKV_FULL && transaction_advance(job->txn, &job->planned) == RKV_CONFLICT
               ? RKV_CONFLICT
               : status;
}

static rkv_status attempt_until_decided(void *context)
{
    struct application *job = context;
    rkv_status status = RKV_BUSY;
    while ((status = job->marks != 0 ? attempt_closing(job) : attempt_once(job)) == RKV_BUSY) {
        if (job->is_held_up)
            priority_await(job->store);
        else if (job->planned.plan.aborts++ > 0)
            (void)sched_yield();
    }
    status = advance_if_full(job, status);
    job->planned.is_frugal |= status == RKV_FULL && job->urgent;
    return status;
}

/* The indexes come first, so a crash or a failure before the commit leaves only dropped maps. */
static rkv_status add_indexes(const struct application *job)
{
    for (struct txn_map *map = job->txn->maps; map != NULL; map = map->next) {
        map->target = NULL;
        if (map->view.fate == MAP_MADE)
            TRY(map_add_index(job->store, map->view.writes.kind, &map->target));
        if (map->view.fate != MAP_CLEARED)
            continue;
        const rkv_status status = map_locked_index(map->map, &map->current);
        if (status != RKV_NO_MAP)
            TRY(status == RKV_OK ? map_add_index(job->store, map->current->kind, &map->target)
                                 : status);
    }
    return RKV_OK;
}

static rkv_status attempt_with_names(void *context)
{
    struct application *job = context;
    rkv_store *store = job->store;
    TRY(catalog_lock(store, true));
    rkv_status status = add_indexes(job);
    if (status == RKV_OK) {
        catalog_begin_change(store);
        status = attempt_until_decided(job);
        catalog_end_change(store);
    } else {
        status = advance_if_full(job, status);
    }

    bool has_dropped = status != RKV_OK;
    for (const struct txn_map *map = job->txn->maps; map != NULL; map = map->next) {
        if (status == RKV_OK && map->view.fate != MAP_KEPT && map->current != NULL) {
            dropped_map_note(store, map->current);
            has_dropped = true;
        }
    }
    if (has_dropped)
        flag_store(&store->header->dropped_maps, true);
    catalog_unlock(store);
    return status;
}

static bool only_deletes(const struct transaction *txn)
{
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        FOR_EACH_WRITE(place, &map->view.writes)
        {
            if (version_is_live(entry_image(entry_at(place))))
                return false;
        }
    }
    return true;
}

bool transaction_changes_maps(const struct transaction *txn)
{
    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (map->view.fate != MAP_KEPT)
            return true;
    }
    return false;
}

static bool advance(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)task, (void)done, (void)total;
    struct application *job = context;
    return transaction_advance(job->txn, &job->planned) != RKV_CONFLICT;
}

rkv_status transaction_apply(struct transaction *txn)
{
    struct application job = {txn, txn->snapshot.store, .urgent = only_deletes(txn)};
    /* A frugal plan sets the expectations anew. */
    for (struct txn_map *map = txn->maps; map != NULL && job.urgent; map = map->next)
        TRY(txn_unfold_reads(txn, map));

    for (const struct txn_map *map = txn->maps; map != NULL; map = map->next) {
        if (map->was_read && map->view.fate != MAP_KEPT)
            job.marks |= closing_mark(map->map->key);
    }
    job.planned.plan.is_closing = job.marks != 0;
    snapshot_slot_begin_commit(txn->snapshot.slot);
    write_attempt *attempt =
        transaction_changes_maps(txn) ? attempt_with_names : attempt_until_decided;
    const rkv_status status = attempt(&job);
    return LIKELY(status != RKV_FULL)
               ? status
               : write_after_making_room(job.store, job.urgent, attempt, advance, &job);
}
