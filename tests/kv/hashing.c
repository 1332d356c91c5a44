/* A file's checksums must not depend on the processor that wrote it. */
#include "support/support.h"

#include "base/key.h"

#define XXH_VECTOR 0 /* plain C */
#define XXH_INLINE_ALL
#include <xxhash.h>

static void the_hash_is_xxh3_at_any_length_and_alignment(void **state)
{
    (void)state;
    static uint8_t bytes[70000];
    uint64_t random = test_seed();
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)random_next(&random);

    for (size_t size = 0; size + 64 <= sizeof bytes; size += size < 2200 ? 1 : 997) {
        const uint8_t *start = bytes + random_below(&random, 64);
        const uint64_t seed = random_next(&random);
        assert_int_equal(hash_bytes(start, size, 0), XXH3_64bits(start, size));
        assert_int_equal(hash_bytes(start, size, seed), XXH3_64bits_withSeed(start, size, seed));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hash_is_xxh3_at_any_length_and_alignment),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
