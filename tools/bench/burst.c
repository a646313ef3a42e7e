/* A segment's memory through a burst and its drain, while a few calls go on. */
#include "bench.h"
#include "progress.h"
#include "redis.h"
#include "table.h"
#include "team.h"

#include <omshm/records.h>
#include <unistd.h>

#define TRICKLE_US 10000U /* between two items, after the drain */
#define DATA_BYTES 100U

struct holder {
    const char *name;
    unsigned features;
    void (*add)(omshm *om, uint64_t number);
    void (*remove)(omshm *om, uint64_t number);
    double (*bytes)(omshm *om);
};

static const char data[DATA_BYTES];

static void add_item(omshm *om, uint64_t number)
{
    expect(omshm_insert_before(om, OMSHM_TAIL, number, NULL));
}

static void add_record(omshm *om, uint64_t number)
{
    uint64_t key[] = {number, 0};
    expect(omshm_put(om, OMSHM_TAIL, (omshm_bytes){key, sizeof key},
                     (omshm_bytes){data, sizeof data}, 0, 0, NULL));
}

static void remove_first(omshm *om, uint64_t number)
{
    (void)number;
    expect(omshm_pop_front(om, 0, NULL));
}

static double segment_bytes(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    return (double)stats.bytes;
}

static void add_key(omshm *om, uint64_t number)
{
    (void)om;
    redis_send("SET %b %b", (uint64_t[]){number, 0}, 2 * sizeof number, data, sizeof data);
}

static void remove_key(omshm *om, uint64_t number)
{
    (void)om;
    redis_send("DEL %b", (uint64_t[]){number, 0}, 2 * sizeof number);
}

static double server_bytes(omshm *om)
{
    (void)om;
    usleep(200000); /* it samples this ten times a second */
    return redis_info("used_memory_rss");
}

static void burst(const struct holder *holder, uint64_t items, unsigned seconds)
{
    progress("%s: a burst and its drain", holder->name);
    omshm *om = scratch_create(0, holder->features);
    scratch_unlink();
    double empty = holder->bytes(om);
    for (uint64_t i = 0; i < items; i++)
        holder->add(om, i);
    double full = holder->bytes(om) - empty;
    for (uint64_t i = 0; i < items; i++)
        holder->remove(om, i);
    double later[3];
    double worst = 0;
    uint64_t drained = clock_ns();
    for (unsigned third = 0; third < 3; third++) {
        for (uint64_t now;
             (now = clock_ns()) < drained + (third + UINT64_C(1)) * seconds * 1000000000U / 3;
             usleep(TRICKLE_US)) {
            holder->add(om, 0);
            holder->remove(om, 0);
            double ms = (double)(clock_ns() - now) / 1e6;
            worst = ms > worst ? ms : worst;
        }
        later[third] = (holder->bytes(om) - empty) / (double)items;
    }
    table_row(holder->name, full / (double)items, later[0], later[1], later[2],
              holder->add != add_key ? worst : __builtin_nan(""));
    omshm_close(om);
}

static int run_burst(const struct cli_args *args)
{
    static const struct column columns[] = {{"holder", TEXT_COLUMN},
                                            {"full", 1},
                                            {"after_a_third", 1},
                                            {"after_two_thirds", 1},
                                            {"at_the_end", 1},
                                            {"worst_ms", 1},
                                            {NULL, 0}};
    unsigned seconds = (unsigned)cli_count(args, "seconds", 1, 3600, 15);
    struct plan plan = plan_from(args, "1", 1);
    table_begin("burst", "Bytes for each item of a burst, and in the time after its drain",
                columns);
    burst(&(struct holder){"List", 0, add_item, remove_first, segment_bytes}, plan.items, seconds);
    burst(&(struct holder){"Records", OMSHM_RECORDS, add_record, remove_first, segment_bytes},
          plan.items, seconds);
    if (cli_text(args, "redis") != NULL) {
        redis_start(cli_text(args, "redis"));
        burst(&(struct holder){"Redis", 0, add_key, remove_key, server_bytes}, plan.items, seconds);
        redis_stop();
    }
    return plan_done();
}

const struct cli_command burst_command = {
    .name = "burst",
    .operands = "",
    .summary = "Follow the memory through a burst and its drain",
    .details =
        "Records have 16-byte keys and 100-byte data. After the drain an item comes and goes\n"
        "every 10 ms, and worst_ms is the longest of those pairs of calls.",
    .options = {{"items", "N", "items in the burst (10M)"},
                {"seconds", "N", "to watch after the drain (15)"},
                REDIS_OPTION,
                JSON_OPTION},
    .run = run_burst,
};
