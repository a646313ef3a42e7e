/*
 * What one would otherwise use across processes: LMDB, with keys that leave gaps. One table maps an
 * item to its key and another the key to its item. It is given the No case, in which no gap
 * runs out.
 */
#include "bench.h"

#ifdef HAVE_LMDB
#include "calls.h"
#include "lmdb_file.h"
#include "progress.h"
#include "table.h"

#define GAP_BITS 32
#define MAP_BYTES_AN_ITEM 256U

struct store {
    MDB_env *environment;
    MDB_dbi keys, items;
    MDB_txn *transaction;
};

static MDB_val number(uint64_t *value)
{
    return (MDB_val){sizeof *value, value};
}

static uint64_t number_in(MDB_val value)
{
    uint64_t found;
    memcpy(&found, value.mv_data, sizeof found);
    return found;
}

static uint64_t key_of(const struct store *store, uint64_t item)
{
    MDB_val name = number(&item);
    MDB_val key;
    insist(mdb_get(store->transaction, store->keys, &name, &key));
    return number_in(key);
}

static void put(const struct store *store, uint64_t item, uint64_t key)
{
    MDB_val pair[] = {number(&item), number(&key)};
    insist(mdb_put(store->transaction, store->keys, &pair[0], &pair[1], MDB_APPEND));
    insist(mdb_put(store->transaction, store->items, &pair[1], &pair[0], MDB_NOOVERWRITE));
}

static struct store store_make(uint64_t count)
{
    struct lmdb_file file = lmdb_file_make((count + 65536) * MAP_BYTES_AN_ITEM);
    struct store store = {.environment = lmdb_file_open(&file)};
    lmdb_file_unlink(&file);
    insist(mdb_txn_begin(store.environment, NULL, 0, &store.transaction));
    insist(mdb_dbi_open(store.transaction, "keys", MDB_CREATE | MDB_INTEGERKEY, &store.keys));
    insist(mdb_dbi_open(store.transaction, "items", MDB_CREATE | MDB_INTEGERKEY, &store.items));
    for (uint64_t item = 0; item <= count; item++) /* the last is the tail */
        put(&store, item, item << GAP_BITS);
    insist(mdb_txn_commit(store.transaction));
    return store;
}

static void insert_after(struct store *store, uint64_t anchor, uint64_t item)
{
    insist(mdb_txn_begin(store->environment, NULL, 0, &store->transaction));
    uint64_t low = key_of(store, anchor);
    uint64_t above = low + 1;
    MDB_val key = number(&above);
    MDB_val next;
    MDB_cursor *cursor;
    insist(mdb_cursor_open(store->transaction, store->items, &cursor));
    insist(mdb_cursor_get(cursor, &key, &next, MDB_SET_RANGE));
    mdb_cursor_close(cursor);
    put(store, item, low + (number_in(key) - low) / 2);
    insist(mdb_txn_commit(store->transaction));
}

static void delete_item(struct store *store, uint64_t item)
{
    insist(mdb_txn_begin(store->environment, NULL, 0, &store->transaction));
    uint64_t key = key_of(store, item);
    MDB_val pair[] = {number(&item), number(&key)};
    insist(mdb_del(store->transaction, store->keys, &pair[0], NULL));
    insist(mdb_del(store->transaction, store->items, &pair[1], NULL));
    insist(mdb_txn_commit(store->transaction));
}

static void compare_neighbours(struct store *store, uint64_t count, uint64_t state)
{
    insist(mdb_txn_begin(store->environment, NULL, MDB_RDONLY, &store->transaction));
    for (uint64_t i = 0, a = random_below(&state, count); i < count; i++) {
        uint64_t b = random_below(&state, count);
        mdb_txn_reset(store->transaction);
        insist(mdb_txn_renew(store->transaction));
        if ((key_of(store, a) < key_of(store, b)) != (a < b))
            die("LMDB gave the wrong order");
        a = b;
    }
    mdb_txn_abort(store->transaction);
}

static void time_lmdb(uint64_t count, uint64_t seed, double ns[3])
{
    progress("LMDB");
    struct store store = store_make(count);
    uint64_t times[4] = {clock_ns()};
    for (uint64_t i = 1, state = seed; i <= count; i++)
        insert_after(&store, random_below(&state, count), count + i);
    times[1] = clock_ns();
    compare_neighbours(&store, count, seed);
    times[2] = clock_ns();
    for (uint64_t i = 1; i <= count; i++)
        delete_item(&store, count + i);
    times[3] = clock_ns();
    mdb_env_close(store.environment);
    for (unsigned i = 0; i < 3; i++)
        ns[i] = (double)(times[i + 1] - times[i]) / (double)count;
}

static int run_lmdb(const struct cli_args *args)
{
    static const struct column columns[] = {{"experiment", TEXT_COLUMN},
                                            {"items", 0},
                                            {"ns", 1},
                                            {"lmdb_ns", 1},
                                            {"ratio", 1},
                                            {NULL, 0}};
    struct plan plan = plan_from(args, "1", 1);
    table_begin("lmdb", "The No case on one worker; LMDB has one transaction a call", columns);
    double samples[2][3][MOST_RUNS];
    for (unsigned run = 0; run < plan.runs; run++) {
        double ns[2][EXPERIMENTS + 1];
        time_experiments(
            &(struct trial){
                .relabel_case = CASE_NO, .workers = 1, .items = plan.items, .seed = run},
            ns[0]);
        time_lmdb(plan.items, run, ns[1]);
        for (unsigned i = 0; i < 6; i++)
            samples[i / 3][i % 3][run] = ns[i / 3][i % 3];
    }
    for (unsigned i = 0; i < 3; i++) {
        double ours = median(samples[0][i], plan.runs);
        double theirs = median(samples[1][i], plan.runs);
        table_row(experiment_names[i], (double)plan.items, ours, theirs, theirs / ours);
    }
    return plan_done();
}
#else
static int run_lmdb(const struct cli_args *args)
{
    (void)args;
    die("this build has no LMDB; install it (Debian and Ubuntu: liblmdb-dev) and build again");
}
#endif

const struct cli_command lmdb_command = {
    .name = "lmdb",
    .operands = "",
    .summary = "Compare with an ordered list kept in LMDB under gapped keys",
    .options = {ITEMS_OPTION, RUNS_OPTION("1"), JSON_OPTION},
    .run = run_lmdb,
};
