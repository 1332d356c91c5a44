#include "formats/table/sample.h"

#include <string.h>

struct sampler {
    struct sample *sample;
    struct tokenizer tokenizer;
    struct row row;
};

static size_t cell_count(const struct sample *sample)
{
    return sample->cell_ends.size / sizeof(size_t);
}

static void add_cell(void *context, struct span cell, bool blank)
{
    struct sampler *sampler = context;
    struct sample *sample = sampler->sample;
    buffer_append(&sample->text, cell.data, cell.size);
    buffer_append(&sample->cell_ends, &sample->text.size, sizeof sample->text.size);

    sampler->row.cells++;
    if (!blank) {
        sampler->row.filled++;
        sampler->row.width = sampler->row.cells;
    }
}

static void keep_row(struct sampler *sampler)
{
    struct sample *sample = sampler->sample;
    if (sample->count < SAMPLE_ROWS)
        sample->rows[sample->count++] = sampler->row;
}

static void end_row(void *context)
{
    struct sampler *sampler = context;
    if (sampler->row.filled > 0)
        keep_row(sampler);
}

/* A title may have quotes anywhere, and a wrong delimiter makes good quotes look bad. */
static void pass_over_bad_row(struct sampler *sampler)
{
    sampler->row.cells = sampler->row.filled = sampler->row.width = 0;
    keep_row(sampler);
    tokenizer_close(&sampler->tokenizer);
    tokenizer_open(&sampler->tokenizer, sampler->sample->dialect, add_cell, end_row, sampler);
}

struct dialect dialect_of(const struct read_options *options, char delimiter)
{
    return (struct dialect){.delimiter = delimiter,
                            .no_quotes = options->no_quotes,
                            .comments = options->comments == COMMENTS_PRESENT};
}

void sample_split(struct sample *sample, struct window text, struct dialect dialect)
{
    sample->dialect = dialect;
    sample->count = sample->text.size = sample->cell_ends.size = 0;
    struct sampler sampler = {.sample = sample};
    tokenizer_open(&sampler.tokenizer, dialect, add_cell, end_row, &sampler);

    size_t count_before = 0;
    while (text.text.size > 0 && sample->count < SAMPLE_ROWS) {
        const uint64_t number = text.line;
        struct span line = window_take_line(&text);
        line.size = (size_t)(text.text.data - line.data); /* With its ending. */
        if (!sampler.tokenizer.in_quotes) {
            if (dialect.comments && span_starts(line, "#"))
                continue;
            sampler.row = (struct row){.line = number,
                                       .first_cell = cell_count(sample),
                                       .after_gap = sample->count == count_before};
            count_before = sample->count;
        }
        if (!tokenizer_feed(&sampler.tokenizer, line))
            pass_over_bad_row(&sampler);
    }
    sampler.row.cut = !text.ends_input;
    if (!tokenizer_finish(&sampler.tokenizer)) {
        add_cell(&sampler, span_of(""), false); /* The sample ends inside this one. */
        end_row(&sampler);
    }
    tokenizer_close(&sampler.tokenizer);
}

struct fit sample_fit(const struct sample *sample)
{
    struct fit best = {0, 1};
    for (size_t i = 0; i < sample->count; i++) {
        const size_t cells = sample->rows[i].cells;
        struct fit fit = {0, 2};
        for (const struct row *row = sample->rows; row < sample->rows + sample->count; row++) {
            if (cells > 1 && row->cells == cells && !(row->cut && best.rows > 0)) {
                fit.rows++;
                fit.columns = row->width > fit.columns ? row->width : fit.columns;
            }
        }
        if (fit.rows > best.rows)
            best = fit;
    }
    /* A first cell that fills the sample says nothing of those after it. */
    if (sample->count == 1 && sample->rows[0].cut && best.rows == 0)
        best.columns = 2;
    return best;
}

void sample_free(struct sample *sample)
{
    buffer_free(&sample->text);
    buffer_free(&sample->cell_ends);
}

struct span sample_cell(const struct sample *sample, const struct row *row, size_t column)
{
    const size_t *ends = (const size_t *)(const void *)sample->cell_ends.data;
    const size_t cell = row->first_cell + column;
    const size_t start = cell > 0 ? ends[cell - 1] : 0;
    return (struct span){buffer_span(&sample->text).data + start, ends[cell] - start};
}

struct span sample_name(const struct sample *sample, const struct row *row, size_t column)
{
    const struct span name = span_trim(sample_cell(sample, row, column));
    if (name.size >= 2 && name.data[0] == '"' && name.data[name.size - 1] == '"')
        return span_trim((struct span){name.data + 1, name.size - 2});
    return name;
}
