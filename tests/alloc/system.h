/* A stand-in for the library's system layer, for one thread. It passes calls on unless told not to.
 */
#ifndef TESTS_ALLOC_SYSTEM_H
#define TESTS_ALLOC_SYSTEM_H

#include "alloc/fixture.h"

struct system {
    /* Orders. */
    uint64_t failing_call; /* counted from 1 in `calls`; 0 for none */
    bool syncs_fail;
    bool no_nameless_files;
    bool no_links;     /* and no rename that never replaces, as on exFAT through FUSE */
    bool no_fallocate; /* except to punch holes */
    bool pmem;
    bool thin_disk;     /* files grow without taking space */
    uint64_t disk_size; /* no file may take more space; 0 for no limit */
    size_t page_size;   /* 0 for the true one */

    /* Told of each range, by its offset in the file, that has become durable. */
    void (*made_durable)(uint64_t offset, const uint8_t *bytes, size_t size);

    void (*will_call)(void); /* Comes before each call that can fail. */

    /* What happened. */
    uint64_t calls; /* that can fail */
    uint64_t syncs;
    uint64_t fallocates;
    uint64_t linked_syncs; /* of a whole inode that has a name */
    uint64_t linked_syncs_at_rename;
    int64_t open_files;
    int64_t memory; /* bytes of pages held */
    int64_t most_memory;
    int64_t address_space;
};

extern struct system mock;

/* For cmocka's setup. */
int mock_reset(void **state);

#endif
