/*
 * convert: copies an environment of LMDB's to one on rkv, or the other way. The copy is made in a
 * temporary directory beside NEW, and gets its name only once it is whole and durable.
 */
#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/message.h"
#include "cli/progress.h"
#include "commands/commands.h"
#include "commands/convert/transfer.h"
#include "commands/store.h"
#include "lmdb/recognize.h"

#define DATA_FILE "/data.mdb"

struct conversion {
    const char *path;
    const char *new_path;
    bool is_directory; /* Or else it is one file, as with MDB_NOSUBDIR. */
    bool to_rkv;
    struct stat directory;
    struct stat data;
    char data_path[PATH_MAX];
    char workplace[PATH_MAX];
    char draft[PATH_MAX + sizeof DATA_FILE];
};

static bool system_ok(int result, const char *path)
{
    return result == 0 || complain("%s: %s", path, strerror(errno));
}

static bool fits(int length, const char *path)
{
    return length < PATH_MAX || complain("%s: %s", path, strerror(ENAMETOOLONG));
}

static bool inspect(struct conversion *job)
{
    if (!system_ok(stat(job->path, &job->directory), job->path))
        return false;
    job->is_directory = S_ISDIR(job->directory.st_mode);
    if (!fits(snprintf(job->data_path, PATH_MAX, "%s%s", job->path,
                       job->is_directory ? DATA_FILE : ""),
              job->path) ||
        !system_ok(stat(job->data_path, &job->data), job->data_path) ||
        !system_ok(faccessat(AT_FDCWD, job->data_path, R_OK, AT_EACCESS), job->data_path))
        return false;
    job->to_rkv = is_lmdb_file(job->data_path);

    struct stat taken;
    return lstat(job->new_path, &taken) != 0 || complain("%s already exists", job->new_path);
}

/* ---- What rkv's own calls have made, and LMDB cannot hold ---- */

struct census {
    rkv_snapshot *snapshot;
    uint64_t maps;
    uint64_t deadlines;
    rkv_status status;
};

static rkv_status count_deadlines(struct census *census, rkv_map *map)
{
    rkv_cursor *cursor = NULL;
    uint64_t lifetime_ms = 0;
    rkv_status status = rkv_cursor_open(census->snapshot, map, &cursor);
    while (status == RKV_OK && (status = rkv_cursor_next(cursor, NULL, NULL)) == RKV_OK &&
           (status = rkv_cursor_lifetime(cursor, &lifetime_ms)) == RKV_OK)
        census->deadlines += lifetime_ms != RKV_FOREVER;
    rkv_cursor_close(cursor);
    return status == RKV_NOT_FOUND ? RKV_OK : status;
}

static bool count_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    (void)kind;
    struct census *census = context;
    census->maps += strcmp(name, DEFAULT_MAP) != 0 && strcmp(name, "lmdb:catalog") != 0;
    return (census->status = count_deadlines(census, map)) == RKV_OK;
}

static bool take_census(rkv_store *store, struct census *census)
{
    if (!succeeded(rkv_snapshot_begin(store, &census->snapshot)))
        return false;
    const bool done = succeeded(rkv_snapshot_maps(census->snapshot, count_map, census)) &&
                      succeeded(census->status);
    return succeeded(rkv_snapshot_end(census->snapshot)) && done;
}

/* The main database does not list a map that rkv's own calls have made, and it would be lost. */
static bool all_maps_were_copied(const struct conversion *job, uint64_t databases)
{
    const rkv_options options = store_options(ACCESS_READ);
    rkv_store *store = NULL;
    struct census census = {0};
    if (!succeeded(rkv_open(job->data_path, &options, &store)))
        return false;
    const bool listed = take_census(store, &census);
    if (census.deadlines > 0)
        note("LMDB has no deadlines, so %" PRIu64 " record%s will never expire there",
             census.deadlines, plural(census.deadlines));
    return succeeded(rkv_close(store)) && listed &&
           (census.maps <= databases ||
            complain("%s has maps that were not made through LMDB's calls; "
                     "kvtool dump --all writes those for mdb_load",
                     job->data_path));
}

/* ---- Copying ---- */

static bool open_environment(struct environment *environment, const char *path, unsigned flags,
                             size_t map_size)
{
    const struct lmdb_calls *mdb = environment->mdb;
    int error = mdb->env_create(&environment->env);
    if (error == MDB_SUCCESS)
        error = mdb->env_set_maxdbs(environment->env, 1);
    if (error == MDB_SUCCESS && map_size != 0)
        error = mdb->env_set_mapsize(environment->env, map_size);
    if (error == MDB_SUCCESS)
        error = mdb->env_open(environment->env, path, flags, 0600);
    return environment_ok(environment, error);
}

static void close_environment(struct environment *environment)
{
    if (environment->txn != NULL)
        environment->mdb->txn_abort(environment->txn);
    if (environment->env != NULL)
        environment->mdb->env_close(environment->env);
}

/* LMDB's writers heed only the readers in its lock file. If that is missing or out of reach, we can
 * only trust that there are none. rkv's need no lock file. */
