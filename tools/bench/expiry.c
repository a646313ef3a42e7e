/* What an expiry costs lookups and puts, lookups in batches, and a burst that expires at once. */
#include "bench.h"
#include "progress.h"
#include "store.h"
#include "table.h"
#include "team.h"

#include <math.h>
#include <omshm/records.h>
#include <string.h>
#include <unistd.h>

#define CALLS_A_ROUND 128000U
#define BATCH 64U

enum call { LOOKUP, MANY, PUT, CALLS };

static omshm_record records[BATCH];

static void put(omshm *om, uint64_t number, uint64_t expires)
{
    static char data[DATA_BYTES];
    uint64_t key[] = {number * UINT64_C(0x9e3779b97f4a7c15), number};
    expect(omshm_put_timed(om, OMSHM_TAIL, (omshm_bytes){key, KEY_BYTES},
                           (omshm_bytes){data, DATA_BYTES}, number, OMSHM_REPLACE,
                           (omshm_times){0, expires}, NULL));
}

static double time_calls(omshm *om, enum call call, uint64_t entries, uint64_t expires)
{
    static uint64_t state;
    uint64_t words[BATCH][2];
    omshm_bytes keys[BATCH];
    uint64_t start = clock_ns();
    for (unsigned done = 0; done < CALLS_A_ROUND; done += BATCH) {
        for (unsigned i = 0; i < BATCH; i++) {
            words[i][1] = random_below(&state, entries);
            words[i][0] = words[i][1] * UINT64_C(0x9e3779b97f4a7c15);
            keys[i] = (omshm_bytes){words[i], KEY_BYTES};
        }
        for (unsigned i = 0; i < BATCH && call == LOOKUP; i++)
            expect(omshm_lookup(om, keys[i], 0, &records[i]));
        for (unsigned i = 0; i < BATCH && call == PUT; i++)
            put(om, words[i][1], expires);
        if (call == MANY)
            expect(omshm_lookup_many(om, keys, BATCH, 0, records));
        for (unsigned i = 0; i < BATCH && call != PUT; i++)
            if (records[i].item == 0 || records[i].value != words[i][1])
                die("a lookup has lost an entry");
    }
    return (double)(clock_ns() - start) / CALLS_A_ROUND;
}

/* One entry of the second cache is always about to expire, as in a cache that is in use. */
static void report_calls(uint64_t entries, unsigned rounds)
{
    static const struct column columns[] = {
        {"call", TEXT_COLUMN}, {"ns", 1}, {"expiring_ns", 1}, {"ratio", 2}, {NULL, 0}};
    static const char *const names[] = {"Lookup", "In batches of 64", "Put"};
    static double ns[CALLS][3][MOST_RUNS];
    uint64_t expiries[] = {0, wall_ns() + 86400 * NS_PER_SECOND};
    omshm *caches[2];
    for (unsigned which = 0; which < 2; which++) {
        caches[which] = scratch_create(0, OMSHM_RECORDS);
        scratch_unlink();
    }
    progress("Filling");
    for (uint64_t i = 0; i < 2 * entries; i++)
        put(caches[i % 2], i / 2, expiries[i % 2]);
    for (unsigned round = 0; round < rounds; round++) {
        for (enum call call = LOOKUP; call < CALLS; call++) {
            put(caches[1], entries, wall_ns());
            for (unsigned which = 0; which < 2; which++)
                ns[call][which][round] = time_calls(caches[which], call, entries, expiries[which]);
            ns[call][2][round] = ns[call][1][round] / ns[call][0][round];
        }
    }
    table_fit(names[MANY]);
    table_begin("expiry", "16-byte keys and 100-byte data, without an expiry and with one",
                columns);
    for (enum call call = LOOKUP; call < CALLS; call++)
        table_row(names[call], median(ns[call][0], rounds), median(ns[call][1], rounds),
                  median(ns[call][2], rounds));
    table_summary("batch_gain", "Lookups a second in batches against single ones",
                  median(ns[LOOKUP][0], rounds) / median(ns[MANY][0], rounds));
    omshm_close(caches[0]);
    omshm_close(caches[1]);
}

static void report_burst(uint64_t entries)
{
    omshm *om = scratch_create(0, OMSHM_RECORDS);
    scratch_unlink();
    progress("A burst");
    uint64_t expires = wall_ns() + NS_PER_SECOND / 10 + entries * 2000;
    for (uint64_t i = 0; i < entries; i++)
        put(om, i, expires);
    while (wall_ns() <= expires)
        usleep(1000);
    uint64_t start = clock_ns();
    if (omshm_take(om, 0, 0, NULL) != OMSHM_EEMPTY)
        die("a take has got an entry that had expired");
    table_summary("first_take_ms", "Once all have expired: ms of the first take", ms_since(start));
    double longest = 0;
    uint64_t puts = 0;
    for (uint64_t length = entries; length > puts; must(omshm_length(om, &length))) {
        start = clock_ns();
        put(om, entries + puts++, 0);
        longest = fmax(longest, ms_since(start));
    }
    table_summary("puts_to_free", "Puts that it then takes to free them all", (double)puts);
    table_summary("longest_put_ms", "The longest of those, in ms", longest);
    omshm_close(om);
}

static int run_expiry(const struct cli_args *args)
{
    struct plan plan = plan_from(args, "1", 15);
    uint64_t entries = cli_text(args, "items") != NULL ? plan.items : 1000000;
    report_calls(entries, plan.runs);
    report_burst(entries);
    for (unsigned i = 0; i < BATCH; i++)
        omshm_record_free(&records[i]);
    return plan_done();
}

const struct cli_command expiry_command = {
    .name = "expiry",
    .operands = "",
    .summary = "Time lookups and puts with an expiry, lookups in batches, and a burst's end",
    .options = {{"items", "N", "entries (1M)"}, RUNS_OPTION("15"), JSON_OPTION},
    .run = run_expiry,
};
