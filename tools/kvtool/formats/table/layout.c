#include "formats/table/layout.h"

#include <string.h>

struct span layout_name(const struct layout *layout, size_t column)
{
    const struct row *header = layout->shape.header;
    if (header == NULL || column >= header->width)
        return span_of("");
    return sample_name(&layout->sample, header, column);
}

struct listing {
    char text[sizeof(struct excerpt) + 128];
};

/* The cells that a user might choose from: the header's, or else the first full row's. */
static struct listing list_columns(const struct layout *layout)
{
    const struct sample *sample = &layout->sample;
    const struct row *row = layout->shape.header;
    for (size_t i = 0; row == NULL; i++) {
        if (sample->rows[i].width >= layout->shape.columns)
            row = &sample->rows[i];
        else if (i + 1 == sample->count)
            row = &sample->rows[0];
    }

    struct listing listing = {"unreadable"};
    size_t size = 0;
    size_t column = 0;
    for (; column < row->width && size < 112; column++)
        size += (size_t)snprintf(listing.text + size, sizeof listing.text - size, "%s%s",
                                 column > 0 ? ", " : "",
                                 excerpt(sample_name(sample, row, column)).text);
    if (column < row->width)
        snprintf(listing.text + size, sizeof listing.text - size, ", ...");
    return listing;
}

static size_t count_named(const struct layout *layout, const char *name, bool exact, size_t *column)
{
    size_t count = 0;
    for (size_t at = 0; layout->shape.header != NULL && at < layout->shape.columns; at++) {
        if ((exact ? span_is : span_is_any_case)(layout_name(layout, at), name)) {
            *column = at;
            count++;
        }
    }
    return count;
}

static size_t last_column_number(const struct layout *layout, const struct read_options *options)
{
    size_t last = layout->shape.columns;
    for (size_t i = 0; options->ragged && i < layout->sample.count; i++)
        last = layout->sample.rows[i].cells > last ? layout->sample.rows[i].cells : last;
    return last;
}

static void note_name_is_number(const struct layout *layout, struct input *input,
                                const char *option, size_t column, size_t number)
{
    const struct span other = layout_name(layout, number - 1);
    input_note(
        input,
        "%s took column %zu by its name, %s, though that could also be a position; column %zu %s%s",
        option, column + 1, excerpt(layout_name(layout, column)).text, number,
        other.size > 0 ? "goes by the name " : "has no name",
        other.size > 0 ? excerpt(other).text : "");
}

/* By its exact name, then by its name in any case, then by its number. */
static bool find_column(const struct layout *layout, struct input *input, const char *name,
                        const char *option, size_t *column)
{
    size_t count = count_named(layout, name, true, column);
    if (count == 0)
        count = count_named(layout, name, false, column);
    if (count > 1)
        return input_fail(input, "%zu columns are named %s; give %s the number of one", count,
                          excerpt(span_of(name)).text, option);

    const size_t last = last_column_number(layout, input->options);
    uint64_t number = 0;
    const bool numeric = number_parse(name, &number);
    const bool is_position = numeric && number >= 1 && number <= last;
    if (count == 1 && is_position && number != *column + 1)
        note_name_is_number(layout, input, option, *column, number);
    if (count == 1)
        return true;

    if (!is_position) {
        const bool may_be_name =
            numeric && layout->shape.header == NULL && input->options->header == HEADER_UNKNOWN;
        return input_fail(
            input, "no column is %s; give %s a name, or a number up to %zu (the row is %s)%s%s",
            excerpt(span_of(name)).text, option, last, list_columns(layout).text,
            may_be_name ? "; a name that is a number needs --header" : "",
            last == 1 ? "; --delimiter says what parts the cells" : "");
    }
    *column = number - 1;
    return true;
}

static bool choose_asked_columns(struct layout *layout, struct input *input)
{
    const char *key = input->options->key_column;
    const char *value = input->options->value_column;
    uint64_t number = 0;
    if (layout->shape.header == NULL && key != NULL && value != NULL &&
        !number_parse(key, &number) && !number_parse(value, &number))
        return input_fail(
            input, "no header has both %s and %s; check --key and --value (the row is %s)",
            excerpt(span_of(key)).text, excerpt(span_of(value)).text, list_columns(layout).text);

    if (!find_column(layout, input, key != NULL ? key : "key", "--key", &layout->key))
        return false;
    if (value != NULL)
        return find_column(layout, input, value, "--value", &layout->value);
    layout->value = WHOLE_ROW;
    if (layout->shape.columns == 1 && layout->shape.header == NULL &&
        input->options->delimiter == '\0')
        input_note(input, "the table was read as one column; if it has more, give --delimiter");
    return true;
}

static bool choose_usual_columns(struct layout *layout, struct input *input)
{
    if (count_named(layout, "key", false, &layout->key) > 0 &&
        count_named(layout, "value", false, &layout->value) > 0) {
        if (layout->shape.header->filled > (layout->deadline != NO_COLUMN ? 3 : 2))
            input_note(input,
                       "columns other than key and value were left out; --key key keeps them");
        return find_column(layout, input, "key", "--key", &layout->key) &&
               find_column(layout, input, "value", "--value", &layout->value);
    }
    layout->key = 0;
    layout->value = 1;
    if (layout->shape.columns == 1)
        return input_fail(input,
                          "the table has only one column (the row is %s); --key 1 loads it as "
                          "keys, and --delimiter says what parts the cells if there are more",
                          list_columns(layout).text);
    return layout->shape.columns == 2 ||
           input_fail(input,
                      "the table has %zu columns, but not key and value; pick them with "
                      "--key and --value, by name or number (the row is %s)",
                      layout->shape.columns, list_columns(layout).text);
}

static bool choose(struct layout *layout, struct input *input, enum format format)
{
    const struct read_options *options = input->options;
    if (!dialect_choose(input, format, &layout->sample, &layout->shape))
        return false;
    layout->value = 1;
    if (layout->sample.count == 0)
        return input->exhausted || input_fail(input, "the table starts with too many empty rows; "
                                                     "pass over them with --skip");

    const struct row *header = layout->shape.header;
    input->record_line = header != NULL ? header->line : layout->sample.rows[0].line;
    if (header != NULL && header->cut && input->decoder.failure[0] == '\0')
        return input_fail(
            input,
            "the header does not end within %d MiB; a quote in it may need --no-quotes, or else "
            "give --skip and --no-header, and pick columns by number",
            WIDEST_WINDOW >> 20);
    if (count_named(layout, DEADLINE_NAME, false, &layout->deadline) > 1)
        return input_fail(input, "several columns are named " DEADLINE_NAME);
    const bool asked = options->key_column != NULL || options->value_column != NULL;
    if (!(asked ? choose_asked_columns : choose_usual_columns)(layout, input))
        return false;

    if (header != NULL)
        input_skip_lines(input, header->line - input->line);
    else if (options->header == HEADER_UNKNOWN)
        input_note(input,
                   "no header was found, so every row is a record; --header skips the first");
    return true;
}

bool layout_choose(struct layout *layout, struct input *input, enum format format)
{
    *layout = (struct layout){.deadline = NO_COLUMN};
    if (!choose(layout, input, format) && input->decoder.failure[0] != '\0') {
        /* The sample was cut short, which may be all that was wrong with it. */
        input->failed = false;
        input->record_line = input->line;
        input_skip_lines(input, UINT64_MAX);
    }
    return !input->failed;
}

void layout_free(struct layout *layout)
{
    sample_free(&layout->sample);
}
