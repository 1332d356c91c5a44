#include "trial.h"

#include "usage.h"

#include <stdio.h>

bool wants(const struct trial *trial, const char *row)
{
    return is_picked(trial->group->rows, row) && is_picked(options.rows, row);
}

bool takes_part(const struct trial *trial, const char *usual_peers)
{
    const struct engine *engine = &trial->driver->engine;
    return !is_peer(engine) || options.engines != NULL || is_picked(usual_peers, engine->name);
}

void note_in(const struct table *table, const struct trial *trial, const char *row, double figure)
{
    results_add(table, row, trial->threads, &trial->driver->engine, figure);
}

void note(const struct trial *trial, const char *row, double figure)
{
    note_in(&trial->group->table, trial, row, figure);
}

struct latency take_latency(const struct trial *trial)
{
    struct latency sum = {0};
    for (unsigned i = 0; i < trial->threads; i++) {
        latency_merge(&sum, &trial->latencies[i]);
        trial->latencies[i] = (struct latency){0};
    }
    return sum;
}

void note_latency(const struct table *table, const struct trial *trial, const char *work,
                  const struct latency *latency)
{
    char row[64];
    snprintf(row, sizeof row, "%s, 99.9th percentile", work);
    note_in(table, trial, row, (double)latency_quantile_ns(latency, 0.999) / 1e3);
    snprintf(row, sizeof row, "%s, worst", work);
    note_in(table, trial, row, (double)latency->worst_ns / 1e3);
}

uint64_t trial_data_bytes(const struct trial *trial)
{
    const struct shape *shape = &trial->group->shape;
    return trial->records * (shape->prefix_size + KEY_TAIL_SIZE + shape->value_size);
}

void trial_open(struct trial *trial)
{
    const struct setup setup = {
        .records = trial->records,
        .bytes = trial_data_bytes(trial),
        .durable = trial->durable,
        .no_readahead = trial->no_readahead,
        .read_only = trial->read_only,
        .full_recovery = trial->full_recovery,
        .ascending = trial->ascending,
    };
    trial->database = trial->driver->open(&setup);
}

void trial_close(struct trial *trial)
{
    trial->driver->close(trial->database);
    trial->database = NULL;
}

static double time_first_calls(struct trial *trial, bool put)
{
    struct reader reader = {.shape = &trial->group->shape};
    struct key key_buffer;
    uint8_t value_buffer[MAX_VALUE_SIZE];
    key_init(&key_buffer);
    const struct bytes key = make_key(reader.shape, 0, &key_buffer);
    const struct bytes value = make_value(reader.shape, key, 1, value_buffer);

    const uint64_t start_ns = now_ns();
    trial_open(trial);
    struct session *session = trial->driver->attach(trial->database);
    /* A crash may have cost a peer this record: the callers count what is left. */
    trial->driver->get(session, key, check_record, &reader);
    if (put)
        trial->driver->put(session, key, value);
    const double seconds = seconds_since(start_ns);

    trial->driver->detach(session);
    return seconds;
}

double time_open(struct trial *trial)
{
    return time_first_calls(trial, false);
}

double time_open_and_put(struct trial *trial)
{
    return time_first_calls(trial, true);
}

uint64_t trial_file_bytes(const struct trial *trial)
{
    return trial->driver->size != NULL ? trial->driver->size(trial->database) : scratch_bytes();
}

double trial_memory_percent(const struct trial *trial, uint64_t baseline)
{
    const uint64_t memory = anonymous_memory();
    return memory > baseline ? 100 * (double)(memory - baseline) / (double)trial_file_bytes(trial)
                             : 0;
}
