#include "base/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

size_t utf8_character(struct span text)
{
    const uint8_t *bytes = (const uint8_t *)text.data;
    if (bytes[0] < 0x80)
        return 1;

    const size_t size = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4 || size > text.size)
        return 0;

    uint32_t code = bytes[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    const bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code >= least[size] && code <= 0x10ffff && !surrogate ? size : 0;
}

size_t utf8_valid_size(struct span text)
{
    for (size_t at = 0, size = 0; at < text.size; at += size) {
        size = (uint8_t)text.data[at] < 0x80 ? 1 : utf8_character(span_after(text, at));
        if (size == 0)
            return at;
    }
    return text.size;
}

bool utf8_valid(struct span text)
{
    return utf8_valid_size(text) == text.size;
}

int hex_digit(char digit)
{
    /* One more than the value. A table, since branches on random digits are mispredicted. */
    static const int8_t values[256] = {
        ['0'] = 1,  ['1'] = 2,  ['2'] = 3,  ['3'] = 4,  ['4'] = 5,  ['5'] = 6,
        ['6'] = 7,  ['7'] = 8,  ['8'] = 9,  ['9'] = 10, ['a'] = 11, ['b'] = 12,
        ['c'] = 13, ['d'] = 14, ['e'] = 15, ['f'] = 16, ['A'] = 11, ['B'] = 12,
        ['C'] = 13, ['D'] = 14, ['E'] = 15, ['F'] = 16,
    };
    return values[(uint8_t)digit] - 1;
}

bool hex_parse(struct span digits, struct buffer *bytes)
{
    if (digits.size % 2 != 0)
        return false;
    char *out = buffer_room(bytes, digits.size / 2);
    for (size_t at = 0; at < digits.size; at += 2) {
        const int high = hex_digit(digits.data[at]);
        const int low = hex_digit(digits.data[at + 1]);
        if (high < 0 || low < 0)
            return false;
        *out++ = (char)(high << 4 | low);
    }
    bytes->size += digits.size / 2;
    return true;
}

void hex_write(FILE *stream, struct span bytes)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t at = 0; at < bytes.size; at++) {
        putc_unlocked(digits[(uint8_t)bytes.data[at] >> 4], stream);
        putc_unlocked(digits[bytes.data[at] & 0xf], stream);
    }
}

bool number_parse(const char *digits, uint64_t *number)
{
    if (digits[0] == '\0' || digits[strspn(digits, "0123456789")] != '\0')
        return false;
    errno = 0;
    *number = strtoull(digits, NULL, 10);
    return errno == 0;
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static const char *separator_escape(char byte)
{
    switch (byte) {
    case '\t':
        return "\\t";
    case '\n':
        return "\\n";
    case '\r':
        return "\\r";
    case '\\':
        return "\\\\";
    default:
        return NULL;
    }
}

/* The size of the first character if a terminal would only draw it, or 0. */
static size_t harmless_character(struct span text, unsigned escapes)
{
    if (escapes & KEEP_LAYOUT &&
        (text.data[0] == '\t' || text.data[0] == '\n' || span_starts(text, "\r\n")))
        return 1;
    const uint8_t first = (uint8_t)text.data[0];
    const size_t size = utf8_character(text);
    const bool c1_control = size == 2 && first == 0xc2 && (uint8_t)text.data[1] < 0xa0;
    return first < ' ' || first == 0x7f || c1_control ? 0 : size;
}

void escaped_write(FILE *stream, struct span bytes, unsigned escapes)
{
    for (size_t at = 0; at < bytes.size;) {
        const char *escape = escapes & ESCAPE_SEPARATORS ? separator_escape(bytes.data[at]) : NULL;
        size_t size =
            escapes & ESCAPE_CONTROLS ? harmless_character(span_after(bytes, at), escapes) : 1;
        if (escape != NULL) {
            fputs_unlocked(escape, stream);
            at++;
        } else if (size == 0) {
            fprintf(stream, "\\x%02x", (uint8_t)bytes.data[at++]);
        } else {
            while (size-- > 0)
                putc_unlocked(bytes.data[at++], stream);
        }
    }
}

bool safe_for_terminal(struct span text)
{
    for (size_t at = 0, size = 0; at < text.size; at += size) {
        size = harmless_character(span_after(text, at), KEEP_LAYOUT);
        if (size == 0)
            return false;
    }
    return true;
}

void json_string_write(FILE *stream, struct span text, bool terminal)
{
    putc_unlocked('"', stream);
    for (size_t at = 0; at < text.size;) {
        const uint8_t byte = (uint8_t)text.data[at];
        const char *escape = byte == '"' ? "\\\"" : separator_escape(text.data[at]);
        size_t size = byte < 0x80 ? 1 : utf8_character(span_after(text, at));
        if (escape != NULL) {
            fputs_unlocked(escape, stream);
            at++;
        } else if (size == 0 || byte < ' ' || byte == 0x7f) {
            fprintf(stream, "\\u%04x", size == 0 ? 0xfffdU : byte);
            at++;
        } else if (terminal && harmless_character(span_after(text, at), 0) == 0) {
            fprintf(stream, "\\u%04x", (uint8_t)text.data[at + 1]);
            at += size;
        } else {
            while (size-- > 0)
                putc_unlocked(text.data[at++], stream);
        }
    }
    putc_unlocked('"', stream);
}

struct excerpt excerpt(struct span bytes)
{
    enum {
        LONGEST = 48
    };
    struct span start = {bytes.data, 0};
    while (start.size < bytes.size && start.size < LONGEST) {
        const size_t size = utf8_character(span_after(bytes, start.size));
        start.size += size > 0 ? size : 1;
    }

    struct excerpt result = {{0}};
    FILE *stream = allocated(fmemopen(result.text, sizeof result.text, "w"));
    fputc('\'', stream);
    escaped_write(stream, start, ESCAPE_SEPARATORS | ESCAPE_CONTROLS);
    fputs(start.size < bytes.size ? "...'" : "'", stream);
    fclose(stream);
    return result;
}
