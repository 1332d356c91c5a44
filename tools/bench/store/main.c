/* The store's benchmark. docs/benchmarks.md gives the method. */
#include "groups/groups.h"

#include "disk/loop.h"

#include <stdio.h>
#include <string.h>

static const struct driver *const drivers[] = {
    &driver_rkv_hash,   &driver_rkv_skiplist, &driver_rkv_lmdb, &driver_lmdb,
    &driver_tkrzw_hash, &driver_tkrzw_tree,   &driver_rocksdb,
};

static const struct group *const groups[] = {
    &group_core,        &group_sync,      &group_sync_long,  &group_wear,       &group_jobs,
    &group_open,        &group_restart,   &group_steady,     &group_paced,      &group_scale,
    &group_vacation,    &group_processes, &group_bulk,       &group_sequential, &group_prefix,
    &group_small,       &group_large,     &group_crowd,      &group_cold,       &group_lmdb,
    &group_lmdb_append, &group_lmdb_sync, &group_txn_random, &group_txn_sorted,
};

static void run_trial(void *context)
{
    struct trial *trial = context;
    trial->group->run(trial);
}

/* By default, runs are repeated only where a figure is held to a target. */
static unsigned runs_of(const struct group *group, const struct driver *driver)
{
    if (group->runs != 0)
        return run_count(group->runs);
    const bool slow = driver->slow_to_load && group->divisor == 1;
    return run_count(group->table.targets == NULL || slow ? 1 : group == &group_core ? 5 : 3);
}

/* The engines take turns, so that a slow minute on the machine falls on all of them. */
static void run_in_turns(const struct group *group, const struct driver *const *picked)
{
    for (unsigned run = 0; run < MAX_RUNS; run++) {
        for (const unsigned *threads = thread_counts(group->threads); *threads != 0; threads++) {
            for (const struct driver *const *driver = picked; *driver != NULL; driver++) {
                struct trial trial = {.group = group,
                                      .driver = *driver,
                                      .threads = *threads,
                                      .records = options.records / group->divisor};
                if (run < runs_of(group, *driver))
                    suite_run(group->name, (*driver)->engine.name, run_trial, &trial);
            }
        }
    }
}

static bool is_usual_in(const struct group *group, const struct driver *driver)
{
    return group->engines != NULL ? is_picked(group->engines, driver->engine.name)
                                  : !driver->only_by_name;
}

static void run_group(const struct group *group, const struct driver *const *available)
{
    const struct driver *picked[COUNT_OF(drivers) + 1] = {NULL};
    for (size_t count = 0; *available != NULL; available++)
        if (options.engines != NULL || is_usual_in(group, *available))
            picked[count++] = *available;
    const char *obstacle = group->needs_loop_device ? loop_prepare(EXT4) : NULL;
    if (obstacle != NULL) {
        printf("Skipped %s: %s.\n\n", group->name, obstacle);
        return;
    }
    const uint64_t start_ns = now_ns();
    if (group->run_together == NULL)
        run_in_turns(group, picked);
    else
        for (unsigned run = 0; run < run_count(group->runs); run++)
            group->run_together(picked);
    suite_note_time(group->name, start_ns);
}

static const struct group *first_group_with(const char *row)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (is_picked(groups[i]->rows, row))
            return groups[i];
    return NULL;
}

/* Unless groups are named too, a named row runs only in the first group that has it. */
static bool is_wanted(const struct group *group)
{
    if (!is_picked(options.groups, group->name))
        return false;
    const char *rows = group->rows;
    for (struct name row; next_name(&rows, &row);)
        if (is_picked(options.rows, row.text) &&
            (options.rows == NULL || options.groups != NULL || first_group_with(row.text) == group))
            return true;
    return false;
}

static bool is_engine(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(drivers); i++)
        if (strcmp(drivers[i]->engine.name, name) == 0)
            return true;
    return false;
}

static bool is_group(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (strcmp(groups[i]->name, name) == 0)
            return true;
    return false;
}

static bool is_row(const char *name)
{
    return first_group_with(name) != NULL;
}

static void describe(void)
{
    printf("Engines:");
    for (size_t i = 0; i < COUNT_OF(drivers); i++)
        printf(" %s", drivers[i]->engine.name);
    printf("\n\nGroups and their rows. Without --groups, a row runs in the first that has it.\n");
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        printf("  %-11s %s\n", groups[i]->name, groups[i]->rows);
}

int main(int argc, char **argv)
{
    /* /var/tmp is on a disk even where /tmp is in memory. */
    options = (struct options){.records = 1000000,
                               .seconds = 0.3,
                               .directory = "/var/tmp",
                               .has_long_rows = true,
                               .warm_up_seconds = 35};
    options_parse(argc, argv, describe);
    options_check(options.engines, "engine", is_engine);
    options_check(options.groups, "group", is_group);
    options_check(options.rows, "row", is_row);
    suite_begin();

    const struct driver *picked[COUNT_OF(drivers) + 1] = {NULL};
    for (size_t i = 0, count = 0; i < COUNT_OF(drivers); i++)
        if ((is_peer(&drivers[i]->engine) || drivers[i]->open != NULL) &&
            results_add_engine(&drivers[i]->engine, drivers[i]->open != NULL))
            picked[count++] = drivers[i];

    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (is_wanted(groups[i]))
            run_group(groups[i], picked);
    return suite_end(&group_core.table);
}
