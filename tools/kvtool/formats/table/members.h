/*
 * The names of a row's cells as members of a JSON object. No two are the same.
 *
 * A column goes by its name, or without one by its number. If that is taken, it gets the first free
 * suffix of _2, _3 and so on.
 */
#ifndef KVTOOL_MEMBERS_H
#define KVTOOL_MEMBERS_H

#include "formats/table/layout.h"

struct members {
    const struct layout *layout;
    void *taken;         /* A tsearch() tree of the names, which it owns. */
    struct buffer names; /* A span for each column that has been asked for. */
};

/* Notes a name that the header repeats. All zeros may be closed too. */
void members_open(struct members *members, const struct layout *layout, struct input *input);
void members_close(struct members *members);

struct span members_name(struct members *members, size_t column);

#endif
