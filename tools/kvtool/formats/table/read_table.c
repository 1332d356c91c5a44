/* Reads CSV and TSV. Of each row only the cells that are needed are kept, as its cells go by. */
#include <inttypes.h>
#include <stdlib.h>

#include <rkv/rkv.h>

#include "formats/comments.h"
#include "formats/guard.h"
#include "formats/table/members.h"
#include "formats/table/stray_quotes.h"

struct table {
    struct input *input;
    struct layout layout;
    struct tokenizer tokenizer;
    struct members members;
    struct stray_quotes stray_quotes;
    bool in_header;
    bool at_end;       /* What is left is a last row without a line end. */
    bool has_comments; /* Above the table. */
    bool noted_empty_key;
    bool noted_comment;
    uint64_t totals_line; /* Of the latest record, if its key says that it is a sum. */
    uint64_t short_rows;
    uint64_t first_short_line;

    /* The current row. */
    size_t cells;
    size_t width;        /* Cells up to the last that is not blank. */
    bool marked;         /* It starts with #. */
    bool like_a_comment; /* A space follows that, or the table has comments above it. */
    struct buffer key;
    struct buffer value;
    struct buffer deadline;
    FILE *object; /* Writes to `object_text`, if the value is the whole row. */
    char *object_text;
    size_t object_size;
};

/* A column without a name goes by its number. Under a header, its blank cells are only margin. */
static void add_member(struct table *table, struct span cell, bool blank)
{
    const struct layout *layout = &table->layout;
    const struct span name = layout_name(layout, table->cells);
    const bool margin = layout->shape.header != NULL || table->cells >= layout->shape.columns;
    if (name.size == 0 && blank && margin)
        return;

    putc_unlocked(ftello(table->object) == 0 ? '{' : ',', table->object);
    json_string_write(table->object, members_name(&table->members, table->cells), false);
    putc_unlocked(':', table->object);
    json_string_write(table->object, cell, false);
    input_check_value(table->input, (size_t)ftello(table->object));
}

static void take_cell(void *context, struct span cell, bool blank)
{
    struct table *table = context;
    const bool quoted = table->tokenizer.in_quotes;
    stray_quotes_add_cell(&table->stray_quotes, cell, quoted);
    if (table->cells == 0) {
        table->marked = !quoted && span_starts(cell, "#") &&
                        table->input->options->comments == COMMENTS_UNKNOWN;
        table->like_a_comment = table->marked && (table->has_comments || span_starts(cell, "# "));
    }
    if (!table->input->options->no_guard)
        cell = guard_remove(cell);

    if (table->cells == table->layout.key &&
        (table->in_header || input_check_key(table->input, cell.size)))
        buffer_append(&table->key, cell.data, cell.size);
    if (table->cells == table->layout.value)
        buffer_append(&table->value, cell.data, cell.size);
    if (table->cells == table->layout.deadline)
        buffer_append(&table->deadline, cell.data, cell.size);
    if (table->object != NULL)
        add_member(table, cell, blank);

    table->cells++;
    if (!blank)
        table->width = table->cells;
}

static struct span finish_object(struct table *table)
{
    for (; table->cells < table->layout.shape.columns; table->cells++)
        add_member(table, span_of(""), true);
    putc_unlocked('}', table->object);
    if (fflush(table->object) != 0 || ferror(table->object))
        allocated(NULL);
    return (struct span){table->object_text, table->object_size};
}

static const char *comment_advice(const struct table *table)
{
    return table->marked ? "; --comments skips lines that start with #" : "";
}

/* A row may leave out its last cells, unless the key or the value is among them. But if it also
 * lacks a line end, the input was most likely cut off there. */
static bool check_short_row(struct table *table)
{
    struct input *input = table->input;
    const struct layout *layout = &table->layout;
    const bool has_key = table->cells > layout->key;
    const bool has_value = table->cells > (layout->value == WHOLE_ROW ? 1 : layout->value);
    if (has_key && input->options->ragged)
        return true;
    if (has_key && has_value && !table->at_end) {
        if (table->short_rows++ == 0)
            table->first_short_line = input->record_line;
        return true;
    }

    const char *advice = "it is cut off, or else --ragged takes the missing cells as empty";
    if (layout->shape.header == NULL && input->record_line == layout->sample.rows[0].line)
        advice = "--skip passes over a title, --delimiter says what parts the cells, and --ragged "
                 "takes missing cells as empty";
    else if (span_is(buffer_span(&table->key), "```"))
        advice = "it is a Markdown fence, so remove it";
    else if (!has_key)
        advice = "it has no key, so it is cut off, or no part of the table";
    return input_fail(input, "the row has %zu cell%s, but the table has %zu columns; %s%s",
                      table->cells, plural(table->cells), layout->shape.columns, advice,
                      comment_advice(table));
}

