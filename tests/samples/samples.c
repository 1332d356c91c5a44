/* Files that format 1's first release wrote. With --write, this program makes them instead. */
#include "faults/frames.h"
#include "faults/specimen.h"
#include "faults/system.h"

#include <string.h>

static struct specimen specimen;
static struct subject subject;

struct sample {
    const char *path;
    enum ending ending;
    bool pmem;
};

static struct sample samples[] = {
    {SAMPLES "/closed.rkv", CLOSED, false},
    {SAMPLES "/killed.rkv", KILLED, false},
    {SAMPLES "/torn.rkv", TORN, false},
    {SAMPLES "/killed-pmem.rkv", KILLED, true},
};

static uint32_t format_of_the_copy(void)
{
    enum {
        FORMAT_OFFSET = 20
    };
    uint32_t format = 0;
    const struct image image = image_take(subject.path.text);
    memcpy(&format, image.bytes + FORMAT_OFFSET, sizeof format);
    image_free(image);
    return format;
}

static void copy_sample(const struct sample *sample, const char *use)
{
    const struct image image = image_take(sample->path);
    trial_begin("%s, %s", sample->path, use);
    mock_reset(NULL);
    subject_init(&subject, test_path("sample"));
    subject_expect(&subject, specimen_model(&specimen, sample->ending));
    image_put(image, subject.path.text);
    image_free(image);
    require(format_of_the_copy() == 1);
}

static void open_and_verify(struct subject *opener, rkv_recovery recovery)
{
    subject_open(opener);
    require(subject_recovery(opener) == recovery);
    subject_verify(opener);
}

/* The upgraded file must also be fit for a replay. */
static void write_and_close(void)
{
    require(format_of_the_copy() == 2);
    subject_exercise(&subject, test_seed());
    require_ok(rkv_sync(subject.store));
    const struct test_path torn = test_path("torn");
    const struct image image = image_take(subject.path.text);
    require(mock.disk_size != 0 || frames_in(image.bytes, image.size).count > 0);
    image_lose_thread_digests(image);
    image_put(image, torn.text);
    image_free(image);
    require_whole(torn.text, &subject.model);
    subject_close(&subject);
}

static void open_whole(void **state)
{
    const struct sample *sample = *state;
    copy_sample(sample, "a writer");
    require_whole(subject.path.text, &subject.model);
    open_and_verify(&subject, recovery_after(sample->ending));
    write_and_close();
    require_whole(subject.path.text, &subject.model);
}

static void readers_leave_each_at_format_1(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples + COUNT_OF(samples); sample++) {
        copy_sample(sample, "readers");
        mock.pmem = sample->pmem;
        subject.options.read_only = true;
        for (int exclusive = 1; exclusive >= 0; exclusive--) {
            subject.options.exclusive = exclusive;
            open_and_verify(&subject, recovery_after(sample->ending));
            require(format_of_the_copy() == 1);
            subject_close(&subject);
            require(format_of_the_copy() == 1);
        }
        require_whole(subject.path.text, &subject.model);
    }
}

static void a_writer_that_joins_a_reader_upgrades_each(void **state)
{
    (void)state;
    static struct subject reader;
    for (const struct sample *sample = samples; sample < samples + COUNT_OF(samples); sample++) {
        copy_sample(sample, "a writer beside a reader");
        subject_init(&reader, subject.path);
        subject_expect(&reader, &subject.model);
        reader.options.read_only = true;
        open_and_verify(&reader, recovery_after(sample->ending));

        subject_open(&subject);
        write_and_close();
        subject_expect(&reader, &subject.model);
        subject_verify(&reader);
        subject_close(&reader);
        require(format_of_the_copy() == 2);
        require_whole(subject.path.text, &subject.model);
    }
}

static void each_is_upgraded_on_a_full_disk(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples + COUNT_OF(samples); sample++) {
        copy_sample(sample, "a full disk");
        mock.disk_size = SECTOR; /* The file keeps what it has, and gets no more. */
        open_and_verify(&subject, recovery_after(sample->ending));
        subject.excused = EXCUSE(RKV_FULL);
        write_and_close();
        require(file_size(subject.path.text) <= file_size(sample->path));
        require_whole(subject.path.text, &subject.model);
    }
}

static void write_samples(void)
{
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        mock_reset(NULL);
        mock.pmem = samples[i].pmem;
        specimen_make(&specimen, MANY_KEYS);
        image_put(specimen.images[samples[i].ending], samples[i].path);
        specimen_free(&specimen);
    }
}

int main(int count, char **arguments)
{
    if (count == 2 && strcmp(arguments[1], "--write") == 0) {
        write_samples();
        return 0;
    }
    const struct CMUnitTest tests[] = {
        {"closed_store_of_format_1_opens_whole", open_whole, NULL, NULL, &samples[0]},
        {"killed_store_of_format_1_keeps_every_write", open_whole, NULL, NULL, &samples[1]},
        {"torn_store_of_format_1_keeps_its_checkpoint", open_whole, NULL, NULL, &samples[2]},
        {"persistent_memory_of_format_1_keeps_every_write", open_whole, NULL, NULL, &samples[3]},
        cmocka_unit_test(readers_leave_each_at_format_1),
        cmocka_unit_test(a_writer_that_joins_a_reader_upgrades_each),
        cmocka_unit_test(each_is_upgraded_on_a_full_disk),
    };
    specimen_make(&specimen, MANY_KEYS);
    specimen_free(&specimen); /* Only its models are needed. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
