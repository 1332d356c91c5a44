/*
 * The delimiter is the one that splits the most rows alike. If another splits them too, the user
 * hears of it: in a note, or in a refusal if nothing speaks for the first.
 */
#include "formats/table/delimiter.h"

#include <ctype.h>
#include <string.h>

#include "formats/table/mask.h"

/* These are never chosen, as they are far more often part of a key. */
#define RARE_DELIMITERS ":=^~\x01\x1f "

struct candidate {
    char delimiter;
    size_t rows;     /* That hold it outside quotes. */
    bool incidental; /* It mostly stands where text has it anyway. */
    bool in_numbers; /* It always stands inside a number. */

    bool usual;   /* For the format. */
    size_t alike; /* Rows that it splits into the commonest number of cells. */
    bool expected_columns;
};

bool delimiter_is_common(char byte)
{
    return byte != '\0' && strchr(COMMON_DELIMITERS, byte) != NULL;
}

/* The digits of a name, as in k1,20, start no number. */
static bool inside_a_number(struct span line, size_t at)
{
    size_t start = at;
    while (start > 0 && isdigit((uint8_t)line.data[start - 1]))
        start--;
    return start < at && (start == 0 || !isalpha((uint8_t)line.data[start - 1])) &&
           at + 1 < line.size && isdigit((uint8_t)line.data[at + 1]);
}

/* As in 1,20 or 12:30 or Smith, Ann; or a tab that nobody sees at the end of a line. */
static bool is_incidental(struct span line, size_t at)
{
    const char byte = line.data[at];
    if (at + 1 == line.size)
        return byte == '\t';
    if (byte == ',' || byte == ';')
        return line.data[at + 1] == ' ' || (byte == ',' && inside_a_number(line, at));
    return (byte == ':' || byte == ' ') && inside_a_number(line, at);
}

static bool is_empty_row(struct span line)
{
    while (line.size > 0 && (line.data[0] == ' ' || delimiter_is_common(line.data[0])))
        line = span_after(line, 1);
    return line.size == 0;
}

static struct candidate count_uses(struct span masked, char delimiter)
{
    struct candidate candidate = {.delimiter = delimiter};
    size_t uses = 0;
    size_t incidental = 0;
    size_t in_numbers = 0;
    for (size_t rows = 0; rows < SAMPLE_ROWS && masked.size > 0;) {
        struct span ending;
        const struct span line = span_take_line(&masked, &ending);
        if (is_empty_row(line))
            continue;
        const size_t uses_before = uses;
        for (size_t at = 0; at < line.size; at++) {
            if (line.data[at] == delimiter) {
                uses++;
                incidental += is_incidental(line, at);
                in_numbers += inside_a_number(line, at);
            }
        }
        rows++;
        candidate.rows += uses > uses_before;
    }
    candidate.incidental = 4 * incidental >= 3 * uses;
    candidate.in_numbers = in_numbers == uses;
    return candidate;
}

bool delimiter_occurs_outside_quotes(const struct read_options *options, struct window text,
                                     char delimiter)
{
    struct buffer masked = {0};
    mask_quotes(options, text, &masked);
    const bool occurs = count_uses(buffer_span(&masked), delimiter).rows > 0;
    buffer_free(&masked);
    return occurs;
}

static void try_splitting(struct candidate *candidate, const struct read_options *options,
                          struct window text, struct sample *sample)
{
    if (candidate->rows == 0)
        return;
    sample_split(sample, text, dialect_of(options, candidate->delimiter));
    const struct fit fit = sample_fit(sample);
    candidate->alike = fit.rows < candidate->rows ? fit.rows : candidate->rows;
    candidate->expected_columns = (fit.columns == 2) == (options->key_column == NULL);
}

/* The rows count most, then the format's custom, then the number of columns. */
static size_t score(const struct candidate *candidate)
{
    return candidate->alike == 0
               ? 0
               : 4 * candidate->alike + (candidate->usual ? 2 : 0) + candidate->expected_columns;
}

/* A title or a header may lack the real delimiter and still hold an incidental one. */
static bool is_rival(const struct candidate *other, const struct candidate *best)
{
    return other->alike > 0 && !other->incidental &&
           (best->incidental ? 2 * other->rows > best->rows : other->rows >= best->rows);
}

static char rare_rival(struct span masked, const struct candidate *best)
{
    if (best->delimiter != ',' || !best->in_numbers || best->rows == 0)
        return '\0';
    for (const char *delimiter = RARE_DELIMITERS; *delimiter != '\0'; delimiter++) {
        const struct candidate other = count_uses(masked, *delimiter);
        if (other.rows >= best->rows && !other.incidental)
            return *delimiter;
    }
    return '\0';
}

struct delimiter_guess delimiter_guess(const struct read_options *options, enum format format,
                                       struct window text, struct sample *sample)
{
    if (format == FORMAT_TSV)
        return (struct delimiter_guess){.delimiter = '\t'};

    struct buffer masked = {0};
    mask_quotes(options, text, &masked);
    struct candidate candidates[sizeof COMMON_DELIMITERS - 1];
    const struct candidate *best = candidates;
    for (size_t i = 0; i < COUNT_OF(candidates); i++) {
        struct candidate *candidate = &candidates[i];
        *candidate = count_uses(buffer_span(&masked), COMMON_DELIMITERS[i]);
        candidate->usual =
            strchr(format == FORMAT_CSV ? ",;" : ",;\t", candidate->delimiter) != NULL;
        try_splitting(candidate, options, text, sample);
        if (score(candidate) > score(best))
            best = candidate;
    }

    struct delimiter_guess guess = {best->delimiter, rare_rival(buffer_span(&masked), best), false};
    const bool weak = best->incidental || !best->usual ||
                      (options->key_column == NULL && !best->expected_columns);
    for (size_t i = 0; i < COUNT_OF(candidates) && !guess.tied; i++) {
        const struct candidate *other = &candidates[i];
        const bool equal = other->alike > 0 && score(other) == score(best);
        if (other != best && (equal || is_rival(other, best))) {
            guess.rival = other->delimiter;
            guess.tied = equal || weak;
        }
    }
    buffer_free(&masked);
    return guess;
}
