#include "journal/rounds.h"

enum {
    LARGE_VALUE = 14000
};

void begin_small_world(enum storage storage, unsigned writers)
{
    world_begin(test_seed(), storage, writers);
    world->max_size = SMALL_STORE;
    world->stamps = 0;
    world->check_every = 8;
}

void open_at_a_checkpoint(void)
{
    open_store(RKV_BUFFERED);
    for (unsigned writer = 0; writer < world->history.writers; writer++)
        commit(writer, 0, ROUND_KEYS, 0);
    life_close(store);
    open_store(RKV_BUFFERED);
    milestones_skip();
}

/* The last key keeps the version that the first checkpoint has. */
void write_round(unsigned writer, uint32_t round)
{
    reclaim_now(writer_of(writer)->store, false);
    put_sized(writer, round % 2, LARGE_VALUE);
    commit(writer, 2, 2, round % 4);
    put(writer, 4);
}

void sync_and_count(rkv_store *handle)
{
    DEMAND_OK(sync_noted(handle, &world->history));
    milestones_count(world->counts.milestones);
}

bool is_new_step(enum event event)
{
    static bool was_transient;
    const bool is_new = !follows_dull_store(event) && (event != EVENT_STORE || !was_transient);
    was_transient = event == EVENT_STORE && is_in_shared_state(machine.offset);
    return is_new;
}

/* If that store was a frame's, the frame is torn, and all that should follow it is there. */
static uint32_t all_but_the_last_store(struct doubt doubt, void *context)
{
    return doubt.has_last ? 0 : all_but_the_thread_digests(doubt, context);
}

void imagine_cuts_in_a_sync(void)
{
    imagine_cut_as(nothing, NULL);
    imagine_cut_as(only_the_header, NULL);
    imagine_cut_as(all_but_the_last_store, NULL);
    imagine_cut_as(all_but_the_thread_digests, NULL);
    for (size_t i = 0; i < test_rounds(2); i++)
        imagine_cut();
}

void crash_at_every_step(enum event event)
{
    if (!is_new_step(event) || random_below(&world->random, 100) >= test_rounds(100))
        return;
    imagine_kill();
    imagine_cut_as(only_the_last_store, NULL);
    if (event == EVENT_SYNC)
        imagine_cuts_in_a_sync();
}

void imagine_replay(void)
{
    const size_t replays = world->counts.replays;
    imagine_heap_scan();
    DEMAND(world->counts.replays > replays, "no frame was replayed");
}
