/*
 * Drives LMDB's own library and ours with the same random calls, and compares every code and byte.
 *
 * In a "narrow" episode every database fits one page of LMDB's. There a cursor's place after a miss
 * or a delete does not depend on where pages end, so it is compared too. A "wide" one has trees of
 * several levels, and large values.
 *
 * Some sequences make LMDB read stale memory, or contradict its header. A cursor that has come into
 * such a state is "lost", and is given only moves that do not depend on where it is.
 */
#include "lmdb/pair.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PICK(array) ((array)[below(COUNT_OF(array))])

enum {
    MAIN = 1,
    MAX_DATABASES = 3,
    HANDLES = 2 + MAX_DATABASES,
    WRITERS = 3, /* a transaction, its child and its grandchild */
    READERS = 2,
    CURSORS = 4,
    LISTING_SIZE = 48,
};

struct txn {
    MDB_txn *of[SIDES];   /* NULL if there is none */
    bool has_new_handles; /* or has dropped a database */
    bool keeps_cursors;   /* that were closed while a child had them */
    bool lacks_handles;   /* that another has opened since it began */
};

/* How much of a cursor's position is defined. */
enum trust {
    WHOLLY,
    ONLY_KEY,
    LOST
};

struct cursor {
    MDB_cursor *of[SIDES];
    struct txn *txn; /* NULL once a read transaction has ended */
    MDB_dbi dbi;
    unsigned flags;
    enum trust trust;
    bool is_placed;     /* its last move found an item */
    bool may_be_at_end; /* LMDB may have marked it as past the last key */
    bool came_forward;  /* to a key, and has not moved since */
    bool has_moved_in_child;
    bool is_marked;   /* by a delete, perhaps */
    bool is_at_first; /* duplicate, and has been since it was placed */
    bool knows_key;
    uint64_t key_hash;
};

static struct {
    uint64_t random;
    bool is_wide;
    size_t integer_size;
    struct test_path paths[SIDES];
    MDB_env *env[SIDES];
    struct txn txns[WRITERS + READERS];
    size_t depth; /* of write transactions */
    struct cursor cursors[CURSORS];
    bool is_running;
} test;

static size_t below(size_t bound)
{
    return random_below(&test.random, bound);
}

static bool one_in(size_t chances)
{
    return below(chances) == 0;
}

/* ---- Keys and values ---- */

struct bytes {
    MDB_val value;
    uint8_t room[9000];
};

static void make_integer(struct bytes *bytes, size_t choices)
{
    const uint64_t number = below(choices) * UINT64_C(0x9e3779b97f4a7c15) & ~UINT64_C(0xff00);
    bytes->value = (MDB_val){test.integer_size, memcpy(bytes->room, &number, sizeof number)};
}

/* Short strings of these bytes are prefixes of each other, and hold all that must be escaped. */
static void make_string(struct bytes *bytes, size_t size)
{
    static const uint8_t letters[] = {0, 255, 'a', 1};
    memset(bytes->room, 'x', size);
    for (size_t i = 0; i < size && i < 5; i++)
        bytes->room[size > 5 && i % 2 ? size - i : i] = letters[below(test.is_wide ? 4 : 3)];
    bytes->value = (MDB_val){size, bytes->room};
}

static void make_key(struct bytes *key, unsigned flags)
{
    static const size_t odd_sizes[] = {0, 512, 2000};
    if (flags & MDB_INTEGERKEY)
        make_integer(key, test.is_wide ? 400 : 8);
    else if (one_in(100))
        make_string(key, PICK(odd_sizes));
    else if (test.is_wide)
        make_string(key, one_in(8) ? 510 + below(2) : 1 + below(5));
    else
        make_string(key, 1 + below(2));
}

static void make_value(struct bytes *value, unsigned flags)
{
    if (!(flags & MDB_DUPSORT)) {
        const size_t size = below(!test.is_wide ? 20 : one_in(20) ? sizeof value->room : 300);
        make_string(value, size != LISTING_SIZE ? size : 0);
    } else if (flags & MDB_INTEGERDUP) {
        make_integer(value, test.is_wide ? 100 : 5);
    } else if (flags & MDB_DUPFIXED) {
        make_string(value, test.is_wide ? 4 : 2);
    } else {
        make_string(value, test.is_wide && one_in(4) ? 510 + below(2) : 1 + below(2));
    }
}

/* A database's listing has the numbers of LMDB's pages in it. */
static void same_value(MDB_dbi dbi, const MDB_val value[SIDES])
{
    if (dbi == MAIN && value[REAL].mv_size == LISTING_SIZE)
        same_number("a listing's size", LISTING_SIZE, value[OURS].mv_size);
    else
        same_bytes("value", value);
}

/* ---- Transactions ---- */

static bool is_writer(const struct txn *txn)
{
    return txn < test.txns + WRITERS;
}

static struct txn *writer(void)
{
    return test.depth > 0 ? &test.txns[test.depth - 1] : NULL;
}

static ptrdiff_t number_of(const struct txn *txn)
{
    return txn - test.txns;
}

