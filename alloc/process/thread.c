/* Thread numbers come from a bitmap, and a key's destructor gives them back. */
#include "process/thread.h"

#include <pthread.h>

THREAD_LOCAL unsigned ralloc_this_thread;

static _Atomic uint64_t taken[RALLOC_MAX_THREADS / 64];
static _Atomic unsigned words_used;
static void (*_Atomic exit_hook)(unsigned number);
static pthread_key_t exit_key;
static bool have_exit_key;

static void thread_ends(void *unused)
{
    (void)unused;
    const unsigned number = ralloc_this_thread;
    void (*hook)(unsigned) = atomic_load(&exit_hook);
    if (hook != NULL)
        hook(number);

    /* A later destructor that calls us takes a new number, and brings us here again. Clearing the
     * bit hands all that is kept under the number to the CAS in take_number(). */
    ralloc_this_thread = 0;
    atomic_fetch_and(&taken[number / 64], ~(UINT64_C(1) << number % 64));
}

/* Early, because glibc sets only its first 32 keys without calling malloc(). */
__attribute__((constructor(101))) static void library_loads(void)
{
    have_exit_key = pthread_key_create(&exit_key, thread_ends) == 0;
}

/* Threads that end later must not call into code that is gone. */
__attribute__((destructor(101))) static void library_unloads(void)
{
    if (have_exit_key)
        (void)pthread_key_delete(exit_key);
}

static unsigned take_number(void)
{
    for (unsigned word = 0; word < RALLOC_MAX_THREADS / 64; word++) {
        /* Memory order: before the bit is taken, so that ralloc_thread_number_bound() covers it.
         * Persist order: none: it is not in the file. */
        unsigned used = atomic_load(&words_used);
        while (used <= word && !atomic_compare_exchange_weak(&words_used, &used, word + 1)) {
        }

        const uint64_t never = word == 0 ? 1 : 0; /* 0 is no number. */
        uint64_t bits = atomic_load(&taken[word]);
        while ((bits | never) != UINT64_MAX) {
            const unsigned bit = (unsigned)__builtin_ctzll(~(bits | never));

            /* Memory order: acquires what thread_ends() has left under the number. Persist order:
             * likewise none. */
            if (atomic_compare_exchange_weak(&taken[word], &bits, bits | UINT64_C(1) << bit))
                return word * 64 + bit;
        }
    }
    return 0;
}

unsigned ralloc_thread_number(void)
{
    if (ralloc_this_thread == 0) {
        ralloc_this_thread = take_number();
        /* Without the destructor the number is never reused, and close empties its caches. */
        if (ralloc_this_thread != 0 && have_exit_key)
            (void)pthread_setspecific(exit_key, &exit_key);
    }
    return ralloc_this_thread;
}

void ralloc_on_thread_exit(void (*hook)(unsigned number))
{
    atomic_store(&exit_hook, hook);
}

unsigned ralloc_thread_number_bound(void)
{
    return atomic_load(&words_used) * 64;
}
