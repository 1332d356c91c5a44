/* Ways to write bytes as text, and to read them back. */
#ifndef KVTOOL_TEXT_H
#define KVTOOL_TEXT_H

#include <stdint.h>
#include <stdio.h>

#include "base/buffer.h"

#define PRINTF_LIKE(position) __attribute__((format(printf, position, (position) + 1)))
#define COUNT_OF(array)       (sizeof(array) / sizeof((array)[0]))

/* The size of the well-formed UTF-8 character at the start of `text`, or 0. */
size_t utf8_character(struct span text);
size_t utf8_valid_size(struct span text); /* Of the longest start that is well formed. */
bool utf8_valid(struct span text);

int hex_digit(char digit); /* Its value, or -1. */
bool hex_parse(struct span digits, struct buffer *bytes);
void hex_write(FILE *stream, struct span bytes);

/* Takes decimal digits only, and refuses what overflows. */
bool number_parse(const char *digits, uint64_t *number);
const char *plural(uint64_t count);

enum escapes {
    ESCAPE_SEPARATORS = 1, /* \t \n \r, and \\ so that they can be undone. */
    ESCAPE_CONTROLS = 2,   /* \xNN for what a terminal would obey, and for what is not UTF-8. */
    KEEP_LAYOUT = 4        /* Tabs, LF and CRLF do not count as controls. */
};

void escaped_write(FILE *stream, struct span bytes, unsigned escapes);

/* Whether ESCAPE_CONTROLS | KEEP_LAYOUT would leave it as it is. */
bool safe_for_terminal(struct span text);

/* With its quotes. A byte that is not UTF-8 becomes U+FFFD. JSON allows the controls from U+0080
 * to U+009F to stand bare, so they are escaped only for a terminal. */
void json_string_write(FILE *stream, struct span text, bool terminal);

/* The start of someone's data, quoted and escaped for a message. */
struct excerpt {
    char text[256];
};

struct excerpt excerpt(struct span bytes);

#endif
