#include "records/read.h"

#include "records/pending.h"

rkv_status read_behind(const rkv_store *store, const pptr *slot, uint64_t time,
                       struct version **version)
{
    struct version *head = *version;

    /* Before the commit's state: once that is DONE, `previous` may be spliced. */
    const pptr_word previous = link_load(&head->previous);
    const uint64_t born = stamp_load(&head->born);
    if (born == PENDING) {
        version_stamp(store, head, slot);
    } else if (born > PENDING) {
        struct commit *commit = NULL;
        TRY(commit_of(store, head, born, &commit));
        if (commit_outcome(store, commit) == COMMIT_DONE)
            born_set(head, born, atomic_load(&commit->born));
        else
            TRY(chain_follow(store, head, previous, version));
    }
    return chain_rewind(store, version, time);
}
