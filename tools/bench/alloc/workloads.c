#include "workloads.h"

#include "common/harness.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

enum {
    SMALLEST = 64, /* bytes */
    LARGEST = 400,
    SIZES = LARGEST - SMALLEST + 1
};

/* Writes to the block, as a program would, so that an allocator pays for poor locality. */
static inline void *take(const struct allocator *allocator, size_t size)
{
    char *block = allocator->allocate(size);
    if (block == NULL)
        die("%s is out of memory", allocator->engine.name);
    *block = 1;
    return block;
}

/* ---- Threadtest (Berger et al.): allocate a large batch, free it, and share nothing ---- */

#define THREADTEST_BLOCKS 100000

static uint64_t threadtest_worker(struct worker *worker)
{
    const struct allocator *allocator = worker->context;
    void **blocks = allocate_zeroed(THREADTEST_BLOCKS, sizeof *blocks);
    uint64_t pairs = 0;
    do {
        for (size_t i = 0; i < THREADTEST_BLOCKS; i++)
            blocks[i] = take(allocator, SMALLEST);
        for (size_t i = 0; i < THREADTEST_BLOCKS; i++)
            allocator->release(blocks[i]);
        pairs += THREADTEST_BLOCKS;
    } while (worker_has_time(worker));
    free(blocks);
    return pairs;
}

static double threadtest(const struct allocator *allocator, unsigned threads, double seconds)
{
    return run_workers("threadtest", threads, seconds, threadtest_worker, (void *)allocator);
}

/* ---- Shbench (MicroQuill): mixed sizes, the small ones more often, and mixed lifetimes ---- */

enum {
    SHBENCH_BLOCKS = 2000,
    SHBENCH_KEPT = SHBENCH_BLOCKS / 5,
    SHBENCH_SIZES = 1 << 14
};

/* Each round allocates a batch. It frees two fifths newest first and two fifths oldest first; the
 * last fifth lives until the end of the next round. */
static uint64_t shbench_worker(struct worker *worker)
{
    const struct allocator *allocator = worker->context;
    uint16_t sizes[SHBENCH_SIZES];
    for (size_t i = 0; i < SHBENCH_SIZES; i++) {
        const uint32_t limit = 1 + random_below(&worker->random, SIZES);
        sizes[i] = (uint16_t)(SMALLEST + random_below(&worker->random, limit));
    }

    void *blocks[SHBENCH_BLOCKS], *kept[SHBENCH_KEPT];
    uint64_t pairs = 0;
    for (size_t i = 0; i < SHBENCH_KEPT; i++)
        kept[i] = take(allocator, sizes[pairs++]);
    do {
        for (size_t i = 0; i < SHBENCH_BLOCKS; i++)
            blocks[i] = take(allocator, sizes[pairs++ % SHBENCH_SIZES]);
        for (size_t i = SHBENCH_BLOCKS; i-- > 3 * SHBENCH_KEPT;)
            allocator->release(blocks[i]);
        for (size_t i = SHBENCH_KEPT; i < 3 * SHBENCH_KEPT; i++)
            allocator->release(blocks[i]);
        for (size_t i = 0; i < SHBENCH_KEPT; i++) {
            allocator->release(kept[i]);
            kept[i] = blocks[i];
        }
    } while (worker_has_time(worker));
    for (size_t i = 0; i < SHBENCH_KEPT; i++)
        allocator->release(kept[i]);
    return pairs;
}

static double shbench(const struct allocator *allocator, unsigned threads, double seconds)
{
    return run_workers("shbench", threads, seconds, shbench_worker, (void *)allocator);
}

/* ---- Larson and Krishnan: replace blocks at random, then leave them to a new thread ---- */

enum {
    LARSON_BLOCKS = 1000,
    LARSON_ROUNDS = 10000 /* in one thread's life */
};

struct estate {
    struct worker *worker;
    uint64_t pairs;
    void *blocks[LARSON_BLOCKS];
};

static void *larson_successor(void *argument)
{
    struct estate *estate = argument;
    const struct allocator *allocator = estate->worker->context;
    uint64_t random = random_next(&estate->worker->random);

    for (int round = 0; round < LARSON_ROUNDS && worker_has_time(estate->worker); round++) {
        for (size_t i = 0; i < LARSON_BLOCKS; i++) {
            /* The two halves of one number, so that little time goes to drawing them. */
            const uint64_t bits = random_next(&random);
            void **victim = &estate->blocks[(bits >> 32) * LARSON_BLOCKS >> 32];
            allocator->release(*victim);
            *victim = take(allocator, SMALLEST + ((bits & UINT32_MAX) * SIZES >> 32));
        }
        estate->pairs += LARSON_BLOCKS;
    }
    return NULL;
}

