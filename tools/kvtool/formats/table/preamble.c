/*
 * A line at the top that starts with # may be a comment, a header (#id,name) or a record
 * (#ff0000,red). The rows below it tell which.
 */
#include "formats/table/preamble.h"

#include <inttypes.h>
#include <string.h>

#include "formats/comments.h"
#include "formats/table/delimiter.h"
#include "formats/table/header.h"

struct preamble {
    struct input *input;
    enum format format;
    struct sample *sample;
    char delimiter;     /* NUL if nothing names it. */
    struct window body; /* Below the lines in question. */
};

/* What those lines are compared with. */
struct model {
    struct dialect dialect;
    size_t columns;
    bool spaced;        /* A space follows some delimiter of its first row. */
    enum header header; /* As far as numbers show: a header has none. */
};

/* Excel's way to name the delimiter: a first line such as sep=; which may be quoted. */
static char declared_delimiter(struct window text)
{
    struct span line = window_take_line(&text);
    const bool quoted = span_starts(line, "\"");
    line = span_after(line, quoted);

    const size_t size = strlen("sep=");
    if (line.size <= size || !span_is_any_case((struct span){line.data, size}, "sep="))
        return '\0';
    const char delimiter = line.data[size];
    if (delimiter == '"' || (uint8_t)delimiter >= 0x80)
        return '\0';
    for (size_t at = size + 1; at < line.size; at++) {
        if (line.data[at] != delimiter && line.data[at] != ' ' && !(quoted && line.data[at] == '"'))
            return '\0';
    }
    return delimiter;
}

static void take_sep_line(struct preamble *preamble)
{
    const char declared = declared_delimiter(input_window(preamble->input));
    if (declared != '\0')
        input_skip_lines(preamble->input, 1);
    if (preamble->delimiter == '\0')
        preamble->delimiter = declared;
}

/* Takes the next of the lines in question. Its text is empty if there are no more. */
static struct window take_marked_line(const struct preamble *preamble, struct window *rest)
{
    while (rest->line < preamble->body.line) {
        const uint64_t line = rest->line;
        const struct span text = window_take_line(rest);
        if (span_starts(text, "#"))
            return (struct window){text, line, true};
    }
    return (struct window){span_of(""), rest->line, true};
}

/* As in #1 or #id, and unlike # text or ## text. */
static bool mark_is_attached(struct span line)
{
    return line.size > 1 && line.data[1] != ' ' && line.data[1] != '#';
}

static size_t mark_size(struct span line)
{
    size_t size = 0;
    while (size < line.size && (line.data[size] == '#' || line.data[size] == ' '))
        size++;
    return size;
}

static bool is_spaced(const struct sample *sample, const struct row *row)
{
    for (size_t column = 1; column < row->width; column++) {
        if (span_starts(sample_cell(sample, row, column), " "))
            return true;
    }
    return false;
}

static bool holds_a_number(const struct sample *sample, const struct row *row)
{
    for (size_t column = 0; column < row->width; column++) {
        const struct span cell = sample_name(sample, row, column);
        if (cell.size > 0 && cell.data[0] >= '0' && cell.data[0] <= '9')
            return true;
    }
    return false;
}

static char delimiter_of(const struct preamble *preamble, struct window text)
{
    if (preamble->delimiter != '\0')
        return preamble->delimiter;
    const struct read_options *options = preamble->input->options;
    struct delimiter_guess guess =
        delimiter_guess(options, preamble->format, text, preamble->sample);
    if (guess.tied) /* The marked lines may break the tie. */
        guess = delimiter_guess(options, preamble->format, input_window(preamble->input),
                                preamble->sample);
    return guess.delimiter;
}

static struct model model_of(const struct preamble *preamble)
{
    const struct read_options *options = preamble->input->options;
    struct sample *sample = preamble->sample;

    /* If every line is marked, those that are least like comments must do. */
    struct window text = preamble->body;
    if (span_trim(text.text).size == 0) {
        text = input_window(preamble->input);
        while (text.text.size > 0 &&
               !(span_starts(text.text, "#") && mark_is_attached(window_first_line(text))))
            window_take_line(&text);
    }