static unsigned source_flags(const struct conversion *job)
{
    char lock_path[PATH_MAX + sizeof "/lock.mdb"];
    (void)snprintf(lock_path, sizeof lock_path, "%s%s", job->path,
                   job->is_directory ? "/lock.mdb" : "-lock");
    const bool locks = job->to_rkv && faccessat(AT_FDCWD, lock_path, W_OK, AT_EACCESS) == 0;
    if (job->to_rkv && !locks && errno != ENOENT)
        note("%s cannot be written, so no program may write %s meanwhile", lock_path, job->path);
    return MDB_RDONLY | (job->is_directory ? 0 : MDB_NOSUBDIR) | (locks ? 0 : MDB_NOLOCK);
}

/* The map size that is kept is the source's, unless a B-tree of the items may need more. Each
 * duplicate is stored with its key here, so the file's size bounds that. */
static size_t map_size_for(const struct conversion *job, const MDB_envinfo *source)
{
    const size_t mebibyte = (size_t)1 << 20;
    const size_t needed = job->to_rkv ? 0 : (size_t)job->data.st_size * 4 / mebibyte * mebibyte;
    return source->me_mapsize > needed ? source->me_mapsize : needed;
}

static bool copy(const struct conversion *job, struct environment *source,
                 struct environment *target, struct transferred *totals)
{
    MDB_envinfo info;
    return open_environment(source, job->path, source_flags(job), 0) &&
           environment_ok(source,
                          source->mdb->txn_begin(source->env, NULL, MDB_RDONLY, &source->txn)) &&
           environment_ok(source, source->mdb->env_info(source->env, &info)) &&
           open_environment(target, job->workplace, MDB_NOLOCK | MDB_NOSYNC,
                            map_size_for(job, &info)) &&
           transfer(source, target, totals) &&
           environment_ok(target, target->mdb->env_sync(target->env, true)) &&
           (job->to_rkv || all_maps_were_copied(job, totals->databases));
}

static bool make_draft(const struct conversion *job, struct transferred *totals)
{
    static const struct lmdb_calls ours = LMDB_LINKED_CALLS;
    struct lmdb_calls real;
    const char *failure = lmdb_calls_load(REAL_LMDB_PATH, &real);
    if (failure != NULL)
        return complain("convert needs LMDB's own library, which is in liblmdb0: %s", failure);

    struct environment source = {.mdb = job->to_rkv ? &real : &ours, .name = job->path};
    struct environment target = {.mdb = job->to_rkv ? &ours : &real, .name = job->new_path};
    const bool copied = copy(job, &source, &target, totals);
    close_environment(&target);
    close_environment(&source);
    return copied;
}

/* ---- Putting the copy in place ---- */

static bool sync_path(const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool synced = system_ok(fd >= 0 ? fsync(fd) : -1, path);
    if (fd >= 0)
        (void)close(fd);
    return synced;
}

/* If it cannot have the group, it does not get the group's rights. */
static bool give_rights(const char *path, const struct stat *model)
{
    const bool has_group = chown(path, model->st_uid, model->st_gid) == 0 ||
                           chown(path, (uid_t)-1, model->st_gid) == 0;
    return system_ok(chmod(path, model->st_mode & (has_group ? 0777 : 0707)), path) &&
           sync_path(path);
}

static bool publish(const struct conversion *job)
{
    if (!give_rights(job->draft, &job->data) ||
        (job->is_directory && !give_rights(job->workplace, &job->directory)))
        return false;

    /* rename() replaces no directory that has files, and link() nothing at all. */
    const char *made = job->is_directory ? job->workplace : job->draft;
    int result = renameat2(AT_FDCWD, made, AT_FDCWD, job->new_path, RENAME_NOREPLACE);
    if (result != 0 && errno == EINVAL)
        result = job->is_directory ? rename(made, job->new_path) : link(made, job->new_path);

    char parent[PATH_MAX];
    memcpy(parent, job->workplace, sizeof parent);
    return system_ok(result, job->new_path) && sync_path(dirname(parent));
}

static bool make_workplace(struct conversion *job)
{
    size_t length = strlen(job->new_path);
    while (length > 1 && job->new_path[length - 1] == '/')
        length--;
    if (!fits(snprintf(job->workplace, PATH_MAX, "%.*s.XXXXXX", (int)length, job->new_path),
              job->new_path) ||
        !system_ok(mkdtemp(job->workplace) != NULL ? 0 : -1, job->new_path))
        return false;
    (void)snprintf(job->draft, sizeof job->draft, "%s" DATA_FILE, job->workplace);
    return true;
}

exit_status run_convert(const struct arguments *arguments)
{
    struct conversion job = {.path = arguments->operands[0], .new_path = arguments->operands[1]};
    if (!inspect(&job) || !make_workplace(&job))
        return EXIT_FAILED;

    struct transferred totals = {0};
    const bool done = make_draft(&job, &totals) && publish(&job);
    (void)unlink(job.draft);
    (void)rmdir(job.workplace);
    progress_clear();
    if (done)
        printf("converted to %s: %" PRIu64 " record%s, %" PRIu64 " named database%s\n",
               job.to_rkv ? "rkv" : "LMDB", totals.items, plural(totals.items), totals.databases,
               plural(totals.databases));
    return exit_status_of(done);
}
