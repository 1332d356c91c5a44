/* Finding the spans of a file that may have lost its header, its tables or its end. */
#include "heap/spans.h"

#include "file/paging.h"
#include "os/os.h"
#include "process/failure.h"

#include <errno.h>
#include <string.h>

static bool is_placed(const struct heap_file *file, unsigned zone)
{
    return peek(&file->tables[zone_start(zone) / REGION]) != 0;
}

static uint32_t table_in_header(const struct heap_file *file, unsigned zone)
{
    const uint64_t entry = peek(&header_of(file)->state.tables[zone]);
    const bool possible = ralloc_is_sealed(entry) && ralloc_unseal(entry) <= zone_start(zone);
    return possible ? (uint32_t)ralloc_unseal(entry) : 0;
}

/* If `superblock` is part of a table that is not placed yet, places that. Any descriptor in it
 * tells which part (DE1). */
static void recognise_table(struct heap_file *file, uint32_t superblock)
{
    const struct descriptor *descriptors = (const void *)superblock_at(file, superblock);
    for (uint32_t place = 0; place < REGION; place++) {
        const uint32_t named =
            (uint32_t)(peek(&descriptors[place].shape) >> SHAPE_SUPERBLOCK_SHIFT);
        if (named % REGION != place || identity_read(&descriptors[place], named).kind == KIND_NONE)
            continue;

        const unsigned zone = zone_of(named);
        const uint32_t first = superblock - (named - zone_start(zone)) / REGION;
        if (!is_placed(file, zone) && first >= FIRST_DATA && first <= zone_start(zone))
            ralloc_file_place_table(file, zone, first);
        return;
    }
}

static void find_tables(struct heap_file *file)
{
    const uint32_t end = superblocks_in(file);
    ralloc_file_place_table(file, 0, 1);
    for (unsigned zone = 1; zone <= zone_of(end - 1); zone++) {
        if (!is_placed(file, zone) && table_in_header(file, zone) != 0)
            ralloc_file_place_table(file, zone, table_in_header(file, zone));

        /* Backwards, since a table lies shortly before its zone unless a huge block came first. */
        uint32_t superblock = (uint32_t)least(zone_start(zone) + table_length(zone), end);
        while (!is_placed(file, zone) && superblock-- > FIRST_DATA)
            recognise_table(file, superblock);
    }
}

static struct identity identity_if_any(const struct heap_file *file, uint32_t superblock)
{
    if (!is_placed(file, zone_of(superblock)) ||
        offset_of(file, descriptor_at(file, superblock)) >= length_of(file))
        return (struct identity){0};
    return identity_at(file, superblock);
}

static void visit_spans(const struct heap_file *file, uint64_t size, ralloc_span_visitor *visit,
                        void *context)
{
    uint32_t covered = 0; /* the end of the spans so far */
    for (uint32_t first = FIRST_DATA; bytes_in(first) < size; first++) {
        ralloc_file_read_ahead(file, bytes_in(first), SCAN_READ_AHEAD);
        const struct identity head = identity_if_any(file, first);
        const struct span span = span_from(first, head);
        const uint64_t rest = size - bytes_in(first);
        ralloc_span found = {superblock_at(file, first), bytes_in(first), 0, {rest, 0}, size};

        if (span.length != 0) {
            covered = (uint32_t)most(covered, first + span.length);
            found.count = least(span.blocks, rest / span.size);
            if (found.count != 0) /* Or else the end of the file cuts even its first block. */
                found.block = (ralloc_block){span.size, span.salt};
        } else if (first < covered || head.kind == KIND_FREE || head.kind == KIND_METADATA) {
            continue;
        }
        if (!visit(context, &found))
            return;
    }
}

static ralloc_status scavenge(struct heap_file *file, const ralloc_engine *engine,
                              ralloc_span_visitor *visit, void *context)
{
    uint64_t size = 0;
    uint64_t disk_space = 0;
    ralloc_status status = ralloc_file_acquire(file, &size, &disk_space);
    if (status != RALLOC_OK)
        return status;

    struct label label;
    status = ralloc_header_check_label(file, engine, &label);
    const bool has_magic = memcmp(label.magic, FORMAT_MAGIC, sizeof label.magic) == 0;
    if (status == RALLOC_NEWER_FORMAT || (status == RALLOC_WRONG_FILE && has_magic))
        return status;
    if (size <= bytes_in(FIRST_DATA))
        return status == RALLOC_CORRUPT ? RALLOC_OK : status;

    /* The last superblock may be cut short, and only its bytes inside the file are touched. */
    size = least(size, RALLOC_MAX_SIZE);
    status = ralloc_file_map(file, round_up(size, SUPERBLOCK_SIZE));
    if (status != RALLOC_OK)
        return status;
    set_length(file, size - size % SUPERBLOCK_SIZE);
    find_tables(file);
    visit_spans(file, size, visit, context);
    return RALLOC_OK;
}

ralloc_status ralloc_scavenge(const char *path, const ralloc_engine *engine,
                              ralloc_span_visitor *visit, ralloc_status (*done)(void *context),
                              void *context)
{
    struct heap_file *file = ralloc_os_pages(sizeof *file);
    if (file == NULL)
        return ralloc_fail_system(ENOMEM, path, "cannot open");

    const ralloc_options reading = {.read_only = true};
    ralloc_status status = ralloc_file_prepare(file, path, engine, &reading, RALLOC_COPY);
    if (status == RALLOC_OK)
        status = scavenge(file, engine, visit, context);
    if (status == RALLOC_OK && done != NULL)
        status = done(context);
    ralloc_file_release(file);
    ralloc_os_pages_free(file, sizeof *file);
    return status;
}
