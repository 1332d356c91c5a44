/* Kept files of each format. With --write, this program makes those of the present one instead. */
#include "faults/frames.h"
#include "faults/specimen.h"
#include "faults/system.h"

#include <string.h>

static struct specimen specimen;
static struct subject subject;

enum {
    PRESENT_FORMAT = 2
};

struct sample {
    const char *path;
    uint32_t format;
    enum ending ending;
    bool pmem;
};

static const struct sample samples[] = {
    {SAMPLES "/format-1/closed.rkv", 1, CLOSED, false},
    {SAMPLES "/format-1/killed.rkv", 1, KILLED, false},
    {SAMPLES "/format-1/torn.rkv", 1, TORN, false},
    {SAMPLES "/format-1/killed-pmem.rkv", 1, KILLED, true},
    {SAMPLES "/format-2/closed.rkv", 2, CLOSED, false},
    {SAMPLES "/format-2/killed.rkv", 2, KILLED, false},
    {SAMPLES "/format-2/torn.rkv", 2, TORN, false},
    {SAMPLES "/format-2/killed-pmem.rkv", 2, KILLED, true},
};

static uint32_t format_of(struct image image)
{
    enum {
        FORMAT_OFFSET = 20
    };
    uint32_t format = 0;
    memcpy(&format, image.bytes + FORMAT_OFFSET, sizeof format);
    return format;
}

static uint32_t format_of_the_copy(void)
{
    const struct image image = image_take(subject.path.text);
    const uint32_t format = format_of(image);
    image_free(image);
    return format;
}

static void require_as_described(struct image image, const struct sample *sample)
{
    require(format_of(image) == sample->format);
    if (sample->format > 1 && sample->ending != CLOSED && !sample->pmem)
        require(frames_in(image.bytes, image.size).count > 0);
}

static void copy_sample(const struct sample *sample, const char *use)
{
    const struct image image = image_take(sample->path);
    trial_begin("%s, %s", sample->path, use);
    mock_reset(NULL);
    subject_init(&subject, test_path("sample"));
    subject_expect(&subject, specimen_model(&specimen, sample->ending));
    image_put(image, subject.path.text);
    require_as_described(image, sample);
    image_free(image);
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
    require(format_of_the_copy() == PRESENT_FORMAT);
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

static void each_opens_whole(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples + COUNT_OF(samples); sample++) {
        copy_sample(sample, "a writer");
        require_whole(subject.path.text, &subject.model);
        open_and_verify(&subject, recovery_after(sample->ending));
        write_and_close();
        require_whole(subject.path.text, &subject.model);
    }
}

static void readers_leave_each_at_its_format(void **state)
{
    (void)state;
    for (const struct sample *sample = samples; sample < samples + COUNT_OF(samples); sample++) {
        copy_sample(sample, "readers");
        mock.pmem = sample->pmem;
        subject.options.read_only = true;
        for (int exclusive = 1; exclusive >= 0; exclusive--) {
            subject.options.exclusive = exclusive;
            open_and_verify(&subject, recovery_after(sample->ending));
            require(format_of_the_copy() == sample->format);
            subject_close(&subject);
            require(format_of_the_copy() == sample->format);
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
        require(format_of_the_copy() == PRESENT_FORMAT);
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
    specimen.syncs_often = true;
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        if (samples[i].format != PRESENT_FORMAT)
            continue;
        trial_begin("writing %s", samples[i].path);
        mock_reset(NULL);
        mock.pmem = samples[i].pmem;
        specimen_make(&specimen, MANY_KEYS);
        require_as_described(specimen.images[samples[i].ending], &samples[i]);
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
        cmocka_unit_test(each_opens_whole),
        cmocka_unit_test(readers_leave_each_at_its_format),
        cmocka_unit_test(a_writer_that_joins_a_reader_upgrades_each),
        cmocka_unit_test(each_is_upgraded_on_a_full_disk),
    };
    specimen_make(&specimen, MANY_KEYS);
    specimen_free(&specimen); /* Only its models are needed. */
    return cmocka_run_group_tests(tests, NULL, NULL);
}
