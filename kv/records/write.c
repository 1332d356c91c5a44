#include "records/write.h"

#include "base/thread_digest.h"
#include "durability/flush.h"
#include "records/catalog.h"
#include "records/pending.h"
#include "records/reclaim.h"

/* T4. On persistent memory a write is durable when it ends. */
static rkv_status await_durable_writes(rkv_store *store)
{
    ops_await(store, OP_WRITING, UINT64_MAX);
    return store->pmem ? RKV_OK : flush(store);
}

static COLD rkv_status take_over_a_digest(rkv_store *store, unsigned thread)
{
    const struct revocation revocation = thread_digest_revoke(store);
    TRY(await_durable_writes(store));
    thread_digest_take_over(store, thread, revocation);
    return RKV_OK;
}

/* Once it has a new owner, that has flushed this thread's writes. */
static COLD rkv_status give_up_digest(rkv_store *store, unsigned thread, uint64_t owner)
{
    if ((owner & DIGEST_REVOKED) != 0)
        TRY(await_durable_writes(store));
    store->locals->thread_digests[thread] = 0;
    return RKV_OK;
}

static inline rkv_status begin_with_digest(rkv_store *store, struct op *op,
                                           struct thread_digest **thread_digest)
{
    for (const unsigned thread = ralloc_thread_number();;) {
        const rkv_status status = thread_digest_of(store, thread, thread_digest);
        if (UNLIKELY(status != RKV_OK)) {
            TRY(status == RKV_FULL ? take_over_a_digest(store, thread) : status);
            continue;
        }

        /* Memory order: after the op's CAS, so this sees a revocation, or that sees the op. */
        op_begin(store, OP_WRITING, op);
        const uint64_t owner = atomic_load(&(*thread_digest)->owner);
        if (LIKELY(owner == thread_digest_owner(store, thread)))
            return RKV_OK;
        op_end(op);
        TRY(give_up_digest(store, thread, owner));
    }
}

rkv_status write_begin(rkv_store *store, bool urgent, struct op *op,
                       struct thread_digest **thread_digest)
{
    TRY(check_syncs(store));
    TRY(begin_with_digest(store, op, thread_digest));
    rkv_status status = op_use_cache(op);
    if (LIKELY(status == RKV_OK))
        status = retire_prepare(op, urgent);
    if (UNLIKELY(status != RKV_OK))
        op_end(op);
    return status;
}

/* The head belongs to a commit. Gives RKV_CONFLICT if it is no longer the head. */
static COLD rkv_status resolve_commit(const struct op *op, struct index *index,
                                      struct version *head, uint64_t born, struct commit *own)
{
    struct commit *commit = NULL;
    TRY(commit_of(op->store, head, born, &commit));
    if (commit_await(op->store, commit, own) == COMMIT_DONE) {
        born_set(head, born, atomic_load(&commit->born));
        return RKV_OK;
    }
    TRY(index_unlink(op, index, head, pptr_load(&head->previous)));
    return RKV_CONFLICT;
}

rkv_status write_find(const struct op *op, struct index *index, const struct key *key,
                      bool inserting, struct commit *own, struct place *place)
{
    for (;;) {
        TRY(index_find_writable(op, index, key, inserting, place));
        if (place->head == NULL)
            return RKV_OK;

        /* A damaged checksum would go into the digests. */
        TRY(version_verify_if_old(op->store, place->head, index->map));
        will_write(op->store, place->head);
        const uint64_t born = stamp_load(&place->head->born);
        if (UNLIKELY(born == PENDING))
            version_stamp(op->store, place->head, place->slot); /* C2 */
        if (LIKELY(born <= PENDING))
            return RKV_OK;
        const rkv_status status = resolve_commit(op, index, place->head, born, own);
        if (status != RKV_CONFLICT)
            return status;
    }
}

void write_retire(const struct op *op, const struct version *old, const struct version *version)
{
    INVARIANT(U2, op->slot->intent != offset_of(op->store, version));
    if (version_is_live(old))
        retire(op, old, RETIRED_VERSION);
    if (!version_is_live(version))
        retire(op, version, RETIRED_VERSION);
}

