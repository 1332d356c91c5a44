/* Writes records so that read_records() gives back exactly the same bytes. */
#include <inttypes.h>
#include <string.h>

#include "formats/dump/name.h"
#include "formats/guard.h"

bool format_is_table(enum format format)
{
    return format == FORMAT_CSV || format == FORMAT_TSV;
}

const char *write_refusal(const struct writer *writer, const struct record *record)
{
    if (writer->format == FORMAT_DUMP)
        return NULL;
    const struct span value = writer->keys_only ? span_of("") : record->value;
    if (!writer->hex_keys && !utf8_valid(record->key))
        return "its key is not UTF-8";
    if (!utf8_valid(value))
        return "its value is not UTF-8";
    if (format_is_table(writer->format) && record->key.size == 0 && value.size == 0)
        return "it would be an empty row";
    return NULL;
}

/* ---- Dumps ---- */

static void end_section(const struct writer *writer)
{
    if (writer->has_header)
        fputs("DATA=END\n", writer->stream);
}

/* A deadline has no place among the data lines, but the other loaders skip an unknown header line,
 * and add a section to an earlier one of the same name. */
static void begin_section(struct writer *writer, uint64_t deadline_ms)
{
    FILE *stream = writer->stream;
    end_section(writer);
    writer->has_header = true;
    writer->deadline_ms = deadline_ms;

    fputs("VERSION=3\nformat=bytevalue\n", stream);
    if (writer->name != NULL)
        dump_name_write(writer, writer->name);
    fputs("type=btree\n", stream); /* The only type that mdb_load takes. */
    if (!writer->portable)
        fprintf(stream, "mapsize=%" PRIu64 "\n%s", writer->map_size,
                writer->hash ? "kind=hash\n" : "");
    if (deadline_ms != FOREVER)
        fprintf(stream, DEADLINE_NAME "=%" PRIu64 "\n", deadline_ms);
    fputs("HEADER=END\n", stream);
}

static void write_data_line(FILE *stream, struct span bytes)
{
    putc_unlocked(' ', stream);
    hex_write(stream, bytes);
    putc_unlocked('\n', stream);
}

static void write_dump_record(struct writer *writer, const struct record *record)
{
    const uint64_t deadline_ms = writer->deadlines ? record->deadline_ms : FOREVER;
    if (!writer->has_header || deadline_ms != writer->deadline_ms)
        begin_section(writer, deadline_ms);
    write_data_line(writer->stream, record->key);
    write_data_line(writer->stream, record->value);
}

/* ---- Tables ---- */

static bool needs_quotes(struct span cell, enum format format)
{
    if (span_trim(cell).size != cell.size)
        return true;
    for (size_t at = 0; at < cell.size; at++) {
        const char byte = cell.data[at];
        if (byte == '"' || byte == '\n' || byte == '\r' || byte == '\t')
            return true;
        /* In many countries a spreadsheet splits CSV at semicolons, which could bare a formula. */
        if (format == FORMAT_CSV && (byte == ',' || byte == ';'))
            return true;
    }
    return false;
}

static void write_cell(const struct writer *writer, struct span cell)
{
    FILE *stream = writer->stream;
    const bool quoted = needs_quotes(cell, writer->format);
    if (quoted)
        putc_unlocked('"', stream);
    if (!writer->no_guard && guard_needed(cell))
        putc_unlocked('\'', stream);
    while (cell.size > 0) {
        const char *quote = memchr(cell.data, '"', cell.size);
        const struct span part = {cell.data,
                                  quote != NULL ? (size_t)(quote - cell.data) + 1 : cell.size};
        escaped_write(stream, part, writer->terminal ? ESCAPE_CONTROLS | KEEP_LAYOUT : 0);
        if (quote != NULL)
            putc_unlocked('"', stream);
        cell = span_after(cell, part.size);
    }
    if (quoted)
        putc_unlocked('"', stream);
}

static char delimiter_of(const struct writer *writer)
{
    return writer->format == FORMAT_CSV ? ',' : '\t';
}

static void write_table_header(const struct writer *writer)
{
    fputs("key", writer->stream);
    if (!writer->keys_only)
        fprintf(writer->stream, "%cvalue", delimiter_of(writer));
    if (writer->deadlines)
        fprintf(writer->stream, "%c" DEADLINE_NAME, delimiter_of(writer));
    fputc('\n', writer->stream);
}

static void write_row(const struct writer *writer, const struct record *record)
{
    FILE *stream = writer->stream;
    if (writer->hex_keys)
        hex_write(stream, record->key);
    else
        write_cell(writer, record->key);
    if (!writer->keys_only) {
        putc_unlocked(delimiter_of(writer), stream);
        write_cell(writer, record->value);
    }
    if (writer->deadlines)
        putc_unlocked(delimiter_of(writer), stream);
    if (writer->deadlines && record->deadline_ms != FOREVER)
        fprintf(stream, "%" PRIu64, record->deadline_ms);
    putc_unlocked('\n', stream);
}

/* ---- JSON Lines ---- */

static void write_object(const struct writer *writer, const struct record *record)
{
    FILE *stream = writer->stream;
    fputs_unlocked("{\"key\":", stream);
    if (writer->hex_keys) {
        putc_unlocked('"', stream);
        hex_write(stream, record->key);
        putc_unlocked('"', stream);
    } else {
        json_string_write(stream, record->key, writer->terminal);
    }
    if (!writer->keys_only) {
        fputs_unlocked(",\"value\":", stream);
        json_string_write(stream, record->value, writer->terminal);
    }
    if (writer->deadlines && record->deadline_ms != FOREVER)
        fprintf(stream, ",\"" DEADLINE_NAME "\":%" PRIu64, record->deadline_ms);
    fputs_unlocked("}\n", stream);
}

/* ---- Any format ---- */

void writer_begin(struct writer *writer, const char *name, bool hash)
{
    writer->name = name;
    writer->hash = hash;
    writer->has_header = false;
    if (format_is_table(writer->format))
        write_table_header(writer);
}

void writer_add(struct writer *writer, const struct record *record)
{
    if (writer->format == FORMAT_DUMP)
        write_dump_record(writer, record);
    else if (writer->format == FORMAT_JSONL)
        write_object(writer, record);
    else
        write_row(writer, record);
}

void writer_end(struct writer *writer)
{
    if (writer->format == FORMAT_DUMP && !writer->has_header)
        begin_section(writer, FOREVER);
    end_section(writer);
}
