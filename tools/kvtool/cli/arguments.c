#include "cli/arguments.h"

#include <string.h>

#include "base/clock.h"
#include "cli/hint.h"
#include "cli/message.h"

const struct option_definition option_definitions[OPTION_COUNT] = {
    [OPTION_MAP] = {"--map", "NAME", "the map to use, in place of 'default'"},
    [OPTION_KIND] = {"--kind", "KIND", "what a new map is: skiplist (the default) or hash"},
    [OPTION_HEX] = {"--hex", NULL, "keys are given and shown in hex"},
    [OPTION_LIFETIME] = {"--lifetime", "TIME",
                         "expire after TIME: 250ms, 30s, 5m, 12h, 7d or forever"},
    [OPTION_PREFIX] = {"--prefix", "KEY", "only keys that start with KEY"},
    [OPTION_FROM] = {"--from", "KEY", "only keys at or after KEY"},
    [OPTION_TO] = {"--to", "KEY", "only keys before KEY"},
    [OPTION_REVERSE] = {"--reverse", NULL, "from the last key to the first"},
    [OPTION_LIMIT] = {"--limit", "N", "stop after N records"},
    [OPTION_KEYS] = {"--keys", NULL, "leave out the values"},
    [OPTION_TIMEOUT] = {"--timeout", "TIME", "stop after TIME; exit 1 if --limit was not reached"},
    [OPTION_INITIAL] = {"--initial", NULL, "first print the records that are already there"},
    [OPTION_FORMAT] = {"--format", "FORMAT", "dump (the text of mdb_dump), csv, tsv or jsonl"},
    [OPTION_DEADLINES] = {"--deadlines", NULL,
                          "write when each record expires, for load to restore"},
    [OPTION_KEY] = {"--key", "COLUMN", "the keys' column; alone, each value is the row as JSON"},
    [OPTION_VALUE] = {"--value", "COLUMN", "the values' column; both take a name or a number"},
    [OPTION_HEADER] = {"--header", NULL, "the first row names the columns"},
    [OPTION_NO_HEADER] = {"--no-header", NULL, "every row is a record"},
    [OPTION_SKIP] = {"--skip", "N", "pass over the first N lines"},
    [OPTION_COMMENTS] = {"--comments", NULL, "skip lines that start with #, wherever they are"},
    [OPTION_NO_COMMENTS] = {"--no-comments", NULL, "lines that start with # are data"},
    [OPTION_DELIMITER] = {"--delimiter", "CHAR", "what parts the cells: one character, or 'tab'"},
    [OPTION_RAGGED] = {"--ragged", NULL, "rows may have too few or too many cells"},
    [OPTION_QUOTES] = {"--quotes", NULL, "quotes enclose a cell, even one that looks like rows"},
    [OPTION_NO_QUOTES] = {"--no-quotes", NULL, "quotes in a table are only characters"},
    [OPTION_ENCODING] = {"--encoding", "NAME", "the input's encoding, as 'iconv -l' names it"},
    [OPTION_NO_GUARD] = {"--no-guard", NULL, "neither add nor remove the ' that disarms a formula"},
    [OPTION_ALL] = {"--all", NULL, "every map, in one dump"},
    [OPTION_PORTABLE] = {"--portable", NULL, "leave out mapsize and kind, which db_load rejects"},
    [OPTION_JSON] = {"--json", NULL, "print one JSON object"},
    [OPTION_FULL_RECOVERY] = {"--full-recovery", NULL, "after a crash, verify every record"},
    [OPTION_HELP] = {"--help", NULL, "describe kvtool, or one command"},
    [OPTION_VERSION] = {"--version", NULL, "print the version"},
};

/* A lone dash is standard input, and a negative number is data. */
static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && word[1] != '.' && (word[1] < '0' || word[1] > '9');
}

static bool refuse_option(struct span name)
{
    struct hint hint = hint_for(name);
    for (enum option option = 0; option < OPTION_COUNT; option++)
        hint_consider(&hint, option_definitions[option].name);
    if (hint.best != NULL)
        return complain("unknown option %s; did you mean %s?", excerpt(name).text, hint.best);
    return complain("unknown option %s; see kvtool --help, or put -- before it if it is data",
                    excerpt(name).text);
}

