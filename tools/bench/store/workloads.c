#include "workloads.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    SHORT_SCAN = 100,
    ZIPFIAN_DRAWS = 1 << 21
};

/* One thread's part in a workload. */
struct client {
    const struct job *job;
    const struct driver *driver;
    struct session *session;
    struct latency *latency; /* or NULL */
    uint32_t records;
    uint64_t random;
    uint64_t sequence; /* the threads count up from 0 in turns */
    struct reader reader;
    struct key keys[MANY_KEYS];
    uint8_t value[MAX_VALUE_SIZE];
};

struct job {
    const struct trial *trial;
    struct limit limit;
    uint64_t (*step)(struct client *client); /* returns how many operations it counts for */
    bool in_transaction;
    const uint32_t *zipfian; /* ZIPFIAN_DRAWS record numbers */
    unsigned put_percent;
};

static struct bytes key_of(struct client *client, uint64_t number)
{
    return make_key(client->reader.shape, number, &client->keys[0]);
}

static uint32_t any_record(struct client *client)
{
    return random_below(&client->random, client->records);
}

static uint64_t put_record(struct client *client, uint64_t number)
{
    const struct bytes key = key_of(client, number);
    const struct bytes value =
        make_value(client->reader.shape, key, client->sequence, client->value);
    const uint64_t start_ns = client->latency != NULL ? now_ns() : 0;
    client->driver->put(client->session, key, value);
    if (client->latency != NULL)
        latency_add(client->latency, now_ns() - start_ns);
    return 1;
}

static uint64_t get_record(struct client *client, uint64_t number)
{
    if (!client->driver->get(client->session, key_of(client, number), check_record,
                             &client->reader))
        die("record %" PRIu64 " is missing", number);
    return 1;
}

static uint64_t step_load(struct client *client)
{
    return put_record(client, client->sequence);
}

static uint64_t step_insert(struct client *client)
{
    return put_record(client, client->records + client->sequence);
}

static uint64_t step_overwrite(struct client *client)
{
    return put_record(client, any_record(client));
}

static uint64_t step_get(struct client *client)
{
    return get_record(client, any_record(client));
}

static uint64_t step_get_many(struct client *client)
{
    struct bytes keys[MANY_KEYS];
    for (size_t i = 0; i < MANY_KEYS; i++)
        keys[i] = make_key(client->reader.shape, any_record(client), &client->keys[i]);

    client->reader.seen = 0;
    client->driver->get_many(client->session, keys, check_record, &client->reader);
    if (client->reader.seen != MANY_KEYS)
        die("found %" PRIu64 " of %d records", client->reader.seen, MANY_KEYS);
    return MANY_KEYS;
}

static uint64_t step_ycsb(struct client *client)
{
    const struct job *job = client->job;
    const uint32_t number = job->zipfian[client->sequence % ZIPFIAN_DRAWS];
    return random_below(&client->random, 100) < job->put_percent ? put_record(client, number)
                                                                 : get_record(client, number);
}

/* One that starts near the last key is shorter, but it always has the record it starts at. */
static uint64_t step_short_scan(struct client *client)
{
    const struct bytes from = key_of(client, any_record(client));
    client->reader.seen = 0;
    client->reader.limit = SHORT_SCAN;
    client->driver->scan(client->session, &from, check_record, &client->reader);
    if (client->reader.seen == 0 || client->reader.seen > SHORT_SCAN)
        die("a scan of %d gave %" PRIu64 " records", SHORT_SCAN, client->reader.seen);
    return 1;
}

static uint64_t expect_count(uint64_t found, uint32_t records)
{
    if (found != records)
        die("a scan gave %" PRIu64 " of %" PRIu32 " records", found, records);
    return found;
}

static uint64_t step_full_scan(struct client *client)
{
    client->reader.seen = 0;
    client->driver->scan(client->session, NULL, check_record, &client->reader);
    return expect_count(client->reader.seen, client->records);
}

