/* Opening and closing an environment. */
#include "env.h"

#include "cursor.h"
#include "errors.h"
#include "recognize.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    DEFAULT_MAP_SIZE = 1 << 20,
    DEFAULT_READERS = 126
};

unsigned lmdb_forks;
static pthread_mutex_t adoption_mutex = PTHREAD_MUTEX_INITIALIZER;

static void note_fork(void)
{
    lmdb_forks++;
    (void)pthread_mutex_init(&adoption_mutex, NULL);
    lmdb_cursors_reset_locks();
}

__attribute__((constructor)) static void watch_forks(void)
{
    lmdb_cursors_reset_locks();
    (void)pthread_atfork(NULL, NULL, note_fork);
}

int mdb_env_create(MDB_env **env)
{
    MDB_env *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return ENOMEM;
    fresh->max_readers = DEFAULT_READERS;
    fresh->max_handles = FIRST_NAMED_DBI;
    fresh->stand_in = -1;
    *env = fresh;
    return MDB_SUCCESS;
}

static char *joined(const char *start, const char *end)
{
    char *text = NULL;
    return asprintf(&text, "%s%s", start, end) >= 0 ? text : NULL;
}

char *lmdb_data_path(const char *path, unsigned flags)
{
    return joined(path, flags & MDB_NOSUBDIR ? "" : DATA_FILE);
}

/* The program may change its directory before a fork, or before it asks for the stand-in. */
static int name_files(MDB_env *env, const char *path)
{
    char *directory = path[0] == '/' || path[0] == '\0' ? NULL : getcwd(NULL, 0), *absolute = NULL;
    if (asprintf(&absolute, "%s%s%s", directory != NULL ? directory : "",
                 directory != NULL ? "/" : "", path) >= 0) {
        env->data_path = lmdb_data_path(absolute, env->flags);
        env->lock_path = joined(absolute, env->flags & MDB_NOSUBDIR ? "-lock" : "/lock.mdb");
        free(absolute);
    }
    free(directory);
    env->path = strdup(path);
    return env->path != NULL && env->data_path != NULL && env->lock_path != NULL ? 0 : ENOMEM;
}

static int explain_refusal(const MDB_env *env, rkv_status status)
{
    const int error = lmdb_failure_of(status);
    struct stat file;
    if (status != RKV_NOT_A_STORE || stat(env->data_path, &file) != 0)
        return error;
    if (S_ISDIR(file.st_mode))
        return EISDIR;
    if (!is_lmdb_file(env->data_path))
        return error;
    return lmdb_fail(MDB_INVALID,
                     "this program runs on rkv, and the environment is LMDB's own; "
                     "copy it with: kvtool convert %s NEW",
                     env->path);
}

static int open_store(MDB_env *env, bool create, mode_t mode, rkv_store **store, struct stat *file)
{
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = env->flags & MDB_RDONLY;
    options.create = create;
    options.mode = mode & 0777 ? mode & 0777 : 0600;
    const rkv_status status = rkv_open(env->data_path, &options, store);
    if (status != RKV_OK)
        return explain_refusal(env, status);
    return stat(env->data_path, file) == 0 ? MDB_SUCCESS : errno;
}

int lmdb_env_catalog(MDB_env *env, rkv_map **catalog)
{
    *catalog = env->catalog;
    if (*catalog != NULL)
        return MDB_SUCCESS;
    bool found = false;
    TRY(lmdb_whether_found(lmdb_code(rkv_map_find(env->store, CATALOG_MAP, NULL, catalog)),
                           &found));
    env->catalog = *catalog = found ? *catalog : NULL;
    return MDB_SUCCESS;
}

int lmdb_env_root(MDB_env *env, struct root *root)
{
    *root = (struct root){.format = CATALOG_FORMAT};
    rkv_map *catalog = NULL;
    TRY(lmdb_env_catalog(env, &catalog));
    if (catalog == NULL)
        return MDB_SUCCESS;

    void *value = NULL;
    size_t size = 0;
    int error = lmdb_code(rkv_get_alloc(catalog, NULL, 0, &value, &size));
    if (error == MDB_SUCCESS)
        error = lmdb_parse_root((rkv_bytes){value, size}, root);
    free(value);
    return error == MDB_NOTFOUND ? MDB_SUCCESS : error;
}

/* Each step can be repeated, so neither a crash nor another opener does harm. */
static int furnish_store(MDB_env *env)
{
    rkv_map *map = NULL;
    TRY(lmdb_code(rkv_map_open(env->store, MAIN_MAP, RKV_SKIPLIST, &map)));
    TRY(lmdb_code(rkv_map_open(env->store, CATALOG_MAP, RKV_HASH, &map)));
    const struct root root = {.format = CATALOG_FORMAT,
                              .map_size = env->map_size != 0 ? env->map_size : DEFAULT_MAP_SIZE};
    const rkv_status status = rkv_put_if_absent(map, NULL, 0, &root, sizeof root);
    return status == RKV_EXISTS ? MDB_SUCCESS : lmdb_code(status);
}

/* A thread's slot is freed when it ends, but not by its copy in the child of a fork. */
static void release_own_slot(void *slot)
{
    if (((struct reader_slot *)slot)->process == getpid())
        lmdb_slot_release(slot);
}

