#ifndef KVTOOL_EXIT_STATUS_H
#define KVTOOL_EXIT_STATUS_H

/* Scripts rely on these numbers. */
typedef enum {
    EXIT_DONE = 0,
    EXIT_NO_KEY = 1, /* Or the changes that watch was to wait for did not come. */
    EXIT_USAGE = 2,
    EXIT_FAILED = 3
} exit_status;

#endif
