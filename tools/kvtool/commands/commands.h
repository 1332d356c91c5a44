/* The commands. The parser has checked the number of their operands and which options they take. */
#ifndef KVTOOL_COMMANDS_H
#define KVTOOL_COMMANDS_H

#include "cli/arguments.h"

/* record.c */
exit_status run_put(const struct arguments *arguments);
exit_status run_get(const struct arguments *arguments);
exit_status run_del(const struct arguments *arguments);
exit_status run_incr(const struct arguments *arguments);
exit_status run_lifetime(const struct arguments *arguments);

/* delete_range.c: del without a key */
exit_status run_del_range(const struct arguments *arguments);

/* watch.c */
exit_status run_watch(const struct arguments *arguments);

/* scan.c */
exit_status run_scan(const struct arguments *arguments);
exit_status run_count(const struct arguments *arguments);

/* load.c and dump.c */
exit_status run_load(const struct arguments *arguments);
exit_status run_dump(const struct arguments *arguments);
exit_status run_formatted_scan(const struct arguments *arguments);

/* maps.c */
exit_status run_maps(const struct arguments *arguments);
exit_status run_drop(const struct arguments *arguments);
exit_status run_stat(const struct arguments *arguments);

/* whole_file.c */
exit_status run_check(const struct arguments *arguments);
exit_status run_salvage(const struct arguments *arguments);
exit_status run_backup(const struct arguments *arguments);
exit_status run_compact(const struct arguments *arguments);
exit_status run_shrink(const struct arguments *arguments);

/* convert/ */
exit_status run_convert(const struct arguments *arguments);

#endif