    sample_split(sample, text, dialect_of(options, delimiter_of(preamble, text)));
    struct model model = {.dialect = sample->dialect, .columns = sample_fit(sample).columns};
    model.spaced = sample->count > 0 && is_spaced(sample, &sample->rows[0]);
    if (sample->count > 0 && holds_a_number(sample, &sample->rows[0]))
        model.header = HEADER_ABSENT;
    else if (sample->count > 1 && holds_a_number(sample, &sample->rows[1]))
        model.header = HEADER_PRESENT;
    return model;
}

static bool names_the_columns(const struct preamble *preamble, const struct model *model,
                              struct window line)
{
    const struct row *header =
        header_find(preamble->input->options, line, preamble->delimiter, preamble->sample);
    return header != NULL && (header->cells > 1 || model->columns == 1);
}

/* Takes the input up to the marked line that holds the wanted names, if there is one. */
static bool take_up_to_named_header(const struct preamble *preamble, const struct model *model)
{
    struct input *input = preamble->input;
    struct window rest = input_window(input);
    for (struct window line; (line = take_marked_line(preamble, &rest)).text.size > 0;) {
        const size_t mark = mark_size(line.text);
        const struct window unmarked = {span_after(line.text, mark), line.line, true};
        const bool as_it_is = names_the_columns(preamble, model, line);
        if (as_it_is || names_the_columns(preamble, model, unmarked)) {
            comments_skip(input, line.line);
            if (!as_it_is)
                input->text = span_after(input->text, mark);
            return true;
        }
    }
    return false;
}

static bool is_row(const struct preamble *preamble, const struct model *model, struct window line)
{
    const bool attached = mark_is_attached(line.text);
    const bool may_be_header =
        preamble->input->options->header == HEADER_PRESENT && line.line + 1 == preamble->body.line;
    if (!attached && (!may_be_header || model->header == HEADER_PRESENT))
        return false;

    struct sample *sample = preamble->sample;
    sample_split(sample, line, model->dialect);
    if (sample->count == 0)
        return false;
    const struct row *row = sample->rows;
    const bool prose = is_spaced(sample, row) && !model->spaced;
    if (row->cells <= 1)
        return attached && model->columns == 1 &&
               memchr(line.text.data, ' ', line.text.size) == NULL;
    if (may_be_header && row->width == model->columns && (!prose || model->header == HEADER_ABSENT))
        return true;
    return attached && !prose;
}

static void take_up_to_first_row(const struct preamble *preamble, const struct model *model)
{
    struct input *input = preamble->input;
    struct window rest = input_window(input);
    struct window line = take_marked_line(preamble, &rest);
    while (line.text.size > 0 && !is_row(preamble, model, line))
        line = take_marked_line(preamble, &rest);

    comments_skip(input, line.line);
    if (line.text.size > 0)
        input_note(input,
                   "line %" PRIu64
                   " starts with #, but was read as a row; --comments skips such lines",
                   line.line);
}

static void take_comments(const struct preamble *preamble)
{
    struct input *input = preamble->input;
    const struct model model = model_of(preamble);
    const struct row *header =
        header_find(input->options, preamble->body, preamble->delimiter, preamble->sample);
    const bool body_starts_table =
        header == preamble->sample->rows || declared_delimiter(preamble->body) != '\0';

    if (!body_starts_table && take_up_to_named_header(preamble, &model))
        return;
    if (body_starts_table || header != NULL || input->options->comments == COMMENTS_PRESENT)
        comments_skip(input, preamble->body.line);
    else
        take_up_to_first_row(preamble, &model);
}

char preamble_take(struct input *input, enum format format, struct sample *sample)
{
    struct preamble preamble = {
        .input = input, .format = format, .sample = sample, .delimiter = input->options->delimiter};
    take_sep_line(&preamble);
    preamble.body = comments_after(input->options, input_window(input));
    if (preamble.body.line > input->line) {
        take_comments(&preamble);
        take_sep_line(&preamble);
    }
    return preamble.delimiter;
}
