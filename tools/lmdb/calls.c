#include "calls.h"

#include <dlfcn.h>
#include <stddef.h>
#include <string.h>

#define ENTRY(name) {"mdb_" #name, offsetof(struct lmdb_calls, name)},

static const struct {
    const char *name;
    size_t offset;
} entries[] = {LMDB_CALLS(ENTRY)};

const char *lmdb_calls_load(const char *path, struct lmdb_calls *calls)
{
    void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (library == NULL)
        return dlerror();
    for (size_t i = 0; i < sizeof entries / sizeof *entries; i++) {
        void *function = dlsym(library, entries[i].name);
        if (function == NULL)
            return dlerror();
        memcpy((char *)calls + entries[i].offset, &function, sizeof function);
    }
    return NULL;
}
