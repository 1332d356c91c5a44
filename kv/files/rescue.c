#include "files/rescue.h"

#include "base/version.h"
#include "durability/checkpoint.h"

/* Frames from before the newest checkpoint may hold what was deleted in it. If that one is
 * unfinished, though, they are all that there is, so the older slot is the one to start from. */
static const struct checkpoint_slot *starting_slot(const struct store_header *header,
                                                   const struct frame_header *last)
{
    const struct checkpoint_slot *newer = &header->slots[newest_slot(header)];
    const struct checkpoint_slot *older = &header->slots[1 - newest_slot(header)];
    if (slot_is_valid(header->seed, older) && newer->time > last->time)
        return older;
    return slot_is_valid(header->seed, newer) ? newer : NULL;
}

bool rescue_read(struct rescue *rescue, const uint8_t *base, uint64_t length)
{
    const struct store_header *header = (const void *)(base + RALLOC_ENGINE_HEADER_OFFSET);
    rescue->replay.journal = (struct journal_view){base, length, &header->journal};
    rescue->replay.past_damage = true;

    struct frame_header last;
    const rkv_status status = frame_find_last(&rescue->replay.journal, &last);
    const struct checkpoint_slot *slot = status == RKV_OK ? starting_slot(header, &last) : NULL;
    return (slot != NULL ? replay_read(&rescue->replay, slot, &last) : status) != RKV_NO_MEMORY;
}

/* A version that was born after the change lies in a block that has been used again. */
static bool is_replaced(const struct replayed *change, const struct version *version)
{
    return change != NULL && (!ralloc_is_sealed(atomic_load(&version->born)) ||
                              stamp_load(&version->born) <= change->time);
}

bool rescue_covers(const struct rescue *rescue, uint64_t offset, const struct version *damaged)
{
    return is_replaced(replay_find(&rescue->replay, offset), damaged);
}

/* A broken frame may have held its death, which its block may show. Where that does not, the doubt
 * stays, and a `died` that is not sealed says so. */
static uint64_t death_of(const struct rescue *rescue, const struct replayed *birth)
{
    const struct journal_view *file = &rescue->replay.journal;
    if (birth->time >= rescue->replay.gap)
        return ralloc_seal(NEVER);
    if (birth->offset % VERSION_ALIGNMENT != 0 || birth->offset > file->length - LINE)
        return 0;

    const struct version *block = (const void *)(file->base + birth->offset);
    const uint64_t born = atomic_load(&block->born);
    const uint64_t died = atomic_load(&block->died);
    const bool is_reused = ralloc_is_sealed(born) && ralloc_unseal(born) > birth->time;
    const bool has_died =
        ralloc_is_sealed(died) && ralloc_unseal(died) > birth->time && ralloc_unseal(died) != NEVER;
    return is_reused || has_died ? ralloc_seal(rescue->replay.gap - 1) : 0;
}

static bool add_copy(struct rescue *rescue, const struct replayed *birth, struct vector *versions)
{
    struct version **owned = vector_add(&rescue->copies, sizeof(struct version *));
    if (owned == NULL || (*owned = calloc(1, round_up(VERSION_HEADER + birth->size, LINE))) == NULL)
        return false;
    stamp_store(&(*owned)->born, birth->time);
    atomic_store(&(*owned)->died, death_of(rescue, birth));
    replay_copy(&rescue->replay, birth, *owned);

    const struct version **item = vector_add(versions, sizeof(struct version *));
    if (item != NULL)
        *item = *owned;
    return item != NULL;
}

static bool is_stamped_after(const _Atomic uint64_t *stamp, uint64_t time)
{
    return ralloc_is_sealed(atomic_load(stamp)) && stamp_load(stamp) > time &&
           stamp_load(stamp) != NEVER;
}

bool rescue_may_be_stale(const struct rescue *rescue, const struct vector *versions)
{
    const struct version *const *found = versions->items;
    for (size_t i = 0; rescue->copies.count != 0 && i < versions->count; i++) {
        if (is_stamped_after(&found[i]->born, rescue->replay.time) ||
            is_stamped_after(&found[i]->died, rescue->replay.time))
            return true;
    }
    return false;
}

bool rescue_apply(struct rescue *rescue, struct vector *versions)
{
    /* The block's own version knows better than its copy whether it has died since. */
    const struct version **found = versions->items;
    size_t kept = 0;
    for (size_t i = 0; i < versions->count; i++) {
        const uint64_t offset = (uint64_t)((const uint8_t *)found[i] - rescue->replay.journal.base);
        struct replayed *change = (struct replayed *)replay_find(&rescue->replay, offset);
        if (change != NULL && change->checksum == atomic_load(&found[i]->checksum))
            change->checksum = 0;
        else if (is_replaced(change, found[i]))
            continue;
        found[kept++] = found[i];
    }
    versions->count = kept;

    const struct replayed *changes = rescue->replay.changes.items;
    for (size_t i = 0; i < rescue->replay.changes.count; i++) {
        if (changes[i].checksum != 0 && !add_copy(rescue, &changes[i], versions))
            return false;
    }
    return true;
}

void rescue_free(struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->copies.count; i++)
        free(((struct version **)rescue->copies.items)[i]);
    free(rescue->copies.items);
    free(rescue->replay.changes.items);
}
