#include "recovery.h"

#include "heap.h"

#include <stdio.h>

static const struct table times = {
    .title = "Opening and recovering a heap",
    .unit = "Milliseconds",
    .lower_is_better = true,
};

static const struct table times_per_block = {
    .title = "The same for each reachable block",
    .unit = "Nanoseconds",
    .lower_is_better = true,
};

enum {
    STRUCTURE_ROOT,
    TOTALS_ROOT,
    LATER_INSERTIONS = 100
};

struct recovery {
    const struct engine *engine;
    const struct structure *structure;
    uint32_t blocks;
    unsigned threads;
    bool filtered;
};

static void insert_one(const struct structure *structure, ralloc_heap *heap, void *root,
                       struct totals *totals)
{
    structure->insert(heap, root, mix64(totals->blocks) >> 1, totals);
}

static void build_and_crash(void *context)
{
    const struct recovery *job = context;
    ralloc_heap *heap = heap_open(0);
    struct totals *totals = ralloc_malloc(heap, sizeof *totals);
    if (totals == NULL)
        die("%s", ralloc_error_message());
    *totals = (struct totals){0};

    void *root = job->structure->create(heap, totals);
    heap_check(ralloc_set_root(heap, STRUCTURE_ROOT, root));
    heap_check(ralloc_set_root(heap, TOTALS_ROOT, totals));
    while (totals->blocks < job->blocks)
        insert_one(job->structure, heap, root, totals);
    crash();
}

/* Inserts first, so that a reachable block that recovery freed is likely to be overwritten. */
static void verify(const struct structure *structure, ralloc_heap *heap, void *root,
                   struct totals *expected)
{
    for (int i = 0; i < LATER_INSERTIONS; i++)
        insert_one(structure, heap, root, expected);
    struct totals found = {0};
    structure->count(root, &found);
    if (found.blocks != expected->blocks || found.sum != expected->sum)
        die("the %s is not what it was before the crash", structure->name);
}

/* Leaves the heap crashed again, so that one build serves every run. */
static void recover_and_crash(void *context)
{
    const struct recovery *job = context;

    const uint64_t start_ns = now_ns();
    ralloc_heap *heap = heap_open(job->threads);
    if (!ralloc_needs_recovery(heap))
        die("a crashed heap needs no recovery");
    void *root =
        ralloc_get_root(heap, STRUCTURE_ROOT, job->filtered ? job->structure->filter : NULL);
    struct totals *totals = ralloc_get_root(heap, TOTALS_ROOT, NULL);
    heap_check(ralloc_recover(heap));
    const double seconds = seconds_since(start_ns), blocks = (double)totals->blocks;

    verify(job->structure, heap, root, totals);
    char row[64];
    snprintf(row, sizeof row, "%s of %u, %s", job->structure->name, job->blocks,
             job->filtered ? "filter" : "conservative");
    results_add(&times, row, job->threads, job->engine, seconds * 1e3);
    results_add(&times_per_block, row, job->threads, job->engine, seconds * 1e9 / blocks);
    crash();
}

void time_recovery(const struct engine *engine, const struct structure *structure, uint32_t blocks,
                   const unsigned *threads)
{
    struct recovery job = {.engine = engine, .structure = structure, .blocks = blocks};
    run_until_crash(build_and_crash, &job);

    for (unsigned run = 0; run < 2 * run_count(3); run++) {
        job.filtered = run % 2 == 0;
        for (const unsigned *count = threads; *count != 0; count++) {
            job.threads = *count;
            run_until_crash(recover_and_crash, &job);
        }
    }
}
