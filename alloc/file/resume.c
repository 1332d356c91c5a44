/*
 * Resuming. A survivor goes on beside dead handles with no recovery. So can a first opener, if the
 * file is exactly what they left: the same page cache, which nothing else has written. Any doubt
 * means a recovery, which is always right.
 *
 *   RE1 The boot, the mount and the inode are those that the handles noted. So the page cache is
 *       the same, and this is no copy.
 *   RE2 No sync has failed, which lets the kernel drop pages that it never wrote.
 *   RE3 No copy was put back. That would set the file's change time, which the handles' own stores
 *       do too. So they note the time of those, and a copy has a time from before it was made.
 *   RE4 The shared state is fit to join: its identity is set last, and cleared first.
 */
#include "file/file.h"

#include "os/os.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define MILLISECOND     UINT64_C(1000000)
#define LONGEST_CALL_NS (20 * MILLISECOND) /* from one note to the stores that a kill cuts off */
#define FASTEST_COPY    16U /* bytes a nanosecond, to read it: a write is timed as it begins */

static uint64_t identity_of(const ralloc_os_residence *found)
{
    return XXH3_64bits(&found->identity, sizeof found->identity) | 1;
}

void ralloc_file_note_residence(const struct heap_file *file)
{
    ralloc_os_residence found;
    struct residence *noted = &file->shared->residence;
    if (file->plain || ralloc_os_find_residence(file->fd, &found) != 0)
        return;
    atomic_store(&noted->clock_offset, found.clock_offset_ns);
    atomic_store(&noted->read_at, found.read_ns);
    atomic_store(&noted->identity, identity_of(&found));
}

/* RE3. The clock is coarse, and a small file can be copied out and back within one of its ticks.
 * But the copying would show in the access time. */
static bool is_untouched(const struct residence *noted, const ralloc_os_residence *found)
{
    const uint64_t stored_at = peek(&noted->stored_at);
    const uint64_t drift = found->clock_offset_ns - peek(&noted->clock_offset);
    if (least(drift, -drift) > found->tick_ns) /* Someone has set the clock. */
        return false;

    const bool too_soon_for_a_copy =
        found->changed_ns + found->tick_ns < stored_at + found->size / FASTEST_COPY;
    const bool unread = found->read_ns != 0 && found->read_ns == peek(&noted->read_at) &&
                        found->read_ns < stored_at;
    return too_soon_for_a_copy ||
           (unread && found->changed_ns <= stored_at + found->tick_ns + LONGEST_CALL_NS);
}

bool ralloc_file_may_resume(const struct heap_file *file)
{
    const struct header *header = header_of(file);
    const struct shared_state *shared = &header->shared;
    ralloc_os_residence found;
    return peek(&shared->protocol) == peek(&file->own_shared.protocol) &&
           peek(&shared->dirty) == 1 && peek(&shared->pmem) == file->view.pmem &&
           peek(&shared->sync_error) == 0 && peek(&header->state.sync_failed) == ralloc_seal(0) &&
           peek(&shared->length) <= length_of(file) &&
           ralloc_os_find_residence(file->fd, &found) == 0 &&
           peek(&shared->residence.identity) == identity_of(&found) &&
           is_untouched(&shared->residence, &found);
}
