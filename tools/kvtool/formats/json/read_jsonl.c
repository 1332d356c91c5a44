/*
 * Reads JSON Lines. Jansson validates each line and decodes its strings.
 *
 * Jansson needs the whole line, and would round its numbers. So the line is prescanned as it
 * arrives, for where each member's value lies and how long it is at least. That refuses an endless
 * key early, and lets a value that is not a string be stored exactly as it was written.
 */
#include <stdlib.h>
#include <string.h>

#include <rkv/rkv.h>

#include "formats/comments.h"
#include "formats/json/chunked.h"

enum {
    MANY_COMMAS = 256
};

struct extent {
    size_t start;
    size_t end;
};

struct member_extents {
    struct extent name; /* With its quotes. */
    struct extent value;
};

struct prescan {
    size_t depth;
    size_t commas;
    bool in_string;
    unsigned escape_left; /* Characters still to come of an escape. */
    struct extent name;   /* Of the latest string. */
    struct extent member_name;
    size_t value_start; /* Of the current member, or 0 before its colon. */
    bool in_key;
    size_t key_bytes; /* Lower bounds on the sizes once decoded. */
    size_t line_bytes;
};

struct jsonl {
    struct input *input;
    const char *key_name;
    const char *value_name; /* NULL if the value is the whole object. */
    bool noted_others;

    struct buffer line;
    struct prescan prescan;
    struct buffer extents; /* One for each member of the outermost object. */
};

static struct span line_part(const struct jsonl *jsonl, struct extent extent)
{
    return (struct span){jsonl->line.data + extent.start, extent.end - extent.start};
}

static void prescan_string(struct prescan *prescan, char byte, size_t at)
{
    if (prescan->escape_left > 0) {
        prescan->escape_left = byte == 'u' ? 4 : prescan->escape_left - 1;
    } else if (byte == '"') {
        prescan->in_string = false;
        prescan->name.end = at;
    } else {
        prescan->escape_left = byte == '\\';
        prescan->key_bytes += prescan->in_key;
        prescan->line_bytes++;
    }
}

static void prescan_structure(struct jsonl *jsonl, char byte, size_t at)
{
    struct prescan *prescan = &jsonl->prescan;
    prescan->line_bytes++;
    prescan->commas += byte == ',';

    if (byte == '"') {
        prescan->in_string = true;
        prescan->name = (struct extent){at + 1, at + 1};
    } else if (prescan->depth == 1 && byte == ':') {
        prescan->value_start = at + 1;
        prescan->member_name = (struct extent){prescan->name.start - 1, prescan->name.end + 1};
        prescan->in_key = span_is_any_case(line_part(jsonl, prescan->name), jsonl->key_name);
    } else if (prescan->depth == 1 && (byte == ',' || byte == '}') && prescan->value_start > 0) {
        const struct member_extents member = {prescan->member_name, {prescan->value_start, at}};
        buffer_append(&jsonl->extents, &member, sizeof member);
        prescan->value_start = 0;
        prescan->in_key = false;
    } else if (byte >= '0' && byte <= '9') {
        prescan->key_bytes += prescan->in_key;
    }

    if (byte == '{' || byte == '[')
        prescan->depth++;
    else if ((byte == '}' || byte == ']') && prescan->depth > 0)
        prescan->depth--;
}

static bool add_fragment(struct jsonl *jsonl, struct span text)
{
    struct input *input = jsonl->input;
    while (jsonl->line.size == 0 && (span_starts(text, " ") || span_starts(text, "\t")))
        text = span_after(text, 1);
    if (jsonl->line.size == 0 && text.size > 0 && text.data[0] != '{')
        return input_fail(input, "expected a JSON object, but found %s%s", excerpt(text).text,
                          text.data[0] == '['   ? "; jq -c '.[]' turns an array into lines"
                          : text.data[0] == '#' ? "; --comments skips lines that start with #"
                                                : "");

    const size_t start = jsonl->line.size;
    buffer_append(&jsonl->line, text.data, text.size);
    for (size_t i = 0; i < text.size; i++) {
        if (jsonl->prescan.in_string)
            prescan_string(&jsonl->prescan, text.data[i], start + i);
        else
            prescan_structure(jsonl, text.data[i], start + i);
    }

    const size_t allowance = 2 * (size_t)RKV_MAX_KEY_SIZE; /* For the key, names and punctuation. */
    const size_t bytes = jsonl->prescan.line_bytes;
    return input_check_key(input, jsonl->prescan.key_bytes) &&
           input_check_value(input, bytes > allowance ? bytes - allowance : 0);
}

struct member {
    const json_t *json;
    struct span text; /* A string's content, or anything else as it was written. */
};

