/* The longest wait of a writer that works flat out beside a save, a check or a copy. */
#include "bench.h"
#include "progress.h"
#include "redis.h"
#include "table.h"
#include "team.h"

#include <errno.h>
#include <fcntl.h>
#include <omshm/records.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct scene {
    const char *name;
    omshm *om;         /* or NULL for Redis */
    omshm_item *items; /* or NULL for keys */
    uint64_t count;
    struct {
        _Atomic uint64_t calls, worst_ns;
        atomic_bool is_over;
    } * writer;
};

static void put_key(const struct scene *scene, uint64_t number, bool waits)
{
    static const char data[100];
    uint64_t key[] = {number, 0};
    if (scene->om != NULL)
        expect(omshm_put(scene->om, OMSHM_TAIL, (omshm_bytes){key, sizeof key},
                         (omshm_bytes){data, sizeof data}, 0, OMSHM_REPLACE, NULL));
    else
        (waits ? redis_call : redis_send)("SET %b %b", key, sizeof key, data, sizeof data);
}

static void write_at_random(unsigned worker, const void *context)
{
    const struct scene *scene = context;
    if (scene->om == NULL)
        redis_connect();
    for (uint64_t state = worker, before = clock_ns(), now; !scene->writer->is_over; before = now) {
        omshm_item item;
        uint64_t chosen = random_below(&state, scene->count);
        if (scene->items == NULL) {
            put_key(scene, chosen, true);
        } else {
            expect(omshm_insert_after(scene->om, scene->items[chosen], 0, &item));
            expect(omshm_delete(scene->om, item));
        }
        scene->writer->calls++;
        if ((now = clock_ns()) - before > scene->writer->worst_ns)
            scene->writer->worst_ns = now - before;
    }
}

static void rest(omshm *om)
{
    (void)om;
    usleep(300000);
}

static void save(omshm *om)
{
    if (om == NULL) {
        for (redis_call("BGSAVE"); redis_info("rdb_bgsave_in_progress") != 0;)
            usleep(10000);
        return;
    }
    int fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        die("cannot open /dev/null: %s", strerror(errno));
    must(omshm_save(om, fd));
    close(fd);
}

static void check(omshm *om)
{
    must(omshm_check(om));
}

static void copy(omshm *om)
{
    omshm_entry *entries;
    must(omshm_copy(om, &entries, &(size_t){0}));
    free(entries);
}

/* Of so many bytes, from and to memory that has had its page faults. */
static double plain_copy_ms(size_t bytes)
{
    char *from = shared_array(bytes, 1);
    char *to = shared_array(bytes, 1);
    memcpy(to, from, bytes);
    uint64_t start = clock_ns();
    memcpy(from, to, bytes);
    double ms = (double)(clock_ns() - start) / 1e6;
    shared_free(from, bytes, 1);
    shared_free(to, bytes, 1);
    return ms;
}

static void measure(const struct scene *scene, const char *name, void (*call)(omshm *om),
                    unsigned runs, double plain_ms)
{
    double pauses[MOST_RUNS];
    double times[MOST_RUNS];
    double rates[MOST_RUNS];
    progress("%s: %s", scene->name, name);
    for (unsigned run = 0; run < runs; run++) {
        usleep(20000);
        scene->writer->calls = scene->writer->worst_ns = 0;
        uint64_t start = clock_ns();
        call(scene->om);
        times[run] = (double)(clock_ns() - start) / 1e6;
        rates[run] = (double)scene->writer->calls / times[run];
        for (uint64_t calls = scene->writer->calls; scene->writer->calls < calls + 2;)
            usleep(1000); /* until the writer has noted a wait that was still going on */
        pauses[run] = (double)scene->writer->worst_ns / 1e6;
    }
    double pause = median(pauses, runs);
    table_row(scene->name, name, pause, pause / plain_ms, median(times, runs), median(rates, runs));
}

static void measure_all(struct scene scene, unsigned runs)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    for (uint64_t i = 0; scene.items == NULL && i < scene.count; i++)
        put_key(&scene, i, i + 1 == scene.count);
    if (scene.om != NULL)
        must(omshm_stat(scene.om, &stats));
    double plain_ms =
        plain_copy_ms(scene.om != NULL ? stats.bytes : (size_t)redis_info("used_memory"));
    scene.writer = shared_array(1, sizeof *scene.writer);
    workers_start(1, write_at_random, &scene);
    while (scene.writer->calls == 0)
        usleep(1000);
    measure(&scene, "(nothing)", rest, runs, plain_ms);
    measure(&scene, "Save", save, runs, plain_ms);
    if (scene.om != NULL) {
        measure(&scene, "Check", check, runs, plain_ms);
        measure(&scene, "Copy", copy, runs, plain_ms);
    }
    scene.writer->is_over = true;
    workers_await(1);
    shared_free(scene.writer, 1, sizeof *scene.writer);
    omshm_close(scene.om);
    free(scene.items);
}

static int run_pause(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"holder", TEXT_COLUMN}, {"call", TEXT_COLUMN}, {"pause_ms", 2}, {"of_a_plain_copy", 3},
        {"takes_ms", 0},         {"writes_a_ms", 0},    {NULL, 0}};
    struct plan plan = plan_from(args, "1", 5);
    table_begin("pause", "The longest wait of a writer, as the median of the runs", columns);
    omshm *om = scratch_create(0, 0);
    scratch_unlink();
    measure_all((struct scene){"List", om, append_items(om, plan.items), plan.items, NULL},
                plan.runs);
    om = scratch_create(0, OMSHM_RECORDS);
    scratch_unlink();
    measure_all((struct scene){"Records", om, NULL, plan.items, NULL}, plan.runs);
    if (cli_text(args, "redis") != NULL) {
        redis_start(cli_text(args, "redis"));
        measure_all((struct scene){"Redis", NULL, NULL, plan.items, NULL}, plan.runs);
        redis_stop();
    }
    return plan_done();
}

const struct cli_command pause_command = {
    .name = "pause",
    .operands = "",
    .summary = "Time the writers' pause in a save, a check and a copy",
    .details =
        "One writer inserts and deletes, or replaces records of 16 and 100 bytes, at random.\n"
        "A plain copy is one memcpy() of as many bytes as the holder has.",
    .options = {ITEMS_OPTION, RUNS_OPTION("5"), REDIS_OPTION, JSON_OPTION},
    .run = run_pause,
};
