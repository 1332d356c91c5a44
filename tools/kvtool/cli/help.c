/* The text of --help, made from the tables that the parser itself uses. */
#include <stdio.h>

#include "cli/arguments.h"

static void print_entry(const char *name, const char *operands, const char *summary)
{
    enum {
        SUMMARY_COLUMN = 24
    };
    const int width = printf("  %s %s", name, operands != NULL ? operands : "");
    if (width < SUMMARY_COLUMN)
        printf("%*s%s\n", SUMMARY_COLUMN - width, "", summary);
    else
        printf("\n%*s%s\n", SUMMARY_COLUMN, "", summary);
}

static void print_options(uint64_t options)
{
    if (options != 0)
        puts("\nOptions:");
    for (enum option option = 0; option < OPTION_COUNT; option++) {
        const struct option_definition *definition = &option_definitions[option];
        if (options >> option & 1)
            print_entry(definition->name, definition->argument, definition->summary);
    }
}

void print_help(const struct command *commands)
{
    puts("Usage: kvtool COMMAND FILE [ARGUMENT...] [OPTION...]\n"
         "Reads and writes the rkv store in FILE.\n\nCommands:");
    for (const struct command *command = commands; command->name != NULL; command++)
        print_entry(command->name, command->operands, command->summary);
    print_options(UINT64_MAX);
    puts("\nOptions may come anywhere, and -- ends them. 'kvtool COMMAND --help' lists those\n"
         "of one command, and 'man kvtool' has the rest.\n"
         "Exit status: 0 done, 1 no such key, 2 wrong usage, 3 any other failure.");
}

void print_command_help(const struct command *command)
{
    printf("Usage: kvtool %s %s%s\n  %s\n", command->name, command->operands,
           command->options != 0 ? " [OPTION...]" : "", command->summary);
    print_options(command->options);
}
