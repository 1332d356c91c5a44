/* The permissions of a copy. It starts with rights for its owner alone, and no step opens it to
 * anyone whom its source keeps out. */
#include "file/file.h"

#include "os/os.h"

#include <errno.h>

/* For a copy that has another group, or lacks its source's ACL. Anyone may then fall under the
 * group's bits or the others', so both get only what everyone had. */
static mode_t common_rights(mode_t mode, bool had_acl)
{
    const mode_t everyone = had_acl ? 0 : mode & mode >> 3 & S_IRWXO;
    return (mode & S_IRWXU) | everyone << 3 | everyone;
}

int ralloc_copy_permissions(int fd, int source, const ralloc_new_file *new_file)
{
    struct stat model;
    int error = ralloc_os_stat_file(source, &model);
    if (error != 0)
        return error;

    if (ralloc_os_set_group(fd, model.st_gid) != 0 || ralloc_os_copy_acl(fd, source) != 0) {
        /* The directory may have passed an ACL on, whose entries the group's bits would enable. */
        error = ralloc_os_remove_acl(fd);
        model.st_mode = common_rights(model.st_mode, ralloc_os_has_acl(source));
    }
    if (!new_file->replace) {
        model.st_mode &= new_mode(new_file) & ~ralloc_os_umask();
        model.st_uid = (uid_t)-1;

        /* Without group bits Linux ignores an ACL, and counts whom it kept out among the others. */
        if ((model.st_mode & S_IRWXG) == 0 && ralloc_os_has_acl(source))
            model.st_mode &= S_IRWXU;
    }
    if (error == 0)
        error = ralloc_os_copy_permissions(fd, &model);

    /* Some file systems, such as exFAT, give all files the same permissions. */
    return is_unsupported(error) ? 0 : error;
}
