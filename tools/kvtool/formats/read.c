/* Tells an input's format from its content and its name, and hands it to that format's reader. */
#include <string.h>

#include "formats/comments.h"

enum format format_named(const char *name)
{
    static const char *const names[] = {[FORMAT_DUMP] = "dump",
                                        [FORMAT_CSV] = "csv",
                                        [FORMAT_TSV] = "tsv",
                                        [FORMAT_JSONL] = "jsonl"};
    for (enum format format = FORMAT_DUMP; format <= FORMAT_JSONL; format++) {
        if (span_is_any_case(span_of(name), names[format]))
            return format;
    }
    return FORMAT_UNKNOWN;
}

static enum format format_of_file_name(const char *file_name)
{
    const char *dot = file_name != NULL ? strrchr(file_name, '.') : NULL;
    if (dot == NULL)
        return FORMAT_UNKNOWN;
    const struct span extension = span_of(dot + 1);
    if (span_is_any_case(extension, "json") || span_is_any_case(extension, "ndjson"))
        return FORMAT_JSONL;
    return span_is_any_case(extension, "tab") ? FORMAT_TSV : format_named(dot + 1);
}

static bool opens_with(struct span text, const char *first, const char *second)
{
    return span_starts(text, first) && span_starts(span_trim(span_after(text, 1)), second);
}

static struct window after_comments(struct input *input)
{
    struct window after = comments_after(input->options, input_window(input));
    while (after.text.size < input->text.size / 2 && input_widen_window(input))
        after = comments_after(input->options, input_window(input));
    return after;
}

/* FORMAT_UNKNOWN stands for a table that may have any delimiter. */
static enum format detect(struct input *input)
{
    const struct span sample = span_trim(after_comments(input).text);
    struct span rest = sample;
    struct span ending;
    const struct span first_line = span_take_line(&rest, &ending);

    if (span_starts(sample, "VERSION=") && span_trim(first_line).size <= strlen("VERSION=3"))
        return FORMAT_DUMP;
    if (opens_with(sample, "{", "\"") || opens_with(sample, "[", "{"))
        return FORMAT_JSONL;

    const enum format named = format_of_file_name(input->options->file_name);
    if (named == FORMAT_UNKNOWN && memchr(first_line.data, '\0', first_line.size) != NULL) {
        input_fail(input, "this is not text; if it is an LMDB file, load the output of mdb_dump, "
                          "and if it is a table, give --format or --encoding");
    } else if (named == FORMAT_UNKNOWN && span_trim(input_sample(input)).size == 0 &&
               input->exhausted && input->decoder.failure[0] == '\0') {
        /* Most often the command that should have filled the pipe has failed. */
        input->record_line = 0;
        input_fail(input, "the input is empty; if it is meant to be, give its --format");
    }
    return named;
}

static void read_format(struct input *input, enum format format)
{
    /* In a table, such a line may be a row. */
    if (format == FORMAT_DUMP || format == FORMAT_JSONL)
        comments_skip(input, after_comments(input).line);

    if (format == FORMAT_DUMP) {
        read_dump(input);
    } else if (input_emit_section(input, NULL, false)) {
        if (format == FORMAT_JSONL)
            read_jsonl(input);
        else
            read_table(input, format);
    }
}

bool read_records(const struct read_options *options, const struct read_callbacks *callbacks,
                  struct read_outcome *outcome)
{
    struct input input;
    input_open(&input, options, callbacks, outcome);
    input_skip_lines(&input, options->skip_lines);

    const bool empty = input_sample(&input).size == 0;
    const enum format format = options->format != FORMAT_UNKNOWN ? options->format : detect(&input);
    if (!input.failed)
        read_format(&input, format);

    if (empty)
        input_note(&input, "the input is empty");
    if (input.decoder.decoding == DECODE_WINDOWS_1252)
        input_note(&input,
                   "the text is not UTF-8, so it was read as Windows-1252; if %s looks wrong, "
                   "name the encoding with --encoding",
                   input.decoder.guessed_word.text);
    input_close(&input);
    return !input.failed;
}