/* U1, for a version that is linked. */
static inline void conclude(const struct op *op, struct index *index, struct version *old,
                            struct version *version, const pptr *slot)
{
    const uint64_t born = version_stamp(op->store, version, slot);
    write_record_effects(op, index, old, version, born);
    op_add_expected(op, born);
    op_intend(op, 0);
}

static inline rkv_status draft(const struct op *op, const struct write *write,
                               struct version **version)
{
    TRY(version_allocate_for(op, &write->content, version));
    op_intend(op, offset_of(op->store, *version) + ATTEMPT_DRAFT);
    return RKV_OK;
}

static void discard(const struct op *op, struct version *version)
{
    op_intend(op, 0);
    version_free(op, version);
}

static rkv_status check_condition(const struct write *write, const struct version *head)
{
    if (write->condition == WRITE_IF_SAME && version_is_live(head))
        return head == write->expected.data ? RKV_OK : RKV_CONFLICT;

    const bool is_present = version_is_present(head);
    if (write->condition == WRITE_IF_ABSENT)
        return is_present ? RKV_EXISTS : RKV_OK;
    if (write->condition == WRITE_IF_EXPIRED)
        return version_is_live(head) && !is_present ? RKV_OK : RKV_NOT_FOUND;
    if (!is_present)
        return RKV_NOT_FOUND;
    if (write->condition == WRITE_IF_PRESENT)
        return RKV_OK;

    const rkv_bytes value = version_value(head);
    return key_equal(key_of(value.data, value.size),
                     key_of(write->expected.data, write->expected.size))
               ? RKV_OK
               : RKV_CONFLICT;
}

/* A record that has expired may have been renewed before the clock was read. */
static rkv_status find_if_condition_holds(const struct op *op, struct index *index,
                                          const struct write *write, struct place *place)
{
    const bool inserting = write->condition <= WRITE_IF_ABSENT;
    for (;;) {
        TRY(write_find(op, index, &write->content.key, inserting, NULL, place));
        const rkv_status status =
            write->condition == WRITE_ALWAYS ? RKV_OK : check_condition(write, place->head);
        if (LIKELY(status != RKV_NOT_FOUND) || !version_is_live(place->head) ||
            link_load(place->slot) == place->word)
            return status;
    }
}

/* Links `*version`, which is made when first needed. On failure the caller frees it. */
static rkv_status link_version(const struct op *op, struct thread_digest *thread_digest,
                               struct index *index, const struct write *write,
                               struct version **version, struct place *place)
{
    const rkv_store *store = op->store;
    for (bool filled = false;; filled = true) {
        TRY(find_if_condition_holds(op, index, write, place));
        if (*version == NULL)
            TRY(draft(op, write, version));
        if (!filled)
            version_fill(store, *version, index->map, &write->content, PENDING);
        link_store(&(*version)->previous, place->head, 0);

        /* Persist order: the version is durable before it is linked. */
        if (UNLIKELY(store->pmem))
            ralloc_fence(store->heap);

        const uint64_t change = version_weight(*version) - version_weight(place->head);
        op->slot->old = place->head != NULL ? offset_of(store, place->head) : 0;
        op_expect(op, change);
        op_intend(op, offset_of(store, *version));
        thread_digest_attempt(thread_digest, offset_of(store, *version), change);
        const bool linked = slot_swing(store, place, *version);
        thread_digest_resolve(thread_digest, linked);
        if (LIKELY(linked))
            return RKV_OK;
    }
}

rkv_status write_key(const struct op *op, struct thread_digest *thread_digest, struct index *index,
                     const struct write *write)
{
    /* If it is sure to be needed, the block's cache misses overlap those of the search. */
    struct version *version = NULL;
    if (write->condition == WRITE_ALWAYS)
        TRY(draft(op, write, &version));

    struct place place;
    const rkv_status status = link_version(op, thread_digest, index, write, &version, &place);
    if (LIKELY(status == RKV_OK)) {
        conclude(op, index, place.head, version, place.slot);
        write_retire(op, place.head, version);
    } else if (version != NULL) {
        discard(op, version);
    }
    return status;
}

