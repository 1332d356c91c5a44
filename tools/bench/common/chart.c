#include "common/report.h"

#include "common/harness.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PANELS_ACROSS = 4,
    WIDTH = 960, /* pixels, as are the next two */
    PANEL_HEIGHT = 240,
    HEADER_HEIGHT = 70
};

/* Ours are warm and the peers are cool, so that a glance tells them apart. */
static const char *colour(size_t column)
{
    static const char *const ours[] = {"#d1491e", "#f2a541"};
    static const char *const peers[] = {"#27496d", "#4f8fc0", "#a5cbe3", "#8d99a6"};
    if (!is_peer(results->engines[column]))
        return ours[column % COUNT_OF(ours)];
    size_t first_peer = 0;
    while (!is_peer(results->engines[first_peer]))
        first_peer++;
    return peers[(column - first_peer) % COUNT_OF(peers)];
}

static void write_legend(FILE *script, const struct row *first, const struct row *end, int height)
{
    fprintf(script, "set label '%s. %s: median and range.' at screen 0.02, %g font ',14'\n",
            first->table->title, first->table->unit, 1 - 20.0 / height);
    const double y = 1 - 50.0 / height;
    double x = 0.02;
    for (size_t column = 0; column < results->engine_count; column++) {
        if (!column_is_used(first, end, column))
            continue;
        fprintf(script,
                "set object rectangle center screen %g, %g size screen 0.014, %g "
                "fillcolor rgb '%s' fillstyle solid noborder noclip\n"
                "set label '%s' at screen %g, %g\n",
                x + 0.007, y, 13.0 / height, colour(column), results->engines[column]->name,
                x + 0.02, y);
        x += 0.14;
    }
}

/* A cluster of bars for each thread count. */
static void write_panel(FILE *script, const struct row *first, const struct row *end)
{
    const double bar = 0.84 / (double)results->engine_count;

    fprintf(script, "set title '%s' offset 0, -0.7\nset xrange [0:%td]\nset xtics (", first->name,
            end - first);
    for (const struct row *row = first; row < end; row++)
        fprintf(script, "%s'%u thread%s' %td.5", row == first ? "" : ", ", row->threads,
                row->threads == 1 ? "" : "s", row - first);

    fprintf(script, ")\nset boxwidth %g\n$bars << END\n", bar * 0.9);
    for (const struct row *row = first; row < end; row++) {
        for (size_t column = 0; column < results->engine_count; column++) {
            if (row->cells[column].count == 0)
                continue;
            const struct summary summary = summarise(&row->cells[column]);
            fprintf(script, "%g %g %g %g 0x%s\n",
                    (double)(row - first) + 0.08 + bar * ((double)column + 0.5), summary.median,
                    summary.least, summary.most, colour(column) + 1);
        }
    }
    fprintf(script, "END\nplot $bars using 1:2:5 with boxes linecolor rgb variable, "
                    "$bars using 1:2:3:4 with yerrorbars pointtype -1 linecolor rgb '#222222'\n"
                    "unset label\nunset object\n");
}

static void write_script(FILE *script, const struct row *first, const struct row *end)
{
    int panels = 0;
    for (const struct row *row = first; row < end; row = rows_end(row, true))
        panels++;
    const int down = (panels + PANELS_ACROSS - 1) / PANELS_ACROSS;
    const int height = HEADER_HEIGHT + down * PANEL_HEIGHT;

    fprintf(script,
            "set terminal svg size %d, %d font 'sans-serif,12' noenhanced background 'white'\n"
            "unset key\nset style fill solid noborder\nset errorbars 0.4\nset yrange [0:*]\n"
            "set border 1 linecolor rgb '#555555'\nset tics nomirror scale 0\n"
            "set grid ytics linetype 1 linecolor rgb '#e3e3e3'\n"
            "set multiplot layout %d, %d margins 0.05, 0.985, %g, %g spacing 0.055, %g\n",
            WIDTH, height, down, PANELS_ACROSS, 32.0 / height, 1 - (HEADER_HEIGHT + 30.0) / height,
            66.0 / height);
    write_legend(script, first, end, height);
    for (const struct row *row = first; row < end; row = rows_end(row, true))
        write_panel(script, row, rows_end(row, true));
    fprintf(script, "unset multiplot\n");
}

static bool run_gnuplot(FILE *script, const char *path)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(script), STDIN_FILENO);
    const int chart = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (chart < 0) {
        fprintf(stderr, "%s: %s\n", path, strerror(errno));
        posix_spawn_file_actions_destroy(&actions);
        return false;
    }
    posix_spawn_file_actions_adddup2(&actions, chart, STDOUT_FILENO);

    pid_t child = 0;
    char *const arguments[] = {"gnuplot", NULL};
    const int error = posix_spawnp(&child, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(chart);
    if (error != 0) {
        fprintf(stderr, "Skipped the chart: cannot run gnuplot: %s.\n", strerror(error));
        unlink(path);
        return error == ENOENT;
    }

    int status = 0;
    return waitpid(child, &status, 0) == child && status == 0;
}

bool draw_chart(const struct table *table, const char *path)
{
    const struct row *first = results->rows, *last = first + results->row_count;
    while (first < last && first->table != table)
        first++;
    if (first == last)
        return true;

    FILE *script = tmpfile();
    if (script == NULL)
        die("cannot make a temporary file: %s", strerror(errno));
    write_script(script, first, rows_end(first, false));
    rewind(script);
    const bool drawn = run_gnuplot(script, path);
    fclose(script);
    return drawn;
}
