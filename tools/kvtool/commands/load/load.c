/*
 * load. The whole input is read into temporary files before the store is opened for writing, so bad
 * input changes nothing, and the input may come from a command that reads the same store.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/message.h"
#include "cli/progress.h"
#include "cli/streams.h"
#include "commands/commands.h"
#include "commands/load/duplicates.h"
#include "commands/store.h"

/* A run of records for one map. */
struct section {
    uint64_t records;
    rkv_kind kind;
    char name[RKV_MAX_NAME_SIZE + 1];
};

struct record_head {
    uint32_t key_size;
    uint32_t value_size;
    uint64_t deadline_ms;
};

struct load {
    const struct arguments *arguments;
    const char *input_name;
    uint64_t lifetime_ms; /* What --lifetime says, or 0. */
    uint64_t expired_count;
    struct meter meter;

    struct spool sections;
    struct spool records; /* Each is its head, its key and its value. */
    struct duplicates duplicates;
    uint64_t section_count;
    uint64_t record_count;
    struct section current; /* Under the input's own name; spooled when it ends. */
};

/* ---- Before reading ---- */

static bool parse_delimiter(const char *word, char *delimiter)
{
    if (word == NULL)
        return true;
    const bool tab = strcmp(word, "tab") == 0 || strcmp(word, "\\t") == 0;
    *delimiter = (char)(tab ? '\t' : word[0]);
    return tab ||
           (strlen(word) == 1 && (uint8_t)word[0] < 0x80 && strchr("\"\r\n", word[0]) == NULL) ||
           complain("--delimiter takes 'tab', or one ASCII character that is no quote or line end, "
                    "not %s",
                    excerpt(span_of(word)).text);
}

static bool parse_options(const struct arguments *arguments, struct read_options *options)
{
    const char *const *given = arguments->options;
    *options = (struct read_options){.file_name = arguments->operands[1],
                                     .encoding = given[OPTION_ENCODING],
                                     .key_column = given[OPTION_KEY],
                                     .value_column = given[OPTION_VALUE],
                                     .ragged = given[OPTION_RAGGED] != NULL,
                                     .quotes = given[OPTION_QUOTES] != NULL,
                                     .no_quotes = given[OPTION_NO_QUOTES] != NULL,
                                     .no_guard = given[OPTION_NO_GUARD] != NULL};
    if (!not_both(arguments, OPTION_HEADER, OPTION_NO_HEADER) ||
        !not_both(arguments, OPTION_COMMENTS, OPTION_NO_COMMENTS) ||
        !not_both(arguments, OPTION_QUOTES, OPTION_NO_QUOTES))
        return false;
    if (given[OPTION_COMMENTS] != NULL || given[OPTION_NO_COMMENTS] != NULL)
        options->comments = given[OPTION_COMMENTS] != NULL ? COMMENTS_PRESENT : COMMENTS_ABSENT;
    if (given[OPTION_HEADER] != NULL || given[OPTION_NO_HEADER] != NULL)
        options->header = given[OPTION_HEADER] != NULL ? HEADER_PRESENT : HEADER_ABSENT;
    if (options->encoding != NULL && !encoding_known(options->encoding))
        return complain("unknown encoding %s; iconv -l lists them",
                        excerpt(span_of(options->encoding)).text);
    return chosen_format(arguments, &options->format) &&
           argument_number(arguments, OPTION_SKIP, &options->skip_lines) &&
           parse_delimiter(given[OPTION_DELIMITER], &options->delimiter);
}

static bool give_up(void *context, const char *task, uint64_t done, uint64_t total)
{
    (void)context, (void)task, (void)done, (void)total;
    return false;
}

static bool is_empty(const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 && S_ISREG(file.st_mode) && file.st_size == 0;
}

/* Spares the user a long read when FILE is no store, as when the operands are swapped. Any other
 * trouble shows at the real open, and recovery is left to it too. */
