/* Files, flags and limits. */
#include "lmdb/fixture.h"

#include <rkv/rkv.h>

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static bool exists(const struct test_path *directory, const char *name)
{
    return access(path_in(directory, name).text, F_OK) == 0;
}

static mode_t mode_of(const struct test_path *directory, const char *name)
{
    struct stat status;
    assert_int_equal(stat(path_in(directory, name).text, &status), 0);
    return status.st_mode & 0777;
}

static int try_to_open(const char *path, unsigned flags)
{
    MDB_env *env = NULL;
    assert_done(mdb->env_create(&env));
    const int code = mdb->env_open(env, path, flags, 0640);
    mdb->env_close(env);
    return code;
}

static MDB_envinfo info_of(MDB_env *env)
{
    MDB_envinfo info;
    assert_done(mdb->env_info(env, &info));
    return info;
}

static void files_have_their_names_and_modes(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("files");
    (void)umask(022);
    assert_code(try_to_open(directory.text, MDB_RDONLY), ENOENT);
    assert_code(try_to_open(directory.text, MDB_NOSUBDIR), EISDIR);
    assert_code(try_to_open(directory.text, 2), EINVAL);
    assert_code(try_to_open(path_in(&directory, "missing").text, 0), ENOENT);
    assert_false(exists(&directory, "data.mdb") || exists(&directory, "lock.mdb"));

    assert_done(try_to_open(directory.text, MDB_NOLOCK));
    assert_false(exists(&directory, "lock.mdb"));
    assert_done(try_to_open(directory.text, MDB_RDONLY));
    assert_int_equal(mode_of(&directory, "data.mdb"), 0640);
    assert_int_equal(mode_of(&directory, "lock.mdb"), 0640);

    assert_done(try_to_open(path_in(&directory, "one").text, MDB_NOSUBDIR));
    assert_true(exists(&directory, "one") && exists(&directory, "one-lock"));
    assert_code(try_to_open(path_in(&directory, "one").text, 0), ENOTDIR);

    static const char text[10000] = "not a database";
    file_write(path_in(&directory, "text").text, text, sizeof text);
    assert_code(try_to_open(path_in(&directory, "text").text, MDB_NOSUBDIR), MDB_INVALID);
    assert_string_equal(mdb->strerror(MDB_INVALID), "MDB_INVALID: File is not an LMDB file");
}

static void settings_are_kept_and_checked(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("settings");
    MDB_env *env = open_env(&directory, MDB_NOTLS | MDB_NOSYNC);
    unsigned flags = 0, readers = 0;
    const char *path = NULL;
    assert_code(mdb->env_open(env, directory.text, 0, 0600), EINVAL);
    assert_code(mdb->env_set_maxdbs(env, 9), EINVAL);
    assert_code(mdb->env_set_maxreaders(env, 9), EINVAL);
    assert_code(mdb->env_set_flags(env, MDB_RDONLY, true), EINVAL);
    assert_done(mdb->env_set_flags(env, MDB_NOMETASYNC, true));
    assert_done(mdb->env_set_flags(env, MDB_NOSYNC, false));
    assert_done(mdb->env_get_flags(env, &flags));
    assert_int_equal(flags, MDB_NOTLS | MDB_NOMETASYNC);
    assert_done(mdb->env_get_maxreaders(env, &readers));
    assert_int_equal(readers, 126);
    assert_int_equal(mdb->env_get_maxkeysize(env), 511);
    assert_done(mdb->env_get_path(env, &path));
    assert_string_equal(path, directory.text);
    assert_done(mdb->env_set_userctx(env, &flags));
    assert_ptr_equal(mdb->env_get_userctx(env), &flags);
    assert_done(mdb->env_sync(env, true));
    mdb->env_close(env);

    MDB_txn *txn = NULL;
    env = open_env(&directory, MDB_RDONLY | MDB_WRITEMAP);
    assert_done(mdb->env_get_flags(env, &flags));
    assert_int_equal(flags, MDB_RDONLY);
    assert_code(mdb->txn_begin(env, NULL, 0, &txn), EACCES);
    assert_code(mdb->env_sync(env, true), EACCES);
    mdb->env_close(env);
}

static void texts_are_those_of_lmdb(void **state)
{
    (void)state;
    for (int code = MDB_KEYEXIST; code <= MDB_LAST_ERRCODE; code++)
        assert_string_equal(mdb_strerror(code), real_lmdb()->strerror(code));
    assert_string_equal(mdb_strerror(0), real_lmdb()->strerror(0));
    assert_string_equal(mdb_strerror(ENOENT), strerror(ENOENT));
    assert_string_equal(mdb_version(NULL, NULL, NULL), real_lmdb()->version(NULL, NULL, NULL));
}

static MDB_env *open_with_map_size(const struct test_path *directory, size_t size)
{
    MDB_env *env = NULL;
    assert_done(mdb->env_create(&env));
    if (size != 0)
        assert_done(mdb->env_set_mapsize(env, size));
    assert_done(mdb->env_open(env, directory->text, MDB_NOSYNC | MDB_NOLOCK, 0600));
    return env;
}

