/* Writing a new header, and checking an old one before the file is mapped. */
#include "file/file.h"

#include "os/os.h"
#include "process/failure.h"

#include <inttypes.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* It is the same while the magic number is still UNFINISHED_MAGIC. */
static uint64_t checksum_of(const struct label *label)
{
    struct label finished = *label;
    memcpy(finished.magic, FORMAT_MAGIC, sizeof finished.magic);
    return XXH3_64bits(&finished, offsetof(struct label, checksum));
}

/* An upgrade stores the engine's format and then the checksum. A crash may come between the two,
 * and a reader beside it may see either without the other. */
static bool is_half_upgraded(struct label label, const ralloc_engine *engine)
{
    const uint32_t found = label.engine_format;
    label.engine_format = found - 1;
    const bool format_is_ahead = label.checksum == checksum_of(&label);
    label.engine_format = found + 1;
    return engine != NULL && found != 0 && found <= engine->format &&
           (format_is_ahead || label.checksum == checksum_of(&label));
}

uint32_t ralloc_header_engine_format(const struct heap_file *file)
{
    const struct label *label = &header_of(file)->label;
    return label->engine_format - (label->checksum != checksum_of(label));
}

ralloc_status ralloc_header_upgrade(struct heap_file *file)
{
    /* Persist order: the new checksum is never durable without the new format. */
    struct label *label = &header_of(file)->label;
    label->engine_format = ralloc_header_engine_format(file) + 1;
    const ralloc_status status = ralloc_file_persist(file, label, sizeof *label);
    if (status != RALLOC_OK)
        return status;
    label->checksum = checksum_of(label);
    return ralloc_file_persist(file, label, sizeof *label);
}

void ralloc_file_place_table(struct heap_file *file, unsigned zone, uint32_t first)
{
    const uintptr_t table = (uintptr_t)superblock_at(file, first);
    for (uint32_t start = zone_start(zone); start < zone_end(zone); start += REGION)
        poke(&file->tables[start / REGION], table - zone_start(zone) * sizeof(struct descriptor));
}

void ralloc_file_place_tables(struct heap_file *file, unsigned zone, uint64_t length)
{
    for (; zone <= zone_of(superblock_of(length) - 1); zone++) {
        const uint64_t entry = peek(&header_of(file)->state.tables[zone]);
        ralloc_file_place_table(file, zone, (uint32_t)ralloc_unseal(entry));
    }
}

/* What it changes is only a copy of the header's words. Racing threads store the same. */
uint64_t ralloc_file_catch_up(const struct heap_file *file)
{
    struct heap_file *changed = (struct heap_file *)file;
    const uint64_t known = known_length_of(file);
    const uint64_t length = atomic_load(&file->shared->length);
    if (length <= known || length > file->mapped)
        return known;
    ralloc_file_place_tables(changed, zone_of(superblock_of(known) - 1) + 1, length);
    raise_to(&changed->known_length, length);
    return length;
}

bool ralloc_file_has_metadata(const struct heap_file *file, uint32_t first, uint32_t count)
{
    const unsigned last = zone_of(superblocks_in(file) - 1);
    for (unsigned zone = 1; zone <= last; zone++) {
        const uint32_t table =
            superblock_of(offset_of(file, descriptor_at(file, zone_start(zone))));
        if (first < table + table_length(zone) && table < first + count)
            return true;
    }
    return first < FIRST_DATA;
}

void ralloc_header_write(struct heap_file *file, const ralloc_engine *engine, const char *magic)
{
    struct header *header = header_of(file);
    memcpy(header->label.magic, magic, sizeof header->label.magic);
    header->label.format = ralloc_seal(FORMAT_NUMBER);
    if (engine != NULL) {
        header->label.engine_magic = engine->magic;
        header->label.engine_format = engine->format;
        header->label.reserve = engine->reserve;
    }
    header->label.checksum = checksum_of(&header->label);

    const uint64_t none = ralloc_seal(0);
    poke(&header->state.superblocks, ralloc_seal(superblocks_in(file)));
    poke(&header->state.sync_failed, none);
    poke(&header->state.trimmed, none);
    for (unsigned zone = 0; zone < ZONES; zone++)
        poke(&header->state.tables[zone], zone == 0 ? ralloc_seal(1) : none);
    for (unsigned list = 0; list < LISTS; list++)
        poke(&header->lists[list].head, none);
    for (unsigned root = 0; root < RALLOC_ROOTS; root++)
        poke(&header->roots[root], none);

    ralloc_file_place_table(file, 0, 1);
    for (uint32_t superblock = 0; superblock < FIRST_DATA; superblock++)
        describe(file, superblock, (struct identity){.kind = KIND_METADATA});
}

/* Bytes past the end of the file read as zeros. */
static ralloc_status read_part(const struct heap_file *file, void *part, size_t size,
                               uint64_t offset)
{
    size_t got = 0;
    memset(part, 0, size);
    const int error = ralloc_os_read(file->fd, part, size, offset, &got);
    return error != 0 ? ralloc_fail_system(error, file->path, "cannot read") : RALLOC_OK;
}

static ralloc_status damaged(const struct heap_file *file, const char *part)
{
    return ralloc_fail(RALLOC_CORRUPT, file->path, "the header is damaged (%s)", part);
}

