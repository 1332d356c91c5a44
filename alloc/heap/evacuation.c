/*
 * Choosing what to evacuate: see <ralloc/engine/evacuation.h>. The heap changes meanwhile, so the
 * figures are estimates, and a flag is only advice. Flags count only while `evacuator` is set.
 */
#include "heap/spans.h"

#include "heap/usage.h"

enum {
    GRADES = 16,     /* of fullness; finer ones would save few moves */
    SPARE_PART = 32, /* of what is kept stays free, for the writes that go on */
    SPARE_SUPERBLOCKS = 8,
};

static void set_flag(const struct heap_file *file, uint32_t first, uint32_t count, bool evacuated)
{
    for (uint32_t at = first; at < first + count; at++) {
        _Atomic uint64_t *flags = &descriptor_at(file, at)->flags;
        if (((peek(flags) & FLAG_EVACUATED) != 0) != evacuated)
            atomic_fetch_xor(flags, FLAG_EVACUATED);
    }
}

/* Units of one capacity, of which the fullest are kept, and of equally full ones the first. */
struct quota {
    uint64_t used;
    uint32_t by_grade[GRADES + 1]; /* how many units there are; then, how many are kept */
};

static unsigned grade_of(uint32_t used, uint32_t capacity)
{
    return used * GRADES / capacity;
}

static void count_unit(struct quota *quota, uint32_t used, unsigned grade)
{
    quota->used += used;
    quota->by_grade[grade]++;
}

static void fill_quota(struct quota *quota, uint32_t capacity, uint32_t spare)
{
    uint64_t needed = (quota->used + quota->used / SPARE_PART + spare + capacity - 1) / capacity;
    for (unsigned grade = GRADES + 1; grade-- > 0;) {
        if (grade != GRADES) /* Those cannot be emptied, or it would gain nothing. */
            quota->by_grade[grade] = (uint32_t)least(quota->by_grade[grade], needed);
        needed -= least(needed, quota->by_grade[grade]);
    }
}

static bool keeps(struct quota *quota, unsigned grade)
{
    const bool kept = grade == GRADES || quota->by_grade[grade] > 0;
    quota->by_grade[grade] -= kept && grade != GRADES;
    return kept;
}

/* Gives false unless an ordinary size class's span starts there. */
static bool measure_span(const struct heap_file *file, uint32_t first, struct span *span,
                         uint32_t *used)
{
    struct chain chain;
    *span = span_at(file, first);
    if (span->length == 0 || span->kind >= RESERVE_CLASS ||
        !anchor_read(peek(&descriptor_at(file, first)->anchor), span, &chain))
        return false;
    *used = span->blocks - chain.count;
    return true;
}

/* This and choose_chunks() return the free bytes that lie between the blocks which are to move. */
static uint64_t choose_spans(const struct heap_file *file, uint32_t end)
{
    struct quota quotas[RESERVE_CLASS] = {0};
    struct span span;
    uint32_t used = 0;
    for (uint32_t at = file->general; at < end; at++) {
        if (measure_span(file, at, &span, &used))
            count_unit(&quotas[span.kind], used, grade_of(used, span.blocks));
    }
    for (unsigned kind = 1; kind < RESERVE_CLASS; kind++)
        fill_quota(&quotas[kind], ralloc_classes[kind].blocks, 1);

    uint64_t gain = 0;
    for (uint32_t at = file->general; at < end; at++) {
        if (measure_span(file, at, &span, &used) &&
            !keeps(&quotas[span.kind], grade_of(used, span.blocks))) {
            set_flag(file, at, span.length, true);
            gain += (span.blocks - used) * span.size;
        }
    }
    return gain;
}

/* A chunk that has metadata can never be given back, so it is the first to be filled. */
static unsigned measure_chunk(const struct heap_file *file, uint32_t first, uint32_t *used)
{
    *used = 0;
    for (uint32_t at = first; at < first + CHUNK; at++)
        *used += at < file->general || !is_vacant(descriptor_at(file, at), at);
    return ralloc_file_has_metadata(file, first, CHUNK) ? GRADES : grade_of(*used, CHUNK);
}

/* A span that reaches into an evacuated chunk has to move whole. */
static void spread_to_spans(const struct heap_file *file, uint32_t end)
{
    for (uint32_t at = file->general; at < end; at++) {
        const struct span span = span_at(file, at);
        bool evacuated = false;
        for (uint32_t i = 0; i < span.length; i++)
            evacuated =
                evacuated || (peek(&descriptor_at(file, at + i)->flags) & FLAG_EVACUATED) != 0;
        set_flag(file, at, span.length, evacuated);
    }
}

static uint64_t choose_chunks(const struct heap_file *file, uint32_t end)
{
    struct quota quota = {0};
    uint32_t used = 0;
    for (uint32_t first = 0; first + CHUNK <= end; first += CHUNK) {
        const unsigned grade = measure_chunk(file, first, &used);
        count_unit(&quota, used, grade);
    }
    fill_quota(&quota, CHUNK, SPARE_SUPERBLOCKS);

    uint64_t gain = 0;
    for (uint32_t first = 0; first + CHUNK <= end; first += CHUNK) {
        if (!keeps(&quota, measure_chunk(file, first, &used))) {
            set_flag(file, first, CHUNK, true);
            gain += used != 0 ? bytes_in(CHUNK - used) : 0;
        }
    }
    spread_to_spans(file, end);
    return gain;
}

uint64_t ralloc_evacuation_begin(ralloc_heap *heap, ralloc_evacuation what)
{
    const struct heap_file *file = &heap->file;
    const uint32_t end = superblocks_in(file);
    set_flag(file, 0, end, false); /* A death may have left some. */
    (void)ralloc_spans_purge(heap, PURGE_ALL);
    const uint64_t gain =
        what == RALLOC_SPARSE_SPANS ? choose_spans(file, end) : choose_chunks(file, end);

    /* Memory order: a cache that is renewed sees the evacuation. */
    atomic_store(&file->shared->evacuator, file->view.handle_slot);
    atomic_fetch_add(&file->shared->generation, 1);
    return gain;
}

bool ralloc_is_evacuated(const ralloc_heap *heap, const void *block)
{
    const uint64_t offset = offset_of(&heap->file, block);
    return offset < length_of(&heap->file) && is_evacuated(&heap->file, superblock_of(offset));
}

void ralloc_evacuation_end(ralloc_heap *heap)
{
    atomic_store(&heap->file.shared->evacuator, 0);
    set_flag(&heap->file, 0, superblocks_in(&heap->file), false);
    ralloc_spans_unpark(heap);
    (void)ralloc_spans_purge(heap, PURGE_ALL);
}
