#include "lock_file.h"

#include "errors.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOCK_MAGIC UINT64_C(0x316b636f6c766b72) /* "rkvlock1" */

static size_t table_size(size_t slot_count)
{
    return sizeof(struct lock_table) + slot_count * sizeof(struct reader_slot);
}

static struct flock lock_on(uint64_t byte, short type)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)byte, .l_len = 1};
}

static int lock_byte(int fd, uint64_t byte, short type, bool wait)
{
    struct flock lock = lock_on(byte, type);
    while (fcntl(fd, wait ? F_OFD_SETLKW : F_OFD_SETLK, &lock) != 0) {
        if (errno != EINTR)
            return errno;
    }
    return MDB_SUCCESS;
}

/* If it is `alone`, it makes room for `slot_count` slots first. */
static int map_table(struct lock_file *file, bool alone, unsigned slot_count)
{
    struct stat status;
    if (fstat(file->fd, &status) != 0)
        return errno;
    size_t size = (size_t)status.st_size;
    if (alone) {
        /* On a full disk, a store into a hole would end the process. */
        size = size > table_size(slot_count) ? size : table_size(slot_count);
        TRY(posix_fallocate(file->fd, 0, (off_t)size));
    }
    if (size < table_size(1))
        return MDB_NOTFOUND;

    file->slot_count = (unsigned)((size - table_size(0)) / sizeof(struct reader_slot));
    void *table =
        mmap(NULL, table_size(file->slot_count), PROT_READ | PROT_WRITE, MAP_SHARED, file->fd, 0);
    if (table == MAP_FAILED)
        return errno;
    file->table = table;
    return MDB_SUCCESS;
}

static int start_table(const struct lock_file *file)
{
    memset(file->table, 0, table_size(file->slot_count));
    pthread_mutexattr_t attributes;
    TRY(pthread_mutexattr_init(&attributes));
    (void)pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    (void)pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    const int error = pthread_mutex_init(&file->table->writer, &attributes);
    (void)pthread_mutexattr_destroy(&attributes);
    if (error == 0)
        file->table->magic = LOCK_MAGIC;
    return error;
}

/* L1. Gives MDB_NOTFOUND if the table is not in use after all. */
static int attach(struct lock_file *file, unsigned slot_count)
{
    const bool alone = lock_byte(file->fd, 0, F_WRLCK, false) == MDB_SUCCESS;
    if (!alone)
        TRY(lock_byte(file->fd, 0, F_RDLCK, true));
    const int error = map_table(file, alone, slot_count);
    if (file->table == NULL)
        return error != MDB_SUCCESS ? error : ENOMEM;
    if (alone) {
        TRY(start_table(file));
        TRY(lock_byte(file->fd, 0, F_RDLCK, true));
    }
    return file->table->magic == LOCK_MAGIC ? MDB_SUCCESS : MDB_NOTFOUND;
}

static void unmap_table(struct lock_file *file)
{
    if (file->table != NULL)
        (void)munmap(file->table, table_size(file->slot_count));
    file->table = NULL;
}

/* L2. */
static int become_user(struct lock_file *file)
{
    file->user = atomic_fetch_add(&file->table->users, 1) + 1;
    return lock_byte(file->fd, file->user, F_RDLCK, false);
}

int lmdb_lock_file_open(struct lock_file *file, const char *path, mode_t mode, unsigned slot_count)
{
    *file = (struct lock_file){.fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, mode)};
    if (file->fd < 0)
        return errno;

    /* The one that we waited for may have died before it had started the table. */
    int error = attach(file, slot_count);
    for (useconds_t pause = 1000; error == MDB_NOTFOUND && pause < 100000; pause *= 2) {
        unmap_table(file);
        (void)lock_byte(file->fd, 0, F_UNLCK, false);
        (void)usleep(pause);
        error = attach(file, slot_count);
    }
    if (error == MDB_NOTFOUND)
        error = lmdb_fail(EAGAIN, "%s is in use by LMDB itself, or by another release", path);
    if (error == MDB_SUCCESS)
        error = become_user(file);
    if (error != MDB_SUCCESS) {
        unmap_table(file);
        (void)close(file->fd);
    }
    return error;
}