/* Mostly the innermost writer. NULL if the one it picks has not begun. */
static struct txn *any_txn(void)
{
    struct txn *txn = test.depth > 0 && !one_in(5) ? writer() : &PICK(test.txns);
    return txn->of[REAL] != NULL ? txn : NULL;
}

static void note_beginning(struct txn *txn)
{
    same_number("id", libraries[REAL]->txn_id(txn->of[REAL]),
                libraries[OURS]->txn_id(txn->of[OURS]));
    for (const struct txn *other = test.txns; other < test.txns + COUNT_OF(test.txns); other++) {
        const bool is_ancestor = is_writer(txn) && other < txn;
        txn->lacks_handles |=
            is_ancestor ? other->lacks_handles : other != txn && other->has_new_handles;
    }
}

static void begin_writer(void)
{
    if (test.depth == WRITERS || (test.depth > 0 && !one_in(8)))
        return;
    struct txn *parent = writer(), *txn = &test.txns[test.depth];
    const unsigned flags = parent != NULL && one_in(10) ? MDB_RDONLY : 0;
    trace("begin t%td %#x", number_of(txn), flags);
    if (BOTH(txn_begin, test.env[side], parent ? parent->of[side] : NULL, flags, &txn->of[side]))
        return;
    test.depth++;
    note_beginning(txn);
}

static void close_cursor(struct cursor *cursor)
{
    trace("c%td close", cursor - test.cursors);
    EACH(cursor_close, cursor->of[side]);
    if (cursor->txn != NULL && is_writer(cursor->txn) && cursor->txn != writer())
        cursor->txn->keeps_cursors = true;
    *cursor = (struct cursor){0};
}

static void forget_cursors(const struct txn *txn)
{
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++) {
        if (cursor->txn == txn && is_writer(txn))
            *cursor = (struct cursor){0};
        else if (cursor->txn == txn)
            cursor->txn = NULL;
    }
}

static void end(struct txn *txn, bool commit)
{
    trace("%s t%td", commit ? "commit" : "abort", number_of(txn));
    if (commit)
        BOTH(txn_commit, txn->of[side]);
    else
        EACH(txn_abort, txn->of[side]);

    /* Those of a parent go back to where they were, and we do not follow that. */
    for (size_t i = 0; i < CURSORS && !commit; i++) {
        if (test.cursors[i].txn != NULL && test.cursors[i].txn < txn && is_writer(txn))
            test.cursors[i].trust =
                test.cursors[i].has_moved_in_child ? LOST : test.cursors[i].trust;
    }

    const struct txn *last = is_writer(txn) ? writer() : txn;
    if (is_writer(txn))
        test.depth = (size_t)number_of(txn);
    for (struct txn *ended = txn; ended <= last; ended++) {
        if (is_writer(txn) && test.depth > 0)
            writer()->has_new_handles |= ended->has_new_handles;
        forget_cursors(ended);
        *ended = (struct txn){0};
    }
}

static void end_writer(void)
{
    if (test.depth > 0)
        end(one_in(8) ? &test.txns[below(test.depth)] : writer(), !one_in(4));
}

static void change_reader(void)
{
    struct txn *txn = &test.txns[WRITERS + below(READERS)];
    if (txn->of[REAL] == NULL) {
        trace("begin t%td", number_of(txn));
        assert_done(BOTH(txn_begin, test.env[side], NULL, MDB_RDONLY, &txn->of[side]));
        note_beginning(txn);
    } else if (one_in(3)) {
        end(txn, one_in(2));
    } else if (one_in(3)) {
        trace("reset t%td", number_of(txn));
        EACH(txn_reset, txn->of[side]);
        forget_cursors(txn);
        txn->has_new_handles = false;
    } else {
        trace("renew t%td", number_of(txn));
        BOTH(txn_renew, txn->of[side]);
        note_beginning(txn);
    }
}

static void end_all(void)
{
    for (struct txn *txn = test.txns; txn < test.txns + COUNT_OF(test.txns); txn++) {
        if (txn->of[REAL] != NULL)
            end(txn, true);
    }
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++) {
        if (cursor->of[REAL] != NULL)
            close_cursor(cursor);
    }
}

/* ---- Databases ---- */

struct target {
    struct txn *txn;
    MDB_dbi dbi;
    unsigned flags;
};

/* Now and then the handle is not open. */
static bool pick_target(struct target *target)
{
    if ((target->txn = any_txn()) == NULL)
        return false;
    unsigned flags[SIDES] = {0};
    do {
        target->dbi = (MDB_dbi)(MAIN + below(HANDLES));
        for (enum side side = REAL; side < SIDES; side++)
            codes[side] =
                libraries[side]->dbi_flags(target->txn->of[side], target->dbi, &flags[side]);
    } while (codes[REAL] != MDB_SUCCESS && codes[OURS] != MDB_SUCCESS && !one_in(30));
    if (codes[REAL] != codes[OURS] || flags[REAL] != flags[OURS])
        trace("t%td d%u flags", number_of(target->txn), target->dbi);
    same_number("code", (unsigned)codes[REAL], (unsigned)codes[OURS]);
    same_number("flags", flags[REAL], flags[OURS]);
    target->flags = flags[REAL];
    return true;
}

