/* check, salvage, backup, compact and shrink. The library does the work. */
#include <inttypes.h>

#include "cli/message.h"
#include "cli/progress.h"
#include "commands/commands.h"
#include "commands/store.h"

static void print_fault(void *context, const char *message)
{
    (void)context;
    complain("%s", message);
}

static rkv_report new_report(void)
{
    rkv_report report = RKV_REPORT_INIT;
    report.reporter = print_fault;
    return report;
}

static void print_totals(const char *verdict, const rkv_report *report)
{
    progress_clear();
    printf("%s: %" PRIu64 " record%s in %" PRIu64 " map%s", verdict, report->records,
           plural(report->records), report->maps, plural(report->maps));
    if (report->faults > 0)
        printf(", %" PRIu64 " fault%s", report->faults, plural(report->faults));
    putchar('\n');
}

exit_status run_check(const struct arguments *arguments)
{
    const char *path = arguments->operands[0];
    const rkv_options options = store_options(ACCESS_READ);
    rkv_report report = new_report();
    const rkv_status status = rkv_check(path, &options, &report);

    if (status == RKV_CORRUPT) {
        if (report.faults == 0)
            succeeded(status);
        complain("%s is damaged; kvtool salvage copies what is intact to a new store", path);
        return EXIT_FAILED;
    }
    if (!succeeded(status))
        return EXIT_FAILED;

    if (report.in_use)
        note("%s is in use, so its records were checked, and its free space was not", path);
    if (report.recovery != RKV_RECOVERY_NONE)
        note("%s was not closed; recovery %s", path,
             report.recovery == RKV_RECOVERY_KEPT_ALL ? "keeps every write"
                                                      : "goes back to its last checkpoint");
    print_totals("ok", &report);
    return EXIT_DONE;
}

exit_status run_salvage(const struct arguments *arguments)
{
    const rkv_options options = store_options(ACCESS_CREATE);
    rkv_report report = new_report();
    if (!succeeded(rkv_salvage(arguments->operands[0], arguments->operands[1], &options, &report)))
        return EXIT_FAILED;
    print_totals("saved", &report);
    return EXIT_DONE;
}

exit_status run_backup(const struct arguments *arguments)
{
    const rkv_options options = store_options(ACCESS_CREATE);
    struct store store;
    const bool done = store_open(&store, arguments, ACCESS_READ) &&
                      succeeded(rkv_backup(store.handle, arguments->operands[1], &options));
    return store_close(&store, exit_status_of(done));
}

exit_status run_compact(const struct arguments *arguments)
{
    const rkv_options options = store_options(ACCESS_WRITE);
    return exit_status_of(succeeded(rkv_compact(arguments->operands[0], &options)));
}

exit_status run_shrink(const struct arguments *arguments)
{
    struct store store;
    const bool done =
        store_open(&store, arguments, ACCESS_WRITE) && succeeded(rkv_shrink(store.handle));
    return store_close(&store, exit_status_of(done));
}
