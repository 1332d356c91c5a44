/* Finds the row that holds the wanted column names. It shows the delimiter too. */
#ifndef KVTOOL_HEADER_H
#define KVTOOL_HEADER_H

#include "formats/table/sample.h"

/* Tries `delimiter`, or if that is NUL the common ones. Gives NULL if there is no such row, and
 * otherwise leaves `sample` split so that it holds the row. */
const struct row *header_find(const struct read_options *options, struct window text,
                              char delimiter, struct sample *sample);

/* The same, in a sample that is already split. */
const struct row *header_in(const struct sample *sample, const struct read_options *options);

#endif
