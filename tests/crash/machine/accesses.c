/* What the compiler calls before each of the libraries' stores, and instead of their atomics. */
#include "machine/machine.h"

#include <string.h>

struct machine machine;

static uint64_t last_offset;
static size_t last_size;

void machine_catch_up(void)
{
    for (uint64_t at = last_offset & ~UINT64_C(7); last_size != 0 && at < last_offset + last_size;
         at += 8)
        medium_store(at, *(const uint64_t *)(machine.mapping + at));
    last_size = 0;
}

void machine_event(enum event event)
{
    machine_catch_up();
    if (machine.observe != NULL)
        machine.observe(event);
    machine_catch_up();
}

void machine_will_call(void)
{
    if (thread_process() != 0) {
        machine_catch_up();
        thread_step(true);
        machine_event(EVENT_CALL);
    }
}

static bool is_followed(const volatile void *address)
{
    return thread_number != 0 && followed_offset(address) != NOT_FOLLOWED;
}

static void will_load(void)
{
    if (thread_number != 0) {
        machine_catch_up();
        thread_step(false);
    }
}

static void will_store(const volatile void *address, size_t size)
{
    if (!is_followed(address))
        return;
    machine_catch_up();
    thread_step(false);
    const uint64_t offset = followed_offset(address);
    machine.offset = offset;
    machine_event(EVENT_STORE);
    last_offset = offset;
    last_size = size;
}

static void will_change(const volatile void *address, size_t size)
{
    if (is_followed(address))
        will_store(address, size);
    else
        will_load();
}

/* A stall is most telling just after a CAS, before the thread has acted on it. */
static void has_swapped(const volatile void *address)
{
    if (is_followed(address)) {
        machine_catch_up();
        thread_step(true);
    }
}

#define PLAIN(size)                                                                                \
    void __tsan_read##size(void *address)                                                          \
    {                                                                                              \
    }                                                                                              \
    void __tsan_unaligned_read##size(void *address)                                                \
    {                                                                                              \
    }                                                                                              \
    void __tsan_write##size(void *address)                                                         \
    {                                                                                              \
        will_store(address, size);                                                                 \
    }                                                                                              \
    void __tsan_unaligned_write##size(void *address)                                               \
    {                                                                                              \
        will_store(address, size);                                                                 \
    }

#define UPDATE(bits, name, result)                                                                 \
    uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t *word, uint##bits##_t value)        \
    {                                                                                              \
        will_change(word, sizeof *word);                                                           \
        const uint##bits##_t old = *word;                                                          \
        *word = (result);                                                                          \
        return old;                                                                                \
    }

#define SWAP(bits, strength)                                                                       \
    int __tsan_atomic##bits##_compare_exchange_##strength(                                         \
        uint##bits##_t *word, uint##bits##_t *expected, uint##bits##_t value)                      \
    {                                                                                              \
        const uint##bits##_t wanted = *expected;                                                   \
        *expected = __tsan_atomic##bits##_compare_exchange_val(word, wanted, value);               \
        return *expected == wanted;                                                                \
    }

/* The memory orders that follow these arguments are ignored: threads take turns. */
#define ATOMIC(bits)                                                                               \
    uint##bits##_t __tsan_atomic##bits##_load(const uint##bits##_t *word)                          \
    {                                                                                              \
        will_load();                                                                               \
        return *word;                                                                              \
    }                                                                                              \
    uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(                                     \
        uint##bits##_t *word, uint##bits##_t expected, uint##bits##_t value)                       \
    {                                                                                              \
        will_change(word, sizeof *word);                                                           \
        const uint##bits##_t old = *word;                                                          \
        *word = old == expected ? value : old;                                                     \
        has_swapped(word);                                                                         \
        return old;                                                                                \
    }                                                                                              \
    SWAP(bits, weak)                                                                               \
    SWAP(bits, strong)                                                                             \
    UPDATE(bits, store, value)                                                                     \
    UPDATE(bits, exchange, value)                                                                  \
    UPDATE(bits, fetch_add, old + value)                                                           \
    UPDATE(bits, fetch_sub, old - value)                                                           \
    UPDATE(bits, fetch_and, (old & value))                                                         \
    UPDATE(bits, fetch_or, old | value)                                                            \
    UPDATE(bits, fetch_xor, old ^ value)

#define IGNORED(name)                                                                              \
    void __tsan_##name(void)                                                                       \
    {                                                                                              \
    }

/* NOLINTBEGIN(misc-unused-parameters) */
PLAIN(1)
PLAIN(2)
PLAIN(4)
PLAIN(8)
PLAIN(16)
/* NOLINTEND(misc-unused-parameters) */
ATOMIC(8)
ATOMIC(16)
ATOMIC(32)
ATOMIC(64)
IGNORED(init)
IGNORED(func_entry)
IGNORED(func_exit)
IGNORED(read_range)
IGNORED(atomic_thread_fence)
IGNORED(atomic_signal_fence)

void __tsan_write_range(void *address, size_t size)
{
    will_store(address, size);
}

/* Loads are not followed anyway. */

void AnnotateIgnoreReadsBegin(const char *file, int line)
{
    (void)file, (void)line;
}

void AnnotateIgnoreReadsEnd(const char *file, int line)
    __attribute__((alias("AnnotateIgnoreReadsBegin")));

void *__real_memmove(void *to, const void *from, size_t size);
void *__real_memset(void *to, int byte, size_t size);

void *__wrap_memmove(void *to, const void *from, size_t size)
{
    will_store(to, size);
    return __real_memmove(to, from, size);
}

void *__wrap_memset(void *to, int byte, size_t size)
{
    will_store(to, size);
    return __real_memset(to, byte, size);
}

void *__wrap_memcpy(void *to, const void *from, size_t size)
    __attribute__((alias("__wrap_memmove")));

/* Newer compilers call these instead. */
void *__tsan_memcpy(void *to, const void *from, size_t size)
    __attribute__((alias("__wrap_memmove")));
void *__tsan_memmove(void *to, const void *from, size_t size)
    __attribute__((alias("__wrap_memmove")));
void *__tsan_memset(void *to, int byte, size_t size) __attribute__((alias("__wrap_memset")));