static bool check_cell_count(struct table *table)
{
    const struct layout *layout = &table->layout;
    const size_t most = layout->shape.most_cells;
    if (table->cells < layout->shape.columns)
        return check_short_row(table);
    if (table->cells <= layout->key)
        return input_fail(table->input, "the row has no cell %zu for its key", layout->key + 1);
    return table->width <= most || table->input->options->ragged ||
           input_fail(table->input,
                      "the row has %zu cells, but the table has %zu column%s; a cell that holds "
                      "%s needs quotes, or else --ragged allows more cells%s",
                      table->width, most, plural(most),
                      excerpt((struct span){&layout->sample.dialect.delimiter, 1}).text,
                      comment_advice(table));
}

static bool names_a_total(struct span key)
{
    static const char *const words[] = {"total", "totals", "total:", "grand total", "sum"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (span_is_any_case(key, words[i]))
            return true;
    }
    return false;
}

static void note_odd_row(struct table *table)
{
    struct input *input = table->input;
    if (table->key.size == 0 && !table->noted_empty_key) {
        input_note(input, "line %" PRIu64 " has an empty key, and was loaded under it",
                   input->record_line);
        table->noted_empty_key = true;
    }
    const bool first = input->record_line == table->layout.sample.rows[0].line;
    table->totals_line = !first && names_a_total(buffer_span(&table->key)) ? input->record_line : 0;
    if (table->like_a_comment && !table->noted_comment && !first)
        input_note(input, "line %" PRIu64 " was loaded as a record%s", input->record_line,
                   comment_advice(table));
    table->noted_comment |= table->like_a_comment;
}

static void end_row(void *context)
{
    struct table *table = context;
    stray_quotes_end_record(&table->stray_quotes, table->cells);
    if (table->width > 0 && !table->in_header && check_cell_count(table)) {
        struct record record = {
            buffer_span(&table->key),
            table->object != NULL ? finish_object(table) : buffer_span(&table->value), FOREVER};
        if (input_parse_deadline(table->input, buffer_span(&table->deadline), &record.deadline_ms))
            input_emit_record(table->input, record);
        note_odd_row(table);
    }

    table->in_header = false;
    table->cells = table->width = table->key.size = table->value.size = table->deadline.size = 0;
    if (table->object != NULL)
        rewind(table->object);
}

/* Refuses a cell that is already too long. A guard and a closing quote are not part of it. */
static bool check_pending(struct table *table)
{
    const size_t pending = tokenizer_pending(&table->tokenizer);
    const size_t size = pending > 2 ? pending - 2 : 0;
    const bool is_key = table->cells == table->layout.key && !table->in_header;
    if (is_key && size > RKV_MAX_KEY_SIZE && table->tokenizer.in_quotes)
        return input_fail(table->input,
                          "the key is longer than the limit of %d bytes; if its quote is only a "
                          "character, give --no-quotes",
                          RKV_MAX_KEY_SIZE);
    return (is_key ? input_check_key : input_check_value)(table->input, size);
}

static void start_record(struct input *input)
{
    comments_skip_between_records(input);
    input->record_line = input->line;
}

static void read_rows(struct table *table)
{
    struct input *input = table->input;
    struct fragment fragment;
    start_record(input);
    while (input_next(input, &fragment)) {
        stray_quotes_add_text(&table->stray_quotes, fragment);
        const struct span text = {fragment.text.data, fragment.text.size + fragment.ending.size};
        if (!tokenizer_feed(&table->tokenizer, text))
            input_fail(input, "text follows a cell's closing quote; double the quotes inside a "
                              "cell, or give --no-quotes if they are only characters");
        else if (check_pending(table) && fragment.ending.size > 0 && !table->tokenizer.in_quotes)
            start_record(input);
    }
    table->at_end = true;
    if (!input->failed && !tokenizer_finish(&table->tokenizer))
        input_fail(input, "a quote is never closed; the input is cut off, or needs --no-quotes if "
                          "its quotes are only characters");
}

static void note_at_end(const struct table *table)
{
    struct input *input = table->input;
    if (table->totals_line > 0)
        input_note(input,
                   "line %" PRIu64 " looks like a row of totals, but was loaded like any other",
                   table->totals_line);
    if (table->short_rows > 0)
        input_note(
            input,
            "%" PRIu64 " row%s fewer cells than the table has columns, first on line %" PRIu64
            "; the last cells were taken as empty, as --ragged does without this note",
            table->short_rows, table->short_rows == 1 ? " has" : "s have", table->first_short_line);
}

void read_table(struct input *input, enum format format)
{
    struct table table = {.input = input, .has_comments = span_starts(input_sample(input), "# ")};
    if (layout_choose(&table.layout, input, format)) {
        table.in_header = table.layout.shape.header != NULL;
        table.stray_quotes = stray_quotes_for(input, &table.layout);
        if (table.layout.value == WHOLE_ROW) {
            table.object = allocated(open_memstream(&table.object_text, &table.object_size));
            members_open(&table.members, &table.layout, input);
        }
        tokenizer_open(&table.tokenizer, table.layout.sample.dialect, take_cell, end_row, &table);
        read_rows(&table);
        note_at_end(&table);
        tokenizer_close(&table.tokenizer);
    }

    if (table.object != NULL)
        fclose(table.object);
    free(table.object_text);
    buffer_free(&table.key);
    buffer_free(&table.value);
    buffer_free(&table.deadline);
    members_close(&table.members);
    layout_free(&table.layout);
}