static int put_numbered(MDB_txn *txn, unsigned number)
{
    char key[16], value[200] = {0};
    (void)snprintf(key, sizeof key, "%08u", number);
    return put(txn, open_database(txn, NULL, 0), key, memset(value, 'v', sizeof value - 1));
}

static void a_full_map_can_be_enlarged(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("full");
    MDB_env *env = open_with_map_size(&directory, 0), *other = open_with_map_size(&directory, 0);
    const size_t size = info_of(env).me_mapsize;
    assert_int_equal(size, 1 << 20);

    MDB_txn *txn = begin(env, 0);
    unsigned fitted = 0;
    int code = MDB_SUCCESS;
    while ((code = put_numbered(txn, fitted)) == MDB_SUCCESS)
        fitted++;
    assert_code(code, MDB_MAP_FULL);
    assert_in_range(fitted, size / 250, size / 200);
    assert_code(mdb->env_set_mapsize(env, 4 * size), EINVAL);
    assert_code(mdb->txn_commit(txn), MDB_BAD_TXN);
    assert_committed(env, "00000000", NULL);

    assert_done(mdb->env_set_mapsize(env, 4 * size));
    txn = begin(env, 0);
    for (unsigned number = 0; number < 2 * fitted; number++)
        assert_done(put_numbered(txn, number));
    assert_done(mdb->txn_commit(txn));

    assert_code(mdb->txn_begin(other, NULL, MDB_RDONLY, &txn), MDB_MAP_RESIZED);
    assert_done(mdb->env_set_mapsize(other, 0));
    assert_int_equal(info_of(other).me_mapsize, 4 * size);
    mdb->txn_abort(begin(other, MDB_RDONLY));
    assert_done(mdb->env_set_mapsize(other, 1));
    assert_int_equal(info_of(other).me_mapsize, (info_of(other).me_last_pgno + 1) * 4096);
    mdb->env_close(other);
    mdb->env_close(env);

    env = open_with_map_size(&directory, 0);
    assert_int_equal(info_of(env).me_mapsize, 4 * size);
    mdb->env_close(env);
}

static int append_text(const char *message, void *context)
{
    (void)strncat(context, message, 255 - strlen(context));
    return 0;
}

static void expect_readers(MDB_env *env, const char *ending)
{
    char listed[256] = "";
    assert_done(mdb->reader_list(env, append_text, listed));
    assert_true(strlen(listed) >= strlen(ending));
    assert_string_equal(listed + strlen(listed) - strlen(ending), ending);
}

static void readers_take_slots(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("readers");
    MDB_env *env = NULL;
    MDB_txn *txns[3];
    assert_done(mdb->env_create(&env));
    assert_done(mdb->env_set_maxreaders(env, 2));
    assert_done(mdb->env_open(env, directory.text, MDB_NOTLS, 0600));
    expect_readers(env, "(no active readers)\n");
    commit_value(env, "pear", "ripe");

    txns[0] = begin(env, MDB_RDONLY);
    expect_readers(env, " 1\n");
    txns[1] = begin(env, MDB_RDONLY);
    mdb->txn_reset(txns[1]);
    expect_readers(env, " -\n");
    assert_code(mdb->txn_begin(env, NULL, MDB_RDONLY, &txns[2]), MDB_READERS_FULL);
    mdb->txn_abort(txns[0]);
    mdb->txn_abort(txns[1]);
    expect_readers(env, "(no active readers)\n");
    assert_int_equal(info_of(env).me_numreaders, 2);
    mdb->env_close(env);

    /* Without MDB_NOTLS the slot is the thread's. */
    env = open_env(&directory, 0);
    txns[0] = begin(env, MDB_RDONLY);
    assert_code(mdb->txn_begin(env, NULL, MDB_RDONLY, &txns[1]), MDB_BAD_RSLOT);
    mdb->txn_abort(txns[0]);
    expect_readers(env, " -\n");
    mdb->env_close(env);

    env = open_env(&directory, MDB_NOLOCK);
    expect_readers(env, "(no reader locks)\n");
    mdb->env_close(env);
}

static void expect_copy(const struct test_path *directory)
{
    assert_false(exists(directory, "lock.mdb"));
    MDB_env *env = open_env(directory, MDB_RDONLY);
    MDB_txn *txn = begin(env, MDB_RDONLY);
    const MDB_dbi dbi = open_database(txn, "fruit", 0);
    assert_value(txn, dbi, "pear", "green");
    assert_int_equal(entries(txn, dbi), 2);
    mdb->txn_abort(txn);
    mdb->env_close(env);
}