static unsigned any_database_flags(void)
{
    static const unsigned keys[] = {0, 0, MDB_REVERSEKEY, MDB_INTEGERKEY};
    static const unsigned duplicates[] = {0,
                                          0,
                                          MDB_DUPFIXED,
                                          MDB_REVERSEDUP,
                                          MDB_INTEGERDUP,
                                          MDB_DUPFIXED | MDB_INTEGERDUP,
                                          MDB_DUPFIXED | MDB_REVERSEDUP};
    const unsigned flags = PICK(keys);
    return one_in(3) ? flags : flags | MDB_DUPSORT | PICK(duplicates);
}

/* LMDB lets only one transaction at a time open handles. */

static void end_others(struct txn *txn)
{
    for (struct txn *other = test.txns; other < test.txns + COUNT_OF(test.txns); other++) {
        if (other->of[REAL] != NULL && other != txn && !(is_writer(other) && is_writer(txn)))
            end(other, true);
    }
}

static void open_handle(void)
{
    static const char *const names[] = {"a", "aa", "default", "lmdb:catalog", "b", ""};
    struct txn *txn = any_txn();
    if (txn == NULL || txn->lacks_handles || (!is_writer(txn) && !one_in(4)))
        return;
    end_others(txn);
    txn->has_new_handles = true;
    const char *name = PICK(names);
    const unsigned flags = any_database_flags() | (one_in(4) ? 0 : MDB_CREATE) | one_in(50);
    MDB_dbi dbi[SIDES];
    trace("t%td open \"%s\" %#x", number_of(txn), name, flags);
    if (BOTH(dbi_open, txn->of[side], name, flags, &dbi[side]) == MDB_SUCCESS) {
        same_number("handle", dbi[REAL], dbi[OURS]);
        trace("   is d%u", dbi[REAL]);
    }
}

static void close_cursors_of(MDB_dbi dbi)
{
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++) {
        if (cursor->of[REAL] != NULL && cursor->dbi == dbi)
            close_cursor(cursor);
    }
}

static void close_handle(void)
{
    if (test.depth > 0)
        return;
    const MDB_dbi dbi = (MDB_dbi)below(HANDLES + 1);
    end_all();
    trace("close d%u", dbi);
    EACH(dbi_close, test.env[side], dbi);
}

static void drop(void)
{
    struct target at;
    if (!pick_target(&at) || at.dbi == MAIN)
        return;
    const int delete = one_in(20) ? 2 : test.depth == 1 && !writer()->keeps_cursors && one_in(2);
    if (is_writer(at.txn) && (size_t)number_of(at.txn) + 1 != test.depth)
        return; /* LMDB does not check for a child here. */
    if (delete == 1) {
        at.txn->has_new_handles = true;
        end_others(at.txn);
        close_cursors_of(at.dbi);
    }
    trace("t%td d%u drop %d", number_of(at.txn), at.dbi, delete);
    if (BOTH(drop, at.txn->of[side], at.dbi, delete) != MDB_SUCCESS)
        return;
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++)
        cursor->is_placed &= cursor->dbi != at.dbi;
}

/* The named databases go with it, so their handles are of no more use. */
static void empty_main(void)
{
    if (!one_in(test.is_wide ? 40 : 4))
        return;
    end_all();
    for (MDB_dbi dbi = MAIN + 1; dbi < HANDLES; dbi++)
        EACH(dbi_close, test.env[side], dbi);
    begin_writer();
    const int delete = one_in(2);
    trace("t0 d1 drop %d", delete);
    assert_done(BOTH(drop, writer()->of[side], MAIN, delete));
    end(writer(), !one_in(4));
}

static void look_at_counts(void)
{
    struct target at;
    MDB_stat stat[SIDES];
    if (!pick_target(&at))
        return;
    trace("t%td d%u stat", number_of(at.txn), at.dbi);
    if (BOTH(stat, at.txn->of[side], at.dbi, &stat[side]) != MDB_SUCCESS)
        return;
    same_number("entries", stat[REAL].ms_entries, stat[OURS].ms_entries);
    same_number("page size", stat[REAL].ms_psize, stat[OURS].ms_psize);
    if (!test.is_wide) {
        same_number("depth", stat[REAL].ms_depth, stat[OURS].ms_depth);
        same_number("leaves", stat[REAL].ms_leaf_pages, stat[OURS].ms_leaf_pages);
        same_number("branches", stat[REAL].ms_branch_pages, stat[OURS].ms_branch_pages);
    }

    MDB_envinfo info[SIDES];
    assert_done(BOTH(env_info, test.env[side], &info[side]));
    assert_done(BOTH(env_stat, test.env[side], &stat[side]));
    same_number("last id", info[REAL].me_last_txnid, info[OURS].me_last_txnid);
    same_number("map size", info[REAL].me_mapsize, info[OURS].me_mapsize);
    same_number("readers", info[REAL].me_numreaders, info[OURS].me_numreaders);
    same_number("main entries", stat[REAL].ms_entries, stat[OURS].ms_entries);
    if (info[OURS].me_last_pgno > info[REAL].me_last_pgno)
        same_number("what fits LMDB's map", info[REAL].me_last_pgno, info[OURS].me_last_pgno);
}

