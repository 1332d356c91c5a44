/* The command line: options may come anywhere, and -- ends them. */
#ifndef KVTOOL_ARGUMENTS_H
#define KVTOOL_ARGUMENTS_H

#include <stdint.h>

#include "base/exit_status.h"
#include "base/text.h"

enum option {
    OPTION_MAP,
    OPTION_KIND,
    OPTION_HEX,
    OPTION_LIFETIME,
    OPTION_PREFIX,
    OPTION_FROM,
    OPTION_TO,
    OPTION_REVERSE,
    OPTION_LIMIT,
    OPTION_KEYS,
    OPTION_TIMEOUT,
    OPTION_INITIAL,
    OPTION_FORMAT,
    OPTION_DEADLINES,
    OPTION_KEY,
    OPTION_VALUE,
    OPTION_HEADER,
    OPTION_NO_HEADER,
    OPTION_SKIP,
    OPTION_COMMENTS,
    OPTION_NO_COMMENTS,
    OPTION_DELIMITER,
    OPTION_RAGGED,
    OPTION_QUOTES,
    OPTION_NO_QUOTES,
    OPTION_ENCODING,
    OPTION_NO_GUARD,
    OPTION_ALL,
    OPTION_PORTABLE,
    OPTION_JSON,
    OPTION_FULL_RECOVERY,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

#define TAKES(option) (UINT64_C(1) << OPTION_##option)

struct option_definition {
    const char *name;
    const char *argument; /* NULL for a flag. */
    const char *summary;
};

extern const struct option_definition option_definitions[OPTION_COUNT];

enum {
    MOST_OPERANDS = 3
};

struct arguments {
    const struct command *command;       /* NULL only with --help or --version. */
    const char *operands[MOST_OPERANDS]; /* FILE is the first. NULL if left out. */
    const char *options[OPTION_COUNT];   /* NULL if not given; empty for a flag that is. */
};

struct command {
    const char *name; /* NULL ends a list of commands. */
    const char *operands;
    unsigned least_operands;
    unsigned most_operands;
    uint64_t options;
    exit_status (*run)(const struct arguments *arguments);
    const char *summary;
};

/* All of these explain a mistake in one line before they return false. */

bool arguments_parse(char *const *words, const struct command *commands,
                     struct arguments *arguments);

/* Leaves `number` alone if the option was not given. */
bool argument_number(const struct arguments *arguments, enum option option, uint64_t *number);

/* These leave the result alone if `word` is NULL. `taker` is the option or command that got it. */
bool argument_duration(const char *taker, const char *word, uint64_t *duration_ms);
bool argument_lifetime(const char *taker, const char *word, uint64_t *lifetime_ms);

bool not_both(const struct arguments *arguments, enum option one, enum option other);

/* Appends the bytes that `word` stands for: itself, or under --hex what it spells. */
bool argument_key(const struct arguments *arguments, const char *word, struct buffer *key);

void print_help(const struct command *commands);
void print_command_help(const struct command *command);

#endif