/* Takes the option at `*words`, and moves on to its argument if that is the next word. */
static bool take_option(char *const **words, struct arguments *arguments)
{
    const char *word = strcmp(**words, "-h") == 0 ? "--help" : **words;
    const struct span name = {word, strcspn(word, "=")};
    const char *attached = word[name.size] == '=' ? word + name.size + 1 : NULL;

    enum option option = 0;
    while (option < OPTION_COUNT && !span_is(name, option_definitions[option].name))
        option++;
    if (option == OPTION_COUNT)
        return refuse_option(name);

    const struct option_definition *definition = &option_definitions[option];
    if (definition->argument == NULL) {
        arguments->options[option] = "";
        return attached == NULL || complain("%s takes no argument", definition->name);
    }
    arguments->options[option] = attached != NULL ? attached : *++*words;
    return arguments->options[option] != NULL ||
           complain("%s needs an argument: %s %s", word, word, definition->argument);
}

static bool take_command(const char *word, const struct command *commands,
                         struct arguments *arguments)
{
    if (strcmp(word, "help") == 0) {
        arguments->options[OPTION_HELP] = "";
        return true;
    }
    struct hint hint = hint_for(span_of(word));
    for (const struct command *command = commands; command->name != NULL; command++) {
        if (strcmp(word, command->name) == 0) {
            arguments->command = command;
            return true;
        }
        hint_consider(&hint, command->name);
    }
    if (hint.best != NULL)
        return complain("unknown command %s; did you mean %s?", excerpt(hint.word).text, hint.best);
    return complain("unknown command %s; kvtool --help lists them", excerpt(hint.word).text);
}

static bool check_fit(const struct arguments *arguments, unsigned operands)
{
    const struct command *command = arguments->command;
    if (command == NULL)
        return complain("no command; usage: kvtool COMMAND FILE ..., or kvtool --help");

    for (enum option option = 0; option < OPTION_COUNT; option++) {
        if (arguments->options[option] != NULL && (command->options >> option & 1) == 0)
            return complain("%s does not take %s; see kvtool %s --help", command->name,
                            option_definitions[option].name, command->name);
    }
    if (operands < command->least_operands || operands > command->most_operands)
        return complain("too %s arguments; usage: kvtool %s %s",
                        operands < command->least_operands ? "few" : "many", command->name,
                        command->operands);

    const char *kind = arguments->options[OPTION_KIND];
    return kind == NULL || strcmp(kind, "hash") == 0 || strcmp(kind, "skiplist") == 0 ||
           complain("--kind is hash or skiplist, not %s", excerpt(span_of(kind)).text);
}

bool arguments_parse(char *const *words, const struct command *commands,
                     struct arguments *arguments)
{
    *arguments = (struct arguments){0};
    unsigned operands = 0;
    bool options_ended = false;

    for (; *words != NULL; words++) {
        if (!options_ended && strcmp(*words, "--") == 0) {
            options_ended = true;
        } else if (!options_ended && is_option(*words)) {
            if (!take_option(&words, arguments))
                return false;
        } else if (arguments->command == NULL) {
            if (!take_command(*words, commands, arguments))
                return false;
        } else if (operands++ < MOST_OPERANDS) {
            arguments->operands[operands - 1] = *words;
        }
    }
    return arguments->options[OPTION_HELP] != NULL || arguments->options[OPTION_VERSION] != NULL ||
           check_fit(arguments, operands);
}

bool argument_number(const struct arguments *arguments, enum option option, uint64_t *number)
{
    const char *word = arguments->options[option];
    return word == NULL || number_parse(word, number) ||
           complain("%s takes a whole number, not %s", option_definitions[option].name,
                    excerpt(span_of(word)).text);
}

bool argument_duration(const char *taker, const char *word, uint64_t *duration_ms)
{
    return word == NULL || duration_parse(word, duration_ms) ||
           complain("%s takes a whole number and a unit, as in 250ms, 30s, 5m, 12h or 7d, or else "
                    "forever, not %s",
                    taker, excerpt(span_of(word)).text);
}

/* To some stores 0 means "never expire", and to others "delete now". */
bool argument_lifetime(const char *taker, const char *word, uint64_t *lifetime_ms)
{
    return argument_duration(taker, word, lifetime_ms) &&
           (word == NULL || *lifetime_ms > 0 ||
            complain("a lifetime cannot be 0; forever keeps a record, and kvtool del deletes it"));
}

bool not_both(const struct arguments *arguments, enum option one, enum option other)
{
    return arguments->options[one] == NULL || arguments->options[other] == NULL ||
           complain("give %s or %s, not both", option_definitions[one].name,
                    option_definitions[other].name);
}

bool argument_key(const struct arguments *arguments, const char *word, struct buffer *key)
{
    const struct span text = span_of(word);
    if (arguments->options[OPTION_HEX] == NULL) {
        buffer_append(key, text.data, text.size);
        return true;
    }
    return hex_parse(span_after(text, span_starts(text, "0x") ? 2 : 0), key) ||
           complain("under --hex a key is pairs of hex digits, not %s", excerpt(text).text);
}
