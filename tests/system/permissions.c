/* Who may open a new store, and a copy of one. */
#include "kv/fixture.h"

#include <grp.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#define ACCESS_ACL "system.posix_acl_access"

enum {
    USER = 4001,
    GROUP = 4002,
    OTHER_GROUP = 4003
};

static struct stat status_of(const char *path)
{
    struct stat status;
    require(stat(path, &status) == 0);
    return status;
}

static mode_t mode_of(const char *path)
{
    return status_of(path).st_mode & 07777;
}

static struct test_path backup_of(const struct fixture *f, uint16_t mode)
{
    const struct test_path copy = test_path("copy");
    rkv_options options = RKV_OPTIONS_INIT;
    options.mode = mode;
    must(rkv_backup(f->store, copy.text, &options));
    return copy;
}

static void a_new_store_has_the_mode_that_was_asked_for_less_the_umask(void **state)
{
    struct fixture *f = *state;
    static const uint16_t cases[][2] = {{0, 0644}, {0600, 0600}, {0660, 0640}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        fixture_close(f);
        f->path = test_path("new");
        f->options.mode = cases[i][0];
        fixture_open(f);
        assert_int_equal(mode_of(f->path.text), cases[i][1]);
    }

    rkv_store *store = NULL;
    f->options.mode = 04600;
    refused(rkv_open(f->path.text, &f->options, &store), RKV_INVALID, "04600");
}

static void a_backup_has_no_right_that_its_source_or_the_mode_lacks(void **state)
{
    const struct fixture *f = *state;
    static const uint16_t cases[][3] = {{0600, 0, 0600},    {0640, 0, 0640},    {0666, 0, 0644},
                                        {0600, 0666, 0600}, {0644, 0400, 0400}, {0755, 0, 0644}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(chmod(f->path.text, cases[i][0]), 0);
        assert_int_equal(mode_of(backup_of(f, cases[i][1]).text), cases[i][2]);
    }
}

static void so_has_a_salvaged_or_compacted_store(void **state)
{
    struct fixture *f = *state;
    put_range(f->map, 100, 1, 100);
    fixture_close(f);
    assert_int_equal(chmod(f->path.text, 0600), 0);
    must(rkv_compact(f->path.text, NULL));
    assert_int_equal(mode_of(f->path.text), 0600);

    const struct test_path source = f->path;
    for (int damaged = 0; damaged < 2; damaged++) {
        size_t size = 0;
        uint8_t *bytes = file_read(source.text, &size);
        memset(bytes, 0, damaged ? 512 : 0);
        file_write(source.text, bytes, size);
        free(bytes);
        f->path = test_path("salvaged");
        must(rkv_salvage(source.text, f->path.text, NULL, NULL));
        assert_int_equal(mode_of(f->path.text), 0600);
    }
}

static void back_up_from_outside_the_group(void *fixture)
{
    struct fixture *f = fixture;
    require(setgroups(0, NULL) == 0 && setgid(OTHER_GROUP) == 0 && setuid(USER) == 0);
    fixture_open(f);
    static const mode_t cases[][2] = {{0640, 0600}, {0604, 0600}, {0664, 0644}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        require(chmod(f->path.text, cases[i][0]) == 0);
        require(mode_of(backup_of(f, 0).text) == cases[i][1]);
    }
}

static void the_rights_of_one_group_do_not_pass_to_another(void **state)
{
    struct fixture *f = *state;
    if (chown(f->path.text, USER, GROUP) != 0) {
        print_message("skipped: giving a file away needs root\n");
        skip();
    }
    assert_int_equal(chmod(f->path.text, 0640), 0);
    const struct stat copy = status_of(backup_of(f, 0).text);
    assert_true(copy.st_gid == GROUP && (copy.st_mode & 0777) == 0640);

    fixture_close(f);
    assert_int_equal(chmod(test_path("").text, 0777), 0);
    assert_child_succeeds(start_process(back_up_from_outside_the_group, f));
}

struct acl {
    struct posix_acl_xattr_header header;
    struct posix_acl_xattr_entry entries[5];
};

/* The owning group may do nothing, although the mode's group bits say that it may read. */
static struct acl give_acl(const char *path, const char *name, uint16_t user, uint16_t others)
{
    const struct acl acl = {{POSIX_ACL_XATTR_VERSION},
                            {{ACL_USER_OBJ, ACL_READ | ACL_WRITE, UINT32_MAX},
                             {ACL_USER, user, USER},
                             {ACL_GROUP_OBJ, 0, UINT32_MAX},
                             {ACL_MASK, ACL_READ, UINT32_MAX},
                             {ACL_OTHER, others, UINT32_MAX}}};
    if (setxattr(path, name, &acl, sizeof acl, 0) != 0) {
        print_message("skipped: the file system has no ACLs\n");
        skip();
    }
    return acl;
}

static void a_copy_has_its_sources_acl_and_not_its_directorys(void **state)
{
    const struct fixture *f = *state;
    struct acl found;
    assert_int_equal(chmod(f->path.text, 0640), 0);
    (void)give_acl(test_path("").text, "system.posix_acl_default", ACL_READ, 0);
    assert_int_equal(getxattr(backup_of(f, 0).text, ACCESS_ACL, &found, sizeof found), -1);

    const struct acl given = give_acl(f->path.text, ACCESS_ACL, 0, ACL_READ);
    assert_int_equal(getxattr(backup_of(f, 0).text, ACCESS_ACL, &found, sizeof found),
                     sizeof found);
    assert_memory_equal(&found, &given, sizeof found);
    assert_int_equal(mode_of(backup_of(f, 0604).text), 0600);
}

int main(int argc, char **argv)
{
    (void)argc;
    (void)umask(022);
    const struct CMUnitTest tests[] = {
        ON_HASH(a_new_store_has_the_mode_that_was_asked_for_less_the_umask),
        ON_HASH(a_backup_has_no_right_that_its_source_or_the_mode_lacks),
        ON_HASH(so_has_a_salvaged_or_compacted_store),
        ON_HASH(the_rights_of_one_group_do_not_pass_to_another),
        ON_HASH(a_copy_has_its_sources_acl_and_not_its_directorys),
    };
    return RUN_TESTS(tests, argv);
}
