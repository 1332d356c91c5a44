#include "txn/commit.h"

#include "base/retire.h"
#include "base/thread_digest.h"
#include "base/wait.h"
#include "durability/changes.h"
#include "txn/decide.h"

#define UNTRIED UINT64_MAX

static struct commit_write *writes_of(struct commit *commit)
{
    return (struct commit_write *)&commit->reads[commit->reads_size];
}

static struct version *version_at(const rkv_store *store, uint64_t offset)
{
    return offset != 0 ? address_of(store, offset) : NULL;
}

/* The accesses of a large commit lie all over memory. */
static struct access *write_at(const struct plan *plan, size_t at)
{
    if (at + 16 < plan->write_count) {
        prefetch(plan->writes[at + 16], 3 * LINE);
        __builtin_prefetch(plan->writes[at + 8]->content.value);
    }
    return plan->writes[at];
}

static rkv_status describe(const struct op *op, const struct plan *plan, struct commit **described)
{
    const rkv_store *store = op->store;
    if (plan->write_count > UINT32_MAX)
        return fail(RKV_TOO_BIG, store, "the transaction has too many writes");
    size_t reads_size = 0;
    for (size_t i = 0; i < plan->read_count; i++)
        reads_size += commit_read_size(plan->reads[i]->content.key.size);

    /* A transaction that only deletes must get through a full store too. */
    const size_t writes_size = plan->write_count * sizeof(struct commit_write);
    const size_t size =
        (sizeof(struct commit) + reads_size + writes_size + LINE - 1) & ~(size_t)(LINE - 1);
    struct commit *commit = ralloc_cache_malloc(op->cache, size);
    if (commit == NULL && (commit = ralloc_cache_malloc_urgent(op->cache, size)) == NULL)
        return allocation_failure();

    stamp_store(&commit->state, COMMIT_LINKING);
    atomic_store_explicit(&commit->born, 0, memory_order_relaxed);
    atomic_store_explicit(&commit->progress, 0, memory_order_relaxed);
    commit->incarnation = store->shared->incarnation;
    commit->patience = (uint32_t)MILLISECOND << (plan->attempts < 5 ? plan->attempts : 5);
    commit->write_count = (uint32_t)plan->write_count;
    commit->snapshot = plan->snapshot;
    commit->catalog_changes = plan->catalog_changes;
    commit->reads_size = reads_size;
    flush_lines(store, commit, sizeof *commit);

    for (size_t i = 0, at = 0; i < plan->read_count; i++) {
        const struct access *access = plan->reads[i];
        const struct key key = access->content.key;
        struct commit_read *read = (void *)&commit->reads[at];
        *read = (struct commit_read){access->index != NULL ? offset_of(store, access->index) : 0,
                                     access->expected, key.hash, key.size};
        memcpy(read->key, key.bytes, key.size);
        at += commit_read_size(key.size);
    }
    memset(writes_of(commit), 0, writes_size);
    op_intend(op, offset_of(store, commit) + ATTEMPT_COMMIT);
    *described = commit;
    return RKV_OK;
}

/* All before any is linked: a long copy would look like standing still (D1). */
static rkv_status build_versions(const struct op *op, const struct plan *plan,
                                 struct commit *commit)
{
    const rkv_store *store = op->store;
    for (size_t i = 0; i < plan->write_count; i++) {
        const struct access *access = write_at(plan, i);
        struct commit_write *write = &writes_of(commit)[i];
        struct version *version = NULL;
        TRY(version_allocate_for(op, &access->content, &version));
        write->old = UNTRIED;
        write->index = offset_of(store, access->index);
        in_order();
        write->version = offset_of(store, version);
        version_fill(store, version, access->index->map, &access->content,
                     PENDING + offset_of(store, commit));
    }
    return RKV_OK;
}

/* Adds what it does to the digest to `*change`. */
static rkv_status link_version(const struct op *op, struct commit *commit,
                               const struct access *access, struct commit_write *write,
                               uint64_t *change)
{
    const rkv_store *store = op->store;
    struct version *version = address_of(store, write->version);
    struct place place;
    do {
        write->old = UNTRIED;
        if (stamp_load(&commit->state) != COMMIT_LINKING)
            return RKV_BUSY;
        TRY(write_find(op, access->index, &access->content.key, true, commit, &place));

        /* Nobody can write this key now without aborting us, so one check is enough. */
        if (access->read && !read_holds(store, place.head, access->expected, commit->snapshot))
            return RKV_CONFLICT;

        /* Persist order: recovery follows `previous` from a version that is not committed. */
        link_store(&version->previous, place.head, 0);
        persist(store, &version->previous, sizeof(pptr));
        write->old = place.head != NULL ? offset_of(store, place.head) : 0;
    } while (!slot_swing(store, &place, version));

    flush_lines(store, place.slot, sizeof *place.slot);
    *change += version_weight(version) - version_weight(place.head);
    owner_add(&commit->progress, 1);
    return RKV_OK;
}

