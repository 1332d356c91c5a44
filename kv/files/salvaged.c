#include "files/salvaged.h"

#include "files/committed.h"

#include <stdio.h>

enum {
    SUPERBLOCK = 65536
};

const void *salvaged_at(const struct salvaged *salvaged, uint64_t offset, size_t size)
{
    const bool inside = offset % 8 == 0 && offset < salvaged->end && size <= salvaged->end - offset;
    return inside ? salvaged->base + offset : NULL;
}

void key_describe(struct key key, char text[64])
{
    size_t length = 0;
    size_t at = 0;
    for (; at < key.size && length < 56; at++) {
        const uint8_t byte = key.bytes[at];
        if (byte >= ' ' && byte <= '~' && byte != '"' && byte != '\\')
            text[length++] = (char)byte;
        else
            length += (size_t)snprintf(text + length, 5, "\\x%02x", byte);
    }
    (void)snprintf(text + length, 4, "%s", at < key.size ? "..." : "");
}

static rkv_status out_of_memory(const struct salvaged *salvaged)
{
    return fail_at(RKV_NO_MEMORY, salvaged->progress.path, 0, "out of memory");
}

static void add(struct salvaged *salvaged, const struct version *version)
{
    const struct version **item = vector_add(&salvaged->versions, sizeof(struct version *));
    if (item != NULL)
        *item = version;
    else
        salvaged->status = out_of_memory(salvaged);
}

/* A freed block keeps its stamps, but its first word is zero or the allocator's link. */
static bool was_record(const ralloc_span *span, const struct version *version)
{
    return atomic_load(&version->checksum) != 0 && !ralloc_is_free_block(span, version) &&
           version->flags != VERSION_TOMBSTONE &&
           atomic_load(&version->died) == ralloc_seal(NEVER) &&
           ralloc_is_sealed(atomic_load(&version->born)) && stamp_load(&version->born) < NEVER;
}

static void report_record(const struct salvaged *salvaged, const struct version *version,
                          uint64_t offset, uint64_t size)
{
    char key[64] = "";
    char message[192];
    if (VERSION_HEADER + version->key_size <= size)
        key_describe(version_key(version), key);
    (void)snprintf(message, sizeof message,
                   "the record at byte %llu is damaged; its key now reads \"%s\"",
                   (unsigned long long)offset, key);
    report_fault(salvaged->report, message);
}

/* The stamps are outside the checksum, so a record is intact whatever has become of them. */
static void collect_blocks(struct salvaged *salvaged, const ralloc_span *span)
{
    const uint64_t size = span->block.size;
    for (uint64_t i = 0; i < span->count && size >= LINE && size % VERSION_ALIGNMENT == 0; i++) {
        const struct version *version = (const void *)(span->start + i * size);
        const uint64_t offset = span->offset + i * size;
        const uint64_t salt =
            version_size(version) <= size ? version_implied_salt(version, offset) : 0;

        /* One with some other salt is whole, but was left by the superblock's earlier use. */
        if (salt == span->block.salt)
            add(salvaged, version);
        else if (!ralloc_is_salt(salt) && was_record(span, version) &&
                 !rescue_covers(&salvaged->rescue, offset, version))
            report_record(salvaged, version, offset, size);
    }
}

/* With no descriptor, a version is known by its checksum implying a salt that checks itself. */
static void collect_undescribed(struct salvaged *salvaged, const ralloc_span *span)
{
    const uint64_t rest = span->block.size;
    for (uint64_t at = 0; at < SUPERBLOCK && at + VERSION_HEADER <= rest; at += VERSION_ALIGNMENT) {
        const struct version *version = (const void *)(span->start + at);
        if (!ralloc_is_sealed(atomic_load(&version->born)) ||
            !ralloc_is_sealed(atomic_load(&version->died)) || version_size(version) > rest - at ||
            !ralloc_is_salt(version_implied_salt(version, span->offset + at)))
            continue;
        add(salvaged, version);
        at += (version_size(version) - 1) & ~(uint64_t)(VERSION_ALIGNMENT - 1);
    }
}