static void copies_are_environments(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("source"), copy = new_directory("copy"),
                           poured = new_directory("poured");
    MDB_env *env = open_env(&directory, 0);
    MDB_txn *txn = begin(env, 0);
    const MDB_dbi dbi = open_database(txn, "fruit", MDB_CREATE | MDB_DUPSORT);
    assert_done(put(txn, dbi, "pear", "ripe"));
    assert_done(put(txn, dbi, "pear", "green"));
    assert_done(mdb->txn_commit(txn));

    assert_done(mdb->env_copy2(env, copy.text, MDB_CP_COMPACT));
    assert_code(mdb->env_copy(env, copy.text), EEXIST);
    assert_code(mdb->env_copy(env, path_in(&copy, "missing").text), ENOENT);
    const int fd = open(path_in(&poured, "data.mdb").text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    assert_done(mdb->env_copyfd(env, fd));
    assert_int_equal(close(fd), 0);
    assert_code(mdb->env_copyfd(env, -1), EBADF);
    mdb->env_close(env);
    expect_copy(&copy);
    expect_copy(&poured);
}

static void a_program_may_lock_the_descriptor(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("locked");
    MDB_env *env = open_env(&directory, 0);
    int fd = -1;
    struct stat data, given;
    assert_done(mdb->env_get_fd(env, &fd));
    assert_int_equal(fstat(fd, &given), 0);
    assert_int_equal(stat(path_in(&directory, "data.mdb").text, &data), 0);
    assert_int_equal(given.st_size, data.st_size);
    assert_int_equal(given.st_mode, data.st_mode);

    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    assert_int_equal(fcntl(fd, F_OFD_SETLK, &whole), 0);
    const int own = open(path_in(&directory, "data.mdb").text, O_RDWR | O_CLOEXEC);
    assert_int_equal(flock(own, LOCK_EX | LOCK_NB), 0);
    commit_value(env, "pear", "ripe");

    /* The lock keeps out one who asks in the same way, and nobody else. */
    MDB_env *other = open_env(&directory, MDB_NOLOCK);
    assert_committed(other, "pear", "ripe");
    assert_done(mdb->env_get_fd(other, &fd));
    assert_int_equal(fcntl(fd, F_OFD_SETLK, &whole), -1);
    mdb->env_close(other);
    mdb->env_close(env);
    assert_int_equal(close(own), 0);
}

/* ---- What only our library does ---- */

static void a_file_of_lmdbs_is_refused_and_left_alone(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("real");
    mdb = real_lmdb();
    MDB_env *env = open_env(&directory, MDB_NOLOCK);
    commit_value(env, "pear", "ripe");
    mdb->env_close(env);
    size_t size = 0, size_after = 0;
    uint8_t *before = file_read(path_in(&directory, "data.mdb").text, &size);

    mdb = our_lmdb();
    assert_code(try_to_open(directory.text, MDB_RDONLY), MDB_INVALID);
    assert_code(try_to_open(directory.text, 0), MDB_INVALID);
    assert_non_null(strstr(mdb_strerror(MDB_INVALID), "kvtool convert"));
    uint8_t *after = file_read(path_in(&directory, "data.mdb").text, &size_after);
    assert_int_equal(size_after, size);
    assert_memory_equal(after, before, size);
    assert_false(exists(&directory, "lock.mdb"));
    free(before);
    free(after);
}

static void lmdb_refuses_our_files_and_does_no_harm(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("ours");
    MDB_env *env = open_env(&directory, 0);
    MDB_txn *txn = begin(env, 0);
    assert_done(put(txn, open_database(txn, NULL, 0), "pear", "ripe"));
    mdb = real_lmdb();
    assert_code(try_to_open(directory.text, 0), MDB_INVALID);
    mdb = our_lmdb();
    assert_done(mdb_txn_commit(txn));
    assert_committed(env, "pear", "ripe");
    mdb_env_close(env);
}

static void closing_ends_what_was_left_open(void **state)
{
    (void)state;
    const struct test_path directory = new_directory("left");
    MDB_env *env = open_env(&directory, MDB_NOTLS);
    MDB_txn *reader = begin(env, MDB_RDONLY), *writer = begin(env, 0);
    MDB_cursor *cursor = NULL;
    MDB_val key, value;
    const MDB_dbi dbi = open_database(writer, NULL, 0);
    assert_done(mdb_cursor_open(reader, dbi, &cursor));
    assert_code(mdb_cursor_get(cursor, &key, &value, MDB_FIRST), MDB_NOTFOUND);
    assert_done(put(writer, dbi, "pear", "ripe"));
    mdb_env_close(env);
    assert_code(mdb_cursor_get(cursor, &key, &value, MDB_FIRST), MDB_BAD_TXN);
    mdb_cursor_close(cursor);
    mdb_txn_abort(reader);

    rkv_report report = RKV_REPORT_INIT;
    assert_int_equal(rkv_check(path_in(&directory, "data.mdb").text, NULL, &report), RKV_OK);
    assert_false(report.in_use);
    assert_int_equal(report.recovery, RKV_RECOVERY_NONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_OURS(texts_are_those_of_lmdb),
        ON_BOTH(files_have_their_names_and_modes),
        ON_BOTH(settings_are_kept_and_checked),
        ON_BOTH(a_full_map_can_be_enlarged),
        ON_BOTH(readers_take_slots),
        ON_BOTH(copies_are_environments),
        ON_BOTH(a_program_may_lock_the_descriptor),
        ON_OURS(a_file_of_lmdbs_is_refused_and_left_alone),
        ON_OURS(lmdb_refuses_our_files_and_does_no_harm),
        ON_OURS(closing_ends_what_was_left_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
