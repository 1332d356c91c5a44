/* Writes records so that read_records() gives back exactly the same bytes. */
#include <inttypes.h>
#include <string.h>

#include "formats/dump/name.h"
#include "formats/guard.h"

bool format_is_table(enum format format)
{
    return format == FORMAT_CSV || format == FORMAT_TSV;
}

const char *write_refusal(enum format format, struct span key, struct span value)
{
    if (format == FORMAT_DUMP)
        return NULL;
    if (!utf8_valid(key))
        return "its key is not UTF-8";
    if (!utf8_valid(value))
        return "its value is not UTF-8";
    if (format_is_table(format) && key.size == 0 && value.size == 0)
        return "it would be an empty row";
    return NULL;
}

static void write_dump_header(const struct writer *writer, const char *name, bool hash)
{
    FILE *stream = writer->stream;
    fputs("VERSION=3\nformat=bytevalue\n", stream);
    if (name != NULL)
        dump_name_write(writer, name);
    fputs("type=btree\n", stream); /* The only type that mdb_load takes. */
    if (!writer->portable)
        fprintf(stream, "mapsize=%" PRIu64 "\n%s", writer->map_size, hash ? "kind=hash\n" : "");
    fputs("HEADER=END\n", stream);
}

void writer_begin(const struct writer *writer, const char *name, bool hash)
{
    if (writer->format == FORMAT_DUMP)
        write_dump_header(writer, name, hash);
    else if (format_is_table(writer->format))
        writer_add(writer, span_of("key"), span_of("value"));
}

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

static void write_cell(const struct writer *writer, struct span cell, char after)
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
    putc_unlocked(after, stream);
}

static void write_data_line(FILE *stream, struct span bytes)
{
    putc_unlocked(' ', stream);
    hex_write(stream, bytes);
    putc_unlocked('\n', stream);
}

void writer_add(const struct writer *writer, struct span key, struct span value)
{
    FILE *stream = writer->stream;
    if (writer->format == FORMAT_DUMP) {
        write_data_line(stream, key);
        write_data_line(stream, value);
    } else if (writer->format == FORMAT_JSONL) {
        fputs_unlocked("{\"key\":", stream);
        json_string_write(stream, key, writer->terminal);
        fputs_unlocked(",\"value\":", stream);
        json_string_write(stream, value, writer->terminal);
        fputs_unlocked("}\n", stream);
    } else {
        write_cell(writer, key, writer->format == FORMAT_CSV ? ',' : '\t');
        write_cell(writer, value, '\n');
    }
}

void writer_end(const struct writer *writer)
{
    if (writer->format == FORMAT_DUMP)
        fputs("DATA=END\n", writer->stream);
}
