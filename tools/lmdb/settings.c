/* The calls that set something of an environment, or ask about it. */
#include "env.h"

#include "errors.h"
#include "stand_in.h"

#include <limits.h>
#include <unistd.h>

static bool is_open(const MDB_env *env)
{
    return env->handles != NULL;
}

int mdb_env_set_mapsize(MDB_env *env, size_t size)
{
    if (env != NULL && !is_open(env)) {
        env->map_size = size;
        return MDB_SUCCESS;
    }
    TRY(env_check(env));
    if (env->writer != NULL)
        return EINVAL;

    struct root root;
    TRY(lmdb_env_root(env, &root));
    size = size != 0 ? size : root.map_size;
    env->map_size = size > used_size(&root) ? size : used_size(&root);
    return MDB_SUCCESS;
}

int mdb_env_set_maxreaders(MDB_env *env, unsigned int readers)
{
    if (env == NULL || is_open(env) || readers == 0)
        return EINVAL;
    env->max_readers = readers;
    return MDB_SUCCESS;
}

int mdb_env_get_maxreaders(MDB_env *env, unsigned int *readers)
{
    if (env == NULL || readers == NULL)
        return EINVAL;
    *readers = env->max_readers;
    return MDB_SUCCESS;
}

int mdb_env_set_maxdbs(MDB_env *env, MDB_dbi dbs)
{
    if (env == NULL || is_open(env) || dbs > UINT_MAX - FIRST_NAMED_DBI)
        return EINVAL;
    env->max_handles = FIRST_NAMED_DBI + dbs;
    return MDB_SUCCESS;
}

int mdb_env_get_maxkeysize(MDB_env *env)
{
    (void)env;
    return MAX_KEY_SIZE;
}

int mdb_env_set_flags(MDB_env *env, unsigned int flags, int onoff)
{
    if (env == NULL || (flags & ~(unsigned)CHANGEABLE_ENV_FLAGS))
        return EINVAL;
    if (onoff)
        env->flags |= flags;
    else
        env->flags &= ~flags;
    return MDB_SUCCESS;
}

int mdb_env_get_flags(MDB_env *env, unsigned int *flags)
{
    if (env == NULL || flags == NULL)
        return EINVAL;
    *flags = env->flags;
    return MDB_SUCCESS;
}

int mdb_env_get_path(MDB_env *env, const char **path)
{
    if (env == NULL || path == NULL)
        return EINVAL;
    *path = env->path;
    return MDB_SUCCESS;
}

int mdb_env_get_fd(MDB_env *env, mdb_filehandle_t *fd)
{
    if (env == NULL || fd == NULL)
        return EINVAL;
    if (is_open(env) && env->stand_in < 0) {
        int fresh = -1, none = -1;
        TRY(lmdb_stand_in_open(env->data_path, env->flags & MDB_RDONLY, &fresh));
        if (!atomic_compare_exchange_strong(&env->stand_in, &none, fresh))
            (void)close(fresh);
    }
    *fd = env->stand_in;
    if (*fd >= 0)
        lmdb_stand_in_update(*fd, env->data_path, false);
    return MDB_SUCCESS;
}

int mdb_env_set_userctx(MDB_env *env, void *ctx)
{
    if (env == NULL)
        return EINVAL;
    env->user_context = ctx;
    return MDB_SUCCESS;
}

void *mdb_env_get_userctx(MDB_env *env)
{
    return env != NULL ? env->user_context : NULL;
}

/* Nothing here aborts, so the function is never called. */
int mdb_env_set_assert(MDB_env *env, MDB_assert_func *func)
{
    (void)func;
    return env != NULL ? MDB_SUCCESS : EINVAL;
}

int mdb_env_info(MDB_env *env, MDB_envinfo *stat)
{
    if (stat == NULL)
        return EINVAL;
    struct root root;
    TRY(env_check(env));
    TRY(lmdb_env_root(env, &root));
    const struct lock_table *table = env->lock_file.table;
    *stat = (MDB_envinfo){.me_mapsize = env->map_size,
                          .me_last_pgno = META_PAGES + root.pages - 1,
                          .me_last_txnid = root.txn_id,
                          .me_maxreaders = env->max_readers,
                          .me_numreaders = table != NULL ? table->slots_used : 0};
    return MDB_SUCCESS;
}

int mdb_env_sync(MDB_env *env, int force)
{
    if (env != NULL && !is_open(env))
        return EBADF;
    TRY(env_check(env));
    if (env->flags & MDB_RDONLY)
        return EACCES;
    return force || env_syncs_commits(env) ? lmdb_code(rkv_sync(env->store)) : MDB_SUCCESS;
}

int mdb_reader_list(MDB_env *env, MDB_msg_func *func, void *ctx)
{
    return env != NULL && func != NULL ? lmdb_slots_list(&env->lock_file, func, ctx) : -1;
}

int mdb_reader_check(MDB_env *env, int *dead)
{
    if (env == NULL)
        return EINVAL;
    if (is_open(env))
        TRY(env_check(env));
    const int freed = lmdb_slots_free_stale(&env->lock_file);
    if (dead != NULL)
        *dead = freed;
    return MDB_SUCCESS;
}
