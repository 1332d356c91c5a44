/* Lines that start with #. No format that we read defines them, but many files have them. */
#ifndef KVTOOL_COMMENTS_H
#define KVTOOL_COMMENTS_H

#include "formats/input.h"

/* The text after the lines at its top that start with # or are empty. */
struct window comments_after(const struct read_options *options, struct window text);

/* Takes the input up to `line`, with a note if that drops lines that nobody called comments. */
void comments_skip(struct input *input, uint64_t line);

/* Call it at the start of a record. Under --comments, it takes those that come next. */
void comments_skip_between_records(struct input *input);

#endif
