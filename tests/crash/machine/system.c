/* The libraries' system layer, where it bears on what a power cut leaves. */
#include "machine/machine.h"

#include "oracle/demand.h"
#include "os/os.h"

#include <errno.h>

REPLACE(allocate);
REPLACE(punch);
REPLACE(truncate);
REPLACE(write);
REPLACE(link);
REPLACE(rename);
REPLACE(sync_file);
REPLACE(sync_range);
REPLACE(sync_directory);
REPLACE(is_pmem);
REPLACE(find_residence);
REPLACE(flush);
REPLACE(fence);
REPLACE(seed);

int __wrap_ralloc_os_allocate(int file, uint64_t offset, uint64_t size)
{
    struct stat status;
    machine_will_call();
    machine_catch_up();
    if (thread_number != 0 && fstat(file, &status) == 0 && status.st_size == 0) {
        medium_load(NULL, machine.pmem ? LINE_SIZE : SECTOR_SIZE);
        machine.named = machine.name_is_durable = false;
        follow_file(file);
    }
    if (is_followed_file(file))
        medium_set_length(offset + size);
    return __real_ralloc_os_allocate(file, offset, size);
}

/* Taken for stores of zeros, so a power cut may leave any part of the hole. */
int __wrap_ralloc_os_punch(int file, uint64_t offset, uint64_t size)
{
    machine_will_call();
    machine_catch_up();
    const uint64_t end = is_followed_file(file) ? offset + size : offset;
    for (uint64_t at = offset; at < end; at += 8) {
        if (*(const uint64_t *)(machine.mapping + at) != 0) {
            medium_store(at, 0);
            machine.punched_words++;
        }
    }
    return __real_ralloc_os_punch(file, offset, size);
}

int __wrap_ralloc_os_truncate(int file, uint64_t size)
{
    machine_will_call();
    machine_catch_up();
    if (is_followed_file(file))
        medium_shorten(size);
    return __real_ralloc_os_truncate(file, size);
}

/* The kernel copies a word at a time as far as a power cut can tell, but no kill interrupts it. */
int __wrap_ralloc_os_write(int file, const void *bytes, size_t size, uint64_t offset)
{
    if (thread_number != 0 && thread_process() == 0)
        machine_event(EVENT_CALL);
    machine_will_call();
    machine_catch_up();
    DEMAND(offset % 8 == 0 && size % 8 == 0, "a write is not of whole words");
    const size_t words = is_followed_file(file) ? size / 8 : 0;
    for (size_t i = 0; i < words; i++)
        medium_store(offset + 8 * i, ((const uint64_t *)bytes)[i]);
    return __real_ralloc_os_write(file, bytes, size, offset);
}

static int named(int error)
{
    if (error == 0 && thread_number != 0) {
        machine.named = true;
        machine.name_is_durable = false;
        machine_event(EVENT_NAME);
    }
    return error;
}

int __wrap_ralloc_os_link(int file, const char *from, const char *to)
{
    return named(__real_ralloc_os_link(file, from, to));
}

int __wrap_ralloc_os_rename(const char *from, const char *to, bool replace)
{
    return named(__real_ralloc_os_rename(from, to, replace));
}

int __wrap_ralloc_os_sync_directory(const char *path)
{
    (void)path;
    machine.name_is_durable = machine.named;
    return 0;
}

static int sync_medium(uint64_t offset, uint64_t size)
{
    machine_catch_up();
    const uint32_t began = medium_now();
    machine.syncs++;
    thread_sleep(random_below(&machine.random, machine.sync_steps + 1));
    machine_event(EVENT_SYNC);
    const bool failed = machine.failure_odds != 0 && ONE_IN(&machine.random, machine.failure_odds);
    medium_synced(offset, size, began, failed, &machine.random);
    machine.failed_syncs += failed;
    return failed ? EIO : 0;
}

int __wrap_ralloc_os_sync_file(int file)
{
    return is_followed_file(file) ? sync_medium(0, MEDIUM_SIZE) : 0;
}

int __wrap_ralloc_os_sync_range(void *start, size_t size)
{
    const uint64_t offset = followed_offset(start);
    return offset != NOT_FOLLOWED ? sync_medium(offset, size) : 0;
}

bool __wrap_ralloc_os_is_pmem(const void *start, size_t size)
{
    (void)start, (void)size;
    return machine.pmem;
}

/* No copy is ever put back here, so the file's times are all alike. */
int __wrap_ralloc_os_find_residence(int file, ralloc_os_residence *residence)
{
    (void)file;
    if (machine.boot == 0 || thread_number == 0)
        return EOPNOTSUPP;
    *residence = (ralloc_os_residence){.identity.mount = machine.boot, .size = MEDIUM_SIZE};
    return 0;
}

/* The flushes that no fence has followed yet. Only its own thread's fence completes one. */
static struct flush {
    unsigned thread;
    uint32_t time;
    uint64_t offset;
    size_t size;
} flushes[1 << 16];
static size_t flush_count;

void __wrap_ralloc_os_flush(const void *start, size_t size)
{
    const uint64_t offset = followed_offset(start);
    if (offset == NOT_FOLLOWED)
        return;
    machine_catch_up();
    DEMAND(flush_count < COUNT_OF(flushes), "too many flushes without a fence");
    flushes[flush_count++] = (struct flush){thread_number, medium_now(), offset, size};
}

void machine_drop_flushes(unsigned thread)
{
    size_t kept = 0;
    for (const struct flush *flush = flushes; flush < flushes + flush_count; flush++) {
        if (flush->thread != thread)
            flushes[kept++] = *flush;
    }
    flush_count = kept;
}

void __wrap_ralloc_os_fence(void)
{
    if (thread_number == 0)
        return;
    machine_catch_up();
    thread_step(true);
    machine_event(EVENT_FENCE);
    for (const struct flush *flush = flushes; flush < flushes + flush_count; flush++) {
        if (flush->thread != thread_number)
            continue;
        for (uint64_t at = flush->offset & ~(uint64_t)(LINE_SIZE - 1);
             at < flush->offset + flush->size; at += LINE_SIZE)
            medium_flushed(at, flush->time);
    }
    machine_drop_flushes(thread_number);
}

uint64_t __wrap_ralloc_os_seed(void)
{
    return random_next(&machine.random);
}
