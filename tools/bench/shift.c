/* How well a full cache uses its memory while the sizes of its records shift. */
#include "bench.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <omshm/records.h>

#define CACHE_BYTES (UINT64_C(64) << 20)
#define LARGEST_DATA 150000U

static omshm_record record = OMSHM_RECORD_INIT;

/* Turns the cache over four times. Touches of recent keys scatter what is evicted together. */
static void shift_to(omshm *om, const char *name, uint32_t usual_bytes, uint64_t *next_key)
{
    static char data[LARGEST_DATA];
    uint64_t state = *next_key;
    uint64_t puts = 4 * CACHE_BYTES / usual_bytes;
    uint64_t put_ns = 0, hit_ns = 0, hits = 0;
    omshm_stats stats = OMSHM_STATS_INIT;
    uint64_t least = UINT64_MAX;
    for (uint64_t i = 0; i < puts; i++) {
        uint64_t key[] = {(*next_key)++, 0};
        size_t size = usual_bytes / 2 + random_below(&state, usual_bytes);
        uint64_t times[3] = {clock_ns()};
        expect(omshm_put(om, OMSHM_TAIL, (omshm_bytes){key, sizeof key}, (omshm_bytes){data, size},
                         0, OMSHM_EVICT, NULL));
        times[1] = clock_ns();
        key[0] -= random_below(&state, i < puts / 4 ? i + 1 : puts / 4);
        bool hit =
            omshm_lookup(om, (omshm_bytes){key, sizeof key}, OMSHM_TOUCH, &record) == OMSHM_OK;
        times[2] = clock_ns();
        put_ns += times[1] - times[0];
        hit_ns += hit ? times[2] - times[1] : 0;
        hits += hit;
        if (i % 64 == 0) {
            must(omshm_stat(om, &stats));
            least = stats.evictions != 0 && stats.data_bytes < least ? stats.data_bytes : least;
        }
    }
    table_row(name, 100.0 * (double)least / CACHE_BYTES, (double)stats.bytes / CACHE_BYTES,
              (double)put_ns / (double)puts, (double)hit_ns / (double)hits);
}

static int run_shift(const struct cli_args *args)
{
    static const struct column columns[] = {{"sizes", TEXT_COLUMN},
                                            {"least_percent_full", 1},
                                            {"segment_to_max_bytes", 2},
                                            {"put_ns", 0},
                                            {"hit_ns", 0},
                                            {NULL, 0}};
    plan_from(args, "1", 1);
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.max_bytes = CACHE_BYTES;
    omshm *om = scratch_create_with(&options, OMSHM_RECORDS);
    scratch_unlink();
    table_fit("300 B again");
    table_begin("shift", "A full cache of 64 MiB, with sizes of half to one and a half times these",
                columns);
    uint64_t next_key = 0;
    shift_to(om, "300 B", 300, &next_key);
    shift_to(om, "100 KB", 100000, &next_key);
    shift_to(om, "300 B again", 300, &next_key);
    must(omshm_check(om));
    omshm_close(om);
    return plan_done();
}

const struct cli_command shift_command = {
    .name = "shift",
    .operands = "",
    .summary = "Measure how full a cache stays while the sizes of its records shift",
    .options = {JSON_OPTION},
    .run = run_shift,
};
