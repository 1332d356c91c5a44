/*
 * Damage gets the right answer or RKV_CORRUPT. Each test takes its faults in a seeded order without
 * repeats, so a large enough RKV_TEST_SCALE tries them all. An argument picks tests by name.
 */
#include "specimen.h"
#include "system.h"

#include <ralloc/pptr.h>

#include <stdio.h>
#include <string.h>

static struct specimen small;
static struct specimen large;
static struct specimen pmem;
static struct specimen indexed; /* only closed */
static struct subject subject;
static struct test_path path;

static int make_specimens(void **state)
{
    mock_reset(state);
    specimen_make(&small, FEW_KEYS);
    specimen_make(&large, MANY_KEYS);
    mock.pmem = true;
    specimen_make(&pmem, FEW_KEYS);
    mock.pmem = false;
    path = test_path("damaged");
    return 0;
}

static int free_specimens(void **state)
{
    (void)state;
    specimen_free(&small);
    specimen_free(&large);
    specimen_free(&pmem);
    return 0;
}

static void count_named(void *named, const char *message)
{
    *(uint64_t *)named += strlen(message) > 8;
}

static rkv_status check(rkv_report *report)
{
    uint64_t named = 0;
    *report = (rkv_report)RKV_REPORT_INIT;
    report->reporter = count_named;
    report->reporter_context = &named;
    const rkv_status status = rkv_check(path.text, NULL, report);
    report->reporter_context = NULL;
    require_status(status, report->faults == 0 ? RKV_OK : RKV_CORRUPT);
    require(named == report->faults);
    return status;
}

/* Half of the trials write before they have read, and some give a whole map back. */
static void use(uint64_t seed)
{
    if (seed % 2 == 0)
        subject_verify(&subject);
    subject_exercise(&subject, seed);
    if (seed % 7 == 0)
        subject_clear(&subject, seed / 7 % 2);
    if (seed % 7 == 1)
        subject_drop(&subject, seed / 7 % 2);
    if (seed % 3 == 0)
        settle(&subject, rkv_sync(subject.store));
    subject_verify(&subject);
    subject_close(&subject);

    if (subject_open(&subject) == RKV_OK) {
        subject_verify(&subject);
        subject_close(&subject);
    }
}

/* Returns whether the damage was noticed. What the check passes has no excuse. */
static bool try_image(const struct specimen *specimen, enum ending ending, struct image image,
                      uint64_t seed)
{
    rkv_report report;
    mock.random = seed << 8;
    image_put(image, path.text);
    const rkv_status checked = check(&report);
    require(ending != CLOSED || report.recovery == RKV_RECOVERY_NONE);

    const bool went_back = report.recovery == RKV_RECOVERY_CHECKPOINT;
    subject_init(&subject, path);
    subject_expect(&subject, went_back ? &specimen->synced : &specimen->latest);
    subject.excused = checked == RKV_OK ? 0 : EXCUSE(RKV_CORRUPT);
    if (subject_open(&subject) != RKV_OK) {
        require(image_matches(image, path.text));
        return true;
    }

    /* A recovery reads everything, so it leaves no damage behind. */
    if (ending != CLOSED) {
        require_ok(checked);
        require(subject_recovery(&subject) == report.recovery);
    }
    use(seed);
    if (checked == RKV_OK)
        require_ok(check(&(rkv_report){0}));
    return checked != RKV_OK || (went_back && ending != TORN);
}

enum fault {
    FLIP,
    ZERO,
    CUT
};

static size_t list_sectors(struct image image, uint32_t *offsets)
{
    static const uint8_t zeros[SECTOR];
    size_t count = 0;
    for (uint32_t at = 0; at < image.size; at += SECTOR) {
        if (memcmp(image.bytes + at, zeros, SECTOR) != 0)
            offsets[count++] = at;
    }
    return count;
}

/* Lists the link to the skiplist's tower index and the tower index, as docs/format.md has them, if
 * it has one. The map is the store's second. */
static bool list_tower_index(struct image image, struct lines *lines)
{
    static const char record[] = "\5\0\2\0I\0\0\0\2"; /* from offset 40 of its version */
    const uint8_t *found = memmem(image.bytes, image.size, record, sizeof record - 1);
    require(found != NULL);
    const uint8_t *root = pptr_load((const pptr *)(found + 16));
    const uint64_t *tower_index = pptr_load((const pptr *)(root + 40));
    if (tower_index == NULL)
        return false;

    const size_t entries = tower_index[0] >> 16;
    const size_t start = (const uint8_t *)tower_index - image.bytes;
    lines->offsets[0] = root - image.bytes;
    lines->count = 1;
    for (size_t at = 0; at < 128 + 24 * entries + 8 * (entries / 16 + 1); at += LINE)
        lines->offsets[lines->count++] = start + at;
    return true;
}

