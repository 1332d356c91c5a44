#include "txn/commit.h"

#include "base/retire.h"
#include "base/thread_digest.h"
#include "txn/decide.h"
#include "txn/guard.h"

enum {
    LEAST_PATIENCE_US = 1000,
    WRITES_PER_US = 5, /* Losing a large attempt costs more, so others wait for it longer. */
    MOST_FIRST_PATIENCE_US = 250000,
    PREFETCH_AHEAD = 12,
};

static struct version *version_at(const rkv_store *store, uint64_t offset)
{
    return offset != 0 ? address_of(store, offset) : NULL;
}

/* It doubles without bound, so a committer that is stopped again and again wins in the end. */
static uint32_t patience_for(const struct plan *plan)
{
    const uint64_t first =
        least(LEAST_PATIENCE_US + plan->write_count / WRITES_PER_US, MOST_FIRST_PATIENCE_US);
    return (uint32_t)least(first << least(plan->aborts, 32), UINT32_MAX);
}

static size_t reads_size_of(const struct plan *plan)
{
    if (plan->is_guarded)
        return coverage_size(plan->reads, plan->read_count);
    size_t size = 0;
    for (size_t i = 0; i < plan->read_count; i++)
        size += read_packed_size(&plan->reads[i]);
    return size;
}

static void describe_reads(const rkv_store *store, const struct plan *plan, uint8_t *bytes)
{
    if (plan->is_guarded)
        coverage_write(store, plan->reads, plan->read_count, bytes);
    for (size_t i = 0; i < plan->read_count && !plan->is_guarded; i++) {
        read_pack(store, &plan->reads[i], bytes);
        bytes += read_packed_size(&plan->reads[i]);
    }
}

rkv_status attempt_begin(struct attempt *attempt)
{
    const struct op *op = attempt->op;
    const struct plan *plan = attempt->plan;
    const rkv_store *store = op->store;
    if (plan->write_count > UINT32_MAX)
        return fail(RKV_TOO_BIG, store, "the transaction has too many writes");

    /* A transaction that only deletes must get through a full store too. */
    const size_t reads_size = reads_size_of(plan);
    const size_t size = round_up(
        sizeof(struct commit) + reads_size + plan->write_count * sizeof(struct commit_write), LINE);
    struct commit *commit = ralloc_cache_malloc(op->cache, size);
    if (commit == NULL && (commit = ralloc_cache_malloc_urgent(op->cache, size)) == NULL)
        return allocation_failure();

    stamp_store(&commit->state, COMMIT_LINKING);
    atomic_store_explicit(&commit->born, 0, memory_order_relaxed);
    atomic_store_explicit(&commit->progress, 0, memory_order_relaxed);
    commit->incarnation = store->shared->incarnation;
    commit->patience = patience_for(plan);
    commit->write_count = 0;
    commit->is_guarded = plan->is_guarded;
    commit->is_closing = plan->is_closing;
    commit->catalog_changes = plan->catalog_changes;
    commit->reads_size = reads_size;
    flush_lines(store, commit, sizeof *commit);
    describe_reads(store, plan, commit->reads);

    op_intend(op, offset_of(store, commit) + ATTEMPT_COMMIT);
    if (plan->is_guarded)
        guard_publish(op, commit);
    attempt->commit = commit;
    return RKV_OK;
}

/* From here on a reaper frees the version, and reads these two words of it. */
static void list_write(const struct attempt *attempt, const struct index *index,
                       struct version *version, enum expectation expectation)
{
    const rkv_store *store = attempt->op->store;
    struct commit *commit = attempt->commit;
    stamp_store(&version->born, PENDING + offset_of(store, commit));
    link_store(&version->previous, NULL, 0);
    commit_writes(commit)[commit->write_count] = (struct commit_write){
        offset_of(store, version), UNTRIED, offset_of(store, index) + expectation};
    in_order();
    commit->write_count++;
    in_order();
    commit_note_progress(store, commit);
}

rkv_status attempt_add(struct attempt *attempt, struct index *index, const struct content *content,
                       enum expectation expectation)
{
    struct version *version = NULL;
    TRY(version_allocate_for(attempt->op, content, &version));
    list_write(attempt, index, version, expectation);
    version_fill(attempt->op->store, version, index->map, content, stamp_load(&version->born));
    return RKV_OK;
}

void attempt_adopt(struct attempt *attempt, struct index *index, struct version *draft,
                   enum expectation expectation)
{
    list_write(attempt, index, draft, expectation);
    if (draft->map != index->map) {
        draft->map = index->map;
        version_seal(attempt->op->store, draft);
    }
}