static bool probe_store(const char *path)
{
    rkv_options options = store_options(ACCESS_READ);
    options.progress = give_up;
    rkv_store *store = NULL;
    rkv_status status = rkv_open(path, &options, &store);
    if (status == RKV_NOT_A_STORE && is_empty(path))
        return true;
    if (status == RKV_NOT_A_STORE && access(path, W_OK) == 0) {
        options = store_options(ACCESS_CREATE); /* A kill may have cut its creation short. */
        status = rkv_open(path, &options, &store);
    }
    if (status == RKV_OK)
        return succeeded(rkv_close(store));
    return (status != RKV_NOT_A_STORE && status != RKV_NEWER_FORMAT) || succeeded(status);
}

/* A named input takes the place of standard input, so that Ctrl-C breaks off a read of it too. */
static bool open_input(struct load *load)
{
    const char *path = load->arguments->operands[1];
    load->input_name = "standard input";
    if (path != NULL && strcmp(path, "-") != 0) {
        load->input_name = path;
        const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
        if (descriptor < 0 || dup2(descriptor, STDIN_FILENO) < 0)
            return complain("cannot open %s: %s", path, strerror(errno));
        close(descriptor);
    }
    if (isatty(STDIN_FILENO))
        note("type the records, and end them with Ctrl-D");

    load->meter = (struct meter){.task = "reading", .total = stdin_size()};
    return true;
}

/* ---- Reading ---- */

static ssize_t read_input(void *context, char *bytes, size_t capacity)
{
    struct load *load = context;
    const ssize_t got = stdin_read(bytes, capacity);
    if (got >= 0 && !meter_count(&load->meter, (uint64_t)got, (uint64_t)got)) {
        errno = EINTR;
        return -1;
    }
    return got;
}

static const char *map_of(const struct load *load, const struct section *section)
{
    const char *chosen = load->arguments->options[OPTION_MAP];
    return chosen != NULL ? chosen : section->name;
}

static bool end_section(struct load *load)
{
    return load->section_count == 0 ||
           spool_write(&load->sections, &load->current, sizeof load->current);
}

static bool stage_section(void *context, const char *name, bool hash)
{
    struct load *load = context;
    if (name == NULL)
        name = DEFAULT_MAP;
    if (load->section_count > 0 && strcmp(name, load->current.name) == 0)
        return true; /* A dump starts a section for each new deadline. */
    if (load->section_count > 0 && load->arguments->options[OPTION_MAP] != NULL)
        return complain("%s holds several databases, which --map would merge; leave it out, or "
                        "dump only one",
                        load->input_name);
    if (!end_section(load))
        return false;

    load->section_count++;
    load->current = (struct section){.kind = hash ? RKV_HASH : RKV_SKIPLIST};
    snprintf(load->current.name, sizeof load->current.name, "%s", name);
    duplicates_enter_map(&load->duplicates, name);
    return true;
}

static bool stage_record(void *context, const struct record *record)
{
    struct load *load = context;
    const struct span key = record->key;
    const struct span value = record->value;
    const struct record_head head = {(uint32_t)key.size, (uint32_t)value.size, record->deadline_ms};
    load->current.records++;
    load->record_count++;
    return spool_write(&load->records, &head, sizeof head) &&
           spool_write(&load->records, key.data, key.size) &&
           spool_write(&load->records, value.data, value.size) &&
           duplicates_add(&load->duplicates, key);
}

static bool stage(struct load *load, const struct read_options *options)
{
    const struct read_callbacks callbacks = {load, read_input, stage_section, stage_record};
    struct read_outcome outcome;
    const bool valid = read_records(options, &callbacks, &outcome);

    if (outcome.cause[0] != '\0' && outcome.line > 0)
        complain("%s: line %" PRIu64 ": %s", load->input_name, outcome.line, outcome.cause);
    else if (outcome.cause[0] != '\0')
        complain("%s: %s", load->input_name, outcome.cause);
    for (struct span rest = buffer_span(&outcome.notes), ending; valid && rest.size > 0;) {
        const struct span line = span_take_line(&rest, &ending);
        note("%.*s", (int)line.size, line.data);
    }
    buffer_free(&outcome.notes);

    uint64_t repeated = 0;
    if (!valid || !end_section(load) || !duplicates_count(&load->duplicates, &repeated))
        return false;
    if (repeated > 0)
        note("%" PRIu64 " repeated key%s; the last value of each wins", repeated, plural(repeated));
    return spool_seek(&load->records, 0) && spool_seek(&load->sections, 0);
}