static uint64_t larson_worker(struct worker *worker)
{
    const struct allocator *allocator = worker->context;
    struct estate estate = {.worker = worker, .pairs = LARSON_BLOCKS};
    for (size_t i = 0; i < LARSON_BLOCKS; i++)
        estate.blocks[i] = take(allocator, SMALLEST + random_below(&worker->random, SIZES));

    while (worker_has_time(worker)) {
        pthread_t successor;
        if (pthread_create(&successor, NULL, larson_successor, &estate) != 0)
            die("cannot start a thread");
        pthread_join(successor, NULL);
    }
    for (size_t i = 0; i < LARSON_BLOCKS; i++)
        allocator->release(estate.blocks[i]);
    return estate.pairs;
}

static double larson(const struct allocator *allocator, unsigned threads, double seconds)
{
    return run_workers("larson", threads, seconds, larson_worker, (void *)allocator);
}

/* ---- Prod-con (Bhandari et al.): one thread allocates and another frees ----
 *
 * The blocks are the nodes of a Michael and Scott queue. With one thread at each end it needs no
 * counters and no hazard pointers: the producer touches only the last node, which is never freed,
 * and only the consumer moves `head`. */

enum {
    PRODUCT_LIMIT = 10000000, /* for all pairs together */
    PRODUCT_BATCH = 1000
};

struct node {
    _Atomic(struct node *) next;
};

struct queue {
    _Alignas(128) _Atomic(struct node *) head;
    _Alignas(128) _Atomic(struct node *) tail;
    _Alignas(128) atomic_bool closed;
};

struct market {
    const struct allocator *allocator;
    struct queue queues[MAX_THREADS / 2];
};

static struct node *new_node(const struct allocator *allocator)
{
    struct node *node = take(allocator, SMALLEST);
    atomic_init(&node->next, NULL);
    return node;
}

static void produce(const struct allocator *allocator, struct queue *queue)
{
    struct node *node = new_node(allocator), *last = atomic_load(&queue->tail), *none = NULL;
    atomic_compare_exchange_strong(&last->next, &none, node);
    atomic_compare_exchange_strong(&queue->tail, &last, node);
}

/* False if the queue is empty. */
static bool consume(const struct allocator *allocator, struct queue *queue)
{
    struct node *first = atomic_load(&queue->head), *next = atomic_load(&first->next);
    if (next == NULL)
        return false;
    struct node *last = atomic_load(&queue->tail);
    if (last == first)
        atomic_compare_exchange_strong(&queue->tail, &last, next);
    atomic_compare_exchange_strong(&queue->head, &first, next);
    allocator->release(first);
    return true;
}

static uint64_t consume_all(const struct allocator *allocator, struct queue *queue)
{
    uint64_t pairs = 0;
    while (consume(allocator, queue))
        pairs++;
    return pairs;
}

/* An even worker produces for the next one. If there is none, it consumes each batch itself. */
static uint64_t prod_con_worker(struct worker *worker)
{
    struct market *market = worker->context;
    struct queue *queue = &market->queues[worker->index / 2];
    uint64_t pairs = 0;

    if (worker->index % 2 == 1) {
        for (; !atomic_load(&queue->closed); sched_yield())
            pairs += consume_all(market->allocator, queue);
        return pairs + consume_all(market->allocator, queue);
    }

    const unsigned limit = PRODUCT_LIMIT / ((worker->count + 1) / 2);
    for (unsigned made = 0; made < limit && worker_has_time(worker); made += PRODUCT_BATCH) {
        for (int i = 0; i < PRODUCT_BATCH; i++)
            produce(market->allocator, queue);
        if (worker->index + 1 == worker->count)
            pairs += consume_all(market->allocator, queue);
    }
    atomic_store(&queue->closed, true);
    return pairs;
}

static double prod_con(const struct allocator *allocator, unsigned threads, double seconds)
{
    struct market market = {.allocator = allocator};
    const unsigned queues = (threads + 1) / 2;
    for (unsigned i = 0; i < queues; i++)
        market.queues[i].head = market.queues[i].tail = new_node(allocator);
    const double rate = run_workers("prod-con", threads, seconds, prod_con_worker, &market);
    for (unsigned i = 0; i < queues; i++)
        allocator->release(market.queues[i].head);
    return rate;
}

const struct workload workloads[] = {
    {"threadtest", threadtest},
    {"shbench", shbench},
    {"larson", larson},
    {"prod-con", prod_con},
};
