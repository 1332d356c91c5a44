#include "formats/input.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <rkv/rkv.h>

enum {
    FIRST_CAPACITY = 256 << 10
};

struct span window_take_line(struct window *window)
{
    struct span ending;
    window->line++;
    return span_take_line(&window->text, &ending);
}

struct span window_first_line(struct window window)
{
    return window_take_line(&window);
}

void input_open(struct input *input, const struct read_options *options,
                const struct read_callbacks *callbacks, struct read_outcome *outcome)
{
    char *storage = allocated(malloc(FIRST_CAPACITY));
    *outcome = (struct read_outcome){0};
    *input = (struct input){.options = options,
                            .callbacks = callbacks,
                            .outcome = outcome,
                            .storage = storage,
                            .capacity = FIRST_CAPACITY,
                            .text = {storage, 0},
                            .line = 1,
                            .record_line = 1};
    decoder_open(&input->decoder, options, callbacks);
}

void input_close(struct input *input)
{
    decoder_close(&input->decoder);
    free(input->storage);
}

static void decode_more(struct input *input)
{
    const size_t kept = input->text.size;
    if (input->text.data != input->storage)
        input->text.data = memmove(input->storage, input->text.data, kept);
    const size_t added =
        decoder_read(&input->decoder, input->storage + kept, input->capacity - kept);
    input->text.size += added;
    input->exhausted = added == 0;
}

struct span input_sample(struct input *input)
{
    while (!input->exhausted && input->capacity - input->text.size >= DECODER_LEAST_ROOM)
        decode_more(input);
    return input->text;
}

struct window input_window(struct input *input)
{
    const struct span text = input_sample(input);
    return (struct window){text, input->line, input->exhausted};
}

bool input_widen_window(struct input *input)
{
    if (input->exhausted || input->capacity >= WIDEST_WINDOW)
        return false;
    memmove(input->storage, input->text.data, input->text.size);
    input->capacity *= 2;
    input->text.data = input->storage = allocated(realloc(input->storage, input->capacity));
    return true;
}

bool input_next_is(struct input *input, char byte)
{
    while (!input->exhausted && input->text.size == 0)
        decode_more(input);
    return !input->failed && input->text.size > 0 && input->text.data[0] == byte;
}

bool input_next(struct input *input, struct fragment *fragment)
{
    /* A CR at the end of the text may be half of a CRLF, so it waits for the next byte. */
    while (!input->exhausted && (input->text.size == 0 || span_is(input->text, "\r")))
        decode_more(input);
    if (input->text.size == 0 && input->decoder.failure[0] != '\0')
        input_fail(input, "%s", input->decoder.failure);
    if (input->failed)
        return false;

    if (input->text.size == 0) {
        *fragment = (struct fragment){input->text, input->text, true};
        const bool unfinished = input->inside_line;
        input->inside_line = false;
        return unfinished;
    }

    fragment->text = span_take_line(&input->text, &fragment->ending);
    if (input->text.size == 0 && !input->exhausted && span_is(fragment->ending, "\r")) {
        input->text = fragment->ending;
        fragment->ending.size = 0;
    }
    fragment->last = fragment->ending.size > 0;
    input->inside_line = !fragment->last;
    input->line += fragment->last;
    return true;
}

void input_skip_lines(struct input *input, uint64_t count)
{
    struct fragment fragment;
    while (count > 0 && input_next(input, &fragment)) {
        count -= fragment.last;
        input->record_line = input->line;
    }
}

bool input_fail(struct input *input, const char *format, ...)
{
    if (input->failed)
        return false;
    input->failed = true;
    input->outcome->line = input->record_line;

    va_list arguments;
    va_start(arguments, format);
    vsnprintf(input->outcome->cause, sizeof input->outcome->cause, format, arguments);
    va_end(arguments);
    return false;
}

void input_note(struct input *input, const char *format, ...)
{
    char note[sizeof input->outcome->cause];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(note, sizeof note, format, arguments);
    va_end(arguments);

    buffer_append(&input->outcome->notes, note, strlen(note));
    buffer_append(&input->outcome->notes, "\n", 1);
}

bool input_check_key(struct input *input, size_t size)
{
    return size <= RKV_MAX_KEY_SIZE ||
           input_fail(input, "the key is longer than the limit of %d bytes", RKV_MAX_KEY_SIZE);
}

bool input_check_value(struct input *input, size_t size)
{
    return size <= RKV_MAX_VALUE_SIZE ||
           input_fail(input, "the value is longer than the limit of %d bytes", RKV_MAX_VALUE_SIZE);
}

bool input_parse_deadline(struct input *input, struct span text, uint64_t *deadline_ms)
{
    text = span_trim(text);
    if (text.size > 2 && span_is(span_after(text, text.size - 2), ".0"))
        text.size -= 2; /* pandas writes this in a column that has empty cells. */
    *deadline_ms = FOREVER;
    char digits[sizeof "18446744073709551615"] = "";
    if (text.size < sizeof digits)
        memcpy(digits, text.data, text.size);
    return text.size == 0 ||
           (strlen(digits) == text.size && number_parse(digits, deadline_ms) && *deadline_ms > 0) ||
           input_fail(input,
                      DEADLINE_NAME
                      " is the milliseconds since 1970, in digits, or empty for none, not %s",
                      excerpt(text).text);
}

bool input_emit_section(struct input *input, const char *name, bool hash)
{
    if (!input->failed)
        input->failed = !input->callbacks->section(input->callbacks->context, name, hash);
    return !input->failed;
}

bool input_emit_record(struct input *input, struct record record)
{
    if (!input->failed && input_check_key(input, record.key.size) &&
        input_check_value(input, record.value.size))
        input->failed = !input->callbacks->record(input->callbacks->context, &record);
    return !input->failed;
}
