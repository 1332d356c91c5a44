/*
 * The map's name on a dump's `database=` line.
 *
 * Berkeley DB writes a backslash there as \\ and an unprintable byte as \NN. LMDB writes every byte
 * as it is. So the rest of the header must tell which is meant, and failing that, the name itself.
 */
#ifndef KVTOOL_DUMP_NAME_H
#define KVTOOL_DUMP_NAME_H

#include "formats/input.h"

/* What a section's header says about its writer. */
struct name_clues {
    bool escaped;   /* escaped=1 */
    bool verbatim;  /* escaped=0 */
    bool map_size;  /* LMDB writes mapsize, and Berkeley DB never does. */
    bool page_size; /* Both write db_pagesize. */
};

/* Appends the bytes that `text` stands for, up to a backslash that starts no whole escape. Gives
 * the number of characters that it used. */
size_t dump_unescape(struct span text, struct buffer *bytes);

void dump_name_write(const struct writer *writer, const char *name);

/* Appends the name that `written` stands for, with a note if it could be read another way. */
void dump_name_read(struct input *input, struct span written, struct name_clues clues,
                    struct buffer *name);

#endif
