/* Decides, from a table's first rows and the options, how each row becomes a record. */
#ifndef KVTOOL_LAYOUT_H
#define KVTOOL_LAYOUT_H

#include "formats/table/dialect.h"

#define WHOLE_ROW SIZE_MAX
#define NO_COLUMN SIZE_MAX

struct layout {
    struct sample sample;
    struct shape shape;
    size_t key;      /* Columns, from 0. */
    size_t value;    /* Or WHOLE_ROW, as a JSON object. */
    size_t deadline; /* Or NO_COLUMN. */
};

/* Takes the input up to the header's line. Free the layout whatever the result. */
bool layout_choose(struct layout *layout, struct input *input, enum format format);
void layout_free(struct layout *layout);

/* Empty if the column has none. */
struct span layout_name(const struct layout *layout, size_t column);

#endif
