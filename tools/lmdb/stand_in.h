/*
 * The file behind mdb_env_get_fd().
 *
 * rkv's handles lock bytes of the data file, and a program's fcntl() lock on the whole of it would
 * wait for them for ever. So programs get a file of their own to lock, beside the data file. They
 * also ask it for the size, owner and time of the data, so it mimics those. It has no contents.
 */
#ifndef LMDB_STAND_IN_H
#define LMDB_STAND_IN_H

#include "interface.h"

#define STAND_IN_SUFFIX "-fd"

/* Where a reader can neither find nor make the file, it gets the data file itself. Its shared locks
 * do no harm there. */
int lmdb_stand_in_open(const char *data_path, bool read_only, int *fd);

/* Gives it the data file's size, and its time or else, after a commit, the present. */
void lmdb_stand_in_update(int fd, const char *data_path, bool committed);

#endif
