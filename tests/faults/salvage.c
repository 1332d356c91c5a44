/* Salvage saves every intact record and no other, owns up to losses, and only reads its source. */
#include "frames.h"
#include "sharing/wrap.h"
#include "specimen.h"
#include "system.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

static struct specimen specimen;
static struct subject subject;
static struct test_path source;
static struct test_path copy;
static char faults[4096]; /* the messages, for as long as they fit */

static int make_specimen(void **state)
{
    mock_reset(state);
    specimen_make(&specimen, MANY_KEYS);
    source = test_path("source");
    return 0;
}

static int free_specimen(void **state)
{
    (void)state;
    specimen_free(&specimen);
    return 0;
}

static void note_fault(void *context, const char *message)
{
    (void)context;
    const size_t used = strlen(faults);
    (void)snprintf(faults + used, sizeof faults - used, "%s\n", message);
}

static rkv_status try_salvage(struct image image, rkv_report *report)
{
    *report = (rkv_report)RKV_REPORT_INIT;
    report->reporter = note_fault;
    faults[0] = '\0';
    copy = test_path("copy");
    image_put(image, source.text);
    const rkv_status status = rkv_salvage(source.text, copy.text, NULL, report);
    require(image_matches(image, source.text));
    require((status == RKV_OK) == (access(copy.text, F_OK) == 0));
    image_free(image);
    return status;
}

/* It frees the image. */
static rkv_report salvage(struct image image)
{
    rkv_report report;
    require_ok(try_salvage(image, &report));
    return report;
}

static void require_all_saved(struct image image, const struct model *model, bool silently)
{
    const rkv_report report = salvage(image);
    if (silently && report.faults != 0)
        give_up(__FILE__, __LINE__, "no fault is reported", faults);
    require(report.maps == KINDS && report.records == model_records(model));
    require_whole(copy.text, model);
}

static struct image without(struct image whole, size_t offset, size_t size)
{
    const struct image image = image_copy(whole);
    memset(image.bytes + offset, 0, size);
    return image;
}

static uint8_t *find(struct image image, const void *bytes, size_t size)
{
    uint8_t *found = memmem(image.bytes, image.size, bytes, size);
    require(found != NULL);
    return found;
}

static void healthy_store_is_saved_without_a_fault(void **state)
{
    (void)state;
    for (enum ending ending = CLOSED; ending <= KILLED; ending++) {
        trial_begin("%s", ending_names[ending]);
        require_all_saved(image_copy(specimen.images[ending]), &specimen.latest, true);
    }
}

/* Recovery frees blocks without clearing them, and a drop leaves records behind a snapshot. */
static void what_a_healthy_store_has_let_go_stays_gone(void **state)
{
    (void)state;
    trial_begin("after a heap scan");
    subject_init(&subject, test_path("store"));
    subject_expect(&subject, &specimen.synced);
    image_put(specimen.images[TORN], subject.path.text);
    subject_open(&subject);
    subject_exercise(&subject, test_seed());
    for (int closed = 0; closed <= 1; closed++) {
        if (closed)
            subject_close(&subject);
        const struct image image = image_take(subject.path.text);
        require_all_saved(without(image, 0, SECTOR), &subject.model, true);
        require_all_saved(image, &subject.model, true);
    }

    trial_begin("in the middle of a clear");
    rkv_snapshot *snapshot = NULL;
    subject_open(&subject);
    require_ok(rkv_snapshot_begin(subject.store, &snapshot));
    subject_clear(&subject, RKV_HASH);
    require_all_saved(image_take(subject.path.text), &subject.model, true);
    require_ok(rkv_snapshot_end(snapshot));
    subject_close(&subject);
}

/* Each, once it is set, gets what a kill at that step of a commit would leave. */
static struct image *before_linking;
static struct image *before_stamping;

static void take_once(struct image **image)
{
    if (*image != NULL)
        **image = image_take(subject.path.text);
    *image = NULL;
}