static int sign(int order)
{
    return (order > 0) - (order < 0);
}

static void compare(void)
{
    struct target at;
    struct bytes a, b;
    if (!pick_target(&at) || codes[REAL] != MDB_SUCCESS)
        return;
    const bool keys = !(at.flags & MDB_DUPSORT) || one_in(2);
    (keys ? make_key : make_value)(&a, at.flags);
    (keys ? make_key : make_value)(&b, at.flags);
    trace("t%td d%u compare %s %s", number_of(at.txn), at.dbi, show(a.value).text,
          show(b.value).text);
    int order[SIDES];
    for (enum side side = REAL; side < SIDES; side++)
        order[side] = (keys ? libraries[side]->cmp
                            : libraries[side]->dcmp)(at.txn->of[side], at.dbi, &a.value, &b.value);
    same_number("order", (unsigned)sign(order[REAL]), (unsigned)sign(order[OURS]));
}

/* ---- Items ---- */

static void get_item(void)
{
    struct target at;
    struct bytes key;
    MDB_val value[SIDES];
    if (!pick_target(&at))
        return;
    make_key(&key, at.flags);
    trace("t%td d%u/%#x get %s", number_of(at.txn), at.dbi, at.flags, show(key.value).text);
    if (BOTH(get, at.txn->of[side], at.dbi, &key.value, &value[side]) == MDB_SUCCESS)
        same_value(at.dbi, value);
}

static unsigned any_put_flags(unsigned database_flags)
{
    static const unsigned plain[] = {MDB_NOOVERWRITE, MDB_APPEND, MDB_RESERVE,
                                     MDB_RESERVE | MDB_NOOVERWRITE, MDB_RESERVE | MDB_APPEND};
    static const unsigned duplicates[] = {MDB_NOOVERWRITE,
                                          MDB_NODUPDATA,
                                          MDB_APPEND,
                                          MDB_APPENDDUP,
                                          MDB_APPEND | MDB_APPENDDUP,
                                          MDB_NOOVERWRITE | MDB_NODUPDATA};
    return one_in(2) ? 0 : database_flags & MDB_DUPSORT ? PICK(duplicates) : PICK(plain);
}

static void finish_put(MDB_dbi dbi, unsigned flags, MDB_val given, const MDB_val value[SIDES])
{
    if (codes[REAL] == MDB_KEYEXIST)
        same_value(dbi, value);
    if (codes[REAL] != MDB_SUCCESS || !(flags & MDB_RESERVE))
        return;
    for (enum side side = REAL; side < SIDES; side++)
        memcpy(value[side].mv_data, given.mv_data, given.mv_size);
}

static uint64_t hash_of(MDB_val key)
{
    uint64_t hash = key.mv_size;
    for (size_t i = 0; i < key.mv_size; i++)
        hash = hash * 257 + ((const uint8_t *)key.mv_data)[i];
    return hash;
}

static void lower_trust(struct cursor *cursor, enum trust trust)
{
    cursor->trust = trust > cursor->trust ? trust : cursor->trust;
}

/* LMDB does not keep a cursor's place among duplicates up to date when another changes them. `key`
 * is NULL if it is not known. */
static void after_update(MDB_dbi dbi, const struct cursor *actor, const MDB_val *key, bool deleted)
{
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++) {
        if (cursor->txn == NULL || !is_writer(cursor->txn) || cursor->dbi != dbi)
            continue;
        cursor->came_forward = false;
        const bool may_be_on_key =
            key == NULL || !cursor->knows_key || cursor->key_hash == hash_of(*key);
        if (cursor != actor && (cursor->flags & MDB_DUPSORT) && may_be_on_key)
            lower_trust(cursor, deleted || cursor->is_marked ? LOST : ONLY_KEY);
        if (deleted && may_be_on_key) {
            /* If it is marked as past the end, LMDB does not take it to the next key's duplicates.
             */
            if (cursor->may_be_at_end && (cursor->flags & MDB_DUPSORT))
                cursor->trust = LOST;
            cursor->knows_key = false;
            cursor->is_marked = true;
        }
    }
}

static void put_item(void)
{
    struct target at;
    struct bytes key, given;
    if (!pick_target(&at))
        return;
    make_key(&key, at.flags);
    make_value(&given, at.flags);
    if ((at.flags & MDB_DUPSORT) && one_in(100))
        make_string(&given, 512);
    const unsigned flags = one_in(100) ? MDB_CURRENT : any_put_flags(at.flags);
    MDB_val value[SIDES] = {given.value, given.value};
    trace("t%td d%u/%#x put %s %s %#x", number_of(at.txn), at.dbi, at.flags, show(key.value).text,
          show(given.value).text, flags);
    BOTH(put, at.txn->of[side], at.dbi, &key.value, &value[side], flags);
    finish_put(at.dbi, flags, given.value, value);
    after_update(at.dbi, NULL, &key.value, false);
}

