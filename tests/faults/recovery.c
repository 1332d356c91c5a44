/* What long work tells its caller, and what stopping it leaves. */
#include "specimen.h"
#include "system.h"

#include <string.h>
#include <unistd.h>

static struct specimen specimen;
static struct subject subject;
static struct test_path copy;

struct listener {
    unsigned calls;
    unsigned last_call; /* at which it asks to stop, or 0 */
    char task[64];
    uint64_t done;
};

static bool listen_to(void *context, const char *task, uint64_t done, uint64_t total)
{
    struct listener *listener = context;
    require(task[0] != '\0' && strlen(task) < sizeof listener->task && done <= total);
    require(listener->last_call == 0 || listener->calls < listener->last_call);

    /* A task may be run twice, but it does not stand still. */
    require(strcmp(task, listener->task) != 0 || done != listener->done || done < 2 << 20);
    memcpy(listener->task, task, strlen(task) + 1);
    listener->done = done;
    return ++listener->calls != listener->last_call;
}

/* About four mebibytes, since progress is reported once a mebibyte. */
static int make_specimen(void **state)
{
    mock_reset(state);
    subject_init(&subject, test_path("store"));
    subject_open(&subject);
    for (uint32_t key = 0; key < 1000; key++)
        subject_write(&subject, key % 2, key, 4000);
    require_ok(rkv_sync(subject.store));
    model_copy(&specimen.synced, &subject.model);
    model_copy(&specimen.latest, &subject.model);

    specimen.images[KILLED] = image_take(subject.path.text);
    specimen.images[TORN] = image_copy(specimen.images[KILLED]);
    image_lose_thread_digests(specimen.images[TORN]);
    subject_close(&subject);
    specimen.images[CLOSED] = image_take(subject.path.text);
    return 0;
}

static int free_specimen(void **state)
{
    (void)state;
    specimen_free(&specimen);
    return 0;
}

/* Stops the work at each report in turn, and then lets it finish. Returns the number of reports. */
static unsigned cancel_at_each_report(enum ending ending, rkv_status (*work)(const rkv_options *),
                                      const char *last_task)
{
    for (unsigned last_call = 1;; last_call++) {
        trial_begin("%s, %s, cancelled at report %u", ending_names[ending], last_task, last_call);
        struct listener listener = {.last_call = last_call};
        rkv_options options = subject.options;
        options.progress = listen_to;
        options.progress_context = &listener;
        copy = test_path("copy");
        image_put(specimen.images[ending], subject.path.text);

        const struct holdings before = mock_holdings();
        const rkv_status status = work(&options);
        require(mock_holdings().address_space == before.address_space);
        require(mock_holdings().files == before.files && mock_holdings().blocks == before.blocks);
        if (listener.calls < last_call) {
            require_ok(status);
            require(strcmp(listener.task, last_task) == 0);
            require_whole(subject.path.text, &specimen.latest);
            return listener.calls;
        }
        require_status(status, RKV_CANCELLED);
        require(access(copy.text, F_OK) != 0);
        if (ending == CLOSED)
            require_whole(subject.path.text, &specimen.latest);
        else
            require(image_matches(specimen.images[ending], subject.path.text));
    }
}

static rkv_status open_and_close(const rkv_options *options)
{
    rkv_store *store = NULL;
    const rkv_status status = rkv_open(subject.path.text, options, &store);
    require((status == RKV_OK) == (store != NULL));
    return status == RKV_OK ? rkv_close(store) : status;
}

static rkv_status check(const rkv_options *options)
{
    rkv_report report = RKV_REPORT_INIT;
    const rkv_status status = rkv_check(subject.path.text, options, &report);
    require(report.faults == 0);
    return status;
}

static rkv_status back_up(const rkv_options *options)
{
    subject_open(&subject);
    const rkv_status status = rkv_backup(subject.store, copy.text, options);
    subject_close(&subject);
    return status;
}

static rkv_status compact(const rkv_options *options)
{
    return rkv_compact(subject.path.text, options);
}

static rkv_status salvage(const rkv_options *options)
{
    return rkv_salvage(subject.path.text, copy.text, options, NULL);
}

static void open_and_check_say_what_recovery_does(void **state)
{
    (void)state;
    for (enum ending ending = 0; ending < ENDINGS; ending++) {
        trial_begin("%s", ending_names[ending]);
        image_put(specimen.images[ending], subject.path.text);
        rkv_report report = RKV_REPORT_INIT;
        require_ok(rkv_check(subject.path.text, NULL, &report));
        require(report.recovery == recovery_after(ending));
        require(report.maps == KINDS && report.records == model_records(&specimen.latest));

        /* An exclusive reader recovers only its own copy. The first writer does so for good. */
        for (int opener = 0; opener < 3; opener++) {
            require(opener == 2 || image_matches(specimen.images[ending], subject.path.text));
            subject.options.read_only = subject.options.exclusive = opener == 0;
            subject_open(&subject);
            require(subject_recovery(&subject) == recovery_after(opener < 2 ? ending : CLOSED));
            subject_close(&subject);
        }
    }
}

static void clean_open_reports_no_progress(void **state)
{
    (void)state;
    require(cancel_at_each_report(CLOSED, open_and_close, "") == 0);
}

static void cancelled_recovery_leaves_the_file_as_it_was(void **state)
{
    (void)state;
    require(cancel_at_each_report(KILLED, open_and_close, "recovering") >= 3);
    require(cancel_at_each_report(TORN, open_and_close, "going back to a checkpoint") >= 6);
}

static void cancelled_work_on_whole_files_leaves_nothing_behind(void **state)
{
    (void)state;
    require(cancel_at_each_report(KILLED, check, "checking") >= 6);
    require(cancel_at_each_report(CLOSED, back_up, "copying") >= 3);
    require(cancel_at_each_report(CLOSED, compact, "compacting") >= 3);
    require(cancel_at_each_report(TORN, salvage, "copying") >= 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(open_and_check_say_what_recovery_does),
        cmocka_unit_test(clean_open_reports_no_progress),
        cmocka_unit_test(cancelled_recovery_leaves_the_file_as_it_was),
        cmocka_unit_test(cancelled_work_on_whole_files_leaves_nothing_behind),
    };
    return cmocka_run_group_tests(tests, make_specimen, free_specimen);
}
