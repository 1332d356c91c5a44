/* What may stand above a table and is no row of it: comments, and Excel's sep= line. */
#ifndef KVTOOL_PREAMBLE_H
#define KVTOOL_PREAMBLE_H

#include "formats/table/sample.h"

/* Takes them from the input. Gives the delimiter that --delimiter or the sep= line names, or NUL.
 * `sample` is only room to work in. */
char preamble_take(struct input *input, enum format format, struct sample *sample);

#endif