static void delete_item(void)
{
    struct target at;
    struct bytes key, value;
    if (!pick_target(&at))
        return;
    make_key(&key, at.flags);
    make_value(&value, at.flags);
    const bool by_value = !one_in(4);
    trace("t%td d%u/%#x del %s %s", number_of(at.txn), at.dbi, at.flags, show(key.value).text,
          by_value ? show(value.value).text : "");
    /* LMDB points the value at the one that it has found. */
    MDB_val values[SIDES] = {value.value, value.value};
    if (BOTH(del, at.txn->of[side], at.dbi, &key.value, by_value ? &values[side] : NULL) == 0)
        after_update(at.dbi, NULL, &key.value, true);
}

/* ---- Cursors ---- */

static void open_cursor(struct cursor *cursor)
{
    struct target at;
    if (!pick_target(&at))
        return;
    trace("c%td open t%td d%u/%#x", cursor - test.cursors, number_of(at.txn), at.dbi, at.flags);
    if (BOTH(cursor_open, at.txn->of[side], at.dbi, &cursor->of[side]) != MDB_SUCCESS)
        return;
    cursor->txn = at.txn;
    cursor->dbi = at.dbi;
    cursor->flags = at.flags;
}

static void renew_cursor(struct cursor *cursor)
{
    struct txn *txn = &test.txns[WRITERS + below(READERS)];
    unsigned flags = cursor->flags;
    if (txn->of[REAL] == NULL)
        return;
    (void)mdb_dbi_flags(txn->of[OURS], cursor->dbi, &flags);
    if (flags != cursor->flags)
        return; /* The handle is another database's by now. */
    trace("c%td renew t%td", cursor - test.cursors, number_of(txn));
    if (BOTH(cursor_renew, txn->of[side], cursor->of[side]) != MDB_SUCCESS)
        return;
    cursor->txn = txn;
    cursor->trust = WHOLLY;
    cursor->is_placed = cursor->knows_key = cursor->came_forward = false;
}

static const char *const move_names[] = {
    "FIRST",         "FIRST_DUP",  "GET_BOTH",  "GET_BOTH_RANGE", "GET_CURRENT",
    "GET_MULTIPLE",  "LAST",       "LAST_DUP",  "NEXT",           "NEXT_DUP",
    "NEXT_MULTIPLE", "NEXT_NODUP", "PREV",      "PREV_DUP",       "PREV_NODUP",
    "SET",           "SET_KEY",    "SET_RANGE", "PREV_MULTIPLE"};

static bool is_search(MDB_cursor_op op)
{
    return op == MDB_SET || op == MDB_SET_KEY || op == MDB_SET_RANGE || op == MDB_GET_BOTH ||
           op == MDB_GET_BOTH_RANGE;
}

static bool is_absolute(MDB_cursor_op op)
{
    return is_search(op) || op == MDB_FIRST || op == MDB_LAST;
}

static bool has_one_value(const struct cursor *cursor)
{
    size_t count = 0;
    return libraries[OURS]->cursor_count(cursor->of[OURS], &count) == MDB_SUCCESS && count == 1;
}

static bool is_forward(MDB_cursor_op op)
{
    return op == MDB_NEXT || op == MDB_NEXT_DUP || op == MDB_NEXT_NODUP || op == MDB_NEXT_MULTIPLE;
}

static bool is_by_page(MDB_cursor_op op)
{
    return op == MDB_GET_MULTIPLE || op == MDB_NEXT_MULTIPLE || op == MDB_PREV_MULTIPLE;
}

static bool is_defined(const struct cursor *cursor, MDB_cursor_op op)
{
    if (is_absolute(op))
        return true;
    if (cursor->trust != WHOLLY)
        return cursor->trust == ONLY_KEY && (op == MDB_NEXT_NODUP || op == MDB_PREV_NODUP);
    if (op == MDB_NEXT_DUP && !(cursor->flags & MDB_DUPSORT))
        return !cursor->is_marked; /* The header gives it no meaning here. */
    if (is_by_page(op) && (cursor->flags & MDB_DUPFIXED))
        return cursor->came_forward;

    /* From past the end, LMDB steps back among the duplicates of a key that is not there. */
    return cursor->is_placed || !(cursor->flags & MDB_DUPSORT) ||
           (op != MDB_PREV && op != MDB_PREV_DUP && (op != MDB_PREV_NODUP || !test.is_wide));
}

static int probe(const struct cursor *cursor, MDB_val *key, MDB_val *value, MDB_cursor_op op)
{
    MDB_cursor *other = NULL;
    int code = mdb_cursor_open(mdb_cursor_txn(cursor->of[OURS]), cursor->dbi, &other);
    if (code == MDB_SUCCESS)
        code = mdb_cursor_get(other, key, value, op);
    mdb_cursor_close(other);
    return code;
}

static bool is_on_last_key(const struct cursor *cursor, uint64_t key_hash)
{
    MDB_val last, value;
    return probe(cursor, &last, &value, MDB_LAST) == MDB_SUCCESS && hash_of(last) == key_hash;
}

