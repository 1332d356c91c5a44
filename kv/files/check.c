/*
 * The check. Alone, it is recovery's trace over a private copy of the file, and the allocator's
 * audit. Beside other handles nothing stands still but a snapshot, so it verifies what that sees.
 */
#include "files/check.h"

#include "files/report.h"
#include "recovery/trace.h"
#include "store/open.h"
#include "store/options.h"

struct names {
    rkv_store *store;
    rkv_report *report;
};

static bool check_name(void *context, const struct version *version, struct map_name_value map)
{
    (void)version;
    const struct names *names = context;
    struct op op;
    struct index *index = NULL;
    op_begin(names->store, 0, &op);
    if (catalog_find_index(names->store, map.map, &index, NULL) != RKV_OK ||
        index->kind != map.kind)
        report_fault(names->report, "a map's name leads to no index");
    op_end(&op);
    return true;
}

static rkv_status check_names(rkv_store *store, rkv_report *report)
{
    rkv_snapshot snapshot;
    struct names names = {store, report};
    TRY(snapshot_begin(store, false, &snapshot));
    const rkv_status status = snapshot_visit_catalog(&snapshot, CATALOG_NAME, check_name, &names);
    snapshot_end(&snapshot);
    return status;
}

static rkv_status check_alone(rkv_store *store, const rkv_options *options, rkv_report *report)
{
    struct trace trace = {
        .store = store,
        .progress = progress_of(options, store->view->path, "checking", atomic_load(store->length)),
        .checking = true,
        .keep_digests = true,
        .reporter = report_fault,
        .reporter_context = report,
    };
    const rkv_status status = trace_run(&trace);
    trace_free(&trace);
    report->recovery = store->recovery;
    report->maps = trace.maps;
    report->records = trace.records;
    if (status != RKV_OK && status != RKV_CORRUPT)
        return status;
    if (status == RKV_CORRUPT && report->faults == 0)
        report_fault(report, rkv_error_message());

    /* After a fault, what the trace could not reach would look leaked. */
    const ralloc_status audited = ralloc_audit(store->heap, trace.gc, report_fault, report);
    ralloc_gc_discard(trace.gc);
    if (audited != RALLOC_OK && audited != RALLOC_CORRUPT)
        return status_from_ralloc(audited);
    if (status != RKV_OK)
        return fail(status, store, "the file is damaged");

    if (trace.digest != store->shared->base_digest)
        report_fault(report, "the records are not those of the last checkpoint");
    const rkv_status named = check_names(store, report);
    if (named == RKV_CORRUPT)
        report_fault(report, rkv_error_message());
    return named;
}

struct reading {
    rkv_snapshot snapshot;
    struct progress progress;
    rkv_report *report;
    struct index *index;
    rkv_status status; /* RKV_CORRUPT is reported, and the check goes on */
};

static bool goes_on(struct reading *reading, rkv_status status)
{
    if (status == RKV_CORRUPT)
        report_fault(reading->report, rkv_error_message());
    else if (reading->status == RKV_OK)
        reading->status = status;
    return reading->status == RKV_OK;
}

/* The scan has verified it. A search must find it too. */
static bool check_record(void *context, const struct version *version)
{
    struct reading *reading = context;
    const rkv_store *store = reading->snapshot.store;
    const struct key key = key_hashed(store, version_key(version));
    const struct version *found = NULL;
    rkv_status status = snapshot_read(&reading->snapshot, reading->index, &key, &found);
    if (status == RKV_OK && found != version)
        status = fail_damaged(store, "the index of the record", version);
    reading->report->records++;
    return goes_on(reading, status) &&
           goes_on(reading, progress_add(&reading->progress, version_size(version)));
}

static bool check_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    (void)name, (void)kind;
    struct reading *reading = context;
    struct scan scan;
    reading->report->maps++;
    rkv_status status = snapshot_index(&reading->snapshot, map, &reading->index);
    if (status == RKV_OK) {
        scan_init(&scan, map->store, reading->index, reading->snapshot.time, ALL_KEYS);
        status = scan_visit(&scan, check_record, reading);
    }
    return goes_on(reading, status);
}

static rkv_status check_in_use(rkv_store *store, const rkv_options *options, rkv_report *report)
{
    struct reading reading = {
        .progress = progress_of(options, store->view->path, "checking", atomic_load(store->length)),
        .report = report};
    report->in_use = true;
    TRY(snapshot_begin(store, false, &reading.snapshot));
    (void)goes_on(&reading, rkv_snapshot_maps(&reading.snapshot, check_map, &reading));
    snapshot_end(&reading.snapshot);
    return reading.status;
}

rkv_status check_as(const char *path, rkv_options options, ralloc_access access, rkv_report *report)
{
    rkv_store *store = NULL;
    options.read_only = true;
    rkv_status status = store_open_as(path, &options, access, &store);
    if (status == RKV_CORRUPT)
        report_fault(report, rkv_error_message());
    TRY(status);

    status = store->view->joined ? check_in_use(store, &options, report)
                                 : check_alone(store, &options, report);
    if (status == RKV_OK && report->faults != 0)
        status = fail(RKV_CORRUPT, store, "the file is damaged");
    (void)rkv_close(store); /* A reader's cannot fail. */
    return status;
}

rkv_status rkv_check(const char *path, const rkv_options *options, rkv_report *report)
{
    rkv_report spare;
    rkv_options chosen;
    TRY(report_start(&report, &spare));
    TRY(options_read(options, &chosen));
    return check_as(path, chosen, RALLOC_INSPECT, report);
}
