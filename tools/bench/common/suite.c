#include "common/suite.h"

#include "common/report.h"

#include <stdio.h>
#include <stdlib.h>

static bool failed;

void suite_begin(void)
{
    results_create();
    scratch_create(options.directory);
    scratch_clear();
}

void suite_note_failure(const char *group, const char *engine)
{
    printf("**A run of %s failed in %s.**\n\n", engine, group);
    failed = true;
}

void suite_run(const char *group, const char *engine, void (*job)(void *), void *context)
{
    if (options.in_process)
        job(context);
    else if (!finish_job(start_job(job, context)))
        suite_note_failure(group, engine);
    scratch_clear();
}

void suite_note_time(const char *group, uint64_t start_ns)
{
    fprintf(stderr, "%s took %.0f s\n", group, seconds_since(start_ns));
}

int suite_end(const struct table *charted)
{
    print_tables();
    if (fflush(stdout) != 0 || ferror(stdout)) {
        perror("standard output");
        failed = true;
    }
    if (options.chart != NULL && !draw_chart(charted, options.chart))
        failed = true;
    return failed ? EXIT_BROKEN : EXIT_SUCCESS;
}