static void note_arrival(struct cursor *cursor, MDB_cursor_op op, MDB_val key)
{
    const bool starts_key = op == MDB_FIRST || op == MDB_NEXT_NODUP || is_search(op);
    cursor->came_forward = starts_key || (cursor->came_forward && is_by_page(op));
    if (op == MDB_LAST || (!cursor->is_placed && !is_absolute(op)))
        cursor->may_be_at_end = true;
    else if (is_absolute(op))
        cursor->may_be_at_end = false;
    if (!is_by_page(op) && op != MDB_FIRST_DUP && op != MDB_LAST_DUP) {
        cursor->knows_key = true;
        cursor->key_hash = hash_of(key);
    }
    /* LMDB keeps the mark of a duplicate's delete, and then gives the next one twice. */
    const bool is_within_key = op == MDB_FIRST_DUP || op == MDB_LAST_DUP;
    cursor->trust = is_within_key && cursor->is_marked ? ONLY_KEY : WHOLLY;
    if (is_absolute(op))
        cursor->is_at_first = op != MDB_LAST && op != MDB_GET_BOTH && op != MDB_GET_BOTH_RANGE;
    else
        cursor->is_at_first &= op == MDB_GET_CURRENT || (op == MDB_NEXT && cursor->is_marked);
    cursor->is_marked = false;
    cursor->is_placed = true;
}

static void note_miss(struct cursor *cursor, MDB_cursor_op op)
{
    cursor->may_be_at_end |=
        is_search(op) || op == MDB_NEXT || op == MDB_NEXT_NODUP || !(cursor->flags & MDB_DUPSORT);
    cursor->came_forward = cursor->is_at_first = false;
    if (is_search(op)) {
        cursor->knows_key = cursor->is_placed = false;
        cursor->trust = test.is_wide ? LOST : cursor->flags & MDB_DUPSORT ? ONLY_KEY : WHOLLY;
    } else if (!cursor->is_placed && (cursor->flags & MDB_DUPSORT)) {
        cursor->trust = LOST;
    }
}

static void move_cursor(struct cursor *cursor)
{
    MDB_cursor_op op = MDB_FIRST;
    do
        op = one_in(4) ? MDB_NEXT : (MDB_cursor_op)below(COUNT_OF(move_names));
    while (!is_defined(cursor, op));

    struct bytes wanted_key, wanted_value;
    make_key(&wanted_key, cursor->flags);
    make_value(&wanted_value, cursor->flags);
    MDB_val key[SIDES] = {wanted_key.value, wanted_key.value};
    MDB_val value[SIDES] = {wanted_value.value, wanted_value.value};
    trace("c%td d%u/%#x %s %s %s", cursor - test.cursors, cursor->dbi, cursor->flags,
          move_names[op], is_search(op) ? show(key[REAL]).text : "",
          op == MDB_GET_BOTH || op == MDB_GET_BOTH_RANGE ? show(value[REAL]).text : "");
    for (enum side side = REAL; side < SIDES; side++)
        codes[side] = libraries[side]->cursor_get(cursor->of[side], &key[side], &value[side], op);

    /* Once LMDB has marked a cursor as past the end, it may skip what is left of the last key. */
    if (is_forward(op) && cursor->may_be_at_end && codes[REAL] == MDB_NOTFOUND &&
        codes[OURS] == MDB_SUCCESS &&
        (test.is_wide || is_on_last_key(cursor, hash_of(key[OURS])))) {
        cursor->trust = LOST;
        return;
    }
    if (same_code() == MDB_NOTFOUND)
        note_miss(cursor, op);
    /* What LMDB does at a key with one value may depend on whether it ever had more. */
    const bool is_single = (cursor->flags & MDB_DUPSORT) && has_one_value(cursor);
    if (codes[REAL] != MDB_SUCCESS) {
        if (is_single && cursor->is_marked)
            cursor->trust = LOST;
        return;
    }
    if (!(is_single && (op == MDB_FIRST_DUP || op == MDB_LAST_DUP) &&
          key[REAL].mv_data == wanted_key.room))
        same_bytes("key", key);
    if (!(is_single && op == MDB_GET_MULTIPLE && value[REAL].mv_data != wanted_value.room))
        same_value(cursor->dbi, value);
    note_arrival(cursor, op, key[REAL]);
}

static bool has_item(const struct cursor *cursor, MDB_val key, MDB_val value)
{
    return probe(cursor, &key, &value, MDB_GET_BOTH) == MDB_SUCCESS;
}

/* LMDB may stop early at a value that is there already, so these are new. Gives their number. */
static size_t make_several(const struct cursor *cursor, MDB_val key, struct bytes *values)
{
    size_t count = 0;
    for (size_t tries = 0; tries < 4; tries++) {
        struct bytes one;
        make_value(&one, cursor->flags);
        const size_t size = one.value.mv_size;
        if (!has_item(cursor, key, one.value) &&
            memmem(values->room, count * size, one.room, size) == NULL)
            memcpy(values->room + count++ * size, one.room, size);
    }
    return count;
}

/* For MDB_CURRENT, the key must be the cursor's, and a duplicate must sort as the old one does. */
static bool take_current(struct cursor *cursor, struct bytes *key, struct bytes *value)
{
    MDB_val keys[SIDES], values[SIDES];
    trace("c%td d%u/%#x GET_CURRENT", cursor - test.cursors, cursor->dbi, cursor->flags);
    const int code =
        BOTH(cursor_get, cursor->of[side], &keys[side], &values[side], MDB_GET_CURRENT);
    if (code != MDB_SUCCESS)
        return code != MDB_NOTFOUND;
    same_bytes("key", keys);
    key->value.mv_size = keys[REAL].mv_size;
    memcpy(key->room, keys[REAL].mv_data, keys[REAL].mv_size);
    if (cursor->flags & MDB_DUPSORT) {
        if (has_one_value(cursor))
            return false; /* LMDB would count it twice. */
        value->value.mv_size = values[REAL].mv_size;
        memcpy(value->room, values[REAL].mv_data, values[REAL].mv_size);
    }
    return true;
}