/* D6. It stops once it is aborted, so that two commits seldom end each other. */
static void pass_guards(const rkv_store *store, struct commit *commit)
{
    bool has_others = false;
    for (size_t i = 0; i < COMMIT_GUARDS; i++) {
        const uint64_t guard = atomic_load(&store->shared->guards[i]);
        has_others |= guard != 0 && guard != offset_of(store, commit);
    }
    for (size_t i = 0;
         has_others && i < commit->write_count && commit_state(commit) == COMMIT_LINKING; i++) {
        const struct version *version = version_at(store, commit_writes(commit)[i].version);
        if (version != NULL)
            guards_disturb_others(store, version, commit);
        commit_note_progress(store, commit);
    }
}

rkv_status attempt_decide(struct attempt *attempt, rkv_status status)
{
    const struct op *op = attempt->op;
    struct commit *commit = attempt->commit;
    if (status == RKV_OK && commit_state(commit) != COMMIT_LINKING)
        status = RKV_BUSY;
    if (status != RKV_OK) {
        (void)commit_cut_short(op->store, commit);
        return status;
    }
    pass_guards(op->store, commit);

    /* Persist order: every link is durable before anyone can decide. */
    if (op->store->pmem)
        ralloc_fence(op->store->heap);

    op_expect(op, attempt->change);
    thread_digest_attempt(attempt->thread_digest, op->slot->intent, attempt->change);
    commit_leave_state(commit, COMMIT_LINKING, COMMIT_LINKED);
    const bool done = commit_outcome(op->store, commit) == COMMIT_DONE;
    thread_digest_resolve(attempt->thread_digest, done);
    return done ? RKV_OK : RKV_BUSY;
}

/* The versions of a large commit lie all over the file. */
static struct version *written_version(const rkv_store *store, struct commit *commit, size_t at)
{
    const struct commit_write *writes = commit_writes(commit);
    if (at + PREFETCH_AHEAD < commit->write_count) {
        __builtin_prefetch(address_of(store, writes[at + PREFETCH_AHEAD].version));
        __builtin_prefetch((void *)((uintptr_t)store->base + writes[at + PREFETCH_AHEAD].old));
    }
    return version_at(store, writes[at].version);
}

static void finish_writes(const struct op *op, struct commit *commit)
{
    const rkv_store *store = op->store;
    struct commit_write *writes = commit_writes(commit);
    const uint64_t born = atomic_load(&commit->born);

    /* Persist order: no version names the descriptor any more when that is freed. */
    for (size_t i = 0; i < commit->write_count; i++) {
        struct version *version = written_version(store, commit, i);
        if (version != NULL) {
            stamp_store(&version->born, born);
            flush_lines(store, &version->born, sizeof version->born);
        }
    }
    if (store->pmem)
        ralloc_fence(store->heap);

    op_add_expected(op, born);
    for (size_t i = 0; i < commit->write_count; i++) {
        const struct version *version = written_version(store, commit, i);
        if (version == NULL)
            continue;
        struct version *old = version_at(store, writes[i].old);
        write_record_effects(op, commit_write_index(store, &writes[i]), old, version, born);
        commit_write_strike(&writes[i]);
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
        commit_write_strike(write);
        version_discard(op, version);
        return true;
    }

    rkv_status status = RKV_FULL;
    for (uint64_t round = 0; status == RKV_FULL && round < TAKE_BACK_ROUNDS; round++) {
        pause_round(round);
        status = index_unlink(op, commit_write_index(store, write), version,
                              version_at(store, write->old));
    }
    if (status != RKV_OK && status != RKV_CONFLICT)
        return false;
    commit_write_strike(write);
    retire(op, version, RETIRED_VERSION | RETIRED_UNLINKED);
    return true;
}

/* For a commit that is decided. */
static void conclude(const struct op *op, struct commit *commit, bool done)
{
    bool unreachable = true;
    if (commit->is_guarded)
        guard_withdraw(op->store, commit);
    if (done)
        finish_writes(op, commit);
    for (size_t i = 0; !done && i < commit->write_count; i++)
        unreachable &= take_back(op, &commit_writes(commit)[i]);

    op_intend(op, 0);
    if (unreachable)
        retire(op, commit, RETIRED_NODE);
    else
        ralloc_note_leak(op->store->heap, sizeof *commit);
}

void attempt_end(const struct attempt *attempt)
{
    conclude(attempt->op, attempt->commit, commit_state(attempt->commit) == COMMIT_DONE);
}

void commit_resume(const struct op *op)
{
    struct commit *commit = address_of(op->store, op->slot->intent - ATTEMPT_COMMIT);
    const bool done = commit_cut_short(op->store, commit) == COMMIT_DONE;
    thread_digests_resolve(op->store, op->slot->intent, done);
    conclude(op, commit, done);
}
