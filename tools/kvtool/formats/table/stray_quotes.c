#include "formats/table/stray_quotes.h"

#include <inttypes.h>
#include <string.h>

struct stray_quotes stray_quotes_for(struct input *input, const struct layout *layout)
{
    return (struct stray_quotes){.input = input,
                                 .layout = layout,
                                 .settled = input->options->quotes || input->options->no_quotes};
}

static bool has_tabs(const struct stray_quotes *check)
{
    return check->layout->sample.dialect.delimiter == '\t';
}

static bool fits_the_table(const struct stray_quotes *check, size_t cells)
{
    const struct layout *layout = check->layout;
    /* If the record is the whole table, only its own lines can show the table's width. */
    if (layout->shape.header == NULL && layout->sample.count == 1)
        return cells == check->record.first_cells;
    return cells <= layout->shape.most_cells;
}

static void end_line(struct stray_quotes *check)
{
    struct quoted_record *record = &check->record;
    const size_t cells = check->delimiters + 1;
    const bool prose = check->prose && !has_tabs(check) && !check->layout->sample.dialect.padded;
    if (check->filled) {
        if (record->lines++ == 0)
            record->first_cells = cells;
        record->delimiters += check->delimiters;
        record->full_lines += cells >= check->layout->shape.columns;
        record->lines_like_rows += (cells > 1 || check->layout->shape.columns == 1) &&
                                   fits_the_table(check, cells) && !prose;
    }
    check->delimiters = 0;
    check->filled = check->prose = false;
    check->previous = '\n';
}

void stray_quotes_add_text(struct stray_quotes *check, struct fragment fragment)
{
    if (check->settled)
        return;
    const char delimiter = check->layout->sample.dialect.delimiter;
    for (size_t at = 0; at < fragment.text.size; at++) {
        const char byte = fragment.text.data[at];
        if (byte == delimiter) {
            check->delimiters++;
        } else if (byte == '"') {
            check->record.quotes++;
            check->record.doubled_quote |= check->previous == '"';
        } else if (byte == ' ') {
            check->prose |= check->previous == delimiter;
        }
        check->previous = byte;
    }
    check->filled |= fragment.text.size > 0;
    if (fragment.last)
        end_line(check);
}

/* A writer that quotes would have quoted the cell with the bare quote too. */
void stray_quotes_add_cell(struct stray_quotes *check, struct span cell, bool quoted)
{
    if (check->settled || !has_tabs(check))
        return;
    const bool holds_quote = memchr(cell.data, '"', cell.size) != NULL;
    uint64_t *line = quoted ? &check->needless_quotes_line : &check->bare_quote_line;
    if (quoted != holds_quote && *line == 0)
        *line = check->input->record_line;
}

static bool joins_rows(const struct stray_quotes *check, size_t cells)
{
    const struct quoted_record *record = &check->record;
    const bool quotes_a_delimiter = record->delimiters >= cells;
    if (!quotes_a_delimiter && check->layout->shape.columns > 1)
        return false;
    if (record->lines < 2 || !fits_the_table(check, record->first_cells))
        return false;
    return record->doubled_quote
               ? record->lines_like_rows == record->lines
               : record->lines_like_rows >= 2 && 2 * record->lines_like_rows > record->lines;
}

static bool joins_cells(const struct quoted_record *record, size_t cells, size_t columns)
{
    return record->lines == 1 && record->lines_like_rows == 1 && cells < columns &&
           record->first_cells >= columns;
}

/* Whatever dump writes must load, and it quotes. */
static bool has_dumps_header(const struct layout *layout)
{
    return layout->shape.columns == (layout->deadline == 2 ? 3 : 2) &&
           span_is(layout_name(layout, 0), "key") && span_is(layout_name(layout, 1), "value");
}

/* In CSV, quoting is the standard, so the doubt is worth only a note. TSV often has none. */
static void report_joining(struct stray_quotes *check)
{
    const struct quoted_record *record = &check->record;
    const char *joined = record->lines > 1 ? "lines that look like rows" : "what look like cells";
    if (has_tabs(check) && record->delimiters > 0 && record->lines_like_rows == record->lines &&
        record->full_lines == record->lines && record->quotes == 2 &&
        !has_dumps_header(check->layout))
        input_fail(check->input,
                   "quotes join %s; give --no-quotes if they are only characters, or --quotes if "
                   "they enclose one cell",
                   joined);
    else if (!check->noted)
        input_note(check->input,
                   "on line %" PRIu64 ", quotes join %s into one cell; give --no-quotes if they "
                   "are only characters",
                   check->input->record_line, joined);
    check->noted = true;
}

void stray_quotes_end_record(struct stray_quotes *check, size_t cells)
{
    if (check->settled)
        return;
    if (joins_rows(check, cells) ||
        joins_cells(&check->record, cells, check->layout->shape.columns))
        report_joining(check);

    if (!check->noted && check->needless_quotes_line > 0 && check->bare_quote_line > 0) {
        input_note(check->input,
                   "the quotes around a cell on line %" PRIu64 " were removed, though line %" PRIu64
                   " has one as a character; --no-quotes keeps them all",
                   check->needless_quotes_line, check->bare_quote_line);
        check->noted = true;
    }
    check->record = (struct quoted_record){0};
}