static void put_with_cursor(struct cursor *cursor)
{
    struct bytes key, given;
    make_key(&key, cursor->flags);
    make_value(&given, cursor->flags);
    unsigned flags = any_put_flags(cursor->flags);
    size_t count = 1;
    if (one_in(cursor->flags & MDB_DUPFIXED ? 4 : 40)) {
        flags = MDB_MULTIPLE;
        if ((cursor->flags & MDB_DUPFIXED) &&
            (count = make_several(cursor, key.value, &given)) == 0)
            return;
    } else if (one_in(4) && cursor->trust == WHOLLY) {
        flags = MDB_CURRENT | (flags & MDB_RESERVE);
        if (!take_current(cursor, &key, &given))
            return;
    }

    MDB_val value[SIDES][2] = {{given.value, {count, NULL}}, {given.value, {count, NULL}}};
    trace("c%td d%u/%#x put %s %s %#x", cursor - test.cursors, cursor->dbi, cursor->flags,
          show(key.value).text, show(given.value).text, flags);
    const int code = BOTH(cursor_put, cursor->of[side], &key.value, value[side], flags);
    same_number("count", value[REAL][1].mv_size, value[OURS][1].mv_size);
    finish_put(cursor->dbi, flags, given.value, (MDB_val[]){value[REAL][0], value[OURS][0]});
    const bool is_on_existing = code == MDB_KEYEXIST && flags == MDB_NOOVERWRITE &&
                                cursor->trust == WHOLLY && !cursor->is_marked;
    if (code == MDB_SUCCESS || is_on_existing)
        note_arrival(cursor, MDB_LAST, key.value);
    else if (code == MDB_KEYEXIST || code == MDB_INCOMPATIBLE)
        cursor->trust = LOST; /* "usually near it" */
    after_update(cursor->dbi, cursor, &key.value, false);
}

static void delete_with_cursor(struct cursor *cursor)
{
    const unsigned flags = (cursor->flags & MDB_DUPSORT) && one_in(4) ? MDB_NODUPDATA : 0;
    const bool takes_key = flags != 0 || has_one_value(cursor);
    const bool may_be_last = !cursor->knows_key || is_on_last_key(cursor, cursor->key_hash);
    trace("c%td d%u/%#x del %#x", cursor - test.cursors, cursor->dbi, cursor->flags, flags);
    if (BOTH(cursor_del, cursor->of[side], flags) != MDB_SUCCESS)
        return;
    /* LMDB carries its index among the deleted key's duplicates over to the next key's. */
    if (takes_key && (!cursor->is_at_first || test.is_wide))
        cursor->trust = LOST;
    cursor->is_placed &= !may_be_last;
    after_update(cursor->dbi, cursor, NULL, true);
    cursor->may_be_at_end |= may_be_last;
}

static void count_duplicates(struct cursor *cursor)
{
    size_t count[SIDES];
    trace("c%td d%u/%#x count", cursor - test.cursors, cursor->dbi, cursor->flags);
    if (BOTH(cursor_count, cursor->of[side], &count[side]) == MDB_SUCCESS)
        same_number("count", count[REAL], count[OURS]);
}

/* As it splits and merges pages, LMDB may trip over one. */
static void close_lost_cursors(void)
{
    for (struct cursor *cursor = test.cursors; cursor < test.cursors + CURSORS; cursor++) {
        if (test.is_wide && cursor->trust != WHOLLY && (cursor->flags & MDB_DUPSORT))
            close_cursor(cursor);
    }
}

static void use_cursor(void)
{
    struct cursor *cursor = &PICK(test.cursors);
    for (size_t calls = 1 + below(6); calls > 0; calls--) {
        if (cursor->txn != NULL && is_writer(cursor->txn))
            cursor->has_moved_in_child = cursor->txn != writer();
        if (cursor->of[REAL] == NULL)
            open_cursor(cursor);
        else if (one_in(60))
            close_cursor(cursor);
        else if (cursor->txn == NULL || (!is_writer(cursor->txn) && one_in(30)))
            renew_cursor(cursor);
        else if (one_in(6))
            put_with_cursor(cursor);
        else if (one_in(8) && cursor->trust == WHOLLY)
            delete_with_cursor(cursor);
        else if (one_in(12) && cursor->trust == WHOLLY)
            count_duplicates(cursor);
        else
            move_cursor(cursor);
        close_lost_cursors();
    }
}

/* ---- Episodes ---- */