static bool decide(const struct op *op, struct thread_digest *thread_digest, struct commit *commit,
                   uint64_t change)
{
    /* Persist order: every link is durable before anyone can decide. */
    if (op->store->pmem)
        ralloc_fence(op->store->heap);

    op_expect(op, change);
    thread_digest_attempt(thread_digest, op->slot->intent, change);
    uint64_t linking = ralloc_seal(COMMIT_LINKING);
    atomic_compare_exchange_strong(&commit->state, &linking, ralloc_seal(COMMIT_LINKED));
    const bool done = commit_outcome(op->store, commit) == COMMIT_DONE;
    thread_digest_resolve(thread_digest, done);
    return done;
}

/* The next step cannot be repeated. */
static void strike(struct commit_write *write)
{
    in_order();
    write->version = 0;
    in_order();
}

static void finish_writes(const struct op *op, struct commit *commit)
{
    const rkv_store *store = op->store;
    struct commit_write *writes = writes_of(commit);
    const uint64_t born = atomic_load(&commit->born);

    /* Persist order: no version names the descriptor any more when that is freed. */
    for (size_t i = 0; i < commit->write_count; i++) {
        struct version *version = version_at(store, writes[i].version);
        if (version != NULL) {
            stamp_store(&version->born, born);
            flush_lines(store, &version->born, sizeof version->born);
        }
    }
    if (store->pmem)
        ralloc_fence(store->heap);

    op_add_expected(op, born);
    for (size_t i = 0; i < commit->write_count; i++) {
        const struct version *version = version_at(store, writes[i].version);
        if (version == NULL)
            continue;
        struct version *old = version_at(store, writes[i].old);
        if (old != NULL)
            stamp_store(&old->died, born);
        index_count(op, address_of(store, writes[i].index), old, version);
        changes_note(op, born, old, version);
        strike(&writes[i]);
        write_retire(op, old, version);
    }
}

enum {
    /* About a second: longer than the scheduler keeps a runnable thread waiting. */
    TAKE_BACK_ROUNDS = 1000 * NAPS_PER_MILLISECOND
};

/* In a full heap a frozen leaf can be replaced only by the one who froze it (S3), so this waits a
 * while. If it gives up, the version stays linked, which is harmless as long as its descriptor
 * stays too. */
static bool take_back(const struct op *op, struct commit_write *write)
{
    const rkv_store *store = op->store;
    struct version *version = version_at(store, write->version);
    if (version == NULL)
        return true;
    if (write->old == UNTRIED) {
        strike(write);
        version_free(op, version);
        return true;
    }

    rkv_status status = RKV_FULL;
    for (uint64_t round = 0; status == RKV_FULL && round < TAKE_BACK_ROUNDS; round++) {
        pause_round(round);
        status = index_unlink(op, address_of(store, write->index), version,
                              version_at(store, write->old));
    }
    if (status != RKV_OK && status != RKV_CONFLICT)
        return false;
    strike(write);
    retire(op, version, RETIRED_VERSION | RETIRED_UNLINKED);
    return true;
}

/* For a commit that is decided. */
static void conclude(const struct op *op, struct commit *commit, bool done)
{
    bool unreachable = true;
    if (done)
        finish_writes(op, commit);
    for (size_t i = 0; !done && i < commit->write_count; i++)
        unreachable &= take_back(op, &writes_of(commit)[i]);

    op_intend(op, 0);
    if (unreachable)
        retire(op, commit, RETIRED_NODE);
    else
        ralloc_note_leak(op->store->heap, sizeof *commit);
}

rkv_status commit_attempt(const struct op *op, struct thread_digest *thread_digest,
                          const struct plan *plan)
{
    struct commit *commit = NULL;
    TRY(describe(op, plan, &commit));

    uint64_t change = 0;
    rkv_status status = build_versions(op, plan, commit);
    for (size_t i = 0; status == RKV_OK && i < plan->write_count; i++)
        status = link_version(op, commit, write_at(plan, i), &writes_of(commit)[i], &change);
    if (status != RKV_OK)
        (void)commit_cut_short(op->store, commit);
    else if (!decide(op, thread_digest, commit, change))
        status = RKV_BUSY;
    conclude(op, commit, status == RKV_OK);
    return status;
}

void commit_resume(const struct op *op)
{
    struct commit *commit = address_of(op->store, op->slot->intent - ATTEMPT_COMMIT);
    const bool done = commit_cut_short(op->store, commit) == COMMIT_DONE;
    thread_digests_resolve(op->store, op->slot->intent, done);
    conclude(op, commit, done);
}
