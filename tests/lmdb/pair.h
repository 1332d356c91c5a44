/* Making one call on LMDB's library and on ours, and failing if the answers differ. */
#ifndef TESTS_LMDB_PAIR_H
#define TESTS_LMDB_PAIR_H

#include "lmdb/fixture.h"

enum side {
    REAL,
    OURS,
    SIDES
};

extern const struct lmdb_calls *libraries[SIDES];
extern int codes[SIDES];

/* Calls mdb_NAME of each library, and gives the code. The arguments may use `side`. */
#define BOTH(name, ...)                                                                            \
    __extension__({                                                                                \
        for (enum side side = REAL; side < SIDES; side++)                                          \
            codes[side] = libraries[side]->name(__VA_ARGS__);                                      \
        same_code();                                                                               \
    })

/* The same, for a call that gives nothing. */
#define EACH(name, ...)                                                                            \
    for (enum side side = REAL; side < SIDES; side++)                                              \
    libraries[side]->name(__VA_ARGS__)

int same_code(void);
void same_number(const char *what, uint64_t real, uint64_t ours);
void same_bytes(const char *what, const MDB_val bytes[SIDES]);

/* Describes the next call. The last few hundred are kept. */
__attribute__((format(printf, 1, 2))) void trace(const char *format, ...);

void print_trace(void);

struct shown {
    char text[48];
};

struct shown show(MDB_val bytes);

#endif
