/* What every reader works on: the decoded input as numbered lines, and a place for its results. */
#ifndef KVTOOL_INPUT_H
#define KVTOOL_INPUT_H

#include "formats/decoder.h"

struct input {
    const struct read_options *options;
    const struct read_callbacks *callbacks;
    struct read_outcome *outcome;

    struct decoder decoder;
    char *storage;
    size_t capacity;
    struct span text; /* Decoded, and not yet taken. */
    bool exhausted;   /* Nothing follows `text`. */

    uint64_t line;        /* Of the next fragment, from 1. */
    uint64_t record_line; /* Readers set it where a record starts. Failures cite it. */
    bool inside_line;
    bool failed;
};

/* A line comes in fragments, so that a reader can refuse an endless one. */
struct fragment {
    struct span text;
    struct span ending; /* LF, CRLF, CR, or nothing if the line goes on or the input ends. */
    bool last;          /* Of its line. */
};

/* Text that is looked at before it is taken. It is valid until the input is used again. */
struct window {
    struct span text;
    uint64_t line; /* Of its start. */
    bool ends_input;
};

enum {
    WIDEST_WINDOW = 16 << 20
};

/* These give the line without its ending. */
struct span window_take_line(struct window *window);
struct span window_first_line(struct window window);

void input_open(struct input *input, const struct read_options *options,
                const struct read_callbacks *callbacks, struct read_outcome *outcome);
void input_close(struct input *input);

/* The next quarter of a megabyte or so, without taking it. All that is left, if `exhausted`. */
struct span input_sample(struct input *input);
struct window input_window(struct input *input);

/* Doubles what those two give. False if there is no more, or they are at WIDEST_WINDOW. */
bool input_widen_window(struct input *input);

bool input_next_is(struct input *input, char byte);

/* False at the end, and after any failure. The fragment is valid until the next call. */
bool input_next(struct input *input, struct fragment *fragment);
void input_skip_lines(struct input *input, uint64_t count);

/* Keeps the first failure, and returns false. */
PRINTF_LIKE(2) bool input_fail(struct input *input, const char *format, ...);
PRINTF_LIKE(2) void input_note(struct input *input, const char *format, ...);

/* These fail if what has been read of a key or a value is already too long for a store. */
bool input_check_key(struct input *input, size_t size);
bool input_check_value(struct input *input, size_t size);

/* Empty text is FOREVER. */
bool input_parse_deadline(struct input *input, struct span text, uint64_t *deadline_ms);

bool input_emit_section(struct input *input, const char *name, bool hash);
bool input_emit_record(struct input *input, struct record record);

/* The readers. Each takes all of the input, or fails. */
void read_dump(struct input *input);
void read_jsonl(struct input *input);
void read_table(struct input *input, enum format format);

#endif
