#include "pacing.h"

#include <unistd.h>

#define PAUSE_US 2000 /* when no put is due */

void paced_open(struct trial *trial)
{
    trial->durable = syncs_only_by_commit(trial->driver);
    trial->no_readahead = true;
    trial_open(trial);
}

static void overwrite_one(const struct trial *trial, struct session *session, uint64_t *random)
{
    const struct shape *shape = &trial->group->shape;
    struct key buffer;
    uint8_t value[MAX_VALUE_SIZE];
    key_init(&buffer);
    const struct bytes key = make_key(shape, random_below(random, trial->records), &buffer);
    const struct bytes made = make_value(shape, key, random_next(random), value);
    const uint64_t start_ns = trial->latencies != NULL ? now_ns() : 0;
    trial->driver->put(session, key, made);
    if (trial->latencies != NULL)
        latency_add(trial->latencies, now_ns() - start_ns);
}

uint64_t paced_overwrites(const struct trial *trial, unsigned rate, unsigned seconds,
                          uint64_t *random)
{
    const struct driver *driver = trial->driver;
    struct session *session = driver->attach(trial->database);
    const uint64_t start_ns = now_ns();
    uint64_t puts = 0;

    for (double elapsed = 0; elapsed < seconds;) {
        const unsigned second_ends = (unsigned)elapsed + 1;
        if (syncs_only_by_commit(driver))
            driver->begin(session);
        while ((elapsed = seconds_since(start_ns)) < second_ends) {
            if ((double)puts <= elapsed * rate) {
                overwrite_one(trial, session, random);
                puts++;
            } else {
                usleep(PAUSE_US);
            }
        }
        if (syncs_only_by_commit(driver))
            driver->commit(session);
        else if (driver->sync != NULL)
            driver->sync(trial->database);
        elapsed = seconds_since(start_ns);
    }
    driver->detach(session);
    return puts;
}