WRAP(bool, slot_swing, (const void *store, const void *place, const void *version))
{
    take_once(&before_linking);
    return __real_slot_swing(store, place, version);
}

WRAP(int, commit_outcome, (const void *store, void *commit))
{
    const int outcome = __real_commit_outcome(store, commit);
    take_once(&before_stamping);
    return outcome;
}

static void commit_four(uint32_t first_key, uint32_t size)
{
    struct change changes[4];
    for (uint32_t i = 0; i < COUNT_OF(changes); i++)
        changes[i] = (struct change){RKV_HASH, first_key + i, size};
    require_ok(subject_commit(&subject, changes, COUNT_OF(changes)));
}

static void a_commit_that_was_decided_before_a_kill_is_saved(void **state)
{
    (void)state;
    trial_begin("versions that are not stamped");
    struct image killed;
    subject_init(&subject, test_path("store"));
    subject_open(&subject);
    commit_four(0, 8);
    before_stamping = &killed;
    commit_four(0, 1000);
    subject_close(&subject);
    require_all_saved(without(killed, 0, 2 * SUPERBLOCK), &subject.model, true);
    image_free(killed);
}

/* Its versions stay in free blocks. They name a descriptor whose block later commits use. */
static void a_commit_that_a_kill_cut_short_stays_undone(void **state)
{
    (void)state;
    trial_begin("a descriptor that is used again");
    static struct model before;
    struct image killed;
    subject_init(&subject, test_path("store"));
    subject_open(&subject);
    commit_four(0, 8);
    model_copy(&before, &subject.model);
    before_linking = &killed;
    commit_four(0, 1000);
    subject_close(&subject);

    image_put(killed, subject.path.text);
    image_free(killed);
    subject_expect(&subject, &before);
    subject_open(&subject);
    for (int commits = 0; commits < 20; commits++) {
        commit_four(4, 8);
        const struct image image = image_take(subject.path.text);
        require_all_saved(without(image, 0, SECTOR), &subject.model, true);
        require_all_saved(without(image, 0, 2 * SUPERBLOCK), &subject.model, true);
        image_free(image);
    }
    subject_close(&subject);
}

static void records_outlive_the_header(void **state)
{
    (void)state;
    for (enum ending ending = CLOSED; ending <= KILLED; ending++) {
        trial_begin("%s", ending_names[ending]);
        require_all_saved(without(specimen.images[ending], 0, SUPERBLOCK), &specimen.latest, true);
    }
}

static void records_outlive_the_descriptors(void **state)
{
    (void)state;
    for (enum ending ending = CLOSED; ending <= KILLED; ending++) {
        trial_begin("%s", ending_names[ending]);
        const struct image whole = specimen.images[ending];
        require_all_saved(without(whole, SUPERBLOCK, SUPERBLOCK), &specimen.latest, true);
        require_all_saved(without(whole, 0, 2 * SUPERBLOCK), &specimen.latest, true);
    }
}

static void records_outlive_the_indexes_and_all_else(void **state)
{
    (void)state;
    for (enum ending ending = CLOSED; ending <= KILLED; ending++) {
        for (size_t first = 0; first <= 2 * SUPERBLOCK; first += 2 * SUPERBLOCK) {
            trial_begin("%s, from byte %zu", ending_names[ending], first);
            const struct image image = image_copy(specimen.images[ending]);
            for (size_t at = first; at < image.size; at += SUPERBLOCK) {
                if (memmem(image.bytes + at, SUPERBLOCK, KEY_MARK, strlen(KEY_MARK)) == NULL)
                    memset(image.bytes + at, 0, SUPERBLOCK);
            }
            require_all_saved(image, &specimen.latest, false);
            require(strstr(faults, "lost its count") != NULL && strstr(faults, "its key") == NULL);
        }
    }
}

