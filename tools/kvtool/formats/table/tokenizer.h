/*
 * Splits text into rows of cells, with libcsv.
 *
 * A cell that starts with a quote must follow RFC 4180. In any other, a quote is only a character,
 * as in 5" disk. Spaces are kept, and so are the line ends inside quotes.
 */
#ifndef KVTOOL_TOKENIZER_H
#define KVTOOL_TOKENIZER_H

#include <csv.h>

#include "base/buffer.h"

struct dialect {
    char delimiter;
    bool padded; /* Spaces around cells are layout, not data. */
    bool no_quotes;
    bool comments; /* Lines that start with # are no rows. The tokenizer is never fed them. */
};

/* `blank` is for an empty cell, and for one of bare spaces. */
typedef void cell_visitor(void *context, struct span cell, bool blank);
typedef void row_visitor(void *context);

struct tokenizer {
    struct csv_parser parser;
    cell_visitor *visit_cell;
    row_visitor *end_row; /* Not called for an empty line. */
    void *context;
    bool in_quotes; /* The current cell began with a quote. */
};

void tokenizer_open(struct tokenizer *tokenizer, struct dialect dialect, cell_visitor *visit_cell,
                    row_visitor *end_row, void *context);
void tokenizer_close(struct tokenizer *tokenizer);

/* False if text follows a cell's closing quote. */
bool tokenizer_feed(struct tokenizer *tokenizer, struct span text);

/* Ends the last row. False if a quote is still open. */
bool tokenizer_finish(struct tokenizer *tokenizer);

/* The size so far of the unfinished cell. */
size_t tokenizer_pending(const struct tokenizer *tokenizer);

#endif
