#include "formats/table/members.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

struct name {
    struct span text; /* Its bytes follow the struct. */
    size_t column;
    size_t last_suffix;
};

static int compare_names(const void *left, const void *right)
{
    return span_compare(((const struct name *)left)->text, ((const struct name *)right)->text);
}

/* Gives the name's entry, which belongs to the first column that claimed it. */
static struct name *claim(struct members *members, struct span text, size_t column)
{
    struct name *name = allocated(malloc(sizeof *name + text.size));
    *name = (struct name){{memcpy(name + 1, text.data, text.size), text.size}, column, 1};
    struct name *entry = *(struct name **)allocated(tsearch(name, &members->taken, compare_names));
    if (entry != name)
        free(name);
    return entry;
}

static void append_number(struct buffer *text, size_t number)
{
    char digits[24];
    buffer_append(text, digits, (size_t)snprintf(digits, sizeof digits, "%zu", number));
}

static struct span choose_name(struct members *members, size_t column)
{
    const struct span given = layout_name(members->layout, column);
    struct buffer text = {0};
    buffer_append(&text, given.data, given.size);
    if (given.size == 0)
        append_number(&text, column + 1);

    struct name *plain = claim(members, buffer_span(&text), column);
    const struct name *chosen = plain;
    while (chosen->column != column) {
        text.size = plain->text.size;
        buffer_append(&text, "_", 1);
        append_number(&text, ++plain->last_suffix);
        chosen = claim(members, buffer_span(&text), column);
    }
    buffer_free(&text);
    return chosen->text;
}

struct span members_name(struct members *members, size_t column)
{
    struct span name;
    while (members->names.size / sizeof name <= column) {
        name = choose_name(members, members->names.size / sizeof name);
        buffer_append(&members->names, &name, sizeof name);
    }
    memcpy(&name, members->names.data + column * sizeof name, sizeof name);
    return name;
}

void members_open(struct members *members, const struct layout *layout, struct input *input)
{
    *members = (struct members){.layout = layout};

    /* The header's own names come first, so that none of them is lost to a made-up one. */
    size_t repeat = 0;
    for (size_t column = 0; column < layout->shape.columns; column++) {
        const struct span name = layout_name(layout, column);
        if (name.size > 0 && claim(members, name, column)->column != column && repeat == 0)
            repeat = column;
    }
    if (repeat > 0)
        input_note(input, "repeated column names get a suffix: column %zu, %s, is stored as %s",
                   repeat + 1, excerpt(layout_name(layout, repeat)).text,
                   excerpt(members_name(members, repeat)).text);
}

void members_close(struct members *members)
{
    tdestroy(members->taken, free);
    buffer_free(&members->names);
}
