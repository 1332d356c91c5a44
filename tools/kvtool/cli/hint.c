#include "cli/hint.h"

#include <ctype.h>
#include <stdint.h>

#include "base/text.h"

static bool same_letter(char left, char right)
{
    return tolower((unsigned char)left) == tolower((unsigned char)right);
}

/* Whether `edits` insertions, deletions, changes or swaps of neighbours turn one into the other. */
static bool within(struct span left, struct span right, size_t edits)
{
    while (left.size > 0 && right.size > 0 && same_letter(left.data[0], right.data[0])) {
        left = span_after(left, 1);
        right = span_after(right, 1);
    }
    if (left.size == 0 || right.size == 0)
        return left.size + right.size <= edits;
    if (edits == 0)
        return false;

    const bool swapped = left.size > 1 && right.size > 1 && left.data[0] == right.data[1] &&
                         left.data[1] == right.data[0];
    return within(span_after(left, 1), right, edits - 1) ||
           within(left, span_after(right, 1), edits - 1) ||
           within(span_after(left, 1), span_after(right, 1), edits - 1) ||
           (swapped && within(span_after(left, 2), span_after(right, 2), edits - 1));
}

static struct span without_dashes(struct span word)
{
    while (span_starts(word, "-"))
        word = span_after(word, 1);
    return word;
}

/* Other tools' words for our commands and options. */
static bool is_synonym(struct span word, const char *name)
{
    static const char *const synonyms[][2] = {
        {"set", "put"},        {"add", "put"},        {"delete", "del"},   {"remove", "del"},
        {"rm", "del"},         {"list", "scan"},      {"ls", "scan"},      {"import", "load"},
        {"export", "dump"},    {"info", "stat"},      {"verify", "check"}, {"repair", "salvage"},
        {"copy", "backup"},    {"vacuum", "compact"}, {"ttl", "lifetime"}, {"expire", "lifetime"},
        {"increment", "incr"}, {"decr", "incr"},      {"wait", "watch"},   {"count", "limit"},
    };
    for (size_t i = 0; i < COUNT_OF(synonyms); i++) {
        if (span_is(word, synonyms[i][0]))
            return span_is(without_dashes(span_of(name)), synonyms[i][1]);
    }
    return false;
}

struct hint hint_for(struct span word)
{
    return (struct hint){word, NULL, SIZE_MAX};
}

void hint_consider(struct hint *hint, const char *name)
{
    const struct span word = without_dashes(hint->word);
    const struct span bare_name = without_dashes(span_of(name));
    const bool abbreviates = word.size > 0 && word.size <= bare_name.size &&
                             within(word, (struct span){bare_name.data, word.size}, 0);
    const size_t most = word.size > 4 ? 2 : 1;

    for (size_t edits = 0; edits <= most && edits < hint->distance; edits++) {
        if (within(word, bare_name, edits) || is_synonym(word, name) ||
            (abbreviates && edits == 1)) {
            hint->best = name;
            hint->distance = edits;
        }
    }
}
