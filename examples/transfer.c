/*
 * Moves money between two accounts in one transaction. A new account starts with 100.
 *
 *   transfer FILE FROM TO AMOUNT
 */
#include <rkv/rkv.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct account {
    const char *name;
    int64_t balance;
};

struct transfer {
    rkv_map *accounts;
    struct account from;
    struct account to;
    int64_t amount;
};

static rkv_status add(rkv_txn *txn, rkv_map *accounts, struct account *account, int64_t amount)
{
    const size_t name_size = strlen(account->name);
    size_t size = 0;
    account->balance = 100;
    const rkv_status status = rkv_txn_get(txn, accounts, account->name, name_size,
                                          &account->balance, sizeof account->balance, &size);
    if (status != RKV_OK && status != RKV_NOT_FOUND)
        return status;
    account->balance += amount;
    return rkv_txn_put(txn, accounts, account->name, name_size, &account->balance,
                       sizeof account->balance);
}

/* Runs again if another thread changes either account first. Any status but RKV_OK undoes it. */
static rkv_status move_money(rkv_txn *txn, void *context)
{
    struct transfer *transfer = context;
    const rkv_status status = add(txn, transfer->accounts, &transfer->from, -transfer->amount);
    if (status != RKV_OK)
        return status;
    if (transfer->from.balance < 0)
        return RKV_CANCELLED;
    return add(txn, transfer->accounts, &transfer->to, transfer->amount);
}

int main(int argc, char **argv)
{
    char *rest = NULL;
    const int64_t amount = argc == 5 ? strtoll(argv[4], &rest, 10) : 0;
    if (amount <= 0 || *rest != '\0') {
        fputs("usage: transfer FILE FROM TO AMOUNT\n", stderr);
        return 2;
    }
    struct transfer transfer = {NULL, {argv[2], 0}, {argv[3], 0}, amount};

    rkv_options options = RKV_OPTIONS_INIT;
    options.durability = RKV_SYNC; /* A transfer that was reported survives a power cut. */
    rkv_store *store = NULL;
    rkv_status status = rkv_open(argv[1], &options, &store);
    if (status == RKV_OK)
        status = rkv_map_open(store, "accounts", RKV_HASH, &transfer.accounts);
    if (status == RKV_OK)
        status = rkv_txn_run(store, move_money, &transfer);

    if (status == RKV_OK)
        printf("%s %lld, %s %lld\n", transfer.from.name, (long long)transfer.from.balance,
               transfer.to.name, (long long)transfer.to.balance);
    else if (status == RKV_CANCELLED)
        fprintf(stderr, "%s has only %lld\n", transfer.from.name,
                (long long)transfer.from.balance + amount);
    else
        fprintf(stderr, "%s\n", rkv_error_message());
    return store != NULL && rkv_close(store) == RKV_OK && status == RKV_OK ? 0 : 1;
}
