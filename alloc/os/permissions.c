/* Owners, modes and access control lists on Linux. */
#include "os/os.h"

#include "os/cancel.h"
#include "os/retry.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ACL_ATTRIBUTE "system.posix_acl_access"

static bool means_no_acl(int error)
{
    return error == ENODATA || error == EOPNOTSUPP;
}

static int remove_acl(int file)
{
    const bool failed = RETRY(fremovexattr(file, ACL_ATTRIBUTE)) < 0;
    return failed && !means_no_acl(errno) ? errno : 0;
}

bool ralloc_os_has_acl(int file)
{
    return RETRY(fgetxattr(file, ACL_ATTRIBUTE, NULL, 0)) >= 0 || !means_no_acl(errno);
}

int ralloc_os_remove_acl(int file)
{
    return remove_acl(file);
}

int ralloc_os_copy_acl(int file, int model)
{
    char acl[4096]; /* over 500 entries */
    const ssize_t size = RETRY(fgetxattr(model, ACL_ATTRIBUTE, acl, sizeof acl));
    if (size < 0)
        return means_no_acl(errno) ? remove_acl(file) : errno;
    return ERROR_OF(fsetxattr(file, ACL_ATTRIBUTE, acl, (size_t)size, 0));
}

int ralloc_os_set_group(int file, gid_t group)
{
    return ERROR_OF(fchown(file, (uid_t)-1, group));
}

int ralloc_os_copy_permissions(int file, const struct stat *model)
{
    if (RETRY(fchmod(file, model->st_mode & 0777)) < 0)
        return errno;
    (void)RETRY(fchown(file, model->st_uid, (gid_t)-1));
    return 0;
}

/* umask() tells it only by changing it, for the other threads too. */
mode_t ralloc_os_umask(void)
{
    NO_CANCELLATION;
    static const char label[] = "\nUmask:";
    char text[256] = {0};
    const int file = open("/proc/thread-self/status", O_RDONLY | O_CLOEXEC);
    const bool known = file >= 0 && read(file, text, sizeof text - 1) > 0;
    if (file >= 0)
        (void)close(file);
    const char *line = known ? strstr(text, label) : NULL;
    return line != NULL ? (mode_t)strtoul(line + strlen(label), NULL, 8) : S_IRWXG | S_IRWXO;
}