/* Tells a heap that lost its first bytes from some other file, by the header's own descriptor. */
static ralloc_status refuse_magic(const struct heap_file *file)
{
    struct stat whole;
    if (ralloc_os_stat_file(file->fd, &whole) == 0 && whole.st_size == 0)
        return ralloc_fail(RALLOC_WRONG_FILE, file->path, "not a %s: it is empty", file->noun);

    struct descriptor first;
    const ralloc_status status = read_part(file, &first, sizeof first, SUPERBLOCK_SIZE);
    if (status != RALLOC_OK)
        return status;
    if (identity_read(&first, 0).kind == KIND_METADATA)
        return damaged(file, "magic number");
    return ralloc_fail(RALLOC_WRONG_FILE, file->path, "not a %s", file->noun);
}

static ralloc_status refuse_format(const struct heap_file *file, const char *noun, uint64_t found,
                                   uint32_t known)
{
    return ralloc_fail(RALLOC_NEWER_FORMAT, file->path,
                       "the %s has format %" PRIu64 ", newer than this release's %" PRIu32, noun,
                       found, known);
}

ralloc_status ralloc_header_check_label(const struct heap_file *file, const ralloc_engine *engine,
                                        struct label *label)
{
    const ralloc_status status = read_part(file, label, sizeof *label, 0);
    if (status != RALLOC_OK)
        return status;
    if (memcmp(label->magic, UNFINISHED_MAGIC, sizeof label->magic) == 0)
        return ralloc_fail(RALLOC_WRONG_FILE, file->path, "not a %s: its creation was interrupted",
                           file->noun);
    if (memcmp(label->magic, FORMAT_MAGIC, sizeof label->magic) != 0)
        return refuse_magic(file);
    if (ralloc_is_sealed(label->format) && ralloc_unseal(label->format) > FORMAT_NUMBER)
        return refuse_format(file, "heap", ralloc_unseal(label->format), FORMAT_NUMBER);
    if ((label->checksum != checksum_of(label) && !is_half_upgraded(*label, engine)) ||
        label->reserve > REGION - FIRST_DATA)
        return damaged(file, "checksum");

    if (label->engine_magic != (engine != NULL ? engine->magic : 0))
        return ralloc_fail(RALLOC_WRONG_FILE, file->path, "not a %s%s, but %s",
                           file->plain ? "plain " : "", file->noun,
                           label->engine_magic == 0 ? "a plain heap" : "a storage engine's heap");
    if (engine != NULL && label->engine_format > engine->format)
        return refuse_format(file, file->noun, label->engine_format, engine->format);
    return RALLOC_OK;
}

static bool holds_up_to(const _Atomic uint64_t *word, uint64_t limit)
{
    return ralloc_is_sealed(peek(word)) && ralloc_unseal(peek(word)) <= limit;
}

/* How many superblocks have descriptors, or 0 if the directory is impossible. */
static uint32_t superblocks_covered(const struct state *state, uint64_t present)
{
    uint32_t covered = 0;
    uint64_t previous_end = 1;
    for (unsigned zone = 0; zone < ZONES; zone++) {
        if (!holds_up_to(&state->tables[zone], most(zone_start(zone), 1)))
            return 0;
        const uint64_t first = ralloc_unseal(peek(&state->tables[zone]));
        if (first == 0 || covered != zone_start(zone))
            continue;
        if (first < previous_end)
            return 0;
        if (zone_start(zone) >= present || first + table_length(zone) > present)
            continue; /* A power cut kept the table's place, and lost the length (FI2). */
        previous_end = first + table_length(zone);
        covered = zone_end(zone);
    }
    return previous_end <= present ? covered : 0;
}

ralloc_status ralloc_header_check_state(struct heap_file *file, uint64_t size,
                                        uint32_t *superblocks)
{
    struct state state;
    const ralloc_status status = read_part(file, &state, sizeof state, sizeof(struct label));
    if (status != RALLOC_OK)
        return status;
    if (!holds_up_to(&state.condition, RALLOC_CRASHED_PMEM) ||
        !holds_up_to(&state.superblocks, MAX_SUPERBLOCKS) || !holds_up_to(&state.sync_failed, 1) ||
        !holds_up_to(&state.trimmed, 1))
        return damaged(file, "state");

    file->view.condition = (ralloc_condition)ralloc_unseal(peek(&state.condition));
    const bool closed = file->view.condition == RALLOC_WAS_CLOSED;
    const uint32_t recorded = (uint32_t)ralloc_unseal(peek(&state.superblocks));

    /* An engine can tell for itself whether a crashed file has lost anything that matters. */
    const uint64_t needed = bytes_in(closed || file->plain ? recorded : file->general);
    if (size < needed)
        return ralloc_fail(RALLOC_CORRUPT, file->path,
                           "the file is cut short: it has %" PRIu64 " bytes of %" PRIu64, size,
                           needed);

    /* After a crash the recorded length may be an old one. */
    const uint64_t present = closed ? recorded : size >> SUPERBLOCK_SHIFT;
    *superblocks = (uint32_t)least(present, superblocks_covered(&state, present));
    if (*superblocks < file->general || (closed && *superblocks != recorded))
        return damaged(file, "its tables do not fit the file");
    return RALLOC_OK;
}
