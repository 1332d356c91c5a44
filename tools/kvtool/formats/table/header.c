#include "formats/table/header.h"

#include "formats/table/delimiter.h"

enum {
    MOST_TITLE_ROWS = 30
};

/* A column that is given by number is not looked for: any row of data might hold that number. */
static bool is_name(const char *column)
{
    uint64_t number = 0;
    return column != NULL && !number_parse(column, &number);
}

static bool row_has(const struct sample *sample, const struct row *row, const char *name)
{
    for (size_t column = 0; column < row->width; column++) {
        if (span_is_any_case(sample_name(sample, row, column), name))
            return true;
    }
    return false;
}

const struct row *header_in(const struct sample *sample, const struct read_options *options)
{
    const char *key = options->key_column != NULL ? options->key_column : "key";
    const char *value = options->value_column;
    if (options->key_column == NULL && value == NULL)
        value = "value";
    if (options->header == HEADER_ABSENT || (!is_name(key) && !is_name(value)))
        return NULL;

    for (size_t i = 0; i < sample->count && i <= MOST_TITLE_ROWS; i++) {
        const struct row *row = &sample->rows[i];
        /* A title may be the very word that names a column. */
        const bool title = row->filled == 1 && i + 1 < sample->count && row[1].filled > 1;
        if (!title && (!is_name(key) || row_has(sample, row, key)) &&
            (!is_name(value) || row_has(sample, row, value)))
            return row;
    }
    return NULL;
}

/* One that is split beats one that is not, then the earlier wins, and then the wider. */
static bool is_better(const struct row *row, const struct row *best)
{
    if ((row->cells <= 1) != (best->cells <= 1))
        return best->cells <= 1;
    return row->line < best->line || (row->line == best->line && row->cells > best->cells);
}

const struct row *header_find(const struct read_options *options, struct window text,
                              char delimiter, struct sample *sample)
{
    const char only[] = {delimiter, '\0'};
    char best = '\0';
    struct row best_row = {.line = UINT64_MAX};
    for (const char *tried = delimiter != '\0' ? only : COMMON_DELIMITERS; *tried != '\0';
         tried++) {
        sample_split(sample, text, dialect_of(options, *tried));
        const struct row *row = header_in(sample, options);
        if (row != NULL && is_better(row, &best_row) &&
            (delimiter != '\0' || row->cells == 1 ||
             delimiter_occurs_outside_quotes(options, text, *tried))) {
            best = *tried;
            best_row = *row;
        }
    }
    if (best == '\0')
        return NULL;
    sample_split(sample, text, dialect_of(options, best));
    return header_in(sample, options);
}
