#include "kv/fixture.h"

#include <endian.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static pid_t test_thread;

void check_outcome(rkv_status found, rkv_status due, const char *words, const char *file, int line)
{
    if (found == due && (words == NULL || strstr(rkv_error_message(), words) != NULL))
        return;
    fprintf(stderr, "%s:%d: expected '%s' (%s), found '%s'\n", file, line, rkv_strerror(due),
            words != NULL ? words : "", rkv_strerror(found));
    if (gettid() == test_thread)
        _fail(file, line);
    give_up("that", file, line);
}

static int set_up(void **state, rkv_kind kind)
{
    static struct fixture f;
    test_thread = gettid();
    f = (struct fixture){test_path("store"), RKV_OPTIONS_INIT, kind, NULL, NULL, test_seed()};
    fixture_open(&f);
    const char *forced = getenv("PMEM_IS_PMEM_FORCE");
    assert_true(forced == NULL || stats_of(f.store).persistent_memory == (*forced == '1'));
    *state = &f;
    return 0;
}

int set_up_hash(void **state)
{
    return set_up(state, RKV_HASH);
}

int set_up_skiplist(void **state)
{
    return set_up(state, RKV_SKIPLIST);
}

int tear_down(void **state)
{
    struct fixture *f = *state;
    if (f->store != NULL)
        fixture_close(f);
    return 0;
}

void fixture_open(struct fixture *f)
{
    must(rkv_open(f->path.text, &f->options, &f->store));
    f->map = open_map(f->store, "map", f->kind);
}

struct fixture fixture_join(const struct fixture *f)
{
    struct fixture other = *f;
    fixture_open(&other);
    return other;
}

void fixture_close(struct fixture *f)
{
    if (f->syncs_to_close && !f->options.read_only)
        must(rkv_sync(f->store));
    const uint64_t records = stats_of(f->store).records;
    must(rkv_close(f->store));
    f->store = NULL;
    assert_int_equal(check_file(f->path.text), records);
}

void fixture_reopen(struct fixture *f)
{
    fixture_close(f);
    fixture_open(f);
}

pid_t start_process(void (*body)(void *context), void *context)
{
    if (SANITIZED)
        await_sleeping_threads();
    return start_child(body, context);
}

static void print_fault(void *context, const char *message)
{
    (void)context;
    fprintf(stderr, "%s\n", message);
}

uint64_t check_file(const char *path)
{
    rkv_report report = RKV_REPORT_INIT;
    report.reporter = print_fault;
    must(rkv_check(path, NULL, &report));
    assert_int_equal(report.faults, 0);
    assert_int_equal(report.recovery, RKV_RECOVERY_NONE);
    return report.records;
}

uint64_t file_digest(const char *path)
{
    size_t size = 0;
    uint8_t *bytes = file_read(path, &size);
    const uint64_t digest = XXH3_64bits(bytes, size);
    free(bytes);
    return digest;
}

rkv_map *open_map(rkv_store *store, const char *name, rkv_kind kind)
{
    rkv_map *map = NULL;
    must(rkv_map_open(store, name, kind, &map));
    return map;
}

rkv_kind other_kind(rkv_kind kind)
{
    return kind == RKV_HASH ? RKV_SKIPLIST : RKV_HASH;
}

rkv_stats stats_of(rkv_store *store)
{
    rkv_stats stats = RKV_STATS_INIT;
    must(rkv_stat(store, &stats));
    return stats;
}

rkv_map_stats map_stats_of(rkv_map *map)
{
    rkv_map_stats stats = RKV_MAP_STATS_INIT;
    must(rkv_map_stat(map, &stats));
    return stats;
}

rkv_snapshot *begin_snapshot(rkv_store *store)
{
    rkv_snapshot *snapshot = NULL;
    must(rkv_snapshot_begin(store, &snapshot));
    return snapshot;
}

rkv_txn *begin_txn(rkv_store *store)
{
    rkv_txn *txn = NULL;
    must(rkv_txn_begin(store, &txn));
    return txn;
}

static bool count_record(void *count, const void *key, size_t key_size, const void *value,
                         size_t value_size)
{
    (void)key, (void)key_size, (void)value, (void)value_size;
    ++*(uint64_t *)count;
    return true;
}

uint64_t count_by_scan(rkv_map *map)
{
    uint64_t count = 0;
    must(rkv_scan(map, NULL, 0, NULL, 0, count_record, &count));
    return count;
}

struct key key_for(uint64_t number)
{
    struct key key;
    number = htobe64(number);
    memcpy(key.bytes, &number, sizeof number);
    return key;
}

uint64_t key_number(const void *key, size_t size)
{
    require(size == sizeof(struct key));
    return be64toh(value_number(key, size));
}

uint64_t value_number(const void *value, size_t size)
{
    uint64_t number = 0;
    require(size >= sizeof number);
    require(memcmp(value, (const uint8_t *)value + sizeof number, size - sizeof number) == 0);
    memcpy(&number, value, sizeof number);
    return number;
}

void put_filled(rkv_map *map, uint64_t key, uint64_t value, size_t size)
{
    uint64_t words[MOST_FILLED / sizeof value];
    for (size_t i = 0; i * sizeof value < size; i++)
        words[i] = value;
    must(rkv_put(map, key_for(key).bytes, sizeof key, words, size));
}

void put_range(rkv_map *map, uint64_t count, uint64_t value, size_t size)
{
    for (uint64_t key = 0; key < count; key++)
        put_filled(map, key, value, size);
}

void put_number(rkv_map *map, uint64_t key, uint64_t value)
{
    put_filled(map, key, value, sizeof value);
}

static bool found(rkv_status status)
{
    if (status != RKV_NOT_FOUND)
        must(status);
    return status == RKV_OK;
}

bool delete_number(rkv_map *map, uint64_t key)
{
    return found(rkv_delete(map, key_for(key).bytes, sizeof key));
}

uint64_t get_number(rkv_map *map, uint64_t key)
{
    uint8_t value[MOST_FILLED];
    size_t size = 0;
    return found(rkv_get(map, key_for(key).bytes, sizeof key, value, sizeof value, &size))
               ? value_number(value, size)
               : ABSENT;
}

uint64_t snapshot_number(rkv_snapshot *snapshot, rkv_map *map, uint64_t key)
{
    rkv_bytes value;
    return found(rkv_snapshot_get(snapshot, map, key_for(key).bytes, sizeof key, &value))
               ? value_number(value.data, value.size)
               : ABSENT;
}

uint64_t txn_get_number(rkv_txn *txn, rkv_map *map, uint64_t key)
{
    uint8_t value[MOST_FILLED];
    size_t size = 0;
    return found(rkv_txn_get(txn, map, key_for(key).bytes, sizeof key, value, sizeof value, &size))
               ? value_number(value, size)
               : ABSENT;
}

void txn_put_number(rkv_txn *txn, rkv_map *map, uint64_t key, uint64_t value)
{
    must(value == ABSENT
             ? rkv_txn_delete(txn, map, key_for(key).bytes, sizeof key)
             : rkv_txn_put(txn, map, key_for(key).bytes, sizeof key, &value, sizeof value));
}
