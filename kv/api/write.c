/* The public calls that write records. */
#include "api/write.h"

#include "api/guard.h"
#include "base/decimal.h"
#include "records/closing.h"
#include "records/priority.h"
#include "records/read.h"
#include "records/reclaim.h"
#include "space/room.h"
#include "txn/delete_range.h"

struct map_write {
    rkv_map *map;
    struct write write;

    /* For a write that follows from the record, or from NULL: sets its content but for the key. */
    rkv_status (*derive)(struct map_write *job, const struct version *record);
};

/* The op keeps the record in place, so the same address is the same record. */
static rkv_status update(const struct op *op, struct thread_digest *thread_digest,
                         struct index *index, struct map_write *job)
{
    for (;;) {
        struct version *record = NULL;
        TRY(read_present(op->store, index, &job->write.content.key, &record));
        TRY(job->derive(job, record));
        job->write.condition = record != NULL ? WRITE_IF_SAME : WRITE_IF_ABSENT;
        job->write.expected.data = record;

        const rkv_status status = write_key(op, thread_digest, index, &job->write);
        if (status != RKV_CONFLICT && status != RKV_NOT_FOUND && status != RKV_EXISTS)
            return status;
    }
}

/* Gives RKV_BUSY if the write must wait for another's priority. */
static inline rkv_status index_to_write(const struct map_write *job, struct index **index)
{
    const rkv_store *store = job->map->store;
    const uint64_t marks = closing_marks(store);
    TRY(map_index(job->map, index));
    if (priority_holds_up(store, *index, &job->write.content.key))
        return RKV_BUSY;
    if (LIKELY(marks == 0) || (marks & closing_mark(job->map->key)) == 0)
        return RKV_OK;
    closing_end(store); /* CL2 */
    return map_index_afresh(job->map, index);
}

static rkv_status try_write(void *context)
{
    struct map_write *job = context;
    rkv_store *store = job->map->store;
    for (;; priority_await(store)) {
        struct op op;
        struct thread_digest *thread_digest = NULL;
        TRY(write_begin(store, write_is_urgent(&job->write), &op, &thread_digest));

        struct index *index = NULL;
        rkv_status status = index_to_write(job, &index);
        if (LIKELY(status == RKV_OK))
            status = LIKELY(job->derive == NULL) ? write_key(&op, thread_digest, index, &job->write)
                                                 : update(&op, thread_digest, index, job);
        write_end(&op);
        if (LIKELY(status != RKV_BUSY))
            return status;
    }
}

static rkv_status run(struct map_write *job, const void *key, size_t key_size)
{
    struct write *write = &job->write;
    TRY(guard_map(job->map));
    rkv_store *store = job->map->store;
    TRY(guard_writable(store));
    TRY(guard_key(store, key, key_size, &write->content.key));
    TRY(guard_bytes(store, "value", write->content.value, write->content.value_size,
                    RKV_MAX_VALUE_SIZE));
    TRY(guard_bytes(store, "expected value", write->expected.data, write->expected.size,
                    RKV_MAX_VALUE_SIZE));
    return acknowledge(store, write_making_room(store, write_is_urgent(write), try_write, job));
}

rkv_status rkv_put(rkv_map *map, const void *key, size_t key_size, const void *value,
                   size_t value_size)
{
    struct map_write job = {map, .write.content = {.value = value, .value_size = value_size}};
    return run(&job, key, key_size);
}

rkv_status rkv_put_expiring(rkv_map *map, const void *key, size_t key_size, const void *value,
                            size_t value_size, uint64_t lifetime_ms)
{
    struct map_write job = {map, .write.content = {.value = value, .value_size = value_size}};
    content_set_deadline(&job.write.content, deadline_after(lifetime_ms));
    return run(&job, key, key_size);
}

rkv_status put_copy(rkv_map *map, const struct version *record)
{
    struct map_write job = {map, .write.content = version_content(record)};
    return run(&job, record->bytes, record->key_size);
}

rkv_status rkv_put_if_absent(rkv_map *map, const void *key, size_t key_size, const void *value,
                             size_t value_size)
{
    struct map_write job = {
        map, .write = {{.value = value, .value_size = value_size}, .condition = WRITE_IF_ABSENT}};
    return run(&job, key, key_size);
}

rkv_status rkv_compare_and_swap(rkv_map *map, const void *key, size_t key_size,
                                const void *expected, size_t expected_size, const void *value,
                                size_t value_size)
{
    struct map_write job = {map, .write = {{.value = value, .value_size = value_size},
                                           WRITE_IF_EQUAL,
                                           {expected, expected_size}}};
    return run(&job, key, key_size);
}

rkv_status rkv_delete(rkv_map *map, const void *key, size_t key_size)
{
    struct map_write job = {map,
                            .write = {{.flags = VERSION_TOMBSTONE}, .condition = WRITE_IF_PRESENT}};
    return run(&job, key, key_size);
}

rkv_status rkv_compare_and_delete(rkv_map *map, const void *key, size_t key_size,
                                  const void *expected, size_t expected_size)
{
    struct map_write job = {
        map, .write = {{.flags = VERSION_TOMBSTONE}, WRITE_IF_EQUAL, {expected, expected_size}}};
    return run(&job, key, key_size);
}

static rkv_status keep_value(struct map_write *job, const struct version *record)
{
    if (record == NULL)
        return RKV_NOT_FOUND;
    job->write.content.value = version_value(record).data;
    job->write.content.value_size = version_value(record).size;
    return RKV_OK;
}

rkv_status rkv_set_lifetime(rkv_map *map, const void *key, size_t key_size, uint64_t lifetime_ms)
{
    struct map_write job = {map, .derive = keep_value};
    content_set_deadline(&job.write.content, deadline_after(lifetime_ms));
    return run(&job, key, key_size);
}

struct increment {
    struct map_write job; /* first, so that add_delta() finds the rest */
    int64_t delta;
    int64_t sum;
    char text[DECIMAL_SIZE];
};

static rkv_status add_delta(struct map_write *job, const struct version *record)
{
    struct increment *increment = (struct increment *)job;
    const rkv_store *store = job->map->store;
    int64_t number = 0;
    const rkv_status status =
        record != NULL ? decimal_parse(version_value(record), &number) : RKV_OK;
    if (status == RKV_INVALID)
        return fail(status, store, "the value is not a decimal number");
    if (status != RKV_OK || __builtin_add_overflow(number, increment->delta, &increment->sum))
        return fail(RKV_TOO_BIG, store, "the %s overflows 64 bits",
                    status != RKV_OK ? "value" : "sum");

    const rkv_bytes text = decimal_format(increment->sum, increment->text);
    job->write.content.value = text.data;
    job->write.content.value_size = text.size;
    content_set_deadline(&job->write.content,
                         record != NULL ? version_deadline(record) : NO_DEADLINE);
    return RKV_OK;
}

rkv_status rkv_increment(rkv_map *map, const void *key, size_t key_size, int64_t delta,
                         int64_t *result)
{
    struct increment increment = {{map, .derive = add_delta}, .delta = delta};
    TRY(run(&increment.job, key, key_size));
    if (result != NULL)
        *result = increment.sum;
    return RKV_OK;
}

rkv_status rkv_delete_range(rkv_map *map, const void *from, size_t from_size, const void *to,
                            size_t to_size)
{
    TRY(guard_map(map));
    TRY(guard_writable(map->store));
    return acknowledge(map->store, delete_range(map, range_between(from, from_size, to, to_size)));
}
