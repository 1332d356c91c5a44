/* Tells a table's delimiter from its rows, when no header shows it. */
#ifndef KVTOOL_DELIMITER_H
#define KVTOOL_DELIMITER_H

#include "formats/table/sample.h"

#define COMMON_DELIMITERS ",;\t|"

bool delimiter_is_common(char byte);

struct delimiter_guess {
    char delimiter;
    char rival; /* Another that the author may have meant, or NUL. */
    bool tied;  /* The rival is as likely, so the user must choose. */
};

/* `sample` is only room to work in. */
struct delimiter_guess delimiter_guess(const struct read_options *options, enum format format,
                                       struct window text, struct sample *sample);

bool delimiter_occurs_outside_quotes(const struct read_options *options, struct window text,
                                     char delimiter);

#endif
