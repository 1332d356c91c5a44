#include "lmdb/pair.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum {
    LINES = 400,
    LINE_SIZE = 240
};

const struct lmdb_calls *libraries[SIDES];
int codes[SIDES];

static char lines[LINES][LINE_SIZE];
static size_t line_count;

void trace(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(lines[line_count++ % LINES], LINE_SIZE, format, arguments);
    va_end(arguments);
}

static void add_to_line(const char *what, const char *result)
{
    char *line = lines[(line_count - 1) % LINES];
    const size_t length = strlen(line);
    (void)snprintf(line + length, LINE_SIZE - length, " -> %s%.*s", what, (int)strcspn(result, ":"),
                   result);
}

void print_trace(void)
{
    for (size_t line = line_count > LINES ? line_count - LINES : 0; line < line_count; line++)
        print_error("%s\n", lines[line % LINES]);
}

static void differ(const char *what, const char *real, const char *ours)
{
    fail_msg("%s: LMDB gives %s, and we give %s", what, real, ours);
}

int same_code(void)
{
    const char *real = libraries[REAL]->strerror(codes[REAL]);
    if (codes[REAL] != codes[OURS])
        differ("code", real, libraries[OURS]->strerror(codes[OURS]));
    if (codes[REAL] != MDB_SUCCESS)
        add_to_line("", real);
    return codes[REAL];
}

void same_number(const char *what, uint64_t real, uint64_t ours)
{
    if (real == ours)
        return;
    char texts[SIDES][24];
    (void)snprintf(texts[REAL], sizeof texts[REAL], "%" PRIu64, real);
    (void)snprintf(texts[OURS], sizeof texts[OURS], "%" PRIu64, ours);
    differ(what, texts[REAL], texts[OURS]);
}

struct shown show(MDB_val bytes)
{
    static const char digits[] = "0123456789abcdef";
    struct shown shown = {"["};
    char *end = shown.text + 1;
    for (size_t i = 0; i < bytes.mv_size && i < 12; i++) {
        *end++ = digits[((const uint8_t *)bytes.mv_data)[i] >> 4];
        *end++ = digits[((const uint8_t *)bytes.mv_data)[i] & 15];
    }
    if (bytes.mv_size > 12)
        end += sprintf(end, "...%u", (unsigned)bytes.mv_size);
    *end = ']';
    return shown;
}

void same_bytes(const char *what, const MDB_val bytes[SIDES])
{
    const size_t size = bytes[REAL].mv_size;
    if (size != bytes[OURS].mv_size ||
        (size != 0 && memcmp(bytes[REAL].mv_data, bytes[OURS].mv_data, size) != 0))
        differ(what, show(bytes[REAL]).text, show(bytes[OURS]).text);
    add_to_line("", show(bytes[REAL]).text);
}
