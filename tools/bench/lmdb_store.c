/* LMDB as a store of keys and data, with one transaction a call. */
#include "store.h"

#ifdef HAVE_LMDB
#include "lmdb_file.h"

#include <string.h>

#define MAP_BYTES_AN_ENTRY 400U

static struct lmdb_file file;
static MDB_env *environment;
static MDB_dbi table;
static MDB_txn *reading;

static void create(uint64_t entries)
{
    file = lmdb_file_make((entries + 65536) * MAP_BYTES_AN_ENTRY);
}

static void attach(void)
{
    environment = lmdb_file_open(&file);
    MDB_txn *transaction;
    insist(mdb_txn_begin(environment, NULL, 0, &transaction));
    insist(mdb_dbi_open(transaction, NULL, 0, &table));
    insist(mdb_txn_commit(transaction));
    insist(mdb_txn_begin(environment, NULL, MDB_RDONLY, &reading));
    mdb_txn_reset(reading);
}

static void unlink_file(void)
{
    lmdb_file_unlink(&file);
}

static MDB_val bytes(const char *start, size_t size)
{
    return (MDB_val){size, (void *)(uintptr_t)start}; /* NOLINT(*-int-to-ptr): it only reads them */
}

static bool get(const char key[KEY_BYTES], char data[DATA_BYTES])
{
    MDB_val pair[] = {bytes(key, KEY_BYTES), {0, NULL}};
    insist(mdb_txn_renew(reading));
    bool found = mdb_get(reading, table, &pair[0], &pair[1]) == MDB_SUCCESS;
    if (found)
        memcpy(data, pair[1].mv_data, DATA_BYTES);
    mdb_txn_reset(reading);
    return found;
}

static void put(const char key[KEY_BYTES], const char data[DATA_BYTES])
{
    MDB_val pair[] = {bytes(key, KEY_BYTES), bytes(data, DATA_BYTES)};
    MDB_txn *transaction;
    insist(mdb_txn_begin(environment, NULL, 0, &transaction));
    insist(mdb_put(transaction, table, &pair[0], &pair[1], 0));
    insist(mdb_txn_commit(transaction));
}

const struct store lmdb_store = {"LMDB", create, attach, unlink_file, get, put};
#else
const struct store lmdb_store = {0};
#endif
