#include "disk/history.h"

#include <string.h>

#define HOT_KEYS 32

struct step history_step(const struct history *history, uint64_t number)
{
    uint64_t random = history->seed + number;
    random = random_next(&random);

    const bool transaction = random_below(&random, 4) == 0;
    struct step step = {.count = transaction ? 2 + random_below(&random, MAX_WRITES - 1) : 1};
    for (size_t i = 0; i < step.count; i++) {
        const bool hot = random_below(&random, 4) == 0;
        const bool may_delete = !transaction || i + 1 < step.count;
        step.writes[i].key = (uint32_t)random_below(&random, hot ? HOT_KEYS : KEYS);
        step.writes[i].stamp =
            may_delete && random_below(&random, 4) == 0 ? ABSENT : random_next(&random) | 1;
    }
    return step;
}

bool history_find_prefix(const struct history *history, const struct state *state, uint64_t limit,
                         uint64_t *steps)
{
    struct state model = history->start;
    size_t differences = 0;
    for (size_t key = 0; key < KEYS; key++)
        differences += model.stamps[key] != state->stamps[key];

    bool found = differences == 0;
    *steps = 0;
    for (uint64_t number = 0; number < limit; number++) {
        const struct step step = history_step(history, number);
        for (const struct write *write = step.writes; write < step.writes + step.count; write++) {
            differences -= model.stamps[write->key] != state->stamps[write->key];
            model.stamps[write->key] = write->stamp;
            differences += write->stamp != state->stamps[write->key];
        }
        if (differences == 0) {
            found = true;
            *steps = number + 1;
        }
    }
    return found;
}

/* Most values are small, some span pages, and a few are very large. */
size_t value_make(struct write write, uint8_t *value)
{
    uint64_t random = write.stamp + write.key;
    const uint64_t lot = random_below(&random, 1000);
    const size_t largest = lot == 0 ? MAX_VALUE_SIZE : lot < 20 ? 10000 : 300;
    const size_t size = sizeof write.stamp + random_below(&random, largest - sizeof write.stamp);

    uint64_t word = write.stamp;
    for (size_t at = 0; at < size; at += sizeof word, word = random_next(&random))
        memcpy(value + at, &word, size - at < sizeof word ? size - at : sizeof word);
    return size;
}

uint64_t value_stamp(uint32_t key, const uint8_t *value, size_t size)
{
    uint8_t expected[MAX_VALUE_SIZE];
    struct write write = {.key = key};
    if (size < sizeof write.stamp)
        return ABSENT;
    memcpy(&write.stamp, value, sizeof write.stamp);
    return value_make(write, expected) == size && memcmp(value, expected, size) == 0 ? write.stamp
                                                                                     : ABSENT;
}
