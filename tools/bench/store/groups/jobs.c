/* What a program costs the disk if it opens the database, does one thing and closes it. */
#include "groups.h"

#include "device.h"

/* `action` sets how the page cache holds the files. */
static struct traffic run_job(struct trial *trial, cache_action *action,
                              double (*run)(const struct trial *, struct limit))
{
    scratch_set_cache(action);
    const struct traffic before = device_traffic(NULL);
    trial_open(trial);
    run(trial, (struct limit){.operations = 1});
    if (run == run_overwrites && trial->driver->sync != NULL)
        trial->driver->sync(trial->database);
    trial_close(trial);
    return device_traffic(&before);
}

static void note_put(struct trial *trial, const char *row, cache_action *action)
{
    if (wants(trial, "job-put"))
        note(trial, row, (double)run_job(trial, action, run_overwrites).bytes_written / 1e3);
}

static void run_jobs(struct trial *trial)
{
    if (!trial->driver->has_durable_puts)
        return;
    struct loop loop;
    device_create(&loop, trial);
    scratch_use(loop.directory);
    load_and_close(trial);

    trial->durable = syncs_only_by_commit(trial->driver);
    trial->no_readahead = true;
    if (wants(trial, "job-get"))
        note(trial, "read by a cold get",
             (double)run_job(trial, cache_evict, run_gets).bytes_read / 1e3);
    note_put(trial, "written by a cold put", cache_evict);
    if (!is_peer(&trial->driver->engine)) {
        note_put(trial, "written by a put after cp", cache_by_cp);
        note_put(trial, "written by a put after cat", cache_by_cat);
    }

    scratch_use(NULL);
    device_destroy(&loop);
}

const struct group group_jobs = {
    .name = "jobs",
    .rows = "job-get,job-put",
    .run = run_jobs,
    .needs_loop_device = true,
    .threads = {1},
    .divisor = 1,
    .shape = USUAL_SHAPE,
    .table = {.title = "Small jobs: an open, one call and a close",
              .unit = "KB",
              .lower_is_better = true},
};
