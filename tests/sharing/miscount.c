#include "sharing/miscount.h"

#include "maps/handle.h"

static void add_to(_Atomic uint64_t *count, uint64_t change)
{
    *count = ralloc_seal(ralloc_unseal(*count) + change);
}

rkv_status miscount(rkv_map *map)
{
    struct index *index = NULL;
    TRY(map_index(map, &index));
    add_to(&index->counts[0].records, UINT64_MAX);
    return RKV_OK;
}
