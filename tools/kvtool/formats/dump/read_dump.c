/*
 * Reads the text of LMDB's mdb_dump and Berkeley DB's db_dump.
 *
 * Each database is a section: `name=value` lines up to HEADER=END, then a key line and a value line
 * for each record, then DATA=END. A data line starts with a space. Unlike those tools' loaders,
 * this one takes a missing DATA=END for what it is, a cut-off file.
 */
#include <inttypes.h>
#include <string.h>

#include <rkv/rkv.h>

#include "formats/dump/descriptor.h"
#include "formats/dump/name.h"

enum {
    LONGEST_HEADER_LINE = 4096
};

struct dump {
    struct input *input;
    bool noted_order;
    uint64_t descriptors; /* Records that seem to stand for LMDB's named databases. */
    struct excerpt first_described;

    /* The current section. */
    struct buffer written_name;
    uint64_t name_line; /* 0 if it has no name. */
    struct name_clues clues;
    bool hash;
    bool printable;
    uint64_t deadline_ms;

    /* The current line. */
    bool is_data;
    struct buffer words;     /* All of it, if it is not data. */
    struct buffer undecoded; /* The start of a hex pair or escape that its fragment cut short. */
    struct buffer key;
    struct buffer value;
};

/* The decoders give the number of characters that they used. */

static size_t decode_hex(struct dump *dump, struct span text, struct buffer *bytes)
{
    /* Spaces are left over, as they are harmless only at the end of the line. */
    while (text.size > 0 && text.data[text.size - 1] == ' ')
        text.size--;
    text.size -= text.size % 2;
    if (!hex_parse(text, bytes))
        input_fail(dump->input, "the record has a character that is not a hex digit");
    return text.size;
}

static bool refuse_backslash(struct dump *dump)
{
    return input_fail(dump->input, "a backslash starts no escape; mdb_dump -p may leave them bare, "
                                   "which is ambiguous, so dump again without -p");
}

static size_t decode_printable(struct dump *dump, struct span text, struct buffer *bytes)
{
    const size_t used = dump_unescape(text, bytes);
    if (text.size - used >= strlen("\\00"))
        refuse_backslash(dump);
    return used;
}

static void decode(struct dump *dump, struct fragment fragment, struct buffer *bytes)
{
    struct buffer *text = &dump->undecoded;
    buffer_append(text, fragment.text.data, fragment.text.size);
    const size_t used =
        (dump->printable ? decode_printable : decode_hex)(dump, buffer_span(text), bytes);
    text->size -= used;
    if (text->size > 0)
        memmove(text->data, text->data + used, text->size);

    if (fragment.last && fragment.ending.size == 0)
        input_fail(dump->input, "the dump is cut off in the middle of a record");
    else if (fragment.last && text->size > 0 && dump->printable)
        refuse_backslash(dump);
    else if (fragment.last && span_trim(buffer_span(text)).size > 0)
        input_fail(dump->input, "the record has an odd number of hex digits");
    else if (text->size > LONGEST_HEADER_LINE)
        input_fail(dump->input, "the record has spaces in place of hex digits");
}

/* Reads a line: into `bytes` if it is data and that is not NULL, or else into `words`. */
static bool read_line(struct dump *dump, struct buffer *bytes)
{
    struct input *input = dump->input;
    struct fragment fragment;
    if (!input_next(input, &fragment))
        return false;

    dump->words.size = 0;
    const bool is_data = bytes != NULL && span_starts(fragment.text, " ");
    if (is_data) {
        fragment.text = span_after(fragment.text, 1);
        bytes->size = dump->undecoded.size = 0;
    }
    do {
        if (is_data) {
            decode(dump, fragment, bytes);
            (bytes == &dump->key ? input_check_key : input_check_value)(input, bytes->size);
        } else {
            buffer_append(&dump->words, fragment.text.data, fragment.text.size);
            if (dump->words.size > LONGEST_HEADER_LINE)
                input_fail(input, "this line is too long for a dump's header, and is not data");
        }
    } while (!fragment.last && input_next(input, &fragment));
    dump->is_data = is_data;
    return !input->failed;
}

static bool start_line(struct dump *dump, struct buffer *bytes)
{
    dump->input->record_line = dump->input->line;
    return read_line(dump, bytes);
}

static bool emit_section(struct dump *dump)
{
    struct input *input = dump->input;
    if (dump->name_line == 0)
        return input_emit_section(input, NULL, dump->hash);

    struct buffer name = {0};
    dump_name_read(input, buffer_span(&dump->written_name), dump->clues, &name);
    buffer_append(&name, "", 1);
    input->record_line = dump->name_line;
    if (name.size - 1 > RKV_MAX_NAME_SIZE || strlen(name.data) != name.size - 1)
        input_fail(input, "a map's name has at most %d bytes, and no NUL", RKV_MAX_NAME_SIZE);
    input_emit_section(input, name.data, dump->hash);
    buffer_free(&name);
    return !input->failed;
}

