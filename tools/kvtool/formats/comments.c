#include "formats/comments.h"

#include <inttypes.h>

struct window comments_after(const struct read_options *options, struct window text)
{
    struct window after = text;
    while (options->comments != COMMENTS_ABSENT && text.text.size > 0) {
        const struct span line = window_take_line(&text);
        if (span_starts(line, "#"))
            after = text;
        else if (span_trim(line).size > 0)
            break;
    }
    return after;
}

void comments_skip(struct input *input, uint64_t line)
{
    const struct window text = input_window(input);
    if (line > text.line && span_starts(span_trim(text.text), "#") &&
        input->options->comments == COMMENTS_UNKNOWN)
        input_note(input,
                   "what starts with # above line %" PRIu64 " was skipped as a comment; "
                   "--no-comments reads it as data",
                   line);
    input_skip_lines(input, line - text.line);
}

void comments_skip_between_records(struct input *input)
{
    while (input->options->comments == COMMENTS_PRESENT && input_next_is(input, '#'))
        input_skip_lines(input, 1);
}
