#include "common/scratch.h"

#include "common/harness.h"
#include "disk/traffic.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static struct path home;      /* that scratch_create() made */
static struct path directory; /* in use */

static struct path join(const char *parent, const char *name)
{
    struct path path;
    if (snprintf(path.text, sizeof path.text, "%s/%s", parent, name) >= (int)sizeof path.text)
        die("%s: the path is too long", parent);
    return path;
}

static void check(bool succeeded, const char *path)
{
    if (!succeeded)
        die("%s: %s", path, strerror(errno));
}

/* Returns the sum of what `visit` returns. */
static uint64_t each_file(uint64_t (*visit)(const char *path))
{
    DIR *listing = opendir(directory.text);
    check(listing != NULL, directory.text);

    uint64_t sum = 0;
    for (const struct dirent *entry; (entry = readdir(listing)) != NULL;) {
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        const struct path path = scratch_path(entry->d_name);
        sum += visit(path.text);
    }
    closedir(listing);
    return sum;
}

static uint64_t delete_file(const char *path)
{
    check(remove(path) == 0, path);
    return 0;
}

static cache_action *current_action;

static uint64_t act_on_file(const char *path)
{
    check(current_action(path), path);
    return 0;
}

/* An engine's own threads may have deleted the file since it was listed. */
static uint64_t file_length(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 ? (uint64_t)status.st_size : 0;
}

static void remove_directory(void)
{
    each_file(delete_file);
    rmdir(directory.text);
}

void scratch_create(const char *parent)
{
    directory = join(parent, "rkv-bench-XXXXXX");
    check(mkdtemp(directory.text) != NULL, parent);
    home = directory;
    atexit(remove_directory);
}

const char *scratch_directory(void)
{
    return directory.text;
}

struct path scratch_path(const char *name)
{
    return join(directory.text, name);
}

void scratch_clear(void)
{
    each_file(delete_file);
    scratch_sync();
}

void scratch_sync(void)
{
    check(sync_file_system(directory.text), directory.text);
}

void scratch_set_cache(cache_action *action)
{
    current_action = action;
    each_file(act_on_file);
}

void scratch_use(const char *other)
{
    snprintf(directory.text, sizeof directory.text, "%s", other != NULL ? other : home.text);
}

uint64_t scratch_bytes(void)
{
    return each_file(file_length);
}
