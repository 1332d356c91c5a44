#include "common/options.h"

#include "common/harness.h"

#include <errno.h>
#include <getopt.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct options options;

static _Noreturn void refuse(const char *complaint, const char *noun, const char *text)
{
    fprintf(stderr, "%s: %s %s '%s'; try --help\n", program_invocation_short_name, complaint, noun,
            text);
    exit(EXIT_USAGE);
}

static void print_help(const struct options *defaults)
{
    printf("usage: %s [OPTION]...\n"
           "Prints Markdown tables. A LIST has commas between its items.\n\n"
           "  --engines LIST   run only these\n"
           "  --groups LIST    run only these groups of rows\n"
           "  --rows LIST      run only these rows\n"
           "  --threads LIST   thread counts, in place of each row's own\n"
           "  --records N      records or blocks (%u)\n"
           "  --runs N         runs to take the median of, in place of each group's own\n"
           "  --seconds S      length of a row that is sized by time (%g)\n"
           "  --directory DIR  where the files go (%s)\n"
           "  --chart FILE     also draw an SVG chart, with gnuplot\n"
           "  --in-process     fork only what must be killed, for a profiler or a debugger\n",
           program_invocation_short_name, defaults->records, defaults->seconds,
           defaults->directory);
    if (defaults->has_long_rows)
        printf("  --rates LIST     puts a second in wear, in place of each row's own\n"
               "  --long-seconds N length of what is measured in wear (60) and sync-long (40)\n"
               "  --warm-up N      seconds of writing before wear starts to count (%u)\n",
               defaults->warm_up_seconds);
    printf("\n");
}

static double parse_number(const char *text, const char *noun, double least, double most)
{
    char *end = NULL;
    const double number = strtod(text, &end);
    if (end == text || *end != '\0' || !(number >= least && number <= most))
        refuse("unusable", noun, text);
    return number;
}

static unsigned parse_count(const char *text, const char *noun, double least, double most)
{
    const double number = parse_number(text, noun, least, most);
    if (number != floor(number))
        refuse("fractional", noun, text);
    return (unsigned)number;
}

static void parse_list(char *list, const char *noun, double most, unsigned *numbers)
{
    size_t count = 0;
    for (const char *item; (item = strsep(&list, ",")) != NULL; count++) {
        if (count == MAX_LIST_LENGTH)
            refuse("one too many:", noun, item);
        numbers[count] = parse_count(item, noun, 1, most);
    }
    numbers[count] = 0;
}

void options_parse(int argc, char **argv, void (*describe)(void))
{
    static const struct option known[] = {
        {"engines", required_argument, NULL, 'e'},
        {"groups", required_argument, NULL, 'g'},
        {"rows", required_argument, NULL, 'r'},
        {"threads", required_argument, NULL, 't'},
        {"records", required_argument, NULL, 'n'},
        {"runs", required_argument, NULL, 'u'},
        {"seconds", required_argument, NULL, 's'},
        {"directory", required_argument, NULL, 'd'},
        {"chart", required_argument, NULL, 'c'},
        {"in-process", no_argument, NULL, 'p'},
        {"rates", required_argument, NULL, 'R'},
        {"long-seconds", required_argument, NULL, 'L'},
        {"warm-up", required_argument, NULL, 'W'},
        {"help", no_argument, NULL, 'h'},
        {NULL, 0, NULL, 0},
    };
    const struct options defaults = options;

    for (int letter, index = 0; (letter = getopt_long(argc, argv, "", known, &index)) != -1;) {
        if (!options.has_long_rows && strchr("RLW", letter) != NULL)
            refuse("this suite has no", "option", known[index].name);
        switch (letter) {
        case 'e':
            options.engines = optarg;
            break;
        case 'g':
            options.groups = optarg;
            break;
        case 'r':
            options.rows = optarg;
            break;
        case 't':
            parse_list(optarg, "thread count", MAX_THREADS, options.threads);
            break;
        case 'n':
            options.records = parse_count(optarg, "record count", 1e3, 4e8);
            break;
        case 'u':
            options.runs = parse_count(optarg, "run count", 1, MAX_RUNS);
            break;
        case 's':
            options.seconds = parse_number(optarg, "time", 1e-3, 3600);
            break;
        case 'd':
            options.directory = optarg;
            break;
        case 'c':
            options.chart = optarg;
            break;
        case 'p':
            options.in_process = true;
            break;
        case 'R':
            parse_list(optarg, "rate", 1e7, options.rates);
            break;
        case 'L':
            options.long_seconds = parse_count(optarg, "time", 1, 86400);
            break;
        case 'W':
            options.warm_up_seconds = parse_count(optarg, "time", 0, 86400);
            break;
        case 'h':
            print_help(&defaults);
            describe();
            exit(EXIT_SUCCESS);
        default:
            exit(EXIT_USAGE);
        }
    }
    if (optind < argc)
        refuse("unexpected", "argument", argv[optind]);
}

bool next_name(const char **list, struct name *name)
{
    if (*list == NULL)
        return false;
    const size_t size = strcspn(*list, ",");
    snprintf(name->text, sizeof name->text, "%.*s", (int)size, *list);
    *list = (*list)[size] == ',' ? *list + size + 1 : NULL;
    return true;
}

void options_check(const char *list, const char *noun, bool (*exists)(const char *name))
{
    for (struct name name; next_name(&list, &name);)
        if (!exists(name.text))
            refuse("no such", noun, name.text);
}

bool is_picked(const char *list, const char *name)
{
    if (list == NULL)
        return true;
    for (struct name item; next_name(&list, &item);)
        if (strcmp(item.text, name) == 0)
            return true;
    return false;
}

const unsigned *thread_counts(const unsigned *usual)
{
    return options.threads[0] != 0 ? options.threads : usual;
}

unsigned run_count(unsigned usual)
{
    return options.runs != 0 ? options.runs : usual;
}

unsigned long_seconds(unsigned usual)
{
    return options.long_seconds != 0 ? options.long_seconds : usual;
}
