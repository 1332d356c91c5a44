#include "encoding.h"

#include "errors.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "integers are stored backwards");

enum {
    ESCAPED_ZERO = 255,
    STEM_END_SIZE = 2
};

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static uint8_t byte_at(const void *bytes, size_t size, size_t index, bool backward)
{
    return ((const uint8_t *)bytes)[backward ? size - 1 - index : index];
}

int lmdb_compare(rkv_bytes a, rkv_bytes b, bool backward)
{
    const size_t common = least(a.size, b.size);
    int order = backward || common == 0 ? 0 : memcmp(a.data, b.data, common);
    for (size_t i = 0; backward && order == 0 && i < common; i++)
        order = byte_at(a.data, a.size, i, true) - byte_at(b.data, b.size, i, true);
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

static void append(struct place *place, const MDB_val *part, bool backward, bool escape)
{
    const size_t count = least(part->mv_size, MAX_KEY_SIZE + 1);
    uint8_t *end = place->bytes + place->size;
    if (!backward && !escape && count != 0) {
        end = mempcpy(end, part->mv_data, count);
    } else {
        for (size_t i = 0; i < count; i++) {
            const uint8_t byte = byte_at(part->mv_data, part->mv_size, i, backward);
            *end++ = byte;
            if (escape && byte == 0)
                *end++ = ESCAPED_ZERO;
        }
    }
    place->size = (size_t)(end - place->bytes);
}

void lmdb_encode_key(unsigned flags, const MDB_val *key, struct place *place)
{
    place->size = 0;
    append(place, key, flags & BACKWARD_KEYS, flags & MDB_DUPSORT);
    if (flags & MDB_DUPSORT) {
        memset(place->bytes + place->size, 0, STEM_END_SIZE);
        place->size += STEM_END_SIZE;
    }
    place->stem_size = place->size;
}

void lmdb_encode_duplicate(unsigned flags, const MDB_val *value, struct place *place)
{
    place->size = place->stem_size;
    append(place, value, flags & BACKWARD_DUPLICATES, false);
}

void lmdb_place_beyond_key(const struct place *place, struct place *beyond)
{
    beyond->size = beyond->stem_size = place->stem_size;
    memcpy(beyond->bytes, place->bytes, place->stem_size);
    beyond->bytes[beyond->size - 1] = 1;
}

static int fail_foreign(void)
{
    return lmdb_fail(MDB_CORRUPTED, "a record does not have the form that its database's flags "
                                    "call for; it was not written through this library");
}

static int measure_stem(rkv_bytes key, size_t *stem_size, size_t *zeros)
{
    const uint8_t *bytes = key.data;
    *zeros = 0;
    for (size_t i = 0; i + 1 < key.size; i++) {
        if (bytes[i] != 0)
            continue;
        if (bytes[++i] == 0) {
            *stem_size = i + 1;
            return MDB_SUCCESS;
        }
        ++*zeros;
    }
    return fail_foreign();
}

int lmdb_place_of(unsigned flags, rkv_bytes key, struct place *place)
{
    if (key.size > sizeof place->bytes)
        return MDB_BAD_VALSIZE;
    size_t stem_size = key.size, zeros = 0;
    if (flags & MDB_DUPSORT)
        TRY(measure_stem(key, &stem_size, &zeros));
    if (stem_size > sizeof place->bytes - (MAX_KEY_SIZE + 1))
        return MDB_BAD_VALSIZE; /* which leaves room for any duplicate */
    memcpy(place->bytes, key.data, key.size);
    place->size = key.size;
    place->stem_size = stem_size;
    return MDB_SUCCESS;
}

static bool repeats_value(unsigned flags)
{
    return !(flags & MDB_DUPSORT) || (flags & BACKWARD_DUPLICATES);
}

void lmdb_encode_value(unsigned flags, const struct item *item, MDB_val parts[2])
{
    const bool is_escaped =
        (flags & MDB_DUPSORT) && memchr(item->key.mv_data, 0, item->key.mv_size) != NULL;
    parts[0] = repeats_value(flags) ? item->value : (MDB_val){0, NULL};
    parts[1] = is_escaped || (flags & BACKWARD_KEYS) ? item->key : (MDB_val){0, NULL};
}

int lmdb_decode(unsigned flags, const struct record *record, struct item *item)
{
    uint8_t *key = (uint8_t *)record->key.data, *value = (uint8_t *)record->value.data;
    size_t stem_size = 0, zeros = 0;
    item->key = (MDB_val){record->key.size, key};
    if (flags & MDB_DUPSORT) {
        TRY(measure_stem(record->key, &stem_size, &zeros));
        item->key.mv_size = stem_size - STEM_END_SIZE - zeros;
    }

    size_t value_size = record->value.size;
    if (zeros != 0 || (flags & BACKWARD_KEYS)) {
        if (value_size < item->key.mv_size)
            return fail_foreign();
        value_size -= item->key.mv_size;
        item->key.mv_data = value + value_size;
    }
    item->value = repeats_value(flags) ? (MDB_val){value_size, value}
                                       : (MDB_val){record->key.size - stem_size, key + stem_size};
    return MDB_SUCCESS;
}
