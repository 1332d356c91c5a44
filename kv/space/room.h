/* A user's write, which finds the store full only after all ways to make room have been tried. */
#ifndef KV_SPACE_ROOM_H
#define KV_SPACE_ROOM_H

#include "records/write.h"

/* Follows an attempt that gave RKV_FULL. `let_go` is called now and then while expired records are
 * removed, for a caller whose own snapshot sees them. It may be NULL. */
COLD rkv_status write_after_making_room(rkv_store *store, bool urgent, write_attempt *attempt,
                                        rkv_progress *let_go, void *context);

/* For a change of maps, which has tried all but the removal of expired records, and has ended with
 * `status`. Returns whether it is worth another try. */
bool has_made_room(rkv_store *store, rkv_status status);

/* As write_run(). The caller does not hold the catalog's lock. */
static inline rkv_status write_making_room(rkv_store *store, bool urgent, write_attempt *attempt,
                                           void *context)
{
    const rkv_status status = attempt(context);
    return LIKELY(status != RKV_FULL)
               ? status
               : write_after_making_room(store, urgent, attempt, NULL, context);
}

#endif
