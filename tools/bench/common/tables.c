#include "common/report.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

static bool is_ours(size_t column)
{
    return !is_peer(results->engines[column]);
}

static double median_at(const struct row *row, size_t column)
{
    return summarise(&row->cells[column]).median;
}

/* Three significant digits, and never an exponent. */
static void print_figure(double figure)
{
    const double decimals = figure > 0 ? 2 - floor(log10(figure)) : 0;
    printf("%.*f", (int)fmax(decimals, 0), figure);
}

static void print_cell(const struct cell *cell)
{
    if (cell->count > 0) {
        const struct summary summary = summarise(cell);
        print_figure(summary.median);
        if (cell->count > 1 && summary.median > 0)
            printf(" ±%.0f%%", 50 * (summary.most - summary.least) / summary.median);
    }
    printf(" | ");
}

/* Finds the column of `baseline`, which is a name or BEST_PEER. False if it has no figure there. */
static bool find_baseline(const struct row *row, size_t subject, const char *baseline,
                          size_t *found)
{
    const bool any = strcmp(baseline, BEST_PEER) == 0;
    const double sign = row->table->lower_is_better ? -1 : 1;
    bool known = false;

    for (size_t column = 0; column < results->engine_count; column++) {
        const struct engine *peer = results->engines[column];
        const bool comparable = peer->ordered || !results->engines[subject]->ordered;
        if (is_ours(column) || row->cells[column].count == 0 ||
            !(any ? comparable : strcmp(peer->name, baseline) == 0))
            continue;
        if (!known || sign * median_at(row, column) > sign * median_at(row, *found))
            *found = column;
        known = true;
    }
    return known && median_at(row, *found) > 0;
}

static void print_ratio(const struct row *row, size_t subject)
{
    size_t baseline = 0;
    if (row->cells[subject].count > 0 && find_baseline(row, subject, BEST_PEER, &baseline)) {
        print_figure(median_at(row, subject) / median_at(row, baseline));
        printf(" × %s", results->engines[baseline]->name);
    }
    printf(" | ");
}

static bool applies(const struct target *target, const struct row *row, size_t subject)
{
    return row->cells[subject].count > 0 &&
           (target->row == NULL || strcmp(target->row, row->name) == 0) &&
           (target->threads == 0 || target->threads == row->threads) &&
           (target->subject == NULL ||
            strcmp(target->subject, results->engines[subject]->name) == 0);
}

static void print_target(const struct target *target, const struct row *row, size_t subject)
{
    const bool lower = row->table->lower_is_better;
    const bool named = target->baseline != NULL && strcmp(target->baseline, BEST_PEER) != 0;
    double figure = median_at(row, subject);

    printf("%s %g", lower ? "≤" : "≥", target->bound);
    if (named)
        printf(" × %s", target->baseline);
    if (target->baseline != NULL) {
        size_t baseline = 0;
        if (!find_baseline(row, subject, target->baseline, &baseline))
            return;
        figure /= median_at(row, baseline);
    }
    printf(": ");
    if (named) {
        print_figure(figure);
        printf(", ");
    }
    printf((lower ? figure <= target->bound : figure >= target->bound) ? "met" : "**missed**");
}

static void print_targets(const struct row *row, size_t subject)
{
    const char *separator = "";
    for (const struct target *target = row->table->targets; target->bound != 0; target++) {
        if (applies(target, row, subject)) {
            printf("%s", separator);
            print_target(target, row, subject);
            separator = "; ";
        }
    }
    printf(" | ");
}

/* Which columns one table has. */
struct layout {
    size_t used[MAX_ENGINES], count;
    bool ratios, targets;
};

static struct layout lay_out(const struct row *first, const struct row *end)
{
    struct layout layout = {.targets = first->table->targets != NULL};
    for (size_t column = 0; column < results->engine_count; column++) {
        if (column_is_used(first, end, column)) {
            layout.used[layout.count++] = column;
            layout.ratios |= !is_ours(column);
        }
    }
    return layout;
}

static void print_heading(const struct table *table, const struct layout *layout)
{
    printf("### %s\n\n%s; %s is better.\n\n| row | threads | ", table->title, table->unit,
           table->lower_is_better ? "lower" : "higher");

    size_t comparisons = 0;
    for (size_t i = 0; i < layout->count; i++)
        printf("%s | ", results->engines[layout->used[i]]->name);
    for (size_t i = 0; i < layout->count && is_ours(layout->used[i]); i++) {
        const struct engine *subject = results->engines[layout->used[i]];
        if (layout->ratios)
            printf("%s to best %speer | ", subject->name, subject->ordered ? "ordered " : "");
        if (layout->targets)
            printf("%s target | ", subject->name);
        comparisons += (size_t)layout->ratios + layout->targets;
    }

    printf("\n| --- | ---: |");
    for (size_t i = 0; i < layout->count + comparisons; i++)
        printf(i < layout->count ? " ---: |" : " --- |");
    printf("\n");
}

static void print_row(const struct row *row, const struct layout *layout)
{
    printf("| %s | %u | ", row->name, row->threads);
    for (size_t i = 0; i < layout->count; i++)
        print_cell(&row->cells[layout->used[i]]);
    for (size_t i = 0; i < layout->count && is_ours(layout->used[i]); i++) {
        if (layout->ratios)
            print_ratio(row, layout->used[i]);
        if (layout->targets)
            print_targets(row, layout->used[i]);
    }
    printf("\n");
}

void print_tables(void)
{
    struct utsname system;
    uname(&system);
    printf("%s %s, %s, %ld cores; `--records %u --seconds %g`. A figure with ± is a median, "
           "give or take half the range of its runs; any other is from one run.\n\n",
           system.sysname, system.release, system.machine, sysconf(_SC_NPROCESSORS_ONLN),
           options.records, options.seconds);

    for (const struct row *row = results->rows; row < results->rows + results->row_count;) {
        const struct row *end = rows_end(row, false);
        const struct layout layout = lay_out(row, end);
        print_heading(row->table, &layout);
        for (; row < end; row++)
            print_row(row, &layout);
        printf("\n");
    }
}
