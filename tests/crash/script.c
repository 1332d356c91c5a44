#include "script.h"

#include "sharing/leftovers.h"

rkv_store *store;

static struct writer *writers[MAX_WRITERS];

enum {
    USUAL_SIZE = 12
};

void open_store(rkv_durability durability)
{
    store = life_open(durability);
    for (unsigned number = 0; number < world->history.writers; number++) {
        writers[number] = life_writer(store, number, durability);
        writer_start(writers[number]);
        if (!writers[number]->holdings.has_map)
            change_map(number, CALL_CREATE);
    }
}

void open_and_fill(uint32_t keys)
{
    open_store(RKV_BUFFERED);
    for (uint32_t key = 0; key < keys; key++)
        put(0, key);
    put_hot(0);
    sync_store();
}

struct writer *writer_of(unsigned number)
{
    return writers[number];
}

static uint32_t new_stamp(uint32_t size)
{
    return stamp_make(size, ++world->stamps);
}

void put_sized(unsigned writer, uint32_t key, uint32_t size)
{
    writer_call(writers[writer], &(struct call){CALL_WRITE, key, 1, .stamp = new_stamp(size)});
}

void put(unsigned writer, uint32_t key)
{
    put_sized(writer, key, USUAL_SIZE);
}

void commit(unsigned writer, uint32_t first, uint32_t count, uint64_t erased)
{
    writer_call(writers[writer],
                &(struct call){CALL_WRITE, first, count, new_stamp(USUAL_SIZE), .erased = erased});
}

void erase(unsigned writer, uint32_t key)
{
    commit(writer, key, 1, 1);
}

void transfer(unsigned writer, uint32_t from, uint32_t to)
{
    writer_call(writers[writer],
                &(struct call){CALL_TRANSFER, from, to, .stamp = 1 + new_stamp(0) % 997});
}

void change_map(unsigned writer, enum call_kind kind)
{
    writer_call(writers[writer], &(struct call){.kind = kind});
}

void put_hot(unsigned writer)
{
    writer_call(writers[writer], &(struct call){CALL_HOT, 0, 1, .stamp = new_stamp(USUAL_SIZE)});
}

void erase_hot(unsigned writer)
{
    writer_call(writers[writer], &(struct call){CALL_HOT, .count = 1});
}

void get_hot(unsigned writer)
{
    writer_read_hot(writers[writer], 0);
}

void sync_store(void)
{
    DEMAND_OK(sync_noted(store, &world->history));
}

static uint64_t audited_length;

static void audit_leniently(void)
{
    demand_only_leaks(world->path.text, audited_length, world->image.text);
}

static void audit_strictly(void)
{
    demand_no_leak(world->path.text, audited_length, world->image.text);
}

void close_last(void)
{
    audited_length = stats_of(store).file_bytes;
    life_close(store);
    threads_aside(audit_leniently);
}

void collect_and_audit(void)
{
    DEMAND(collect_now(store), "a collection has given up, with no call running");
    DEMAND(stats_of(store).leaked_bytes == 0, "a collection has left a leak");
    demand_all_reaped(store);
    free_everything(store);
    audited_length = stats_of(store).file_bytes;
    threads_aside(audit_strictly);
}

static void watch_the_time(void *seconds)
{
    thread_sleep((uintptr_t)seconds * 1000000);
    broken("a thread is held up for good");
}

void demand_an_end_within(uintptr_t seconds)
{
    thread_start(watch_the_time, (void *)seconds);
}

void reclaim(void)
{
    reclaim_now(store, false);
}

static uint32_t if_so(bool arrived)
{
    return arrived ? UINT32_MAX : 0;
}

uint32_t nothing(struct doubt doubt, void *context)
{
    (void)doubt, (void)context;
    return 0;
}

uint32_t only_the_last_store(struct doubt doubt, void *context)
{
    (void)context;
    return if_so(doubt.has_last);
}

uint32_t only_the_header(struct doubt doubt, void *context)
{
    (void)context;
    return if_so(is_in_header(doubt.offset));
}

uint32_t all_but_the_thread_digests(struct doubt doubt, void *context)
{
    (void)context;
    return if_so(!is_in_thread_digests(doubt.offset));
}

uint32_t only_units_new_since(struct doubt doubt, void *context)
{
    return if_so(doubt.first > *(const uint32_t *)context);
}

bool follows_dull_store(enum event event)
{
    static uint64_t offset;
    static uint64_t stride;
    static unsigned repeats;
    static bool dull;
    if (event != EVENT_STORE)
        return false;

    const bool was_dull = dull;
    repeats = machine.offset - offset == stride ? repeats + 1 : 0;
    stride = machine.offset - offset;
    offset = machine.offset;
    const uint64_t *words = (const uint64_t *)(machine.mapping + offset / 8 * 8);
    dull = repeats >= 2 && (stride == 8 || stride == -UINT64_C(8) || words[1] == 0);
    return was_dull;
}

void imagine_heap_scan(void)
{
    const size_t heap_scans = world->counts.heap_scans;
    put(0, MAX_KEYS - KEY_MAPS);
    imagine_cut_as(all_but_the_thread_digests, NULL);
    DEMAND(machine.pmem || world->counts.heap_scans > heap_scans,
           "a torn file was taken for a whole one");
}
