#include "trial.h"

#include "usage.h"

bool wants(const struct trial *trial, const char *row)
{
    return is_picked(trial->group->rows, row) && is_picked(options.rows, row);
}

void note_in(const struct table *table, const struct trial *trial, const char *row, double figure)
{
    results_add(table, row, trial->threads, &trial->driver->engine, figure);
}

void note(const struct trial *trial, const char *row, double figure)
{
    note_in(&trial->group->table, trial, row, figure);
}

void trial_open(struct trial *trial)
{
    const struct shape *shape = &trial->group->shape;
    const struct setup setup = {
        .records = trial->records,
        .bytes = trial->records * (shape->prefix_size + KEY_TAIL_SIZE + shape->value_size),
        .durable = trial->durable,
    };
    trial->database = trial->driver->open(&setup);
}

void trial_close(struct trial *trial)
{
    trial->driver->close(trial->database);
    trial->database = NULL;
}

double time_open(struct trial *trial)
{
    struct reader reader = {.shape = &trial->group->shape};
    struct key key;
    key_init(&key);

    const uint64_t start_ns = now_ns();
    trial_open(trial);
    struct session *session = trial->driver->attach(trial->database);
    /* A crash may have cost a peer this record: the callers count what is left. */
    trial->driver->get(session, make_key(reader.shape, 0, &key), check_record, &reader);
    const double seconds = seconds_since(start_ns);

    trial->driver->detach(session);
    return seconds;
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
