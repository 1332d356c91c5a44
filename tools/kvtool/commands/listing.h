/* A record as a line of text, for scan and watch. */
#ifndef KVTOOL_LISTING_H
#define KVTOOL_LISTING_H

#include "cli/arguments.h"

/* As --hex and --keys say, and escaped for standard output. `value` may be NULL. */
void listing_write(FILE *stream, const struct arguments *arguments, struct span key,
                   const struct span *value);

#endif
