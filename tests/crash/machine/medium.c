#include "machine/medium.h"

#include "oracle/demand.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAGE = 4096,
    LENGTH = MEDIUM_SIZE, /* the file's length is kept as a word at this offset */
    EXTENT = MEDIUM_SIZE + PAGE,
    MAX_ENTRIES = 1 << 25,
};

struct entry {
    uint32_t time;
    uint32_t offset;
    uint64_t word;
};

static struct medium {
    uint32_t unit_size;
    uint32_t now;
    uint64_t length;
    struct {
        uint64_t from;
        uint64_t to;
        uint32_t time;
    } growths[MEDIUM_SIZE / 65536];
    size_t growth_count;
    size_t count;
    size_t settled;                       /* `count` when the log was last shortened */
    uint32_t dirtied[EXTENT / PAGE];      /* the time of each page's last store */
    uint32_t cleaned[EXTENT / PAGE];      /* up to when the kernel takes it for written */
    uint32_t durable[EXTENT / LINE_SIZE]; /* up to when each unit is */
    uint64_t words[EXTENT / sizeof(uint64_t)];
    struct entry log[MAX_ENTRIES];
} * medium;

static uint32_t unit_of(uint64_t offset)
{
    return (uint32_t)offset / medium->unit_size;
}

void medium_load(const char *path, uint32_t unit_size)
{
    if (medium == NULL)
        medium = shared_memory(sizeof *medium);
    memset(medium->words, 0, medium->length);
    medium->unit_size = unit_size;
    medium->count = medium->settled = medium->growth_count = medium->length = 0;
    if (path != NULL) {
        const int file = open(path, O_RDONLY);
        const ssize_t size = read(file, medium->words, MEDIUM_SIZE);
        DEMAND(size >= 0 && close(file) == 0, "cannot read %s", path);
        medium->length = (uint64_t)size;
    }
    medium->words[LENGTH / 8] = medium->length;
    memcpy(medium->cleaned, medium->dirtied, sizeof medium->cleaned);
}

uint32_t medium_now(void)
{
    return medium->now;
}

/* Takes what is durable out of the log. */
static void settle(void)
{
    size_t kept = 0;
    for (const struct entry *entry = medium->log; entry < medium->log + medium->count; entry++) {
        if (entry->time <= medium->durable[unit_of(entry->offset)])
            medium->words[entry->offset / 8] = entry->word;
        else
            medium->log[kept++] = *entry;
    }
    medium->count = medium->settled = kept;
}

void medium_store(uint64_t offset, uint64_t word)
{
    if (medium->count > 2 * medium->settled + 10000)
        settle();
    DEMAND(medium->count < MAX_ENTRIES && medium->now < UINT32_MAX, "the medium's log is full");
    medium->dirtied[offset / PAGE] = ++medium->now;
    medium->log[medium->count++] = (struct entry){medium->now, (uint32_t)offset, word};
}

void medium_set_length(uint64_t length)
{
    DEMAND(length <= MEDIUM_SIZE, "the file is too long for the medium");
    if (length <= medium->length)
        return;
    medium_store(LENGTH, length);
    medium->growths[medium->growth_count].from = medium->length;
    medium->growths[medium->growth_count].to = medium->length = length;
    medium->growths[medium->growth_count++].time = medium->now;
}

uint64_t medium_length(void)
{
    return medium->length;
}

void medium_shorten(uint64_t length)
{
    size_t kept = 0;
    for (const struct entry *entry = medium->log; entry < medium->log + medium->count; entry++) {
        if (entry->offset < length)
            medium->log[kept++] = *entry;
    }
    medium->count = medium->settled = kept;
    if (length < medium->length)
        memset(&medium->words[length / 8], 0, medium->length - length);
    medium->words[LENGTH / 8] = medium->length = length;
    medium->growth_count = 0;
}

static void make_durable(uint64_t offset, uint32_t time)
{
    if (medium->durable[unit_of(offset)] < time)
        medium->durable[unit_of(offset)] = time;
}

/* Writing to a page obliges the file system to record only the first length that included it. */
static void written(uint64_t offset, uint32_t time)
{
    make_durable(offset, time);
    for (size_t i = medium->growth_count; i-- > 0 && medium->growths[i].to > offset;) {
        if (medium->growths[i].from <= offset && medium->growths[i].time <= time)
            make_durable(LENGTH, medium->growths[i].time);
    }
}

void medium_synced(uint64_t offset, uint64_t size, uint32_t began, bool failed, uint64_t *random)
{
    for (uint64_t page = offset / PAGE; page * PAGE < offset + size && page * PAGE < medium->length;
         page++) {
        if (medium->dirtied[page] <= medium->cleaned[page] || (failed && ONE_IN(random, 2)))
            continue;
        if (medium->cleaned[page] < began)
            medium->cleaned[page] = began;
        for (uint64_t at = 0; !failed && at < PAGE; at += medium->unit_size)
            written(page * PAGE + at, began);
    }
    if (!failed && offset == 0 && size == MEDIUM_SIZE)
        make_durable(LENGTH, began);
}

void medium_flushed(uint64_t offset, uint32_t began)
{
    written(offset, began);
}

uint64_t medium_durable_word(uint64_t offset)
{
    settle();
    return medium->words[offset / 8];
}

