/* A program's thread-local storage comes out of each thread's stack, the library's own included. */
#include "kv/fixture.h"

/* It would nearly fill a stack of 256 KiB. */
static _Thread_local volatile uint8_t ballast[247 * KIB];

static _Atomic unsigned threads_measured;

struct start {
    void *(*run)(void *);
    void *argument;
};

static void *measure_and_run(void *context)
{
    const struct start start = *(struct start *)context;
    free(context);
    pthread_attr_t attributes;
    void *lowest = NULL;
    size_t size = 0;
    require(pthread_getattr_np(pthread_self(), &attributes) == 0 &&
            pthread_attr_getstack(&attributes, &lowest, &size) == 0 &&
            pthread_attr_destroy(&attributes) == 0);
    require((uintptr_t)__builtin_frame_address(0) - (uintptr_t)lowest > 100 * KIB + ballast[0]);
    threads_measured++;
    return start.run(start.argument);
}

typedef int creator(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
creator __real_pthread_create, __wrap_pthread_create;

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument)
{
    struct start *start = malloc(sizeof *start);
    require(start != NULL);
    *start = (struct start){run, argument};
    require(__real_pthread_create(thread, attributes, measure_and_run, start) == 0);
    return 0;
}

static void the_timer_has_room(void **state)
{
    struct fixture *f = *state;
    f->options.checkpoint_ms = 1;
    fixture_close(f);
    threads_measured = 0;
    fixture_open(f);
    put_range(f->map, 10000, 1, 100);
    fixture_close(f);
    assert_int_equal(threads_measured, 1);
}

static void the_collector_has_room_where_the_default_stack_is_small(void **state)
{
    (void)state;
    pthread_attr_t small;
    require(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, 256 * KIB) == 0 &&
            pthread_setattr_default_np(&small) == 0 && pthread_attr_destroy(&small) == 0);
    abandon(fresh_heap(0));

    ralloc_options options = RALLOC_OPTIONS_INIT;
    options.collector_threads = 2;
    ralloc_heap *heap = NULL;
    threads_measured = 0;
    assert_ok(ralloc_open(heap_path(), &options, &heap));
    assert_ok(ralloc_recover(heap));
    assert_true(threads_measured > 0);
    close_heap(heap);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct CMUnitTest tests[] = {
        ON_HASH(the_timer_has_room),
        cmocka_unit_test(the_collector_has_room_where_the_default_stack_is_small),
    };
    return RUN_TESTS(tests, argv);
}