static void open_environments(size_t map_size)
{
    const unsigned flags = MDB_NOSYNC | MDB_NOTLS | (one_in(10) ? MDB_WRITEMAP : 0);
    trace("open environment %#x", flags);
    assert_done(BOTH(env_create, &test.env[side]));
    assert_done(BOTH(env_set_maxdbs, test.env[side], MAX_DATABASES));
    if (map_size != 0)
        assert_done(BOTH(env_set_mapsize, test.env[side], map_size));
    assert_done(BOTH(env_open, test.env[side], test.paths[side].text, flags, 0600));
}

static void close_environments(void)
{
    end_all();
    EACH(env_close, test.env[side]);
}

static void set_main_flags(unsigned flags);

static void reopen(void)
{
    if (!one_in(10))
        return;
    close_environments();
    open_environments(0);
    set_main_flags(0);
}

/* Reads a whole database, by pages where it has them. LMDB's pages end elsewhere. */
static uint64_t digest_of(enum side side, const struct target *at, MDB_cursor_op along)
{
    const struct lmdb_calls *library = libraries[side];
    MDB_cursor *cursor = NULL;
    MDB_val key, value;
    uint64_t digest = 0;
    assert_done(library->cursor_open(at->txn->of[side], at->dbi, &cursor));
    while (library->cursor_get(cursor, &key, &value, MDB_NEXT_NODUP) == MDB_SUCCESS) {
        digest = digest * 31 + hash_of(key);
        if (along == MDB_NEXT_MULTIPLE)
            assert_done(library->cursor_get(cursor, &key, &value, MDB_GET_MULTIPLE));
        do {
            for (size_t i = 0; i < value.mv_size &&
                               !((at->flags & MDB_DUPSORT) == 0 && value.mv_size == LISTING_SIZE);
                 i++)
                digest = digest * 31 + ((const uint8_t *)value.mv_data)[i];
        } while ((at->flags & MDB_DUPSORT) &&
                 library->cursor_get(cursor, &key, &value, along) == MDB_SUCCESS);
    }
    library->cursor_close(cursor);
    return digest;
}

static void read_all(void)
{
    struct target at;
    MDB_stat stat;
    if (!pick_target(&at) || mdb_stat(at.txn->of[OURS], at.dbi, &stat) != MDB_SUCCESS)
        return;
    const MDB_cursor_op along = at.flags & MDB_DUPFIXED ? MDB_NEXT_MULTIPLE : MDB_NEXT_DUP;
    trace("t%td d%u read all", number_of(at.txn), at.dbi);
    same_number("digest", digest_of(REAL, &at, along), digest_of(OURS, &at, along));
}

static void take_step(void)
{
    static const struct {
        void (*take)(void);
        size_t weight;
    } steps[] = {
        {use_cursor, 300},  {put_item, 250},  {delete_item, 80},    {get_item, 50},
        {begin_writer, 60}, {end_writer, 15}, {change_reader, 20},  {open_handle, 25},
        {close_handle, 10}, {drop, 3},        {look_at_counts, 20}, {compare, 10},
        {reopen, 2},        {read_all, 2},    {empty_main, 1},
    };
    size_t total = 0;
    for (size_t i = 0; i < COUNT_OF(steps); i++)
        total += steps[i].weight;
    size_t i = 0;
    for (size_t drawn = below(total); drawn >= steps[i].weight; i++)
        drawn -= steps[i].weight;
    steps[i].take();
    close_lost_cursors();
}

static void set_main_flags(unsigned flags)
{
    MDB_dbi dbi[SIDES];
    begin_writer();
    trace("t0 open main %#x", flags);
    assert_done(BOTH(dbi_open, writer()->of[side], NULL, flags, &dbi[side]));
    same_number("handle", dbi[REAL], dbi[OURS]);
    end(writer(), true);
}

static void run_episode(uint64_t seed, bool is_wide, size_t steps)
{
    memset(&test, 0, sizeof test);
    test.is_running = true;
    test.random = seed;
    test.is_wide = is_wide;
    test.integer_size = one_in(2) ? sizeof(unsigned) : sizeof(size_t);
    test.paths[REAL] = new_directory("real");
    test.paths[OURS] = new_directory("ours");
    open_environments((size_t)1 << 30);
    set_main_flags(one_in(4) ? any_database_flags() : 0);
    for (size_t step = 0; step < steps; step++)
        take_step();
    close_environments();
    test.is_running = false;
    for (enum side side = REAL; side < SIDES; side++)
        assert_int_equal(unlink(path_in(&test.paths[side], "data.mdb").text), 0);
}

static void run_episodes(bool is_wide, size_t episodes, size_t steps)
{
    libraries[REAL] = real_lmdb();
    libraries[OURS] = mdb = our_lmdb();
    uint64_t seeds = test_seed() + is_wide;
    for (size_t episode = 0; episode < test_rounds(episodes); episode++)
        run_episode(random_next(&seeds), is_wide, steps);
}

static void databases_of_one_page_answer_alike(void **state)
{
    (void)state;
    run_episodes(false, 40, 3000);
}

static void large_databases_answer_alike(void **state)
{
    (void)state;
    run_episodes(true, 4, 20000);
}

static int explain_failure(void **state)
{
    (void)state;
    if (test.is_running)
        print_trace();
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(databases_of_one_page_answer_alike, explain_failure),
        cmocka_unit_test_teardown(large_databases_answer_alike, explain_failure),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