/* An entry counts only if its `pass` is the present one over the log. */
static struct {
    uint32_t pass;
    uint32_t time;
    uint32_t stores;
} units[EXTENT / LINE_SIZE];
static uint32_t pass;

static bool is_first_meeting(uint32_t unit)
{
    const bool first = units[unit].pass != pass;
    units[unit].pass = pass;
    return first;
}

size_t medium_doubts(void)
{
    size_t count = 0;
    settle();
    pass++;
    for (size_t i = 0; i < medium->count; i++)
        count += is_first_meeting(unit_of(medium->log[i].offset));
    return count;
}

static uint64_t image[EXTENT / sizeof(uint64_t)];

/* Builds the image from the units' times. Returns whether it has a store but lacks an earlier. */
static bool build(void)
{
    bool lacks = false;
    bool mixed = false;
    memcpy(image, medium->words, medium->length);
    image[LENGTH / 8] = medium->words[LENGTH / 8];
    for (const struct entry *entry = medium->log; entry < medium->log + medium->count; entry++) {
        if (entry->word == image[entry->offset / 8])
            continue;
        if (entry->time > units[unit_of(entry->offset)].time) {
            lacks = true;
        } else {
            image[entry->offset / 8] = entry->word;
            mixed = lacks;
        }
    }
    return mixed;
}

static bool write_image(const char *path)
{
    const bool mixed = build();
    const ssize_t length = (ssize_t)image[LENGTH / 8];
    const int file = open(path, O_WRONLY | O_CREAT, 0600);
    DEMAND(write(file, image, (size_t)length) == length && ftruncate(file, length) == 0 &&
               close(file) == 0,
           "cannot write %s", path);
    return mixed;
}

static void set_times(medium_chooser *when, void *context)
{
    size_t count = 0;
    settle();
    pass++;
    for (const struct entry *entry = medium->log; entry < medium->log + medium->count; entry++) {
        const uint32_t unit = unit_of(entry->offset);
        if (is_first_meeting(unit)) {
            const struct doubt doubt = {count++, (uint64_t)unit * medium->unit_size, entry->time,
                                        unit == unit_of(medium->log[medium->count - 1].offset)};
            units[unit].time = when(doubt, context);
            units[unit].stores = 0;
        }
    }
}

bool medium_cut_as(const char *path, medium_chooser *when, void *context)
{
    set_times(when, context);
    return write_image(path);
}

/* Chances are in 256ths, and are drawn for all units in a `grain` of bytes together. */
struct mixture {
    uint32_t usual;
    uint32_t other;
    uint32_t odd_chance;
    uint32_t wild_chance;
    uint32_t grain;
    uint64_t seed;
};

static uint64_t draw(const struct mixture *mixture, uint64_t offset)
{
    uint64_t state = mixture->seed + offset / mixture->grain;
    return random_next(&state);
}

static uint32_t usual_or_other(struct doubt doubt, void *context)
{
    const struct mixture *mixture = context;
    return draw(mixture, doubt.offset) % 256 < mixture->odd_chance ? mixture->other
                                                                   : mixture->usual;
}

/* Lucky traces lie near the ends of the log. */
static uint32_t some_instant(uint64_t *random)
{
    const size_t count = medium->count;
    if (count == 0 || ONE_IN(random, 3))
        return ONE_IN(random, 2) ? 0 : medium->now;
    const size_t reach = ONE_OF(random, 30, 300, UINT32_MAX, UINT32_MAX);
    const size_t at = random_below(random, reach < count ? reach : count);
    return medium->log[ONE_IN(random, 3) ? at : count - 1 - at].time;
}

bool medium_cut(const char *path, uint64_t *random)
{
    static const uint32_t chances[][2] = {{8, 0},  {25, 0}, {128, 0}, {128, 0}, {0, 128},
                                          {0, 12}, {0, 50}, {75, 50}, {0, 256}};
    settle();
    const uint32_t *chosen = chances[random_below(random, COUNT_OF(chances))];
    struct mixture mixture = {.odd_chance = chosen[0], .wild_chance = chosen[1]};
    mixture.usual = some_instant(random);
    mixture.other = some_instant(random);
    if (mixture.other == mixture.usual)
        mixture.other = mixture.usual == 0 ? medium->now : 0;
    mixture.grain = ONE_OF(random, LINE_SIZE, LINE_SIZE, LINE_SIZE, PAGE, 16 * PAGE);
    mixture.seed = random_next(random);
    set_times(usual_or_other, &mixture);

    /* A wild unit is as before its first store, or after any of them, with equal chances. */
    for (const struct entry *entry = medium->log; entry < medium->log + medium->count; entry++) {
        const uint32_t unit = unit_of(entry->offset);
        if ((draw(&mixture, entry->offset) >> 8) % 256 >= mixture.wild_chance)
            continue;
        if (units[unit].stores++ == 0)
            units[unit].time = 0;
        if (ONE_IN(random, units[unit].stores + 1))
            units[unit].time = entry->time;
    }
    return write_image(path);
}

uint32_t medium_latest(struct doubt doubt, void *context)
{
    (void)doubt, (void)context;
    return UINT32_MAX;
}

bool medium_mirrors(const char *path)
{
    set_times(medium_latest, NULL);
    build();
    size_t size = 0;
    uint8_t *bytes = file_read(path, &size);
    const bool same = size == image[LENGTH / 8] && memcmp(bytes, image, size) == 0;
    free(bytes);
    return same;
}
