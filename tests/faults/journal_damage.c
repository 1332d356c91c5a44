/* What an open makes of a damaged journal, and of bytes that only look like frames. */
#include "journaled.h"

#include <string.h>

static struct subject subject;
static struct test_path source;

/* These free the image. */

static void require_recovered(struct image image, const struct model *model, rkv_recovery recovery)
{
    subject_init(&subject, source);
    subject_expect(&subject, model);
    image_put(image, source.text);
    image_free(image);
    subject_open(&subject);
    require(subject_recovery(&subject) == recovery);
    subject_verify(&subject);
    subject_close(&subject);
}

static void require_refused(struct image image)
{
    rkv_store *store = NULL;
    image_put(image, source.text);
    require_status(rkv_open(source.text, NULL, &store), RKV_CORRUPT);
    require(strstr(rkv_error_message(), "journal") != NULL);
    require_status(rkv_check(source.text, NULL, NULL), RKV_CORRUPT);
    require(image_matches(image, source.text));
    image_free(image);
}

/* Opening. */

/* A byte of each word of the header, and then a few of the rest. */
static void damage_frame(size_t frame, void (*judge)(size_t offset))
{
    for (size_t at = 0; at < journaled.frames.at[frame].size;
         at += at < FRAME_HEADER_SIZE ? 8 : 101) {
        trial_begin("byte %zu of frame %zu", at, frame);
        judge(journaled.frames.at[frame].offset + at);
    }
}

static void refuse_if_torn(size_t offset)
{
    require_refused(flipped(journaled_torn(), offset));
}

static void a_broken_frame_before_a_whole_one_is_damage(void **state)
{
    (void)state;
    damage_frame(0, refuse_if_torn);
    damage_frame(1, refuse_if_torn);
}

static void so_is_a_broken_last_frame_that_was_confirmed(void **state)
{
    (void)state;
    damage_frame(FRAMES - 1, refuse_if_torn);

    trial_begin("a whole state from before that frame");
    const struct image old = image_copy(journaled.images[FRAMES - 1]);
    memcpy(old.bytes + JOURNAL_TABLE_OFFSET, journaled.images[FRAMES].bytes + JOURNAL_TABLE_OFFSET,
           SECTOR);
    require_refused(old);
}

static void go_back_if_unconfirmed(size_t offset)
{
    const struct image image = flipped(journaled_torn(), offset);
    memcpy(image.bytes + JOURNAL_CONFIRMED_OFFSET,
           journaled.images[FRAMES - 1].bytes + JOURNAL_CONFIRMED_OFFSET, sizeof(uint64_t));
    require_recovered(image, &journaled.models[FRAMES - 1], RKV_RECOVERY_CHECKPOINT);
}

static void one_that_was_not_is_an_unfinished_write(void **state)
{
    (void)state;
    damage_frame(FRAMES - 1, go_back_if_unconfirmed);
}

static void a_kill_needs_no_frame(void **state)
{
    (void)state;
    for (size_t frame = 0; frame < FRAMES; frame++) {
        trial_begin("frame %zu", frame);
        require_recovered(
            flipped(image_copy(journaled.images[FRAMES]), journaled.frames.at[frame].offset),
            &journaled.models[FRAMES], RKV_RECOVERY_KEPT_ALL);
    }
}

/* Only the start of an entry that is not in use means nothing. */
static void a_damaged_table_is_never_taken_for_a_shorter_journal(void **state)
{
    (void)state;
    size_t refusals = 0;
    for (size_t word = 0; word < SECTOR / 8; word++) {
        trial_begin("word %zu of the table", word);
        const struct image image =
            flipped(journaled_torn(), JOURNAL_TABLE_OFFSET + 8 * word + word % 8);
        image_put(image, source.text);
        if (rkv_check(source.text, NULL, NULL) == RKV_OK) {
            require_recovered(image, &journaled.models[FRAMES], RKV_RECOVERY_CHECKPOINT);
        } else {
            require_refused(image);
            refusals++;
        }
    }
    require(refusals > SECTOR / 16);

    trial_begin("a table of zeros");
    const struct image image = journaled_torn();
    memset(image.bytes + JOURNAL_TABLE_OFFSET, 0, SECTOR);
    require_refused(image);
}

/* Stale frames. */

/* Recovering a killed store starts the positions anew. */
static void reopen_after_the_kill(void)
{
    subject_init(&subject, test_path("store"));
    subject_expect(&subject, &journaled.models[FRAMES]);
    image_put(journaled.images[FRAMES], subject.path.text);
    subject_open(&subject);
}