/* ---- Storing ---- */

/* A map of the wrong kind must be found before the first write. */
static bool check_kinds(struct load *load, struct store *store)
{
    for (uint64_t i = 0; i < load->section_count; i++) {
        struct section section;
        struct map map;
        if (!spool_read(&load->sections, &section, sizeof section) ||
            !store_look_up_map(store, map_of(load, &section), &map))
            return false;
    }
    return spool_seek(&load->sections, 0);
}

static uint64_t lifetime_for(const struct load *load, uint64_t deadline_ms)
{
    if (load->lifetime_ms > 0)
        return load->lifetime_ms;
    return deadline_ms == FOREVER ? FOREVER : time_left(wall_clock_ms(), deadline_ms);
}

/* A record that has expired is left out, so that an old dump deletes nothing. */
static bool apply_record(struct load *load, rkv_map *map, struct buffer *scratch)
{
    struct record_head head;
    if (!spool_read(&load->records, &head, sizeof head))
        return false;
    const size_t size = (size_t)head.key_size + head.value_size;
    char *key = buffer_room(scratch, size);
    if (!spool_read(&load->records, key, size))
        return false;

    const uint64_t lifetime_ms = lifetime_for(load, head.deadline_ms);
    load->expired_count += lifetime_ms == 0;
    return (lifetime_ms == 0 ||
            succeeded(rkv_put_expiring(map, key, head.key_size, key + head.key_size,
                                       head.value_size, lifetime_ms))) &&
           meter_count(&load->meter, 1, size);
}

static bool apply(struct load *load, struct store *store)
{
    load->meter = (struct meter){.task = "storing", .total = load->record_count};
    struct buffer scratch = {0};
    bool going = true;
    for (uint64_t i = 0; going && i < load->section_count; i++) {
        struct section section;
        struct map map;
        going = spool_read(&load->sections, &section, sizeof section) &&
                store_make_map(store, map_of(load, &section), section.kind, &map);
        while (going && section.records-- > 0)
            going = apply_record(load, map.handle, &scratch);
    }
    buffer_free(&scratch);

    if (load->expired_count > 0)
        note("left out %" PRIu64
             " record%s whose deadline had passed; --lifetime overrides deadlines",
             load->expired_count, plural(load->expired_count));
    if (!going)
        note("the first %" PRIu64 " of %" PRIu64 " records were loaded; it is safe to load the "
             "same input again",
             load->meter.done, load->record_count);
    return going;
}

exit_status run_load(const struct arguments *arguments)
{
    struct read_options options;
    struct load load = {.arguments = arguments};
    if (!parse_options(arguments, &options) ||
        !argument_lifetime("--lifetime", arguments->options[OPTION_LIFETIME], &load.lifetime_ms))
        return EXIT_USAGE;

    const char *path = arguments->operands[0];
    struct store store = {0};
    const bool done =
        within_limit("map's name", strlen(chosen_map(arguments)), RKV_MAX_NAME_SIZE) &&
        probe_store(path) && open_input(&load) && spool_open(&load.sections, path) &&
        spool_open(&load.records, path) && duplicates_open(&load.duplicates, path) &&
        stage(&load, &options) && store_open(&store, arguments, ACCESS_CREATE) &&
        check_kinds(&load, &store) && apply(&load, &store);
    duplicates_close(&load.duplicates);
    spool_close(&load.records);
    spool_close(&load.sections);

    const exit_status status = store_close(&store, exit_status_of(done));
    progress_clear();
    const uint64_t loaded = load.record_count - load.expired_count;
    if (status == EXIT_DONE && stdout_is_terminal())
        printf("loaded %" PRIu64 " record%s\n", loaded, plural(loaded));
    return status;
}
