/*
 * Does the queue's jobs, by printing them, until none is left. Run as many as you like, and kill
 * any: each job is done once, or once more if its worker dies before it has deleted it.
 *
 *   worker FILE
 */
#include "job.h"

#include <rkv/rkv.h>

#include <stdio.h>
#include <string.h>
#include <time.h>

#define LEASE_SECONDS 10

struct search {
    bool any;   /* a job is in the queue */
    bool found; /* and this one is not taken */
    char key[KEY_SIZE];
    struct job job;
};

static bool look_at(void *context, const void *key, size_t key_size, const void *value,
                    size_t value_size)
{
    struct search *search = context;
    if (key_size != KEY_SIZE || value_size != sizeof search->job)
        return true;
    memcpy(search->key, key, key_size);
    memcpy(&search->job, value, value_size);
    search->any = true;
    search->found = search->job.taken_until < time(NULL);
    return !search->found;
}

static rkv_status take_and_do(rkv_map *jobs, const struct search *search)
{
    struct job taken = search->job;
    taken.taken_until = time(NULL) + LEASE_SECONDS;
    rkv_status status = rkv_compare_and_swap(jobs, search->key, KEY_SIZE, &search->job,
                                             sizeof search->job, &taken, sizeof taken);
    if (status == RKV_OK) {
        printf("%.*s\n", (int)sizeof taken.text, taken.text);
        fflush(stdout);
        status = rkv_delete(jobs, search->key, KEY_SIZE);
    }
    return status == RKV_CONFLICT || status == RKV_NOT_FOUND ? RKV_OK : status; /* another's */
}

static rkv_status work(rkv_map *jobs)
{
    for (uint64_t token = 0;;) {
        struct search search = {0};
        rkv_status status = rkv_scan(jobs, NULL, 0, NULL, 0, look_at, &search);
        if (status != RKV_OK || !search.any)
            return status;

        /* If all are taken, it sleeps until the queue changes, or a lease may have run out. */
        status = search.found ? take_and_do(jobs, &search) : rkv_map_wait(jobs, &token, 1000);
        if (status != RKV_OK && status != RKV_TIMED_OUT)
            return status;
    }
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: worker FILE\n", stderr);
        return 2;
    }

    rkv_store *store = NULL;
    rkv_map *jobs = NULL;
    rkv_status status = rkv_open(argv[1], NULL, &store);
    if (status == RKV_OK)
        status = rkv_map_open(store, JOBS, RKV_SKIPLIST, &jobs);
    if (status == RKV_OK)
        status = work(jobs);
    if (status == RKV_OK)
        status = rkv_close(store);
    if (status != RKV_OK)
        fprintf(stderr, "%s\n", rkv_error_message());
    return status != RKV_OK;
}