/* Returns the offset of the only frame. */
static size_t sync_and_take(struct image *image)
{
    require_ok(rkv_sync(subject.store));
    *image = image_take(subject.path.text);
    const struct frames found = frames_in(image->bytes, image->size);
    require(found.count == 1);
    return found.at[0].offset;
}

static void frames_of_an_earlier_open_are_passed_over(void **state)
{
    (void)state;
    static struct model model;
    trial_begin("old frames at their own positions, after a new one");
    struct image image;
    reopen_after_the_kill();
    subject_write(&subject, RKV_HASH, UNTOUCHED, 0);
    const size_t start = sync_and_take(&image);
    model_copy(&model, &subject.model);
    subject_close(&subject);

    for (size_t i = 1; i < FRAMES; i++)
        memcpy(image.bytes + start + journaled.frames.at[i].offset - journaled.frames.at[0].offset,
               journaled.images[FRAMES].bytes + journaled.frames.at[i].offset,
               journaled.frames.at[i].size);
    require_recovered(image_copy(image), &model, RKV_RECOVERY_KEPT_ALL);
    image_lose_thread_digests(image);
    require_recovered(image, &model, RKV_RECOVERY_CHECKPOINT);
}

/* The value's frame is unfinished, so recovery searches its bytes for an earlier one. */
static void require_value_ignored(const uint8_t *value, size_t size)
{
    rkv_map *map = subject.maps[RKV_HASH];
    const struct image before = image_take(subject.path.text);
    require_ok(rkv_put(map, "", 0, value, size));
    require_ok(rkv_sync(subject.store));
    const struct image image = image_take(subject.path.text);
    const struct frames found = frames_in(image.bytes, image.size);
    subject_close(&subject);

    memcpy(image.bytes + JOURNAL_CONFIRMED_OFFSET, before.bytes + JOURNAL_CONFIRMED_OFFSET,
           sizeof(uint64_t));
    image_free(before);
    image_lose_thread_digests(image);
    static struct model model;
    model_copy(&model, &subject.model);
    require(found.count > 0);
    require_recovered(flipped(image, found.at[found.count - 1].offset), &model,
                      RKV_RECOVERY_CHECKPOINT);
}

static void a_value_that_is_a_copy_of_frames_is_not_replayed(void **state)
{
    (void)state;
    enum {
        BEFORE_THE_VALUE = FRAME_HEADER_SIZE + BIRTH_HEADER_SIZE,
        COPIED = 2048,
    };
    trial_begin("frames of an earlier open, each at its own position");
    reopen_after_the_kill();
    require_value_ignored(
        journaled.images[FRAMES].bytes + journaled.frames.at[0].offset + BEFORE_THE_VALUE, COPIED);

    trial_begin("a frame of this open, aligned as one");
    struct image image;
    reopen_after_the_kill();
    subject_write(&subject, RKV_HASH, REPLACED, VALUE_SIZE);
    const size_t start = sync_and_take(&image);
    subject_write(&subject, RKV_HASH, REPLACED, DELETED);
    require_ok(rkv_sync(subject.store));
    require_value_ignored(image.bytes + start - (2 * LINE - BEFORE_THE_VALUE), COPIED);
    image_free(image);
}

/* A closed store has no journal, and its table is as an open would leave it. */
static void reading_a_store_that_had_a_journal_changes_no_byte(void **state)
{
    (void)state;
    trial_begin("a reader");
    subject_init(&subject, test_path("store"));
    subject.options.durability = RKV_SYNC;
    subject_open(&subject);
    subject_write(&subject, RKV_HASH, UNTOUCHED, VALUE_SIZE);
    subject_close(&subject);

    const struct image closed = image_take(subject.path.text);
    subject.options.read_only = true;
    subject.options.create = false;
    subject_open(&subject);
    subject_verify(&subject);
    subject_close(&subject);
    require(image_matches(closed, subject.path.text));
    image_free(closed);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_broken_frame_before_a_whole_one_is_damage),
        cmocka_unit_test(so_is_a_broken_last_frame_that_was_confirmed),
        cmocka_unit_test(one_that_was_not_is_an_unfinished_write),
        cmocka_unit_test(a_kill_needs_no_frame),
        cmocka_unit_test(a_damaged_table_is_never_taken_for_a_shorter_journal),
        cmocka_unit_test(frames_of_an_earlier_open_are_passed_over),
        cmocka_unit_test(a_value_that_is_a_copy_of_frames_is_not_replayed),
        cmocka_unit_test(reading_a_store_that_had_a_journal_changes_no_byte),
    };
    source = test_path("source");
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, journaled_make, journaled_free);
}