/* Settings that only tune the other store, such as mapsize, are passed over. */
static bool take_setting(struct dump *dump, struct span line)
{
    struct input *input = dump->input;
    if (span_starts(line, "database=") || span_starts(line, "subdatabase=")) {
        const char *name = (const char *)memchr(line.data, '=', line.size) + 1;
        dump->written_name.size = 0;
        buffer_append(&dump->written_name, name, line.size - (size_t)(name - line.data));
        dump->name_line = input->record_line;
        return true;
    }

    line = span_trim(line);
    if (span_starts(line, DEADLINE_NAME "="))
        return input_parse_deadline(input, span_after(line, strlen(DEADLINE_NAME "=")),
                                    &dump->deadline_ms);
    dump->clues.escaped |= span_is(line, "escaped=1");
    dump->clues.verbatim |= span_is(line, "escaped=0");
    dump->clues.map_size |= span_starts(line, "mapsize=");
    dump->clues.page_size |= span_starts(line, "db_pagesize=");
    if (span_is(line, "format=print") || span_is(line, "format=bytevalue")) {
        dump->printable = span_is(line, "format=print");
    } else if (span_is(line, "type=hash") || span_is(line, "kind=hash")) {
        dump->hash = true;
    } else if (span_is(line, "duplicates=1") || span_is(line, "dupsort=1")) {
        return input_fail(input,
                          "the database allows duplicate keys (%.*s), but a map keeps one "
                          "value for a key, so values would be lost",
                          (int)line.size, line.data);
    } else if (span_is(line, "integerkey=1") || span_is(line, "reversekey=1")) {
        if (!dump->noted_order)
            input_note(input, "%.*s is not kept: a skiplist is in byte order", (int)line.size,
                       line.data);
        dump->noted_order = true;
    } else if (span_starts(line, "format=") ||
               (span_starts(line, "type=") && !span_is(line, "type=btree"))) {
        return input_fail(input, "%s is not supported", excerpt(line).text);
    } else if (memchr(line.data, '=', line.size) == NULL || span_is(line, "DATA=END")) {
        return input_fail(input, "expected name=value or HEADER=END, but found %s",
                          excerpt(line).text);
    }
    return true;
}

static bool line_is(const struct dump *dump, const char *text)
{
    return span_is(span_trim(buffer_span(&dump->words)), text);
}

static bool read_header(struct dump *dump)
{
    if (!line_is(dump, "VERSION=3"))
        return input_fail(dump->input, "a dump's section starts with VERSION=3, not %s",
                          excerpt(buffer_span(&dump->words)).text);

    const bool padded = dump->words.data[dump->words.size - 1] == ' ';
    dump->name_line = 0;
    dump->deadline_ms = FOREVER;
    dump->clues = (struct name_clues){0};
    dump->hash = dump->printable = false;
    while (start_line(dump, NULL)) {
        if (line_is(dump, "HEADER=END")) {
            if (padded && (dump->printable || dump->name_line > 0))
                input_note(dump->input, "spaces seem to have been added to the dump's lines; at "
                                        "the end of a name or of printable data, they were kept");
            return emit_section(dump);
        }
        if (!line_is(dump, "") && !take_setting(dump, buffer_span(&dump->words)))
            return false;
    }
    return input_fail(dump->input, "the dump is cut off before HEADER=END");
}

static bool read_data(struct dump *dump)
{
    struct input *input = dump->input;
    while (start_line(dump, &dump->key)) {
        if (line_is(dump, "DATA=END"))
            return true;
        if (!dump->is_data)
            return input_fail(input, "expected a key, after a space, or DATA=END, but found %s",
                              excerpt(buffer_span(&dump->words)).text);
        if (!read_line(dump, &dump->value))
            return input_fail(input, "the dump is cut off between a key and its value");
        if (!dump->is_data)
            return input_fail(input, "the key has no value: the next line must start with a space");
        if (!input_emit_record(input,
                               (struct record){buffer_span(&dump->key), buffer_span(&dump->value),
                                               dump->deadline_ms}))
            return false;
        if (dump->name_line == 0 && looks_like_lmdb_descriptor(buffer_span(&dump->value)) &&
            dump->descriptors++ == 0)
            dump->first_described = excerpt(buffer_span(&dump->key));
    }
    return input_fail(input, "the dump is cut off before DATA=END");
}

void read_dump(struct input *input)
{
    if (input->options->key_column != NULL || input->options->value_column != NULL)
        input_fail(input, "this is a dump, which has no columns for --key or --value to pick");

    struct dump dump = {.input = input};
    bool any = false;
    while (start_line(&dump, NULL)) {
        if (!line_is(&dump, ""))
            any = read_header(&dump) && read_data(&dump);
    }
    if (!any)
        input_fail(input, "the input is empty, but a dump starts with VERSION=3");

    if (dump.descriptors > 0)
        input_note(input,
                   "%" PRIu64 " record%s, such as %s, only describe%s a named database of LMDB, "
                   "whose data is not in this dump; mdb_dump -a includes it",
                   dump.descriptors, plural(dump.descriptors), dump.first_described.text,
                   dump.descriptors == 1 ? "s" : "");

    buffer_free(&dump.written_name);
    buffer_free(&dump.words);
    buffer_free(&dump.undecoded);
    buffer_free(&dump.key);
    buffer_free(&dump.value);
}