static void damaged_record_is_named_and_its_past_stays_dead(void **state)
{
    (void)state;
    const uint32_t key = 15; /* overwritten since the checkpoint */
    for (enum ending ending = CLOSED; ending <= KILLED; ending++) {
        for (rkv_kind kind = 0; kind <= RKV_SKIPLIST; kind++) {
            trial_begin("%s, %s", ending_names[ending], map_names[kind]);
            const struct image image = image_copy(specimen.images[ending]);
            const rkv_bytes value = value_bytes(specimen.latest.cells[key][kind]);
            *find(image, value.data, value.size) ^= 1;
            model_copy(&subject.model, &specimen.latest);
            subject.model.cells[key][kind] = (struct cell){0, 0};

            require_all_saved(image, &subject.model, false);
            require(strstr(faults, "key-00015") != NULL && strstr(faults, map_names[kind]) != NULL);
        }
    }
}

static void a_record_that_only_the_journal_holds_comes_with_a_doubt(void **state)
{
    (void)state;
    trial_begin("deleted since the last frame");
    subject_init(&subject, test_path("store"));
    subject_open(&subject);
    commit_four(0, 8);
    require_ok(rkv_sync(subject.store));
    require_ok(subject_write(&subject, RKV_HASH, 0, 8));
    require_ok(subject_write(&subject, RKV_HASH, 4, 8));
    require_ok(rkv_sync(subject.store));
    const struct cell deleted = subject.model.cells[4][RKV_HASH];
    require_ok(subject_write(&subject, RKV_HASH, 4, DELETED));
    require_ok(subject_write(&subject, RKV_HASH, 1, 8));
    const struct image image = image_take(subject.path.text);
    subject_close(&subject);

    const size_t frame = frames_in(image.bytes, image.size).at[0].offset / SUPERBLOCK;
    const rkv_bytes value = value_bytes(deleted);
    for (size_t at = 0; at < image.size; at += LINE) {
        if (at / SUPERBLOCK != frame && memmem(image.bytes + at, LINE, value.data, value.size))
            memset(image.bytes + at, 0, LINE);
    }
    memset(image.bytes + SUPERBLOCK, 0, SUPERBLOCK); /* or the store would be healthy */
    (void)salvage(image);
    require(strstr(faults, "since the last sync") != NULL);
}

/* What a copy may hold where its source was damaged at random. */

struct census {
    const struct model *models[2]; /* each record must be one of theirs */
    uint64_t records;
    bool has_lost_and_found;
    rkv_store *store;
};

static bool count_record(void *context, const void *key, size_t key_size, const void *value,
                         size_t value_size)
{
    struct census *census = context;
    const uint32_t number = key_number(census->models[0], (rkv_bytes){key, key_size});
    bool known = false;
    for (size_t i = 0; i < 2 * KINDS; i++)
        known |= cell_holds(census->models[i / KINDS]->cells[number][i % KINDS],
                            (rkv_bytes){value, value_size});
    require(known);
    census->records++;
    return true;
}

static bool count_map(void *context, const char *name, rkv_kind kind, rkv_map *map)
{
    struct census *census = context;
    if (strcmp(name, map_names[kind]) != 0) {
        require(strncmp(name, "lost+found-", 11) == 0);
        census->has_lost_and_found = true;
    }
    require_ok(rkv_scan(map, NULL, 0, NULL, 0, count_record, census));
    return true;
}

static struct census take_census(const rkv_report *report, const struct model *other)
{
    struct census census = {{&specimen.latest, other}, 0, false, NULL};
    rkv_options options = RKV_OPTIONS_INIT;
    options.read_only = true;
    require_ok(rkv_check(copy.text, NULL, NULL));
    require_ok(rkv_open(copy.text, &options, &census.store));
    require_ok(rkv_map_list(census.store, count_map, &census));
    require_ok(rkv_close(census.store));
    require(census.records == report->records);
    return census;
}

