#include "support/support.h"

#include <ftw.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

uint64_t test_seed(void)
{
    static bool printed;
    const char *text = getenv("RKV_TEST_SEED");
    const uint64_t seed = text != NULL ? strtoull(text, NULL, 0) : 1;
    if (!printed) {
        printf("RKV_TEST_SEED=%" PRIu64 "\n", seed);
        (void)fflush(stdout);
        printed = true;
    }
    return seed;
}

size_t test_rounds(size_t usual)
{
    const char *text = getenv("RKV_TEST_SCALE");
    const double rounds = (double)usual * (text != NULL ? strtod(text, NULL) : 1);
    return rounds < 1 ? 1 : (size_t)rounds;
}

/* SplitMix64 (Steele, Lea and Flood, 2014). */
uint64_t random_next(uint64_t *state)
{
    uint64_t word = *state += UINT64_C(0x9e3779b97f4a7c15);
    word = (word ^ word >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    word = (word ^ word >> 27) * UINT64_C(0x94d049bb133111eb);
    return word ^ word >> 31;
}

uint64_t random_below(uint64_t *state, uint64_t bound)
{
    return random_next(state) % bound;
}

static char scratch[160];
static pid_t scratch_owner;

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *where)
{
    (void)status, (void)kind, (void)where;
    return remove(path);
}

static void remove_scratch(void)
{
    if (getpid() == scratch_owner)
        (void)nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

bool scratch_is_in_memory;

struct test_path test_path(const char *name)
{
    if (scratch_owner == 0) {
        const char *parent = getenv("RKV_TEST_DIR");
        if (parent == NULL)
            parent = access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp";
        (void)snprintf(scratch, sizeof scratch, "%s/rkv-test-XXXXXX", parent);
        assert_non_null(mkdtemp(scratch));
        scratch_owner = getpid();
        assert_int_equal(atexit(remove_scratch), 0);
    }
    struct test_path path;
    (void)snprintf(path.text, sizeof path.text, "%s/%s", scratch, name);
    (void)remove(path.text);
    return path;
}

/* Scratch files are on tmpfs for speed, where a store would keep no journal and no small pages. */
bool __wrap_ralloc_os_is_in_memory(int file);
bool __wrap_ralloc_os_is_in_memory(int file)
{
    (void)file;
    return scratch_is_in_memory;
}

uint64_t file_size(const char *path)
{
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    return (uint64_t)status.st_size;
}

uint8_t *file_read(const char *path, size_t *size)
{
    *size = file_size(path);
    uint8_t *bytes = malloc(*size + 1);
    FILE *file = fopen(path, "rb");
    assert_non_null(bytes);
    assert_non_null(file);
    assert_int_equal(fread(bytes, 1, *size, file), *size);
    assert_int_equal(fclose(file), 0);
    return bytes;
}

void file_write(const char *path, const void *bytes, size_t size)
{
    FILE *file = fopen(path, "wb");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}
