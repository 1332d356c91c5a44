/* Hides what stands inside quotes, before the delimiter is known. */
#ifndef KVTOOL_MASK_H
#define KVTOOL_MASK_H

#include "formats/input.h"

/* Replaces `masked` by a copy of the text with letters in place of each quotation, its line ends
 * included. So each line of the copy is a row, and each delimiter in it may be a real one. */
void mask_quotes(const struct read_options *options, struct window text, struct buffer *masked);

#endif
