/* The first rows of a table as one dialect would split them, for layout.c to judge. */
#ifndef KVTOOL_SAMPLE_H
#define KVTOOL_SAMPLE_H

#include "formats/input.h"
#include "formats/table/tokenizer.h"

enum {
    SAMPLE_ROWS = 100
};

struct row {
    uint64_t line;
    size_t first_cell;
    size_t cells;   /* None if its quotes are wrong. */
    size_t filled;  /* Cells that are not blank. */
    size_t width;   /* Cells up to the last filled one. */
    bool after_gap; /* An empty row comes just before it. */
    bool cut;       /* It goes on beyond the sample. */
};

struct sample {
    struct dialect dialect;
    struct row rows[SAMPLE_ROWS]; /* Empty rows are left out. */
    size_t count;
    struct buffer text;      /* Of all cells, end to end. */
    struct buffer cell_ends; /* Offsets into `text`. */
};

struct dialect dialect_of(const struct read_options *options, char delimiter);

/* Replaces the content of `sample`, which is all zeros at first. */
void sample_split(struct sample *sample, struct window text, struct dialect dialect);
void sample_free(struct sample *sample);

struct fit {
    size_t rows;    /* That have the commonest number of cells, of two or more. */
    size_t columns; /* That number, less the last ones if they are always blank. 1 if no row is
                       split. */
};

struct fit sample_fit(const struct sample *sample);

struct span sample_cell(const struct sample *sample, const struct row *row, size_t column);

/* The cell as a column's name: without the spaces and quotes around it. */
struct span sample_name(const struct sample *sample, const struct row *row, size_t column);

#endif
