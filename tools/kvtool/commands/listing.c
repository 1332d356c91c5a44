#include "commands/listing.h"

#include "cli/streams.h"

void listing_write(FILE *stream, const struct arguments *arguments, struct span key,
                   const struct span *value)
{
    if (arguments->options[OPTION_HEX] != NULL)
        hex_write(stream, key);
    else
        escaped_write(stream, key, stdout_escapes());
    if (value != NULL && arguments->options[OPTION_KEYS] == NULL) {
        putc_unlocked('\t', stream);
        escaped_write(stream, *value, stdout_escapes());
    }
    putc_unlocked('\n', stream);
}
