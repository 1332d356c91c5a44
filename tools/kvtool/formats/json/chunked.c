#include "formats/json/chunked.h"

#include <string.h>

enum {
    PART_SIZE = 1024
};

json_t *json_parse(struct span text, json_error_t *error)
{
    /* Numbers are only validated, and as reals they may be as large as a double's range. */
    return json_loadb(text.data, text.size, JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, error);
}

/* `kept` ends with a comma of the container that opens at `start`. One made-up element closes the
 * container for Jansson, and then stands for all that it has held so far. */
static bool drop_part(struct buffer *kept, size_t start, json_error_t *error)
{
    const char *closing = kept->data[start] == '[' ? "0]" : "\"\":0}";
    buffer_append(kept, closing, strlen(closing));
    json_t *part = json_parse(span_after(buffer_span(kept), start), error);
    const bool valid = part != NULL;
    json_decref(part);

    kept->size = start + 1;
    buffer_append(kept, closing, strlen(closing) - 1);
    buffer_append(kept, ",", 1);
    return valid;
}

json_t *json_parse_chunked(struct span text, json_error_t *error)
{
    size_t starts[JSON_PARSER_MAX_DEPTH + 1];
    size_t depth = 0;
    struct buffer kept = {0};
    bool in_string = false;
    bool escaped = false;
    bool valid = true;

    /* Past its greatest depth, Jansson refuses what has been kept. */
    for (size_t at = 0; valid && at < text.size && depth <= JSON_PARSER_MAX_DEPTH; at++) {
        const char byte = text.data[at];
        buffer_append(&kept, &byte, 1);
        if (in_string || byte == '"') {
            in_string = !in_string || escaped || byte != '"';
            escaped = !escaped && byte == '\\';
        } else if (byte == '[' || byte == '{') {
            starts[depth++] = kept.size - 1;
        } else if ((byte == ']' || byte == '}') && depth > 0) {
            depth--;
        } else if (byte == ',' && depth > 1 && kept.size - starts[depth - 1] > PART_SIZE) {
            valid = drop_part(&kept, starts[depth - 1], error);
        }
    }
    json_t *json = valid ? json_parse(buffer_span(&kept), error) : NULL;
    buffer_free(&kept);
    return json;
}