static uint64_t work(struct worker *worker)
{
    const struct job *job = worker->context;
    const struct trial *trial = job->trial;
    struct client client = {
        .job = job,
        .driver = trial->driver,
        .session = trial->driver->attach(trial->database),
        .latency = trial->latencies != NULL ? &trial->latencies[worker->index] : NULL,
        .records = trial->records,
        .random = worker->random,
        .sequence = worker->index,
        .reader = {.shape = &trial->group->shape},
    };
    for (size_t i = 0; i < MANY_KEYS; i++)
        key_init(&client.keys[i]);

    const uint64_t end = job->limit.operations != 0 ? job->limit.operations : UINT64_MAX;
    uint64_t operations = 0;
    if (job->in_transaction)
        client.driver->begin(client.session);
    for (; client.sequence < end && (operations == 0 || worker_has_time(worker));
         client.sequence += worker->count)
        operations += job->step(&client);
    if (job->in_transaction && !client.driver->commit(client.session))
        die("a transaction that only writes met a conflict");

    client.driver->detach(client.session);
    return operations;
}

/* In a process of its own, the job can have a trial of its own. */
static struct trial own_trial;

static void open_in_worker(void *context)
{
    struct job *job = context;
    own_trial = *job->trial;
    job->trial = &own_trial;
    trial_open(&own_trial);
}

static void close_in_worker(void *context)
{
    (void)context;
    trial_close(&own_trial);
}

static double run(const char *name, struct job job)
{
    if (job.trial->multiprocess)
        return run_worker_processes(name, job.trial->threads,
                                    (struct process_hooks){open_in_worker, close_in_worker}, work,
                                    &job) /
               1e6;
    return run_workers(name, job.trial->threads, job.limit.seconds, work, &job) / 1e6;
}

double run_load(const struct trial *trial)
{
    return run("load", (struct job){trial, {trial->records, 0}, .step = step_load});
}

double run_load_in_transactions(const struct trial *trial)
{
    return run("load",
               (struct job){trial, {trial->records, 0}, .step = step_load, .in_transaction = true});
}

void load_and_close(struct trial *trial)
{
    trial_open(trial);
    run_load(trial);
    if (trial->driver->compact != NULL)
        trial->driver->compact(trial->database);
    trial_close(trial);
}

double run_inserts(const struct trial *trial, struct limit limit)
{
    return run("insert", (struct job){trial, limit, .step = step_insert});
}

double run_gets(const struct trial *trial, struct limit limit)
{
    return run("get", (struct job){trial, limit, .step = step_get});
}

double run_many_gets(const struct trial *trial, struct limit limit)
{
    const bool batches = trial->driver->get_many != NULL;
    return run("get-many", (struct job){trial, limit, .step = batches ? step_get_many : step_get});
}

double run_overwrites(const struct trial *trial, struct limit limit)
{
    return run("overwrite", (struct job){trial, limit, .step = step_overwrite});
}

double run_short_scans(const struct trial *trial, struct limit limit)
{
    return run("scan-100", (struct job){trial, limit, .step = step_short_scan});
}

double run_full_scans(const struct trial *trial, struct limit limit)
{
    return run("scan", (struct job){trial, limit, .step = step_full_scan});
}

/* The numbers are drawn beforehand, as a draw costs a good part of what a get does. */
static double run_ycsb(const struct trial *trial, struct limit limit, unsigned put_percent)
{
    uint32_t *zipfian = draw_zipfian(trial->records, ZIPFIAN_DRAWS);
    const double rate = run("ycsb", (struct job){trial, limit, .step = step_ycsb,
                                                 .zipfian = zipfian, .put_percent = put_percent});
    free(zipfian);
    return rate;
}

double run_ycsb_a(const struct trial *trial, struct limit limit)
{
    return run_ycsb(trial, limit, 50);
}

double run_ycsb_b(const struct trial *trial, struct limit limit)
{
    return run_ycsb(trial, limit, 5);
}

static uint64_t count_records(const struct trial *trial)
{
    struct reader reader = {.shape = &trial->group->shape};
    struct session *session = trial->driver->attach(trial->database);
    trial->driver->scan(session, NULL, check_record, &reader);
    trial->driver->detach(session);
    return reader.seen;
}

void expect_all_records(const struct trial *trial)
{
    expect_count(count_records(trial), trial->records);
}

uint64_t count_survivors(const struct trial *trial)
{
    const uint64_t found = count_records(trial);
    return is_peer(&trial->driver->engine) ? found : expect_count(found, trial->records);
}

void load_and_open_durably(struct trial *trial)
{
    struct trial loading = *trial;
    loading.threads = 1;
    load_and_close(&loading);

    /* The page cache must hold the file as a durable open reads it, not as the load left it. */
    scratch_set_cache(cache_evict);
    trial->durable = true;
    trial_open(trial);
    expect_all_records(trial);
}
