/* Reads CSV and TSV. Of each row only the key and the value are kept, as its cells go by. */
#include <inttypes.h>
#include <stdlib.h>

#include "formats/guard.h"
#include "formats/table/layout.h"

struct table {
    struct input *input;
    struct layout layout;
    struct tokenizer tokenizer;
    bool in_header;
    bool noted_empty_key;

    /* The current row. */
    size_t cells;
    size_t width; /* Cells up to the last that is not blank. */
    struct buffer key;
    struct buffer value;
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
    if (name.size > 0)
        json_string_write(table->object, name, false);
    else
        fprintf(table->object, "\"%zu\"", table->cells + 1);
    putc_unlocked(':', table->object);
    json_string_write(table->object, cell, false);
    input_check_value(table->input, (size_t)ftello(table->object));
}

static void take_cell(void *context, struct span cell, bool blank)
{
    struct table *table = context;
    if (!table->input->options->no_guard)
        cell = guard_remove(cell);

    if (table->cells == table->layout.key &&
        (table->in_header || input_check_key(table->input, cell.size)))
        buffer_append(&table->key, cell.data, cell.size);
    if (table->cells == table->layout.value)
        buffer_append(&table->value, cell.data, cell.size);
    if (table->object != NULL)
        add_member(table, cell, blank);

    table->cells++;
    if (!blank)
        table->width = table->cells;
}

static struct span finish_object(struct table *table)
{
    putc_unlocked('}', table->object);
    if (fflush(table->object) != 0 || ferror(table->object))
        allocated(NULL);
    return (struct span){table->object_text, table->object_size};
}

static void emit_row(struct table *table)
{
    struct input *input = table->input;
    const struct shape *shape = &table->layout.shape;
    const size_t most = shape->header != NULL ? shape->header->cells : shape->columns;
    const bool first =
        shape->header == NULL && input->record_line == table->layout.sample.rows[0].line;

    if (table->cells < shape->columns)
        input_fail(input, "the row has %zu cell%s, but the table has %zu columns; %s", table->cells,
                   plural(table->cells), shape->columns,
                   first ? "--skip passes over a title, and --delimiter says what parts the cells"
                         : "it is cut off, or no part of the table");
    else if (table->width > most)
        input_fail(input,
                   "the row has %zu cells, but the table has %zu column%s; a cell that holds "
                   "%s needs quotes",
                   table->width, most, plural(most),
                   excerpt((struct span){&table->layout.sample.dialect.delimiter, 1}).text);
    else
        input_emit_record(input, buffer_span(&table->key),
                          table->object != NULL ? finish_object(table)
                                                : buffer_span(&table->value));
}

static void end_row(void *context)
{
    struct table *table = context;
    if (table->width > 0 && !table->in_header) {
        emit_row(table);
        if (table->key.size == 0 && !table->noted_empty_key) {
            input_note(table->input, "line %" PRIu64 " has an empty key, and was loaded under it",
                       table->input->record_line);
            table->noted_empty_key = true;
        }
    }

    table->in_header = false;
    table->cells = table->width = table->key.size = table->value.size = 0;
    if (table->object != NULL)
        rewind(table->object);
}

/* Refuses a cell that is already too long. A guard and a closing quote are not part of it. */
static bool check_pending(struct table *table)
{
    const size_t pending = tokenizer_pending(&table->tokenizer);
    const size_t size = pending > 2 ? pending - 2 : 0;
    const bool is_key = table->cells == table->layout.key && !table->in_header;
    return (is_key ? input_check_key : input_check_value)(table->input, size);
}

static void read_rows(struct table *table)
{
    struct input *input = table->input;
    struct fragment fragment;
    input->record_line = input->line;
    while (input_next(input, &fragment)) {
        const struct span text = {fragment.text.data, fragment.text.size + fragment.ending.size};
        if (!tokenizer_feed(&table->tokenizer, text))
            input_fail(input, "text follows a cell's closing quote; double the quotes inside a "
                              "cell, or give --no-quotes if they are only characters");
        else if (check_pending(table) && fragment.ending.size > 0 && !table->tokenizer.in_quotes)
            input->record_line = input->line;
    }
    if (!input->failed && !tokenizer_finish(&table->tokenizer))
        input_fail(input, "a quote is never closed; the input is cut off, or needs --no-quotes if "
                          "its quotes are only characters");
}

void read_table(struct input *input, enum format format)
{
    struct table table = {.input = input};
    if (layout_choose(&table.layout, input, format)) {
        table.in_header = table.layout.shape.header != NULL;
        if (table.layout.value == WHOLE_ROW)
            table.object = allocated(open_memstream(&table.object_text, &table.object_size));
        tokenizer_open(&table.tokenizer, table.layout.sample.dialect, take_cell, end_row, &table);
        read_rows(&table);
        tokenizer_close(&table.tokenizer);
    }

    if (table.object != NULL)
        fclose(table.object);
    free(table.object_text);
    buffer_free(&table.key);
    buffer_free(&table.value);
    layout_free(&table.layout);
}
