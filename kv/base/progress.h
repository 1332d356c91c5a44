/* Reporting long work to the caller's callback. */
#ifndef KV_BASE_PROGRESS_H
#define KV_BASE_PROGRESS_H

#include "base/failure.h"

enum {
    PROGRESS_STEP = 1 << 20 /* bytes */
};

struct progress {
    rkv_progress *report; /* or NULL */
    void *context;
    const char *path;
    const char *task;
    uint64_t total;
    uint64_t done;
    uint64_t reported;
};

static inline struct progress progress_of(const rkv_options *options, const char *path,
                                          const char *task, uint64_t total)
{
    return (struct progress){options->progress, options->progress_context, path, task, total, 0, 0};
}

static inline rkv_status progress_report(struct progress *progress)
{
    const uint64_t done = progress->reported = progress->done;
    if (progress->report == NULL ||
        progress->report(progress->context, progress->task, done, most(done, progress->total)))
        return RKV_OK;
    return fail_at(RKV_CANCELLED, progress->path, 0, "cancelled");
}

/* Counts `bytes` more, and reports about once a mebibyte. */
static inline rkv_status progress_add(struct progress *progress, uint64_t bytes)
{
    progress->done += bytes;
    return LIKELY(progress->done - progress->reported < PROGRESS_STEP) ? RKV_OK
                                                                       : progress_report(progress);
}

#endif
