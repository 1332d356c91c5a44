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

void sample_split(struct sample *sample, struct input *input, struct dialect dialect)
{
    sample->dialect = dialect;
    sample->count = sample->text.size = sample->cell_ends.size = 0;
    struct sampler sampler = {.sample = sample};
    tokenizer_open(&sampler.tokenizer, dialect, add_cell, end_row, &sampler);

    struct span rest = input_sample(input);
    size_t count_before = 0;
    for (uint64_t line = input->line; rest.size > 0 && sample->count < SAMPLE_ROWS; line++) {
        if (!sampler.tokenizer.in_quotes) {
            sampler.row = (struct row){.line = line,
                                       .first_cell = cell_count(sample),
                                       .after_gap = sample->count == count_before};
            count_before = sample->count;
        }
        struct span ending;
        const struct span text = span_take_line(&rest, &ending);
        if (!tokenizer_feed(&sampler.tokenizer, (struct span){text.data, text.size + ending.size}))
            pass_over_bad_row(&sampler);
    }
    if (!tokenizer_finish(&sampler.tokenizer)) {
        add_cell(&sampler, span_of(""), false); /* The sample ends inside this one. */
        end_row(&sampler);
    }
    tokenizer_close(&sampler.tokenizer);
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
