#include "formats/table/mask.h"

#include <ctype.h>
#include <string.h>

#include "formats/table/delimiter.h"

static bool is_line_end(char byte)
{
    return byte == '\n' || byte == '\r';
}

/* Such a quote is an inch mark, as in 5" disk. */
static bool follows_a_word(struct span text, size_t at)
{
    return at > 0 && (isalnum((uint8_t)text.data[at - 1]) || (uint8_t)text.data[at - 1] >= 0x80);
}

static bool could_start_a_cell(struct span text, size_t at, char delimiter)
{
    while (at > 0 && text.data[at - 1] == ' ')
        at--;
    return at == 0 || is_line_end(text.data[at - 1]) || text.data[at - 1] == delimiter ||
           delimiter_is_common(text.data[at - 1]);
}

/* Where the closing quote is, or else where the search for it ended. */
static size_t find_closing_quote(struct span text, size_t at, bool within_line)
{
    for (at++; at < text.size && !(within_line && is_line_end(text.data[at])); at++) {
        if (span_starts(span_after(text, at), "\"\""))
            at++;
        else if (text.data[at] == '"')
            break;
    }
    return at;
}

void mask_quotes(const struct read_options *options, struct window window, struct buffer *masked)
{
    const struct span text = window.text;
    masked->size = 0;
    buffer_append(masked, text.data, text.size);

    for (size_t at = 0; at < text.size; at++) {
        if (text.data[at] == '#' && options->comments == COMMENTS_PRESENT &&
            (at == 0 || is_line_end(text.data[at - 1]))) {
            while (at < text.size && !is_line_end(text.data[at]))
                masked->data[at++] = ' ';
        } else if (text.data[at] == '"' && !options->no_quotes && !follows_a_word(text, at)) {
            const size_t end =
                find_closing_quote(text, at, !could_start_a_cell(text, at, options->delimiter));
            if (end < text.size ? text.data[end] == '"' : !window.ends_input)
                memset(masked->data + at, 'x', end - at);
            at = end;
        }
    }
}