static void map_that_lost_its_name_goes_to_lost_and_found(void **state)
{
    (void)state;
    trial_begin("a lost name");
    const struct image image = image_copy(specimen.images[CLOSED]);
    static const char record[] = "\7\0\0\0Nhashed"; /* the key's size, the flags and the key */
    memset(find(image, record, sizeof record - 1), 0, sizeof record);
    const rkv_report report = salvage(image);
    require(strstr(faults, "lost+found-") != NULL);
    require(take_census(&report, &specimen.latest).has_lost_and_found);
    require(report.records == model_records(&specimen.latest));
}

static void torn_file_gives_each_key_a_value_that_it_had(void **state)
{
    (void)state;
    trial_begin("torn");
    const rkv_report report = salvage(without(specimen.images[TORN], 0, SECTOR));
    require(take_census(&report, &specimen.synced).records >
            model_records(&specimen.synced) * 3 / 4);
}

static void every_loss_is_reported(void **state)
{
    (void)state;
    static struct lines lines;
    uint64_t random = test_seed();
    for (size_t round = 0; round < test_rounds(150); round++) {
        const enum ending ending = round % 2 == 0 ? CLOSED : KILLED;
        struct image image = image_copy(specimen.images[ending]);
        image_list_lines(image, &lines);
        const size_t at =
            lines.offsets[random_below(&random, lines.count)] + random_below(&random, LINE);
        trial_begin("%s, round %zu, byte %zu", ending_names[ending], round, at);
        if (round % 5 < 2)
            image.bytes[at] ^= 1 << random_below(&random, 8);
        else if (round % 5 < 4)
            memset(image.bytes + at - at % SECTOR, 0, SECTOR);
        else
            image.size = at + 1;

        /* A cut may leave nothing to save. */
        rkv_report report;
        const rkv_status status = try_salvage(image, &report);
        if (round % 5 == 4 && (status == RKV_CORRUPT || status == RKV_NOT_A_STORE))
            continue;
        require_ok(status);

        /* Only a crashed file still holds replaced records, which damage to `died` may revive. */
        const struct model *other = ending == CLOSED ? &specimen.latest : &specimen.synced;
        (void)take_census(&report, other);
        if (report.faults == 0)
            require_whole(copy.text, &specimen.latest);
        if (round % 5 < 4)
            require(report.records + SECTOR / LINE >= model_records(&specimen.latest));
    }
}

static void salvage_takes_no_name_in_use_and_no_foreign_file(void **state)
{
    (void)state;
    trial_begin("refusals");
    rkv_report report;
    image_put(specimen.images[CLOSED], source.text);
    require_status(rkv_salvage(source.text, source.text, NULL, NULL), RKV_EXISTS);
    require(image_matches(specimen.images[CLOSED], source.text));

    const struct image text = image_copy(specimen.images[CLOSED]);
    memset(text.bytes, 'x', text.size);
    require_status(try_salvage(text, &report), RKV_NOT_A_STORE);
    require_status(rkv_salvage(test_path("none").text, copy.text, NULL, NULL), RKV_NO_FILE);
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(healthy_store_is_saved_without_a_fault),
        cmocka_unit_test(what_a_healthy_store_has_let_go_stays_gone),
        cmocka_unit_test(a_commit_that_was_decided_before_a_kill_is_saved),
        cmocka_unit_test(a_commit_that_a_kill_cut_short_stays_undone),
        cmocka_unit_test(records_outlive_the_header),
        cmocka_unit_test(records_outlive_the_descriptors),
        cmocka_unit_test(records_outlive_the_indexes_and_all_else),
        cmocka_unit_test(damaged_record_is_named_and_its_past_stays_dead),
        cmocka_unit_test(a_record_that_only_the_journal_holds_comes_with_a_doubt),
        cmocka_unit_test(map_that_lost_its_name_goes_to_lost_and_found),
        cmocka_unit_test(torn_file_gives_each_key_a_value_that_it_had),
        cmocka_unit_test(every_loss_is_reported),
        cmocka_unit_test(salvage_takes_no_name_in_use_and_no_foreign_file),
    };
    if (count > 1)
        cmocka_set_test_filter(arguments[1]);
    return cmocka_run_group_tests(tests, make_specimen, free_specimen);
}
