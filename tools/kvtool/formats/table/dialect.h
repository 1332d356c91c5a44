/* Works out which delimiter a table uses, and which of its rows is the header. */
#ifndef KVTOOL_DIALECT_H
#define KVTOOL_DIALECT_H

#include "formats/table/sample.h"

struct shape {
    const struct row *header; /* In the sample, or NULL. */
    size_t columns;           /* Of a full row. */
    size_t most_cells;        /* More than `columns` if the header ends in blank cells. */
};

/* Leaves `sample` split by the dialect that it chose, or fails. Takes the preamble. */
bool dialect_choose(struct input *input, enum format format, struct sample *sample,
                    struct shape *shape);

#endif
