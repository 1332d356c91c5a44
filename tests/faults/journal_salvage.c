/* Salvage takes from the frames what the blocks have lost, and says what it cannot know. */
#include "journaled.h"

#include <stdio.h>
#include <string.h>

static struct subject subject;
static struct test_path source;
static char faults[4096];

static void note_fault(void *context, const char *message)
{
    (void)context;
    const size_t used = strlen(faults);
    (void)snprintf(faults + used, sizeof faults - used, "%s\n", message);
}

/* Returns the copy's path, and frees the image. */
static struct test_path salvage(struct image image)
{
    const struct test_path copy = test_path("copy");
    rkv_report report = RKV_REPORT_INIT;
    report.reporter = note_fault;
    faults[0] = '\0';
    image_put(image, source.text);
    require_ok(rkv_salvage(source.text, copy.text, NULL, &report));
    require(image_matches(image, source.text));
    image_free(image);
    return copy;
}

/* The key's latest value where it lies in its block, and not in the journal. */
static size_t offset_of_value(uint32_t key)
{
    const struct image image = journaled.images[FRAMES];
    const rkv_bytes value = value_bytes(journaled.models[FRAMES].cells[key][RKV_HASH]);
    for (const uint8_t *at = image.bytes;; at += value.size) {
        at = memmem(at, image.size - (size_t)(at - image.bytes), value.data, value.size);
        require(at != NULL);
        if ((size_t)(at - image.bytes) / SUPERBLOCK != journaled.frames.at[0].offset / SUPERBLOCK)
            return (size_t)(at - image.bytes);
    }
}

/* A power cut may leave all but the journal as it was at any earlier flush. */
static struct image with_blocks_of(size_t flush)
{
    const struct image image = journaled_torn();
    for (size_t at = 2 * (size_t)SUPERBLOCK; at < image.size; at += SUPERBLOCK) {
        if (at != journaled.frames.at[0].offset && at < journaled.images[flush].size)
            memcpy(image.bytes + at, journaled.images[flush].bytes + at, SUPERBLOCK);
    }
    return image;
}

static void salvage_rescues_a_damaged_record_from_its_frame(void **state)
{
    (void)state;
    static const uint32_t keys[] = {REPLACED, REPLACED_ONCE, BORN_IN_THE_FIRST, BORN_IN_THE_LAST};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        trial_begin("key %u", keys[i]);
        require_whole(salvage(flipped(journaled_torn(), offset_of_value(keys[i]))).text,
                      &journaled.models[FRAMES]);
        require(faults[0] == '\0');
    }
}

static void salvage_rescues_the_records_that_a_cut_has_lost(void **state)
{
    (void)state;
    for (size_t flush = 0; flush < FRAMES; flush++) {
        trial_begin("the blocks of flush %zu", flush);
        require_whole(salvage(with_blocks_of(flush)).text, &journaled.models[FRAMES]);
    }
}

static void salvage_past_a_broken_frame_believes_the_blocks(void **state)
{
    (void)state;
    for (size_t frame = 0; frame < FRAMES; frame++) {
        trial_begin("frame %zu", frame);
        require_whole(salvage(flipped(journaled_torn(), journaled.frames.at[frame].offset)).text,
                      &journaled.models[FRAMES]);
    }
}

static bool holds_latest(rkv_map *map, uint32_t number, bool *present)
{
    uint8_t value[512];
    size_t size = 0;
    const struct cell cell = journaled.models[FRAMES].cells[number][RKV_HASH];
    const rkv_bytes key = key_bytes(&journaled.models[FRAMES], number);
    *present = rkv_get(map, key.data, key.size, value, sizeof value, &size) == RKV_OK;
    return *present ? cell_holds(cell, (rkv_bytes){value, size}) : cell.stamp == 0;
}

static bool is_named_in_a_fault(uint32_t number)
{
    return strstr(faults, key_bytes(&journaled.models[FRAMES], number).data) != NULL;
}

/* With the second frame broken and its blocks lost, nothing knows of its writes. */
static void salvage_owns_up_to_what_a_broken_frame_may_have_changed(void **state)
{
    (void)state;
    for (size_t flush = 0; flush <= 1; flush++) {
        trial_begin("the blocks of flush %zu", flush);
        subject_init(&subject,
                     salvage(flipped(with_blocks_of(flush), journaled.frames.at[1].offset)));
        require(strstr(faults, "journal is damaged") != NULL);
        subject_open(&subject);
        for (uint32_t key = 0; key < KEYS; key++) {
            bool present = false;
            const bool right = holds_latest(subject.maps[RKV_HASH], key, &present);
            require(right || (key >= REPLACED && key <= OLD_AND_DELETED));

            /* What only the journal has brought back is named. */
            if (flush == 0 && present && (key == REPLACED || key == BORN_AND_DELETED))
                require(is_named_in_a_fault(key));
        }
        subject_close(&subject);
    }
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(salvage_rescues_a_damaged_record_from_its_frame),
        cmocka_unit_test(salvage_rescues_the_records_that_a_cut_has_lost),
        cmocka_unit_test(salvage_past_a_broken_frame_believes_the_blocks),
        cmocka_unit_test(salvage_owns_up_to_what_a_broken_frame_may_have_changed),
    };
    source = test_path("source");
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, journaled_make, journaled_free);
}