void write_resume(const struct op *op)
{
    const rkv_store *store = op->store;
    const uint64_t intent = op->slot->intent;
    struct version *version = address_of(store, intent & ~(uint64_t)ATTEMPT_DRAFT);
    if ((intent & ATTEMPT_DRAFT) != 0) {
        discard(op, version);
        return;
    }

    const struct key key = key_hashed(store, version_key(version));
    struct index *index = NULL;
    struct place place;
    const bool found = catalog_index_of(store, version, &index) == RKV_OK &&
                       index_find(store, index, &key, &place) == RKV_OK;

    /* In this order: only a linked version is ever stamped, and until then it is the newest. */
    const bool linked = (found && place.head == version) || stamp_load(&version->born) != PENDING;
    struct version *old = op->slot->old != 0 ? address_of(store, op->slot->old) : NULL;
    thread_digests_resolve(store, intent, linked);
    if (linked)
        conclude(op, found ? index : NULL, old, version, found ? place.slot : NULL);

    if (!found) /* Behind damage nobody can stamp it. It is neither counted nor freed. */
        op_intend(op, 0);
    else if (linked)
        write_retire(op, old, version);
    else
        discard(op, version);
}

enum {
    RETRIES = 24,         /* while others write: they may take the room that each one has made */
    IDLE_RETRIES = 4,     /* in a row, while nobody does and something is still retired */
    URGENT_RETRIES = 100, /* deletes that run together take turns at the reserve */
};

/* Waits for the ops that are running, which may be holding all that has been retired. One that has
 * only lost its processor ends within a second. One that does not is not waited for again. */
static bool outwait_ops(rkv_store *store)
{
    const uint64_t stalled = atomic_load(&store->stalled_epoch);
    if (stalled != 0 && epoch_oldest(store) < stalled)
        return false;
    const uint64_t next = atomic_load(&store->shared->epoch) + 1;
    ops_await(store, 0, SECOND);
    if (epoch_oldest(store) >= next)
        return true;
    atomic_store(&store->stalled_epoch, next);
    return false;
}

rkv_status write_retry_when_full(rkv_store *store, bool urgent, space_source *source,
                                 write_attempt *attempt, void *context)
{
    if (source != NULL)
        source(store);
    reclaim_all(store, true);
    rkv_status status = attempt(context);

    const int retries = urgent ? URGENT_RETRIES : RETRIES;
    for (int retry = 1, idle = 0; status == RKV_FULL && retry < retries; retry++) {
        /* A flush lets go of what the last one held. It is dear, so the first retry did without. */
        const uint64_t writes = EPOCH_SLOTS_SUM(store, writes);
        const bool is_moving = outwait_ops(store);
        if (!store->pmem)
            TRY(flush_and_free_journal(store));
        const bool is_drained = reclaim_all(store, true);
        status = attempt(context);

        idle = EPOCH_SLOTS_SUM(store, writes) == writes ? idle + 1 : 0;
        if (!urgent && (!is_moving || idle >= (is_drained ? 1 : IDLE_RETRIES)))
            break;
    }
    return status;
}

struct index_write {
    rkv_store *store;
    struct index *index;
    const struct write *write;
};

static rkv_status try_index_write(void *context)
{
    const struct index_write *job = context;
    struct op op;
    struct thread_digest *thread_digest = NULL;
    TRY(write_begin(job->store, write_is_urgent(job->write), &op, &thread_digest));
    const rkv_status status = write_key(&op, thread_digest, job->index, job->write);
    write_end(&op);
    return status;
}

rkv_status write_to(rkv_store *store, struct index *index, const struct write *write)
{
    struct index_write job = {store, index, write};
    return write_run(store, write_is_urgent(write), NULL, try_index_write, &job);
}