int lmdb_lock_file_rejoin(struct lock_file *file, const char *path)
{
    if (file->table == NULL)
        return MDB_SUCCESS;

    /* The inherited locks keep the table in use until ours are in place. */
    struct lock_file own;
    TRY(lmdb_lock_file_open(&own, path, 0600, file->slot_count));
    lmdb_lock_file_close(file, true);
    *file = own;
    return MDB_SUCCESS;
}

static struct reader_slot *slots_end(const struct lock_file *file)
{
    const unsigned used = atomic_load(&file->table->slots_used);
    return file->table->slots + (used < file->slot_count ? used : file->slot_count);
}

void lmdb_lock_file_close(struct lock_file *file, bool inherited)
{
    if (file->table == NULL)
        return;
    for (struct reader_slot *slot = file->table->slots; slot < slots_end(file); slot++) {
        if (!inherited && atomic_load(&slot->owner) == file->user)
            lmdb_slot_release(slot);
    }
    unmap_table(file);
    (void)close(file->fd);
}

int lmdb_writer_lock(const struct lock_file *file)
{
    if (file->table == NULL)
        return MDB_SUCCESS;
    const int error = pthread_mutex_lock(&file->table->writer);
    if (error != EOWNERDEAD)
        return error;

    /* The dead holder's commit is whole or absent, so it has left only its slots. */
    (void)lmdb_slots_free_stale(file);
    return pthread_mutex_consistent(&file->table->writer);
}

void lmdb_writer_unlock(const struct lock_file *file)
{
    if (file->table != NULL)
        (void)pthread_mutex_unlock(&file->table->writer);
}

int lmdb_slot_claim(const struct lock_file *file, struct reader_slot **slot)
{
    for (uint32_t index = 0; index < file->slot_count; index++) {
        struct reader_slot *tried = &file->table->slots[index];
        uint64_t owner = atomic_load(&tried->owner);
        if (owner != 0 || !atomic_compare_exchange_strong(&tried->owner, &owner, file->user))
            continue;

        atomic_store(&tried->txn_id, NOT_READING);
        atomic_store(&tried->thread, (uint64_t)pthread_self());
        atomic_store(&tried->process, getpid());
        uint32_t used = atomic_load(&file->table->slots_used);
        while (used <= index &&
               !atomic_compare_exchange_weak(&file->table->slots_used, &used, index + 1)) {
        }
        *slot = tried;
        return MDB_SUCCESS;
    }
    return MDB_READERS_FULL;
}

void lmdb_slot_release(struct reader_slot *slot)
{
    atomic_store(&slot->owner, 0);
}

static int print_slot(const struct reader_slot *slot, MDB_msg_func *print, void *context)
{
    char id[24] = "-", line[64];
    const uint64_t txn_id = atomic_load(&slot->txn_id);
    if (txn_id != NOT_READING)
        (void)snprintf(id, sizeof id, "%" PRIu64, txn_id);
    (void)snprintf(line, sizeof line, "%10" PRId32 " %" PRIx64 " %s\n", atomic_load(&slot->process),
                   atomic_load(&slot->thread), id);
    return print(line, context);
}

int lmdb_slots_list(const struct lock_file *file, MDB_msg_func *print, void *context)
{
    if (file->table == NULL)
        return print("(no reader locks)\n", context);

    int result = 0;
    bool any = false;
    for (const struct reader_slot *slot = file->table->slots; slot < slots_end(file); slot++) {
        if (atomic_load(&slot->owner) == 0)
            continue;
        if (!any && (result = print("    pid     thread     txnid\n", context)) < 0)
            return result;
        any = true;
        if ((result = print_slot(slot, print, context)) < 0)
            return result;
    }
    return any ? result : print("(no active readers)\n", context);
}

static bool is_gone(const struct lock_file *file, uint64_t user)
{
    struct flock lock = lock_on(user, F_WRLCK);
    return user != file->user && fcntl(file->fd, F_OFD_GETLK, &lock) == 0 && lock.l_type == F_UNLCK;
}

int lmdb_slots_free_stale(const struct lock_file *file)
{
    if (file->table == NULL)
        return 0;
    int freed = 0;
    for (struct reader_slot *slot = file->table->slots; slot < slots_end(file); slot++) {
        /* No number is taken twice, so this cannot free a slot that has been claimed anew. */
        uint64_t owner = atomic_load(&slot->owner);
        freed += owner != 0 && is_gone(file, owner) &&
                 atomic_compare_exchange_strong(&slot->owner, &owner, 0);
    }
    return freed;
}
