/*
 * Notices quotes that their author meant only as characters.
 *
 * Many programs write tables with no quoting. A cell that starts with a quote then runs on to the
 * next one that ends in an inch mark, and that is well-formed CSV. The sign of it is that the lines
 * of the record, taken without quoting, each look like a row.
 */
#ifndef KVTOOL_STRAY_QUOTES_H
#define KVTOOL_STRAY_QUOTES_H

#include "formats/table/layout.h"

struct stray_quotes {
    struct input *input;
    const struct layout *layout;
    bool settled; /* By an option. */
    bool noted;

    uint64_t needless_quotes_line; /* The first such, or 0. */
    uint64_t bare_quote_line;

    /* The current line. */
    size_t delimiters;
    bool filled;
    bool prose; /* A space follows a comma or the like. */
    char previous;

    /* The current record. Empty lines do not count. */
    struct quoted_record {
        size_t lines;
        size_t lines_like_rows;
        size_t first_cells; /* Of its first line, without quoting. */
        size_t full_lines;  /* With a cell for each column. */
        size_t delimiters;
        size_t quotes;
        bool doubled_quote;
    } record;
};

struct stray_quotes stray_quotes_for(struct input *input, const struct layout *layout);

/* Each fragment comes here before it goes to the tokenizer. */
void stray_quotes_add_text(struct stray_quotes *check, struct fragment fragment);
void stray_quotes_add_cell(struct stray_quotes *check, struct span cell, bool quoted);

/* Adds a note, or fails, if the record's quotes are suspect. */
void stray_quotes_end_record(struct stray_quotes *check, size_t cells);

#endif
