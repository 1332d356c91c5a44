#include "common/results.h"

#include "common/harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct results *results;

void results_create(void)
{
    results = allocate_shared(sizeof *results);
}

bool results_add_engine(const struct engine *engine, bool installed)
{
    if (!is_picked(options.engines, engine->name))
        return false;
    if (!installed) {
        printf("Skipped %s: %s is not installed.\n\n", engine->name, engine->package);
        return false;
    }
    results->engines[results->engine_count++] = engine;
    return true;
}

static struct row *insert_row(size_t place, const struct table *table, const char *name,
                              unsigned threads)
{
    if (results->row_count == MAX_ROWS)
        die("more than %d rows", MAX_ROWS);
    struct row *row = &results->rows[place];
    memmove(row + 1, row, (results->row_count++ - place) * sizeof *row);
    *row = (struct row){.table = table, .threads = threads};
    snprintf(row->name, sizeof row->name, "%s", name);
    return row;
}

/* Without `create`, NULL if there is no such row. */
static struct row *find_row(const struct table *table, const char *name, unsigned threads,
                            bool create)
{
    size_t after_table = results->row_count, after_name = 0;
    for (size_t i = 0; i < results->row_count; i++) {
        struct row *row = &results->rows[i];
        if (row->table != table)
            continue;
        after_table = i + 1;
        if (strcmp(row->name, name) != 0)
            continue;
        after_name = i + 1;
        if (row->threads == threads)
            return row;
    }
    return create ? insert_row(after_name != 0 ? after_name : after_table, table, name, threads)
                  : NULL;
}

static struct cell *cell_of(struct row *row, const struct engine *engine)
{
    size_t column = 0;
    while (results->engines[column] != engine)
        column++;
    return &row->cells[column];
}

void results_add(const struct table *table, const char *row, unsigned threads,
                 const struct engine *engine, double sample)
{
    struct cell *cell = cell_of(find_row(table, row, threads, true), engine);
    if (cell->count < MAX_RUNS)
        cell->samples[cell->count++] = sample;
}

double results_latest(const struct table *table, const char *row, unsigned threads,
                      const struct engine *engine)
{
    struct row *found = find_row(table, row, threads, false);
    if (found == NULL)
        return 0;
    const struct cell *cell = cell_of(found, engine);
    return cell->count > 0 ? cell->samples[cell->count - 1] : 0;
}

static int compare_samples(const void *left, const void *right)
{
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

struct summary summarise(const struct cell *cell)
{
    struct cell sorted = *cell;
    const double *samples = sorted.samples;
    const unsigned last = cell->count - 1;
    qsort(sorted.samples, cell->count, sizeof *samples, compare_samples);
    return (struct summary){samples[0], (samples[last / 2] + samples[(last + 1) / 2]) / 2,
                            samples[last]};
}

const struct row *rows_end(const struct row *first, bool by_name)
{
    const struct row *row = first;
    while (row < results->rows + results->row_count && row->table == first->table &&
           (!by_name || strcmp(row->name, first->name) == 0))
        row++;
    return row;
}

bool column_is_used(const struct row *first, const struct row *end, size_t column)
{
    for (const struct row *row = first; row < end; row++)
        if (row->cells[column].count > 0)
            return true;
    return false;
}