/* Gives the member's value if its name, which may be written with escapes, is the wanted one. */
static const json_t *value_if_named(json_t *object, struct span quoted, const char *wanted,
                                    bool exact)
{
    struct span name = {quoted.data + 1, quoted.size - 2};
    json_t *decoded = NULL;
    if (memchr(name.data, '\\', name.size) != NULL) {
        decoded = allocated(json_loadb(quoted.data, quoted.size, JSON_DECODE_ANY, NULL));
        name = (struct span){json_string_value(decoded), json_string_length(decoded)};
    }
    const json_t *value = NULL;
    if ((exact ? span_is : span_is_any_case)(name, wanted)) {
        char *text = allocated(strndup(name.data, name.size));
        value = json_object_get(object, text);
        free(text);
    }
    json_decref(decoded);
    return value;
}

/* Jansson keeps only the last of two members with one name, so we go by the line's own. `option`
 * is the one that names another member, or NULL for a member that is known to be there. */
static bool find_member(struct jsonl *jsonl, json_t *object, const char *wanted, const char *option,
                        struct member *member)
{
    const bool exact = json_object_get(object, wanted) != NULL;
    const struct member_extents *all =
        (const struct member_extents *)(const void *)jsonl->extents.data;
    size_t matches = 0;
    for (size_t i = 0; i < jsonl->extents.size / sizeof *all; i++) {
        const json_t *json = value_if_named(object, line_part(jsonl, all[i].name), wanted, exact);
        if (json != NULL) {
            const struct span string = {json_string_value(json), json_string_length(json)};
            *member = (struct member){
                json, json_is_string(json) ? string : span_trim(line_part(jsonl, all[i].value))};
            matches++;
        }
    }
    if (matches > 1 && option == NULL)
        input_fail(jsonl->input, "the object has two members named %s", wanted);
    else if (matches > 1 && exact)
        input_fail(jsonl->input, "the object has two members named %s; name another with %s",
                   excerpt(span_of(wanted)).text, option);
    else if (matches != 1)
        input_fail(jsonl->input, "the object has %s member %s; name one with %s",
                   matches == 0 ? "no" : "more than one", excerpt(span_of(wanted)).text, option);
    return matches == 1;
}

static bool take_deadline(struct jsonl *jsonl, json_t *object, uint64_t *deadline_ms)
{
    struct member member = {NULL, span_of("")};
    const json_t *json = json_object_get(object, DEADLINE_NAME);
    return (json == NULL || json_is_null(json) ||
            find_member(jsonl, object, DEADLINE_NAME, NULL, &member)) &&
           input_parse_deadline(jsonl->input, member.text, deadline_ms);
}

static bool take_object(struct jsonl *jsonl, json_t *object)
{
    struct input *input = jsonl->input;
    struct member key;
    struct member value = {object, span_trim(buffer_span(&jsonl->line))};
    if (!find_member(jsonl, object, jsonl->key_name, "--key", &key) ||
        (jsonl->value_name != NULL &&
         !find_member(jsonl, object, jsonl->value_name, "--value", &value)))
        return false;
    if (!json_is_string(key.json) && !json_is_number(key.json))
        return input_fail(input, "a key is a string or a number, not %s", excerpt(key.text).text);

    const bool chosen = input->options->key_column != NULL || input->options->value_column != NULL;
    const size_t used = json_object_get(object, DEADLINE_NAME) != NULL ? 3 : 2;
    if (!chosen && json_object_size(object) > used && !jsonl->noted_others) {
        input_note(input, "members other than key and value were left out; --key key keeps them");
        jsonl->noted_others = true;
    }
    struct record record = {key.text, value.text, FOREVER};
    return take_deadline(jsonl, object, &record.deadline_ms) && input_emit_record(input, record);
}

static void take_line(struct jsonl *jsonl, bool ends_input)
{
    json_error_t error;
    const bool chunked = jsonl->prescan.commas > MANY_COMMAS;
    json_t *object = (chunked ? json_parse_chunked : json_parse)(buffer_span(&jsonl->line), &error);
    if (object != NULL)
        take_object(jsonl, object);
    else if (jsonl->prescan.depth > 0 && ends_input)
        input_fail(jsonl->input, "the input is cut off in the middle of an object");
    else if (span_is(span_trim(buffer_span(&jsonl->line)), "{"))
        input_fail(jsonl->input, "each object must be on one line, as jq -c writes it");
    else if (chunked)
        input_fail(jsonl->input, "bad JSON: %s", error.text);
    else
        input_fail(jsonl->input, "bad JSON at character %d: %s", error.column, error.text);
    json_decref(object);
}

void read_jsonl(struct input *input)
{
    const struct read_options *options = input->options;
    struct jsonl jsonl = {.input = input, .key_name = "key", .value_name = options->value_column};
    if (options->key_column != NULL)
        jsonl.key_name = options->key_column;
    else if (jsonl.value_name == NULL)
        jsonl.value_name = "value";

    struct fragment fragment;
    while (input_next(input, &fragment) && add_fragment(&jsonl, fragment.text)) {
        if (!fragment.last)
            continue;
        if (jsonl.line.size > 0)
            take_line(&jsonl, fragment.ending.size == 0);
        jsonl.line.size = jsonl.extents.size = 0;
        jsonl.prescan = (struct prescan){0};
        comments_skip_between_records(input);
        input->record_line = input->line;
    }
    buffer_free(&jsonl.line);
    buffer_free(&jsonl.extents);
}
