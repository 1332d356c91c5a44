/* The text formats that hold records. Nothing here touches a store, a terminal or a descriptor. */
#ifndef KVTOOL_FORMAT_H
#define KVTOOL_FORMAT_H

#include <sys/types.h>

#include "base/clock.h"
#include "base/text.h"

enum format {
    FORMAT_UNKNOWN,
    FORMAT_DUMP,
    FORMAT_CSV,
    FORMAT_TSV,
    FORMAT_JSONL
};

enum format format_named(const char *name);
bool format_is_table(enum format format);

struct record {
    struct span key;
    struct span value;
    uint64_t deadline_ms; /* On the wall clock, or FOREVER. */
};

/* The column, JSON member or header line of a dump that holds a deadline. No one else's data is
 * likely to have this name. */
#define DEADLINE_NAME "rkv_deadline_ms"

/* ---- Reading ---- */

enum header {
    HEADER_UNKNOWN,
    HEADER_PRESENT,
    HEADER_ABSENT
};

enum comments {
    COMMENTS_UNKNOWN,
    COMMENTS_PRESENT,
    COMMENTS_ABSENT
};

/* Whatever is left zero is worked out from the input. */
struct read_options {
    enum format format;
    const char *file_name;
    const char *encoding;
    const char *key_column;
    const char *value_column;
    uint64_t skip_lines;
    enum header header;
    enum comments comments;
    char delimiter;
    bool ragged;
    bool quotes; /* They enclose cells, however much the result looks like an accident. */
    bool no_quotes;
    bool no_guard;
};

/* Where the bytes come from, and where the records go. A callback that returns false ends the
 * reading, and reports its own failure. */
struct read_callbacks {
    void *context;
    ssize_t (*read)(void *context, char *bytes, size_t capacity); /* As read(2). */
    /* Comes before a map's records. `name` is NULL if the input gives none. */
    bool (*section)(void *context, const char *name, bool hash);
    bool (*record)(void *context, const struct record *record);
};

struct read_outcome {
    uint64_t line;       /* Where the bad record starts, or 0 if no one line is at fault. */
    char cause[768];     /* Empty unless the input is bad. */
    struct buffer notes; /* A line for each guess that was made. The caller frees it. */
};

bool encoding_known(const char *name);

/* Reads the whole input, with memory in proportion to its largest record. */
bool read_records(const struct read_options *options, const struct read_callbacks *callbacks,
                  struct read_outcome *outcome);

/* ---- Writing ---- */

struct writer {
    FILE *stream;
    enum format format;
    bool no_guard;
    bool terminal;     /* Escape what a terminal would obey. A table then does not read back. */
    bool portable;     /* Leave out the header lines that Berkeley DB's loader rejects. */
    uint64_t map_size; /* Room that LMDB needs for all sections, in bytes. */
    bool deadlines;
    bool keys_only; /* These two are not for a dump, and the result does not read back. */
    bool hex_keys;

    /* A dump's open section. Its records share one deadline. */
    const char *name;
    bool hash;
    bool has_header;
    uint64_t deadline_ms;
};

/* Why the format cannot hold this record, or NULL if it can. */
const char *write_refusal(const struct writer *writer, const struct record *record);

/* Only a dump has room for the map's `name`, which may be NULL, and for its kind. */
void writer_begin(struct writer *writer, const char *name, bool hash);
void writer_add(struct writer *writer, const struct record *record);
void writer_end(struct writer *writer);

#endif
