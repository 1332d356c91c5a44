#include "records.h"

#include "common/harness.h"

#include <endian.h>
#include <math.h>
#include <string.h>

#define STAMP_MASK UINT64_C(0xffffff)
#define WORD       sizeof(uint64_t)

static uint64_t load_word(const uint8_t *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, WORD);
    return word;
}

static void store_word(uint8_t *bytes, uint64_t word)
{
    memcpy(bytes, &word, WORD);
}

void key_init(struct key *key)
{
    memset(key->bytes, '/', sizeof key->bytes);
}

struct bytes make_key(const struct shape *shape, uint64_t number, struct key *key)
{
    uint8_t *tail = key->bytes + shape->prefix_size;
    store_word(tail, shape->sequential ? 0 : mix64(number + 1));
    store_word(tail + WORD, shape->sequential ? htobe64(number) : mix64(~number));
    return (struct bytes){key->bytes, shape->prefix_size + KEY_TAIL_SIZE};
}

static uint64_t key_hash(const struct shape *shape, const uint8_t *key)
{
    const uint8_t *tail = key + shape->prefix_size;
    return mix64(load_word(tail) + load_word(tail + WORD) + 1) & ~STAMP_MASK;
}

/* What each word adds to the one before it. It carries the stamp into all of a word's bytes. */
static uint64_t stride_of(uint64_t first)
{
    return first * UINT64_C(0x9e3779b97f4a7c15);
}

struct bytes make_value(const struct shape *shape, struct bytes key, uint64_t stamp,
                        uint8_t *buffer)
{
    const size_t size = shape->value_size;
    uint64_t word = key_hash(shape, key.data) | (stamp & STAMP_MASK);
    const uint64_t stride = stride_of(word);
    for (size_t at = 0; at < size; at += WORD, word += stride)
        store_word(buffer + at, htole64(word));
    return (struct bytes){buffer, size};
}

static bool is_whole(const uint8_t *value, size_t size)
{
    uint64_t word = le64toh(load_word(value)), wrong = 0;
    const uint64_t stride = stride_of(word);
    for (size_t i = 0; i < size / WORD; i++, word += stride)
        wrong |= le64toh(load_word(value + i * WORD)) ^ word;

    const size_t missing_bits = (WORD - size % WORD) * 8;
    if (size % WORD != 0)
        wrong |= (le64toh(load_word(value + size - WORD)) ^ word << missing_bits) >> missing_bits;
    return wrong == 0;
}

bool check_record(void *context, const void *key, size_t key_size, const void *value,
                  size_t value_size)
{
    struct reader *reader = context;
    const struct shape *shape = reader->shape;
    if (key_size != shape->prefix_size + KEY_TAIL_SIZE || value_size != shape->value_size)
        die("read a key of %zu bytes with a value of %zu", key_size, value_size);
    if ((le64toh(load_word(value)) & ~STAMP_MASK) != key_hash(shape, key))
        die("read a value that is not its key's");
    if (!is_whole(value, value_size))
        die("read a torn or damaged value");
    return ++reader->seen != reader->limit;
}

/* The method of Gray et al. (SIGMOD 1994). As in YCSB, the popular records are then scattered. */
uint32_t *draw_zipfian(uint32_t records, size_t count)
{
    if (records < 3)
        die("too few records for a Zipfian draw");

    const double theta = 0.99, first_two = 1 + pow(0.5, theta);
    double zeta = 0;
    for (uint32_t rank = 1; rank <= records; rank++)
        zeta += pow(rank, -theta);
    const double eta = (1 - pow(2.0 / records, 1 - theta)) / (1 - first_two / zeta);

    uint32_t *numbers = allocate_zeroed(count, sizeof *numbers);
    uint64_t random = 0;
    for (size_t i = 0; i < count; i++) {
        const double uniform = (double)(random_next(&random) >> 11) * 0x1p-53;
        const double rank = uniform * zeta < first_two
                                ? uniform * zeta >= 1
                                : records * pow(eta * uniform - eta + 1, 1 / (1 - theta));
        numbers[i] = (uint32_t)(mix64((uint64_t)rank + 1) % records);
    }
    return numbers;
}
