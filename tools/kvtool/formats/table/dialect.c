/* A row that holds the wanted column names settles everything. Without one, the rows must. */
#include "formats/table/dialect.h"

#include <inttypes.h>

#include "formats/comments.h"
#include "formats/table/delimiter.h"
#include "formats/table/header.h"
#include "formats/table/mask.h"
#include "formats/table/preamble.h"

static size_t size_of_whole_rows(const struct read_options *options, struct window text)
{
    struct buffer masked = {0};
    mask_quotes(options, text, &masked);
    size_t size = masked.size;
    while (size > 0 && masked.data[size - 1] != '\n' && masked.data[size - 1] != '\r')
        size--;
    buffer_free(&masked);
    return size;
}

/* Looks further ahead until whole rows hold the header or fill half of the window. */
static void look_ahead(struct input *input, struct sample *sample)
{
    const struct read_options *options = input->options;
    struct window rows;
    do {
        rows = comments_after(options, input_window(input));
        rows.text.size = size_of_whole_rows(options, rows);
    } while (2 * rows.text.size < input->text.size &&
             header_find(options, rows, options->delimiter, sample) == NULL &&
             input_widen_window(input));
}

static bool is_padded(const struct sample *sample, const struct row *row)
{
    for (size_t column = 1; column < row->width; column++) {
        if (!span_starts(sample_cell(sample, row, column), " "))
            return false;
    }
    return row->width > 1;
}

/* Rows above the header are a title if they are narrower than it, or an empty row follows them.
 * Otherwise they may be records, above one that happens to read like a header. */
static bool accept_title(struct input *input, const struct sample *sample, const struct row *header)
{
    for (const struct row *row = header; row > sample->rows && !row->after_gap; row--) {
        if (row[-1].filled >= header->filled && input->options->header == HEADER_UNKNOWN) {
            input->record_line = row[-1].line;
            return input_fail(input,
                              "this looks like a record, but line %" PRIu64 " looks like the "
                              "header; --skip %" PRIu64 " starts there, and --no-header loads "
                              "every row",
                              header->line, header->line - 1);
        }
    }
    if (header > sample->rows)
        input_note(input, "the header is on line %" PRIu64 "; what is above it was skipped",
                   header->line);
    return true;
}

/* The user has said that there is a header: it is the first row that is more than a title. */
static const struct row *first_wide_row(const struct sample *sample, size_t columns)
{
    for (const struct row *row = sample->rows; row < sample->rows + sample->count; row++) {
        if (row->filled > 1 || (row->filled == 1 && row->width >= columns))
            return row;
    }
    return NULL;
}

static const struct row *drop_padding(struct input *input, struct sample *sample)
{
    struct dialect dialect = sample->dialect;
    dialect.padded = true;
    sample_split(sample, input_window(input), dialect);
    input_note(input, "the header has spaces after its delimiters, so spaces around "
                      "unquoted cells were dropped");
    return header_in(sample, input->options);
}

static bool guess_delimiter(struct input *input, enum format format, struct sample *sample,
                            char *delimiter)
{
    const struct delimiter_guess guess =
        delimiter_guess(input->options, format, input_window(input), sample);
    const struct excerpt chosen = excerpt((struct span){&guess.delimiter, 1});
    const struct excerpt rival = excerpt((struct span){&guess.rival, 1});
    if (guess.tied)
        return input_fail(input, "both %s and %s could be the delimiter; choose with --delimiter",
                          chosen.text, rival.text);
    if (guess.rival != '\0')
        input_note(input, "the rows were split at %s, though they hold %s too; --delimiter chooses",
                   chosen.text, rival.text);
    *delimiter = guess.delimiter;
    return true;
}

/* Without a header to confirm them, these are only pointed out. */
static void note_odd_start(struct input *input, const struct sample *sample)
{
    if (sample->count < 2)
        return;
    const struct row *rows = sample->rows;
    if (rows[0].filled == 1 && rows[1].filled > 1 && rows[1].after_gap)
        input_note(input,
                   "line %" PRIu64 " looks like a title, but was loaded; --skip %" PRIu64
                   " passes over it",
                   rows[0].line, rows[1].line - 1);

    size_t padded = 0;
    while (padded < sample->count && is_padded(sample, &rows[padded]))
        padded++;
    if (padded == sample->count)
        input_note(input,
                   "a space follows each delimiter, and was kept; under a header that is spaced "
                   "alike, such as 'key%c value', it is dropped",
                   sample->dialect.delimiter);
}

/* A list may have a comma in a few of its lines. Single cells at the top may be a title. */
static bool is_one_column(const struct sample *sample)
{
    size_t split = 0;
    size_t single = 0;
    for (const struct row *row = sample->rows; row < sample->rows + sample->count; row++) {
        split += row->cells > 1;
        single += row->cells == 1;
    }
    return single > 2 * split && sample->rows[sample->count - 1].cells == 1;
}

bool dialect_choose(struct input *input, enum format format, struct sample *sample,
                    struct shape *shape)
{
    const struct read_options *options = input->options;
    look_ahead(input, sample);
    char delimiter = preamble_take(input, format, sample);

    const struct row *header = header_find(options, input_window(input), delimiter, sample);
    if (header != NULL && is_padded(sample, header)) {
        header = drop_padding(input, sample);
    } else if (header == NULL) {
        if (delimiter == '\0' && !guess_delimiter(input, format, sample, &delimiter))
            return false;
        sample_split(sample, input_window(input), dialect_of(options, delimiter));
        if (options->header == HEADER_PRESENT)
            header = first_wide_row(sample, sample_fit(sample).columns);
    }

    if (header == NULL) {
        const size_t columns =
            !options->ragged && is_one_column(sample) ? 1 : sample_fit(sample).columns;
        *shape = (struct shape){NULL, columns, columns};
        note_odd_start(input, sample);
        return true;
    }
    *shape = (struct shape){header, header->width, header->cells};
    return accept_title(input, sample, header);
}
