/*
 * A libFuzzer target for load's readers. The first three bytes choose options; the rest is the
 * input.
 *
 * Besides not crashing: a refusal names a cause; the result does not depend on how the input is cut
 * into reads; and what was read comes back the same from every format that accepts it.
 */
#include <stdlib.h>
#include <string.h>

#include "formats/format.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct reading {
    struct span rest;
    size_t chunk;
    struct buffer records; /* Each key, value and deadline, after its size. */
    bool valid;
    uint64_t line;
};

static void require(bool holds, const char *promise)
{
    if (!holds) {
        fprintf(stderr, "broken promise: %s\n", promise);
        abort();
    }
}

static ssize_t read_chunk(void *context, char *bytes, size_t capacity)
{
    struct reading *reading = context;
    size_t size = reading->chunk < capacity ? reading->chunk : capacity;
    size = size < reading->rest.size ? size : reading->rest.size;
    memcpy(bytes, reading->rest.data, size);
    reading->rest = span_after(reading->rest, size);
    return (ssize_t)size;
}

static bool ignore_section(void *context, const char *name, bool hash)
{
    (void)context, (void)name, (void)hash;
    return true;
}

static void push(struct buffer *records, struct span bytes)
{
    buffer_append(records, &bytes.size, sizeof bytes.size);
    buffer_append(records, bytes.data, bytes.size);
}

static struct span pop(struct span *records)
{
    struct span bytes = {records->data + sizeof bytes.size, 0};
    memcpy(&bytes.size, records->data, sizeof bytes.size);
    *records = span_after(*records, sizeof bytes.size + bytes.size);
    return bytes;
}

static void push_record(struct buffer *records, const struct record *record)
{
    push(records, record->key);
    push(records, record->value);
    push(records, (struct span){(const char *)&record->deadline_ms, sizeof record->deadline_ms});
}

static struct record pop_record(struct span *records)
{
    struct record record = {.key = pop(records)};
    record.value = pop(records);
    memcpy(&record.deadline_ms, pop(records).data, sizeof record.deadline_ms);
    return record;
}

static bool keep_record(void *context, const struct record *record)
{
    struct reading *reading = context;
    push_record(&reading->records, record);
    return true;
}

static struct reading read_all(const struct read_options *options, struct span input, size_t chunk)
{
    struct reading reading = {.rest = input, .chunk = chunk};
    const struct read_callbacks callbacks = {&reading, read_chunk, ignore_section, keep_record};
    struct read_outcome outcome;
    reading.valid = read_records(options, &callbacks, &outcome);
    reading.line = outcome.line;
    require(reading.valid == (outcome.cause[0] == '\0'), "exactly a refusal has a cause");
    require(!reading.valid || reading.rest.size == 0, "all of a good input is read");
    buffer_free(&outcome.notes);
    return reading;
}

static bool same(const struct buffer *left, const struct buffer *right)
{
    return span_compare(buffer_span(left), buffer_span(right)) == 0;
}

static void check_round_trip(struct span records, enum format format, bool no_guard)
{
    char *text = NULL;
    size_t size = 0;
    struct writer writer = {.stream = allocated(open_memstream(&text, &size)),
                            .format = format,
                            .no_guard = no_guard,
                            .deadlines = records.size % 2 == 0};
    struct buffer written = {0};
    writer_begin(&writer, NULL, false);
    while (records.size > 0) {
        struct record record = pop_record(&records);
        if (write_refusal(&writer, &record) == NULL) {
            writer_add(&writer, &record);
            if (!writer.deadlines)
                record.deadline_ms = FOREVER;
            push_record(&written, &record);
        }
    }
    writer_end(&writer);
    fclose(writer.stream);

    const struct read_options options = {.format = size == 0 ? format : FORMAT_UNKNOWN,
                                         .no_guard = no_guard};
    struct reading again = read_all(&options, (struct span){text, size}, SIZE_MAX);
    require(again.valid && same(&again.records, &written), "what is written reads back");
    buffer_free(&again.records);
    buffer_free(&written);
    free(text);
}

static struct read_options options_from(const uint8_t bits[3])
{
    static const char *const keys[] = {NULL, "a", "1", "key"};
    static const char *const values[] = {NULL, NULL, "b", "2"};
    static const char *const encodings[] = {NULL, NULL,    NULL,       NULL,
                                            NULL, "UTF-8", "UTF-16BE", "CP932"};
    return (struct read_options){.format = (enum format)((bits[0] & 7) % 5),
                                 .key_column = keys[bits[0] >> 3 & 3],
                                 .value_column = values[bits[0] >> 5 & 3],
                                 .no_guard = bits[0] >> 7,
                                 .encoding = encodings[bits[1] & 7],
                                 .header = (enum header)((bits[1] >> 3 & 3) % 3),
                                 .no_quotes = bits[1] >> 5 & 1,
                                 .comments = (enum comments)((bits[2] & 3) % 3),
                                 .ragged = bits[2] >> 2 & 1,
                                 .quotes = bits[2] >> 3 & 1,
                                 .skip_lines = bits[1] >> 6 & 1,
                                 .delimiter = (char)(bits[1] >> 7 ? ' ' : '\0')};
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 3)
        return 0;
    const struct read_options options = options_from(data);
    const struct span input = {(const char *)data + 3, size - 3};

    struct reading whole = read_all(&options, input, SIZE_MAX);
    struct reading dribbled = read_all(&options, input, 1 + size % 5);
    require(whole.valid == dribbled.valid && whole.line == dribbled.line &&
                same(&whole.records, &dribbled.records),
            "the size of reads does not matter");

    if (whole.records.size > 0)
        check_round_trip(buffer_span(&whole.records), (enum format)(FORMAT_DUMP + size % 4),
                         options.no_guard);
    buffer_free(&whole.records);
    buffer_free(&dribbled.records);
    return 0;
}
