#include "disk/loop.h"

#include "disk/program.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LOOP_CONTROL "/dev/loop-control"

/* ext4 and XFS share this request, each under a name of its own. */
#define SHUT_DOWN            _IOR('X', 125, uint32_t)
#define WITHOUT_FLUSHING_LOG 2

static const struct {
    const char *name, *mkfs;
    const char *options[2];
} file_systems[] = {
    /* Left to itself, ext4 gives a small disk 1 KB blocks, and goes on formatting once mounted. */
    [EXT4] = {"ext4", "mkfs.ext4", {"-Tdefault", "-Elazy_itable_init=0,lazy_journal_init=0"}},
    [XFS] = {"xfs", "mkfs.xfs", {"-f", "-K"}},
};

static const char *cannot(const char *verb, const char *object)
{
    static char message[PATH_MAX + 128];
    snprintf(message, sizeof message, "cannot %s %s: %s", verb, object, strerror(errno));
    return message;
}

/* Asking for a file system by name loads its module. */
static bool kernel_has(const char *name)
{
    const int context = (int)syscall(SYS_fsopen, name, 0);
    return context >= 0 ? close(context) == 0 : errno != ENODEV;
}

const char *loop_prepare(enum file_system file_system)
{
    const char *name = file_systems[file_system].name, *mkfs = file_systems[file_system].mkfs;
    if (geteuid() != 0)
        return "a loop device needs root";
    if (unshare(CLONE_NEWNS) != 0 || mount("none", "/", "none", MS_REC | MS_PRIVATE, NULL) != 0)
        return cannot("make", "a mount namespace");

    const int control = open(LOOP_CONTROL, O_RDWR | O_CLOEXEC);
    if (control < 0)
        return cannot("open", LOOP_CONTROL);
    close(control);

    if (!kernel_has(name))
        return cannot("mount", name);
    if (!run_program((const char *[]){"sh", "-c", "command -v \"$0\"", mkfs, NULL})) {
        errno = ENOENT;
        return cannot("run", mkfs);
    }
    return NULL;
}

static const char *attach_to_free_device(struct loop *loop, int control, int image)
{
    const struct loop_config config = {.fd = (uint32_t)image, .info.lo_flags = LO_FLAGS_AUTOCLEAR};
    for (;;) {
        const int number = ioctl(control, LOOP_CTL_GET_FREE);
        if (number < 0)
            return cannot("find", "a free loop device");
        snprintf(loop->device_path, sizeof loop->device_path, "/dev/loop%d", number);
        loop->device = open(loop->device_path, O_RDWR | O_CLOEXEC);
        if (loop->device < 0)
            return cannot("open", loop->device_path);
        if (ioctl(loop->device, LOOP_CONFIGURE, &config) == 0)
            return NULL;

        const bool taken_meanwhile = errno == EBUSY;
        const char *failure = cannot("set up", loop->device_path);
        close(loop->device);
        if (!taken_meanwhile)
            return failure;
    }
}

static const char *attach(struct loop *loop, uint64_t size)
{
    const int image = memfd_create("loop image", MFD_CLOEXEC);
    if (image < 0)
        return cannot("create", "an image");

    const char *failure = NULL;
    int control = -1;
    if (ftruncate(image, (off_t)size) != 0) {
        failure = cannot("extend", "an image");
    } else if ((control = open(LOOP_CONTROL, O_RDWR | O_CLOEXEC)) < 0) {
        failure = cannot("open", LOOP_CONTROL);
    } else {
        failure = attach_to_free_device(loop, control, image);
        close(control);
    }
    close(image);
    return failure;
}

static const char *mount_device(const struct loop *loop)
{
    const char *name = file_systems[loop->file_system].name;
    return mount(loop->device_path, loop->directory, name, 0, NULL) == 0
               ? NULL
               : cannot("mount", loop->device_path);
}

static const char *format_and_mount(const struct loop *loop)
{
    const char *mkfs = file_systems[loop->file_system].mkfs;
    const char *const *options = file_systems[loop->file_system].options;
    if (!run_program((const char *[]){mkfs, "-q", options[0], options[1], loop->device_path, NULL}))
        return cannot("run", mkfs);
    return mount_device(loop);
}

const char *loop_create(struct loop *loop, enum file_system file_system, const char *directory,
                        uint64_t size)
{
    *loop = (struct loop){.file_system = file_system};
    snprintf(loop->directory, sizeof loop->directory, "%s", directory);
    if (mkdir(directory, 0700) != 0)
        return cannot("make", directory);

    const char *failure = attach(loop, size);
    if (failure == NULL && (failure = format_and_mount(loop)) != NULL)
        close(loop->device);
    if (failure != NULL)
        rmdir(directory);
    return failure;
}

const char *loop_cut_power(const struct loop *loop)
{
    const int directory = open(loop->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return cannot("open", loop->directory);

    /* This must never reach the file system that lies under the mount. */
    struct stat mounted, device;
    const char *failure = NULL;
    if (fstat(directory, &mounted) != 0 || fstat(loop->device, &device) != 0 ||
        mounted.st_dev != device.st_rdev)
        failure = "the loop device is not mounted";
    else if (syscall(SYS_ioctl, directory, SHUT_DOWN, &(uint32_t){WITHOUT_FLUSHING_LOG}) != 0)
        failure = cannot("shut down", loop->directory);
    close(directory);
    return failure;
}

const char *loop_remount(const struct loop *loop)
{
    return umount(loop->directory) == 0 ? mount_device(loop) : cannot("unmount", loop->directory);
}

const char *loop_destroy(const struct loop *loop)
{
    close(loop->device);
    if (umount2(loop->directory, MNT_DETACH) != 0)
        return cannot("unmount", loop->directory);
    return rmdir(loop->directory) == 0 ? NULL : cannot("remove", loop->directory);
}
