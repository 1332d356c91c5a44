#include "formats/dump/name.h"

#include <string.h>

size_t dump_unescape(struct span text, struct buffer *bytes)
{
    struct span rest = text;
    for (;;) {
        const char *escape = memchr(rest.data, '\\', rest.size);
        const size_t plain = escape != NULL ? (size_t)(escape - rest.data) : rest.size;
        buffer_append(bytes, rest.data, plain);
        rest = span_after(rest, plain);

        if (span_starts(rest, "\\\\")) {
            buffer_append(bytes, "\\", 1);
            rest = span_after(rest, 2);
        } else if (rest.size >= 3 && hex_parse((struct span){rest.data + 1, 2}, bytes)) {
            rest = span_after(rest, 3);
        } else {
            return text.size - rest.size;
        }
    }
}

/* Whether the name has backslashes, and each of them starts an escape. */
static bool unescape_name(struct span written, struct buffer *name)
{
    return dump_unescape(written, name) == written.size && name->size < written.size;
}

static void write_escaped(FILE *stream, struct span name, bool controls_too)
{
    for (size_t at = 0; at < name.size; at++) {
        const uint8_t byte = (uint8_t)name.data[at];
        if (byte == '\\')
            fputs("\\\\", stream);
        else if (controls_too && (byte < ' ' || byte >= 0x7f))
            fprintf(stream, "\\%02x", byte);
        else
            putc(byte, stream);
    }
}

void dump_name_write(const struct writer *writer, const char *name)
{
    const struct span text = span_of(name);
    const bool hide_controls = writer->terminal && !safe_for_terminal(text);
    const bool escaped = writer->portable || hide_controls;

    fputs("database=", writer->stream);
    if (escaped)
        write_escaped(writer->stream, text, hide_controls);
    else
        fputs(name, writer->stream);
    putc('\n', writer->stream);

    /* mdb_load warns of this line, so it is there only if the name could be misread. */
    struct buffer misread = {0};
    if (!writer->portable && (escaped || unescape_name(text, &misread)))
        fprintf(writer->stream, "escaped=%d\n", escaped);
    buffer_free(&misread);
}

static size_t count_non_ascii(struct span text)
{
    size_t count = 0;
    for (size_t at = 0; at < text.size; at++)
        count += (uint8_t)text.data[at] >= 0x80;
    return count;
}

/* Escapes that spell UTF-8 are no accident, whoever wrote them. Those of C:\data are. */
static bool looks_escaped(struct span written, struct span unescaped, struct name_clues clues)
{
    if (clues.page_size && !clues.map_size)
        return true;
    if (count_non_ascii(unescaped) > count_non_ascii(written))
        return utf8_valid(unescaped);
    return !clues.map_size;
}

/* Berkeley DB never writes a printable character as \NN. */
static bool escapes_a_printable(struct span written)
{
    for (size_t at = 0; at + 1 < written.size; at++) {
        if (written.data[at] != '\\')
            continue;
        at++;
        if (written.data[at] >= '2' && written.data[at] <= '7')
            return true;
    }
    return false;
}

void dump_name_read(struct input *input, struct span written, struct name_clues clues,
                    struct buffer *name)
{
    struct buffer buffer = {0};
    const bool two_readings = !clues.verbatim && unescape_name(written, &buffer);
    const struct span unescaped = buffer_span(&buffer);
    const bool escaped =
        two_readings && (clues.escaped || looks_escaped(written, unescaped, clues));

    const struct span chosen = escaped ? unescaped : written;
    buffer_append(name, chosen.data, chosen.size);
    if (two_readings && !clues.escaped && (!escaped || escapes_a_printable(written)))
        input_note(input,
                   "a map's name was read as %s, though %s could be meant; --map names a single "
                   "map, and the header line escaped=%d gives the other reading",
                   excerpt(chosen).text, excerpt(escaped ? written : unescaped).text, !escaped);
    buffer_free(&buffer);
}