bool salvaged_collect(void *context, const ralloc_span *span)
{
    struct salvaged *salvaged = context;
    const uint64_t end = span->offset + (span->count != 0 ? span->count : 1) * span->block.size;
    if (salvaged->base == NULL &&
        !rescue_read(&salvaged->rescue, span->start - span->offset, span->file_size))
        salvaged->status = out_of_memory(salvaged);
    salvaged->base = span->start - span->offset;
    if (end > salvaged->end)
        salvaged->end = end;

    if (span->count != 0)
        collect_blocks(salvaged, span);
    else
        collect_undescribed(salvaged, span);
    if (salvaged->status == RKV_OK)
        salvaged->status =
            progress_add(&salvaged->progress, span->offset - salvaged->progress.done);
    return salvaged->status == RKV_OK;
}

/* Whether its write took effect, and no later one is known to have. */
static bool may_be_present(const struct vector *committed, const struct version *version)
{
    const uint64_t born = atomic_load(&version->born);
    const uint64_t died = atomic_load(&version->died);
    if (ralloc_is_sealed(died) && ralloc_unseal(died) != NEVER)
        return false;
    return !ralloc_is_sealed(born) || ralloc_unseal(born) < PENDING ||
           committed_has(committed, version);
}

static bool drop_absent(struct salvaged *salvaged)
{
    struct vector committed = {NULL, 0, 0};
    const bool listed = committed_list(salvaged, &committed);
    const struct version **versions = salvaged->versions.items;
    size_t count = 0;
    for (size_t i = 0; listed && i < salvaged->versions.count; i++) {
        if (may_be_present(&committed, versions[i]))
            versions[count++] = versions[i];
    }
    salvaged->versions.count = count;
    free(committed.items);
    return listed;
}

static int compare_places(const struct version *a, const struct version *b)
{
    if (a->map != b->map)
        return a->map < b->map ? -1 : 1;
    return key_compare(version_key(a), version_key(b));
}

/* A crash can leave a key with two versions that have not died. The newer sorts last. */
static int compare_versions(const void *left, const void *right)
{
    const struct version *a = *(const struct version *const *)left;
    const struct version *b = *(const struct version *const *)right;
    const int order = compare_places(a, b);
    if (order != 0)
        return order;
    if (stamp_load(&a->born) != stamp_load(&b->born))
        return stamp_load(&a->born) < stamp_load(&b->born) ? -1 : 1;

    /* A tombstone that has left the index never dies, and its key may be put again at once. */
    if (pptr_load(&a->previous) == b || pptr_load(&b->previous) == a)
        return pptr_load(&a->previous) == b ? 1 : -1;
    return version_is_live(a) - version_is_live(b);
}

static void report_doubt(const struct salvaged *salvaged, const struct version *version)
{
    char key[64];
    char message[192];
    key_describe(version_key(version), key);
    (void)snprintf(message, sizeof message,
                   "the record of key \"%s\" is saved, but may have been replaced or deleted", key);
    report_fault(salvaged->report, message);
}

rkv_status salvaged_sift(struct salvaged *salvaged)
{
    if (!rescue_apply(&salvaged->rescue, &salvaged->versions))
        return out_of_memory(salvaged);
    if (salvaged->rescue.replay.gap != 0)
        report_fault(salvaged->report,
                     "a part of the journal is damaged, so recent writes may be missing");
    else if (rescue_may_be_stale(&salvaged->rescue, &salvaged->versions))
        report_fault(salvaged->report, "some records are saved from the journal, and may have been "
                                       "replaced or deleted since the last sync");

    if (!drop_absent(salvaged))
        return out_of_memory(salvaged);

    const struct version **versions = salvaged->versions.items;
    const size_t count = salvaged->versions.count;
    vector_sort(&salvaged->versions, sizeof(struct version *), compare_versions);

    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const bool newest = i + 1 == count || compare_places(versions[i], versions[i + 1]) != 0;
        if (!newest || !version_is_live(versions[i]))
            continue;
        if (!ralloc_is_sealed(atomic_load(&versions[i]->died)))
            report_doubt(salvaged, versions[i]);
        versions[kept++] = versions[i];
    }
    salvaged->versions.count = kept;
    return RKV_OK;
}

void salvaged_free(struct salvaged *salvaged)
{
    rescue_free(&salvaged->rescue);
    free(salvaged->versions.items);
}
