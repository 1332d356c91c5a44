/* The allocator's benchmark. docs/benchmarks.md gives the method. */
#include "common/suite.h"
#include "recovery.h"
#include "workloads.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct allocator *const allocators[] = {
    &allocator_ralloc,   &allocator_glibc,      &allocator_jemalloc,
    &allocator_mimalloc, &allocator_libpmemobj,
};

static const struct table speeds = {
    .title = "Allocation",
    .unit = "Millions of malloc and free pairs a second",
    .targets = (const struct target[]){{.bound = 0.9, .baseline = "mimalloc"},
                                       {.bound = 1, .baseline = "jemalloc"},
                                       {.bound = 30, .baseline = "libpmemobj"},
                                       {0}},
};

static const unsigned usual_threads[] = {1, 2, 0};

struct speed_job {
    const struct allocator *allocator;
    const struct workload *workload;
    unsigned threads;
};

static void time_workload(void *context)
{
    const struct speed_job *job = context;
    const struct allocator *allocator = job->allocator;
    if (allocator->open != NULL)
        allocator->open();

    /* An untimed pass takes the page faults of a new heap, which a long run would not notice. */
    job->workload->run(allocator, job->threads, options.seconds / 4);
    const double rate = job->workload->run(allocator, job->threads, options.seconds);
    results_add(&speeds, job->workload->name, job->threads, &allocator->engine, rate / 1e6);

    if (allocator->close != NULL)
        allocator->close();
}

/* `picked` ends with NULL. */
static void run_speed(const struct allocator *const *picked)
{
    const uint64_t start_ns = now_ns();
    for (size_t step = 0; step < run_count(5) * COUNT_OF(workloads); step++) {
        const struct workload *workload = &workloads[step % COUNT_OF(workloads)];
        if (!is_picked(options.rows, workload->name))
            continue;
        for (const unsigned *threads = thread_counts(usual_threads); *threads != 0; threads++) {
            for (const struct allocator *const *each = picked; *each != NULL; each++) {
                struct speed_job job = {*each, workload, *threads};
                suite_run(workload->name, (*each)->engine.name, time_workload, &job);
            }
        }
    }
    suite_note_time("speed", start_ns);
}

struct recovery_job {
    const struct structure *structure;
    uint32_t blocks;
};

static void time_structure(void *context)
{
    const struct recovery_job *job = context;
    time_recovery(&allocator_ralloc.engine, job->structure, job->blocks,
                  thread_counts(usual_threads));
}

static void run_recovery(void)
{
    static const uint32_t divisors[] = {100, 10, 2, 1};
    const uint64_t start_ns = now_ns();
    for (size_t i = 0; i < COUNT_OF(structures); i++) {
        if (!is_picked(options.rows, structures[i].name))
            continue;
        for (size_t size = 0; size < COUNT_OF(divisors); size++) {
            struct recovery_job job = {&structures[i], options.records / divisors[size]};
            suite_run(structures[i].name, allocator_ralloc.engine.name, time_structure, &job);
        }
    }
    suite_note_time("recovery", start_ns);
}

static bool is_allocator(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(allocators); i++)
        if (strcmp(allocators[i]->engine.name, name) == 0)
            return true;
    return false;
}

static bool is_group(const char *name)
{
    return is_picked("speed,recovery", name);
}

static bool is_row(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        if (strcmp(workloads[i].name, name) == 0)
            return true;
    for (size_t i = 0; i < COUNT_OF(structures); i++)
        if (strcmp(structures[i].name, name) == 0)
            return true;
    return false;
}

static void describe(void)
{
    printf("Engines:");
    for (size_t i = 0; i < COUNT_OF(allocators); i++)
        printf(" %s", allocators[i]->engine.name);
    printf("\n\nGroups and their rows:\n  speed     ");
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        printf(" %s", workloads[i].name);
    printf("\n  recovery  ");
    for (size_t i = 0; i < COUNT_OF(structures); i++)
        printf(" %s", structures[i].name);
    printf("\n");
}

int main(int argc, char **argv)
{
    options = (struct options){.records = 10000000, .seconds = 0.3, .directory = "/dev/shm"};
    options_parse(argc, argv, describe);
    options_check(options.engines, "engine", is_allocator);
    options_check(options.groups, "group", is_group);
    options_check(options.rows, "row", is_row);

    /* Both persistent allocators then flush cache lines, as they would on persistent memory. */
    setenv("PMEM_IS_PMEM_FORCE", "1", 0);
    suite_begin();

    const struct allocator *picked[COUNT_OF(allocators) + 1] = {NULL};
    for (size_t i = 0, count = 0; i < COUNT_OF(allocators); i++)
        if (results_add_engine(&allocators[i]->engine, allocators[i]->allocate != NULL))
            picked[count++] = allocators[i];

    if (is_picked(options.groups, "speed"))
        run_speed(picked);
    if (is_picked(options.groups, "recovery") && picked[0] == &allocator_ralloc)
        run_recovery();
    return suite_end(&speeds);
}