static int make_slot_key(MDB_env *env)
{
    if (env->lock_file.table == NULL || (env->flags & MDB_NOTLS))
        return MDB_SUCCESS;
    TRY(pthread_key_create(&env->slot_key, release_own_slot));
    env->has_slot_key = true;
    return MDB_SUCCESS;
}

static void delete_slot_key(MDB_env *env)
{
    if (env->has_slot_key)
        (void)pthread_key_delete(env->slot_key);
    env->has_slot_key = false;
}

static int open_lock_file(MDB_env *env, mode_t mode)
{
    if (env->flags & MDB_NOLOCK)
        return MDB_SUCCESS;
    const int error = lmdb_lock_file_open(&env->lock_file, env->lock_path, mode, env->max_readers);
    if (error != MDB_SUCCESS)
        return error == EROFS && (env->flags & MDB_RDONLY) ? MDB_SUCCESS : error;
    env->max_readers = env->lock_file.slot_count;
    return make_slot_key(env);
}

/* The lock file comes last, so that nothing is touched beside a file that we refuse. */
static int open_files(MDB_env *env, const char *path, mode_t mode)
{
    const bool writes = !(env->flags & MDB_RDONLY);
    struct stat file = {0};
    struct root root;
    TRY(name_files(env, path));
    TRY(open_store(env, writes, mode, &env->store, &file));
    env->device = file.st_dev;
    env->inode = file.st_ino;
    TRY(lmdb_env_root(env, &root));
    if (writes)
        TRY(furnish_store(env));
    TRY(open_lock_file(env, mode));

    env->handles = calloc(env->max_handles, sizeof *env->handles);
    if (env->handles == NULL)
        return ENOMEM;
    env->handles[FREE_DBI].is_shared = env->handles[MAIN_DBI].is_shared = true;
    env->handle_count = FIRST_NAMED_DBI;
    if (env->map_size == 0 && root.map_size == 0)
        env->map_size = DEFAULT_MAP_SIZE;
    return mdb_env_set_mapsize(env, env->map_size);
}

void lmdb_handle_close(struct handle *handle)
{
    handle->is_shared = false;
    handle->closings++;
    handle->is_refused = handle->is_counted = false;
    handle->map = NULL;
    free(handle->name);
    handle->name = NULL;
}

static void close_files(MDB_env *env)
{
    if (env->handles != NULL) {
        lmdb_end_transactions(env);
        for (unsigned dbi = 0; dbi < env->handle_count; dbi++)
            lmdb_handle_close(&env->handles[dbi]);
    }
    if (env->store != NULL)
        (void)rkv_close(env->store); /* LMDB's call cannot fail. */
    if (env->stand_in >= 0)
        (void)close(env->stand_in);
    delete_slot_key(env);
    lmdb_lock_file_close(&env->lock_file, env_is_inherited(env));

    free(env->handles);
    free(env->path);
    free(env->data_path);
    free(env->lock_path);
    env->handles = NULL;
    env->store = NULL;
    env->catalog = NULL;
    env->path = env->data_path = env->lock_path = NULL;
}

int mdb_env_open(MDB_env *env, const char *path, unsigned int flags, mdb_mode_t mode)
{
    if (env == NULL || path == NULL || env->handles != NULL || (flags & ~(unsigned)ENV_FLAGS))
        return EINVAL;
    env->flags |= flags;
    if (env->flags & MDB_RDONLY)
        env->flags &= ~(unsigned)MDB_WRITEMAP;
    env->forks = lmdb_forks;
    (void)pthread_mutex_init(&env->readers_mutex, NULL);

    const int error = open_files(env, path, mode);
    if (error != MDB_SUCCESS)
        close_files(env);
    return error;
}

void mdb_env_close(MDB_env *env)
{
    if (env == NULL)
        return;
    close_files(env);
    free(env);
}

static int reopen(MDB_env *env)
{
    rkv_store *store = NULL;
    struct stat file = {0};
    int error = open_store(env, false, 0, &store, &file);
    if (error == MDB_SUCCESS && (file.st_dev != env->device || file.st_ino != env->inode))
        error = ESTALE;

    /* A new key forgets the slot that the forking thread had in the parent. */
    delete_slot_key(env);
    if (error == MDB_SUCCESS)
        error = lmdb_lock_file_rejoin(&env->lock_file, env->lock_path);
    if (error == MDB_SUCCESS)
        error = make_slot_key(env);
    if (error != MDB_SUCCESS) {
        if (store != NULL)
            (void)rkv_close(store);
        return error;
    }

    (void)rkv_close(env->store);
    env->store = store;
    env->catalog = NULL;
    for (unsigned dbi = 0; dbi < env->handle_count; dbi++)
        env->handles[dbi].map = NULL;
    env->writer = NULL;
    (void)pthread_mutex_init(&env->readers_mutex, NULL);
    env->readers = NULL; /* Another thread may have been changing the list. */
    env->forks = lmdb_forks;
    return MDB_SUCCESS;
}

int lmdb_env_adopt(MDB_env *env)
{
    (void)pthread_mutex_lock(&adoption_mutex);
    const int error = env_is_inherited(env) ? reopen(env) : MDB_SUCCESS;
    (void)pthread_mutex_unlock(&adoption_mutex);
    return error;
}