static void try_faults(const struct specimen *specimen, enum ending ending, enum fault fault,
                       size_t usual)
{
    static struct lines lines;
    static uint32_t sectors[8192];
    const struct image whole = specimen->images[ending];
    const struct image image = image_copy(whole);
    require(fault != ZERO || whole.size / SECTOR <= COUNT_OF(sectors));
    if (specimen == &indexed)
        require(list_tower_index(whole, &lines));
    else
        image_list_lines(whole, &lines);
    const size_t all = fault == FLIP   ? lines.count * LINE * 8
                       : fault == ZERO ? list_sectors(whole, sectors)
                                       : whole.size / SECTOR;
    const size_t rounds = test_rounds(usual) < all ? test_rounds(usual) : all;
    const uint64_t prime = 1000003; /* a step that comes to every fault once */

    size_t noticed = 0;
    for (size_t round = 0; round < rounds; round++) {
        const uint64_t number = (test_seed() * 7919 + round) * prime % all;
        struct image damaged = image;
        size_t at = 0;
        if (fault == FLIP) {
            at = lines.offsets[number / 8 / LINE] + number / 8 % LINE;
            image.bytes[at] ^= 1 << number % 8;
        } else if (fault == ZERO) {
            at = sectors[number];
            memset(image.bytes + at, 0, SECTOR);
        } else {
            at = number * SECTOR;
            damaged.size = at + (number == 0 || round % 2 == 0 ? 100 : 0);
        }
        trial_begin("%s store of %u keys, %s at byte %zu (bit %u)", ending_names[ending],
                    specimen->latest.keys, (const char *[]){"flip", "zeros", "cut"}[fault], at,
                    (unsigned)(number % 8));
        noticed += try_image(specimen, ending, damaged, number);
        memcpy(image.bytes + at, whole.bytes + at, fault == FLIP ? 1 : SECTOR);
    }
    printf("%s, %u keys: %zu of %zu faults tried, %zu noticed\n", ending_names[ending],
           specimen->latest.keys, rounds, all, noticed);
    require(noticed != 0 || rounds < 40 || specimen == &indexed); /* That is only advice. */
    image_free(image);
}

static void undamaged_files_pass(void **state)
{
    (void)state;
    for (enum ending ending = 0; ending < ENDINGS; ending++) {
        trial_begin("%s", ending_names[ending]);
        require(!try_image(&small, ending, small.images[ending], 0));
        require(!try_image(&large, ending, large.images[ending], 1));
    }
}

static void keep_message(void *kept, const char *message)
{
    (void)snprintf(kept, 256, "%s", message);
}

static void check_names_the_damaged_record(void **state)
{
    (void)state;
    trial_begin("a damaged value");
    for (rkv_kind kind = 0; kind <= RKV_SKIPLIST; kind++) {
        const struct image image = image_copy(small.images[CLOSED]);
        const rkv_bytes value = value_bytes(small.latest.cells[6][kind]);
        uint8_t *found = memmem(image.bytes, image.size, value.data, value.size);
        require(found != NULL);
        *found ^= 1;
        image_put(image, path.text);

        char wanted[64];
        char message[256] = "";
        (void)snprintf(wanted, sizeof wanted, "the record at byte %td is damaged",
                       (found - image.bytes) / LINE * LINE);
        rkv_report report = RKV_REPORT_INIT;
        report.reporter = keep_message;
        report.reporter_context = message;
        require_status(rkv_check(path.text, NULL, &report), RKV_CORRUPT);
        require(report.faults == 1 && strstr(message, wanted) != NULL);
        require(report.records == model_records(&small.latest) - 1);
        image_free(image);
    }
}

static void flipped_bit_in_a_small_store_gives_no_wrong_answer(void **state)
{
    (void)state;
    try_faults(&small, CLOSED, FLIP, 600);
}

static void flipped_bit_in_a_larger_store_gives_no_wrong_answer(void **state)
{
    (void)state;
    try_faults(&large, CLOSED, FLIP, 250);
}

static void flipped_bit_in_a_tower_index_gives_no_wrong_answer(void **state)
{
    static struct lines lines;
    struct image *image = &indexed.images[CLOSED];
    mock_reset(state);
    subject_init(&subject, test_path("guided"));
    do {
        subject_open(&subject);
        for (uint32_t i = 0; i < 500; i++)
            subject_write(&subject, RKV_SKIPLIST, subject.model.keys, 8);
        subject_close(&subject);
        image_free(*image);
        *image = image_take(subject.path.text);
    } while (!list_tower_index(*image, &lines));

    model_copy(&indexed.latest, &subject.model);
    try_faults(&indexed, CLOSED, FLIP, 100);
    image_free(*image);
}

static void zeroed_sector_gives_no_wrong_answer(void **state)
{
    (void)state;
    try_faults(&small, CLOSED, ZERO, 150);
    try_faults(&large, CLOSED, ZERO, 150);
}

static void cut_tail_is_refused(void **state)
{
    (void)state;
    try_faults(&large, CLOSED, CUT, 50);
}

static void damaged_crashed_file_recovers_or_is_left_alone(void **state)
{
    (void)state;
    for (enum ending ending = KILLED; ending <= TORN; ending++) {
        try_faults(&small, ending, FLIP, 200);
        try_faults(&large, ending, ZERO, 50);
        try_faults(&large, ending, CUT, 20);
    }
}

/* There is no checkpoint to go back to. */
static void damaged_crashed_persistent_memory_is_whole_or_refused(void **state)
{
    (void)state;
    try_faults(&pmem, KILLED, FLIP, 100);
    try_faults(&pmem, KILLED, ZERO, 50);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(undamaged_files_pass),
        cmocka_unit_test(check_names_the_damaged_record),
        cmocka_unit_test(flipped_bit_in_a_small_store_gives_no_wrong_answer),
        cmocka_unit_test(flipped_bit_in_a_larger_store_gives_no_wrong_answer),
        cmocka_unit_test(flipped_bit_in_a_tower_index_gives_no_wrong_answer),
        cmocka_unit_test(zeroed_sector_gives_no_wrong_answer),
        cmocka_unit_test(cut_tail_is_refused),
        cmocka_unit_test(damaged_crashed_file_recovers_or_is_left_alone),
        cmocka_unit_test(damaged_crashed_persistent_memory_is_whole_or_refused),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, make_specimens, free_specimens);
}
