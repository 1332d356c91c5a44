#include "journaled.h"

#include "system.h"

struct journaled journaled;

static struct subject subject;

static void write_key(uint32_t key, uint32_t size)
{
    subject_write(&subject, RKV_HASH, key, size);
}

static void sync_and_keep(size_t number)
{
    require_ok(rkv_sync(subject.store));
    journaled.images[number] = image_take(subject.path.text);
    model_copy(&journaled.models[number], &subject.model);
}

int journaled_make(void **state)
{
    mock_reset(state);
    subject_init(&subject, test_path("store"));
    subject_open(&subject);
    (void)model_cell(&subject.model, RKV_HASH, KEYS);
    write_key(UNTOUCHED, VALUE_SIZE);
    write_key(REPLACED, VALUE_SIZE);
    write_key(REPLACED_ONCE, VALUE_SIZE);
    write_key(OLD_AND_DELETED, VALUE_SIZE);
    subject_close(&subject);
    subject_open(&subject);
    sync_and_keep(0);

    write_key(REPLACED, VALUE_SIZE);
    write_key(BORN_AND_DELETED, VALUE_SIZE);
    write_key(BORN_IN_THE_FIRST, VALUE_SIZE);
    sync_and_keep(1);
    write_key(REPLACED, VALUE_SIZE);
    write_key(REPLACED_ONCE, VALUE_SIZE);
    write_key(BORN_AND_DELETED, DELETED);
    write_key(OLD_AND_DELETED, DELETED);
    sync_and_keep(2);
    write_key(BORN_IN_THE_LAST, 500);
    sync_and_keep(3);
    subject_close(&subject);

    journaled.frames = frames_in(journaled.images[FRAMES].bytes, journaled.images[FRAMES].size);
    require(journaled.frames.count == FRAMES);
    return 0;
}

int journaled_free(void **state)
{
    (void)state;
    for (size_t i = 0; i <= FRAMES; i++)
        image_free(journaled.images[i]);
    return 0;
}

struct image journaled_torn(void)
{
    const struct image image = image_copy(journaled.images[FRAMES]);
    image_lose_thread_digests(image);
    return image;
}

struct image flipped(struct image image, size_t offset)
{
    image.bytes[offset] ^= (uint8_t)(1 << offset % 7);
    return image;
}
