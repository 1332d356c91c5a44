/*
 * Vacation, from STAMP (Minh et al., IISWC 2008), with the Ralloc paper's settings. A transaction
 * looks at five cars, flights or rooms, and books the dearest one of each kind for a customer.
 * The tables share one map, and a key's first byte says which it belongs to.
 */
#include "groups.h"

#include <endian.h>
#include <inttypes.h>
#include <string.h>

enum {
    RELATIONS = 16384, /* in each table */
    QUERIED = RELATIONS * 9 / 10,
    QUERIES = 5
};

enum table_id {
    CARS,
    FLIGHTS,
    ROOMS,
    CUSTOMERS,
    BOOKINGS,
    OFFER_KINDS = CUSTOMERS
};

/* The numbers are big-endian, so that a customer's bookings adjoin. */
struct entry_key {
    uint8_t table;
    uint8_t booked_table;
    uint16_t id;
    uint16_t booked_id;
};

/* The value in every table. */
struct entry {
    struct entry_key key; /* again, so that a read can be checked */
    uint16_t price;       /* of an offer */
    uint32_t stock;       /* of an offer */
    uint32_t bookings;
    uint32_t money; /* that they came to */
};

struct client {
    const struct driver *driver;
    struct session *session;
};

static struct entry_key key_for(unsigned table, uint32_t id)
{
    return (struct entry_key){.table = (uint8_t)table, .id = htobe16((uint16_t)id)};
}

static bool copy_entry(void *context, const void *key, size_t key_size, const void *value,
                       size_t value_size)
{
    if (key_size != sizeof(struct entry_key) || value_size != sizeof(struct entry) ||
        memcmp(key, value, key_size) != 0)
        die("read an entry that is not its key's");
    memcpy(context, value, value_size);
    return true;
}

/* An absent entry is all zeros, but for its key. */
static struct entry read_entry(const struct client *client, struct entry_key key)
{
    struct entry entry = {.key = key};
    const bool found =
        client->driver->get(client->session, (struct bytes){&key, sizeof key}, copy_entry, &entry);
    if (!found && key.table < OFFER_KINDS)
        die("an offer is missing");
    return entry;
}

static void write_entry(const struct client *client, const struct entry *entry)
{
    client->driver->put(client->session, (struct bytes){&entry->key, sizeof entry->key},
                        (struct bytes){entry, sizeof *entry});
}

static void charge(struct entry *entry, uint16_t price)
{
    entry->bookings++;
    entry->money += price;
}

/* A customer cannot book one offer twice. */
static void book(const struct client *client, struct entry *customer, struct entry *offer)
{
    const struct entry_key key = {BOOKINGS, offer->key.table, customer->key.id, offer->key.id};
    struct entry booking = read_entry(client, key);
    if (booking.bookings > 0)
        return;
    charge(&booking, offer->price);
    charge(customer, offer->price);
    charge(offer, offer->price);
    write_entry(client, &booking);
    write_entry(client, offer);
}

/* The same `random` makes the same requests, so a transaction can be run again. */
static void make_reservation(const struct client *client, uint64_t random)
{
    struct entry dearest[OFFER_KINDS] = {0};
    for (int i = 0; i < QUERIES; i++) {
        const unsigned kind = random_below(&random, OFFER_KINDS);
        const struct entry offer =
            read_entry(client, key_for(kind, random_below(&random, QUERIED)));
        if (offer.bookings < offer.stock && offer.price > dearest[kind].price)
            dearest[kind] = offer;
    }

    struct entry customer = read_entry(client, key_for(CUSTOMERS, random_below(&random, QUERIED)));
    for (unsigned kind = 0; kind < OFFER_KINDS; kind++)
        if (dearest[kind].price > 0)
            book(client, &customer, &dearest[kind]);
    write_entry(client, &customer);
}

static struct client connect_client(const struct trial *trial)
{
    return (struct client){trial->driver, trial->driver->attach(trial->database)};
}

static uint64_t serve(struct worker *worker)
{
    const struct trial *trial = worker->context;
    const struct client client = connect_client(trial);
    uint64_t served = 0;
    for (uint32_t turn = worker->index; turn < trial->records; turn += worker->count, served++) {
        const uint64_t request = random_next(&worker->random);
        do {
            client.driver->begin(client.session);
            make_reservation(&client, request);
        } while (!client.driver->commit(client.session));
    }
    client.driver->detach(client.session);
    return served;
}

static void stock_tables(const struct client *client)
{
    uint64_t random = 0;
    for (unsigned table = 0; table <= CUSTOMERS; table++) {
        for (uint32_t id = 0; id < RELATIONS; id++) {
            struct entry entry = {.key = key_for(table, id)};
            if (table != CUSTOMERS) {
                entry.price = (uint16_t)(50 + 10 * random_below(&random, 5));
                entry.stock = 100 + 100 * random_below(&random, 5);
            }
            write_entry(client, &entry);
        }
    }
}

struct account {
    uint64_t bookings, money;
};

/* The context is an account for each table; all offers go to the first. */
static bool add_to_accounts(void *context, const void *key, size_t key_size, const void *value,
                            size_t value_size)
{
    struct entry entry;
    copy_entry(&entry, key, key_size, value, value_size);
    if (entry.key.table > BOOKINGS)
        die("read an entry of no table");
    struct account *account = context;
    account += entry.key.table < OFFER_KINDS ? CARS : entry.key.table;
    account->bookings += entry.bookings;
    account->money += entry.money;
    return true;
}

/* A lost update or half a transaction would leave the three accounts unequal. */
static void audit(const struct client *client)
{
    struct account accounts[BOOKINGS + 1] = {0};
    client->driver->scan(client->session, NULL, add_to_accounts, accounts);
    const struct account *sold = &accounts[CARS];
    for (unsigned table = CUSTOMERS; table <= BOOKINGS; table++)
        if (sold->bookings == 0 || accounts[table].bookings != sold->bookings ||
            accounts[table].money != sold->money)
            die("the books do not balance: %" PRIu64 " bookings were sold, and %" PRIu64 " bought",
                sold->bookings, accounts[table].bookings);
}

static void run_vacation(struct trial *trial)
{
    if (trial->driver->begin == NULL)
        return;
    trial_open(trial);
    const struct client manager = connect_client(trial);
    stock_tables(&manager);
    note(trial, "vacation", run_workers("vacation", trial->threads, 0, serve, trial) / 1e3);
    audit(&manager);
    manager.driver->detach(manager.session);
    trial_close(trial);
}

const struct group group_vacation = {
    .name = "vacation",
    .rows = "vacation",
    .run = run_vacation,
    .threads = {1, 2},
    .divisor = 5,
    .shape = USUAL_SHAPE,
    .table = {.title = "Vacation, one transaction for every five records",
              .unit = "Thousands of transactions a second",
              .targets = (const struct target[]){{NULL, 1, NULL, 1, "lmdb"},
                                                 {NULL, 2, NULL, 2, "lmdb"},
                                                 {0}}},
};
